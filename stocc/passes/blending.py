"""Crediting the score with a blend of a result's parts and its whole."""

from __future__ import annotations

import math

from stocc.ir.build import Builder, apply
from stocc.ir.graph import Graph, Value
from stocc.ir.types import FLOAT, Type
from stocc.passes.rewrite import Rewriter, fresh


def with_wholes(graph: Graph) -> Graph:
    """The results, and then each again in a form that is not taken apart.

    A cost's future can vary more than the whole does, as when what an epidemic has not yet infected
    it will infect later. Then the whole is the better cost, or a blend of the two.
    """
    made = Graph(fresh(graph.params), name=graph.name)
    with Builder().inside(made):
        results = Rewriter().run(graph, *made.params)
        made.results = (*results, *(apply("joined", x, order=math.inf) for x in results))
    return made


def blended(graph: Graph) -> Graph:
    """Of the surrogate of `with_wholes`. It takes the wholes' weight last."""
    params, weight = fresh(graph.params), Value(Type(FLOAT), "whole")
    made = Graph((*params, weight), name=graph.name)
    with Builder().inside(made):
        results = Rewriter().run(graph, *params)
        pairs = zip(results[: len(results) // 2], results[len(results) // 2 :], strict=True)
        made.results = tuple(
            apply("straight", a, a + weight.astype(a.dtype) * (b - a)) for a, b in pairs
        )
    return made
