"""Finite differences. `derivatives.differences` takes them, from the model's own kernel."""

from dataclasses import dataclass

from stocc.errors import DerivativeError
from stocc.methods.base import Assignment, Method, demand_positive


@dataclass(frozen=True)
class Difference(Method):
    """Central differences on common random numbers, for any program that compiles. Biased.

    At the edge of a domain the difference is one-sided. With `step=None`, a pilot chooses each
    parameter's step. The estimate's `bias` gives the step and the estimated size of the bias.
    """

    step: float | None = None

    name = "difference"
    reason = "it has the same random numbers at each point of the difference"
    is_black_box = True

    def __post_init__(self) -> None:
        if self.step is not None:
            demand_positive("step", self.step)

    def review(self, program: Assignment) -> None:
        draw = next(x for x in program.graph.walk() if x.attrs.get("method") == self)
        cause = "a difference is taken of the whole program, and not of one draw"
        raise DerivativeError(cause, "Name it in the call of stocc.grad.", draw.source)
