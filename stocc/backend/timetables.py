"""Costly functions of a loop's step alone, such as `0.96**t`, which all samples look up."""

from __future__ import annotations

from collections.abc import Sequence

from stocc.backend.definitions import ROUTINES
from stocc.ir import shaping
from stocc.ir.build import apply, builder
from stocc.ir.graph import Node, Region, Value
from stocc.ir.ops import OPS
from stocc.passes.rewrite import Rewriter

_MOST_STEPS = 4096


class Timetabler(Rewriter):
    """Copies the work of a sample, and adds the tables to the region that runs `once` before it."""

    def __init__(self, once: Region) -> None:
        super().__init__()
        self.once = once
        self.shared: set[Value] = set()
        """What is the same for all samples, as the caller knows."""
        self._loops: dict[Value, Node] = {}
        """For each function of a step, the loop whose step that is."""
        self._tables: dict[Value, Value] = {}

    def node(self, node: Node) -> Sequence[Value]:
        if node.op == "loop" and 1 < (node.inputs[0].number or 0) <= _MOST_STEPS:
            self._loops[node.regions[0].params[0]] = node
        if (loop := self._clock(node)) is None:
            return super().node(node)
        self._loops[node.result] = loop
        if node.result.dtype.kind != "f" or not (OPS[node.op].outside or node.op in ROUTINES):
            return super().node(node)
        with builder().inside(self.once):
            table = self._table(node.result)
        return [shaping.gather(table, self.copy_of(loop.regions[0].params[0]))]

    def _clock(self, node: Node) -> Node | None:
        """The loop on whose step alone this number depends."""
        if not OPS[node.op].elementwise or node.result.shape:
            return None
        own = (x for x in node.inputs if x.constant is None and x not in self.shared)
        loops = set(map(self._loops.get, own))
        return loops.pop() if len(loops) == 1 else None

    def _table(self, value: Value) -> Value:
        if value not in self._loops:
            return self.copy_of(value)
        if value not in self._tables:
            loop, node = self._loops[value], value.node
            if node is None:
                self._tables[value] = shaping.positions((loop.inputs[0].number,))
            else:
                self._tables[value] = apply(node.op, *map(self._table, node.inputs), **node.attrs)
        return self._tables[value]
