"""Multi-sample estimators: one sample is a group of evaluations on coupled draws.

`couple` rewrites the program into one member of the group, in which each coupled draw is given,
with the score that its estimator assigns. DiCE then credits that score like any other. `averaged`
runs all the members, and what they share only once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stocc.errors import LimitError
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
from stocc.methods import (
    ARMS,
    ARSM,
    CARMS,
    DiCE,
    DisARM,
    Grouped,
    Method,
    Triples,
    Unordered,
    name_of,
)
from stocc.passes.batching import batched, is_worth_batching
from stocc.passes.couplings import draw_group, group_size
from stocc.passes.dependence import Dependence
from stocc.passes.influence import Influence
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify import simplify
from stocc.passes.unordered import MOST_MEMBERS

_MOST_SWAPPED, _MOST_PAIRED, _MOST_ORDERED = 100, 256, 1024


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


def applies(method: Method, draw: Node) -> bool:
    count = categories_of(draw)
    return count > 0 and (count <= 2 or not isinstance(method, ARMS | DisARM))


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


@dataclass(frozen=True)
class Coupling:
    method: Grouped
    draws: list[Node]
    others: list[Node]
    """The other draws whose laws move. Each member makes its own."""

    @classmethod
    def of(
        cls, graph: Graph, dependence: Dependence, method: Grouped, asked: Sequence[Node]
    ) -> Coupling:
        """A pair's weight holds for independent draws, so only the first layer is coupled."""
        jumping = list(filter(dependence.jumps, graph.walk()))
        influence = Influence(graph, set(jumping))
        draws = [x for x in graph.nodes if x in asked and applies(method, x)]
        draws = [
            x
            for x in draws
            if x.result.size and categories_of(x) > 1 and not influence.of(*x.inputs)
        ]
        if isinstance(method, Unordered):
            draws = draws[:1]
        if isinstance(method, ARSM):
            draws = [x for x in draws if categories_of(x) == categories_of(draws[0])]
        for draw in draws:
            _demand_small(method, draw)
        return cls(method, draws, [x for x in jumping if x not in draws])

    @property
    def size(self) -> int:
        return group_size(self.method, categories_of(self.draws[0]))


def _demand_small(method: Grouped, draw: Node) -> None:
    members = {Unordered: MOST_MEMBERS, CARMS: _MOST_PAIRED, ARMS: _MOST_PAIRED}.get(type(method))
    categories = {ARSM: _MOST_SWAPPED, CARMS: _MOST_ORDERED}.get(type(method))
    if members and group_size(method, 2) > members:
        raise LimitError(f"{name_of(method)} takes n up to {members}", "Use LOORF.", draw.source)
    if categories and categories_of(draw) > categories:
        raise LimitError(
            f"{name_of(method)} takes up to {categories} categories", "Use LOORF.", draw.source
        )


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
        group = draw_group(self.coupling.method, flat, p)
        drawn, score = (shaping.row(x, self.member) for x in group[:2])
        if group.weights is not None:
            self.weight = shaping.row(group.weights, self.member)
        if node.attrs["law"].may_leave(node.inputs[1]):
            # No score sees an empty category, so that is left to a jump of all the members.
            held = hold(p)
            jumper = _draw([flat, where(held > 0, held, p)], CATEGORICAL, Triples(), seldom=True)
            drawn = where(shaping.take_last(held, jumper) > 0, drawn, jumper)
        given = _draw(
            [counters, *(shaping.reshape(x, shape) for x in (drawn, score))], GIVEN, DiCE(None)
        )
        return [given.astype(node.result.dtype)]


def _draw(operands: list[Value], law: Law, method: Method, **attrs: Any) -> Value:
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
