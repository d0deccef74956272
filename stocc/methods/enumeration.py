"""Summing over every path through the draws."""

import math
from dataclasses import dataclass

from stocc.errors import DerivativeError
from stocc.ir.graph import Node
from stocc.laws.law import DiscreteLaw
from stocc.methods.base import Assignment, Method, Rewrite
from stocc.methods.score import DiCE
from stocc.passes.analysis.dependence import is_continuous_draw
from stocc.passes.multisample.enumeration import enumerate_paths
from stocc.passes.simplify.simplifier import simplify


@dataclass(frozen=True)
class Enumerate(Method):
    """Sums over every path through the draws, which must have few outcomes. Unbiased."""

    name = "enumerate"
    reason = "all its outcomes are summed, as asked"
    after = (DiCE,)
    highest_order = math.inf
    averages = True

    def review(self, program: Assignment) -> None:
        named = (x for x in program.graph.walk() if x.attrs.get("method") == self)
        for draw in (*program.draws(lambda x: x == self), *filter(is_continuous_draw, named)):
            law = draw.attrs["law"]
            if getattr(type(law), "outcome", DiscreteLaw.outcome) is DiscreteLaw.outcome:
                advice = (
                    "Enumerate takes Bernoulli, binomial and categorical draws, each by method=."
                )
                raise DerivativeError(f"a {law} draw cannot be enumerated", advice, draw.source)

    def rewrite(self, draws: dict[Node, Method], program: Assignment) -> Rewrite:
        picked = program.draws(lambda x: x.picks)
        return Rewrite({"enumerated": simplify(enumerate_paths(program.graph, [*draws], picked))})
