"""Multi-sample estimators: one sample is a group of evaluations on coupled draws.

`couple` rewrites the program into one member of the group, in which each coupled draw is given,
with the score that its estimator assigns. DiCE then credits that score like any other. `averaged`
runs all the members, and what they share only once.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stocc.ir import shaping
from stocc.ir.build import (
    Builder,
    apply,
    as_value,
    broadcast,
    builder,
    equal,
    full,
    hold,
    repeat,
    where,
)
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.types import BITS, FLOAT, INT, Type
from stocc.laws.copulas import group_sum
from stocc.laws.discrete import CATEGORICAL, Bernoulli
from stocc.laws.law import Law
from stocc.passes.multisample.batching import batched, is_worth_batching
from stocc.passes.multisample.couplings import Group
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.simplifier import simplify


class Given(Law):
    """A draw that has been made already, with its score."""

    name, dtype = "given", INT

    def sample(self, counters: Value, drawn: Value, score: Value) -> Value:
        return drawn

    def log_density(self, _: Value, drawn: Value, score: Value) -> Value:
        return score


GIVEN = Given()


def categories_of(draw: Node) -> int:
    """0 unless the draw is categorical or Bernoulli."""
    law = draw.attrs.get("law")
    return draw.inputs[1].shape[-1] if law is CATEGORICAL else 2 * isinstance(law, Bernoulli)


def chances_of(draw: Node, p: Value) -> Value:
    """A row for each element of the draw. `p` stands for its parameter."""
    count = draw.result.size
    if draw.attrs["law"] is CATEGORICAL:
        return shaping.reshape(
            broadcast(p, (*draw.result.shape, p.shape[-1])), (count, p.shape[-1])
        )
    held = hold(p)
    p = where((held >= 0) & (held <= 1), p, where(held > 1, 1.0, 0.0))
    p = shaping.place(shaping.flatten(broadcast(p, draw.result.shape)), (count, 2))
    return where(equal(shaping.coordinate(p.shape, 1), 1), p, 1 - p)


class Coupling(NamedTuple):
    group: Callable[[Value, Value], Group]
    """From the counters and the chances of the draws."""
    draws: list[Node]
    others: list[Node]
    """The other draws whose laws move. Each member makes its own."""
    given: object
    at_edges: object
    """The methods that a member's draw asks for, and the jump to a category that is empty."""


def couple(graph: Graph, coupling: Coupling) -> Graph:
    """The member's weight is one more result, since it must also weigh DiCE's baselines."""
    return _Coupler(coupling)(graph)


class _Coupler(Rewriter):
    member: Value

    def __init__(self, coupling: Coupling) -> None:
        super().__init__()
        self.coupling = coupling
        self.weight = as_value(1.0)

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        if not isinstance(old, Graph):
            return super().run(old, *arguments)
        self.member = apply("member", arguments[0])
        results = super().run(old, *arguments)
        return (*results, self.weight)

    def node(self, node: Node) -> Sequence[Value]:
        if node in self.coupling.others:
            counters, *parameters = self.inputs(node)
            own = apply("counter", apply("fork", apply("fork", counters)), self.member.astype(BITS))
            return self.emit(node, [own, *parameters])
        if node not in self.coupling.draws:
            return super().node(node)
        (counters, p), shape = self.inputs(node), node.result.shape
        flat, p = shaping.flatten(counters), chances_of(node, p)
        group = self.coupling.group(flat, p)
        drawn, score = (shaping.row(x, self.member) for x in group[:2])
        if group.weights is not None:
            self.weight = shaping.row(group.weights, self.member)
        if node.attrs["law"].may_leave(node.inputs[1]):
            # No score sees an empty category, so that is left to a jump of all the members.
            held = hold(p)
            jumper = _draw(
                [flat, where(held > 0, held, p)], CATEGORICAL, self.coupling.at_edges, seldom=True
            )
            drawn = where(shaping.take_last(held, jumper) > 0, drawn, jumper)
        given = _draw(
            [counters, *(shaping.reshape(x, shape) for x in (drawn, score))],
            GIVEN,
            self.coupling.given,
        )
        return [given.astype(node.result.dtype)]


def _draw(operands: list[Value], law: Law, method: object, **attrs: Any) -> Value:
    attrs = {"law": law, "method": method, **attrs}
    return builder().emit("draw", operands, attrs, [Type(INT, operands[0].shape)])[0]


def _weighted(graph: Graph) -> Graph:
    made = Graph(fresh(graph.params), name=graph.name)
    with Builder().inside(made):
        *results, weight = Rewriter().run(graph, *made.params)
        made.results = tuple(x * weight.astype(x.dtype) for x in results)
    return made


def averaged(graph: Graph, size: int) -> Graph:
    """The weighted mean over the members, of a graph whose results are floats."""
    graph = simplify(_weighted(graph))
    members = [node.result for node in graph.nodes if node.op == "member"]
    varying, once, each = (
        set(members),
        Region(graph.params),
        Region(tuple(members), [], graph.results),
    )
    for node in (x for x in graph.nodes if x.op != "member"):
        differs = not varying.isdisjoint(node.reads())
        varying.update(node.results if differs else ())
        (each if differs else once).nodes.append(node)

    def add(member: Value, *sums: Value) -> list[Value]:
        results = copy.run(each, *[member] * len(members))
        return [total + x.astype(FLOAT) for total, x in zip(sums, results, strict=True)]

    made, copy = Graph(fresh(graph.params), name=graph.name), Rewriter()
    with Builder().inside(made):
        copy.run(once, *made.params)
        if is_worth_batching(each, size):
            sums = tuple(group_sum(x.astype(FLOAT)) for x in batched(each, size, copy.copies))
        else:
            sums = repeat(size, add, [full(Type(FLOAT, x.shape)) for x in graph.results])
        made.results = tuple(
            (total / size).astype(x.dtype) for total, x in zip(sums, graph.results, strict=True)
        )
    return made
