"""Summing over every path through some draws, each with its probability.

The program runs once for each path. A path is the list of choices, in the order in which the draws
come; the next one takes the next choice at the last draw that has one left.
"""

from __future__ import annotations

from collections.abc import Sequence

from stocc.errors import LimitError
from stocc.ir import shaping
from stocc.ir.build import (
    FOREVER,
    Builder,
    apply,
    as_value,
    builder,
    equal,
    full,
    loop,
    repeat,
    where,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.structure import Complaint, require
from stocc.ir.types import BITS, FLOAT, INT, Type
from stocc.passes.companions import Companions
from stocc.passes.rewrite import fresh

MOST_DRAWS, MOST_PATHS = 64, 1 << 20
_ADVICE = "Enumerate a few draws, by method= on each, and leave the others to another method."


def _limit(ok: Value, problem: str) -> None:
    require(ok, Complaint((problem,), _ADVICE, kind=LimitError))


def enumerate_paths(graph: Graph, draws: Sequence[Node], shared: bool) -> Graph:
    """Unless `shared`, each path has other draws of its own, as picking a jump among them needs."""
    key, *arguments = params = fresh(graph.params)
    made = Graph(params, name=graph.name)

    def path(index: Value, choices: Value, *sums: Value) -> list[Value]:
        builder().source = draws[0].source
        _limit(index < MOST_PATHS, f"there are more than {MOST_PATHS:,} paths to enumerate")
        if any(node.attrs.get("limited") for node in graph.walk()):
            builder().emit("new_run", [], {}, [])
        follower = _Follower(set(draws), choices)
        own = key if shared else apply("fork", apply("counter", key, index.astype(BITS)))
        results = follower.run(graph, own, *arguments)
        (_, last, mass), place = follower.carried, shaping.positions(choices.shape)
        choices = where(place <= last, choices + equal(place, last), 0)
        return [last >= 0, choices, *(a + mass * b for a, b in zip(sums, results, strict=True))]

    with Builder().inside(made):
        zeros = (full(Type(FLOAT, x.shape)) for x in graph.results)
        _, *sums = loop(FOREVER, path, [full(Type(INT, (MOST_DRAWS,))), *zeros])
        made.results = tuple(sums)
    return made


class _Follower(Companions):
    """Carries the number of draws so far, the last with a choice left, and the path's mass."""

    def __init__(self, draws: set[Node], choices: Value) -> None:
        super().__init__(())
        self.draws, self.choices = draws, choices
        self.carried = [as_value(0), as_value(-1), as_value(1.0)]

    def carries(self, node: Node) -> bool:
        return not self.draws.isdisjoint(node.walk())

    def node(self, node: Node) -> Sequence[Value]:
        if node not in self.draws:
            return self.control_flow(node) if node.regions else super().node(node)
        (_, *parameters), law, shape = self.inputs(node), node.attrs["law"], node.result.shape

        def own(parameter: Value, position: Value) -> Value:
            if not law.shares:
                return shaping.element(parameter, shape, position)
            rows = shaping.reshape(
                parameter, (parameter.size // parameter.shape[-1], parameter.shape[-1])
            )
            return shaping.row(rows, position % rows.shape[0])

        def one(
            position: Value, drawn: Value, depth: Value, last: Value, mass: Value
        ) -> list[Value]:
            _limit(depth < MOST_DRAWS, f"a path has more than {MOST_DRAWS} draws to enumerate")
            choice = shaping.row(self.choices, depth)
            outcome = law.outcome(choice, *(own(x, position) for x in parameters))
            last = where(choice + 1 < outcome.possible, depth, last)
            return [
                shaping.with_row(drawn, position, outcome.value),
                depth + 1,
                last,
                mass * outcome.mass,
            ]

        empty = full(Type(node.result.dtype, (node.result.size,)))
        drawn, *self.carried = repeat(node.result.size, one, [empty, *self.carried])
        return [shaping.reshape(drawn, shape)]
