"""Truncated polynomials through single ops, with one value of the graph for each term.

A smooth op needs no rule beyond its slopes. From ∂y = Σ slope · ∂x, each term of y follows from the
lower terms of the slopes, which are expanded in turn when asked for. So every op costs a few
products of polynomials. Terms that are zero whatever the arguments cost nothing.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stocc.ir import shaping
from stocc.ir.build import (
    apply,
    as_value,
    broadcast,
    builder,
    equal,
    full,
    maximum,
    minimum,
    times,
    where,
)
from stocc.ir.graph import Node, Operand, Value, constant
from stocc.ir.registry import OPS
from stocc.passes.autodiff.monomials import Monomial, Terms, splittings

Polynomial: TypeAlias = dict[Monomial, Value]
"""Without the constant, which is the value itself, and without the terms that are zero."""

_Case: TypeAlias = frozenset[tuple[tuple[Value, int], int]]
"""The places that some indices must name along axes of some lengths, for a term not to be zero."""
_ALWAYS: _Case = frozenset()

_PRODUCTS: dict[str, Callable[[Value, Value], Value]] = {
    "multiply": operator.mul,
    "times": times,
    "matmul": lambda a, b: apply("matmul", a, b),
}


class _Hit(NamedTuple):
    flag: Value
    case: _Case
    """That in which the flag is set."""


def _added(total: Value, part: Value) -> Value:
    if part.op == "multiply":
        return apply("multiply_add", *part.operands, total)
    return apply("multiply_add", *total.operands, part) if total.op == "multiply" else total + part


class Polynomials:
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.known: dict[Value, Polynomial] = {}
        self.supports: dict[Value, NDArray[np.bool_]] = {}
        """For some terms, the only elements that may not be zero. Each element of an array of
        parameters is a variable, and elementwise ops keep them apart."""
        self._cases: dict[Value, _Case] = {}
        self._masked: dict[Value, tuple[_Hit, Value]] = {}
        """For a term that is `where(hit.flag, inner, 0)`, those two. `inner` is often the same
        for many terms, and is then worked on once."""
        self._open: dict[Value, Node] = {}
        self._same: dict[Hashable, Value] = {}
        self._joints: dict[tuple[Value, int], Value | None] = {}
        self._found: dict[tuple[Value, Monomial], Value | None] = {}
        self._slopes: dict[tuple[Node, int], Value] = {}

    def __getitem__(self, value: Value) -> Polynomial:
        return self.known.get(value, {})

    def expand(self, make: Callable[[], Operand]) -> Polynomial:
        """Of what `make` computes, without control flow, from values whose terms are known."""
        value = self._opened(make)
        found = {m: self._term(value, m) for m in self.terms[1:]}
        for scratch in (self._open, self._same, self._joints, self._found, self._slopes):
            scratch.clear()
        return {m: term for m, term in found.items() if term is not None}

    def _opened(self, make: Callable[[], Operand]) -> Value:
        nodes = builder().regions[-1].nodes
        start, value = len(nodes), as_value(make())
        self._open.update((node.result, node) for node in nodes[start:] if node.results)
        return value

    def _term(self, value: Value, m: Monomial) -> Value | None:
        if not any(m):
            return value
        if value not in self._open:
            return self[value].get(m)
        node = self._open[value]
        # The slope of a sine's slope is the sine again.
        value = self._same.setdefault((node.op, *node.inputs, *node.attrs.values()), value)
        if (value, m) not in self._found:
            term = self._rule(self._open[value], m) if value.dtype.kind == "f" else None
            self._found[value, m] = term if term is None else broadcast(term, value.shape)
        return self._found[value, m]

    def _rule(self, node: Node, m: Monomial) -> Value | None:
        op = OPS[node.op]
        if node.op in _PRODUCTS:
            a, b = node.inputs
            pairs = ((self._term(a, j), self._term(b, k)) for j, k in splittings(m))
            return self._sum(self._product(_PRODUCTS[node.op], *pair) for pair in pairs)
        if op.linear or node.attrs.get("by") == "add":
            return self._linear(node, m)
        lead, parts = next(i for i, x in enumerate(m) if x), []
        for position in op.smooth_operands(len(node.inputs)):
            for j, k in splittings(m):
                if j[lead] and (speed := self._term(node.inputs[position], j)) is not None:
                    slope = self._term(self._slope(node, position), k)
                    part = self._product(times if op.singular else operator.mul, speed, slope)
                    parts.append(
                        part
                        if j[lead] == m[lead]
                        else self._product(operator.mul, part, j[lead] / m[lead])
                    )
        return self._sum(parts)

    def _slope(self, node: Node, position: int) -> Value:
        if (node, position) not in self._slopes:
            rule = OPS[node.op].slopes[position]
            assert rule
            slope = self._opened(
                lambda: as_value(rule(node.result, *node.inputs), node.result.dtype)
            )
            self._slopes[node, position] = slope
        return self._slopes[node, position]

    def _linear(self, node: Node, m: Monomial) -> Value | None:
        positions = OPS[node.op].smooth_operands(len(node.inputs))
        terms = {i: self._term(node.inputs[i], m) for i in positions}
        if node.op in ("add", "subtract"):
            return self._sum(
                [terms[0], self._product(operator.mul, terms[1], 1.0 if node.op == "add" else -1.0)]
            )
        if all(term is None for term in terms.values()):
            return None
        operands = list(node.inputs)
        for i, term in terms.items():
            operands[i] = full(operands[i].type) if term is None else term
        support = self._moved_support(node, operands, positions)
        if node.op == "gather" and np.sum(self.supports.get(operands[0], 0)) == 1:
            joint = self._joined(node.inputs[0], sum(m))
            return self._supported(lambda: self._only_element(joint, *operands), support)
        case, hit = self._common_case(terms.values()), self._common_hit(terms.values())
        if hit is not None and node.op == "select":
            inner = [operands[0], *map(self._inner, operands[1:])]
            return self._supported(lambda: self._mask(hit, where(*inner)), support, case)
        return self._supported(lambda: apply(node.op, *operands, **node.attrs), support, case)

    def _mask(self, hit: _Hit, inner: Value) -> Value:
        self._masked[term := where(hit.flag, inner, 0.0)] = hit, inner
        return term

    def _inner(self, term: Value) -> Value:
        return self._masked[term][1] if term in self._masked else term

    def _common_hit(self, terms: Iterable[Value | None]) -> _Hit | None:
        """The mask that all of these have, if they have one."""
        found = [self._masked.get(x) for x in terms if x is not None]
        hits = {x[0].case: x[0] for x in found if x}
        return hits.popitem()[1] if len(hits) == 1 and all(found) else None

    def _joined(self, array: Value, degree: int) -> Value | None:
        """The sum of a known array's terms of one degree, if no two have an element in common."""
        if (array, degree) not in self._joints:
            alike = [x for m, x in self[array].items() if sum(m) == degree]
            supports = [self.supports.get(x, np.ones(x.shape, bool)) for x in alike]
            parts = (where(constant(own), x, 0.0) for x, own in zip(alike, supports, strict=True))
            is_apart = array not in self._open and np.max(sum(supports)) == 1
            self._joints[array, degree] = (
                functools.reduce(operator.add, parts) if is_apart else None
            )
        return self._joints[array, degree]

    def _common_case(self, terms: Iterable[Value | None]) -> _Case:
        cases = [self._cases.get(x, _ALWAYS) for x in terms if x is not None]
        return frozenset.intersection(*cases) if cases else _ALWAYS

    def _only_element(self, joint: Value | None, array: Value, *indices: Value) -> Value:
        """A gather from an array with one element that is not zero is a comparison.

        A `joint` has that element too.
        """
        place = np.argwhere(self.supports[array])[0].tolist()
        wanted = list(zip(zip(indices, array.shape, strict=True), place, strict=True))
        hits = (equal(minimum(maximum(index, 0), n - 1), k) for (index, n), k in wanted)
        flag = functools.reduce(operator.and_, hits)
        case = frozenset(x for x in wanted if not x[0][0].shape)
        if flag.shape or joint is None:
            term = where(flag, shaping.gather(array, *map(as_value, place)), 0.0)
        else:
            term = self._mask(_Hit(flag, case), shaping.gather(joint, *indices))
        self._cases[term] = case
        return term

    def _moved_support(self, node: Node, operands: list[Value], positions: Sequence[int]) -> Any:
        if node.op == "select":
            supports = [
                self.supports.get(x, x.op != "view" or not x.operands[0].equals(0))
                for x in operands[1:]
            ]
            return functools.reduce(operator.or_, supports)
        if list(positions) != [0] or operands[0] not in self.supports:
            return True
        support, evaluate = self.supports[operands[0]], OPS[node.op].evaluate
        if node.op == "gather":
            return support[
                tuple(slice(None) if x.number is None else x.number for x in operands[1:])
            ].any()
        assert evaluate
        return evaluate(support.astype(float), **node.attrs) != 0 if len(operands) == 1 else True

    def _supported(
        self, make: Callable[[], Value], support: Any, case: _Case = _ALWAYS
    ) -> Value | None:
        if not np.any(support) or len(dict(case)) < len(case):
            return None
        term = make()
        if case:
            self._cases[term] = case
        if not np.all(support):
            self.supports[term] = np.broadcast_to(support, term.shape)
        return term

    def _product(
        self, by: Callable[[Value, Value], Value], a: Value | None, b: Operand | None
    ) -> Value | None:
        if a is None or b is None:
            return None
        factor = b if isinstance(b, Value) else as_value(b, a.dtype)
        if factor.equals(1) and by is not _PRODUCTS["matmul"]:
            return a
        support = by is _PRODUCTS["matmul"] or self.supports.get(a, True) & self.supports.get(
            factor, True
        )
        case = self._cases.get(a, _ALWAYS) | self._cases.get(factor, _ALWAYS)
        hit = self._common_hit(x for x in (a, factor) if x in self._masked)
        if hit is not None and not (a.shape or factor.shape):
            inner = self._inner(a), self._inner(factor)
            return self._supported(lambda: self._mask(hit, by(*inner)), support, case)
        return self._supported(lambda: by(a, factor), support, case)

    def _sum(self, parts: Iterable[Value | None]) -> Value | None:
        found = [part for part in parts if part is not None]
        support = functools.reduce(operator.or_, (self.supports.get(x, True) for x in found), False)
        hit = self._common_hit(found) if found[1:] else None

        def total() -> Value:
            if hit is None:
                return functools.reduce(_added, found)
            return self._mask(hit, functools.reduce(_added, map(self._inner, found)))

        return self._supported(total, support, self._common_case(found))
