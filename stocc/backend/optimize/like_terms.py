"""In `fast_math` loops, sums with their like terms collected.

The adjoint of a stencil adds and subtracts each site once for each neighbour.
"""

import functools
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import TypeAlias

from stocc.ir.build import builder
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS
from stocc.passes.rewrite import Rewriter
from stocc.passes.simplify.simplifier import simplify

_Sum: TypeAlias = dict[Value, float]
"""Each term with its factor."""
_OPS = ("add", "subtract", "negative", "multiply", "fma")
_MOST_TERMS, _MOST_COPIED = 32, 2


def collect_terms(graph: Graph) -> Graph:
    loops = (node for node in graph.walk() if node.attrs.get("fast_math"))
    along = (node for loop in loops for node in loop.walk() if node.attrs.get("lanes"))
    inside = (x for loop in along for x in loop.walk() if x.op in (*_OPS, "load"))
    fast_math = {x for x in inside if x.result.dtype.kind == "f"}
    return simplify(_Collector(graph, fast_math)(graph)) if fast_math else graph


class _Collector(Rewriter):
    """Every sum is written out anew, which is dead code if only other sums read it."""

    def __init__(self, graph: Graph, fast_math: set[Node]) -> None:
        super().__init__()
        self.fast_math = fast_math
        self.readers = Counter(x for node in graph.walk() for x in set(node.inputs))
        self.sums: dict[tuple[Region, Value], _Sum] = {}
        self.known: dict[Hashable, Value] = {}
        """The loads and products since memory last changed, so that equal terms are one value."""

    def _once(self, key: Hashable, made: Value) -> Value:
        return self.known.setdefault((builder().regions[-1], key), made)

    def _terms(self, value: Value) -> _Sum:
        return self.sums.get((builder().regions[-1], value), {self.copy_of(value): 1.0})

    def _product(self, a: Value, b: Value) -> _Sum:
        for factor, other in ((a, b), (b, a)):
            if factor.number is not None and math.isfinite(factor.number):
                return {x: factor.number * own for x, own in self._terms(other).items()}
        (x, first), (y, second) = (
            next(iter(terms.items())) if len(terms := self._terms(v)) == 1 else (self.copy_of(v), 1)
            for v in (a, b)
        )
        return {self._once(frozenset([x, y]), x * y): first * second}

    def node(self, node: Node) -> Sequence[Value]:
        if node not in self.fast_math:
            if not OPS[node.op].elementwise and node.op not in ("load", "fetch"):
                self.known.clear()
            return super().node(node)
        if node.op == "load":
            return [self._once(node.inputs, super().node(node)[0])]
        parts = [self._terms(x) for x in node.inputs]
        if node.op in ("multiply", "fma"):
            parts[:2] = [self._product(*node.inputs[:2])]
        elif node.op != "add":
            parts[-1] = {x: -factor for x, factor in parts[-1].items()}
        total: _Sum = defaultdict(float)
        for term, factor in (pair for part in parts for pair in part.items()):
            total[term] += factor
        if len(total) <= (_MOST_TERMS if self.readers[node.result] == 1 else _MOST_COPIED):
            self.sums[builder().regions[-1], node.result] = total
        return [_written_out(total)]


def _written_out(total: _Sum) -> Value:
    alike = defaultdict(list)
    for term, factor in total.items():
        alike[factor].append(term)
    parts = [functools.reduce(operator.add, terms) * factor for factor, terms in alike.items()]
    return functools.reduce(operator.add, parts)
