"""Crediting the score with a blend of a result's parts and its whole."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from stocc.ir import shaping
from stocc.ir.build import Builder, apply
from stocc.ir.graph import Graph, Value
from stocc.ir.types import FLOAT, Type
from stocc.laws.law import RARE
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.score.control_variates import Site, with_sums
from stocc.passes.score.dice import Surrogate


class Tuning(NamedTuple):
    """What a pilot has chosen for the score."""

    spans: Any = None
    weights: Any = None
    """These two are for its control variates."""
    rarity: float = RARE
    whole: float = 0.0
    """The weight of the whole result as a cost, where that is blended with its parts."""


class Scoring(NamedTuple):
    """A surrogate, and what its graph takes after the program's own parameters."""

    surrogate: Surrogate
    has_controls: bool
    blends: bool

    def controls(self, tuning: Tuning) -> list[Any]:
        return [tuning.spans, tuning.rarity, tuning.weights] * self.has_controls

    def inputs(self, baselines: Sequence[Any], tuning: Tuning) -> list[Any]:
        rarity = [tuning.rarity] * bool(self.surrogate.rare_jumps)
        return [*self.controls(tuning), *baselines, *rarity, *[tuning.whole] * self.blends]


def with_wholes(graph: Graph, sites: Sequence[Site]) -> Graph:
    """The results, and then each again in a form that is not taken apart.

    A cost's future can vary more than the whole does, as when what an epidemic has not yet infected
    it will infect later. Then the whole is the better cost, or a blend of the two.

    With `sites`, each whole is less a multiple of their sums. It then takes what `with_sums`
    does, and those multiples with a row for each element of the results.
    """
    count, rows = len(graph.results), sum(x.size for x in graph.results)
    source = with_sums(graph, sites) if sites else graph
    weights = Value(Type(FLOAT, (rows, sum(site.size for site in sites))), "weights")
    params = fresh(source.params)
    made = Graph((*params, *[weights] * bool(sites)), name=graph.name)
    with Builder().inside(made):
        results = Rewriter().run(source, *params)
        wholes, first = list(results[:count]), 0
        for position, whole in enumerate(wholes if sites else ()):
            own = shaping.along(weights, 0, first, whole.size) * results[count]
            control = shaping.reshape(shaping.reduce("add", own, 1), whole.shape)
            wholes[position], first = whole.astype(FLOAT) - control, first + whole.size
        made.results = (*results[:count], *(apply("joined", x, order=math.inf) for x in wholes))
    return made


def blended(graph: Graph) -> Graph:
    """Of the surrogate of `with_wholes`. It takes the wholes' weight last."""
    params, weight = fresh(graph.params), Value(Type(FLOAT), "whole")
    made = Graph((*params, weight), name=graph.name)
    with Builder().inside(made):
        results = Rewriter().run(graph, *params)
        pairs = zip(results[: len(results) // 2], results[len(results) // 2 :], strict=True)
        made.results = tuple(
            apply("straight", a, a + (weight * (b - a)).astype(a.dtype)) for a, b in pairs
        )
    return made
