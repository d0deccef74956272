"""The Taylor pass: each value that moves gets a truncated polynomial in the parameters.

Discrete draws are held fixed. On a kink the polynomial is that of the smooth piece in one arbitrary
direction. The graph takes last a sign for it, or one of `OTHER_DIRECTIONS`, so that several runs
can tell whether it matters.
"""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from stocc.errors import LimitError, Source
from stocc.ir import shaping
from stocc.ir.build import (
    TRUE,
    Builder,
    apply,
    as_value,
    builder,
    equal,
    full,
    hold,
    region,
    times,
    where,
)
from stocc.ir.graph import Graph, Node, Region, Value, constant
from stocc.ir.ops.arrays import neutral
from stocc.ir.ops.markers import at_rest, demand_rest
from stocc.ir.registry import OPS
from stocc.ir.types import FLOAT, INT, Type
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.autodiff.forward import OTHER_DIRECTIONS, note_corner
from stocc.passes.autodiff.monomials import Monomial, Terms
from stocc.passes.autodiff.polynomials import Polynomial, Polynomials
from stocc.passes.rewrite import Rewriter, fresh

MOST_NODES = 200_000
_NEARBY = 1e-4


def expand(graph: Graph, wrt: Sequence[int], terms: Terms) -> Graph:
    """Each result gains a last axis along the terms. A variable is an element of a parameter."""
    params, sign = fresh(graph.params), Value(Type(FLOAT), "sign")
    made = Graph((*params, sign), name=f"{graph.name}'")
    with Builder().inside(made):
        taylor = Taylor(Dependence(graph, [graph.params[i] for i in wrt]), terms, sign)
        taylor.seed([params[i] for i in wrt])
        made.results = tuple(map(taylor.stacked, taylor.run(graph, *params)))
    return made


def without_jumps(graph: Graph, dependence: Dependence) -> Graph:
    """This pass replays no jump, so a run is refused where a draw would have one."""
    cause = "a Taylor series cannot follow the jumps of this draw"

    class Guard(Rewriter):
        def node(self, node: Node) -> Sequence[Value]:
            if not dependence.jumps(node):
                return super().node(node)
            *others, last = self.inputs(node)
            return self.emit(node, [*others, at_rest(last, TRUE, cause, "Use stocc.grad.")])

    return Guard()(graph) if any(map(dependence.jumps, graph.walk())) else graph


def compose(graph: Graph, terms: Terms) -> Graph:
    """The graph that takes all the terms of a polynomial for each parameter but the key."""
    key, *params = fresh(graph.params)
    given = [{m: Value(x.type) for m in terms[1:]} for x in params]
    made = Graph(
        (
            key,
            *(x for pair in zip(params, given, strict=True) for x in (pair[0], *pair[1].values())),
        )
    )
    with Builder().inside(made):
        taylor = Taylor(Dependence(graph, graph.params[1:]), terms, as_value(1.0))
        taylor.polynomials.known.update(zip(params, given, strict=True))
        made.results = tuple(map(taylor.stacked, taylor.run(graph, key, *params)))
    return made


class Taylor(Rewriter):
    def __init__(self, dependence: Dependence, terms: Terms, sign: Value) -> None:
        super().__init__()
        self.dependence, self.terms, self.sign = dependence, terms, sign
        self.polynomials = Polynomials(terms)
        self.size = 0
        first = 1 + np.sin(np.arange(len(terms[0])) + 1) / 2
        others = np.random.default_rng(0).uniform(-1, 1, (len(OTHER_DIRECTIONS), len(first)))
        self.steps = _NEARBY * np.array([-first, first, *others])
        """To a point nearby, for each sign and for each of the other directions."""

    def seed(self, params: Sequence[Value]) -> None:
        """Make each element of these a variable, in order."""
        units, first = {m.index(1): m for m in self.terms if sum(m) == 1}, 0
        for param in params:
            own = self.polynomials.known[param] = {}
            for place in (x for x in range(param.size) if first + x in units):
                support = (np.arange(param.size) == place).reshape(param.shape)
                term = own[units[first + place]] = constant(support, param.dtype)
                self.polynomials.supports.update({term: support} if param.shape else {})
            first += param.size

    def unstacked(self, value: Value) -> list[Value]:
        own, zero = self.polynomials[value], full(Type(FLOAT, value.shape))
        return [x.astype(FLOAT) for x in (value, *(own.get(m, zero) for m in self.terms[1:]))]

    def stacked(self, value: Value) -> Value:
        return shaping.move_axis(shaping.stack(self.unstacked(value)), 0, -1)

    def node(self, node: Node) -> Sequence[Value]:
        moving = [i for i, x in enumerate(node.results) if x in self.dependence.moving]
        if node.regions and any(x in self.dependence.moving for x in node.reads()):
            return self._loop(node, moving) if node.op == "loop" else self._if(node, moving)
        results, operands, op = super().node(node), self.inputs(node), OPS[node.op]
        if (op.jump or op.kink) and self.dependence.moves(node):
            note_corner(node, operands, list(map(self._speed, operands)))
        if node.op == "at_rest":
            for term in self.polynomials[operands[0]].values():
                demand_rest(term, operands[1], **node.attrs)
        if moving and node.op == "draw":
            self.polynomials.known[results[0]] = self._of_draw(node, results[0])
        elif moving:
            nodes = builder().regions[-1].nodes
            before = len(nodes)
            self.polynomials.known[results[0]] = self.polynomials.expand(
                lambda: self._piece(node, operands)
            )
            self.size += len(nodes) - before
            if self.size > MOST_NODES:
                cause = f"to this order the program has over {MOST_NODES:,} operations"
                raise LimitError(cause, "Lower the order.", node.source or Source.of_caller())
        return results

    def _of_draw(self, node: Node, draw: Value) -> Polynomial:
        """To the first order, from its law's slopes. At higher ones such a draw has the score."""
        assert max(map(sum, self.terms)) <= 1
        parameters = self.inputs(node)[1:]
        pairs = list(zip(node.attrs["law"].slopes(draw, *parameters), parameters, strict=True))
        return self.polynomials.expand(
            lambda: functools.reduce(operator.add, (times(x, slope) for slope, x in pairs))
        )

    def _speed(self, value: Value) -> Value:
        """How far the value is from where it is now, at a point nearby."""
        total, row = full(value.type), where(self.sign < 0, 0.0, self.sign).astype(INT)
        for m, term in self.polynomials[value].items():
            power = shaping.gather(constant(np.prod(self.steps ** np.array(m), 1)), row)
            total = total + term * power.astype(term.dtype)
        return total

    def _piece(self, node: Node, operands: list[Value]) -> Value:
        """The node's result, by ops that are linear or have slopes."""
        x, by = operands[0], node.attrs.get("by")
        if node.op in ("min", "max", "minimum", "maximum"):
            a, b = operands if node.op.startswith("max") else operands[::-1]
            ahead = (a > b) | (equal(a, b) & (self._speed(a) > self._speed(b)))
            return where(ahead, *operands)
        if node.op == "absolute":
            return where(where(equal(x, 0), self._speed(x), x) < 0, -x, x)
        if node.op == "sort":
            first = apply("argsort", self._speed(x))
            return shaping.take_last(
                x, shaping.take_last(first, apply("argsort", shaping.take_last(x, first)))
            )
        if by and by != "add":
            shape = (*node.result.shape, x.size // max(node.result.size, 1))
            rows = shaping.reshape(x, shape)
            if by == "multiply":
                return _product(rows)
            return shaping.take_last(
                rows, _leader(by, hold(rows), shaping.reshape(self._speed(x), shape))
            )
        return x if node.op == "at_rest" else apply(node.op, *operands, **node.attrs)

    def _flat(self, values: Sequence[Value], patterns: Sequence[Sequence[Monomial]]) -> list[Value]:
        pairs = zip(values, patterns, strict=True)
        return [self.polynomials[x].get(m, full(x.type)) for x, own in pairs for m in own]

    def _bind(
        self, values: Sequence[Value], patterns: Sequence[Sequence[Monomial]], flat: Sequence[Value]
    ) -> None:
        remaining = iter(flat)
        for value, own in zip(values, patterns, strict=True):
            self.polynomials.known[value] = {m: next(remaining) for m in own}

    def _union(self, *polynomials: Polynomial | Sequence[Monomial]) -> list[Monomial]:
        return [m for m in self.terms if any(m in own for own in polynomials)]

    def _if(self, node: Node, moving: list[int]) -> Sequence[Value]:
        sides = [region((), functools.partial(self.run, side)) for side in node.regions]
        patterns = [self._union(*(self.polynomials[x.results[i]] for x in sides)) for i in moving]
        for side in sides:
            with builder().inside(side):
                side.results += tuple(self._flat([side.results[i] for i in moving], patterns))
        return self._close(node, self.inputs(node), sides, moving, patterns)

    def _loop(self, node: Node, moving: list[int]) -> Sequence[Value]:
        """The body is expanded again until its state has all the terms that it can get."""
        (old,), inputs, size = node.regions, self.inputs(node), self.size
        patterns, before = [self._union(self.polynomials[inputs[i + 1]]) for i in moving], None
        while patterns != before:
            params, self.size = fresh(old.params), size
            extra = [
                Value(params[i + 1].type)
                for i, own in zip(moving, patterns, strict=True)
                for _ in own
            ]
            self._bind([params[i + 1] for i in moving], patterns, extra)
            with builder().inside(Region((*params, *extra))) as body:
                results = self.run(old, *params)
                ends = [results[i + 1] for i in moving]
                body.results = (*results, *self._flat(ends, patterns))
            pairs = zip(patterns, ends, strict=True)
            before, patterns = patterns, [self._union(own, self.polynomials[x]) for own, x in pairs]
        inputs += self._flat([inputs[i + 1] for i in moving], patterns)
        return self._close(node, inputs, [body], moving, patterns)

    def _close(
        self,
        node: Node,
        inputs: list[Value],
        regions: list[Region],
        moving: list[int],
        patterns: list[list[Monomial]],
    ) -> Sequence[Value]:
        types = [x.type for x in regions[0].results[node.op == "loop" :]]
        made = builder().emit(node.op, inputs, node.attrs, types, regions)
        self._bind([made[i] for i in moving], patterns, made[len(node.results) :])
        return made[: len(node.results)]


def _leader(by: str, rows: Value, speeds: Value) -> Value:
    """The position of each row's extreme; among equal ones, of that which moves furthest."""

    def is_extreme(x: Value) -> Value:
        return equal(x, shaping.place(shaping.reduce(by, x, 1), x.shape))

    tied = is_extreme(rows)
    return shaping.first_true(tied & is_extreme(where(tied, speeds, neutral(by, speeds.dtype))))


def _product(rows: Value) -> Value:
    """By halves, which needs no division."""
    length = rows.shape[-1]
    if length <= 1:
        return shaping.reduce("add", rows, 1)
    half = length // 2
    product = _product(shaping.along(rows, -1, 0, half) * shaping.along(rows, -1, half, half))
    return product * _product(shaping.along(rows, -1, length - 1, 1)) if length % 2 else product
