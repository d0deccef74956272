"""Whether the results are linear in each discrete draw, so that smoothing adds no bias.

Each value has the set of draws that it depends on. A product is linear in each if the sets of its
factors are disjoint. A draw of an earlier step of a loop counts as another than that of this step.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from stocc.ir.flow import controls
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops import OPS
from stocc.ir.types import BOOL
from stocc.passes.dependence import Dependence
from stocc.passes.smoothing import one_hot_operand

_Draws = frozenset[tuple[Node, Hashable]]


def first_nonlinear(graph: Graph, dependence: Dependence) -> Node | None:
    """The first node that bears on the results and is not proven linear in the draws that jump."""
    prover = _Prover(dependence)
    prover.visit(graph)
    return next((node for node in graph.walk() if node in prover.faults), None)


class _Prover:
    def __init__(self, dependence: Dependence) -> None:
        self.dependence = dependence
        self.draws: dict[Value, _Draws] = {}
        self.faults: set[Node] = set()

    def of(self, *values: Value) -> _Draws:
        return frozenset().union(*(self.draws.get(x, ()) for x in values))

    def visit(self, region: Region) -> None:
        for node in region.nodes:
            if node.op == "loop":
                self._loop(node)
            elif node.regions:
                for side in node.regions:
                    self.visit(side)
                for result, *ends in zip(
                    node.results, *(x.results for x in node.regions), strict=True
                ):
                    self.draws[result] = self.of(*ends)
            elif node.results:
                own = [(node, None)] * self.dependence.jumps(node)
                self.draws[node.result] = self.of(*node.inputs).union(own)
            relevant = any(x in self.dependence.relevant for x in node.results)
            if relevant and not self._is_linear(node):
                self.faults.add(node)

    def _loop(self, node: Node) -> None:
        (body,), inside = node.regions, set(node.walk())
        state, before = [self.of(x) for x in node.inputs[1:]], None
        while state != before:
            self.draws.update(zip(body.params[1:], state, strict=True))
            self.visit(body)
            ends = [
                {(x, node if x in inside else age) for x, age in self.of(end)}
                for end in body.results[1:]
            ]
            before, state = state, [old | new for old, new in zip(state, ends, strict=True)]
        self.draws.update(zip(node.results, state, strict=True))

    def _is_linear(self, node: Node) -> bool:
        if node.regions:
            return not self.of(*controls(node))
        groups = _factors(node)
        others = [x for i, x in enumerate(node.inputs) if not any(i in group for group in groups)]
        sets = [self.of(*(node.inputs[i] for i in group)) for group in groups]
        return not self.of(*others) and sum(map(len, sets)) == len(frozenset().union(*sets))


def _factors(node: Node) -> Sequence[Sequence[int]]:
    """Groups of operands. The node is linear in each group while the others are fixed."""
    logical = node.result.dtype == BOOL and node.op in ("and", "or", "not")
    if logical or node.op in ("multiply", "matmul"):
        return [[i] for i in range(len(node.inputs))]
    if node.op == "select":
        return [[0], [1, 2]]
    if (position := one_hot_operand(node)) is not None:
        return [[0], [position]] if node.op == "gather" else [[position]]
    if node.op == "divide" or node.attrs.get("by") == "add":
        return [[0]]
    op = OPS[node.op]
    narrows = (
        node.op == "cast" and node.result.dtype.kind != "f" and node.inputs[0].dtype.kind == "f"
    )
    return [op.smooth_operands(len(node.inputs))] if op.linear and not narrows else []
