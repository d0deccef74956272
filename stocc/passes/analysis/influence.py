"""Which of some draws each value depends on, by data or by control.

A draw inside loops is made many times. Seen from a value, each of those times belongs to exactly
one cause: that of the outermost loop in which it lies in an earlier step, or else the latest. So
two different causes never share a draw, and a draw from an earlier step of an outer loop stays that
however many steps an inner loop takes.
"""

from collections.abc import Container
from typing import NamedTuple, TypeAlias

from stocc.ir.flow import controls
from stocc.ir.graph import Graph, Node, Region, Value


class Cause(NamedTuple):
    draw: Node
    earlier_in: Node | None = None
    """The outermost loop in whose earlier steps it was drawn; None for the latest draw."""


Causes: TypeAlias = frozenset[Cause]


class Influence:
    def __init__(self, graph: Graph, draws: Container[Node]) -> None:
        self._draws = draws
        self._causes: dict[Value, Causes] = {}
        self.loops: dict[Node | Value, tuple[Node, ...]] = {}
        """The loops around each node and each value, outermost first."""
        self._visit(graph, ())

    def of(self, *values: Value) -> Causes:
        return frozenset().union(*(self._causes.get(x, ()) for x in values))

    def aged(self, causes: Causes, loop: Node) -> Causes:
        """As the next step of the loop sees them, and whatever follows it."""
        outer = self.loops[loop]
        return frozenset(
            Cause(x.draw, loop) if loop in self.loops[x.draw] and x.earlier_in not in outer else x
            for x in causes
        )

    def deciding(self, node: Node) -> Causes:
        """Those that choose the node's branch, or its number of steps."""
        causes = self.of(*(node.inputs[:1] if node.op == "select" else controls(node)))
        return self.aged(causes, node)

    def _visit(self, region: Region, loops: tuple[Node, ...]) -> None:
        self.loops.update(dict.fromkeys(region.params, loops))
        for node in region.nodes:
            self.loops.update(dict.fromkeys((node, *node.results), loops))
            if node.op == "loop":
                found = self._loop(node, (*loops, node))
            elif node.regions:
                for side in node.regions:
                    self._visit(side, loops)
                found = [
                    self.of(*x) for x in zip(*(side.results for side in node.regions), strict=True)
                ]
            else:
                found = [self.of(*node.inputs).union([Cause(node)] * (node in self._draws))]
            deciding = self.deciding(node) if node.regions else frozenset()
            self._causes.update(
                (x, own | deciding) for x, own in zip(node.results, found, strict=False)
            )

    def _loop(self, node: Node, loops: tuple[Node, ...]) -> list[Causes]:
        (body,), before = node.regions, None
        state = [self.of(x) for x in node.inputs[1:]]
        while state != before:
            self._causes.update(zip(body.params[1:], state, strict=True))
            self._visit(body, loops)
            ends = [self.aged(self.of(end), node) for end in body.results[1:]]
            before, state = state, [old | new for old, new in zip(state, ends, strict=True)]
        return state
