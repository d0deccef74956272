"""Runs of a turned graph that report on its path: its hash, one margin, or the slopes of two.

The jumps of a run are numbered in the order in which it meets them, an array's elements one by one.
Two runs agree on those numbers up to the first decision in which they differ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import FOREVER, apply, as_value, maximum, unequal, where
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import BITS, FLOAT, INT
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.autodiff.forward import Forward
from stocc.passes.crossings.decisions import Kind
from stocc.passes.shadows import Shadows

_NUMBER_BITS = 40
_NEAR = 2.0**-37
"""In radians. A margin that is this close to zero may tie with the one that crossed."""


class Reporter(Shadows):
    """It carries the count of the jumps, and then whatever it reports."""

    def carries(self, node: Node) -> bool:
        return any(x.op == "decide" for x in node.walk())

    def node(self, node: Node) -> Sequence[Value]:
        if node.regions:
            return self.control_flow(node)
        if node.op != "decide":
            return super().node(node)
        count, *state = self.carried
        step = 0 if node.attrs["kind"] is Kind.CONTINUOUS else node.inputs[0].size
        self.carried = [count + step, *self.meet(node, count, *state)]
        return ()

    def meet(self, node: Node, count: Value, /, *state: Value) -> Sequence[Value]:
        raise NotImplementedError


def _numbers(side: Value, count: Value) -> Value:
    return count + shaping.positions(side.shape) if side.shape else count


def _has_margin(node: Node) -> bool:
    return len(node.inputs) > 1 and node.attrs["kind"] is not Kind.CONTINUOUS


def _at(array: Value, place: Value, otherwise: Value) -> Value:
    is_inside = (place >= 0) & (place < array.size)
    return where(is_inside, shaping.element(array, array.shape, place), otherwise)


class Path(NamedTuple):
    """Hashes of the sides that a run took."""

    moving: Value
    """At the hidden jumps."""
    jumps: Value
    """At all jumps."""
    bends: Value
    """At the other decisions."""
    results: Value

    @classmethod
    def empty(cls) -> "Path":
        return cls(*[as_value(0, BITS)] * len(cls._fields))


def path_of(graph: Graph, arguments: Sequence[Value], limit: Value = FOREVER) -> tuple[Value, Path]:
    """How many jumps a run meets, and its path through the first `limit` of them."""
    hasher = _Hasher(limit)
    digest = as_value(0, BITS)
    for result in hasher.run(graph, *arguments):
        digest = digest * as_value(3, BITS) + shaping.reduce("add", hashed(result, as_value(0)))
    return hasher.carried[0], Path(*hasher.carried[1:])._replace(results=digest)


def hashed(values: Value, count: Value) -> Value:
    if values.dtype.kind == "f":
        values = apply("bitcast", values.astype(FLOAT) + 0.0, dtype=BITS)
    places = (_numbers(values, count) + 1).astype(BITS)
    return apply("bits", apply("counter", values.astype(BITS), places))


class _Hasher(Reporter):
    def __init__(self, limit: Value) -> None:
        super().__init__(())
        self.limit, self.carried = limit, [as_value(0), *Path.empty()]

    def meet(self, node: Node, count: Value, /, *state: Value) -> Sequence[Value]:
        side, path, kind = self.copy_of(node.inputs[0]), Path(*state), node.attrs["kind"]
        terms = hashed(side, count)
        if self.limit is not FOREVER:
            terms = where(_numbers(side, count) < self.limit, terms, as_value(0, BITS))
        digest = shaping.reduce("add", terms)
        if kind is Kind.CONTINUOUS:  # These may share a number, so their order has to count.
            return path._replace(bends=path.bends * as_value(3, BITS) + digest)
        moving = path.moving + digest if kind is Kind.MOVING else path.moving
        return path._replace(moving=moving, jumps=path.jumps + digest)


def margin_of(graph: Graph, arguments: Sequence[Value], number: Value) -> Value:
    reader = _Reader(number)
    reader.run(graph, *arguments)
    return reader.carried[1]


def results_of(graph: Graph, arguments: Sequence[Value]) -> Sequence[Value]:
    return _Reader(as_value(-1)).run(graph, *arguments)


class _Reader(Reporter):
    def __init__(self, number: Value) -> None:
        super().__init__(())
        self.number, self.carried = number, [as_value(0), as_value(0.0)]

    def meet(self, node: Node, count: Value, /, *state: Value) -> Sequence[Value]:
        if not _has_margin(node):
            return state
        _, left, right = self.inputs(node)
        return [_at(left - right, self.number - count, state[0])]


class Slopes(NamedTuple):
    margin: Value
    size: Value
    """Of the operands whose difference the margin is. It is NaN for a decision without a margin."""
    slope: Value
    other_slope: Value
    ticket: Value
    """That of a random other margin which is at zero too, or -1."""

    @property
    def other(self) -> Value:
        return where(self.ticket < 0, -1, self.ticket & (2**_NUMBER_BITS - 1))


def slopes_of(
    graph: Graph,
    arguments: Sequence[Value],
    direction: dict[int, Value],
    number: Value,
    other: Value,
) -> tuple[Sequence[Value], Slopes]:
    """The results, and how two margins change while the arguments move in this direction."""
    tangents = {graph.params[i]: x for i, x in direction.items()}
    run = _Sloper(Dependence(graph, tangents), arguments[0], number, other)
    run.tangents.update(tangents)
    return run.run(graph, *arguments), Slopes(*run.carried[1:])


class _Sloper(Reporter, Forward):
    def __init__(self, dependence: Dependence, key: Value, number: Value, other: Value) -> None:
        super().__init__(dependence)
        self.key, self.number, self.other = key, number, other
        self.carried = list(map(as_value, (0, 0.0, np.nan, 0.0, 0.0, -1)))

    def corner(self, node: Node, result: Value) -> Value:
        return result

    def meet(self, node: Node, count: Value, /, *state: Value) -> Sequence[Value]:
        if not _has_margin(node):
            return state
        (side, left, right), old = self.inputs(node), Slopes(*state)
        margin, size = left - right, abs(left) + abs(right)
        slope = self.beside(node.inputs[1]) - self.beside(node.inputs[2])
        numbers, source = _numbers(side, count), node.inputs[1]
        rounding = 4 * np.finfo(source.operands[0].dtype if source.op == "cast" else FLOAT).eps
        is_near = abs(margin) < _NEAR * abs(slope) + float(rounding) * size
        is_near = is_near & unequal(slope, 0) & unequal(numbers, self.number)
        lot = apply("bits", apply("counter", self.key, numbers.astype(BITS)))
        lot = (lot >> as_value(_NUMBER_BITS + 1, BITS)).astype(INT) << _NUMBER_BITS
        return Slopes(
            _at(margin, self.number - count, old.margin),
            _at(size, self.number - count, old.size),
            _at(slope, self.number - count, old.slope),
            _at(slope, self.other - count, old.other_slope),
            maximum(old.ticket, shaping.reduce("maximum", where(is_near, lot | numbers, -1))),
        )
