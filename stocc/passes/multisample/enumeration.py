"""Summing over every path through some draws, each with its probability.

The program runs once for each path. A path is the list of choices, in the order in which the draws
come; the next one takes the next choice at the last draw that has one left.
"""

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
    hold,
    loop,
    repeat,
    where,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import BITS, FLOAT, INT, Type
from stocc.passes.rewrite import fresh
from stocc.passes.shadows import Shadows

MOST_DRAWS, MOST_PATHS = 64, 1 << 20
_ADVICE = "Enumerate a few draws, by method= on each, and leave the others to another method."


def _limit(ok: Value, problem: str) -> None:
    require(ok, Complaint((problem,), _ADVICE, kind=LimitError))


def enumerate_paths(graph: Graph, draws: Sequence[Node], picked: Sequence[Node]) -> Graph:
    """All paths share the other draws, but for those whose jumps will be `picked`."""
    made = Graph(fresh(graph.params), name=graph.name)

    def path(index: Value, choices: Value, changed: Value, *sums: Value) -> list[Value]:
        builder().source = draws[0].source
        _limit(index < MOST_PATHS, f"there are more than {MOST_PATHS:,} paths to enumerate")
        if any(node.attrs.get("limited") for node in graph.walk()):
            builder().emit("new_run", [], {}, [])
        follower = _Follower(set(draws), set(picked), choices, changed)
        results = follower.run(graph, *made.params)
        (_, last, mass, _), place = follower.carried, shaping.positions(choices.shape)
        choices = where(place <= last, choices + equal(place, last), 0)
        sums = tuple(a + mass * b for a, b in zip(sums, results, strict=True))
        return [last >= 0, choices, last, *sums]

    with Builder().inside(made):
        zeros = (full(Type(FLOAT, x.shape)) for x in graph.results)
        made.results = loop(FOREVER, path, [full(Type(INT, (MOST_DRAWS,))), -1, *zeros])[2:]
    return made


class _Follower(Shadows):
    """Carries the number of choices so far, the last with another left, their mass and their hash.

    `changed` is the first choice in which this path differs from the one before.
    """

    def __init__(self, draws: set[Node], picked: set[Node], choices: Value, changed: Value) -> None:
        super().__init__(())
        self.draws, self.picked, self.choices, self.changed = draws, picked, choices, changed
        self.carried = [as_value(0), as_value(-1), as_value(1.0), as_value(0, BITS)]

    def carries(self, node: Node) -> bool:
        return not self.draws.isdisjoint(node.walk())

    def node(self, node: Node) -> Sequence[Value]:
        if node in self.picked:
            # It is one draw for all the paths that agree so far, and the first of them offers it.
            (counters, *counts, parameter), (depth, _, _, prefix) = self.inputs(node), self.carried
            parameter = where(depth > self.changed, parameter, hold(parameter))
            return self.emit(node, [counters + prefix, *counts, parameter])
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

        def one(position: Value, drawn: Value, *carried: Value) -> list[Value]:
            depth, last, mass, prefix = carried
            _limit(depth < MOST_DRAWS, f"a path has more than {MOST_DRAWS} draws to enumerate")
            choice = shaping.row(self.choices, depth)
            outcome = law.outcome(choice, *(own(x, position) for x in parameters))
            last = where(choice + 1 < outcome.possible, depth, last)
            prefix = apply("fork", apply("counter", prefix, choice.astype(BITS)))
            drawn = shaping.with_row(drawn, position, outcome.value)
            return [drawn, depth + 1, last, mass * outcome.mass, prefix]

        empty = full(Type(node.result.dtype, (node.result.size,)))
        drawn, *self.carried = repeat(node.result.size, one, [empty, *self.carried])
        return [shaping.reshape(drawn, shape)]
