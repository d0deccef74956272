"""Solving a comparison for the draws in it: at which values of which draws can it flip?

The answer may name thresholds at which nothing flips. It never misses one.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from stocc.ir import shaping
from stocc.ir.build import apply, as_value, broadcast, exp, expm1, log, log1p, sqrt
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops import OPS
from stocc.ir.types import FLOAT, Type
from stocc.passes.dependence import Dependence
from stocc.random.continuous import UNIFORM

Lookup: TypeAlias = Callable[[Value], Value]


class Bound(NamedTuple):
    """A threshold, as a formula in some values of the graph."""

    needs: frozenset[Value]
    compute: Callable[[Lookup], Value]
    bent: bool = False
    """Whether it is more than a shift and a scale of the value that it started from."""

    @classmethod
    def of(cls, value: Value) -> Bound:
        return cls(frozenset([value]), lambda get: get(value))

    def then(self, step: Callable[..., Value], *others: Value, bends: bool = False) -> Bound:
        return Bound(
            self.needs | {*others},
            lambda get: step(self.compute(get), *map(get, others)),
            self.bent or bends,
        )


ZERO = Bound.of(as_value(0.0))
_INVERSES: dict[str, Callable[[Value], Value]] = {
    "negative": lambda y: -y,
    "exp": log,
    "expm1": log1p,
    "log": exp,
    "log1p": expm1,
    "sqrt": lambda y: y * y,
    "expit": lambda y: apply("logit", y),
    "tanh": lambda y: apply("arctanh", y),
    "cast": lambda y: y,
}
_DOMAIN_ENDS = {"log": ZERO, "sqrt": ZERO, "log1p": Bound.of(as_value(-1.0))}
"""Where the result turns into NaN, which can flip a comparison too."""


def preimages(node: Node, position: int, bound: Bound) -> list[Bound] | None:
    """The values of one operand at which the node's result passes the bound, or jumps."""
    x, other = node.inputs[position], node.inputs[-1 - position]
    if node.op in _INVERSES and x.dtype.kind == "f":
        never_ends = x.node and getattr(x.node.attrs.get("law"), "positive", False)
        end = [_DOMAIN_ENDS[node.op]] if node.op in _DOMAIN_ENDS and not never_ends else []
        return [bound.then(_INVERSES[node.op], bends=node.op not in ("negative", "cast")), *end]
    match node.op, position:
        case "absolute", _:
            return [bound, bound.then(lambda y: -y)]
        case "multiply", _ if x is other:
            return [bound.then(sqrt, bends=True), bound.then(lambda y: -sqrt(y), bends=True)]
        case "add", _:
            return [bound.then(lambda y, b: y - b, other)]
        case "subtract", _:
            return [bound.then((lambda y, a: a - y) if position else (lambda y, b: y + b), other)]
        case "multiply", _:
            return [bound.then(lambda y, b: y / b, other)]
        case "divide", 0:
            return [bound.then(lambda y, b: y * b, other)]
        case "divide", 1:
            return [bound.then(lambda y, a: a / y, other, bends=True), ZERO]
        case "reshape", _:
            return [bound.then(lambda y: shaping.reshape(broadcast(y, node.result.shape), x.shape))]
        case "view", _ if not x.shape:
            return [bound]
    return None


class Cut(NamedTuple):
    draw: Node
    bound: Bound


STEP = Value(Type(FLOAT), "step")
"""In a bound, any whole number: the bound is then a ladder of thresholds."""
ROUNDINGS = ("floor", "ceil", "trunc", "rint", "floor_divide", "remainder")


def can_split(node: Node | None) -> bool:
    return node is not None and getattr(node.attrs.get("law"), "cdf", None) is not None


class Inverter:
    """Finds thresholds that can be computed before their draw is made."""

    def __init__(self, graph: Graph, dependence: Dependence) -> None:
        self.continuous = dependence.continuous
        self.time: dict[Node | Value, int] = {}
        self.around: dict[Node | Value, tuple[Region, ...]] = {}
        self.states: dict[Value, tuple[Node, int]] = {}
        self._survey(graph, (graph,))

    def _survey(self, region: Region, around: tuple[Region, ...]) -> None:
        things: list[Node | Value] = [*region.params, *region.nodes]
        for thing in things:
            self.around[thing], self.time[thing] = around, len(self.time)
            if isinstance(thing, Node):
                for inner in thing.regions:
                    self.states.update((x, (thing, i)) for i, x in enumerate(inner.params) if i)
                    self._survey(inner, (*around, inner))
                for result in thing.results:
                    self.around[result], self.time[result] = around, len(self.time)

    def is_before(self, value: Value, draw: Node) -> bool:
        if value.constant is not None or value is STEP:
            return True
        return self.time[value] < self.time[draw] and self.around[value][-1] in self.around[draw]

    def _is_computable(self, value: Value, draw: Node) -> bool:
        pending, seen = [value], {value}
        while pending:
            if not self.is_before(x := pending.pop(), draw):
                if x.node is None or OPS[x.op].infer is None:
                    return False
                pending += {*x.operands} - seen
                seen.update(x.operands)
        return True

    def cuts(self, a: Value, b: Value) -> list[Cut] | None:
        """For a comparison of `a` with `b`."""
        for value, bound in sorted([(a, b), (b, a)], key=lambda x: -self.time.get(x[0], 0)):
            if value in self.continuous and (found := self._cuts(value, Bound.of(bound), {})):
                return found
        return None

    def ladders(self, rounding: Node) -> list[Cut] | None:
        """For a rounding of uniform draws that are only shifted and scaled."""
        value, *divisor = rounding.inputs
        bound = Bound.of(STEP).then(lambda k: k + 0.5 * (rounding.op == "rint"))
        found = self._cuts(value, bound.then(operator.mul, *divisor) if divisor else bound, {})
        even = all(x.draw.attrs["law"] is UNIFORM and not x.bound.bent for x in found or ())
        even &= all(x.draw.result.size == value.size for x in found or ())
        return found if even and value in self.continuous else None

    def _all(
        self, cases: Sequence[tuple[Value, Bound]], met: dict[Value, Bound]
    ) -> list[Cut] | None:
        found: list[Cut] = []
        for value, bound in cases:
            if (more := self._cuts(value, bound, met)) is None:
                return None
            found += more
        return found

    def _cuts(self, value: Value, bound: Bound, met: dict[Value, Bound]) -> list[Cut] | None:
        node = value.node
        if value not in self.continuous:
            return [] if self.continuous.keys().isdisjoint(bound.needs) else None
        if node is None or node.op == "loop":
            return self._through_loop(value, bound, met)
        if node.op == "draw":
            fits = not value.shape or all(x.shape in ((), value.shape) for x in bound.needs)
            ready = all(self._is_computable(x, node) for x in bound.needs)
            return [Cut(node, bound)] if can_split(node) and fits and ready else None
        if node.op == "if":
            return self._all(
                [(x.results[node.results.index(value)], bound) for x in node.regions], met
            )
        if node.op in ("select", "min", "max", "minimum", "maximum"):
            return self._all([(x, bound) for x in node.inputs[-2:]], met)
        if node.attrs.get("by") in ("minimum", "maximum") and not value.shape:
            return self._cuts(node.inputs[0], bound, met)
        positions = [i for i, x in enumerate(node.inputs) if x in self.continuous]
        for i in sorted(positions, key=lambda i: -self.time[node.inputs[i]]):
            bounds = preimages(node, i, bound)
            if (
                bounds
                and (found := self._all([(node.inputs[i], x) for x in bounds], dict(met)))
                is not None
            ):
                return found
        return None

    def _through_loop(
        self, value: Value, bound: Bound, met: dict[Value, Bound]
    ) -> list[Cut] | None:
        """The state is its first value, or what some earlier step made."""
        loop, i = (
            (value.node, value.node.results.index(value) + 1) if value.node else self.states[value]
        )
        (body,) = loop.regions
        if body.params[i] in met:
            return [] if met[body.params[i]] is bound else None
        if not all(self._is_computable(x, loop) for x in bound.needs):
            return None
        cases = [(loop.inputs[i], bound), (body.results[i], bound)]
        return self._all(cases, met | {body.params[i]: bound})
