"""The signs that each number can have, and how it can come to be zero.

That proves most denominators and roots safe: an exponential, a sum of squares plus a positive
number, a rate times a count. An op without a rule here can have any sign.
"""

import enum
import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from stocc.ir.flow import handovers
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import BOOL
from stocc.passes.analysis.dependence import Dependence


class Sign(enum.Flag):
    NEGATIVE = enum.auto()
    POSITIVE = enum.auto()
    ZERO = enum.auto()
    """A zero that stays one as the parameters move."""
    LEAVING = enum.auto()
    """A zero at this value of the parameters, and perhaps not beside it."""
    CROSSING = enum.auto()
    """A zero at some value of a continuous draw, which shifts as the parameters move."""


NEGATIVE, POSITIVE, ZERO, LEAVING, CROSSING = Sign
NONE, NONZERO, ZEROS = Sign(0), NEGATIVE | POSITIVE, ZERO | LEAVING | CROSSING
ANY = NONZERO | ZEROS

ALWAYS_POSITIVE = frozenset("exp exp2 expit cosh ndtr erfc magic_box".split())
SIGN_KEEPING = frozenset("expm1 log1p cbrt sinh tanh arcsin arctan arcsinh arctanh erf".split())
_MOVERS = frozenset(
    "view reshape gather sort cast hold stop_gradient straight at_rest drawn joined reweighted "
    "ancestors".split()
)
"""Each element of the result is an element of the first operand."""


def signs_of(numbers: Any) -> Sign:
    """Those that a known number or array has."""
    x = np.asarray(numbers)
    found = zip((NEGATIVE, POSITIVE, ZERO), (x < 0, x > 0, x == 0), strict=True)
    return _union(sign for sign, where in found if where.any())


def _union(signs: Iterable[Sign]) -> Sign:
    return functools.reduce(operator.or_, signs, NONE)


def _for_each_pair(rule: Callable[[Sign, Sign], Sign]) -> Callable[[Sign, Sign], Sign]:
    return functools.cache(lambda a, b: _union(itertools.starmap(rule, itertools.product(a, b))))


def _sum(a: Sign, b: Sign) -> Sign:
    # A term that leaves zero takes either sign, and so shifts any place where the other is zero.
    shifts = any(LEAVING in x and NONZERO in y for x, y in ((a, b), (b, a)))
    return ANY if shifts else _sum_of_pairs(a, b)


@_for_each_pair
def _sum_of_pairs(a: Sign, b: Sign) -> Sign:
    return ANY if a | b == NONZERO else (a | b) & NONZERO or (a | b) & ~ZERO or ZERO


@_for_each_pair
def _product(a: Sign, b: Sign) -> Sign:
    return (a | b) & ZERO or (a | b) & ZEROS or (POSITIVE if a == b else NEGATIVE)


@_for_each_pair
def _larger(a: Sign, b: Sign) -> Sign:
    # The larger of a zero and a number that crosses it comes down to that zero continuously.
    return (a | b) & POSITIVE or (a | b) & ZEROS or NEGATIVE


def _negated(a: Sign) -> Sign:
    return _product(a, NEGATIVE)


def _size(a: Sign) -> Sign:
    return a & ZEROS | (POSITIVE if a & NONZERO else NONE)


def _repeated(combine: Callable[[Sign, Sign], Sign], a: Sign) -> Sign:
    return a | combine(a, a)


class Signs:
    """`known` has the signs of some of the graph's parameters."""

    def __init__(self, graph: Graph, dependence: Dependence, known: Mapping[Value, Sign]) -> None:
        self._moving, self._continuous = set(dependence.moving), set(dependence.continuous)
        self._found: defaultdict[Value, Sign] = defaultdict(lambda: NONE)
        for param in graph.params:
            given = known.get(param, ANY)
            self._include(param, given | LEAVING if ZERO in given else given)
        self._widened = True
        while self._widened:
            self._widened = False
            self._visit(graph.nodes)

    def of(self, value: Value) -> Sign:
        if value.constant is not None and value not in self._found:
            self._found[value] = signs_of(value.constant)
        return self._found[value]

    def extend(self, nodes: list[Node]) -> None:
        """Take in elementwise nodes that stand outside the graph and read its values."""
        for node, among in itertools.product(nodes, (self._moving, self._continuous)):
            among.update(() if among.isdisjoint(node.inputs) else node.results)
        self._visit(nodes)

    def _include(self, value: Value, signs: Sign) -> None:
        if value.dtype == BOOL:
            signs = ZERO | POSITIVE
        elif value not in self._moving:
            signs = signs & NONZERO | (ZERO if signs & ZEROS else NONE)
        elif value not in self._continuous:
            signs &= ~CROSSING
        if signs not in self._found[value]:
            self._found[value] |= signs
            self._widened = True

    def _visit(self, nodes: list[Node]) -> None:
        for node in nodes:
            if not node.regions:
                for result in node.results:
                    self._include(result, self._rule(node))
                continue
            self._hand_over(node)
            for inner in node.regions:
                for index in inner.params[:1]:
                    self._include(index, ZERO | POSITIVE)
                self._visit(inner.nodes)
            self._hand_over(node)

    def _hand_over(self, node: Node) -> None:
        for source, target in handovers(node):
            self._include(target, self.of(source))

    def _rule(self, node: Node) -> Sign:
        given = [self.of(x) for x in node.inputs]
        a, b = (*given, NONE, NONE)[:2]
        match node.op, node.attrs.get("by"):
            case "cast", _ if node.result.dtype.kind != "f" and node.inputs[0].dtype != BOOL:
                return ANY
            case op, _ if op in _MOVERS or op in SIGN_KEEPING:
                return a
            case op, _ if op in ALWAYS_POSITIVE:
                return POSITIVE
            case "absolute" | "sqrt", _:
                return _size(a)
            case "multiply" | "times", _:
                return _size(a) if node.inputs[0] is node.inputs[1] else _product(a, b)
            case "divide", _:
                return _product(a, b & NONZERO or NONZERO)
            case "power", _ if NEGATIVE not in a or (node.inputs[1].number or 1) % 2 == 0:
                return _size(a) | POSITIVE
            case "hypot", _:
                return _sum(_size(a), _size(b))
            case "logaddexp", _ if NEGATIVE not in a or NEGATIVE not in b:
                return POSITIVE
            case "add", _:
                return _sum(a, b)
            case "subtract", _:
                return _sum(a, _negated(b))
            case "negative", _:
                return _negated(a)
            case "max" | "maximum", _:
                return _larger(a, b)
            case "min" | "minimum", _:
                return _negated(_larger(_negated(a), _negated(b)))
            case "floor" | "ceil" | "trunc" | "rint", _:
                return a | ZERO
            case "select", _:
                return _union(given[1:])
            case "concatenate", _:
                return _union(given)
            case "scatter", _:
                return _repeated(_sum, a | b) if node.attrs["add"] else a | b
            case ("cumsum", _) | ("reduce", "add") if node.inputs[0].size:
                return _repeated(_sum, a)
            case "reduce", "minimum" | "maximum" if node.inputs[0].size:
                return a
            case "reduce", "multiply":
                return _repeated(_product, a) | POSITIVE
            case "matmul", _ if node.inputs[0].size:
                return _repeated(_sum, _product(a, b))
            case "iota" | "empty", _:
                return ZERO | POSITIVE
            case "draw", _:
                # A draw in standard form is zero at a place that does not move.
                is_standard = len(node.inputs) == 1 or node.result.dtype.kind != "f"
                negative = NONE if node.attrs["law"].positive else NEGATIVE
                return ZERO | POSITIVE | negative if is_standard else ANY
        return ANY
