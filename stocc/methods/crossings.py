"""The general estimator for thresholds. `passes.crossings` makes its term."""

from dataclasses import dataclass

from stocc.errors import DerivativeError
from stocc.methods.base import Assignment, Method


@dataclass(frozen=True)
class Crossings(Method):
    """Every threshold by a search for its crossings, with no draw split or held. Unbiased.

    Discrete draws get stochastic triples, or at the second order the score function.
    """

    name = "crossings"
    reason = "the draws are turned until it flips, and the jump there is measured"
    highest_order = 2

    def review(self, program: Assignment) -> None:
        draw = next(x for x in program.graph.walk() if x.attrs.get("method") == self)
        cause = "crossings are those of the whole program, and not of one draw"
        raise DerivativeError(cause, "Name it in the call of stocc.grad.", draw.source)
