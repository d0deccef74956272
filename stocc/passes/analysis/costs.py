"""Finding the costs: the terms that the results sum, also over the steps of loops.

From each result the search goes back through whatever is linear with coefficients that no scored
draw influences. Where such a draw decides a branch or a loop's length, it goes on only through a
running total that every path adds to, and what was added is the cost.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from stocc.ir.graph import Graph, Node, Value
from stocc.ir.registry import OPS
from stocc.ir.types import INT
from stocc.passes.analysis.influence import Causes, Influence
from stocc.passes.analysis.rows import Rows


class Cost(NamedTuple):
    """`value`, or what it has gained over `base`."""

    value: Value
    causes: Causes
    base: Value | None = None
    loop: Node | None = None
    """If set, there is one such cost in each of this loop's steps, whose number is random."""


class Costs:
    def __init__(self, graph: Graph, influence: Influence, rows: dict[Node, Rows]) -> None:
        self.influence, self.rows = influence, rows
        self._states = {
            x: (node, i)
            for node in graph.walk()
            if node.op == "loop"
            for i, pair in enumerate(zip(node.regions[0].params[1:], node.results, strict=True), 1)
            for x in pair
        }
        """The loop and the position of each state, inside the loop and after it."""
        self._chain = functools.cache(self._find_chain)
        self._splits = functools.cache(self._find_splits)
        self.sums: set[Value] = set()
        """The values that are, or that sum, costs."""
        self.costs: dict[Value, Cost] = {}
        pending = list(graph.results)
        while pending:
            value = pending.pop()
            if value not in self.sums and influence.of(value):
                self.sums.add(value)
                pending += self._visit(value)

    def _visit(self, value: Value) -> Sequence[Value]:
        if not self._splits(value):
            self.costs[value] = Cost(value, self.influence.of(value))
            return ()
        if value in self._states and not self._is_guarded(value):
            loop, i = self._states[value]
            return [
                loop.regions[0].params[i],
                loop.results[i - 1],
                *self._parts(loop.results[i - 1]),
            ]
        parts = self._parts(value)
        if value.node and value.op == "loop":
            (body,), (_, i) = value.node.regions, self._states[value]
            causes = self._besides(body.results[i], body.params[i]) | self.influence.deciding(
                value.node
            )
            self.costs[value] = Cost(value, causes, parts[0], value.node)
        elif self._is_guarded(value):
            self.costs[value] = Cost(value, self._besides(value, parts[0]), parts[0])
        return parts

    def _is_guarded(self, value: Value) -> bool:
        node = self._states[value][0] if value in self._states else value.node
        return node is not None and bool(self.influence.deciding(node))

    def _parts(self, value: Value) -> Sequence[Value]:
        """What the value is a sum of, one level down; nothing if it is no sum."""
        node = value.node
        if node is None or not (value.dtype.kind == "f" or value.dtype == INT):
            return ()
        if node.op == "gather" and node.inputs[0].type.grows:  # It has no table of baselines.
            return ()
        if self._is_guarded(value):
            bases = self._chain(value)[1:]
            return (
                bases[:1] if node.op == "loop" else [x for x in bases if self.influence.of(x)][:1]
            )
        if node.op == "loop":
            i = self._states[value][1]
            return node.inputs[i], node.regions[0].results[i]
        if node.regions:
            return _ends(value)
        moved = [i for i, x in enumerate(node.inputs) if self.influence.of(x)]
        return [node.inputs[i] for i in moved] if _is_linear(node, moved) else ()

    def _find_splits(self, value: Value) -> bool:
        """Whether taking the value apart gives its terms fewer causes, or rows of their own."""
        if value in self._states:
            loop, i = self._states[value]
            (body,), parts = loop.regions, self._parts(loop.results[i - 1])
            return bool(parts) and (
                self._is_guarded(value) or self._reaches(body.results[i], body.params[i])
            )
        parts = [x for x in self._parts(value) if self.influence.of(x)]
        distinct = len({self.influence.of(x) for x in (*parts, value)}) > 1
        pooled = any(
            any(map(rows.axes, parts)) and not rows.axes(value) for rows in self.rows.values()
        )
        return distinct or pooled or any(map(self._splits, parts))

    def _reaches(self, value: Value, target: Value) -> bool:
        pending, seen = [value], {value}
        while pending:
            new = set(self._parts(pending.pop())) - seen
            pending += new
            seen |= new
        return target in seen

    def _find_chain(self, value: Value) -> tuple[Value, ...]:
        """The value, and all that it holds with a factor of one on every path, nearest first."""
        node, held = value.node, list[Value]()
        if node and node.op in ("add", "subtract"):
            terms = node.inputs if node.op == "add" else node.inputs[:1]
            held = [y for x in terms if x.type == value.type for y in self._chain(x)]
        elif node and node.op in ("select", "if"):
            first, second = (self._chain(x) if x.type == value.type else () for x in _ends(value))
            held = [x for x in first if x in second]
        elif node and node.op == "loop":
            (body,), (_, i) = node.regions, self._states[value]
            held = [*self._chain(node.inputs[i])] * (body.params[i] in self._chain(body.results[i]))
        return (value, *dict.fromkeys(x for x in held if x is not value))

    def _besides(self, value: Value, base: Value) -> Causes:
        """The causes of `value - base`, where the base is in the value's chain."""
        node, influence = value.node, self.influence
        if value is base or node is None:
            return frozenset()
        if node.op in ("add", "subtract"):
            a, b = node.inputs if base in self._chain(node.inputs[0]) else node.inputs[::-1]
            return self._besides(a, base) | influence.of(b)
        if node.op == "loop":
            (body,), (_, i) = node.regions, self._states[value]
            steps = influence.aged(self._besides(body.results[i], body.params[i]), node)
            return influence.deciding(node) | steps | self._besides(node.inputs[i], base)
        return influence.deciding(node).union(*(self._besides(x, base) for x in _ends(value)))


def _ends(value: Value) -> Sequence[Value]:
    """What the two sides of a choice give."""
    assert value.node
    if value.op == "select":
        return value.operands[1:]
    return [side.results[value.node.results.index(value)] for side in value.node.regions]


def _is_linear(node: Node, positions: Sequence[int]) -> bool:
    op = OPS[node.op]
    if node.op in ("multiply", "matmul"):
        return len(positions) == 1
    if node.op == "divide" or node.attrs.get("by") == "add":
        return positions == [0]
    rounds = node.op == "cast" and node.result.dtype == INT and node.inputs[0].dtype.kind == "f"
    linear = op.smooth_operands(len(node.inputs)) if op.linear and not rounds else ()
    return node.op not in ("joined", "reweighted") and set(positions) <= set(linear)
