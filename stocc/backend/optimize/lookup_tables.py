"""Costly functions of a step or a count, as `0.96**t` or `(1 - p)**ill`, that samples look up."""

from collections.abc import Sequence

from stocc.backend.optimize.decompositions import ROUTINES
from stocc.ir import shaping
from stocc.ir.build import apply, builder, cond
from stocc.ir.graph import Node, Region, Value
from stocc.ir.registry import OPS
from stocc.ir.types import BITS, INT
from stocc.passes.rewrite import Rewriter

_MOST_STEPS, _MOST_COUNT = 4096, 256


class LookupTables(Rewriter):
    """Copies the work of a sample, and adds the tables to the region that runs `once` before it."""

    def __init__(self, once: Region) -> None:
        super().__init__()
        self.once = once
        self.shared: set[Value] = set()
        """What is the same for all samples, as the caller knows."""
        self._loops: dict[Value, Node] = {}
        """For each function of a step, the loop whose step that is."""
        self._counts: dict[Value, Value] = {}
        """For each function of one other integer, that integer."""
        self._tables: dict[Value, Value] = {}

    def node(self, node: Node) -> Sequence[Value]:
        if node.op == "loop" and 1 < (node.inputs[0].number or 0) <= _MOST_STEPS:
            self._loops[node.regions[0].params[0]] = node
        if (loop := self._clock(node)) is None:
            return self._by_count(node)
        self._loops[node.result] = loop
        if node.result.dtype.kind != "f" or not (OPS[node.op].outside or node.op in ROUTINES):
            return super().node(node)
        with builder().inside(self.once):
            table = self._table(node.result)
        return [shaping.gather(table, self.copy_of(loop.regions[0].params[0]))]

    def _by_count(self, node: Node) -> Sequence[Value]:
        """Only a call of another library costs more than looking up an element for each lane."""
        if not OPS[node.op].elementwise or node.result.type.grows:
            return super().node(node)
        own = [x for x in node.inputs if x.shape or (x.constant is None and x not in self.shared)]
        if node.op == "cast" and own and own[0].dtype == INT and own[0] not in self._counts:
            self._counts[node.result] = own[0]
        counts = set(map(self._counts.get, own))
        if len(counts) != 1 or (source := counts.pop()) is None:
            return super().node(node)
        self._counts[node.result] = source
        if not OPS[node.op].outside:
            return super().node(node)
        with builder().inside(self.once):
            table = self._table(node.result)
        count = self.copy_of(source)
        beyond = shaping.reduce("or", count.astype(BITS) >= _MOST_COUNT)
        return cond(
            beyond,
            lambda: self.emit(node, self.inputs(node)),
            lambda: [shaping.gather(table, count)],
        )

    def _clock(self, node: Node) -> Node | None:
        """The loop on whose step alone this number depends."""
        if not OPS[node.op].elementwise or node.result.shape:
            return None
        own = (x for x in node.inputs if x.constant is None and x not in self.shared)
        loops = set(map(self._loops.get, own))
        return loops.pop() if len(loops) == 1 else None

    def _table(self, value: Value) -> Value:
        if value not in self._loops and value not in self._counts:
            return self.copy_of(value)
        if value not in self._tables:
            if (node := value.node) is None:
                self._tables[value] = shaping.positions((self._loops[value].inputs[0].number,))
            elif self._counts.get(value) is node.inputs[0]:
                self._tables[value] = shaping.positions((_MOST_COUNT,)).astype(value.dtype)
            else:
                self._tables[value] = apply(node.op, *map(self._table, node.inputs), **node.attrs)
        return self._tables[value]
