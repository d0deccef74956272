"""The estimators that `method=` chooses between. These only describe; the passes do the work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from stocc.errors import DomainError, Source
from stocc.settings import whole_number

__all__ = ["Pathwise", "Smooth", "StraightThrough", "Triples"]


@dataclass(frozen=True)
class Triples:
    """Stochastic derivatives with pruning. Unbiased.

    Each sample picks `alternatives` jumps and runs the program once more for each. With `side`
    "right" or "left" every jump is one that a rise or a fall of the parameter would cause. "auto"
    mixes the two so that no weight is large, and at a boundary takes the side that exists.
    """

    alternatives: int = 1
    side: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "alternatives", whole_number("alternatives", self.alternatives))
        if self.side not in ("auto", "right", "left"):
            raise DomainError(
                f'side must be "auto", "right" or "left", not {self.side!r}',
                source=Source.of_caller(),
            )


@dataclass(frozen=True)
class Pathwise:
    """Ordinary automatic differentiation. It ignores every jump, and is biased if there is one."""


@dataclass(frozen=True)
class Smooth:
    """Smoothed stochastic derivatives: a draw's jumps, averaged given its value, are its tangent.

    Unbiased only where the result is linear in each discrete draw.
    """


@dataclass(frozen=True)
class StraightThrough:
    """A discrete draw has the tangent of its mean. Unbiased only where `Smooth` is."""


Method: TypeAlias = Triples | Pathwise | Smooth | StraightThrough
