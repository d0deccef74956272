"""Stochastic triples. They need no rewrite: each mode picks a jump as it differentiates."""

from dataclasses import dataclass

from stocc.methods.base import Method, demand_one_of
from stocc.passes.triples.picking import Picks
from stocc.settings import whole_number


@dataclass(frozen=True)
class Triples(Method):
    """Stochastic derivatives with pruning (Arya et al., 2022). Unbiased.

    Each sample picks `alternatives` jumps and runs the program once more for each. With `side`
    "right" or "left" every jump is one that a rise or a fall of the parameter would cause. "auto"
    mixes the two so that no weight is large, and at a boundary takes the side that exists.
    """

    alternatives: int = 1
    side: str = "auto"

    name = "triples"
    reason = "its law moves, so one of its jumps may be picked and replayed"

    def __post_init__(self) -> None:
        object.__setattr__(self, "alternatives", whole_number("alternatives", self.alternatives))
        demand_one_of("side", self.side, "auto", "right", "left")

    @property
    def modes(self) -> tuple[str, ...]:
        # A one-sided derivative is not linear in the direction.
        return super().modes if self.side == "auto" else ("forward",)

    @property
    def picks(self) -> Picks:
        return Picks(self.alternatives, self.side)
