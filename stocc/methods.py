"""The estimators that `method=` chooses between. These only describe; the passes do the work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from stocc.errors import DerivativeError, DomainError, Source
from stocc.settings import whole_number

__all__ = ["DiCE", "Enumerate", "Pathwise", "Smooth", "StraightThrough", "Triples"]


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


@dataclass(frozen=True)
class DiCE:
    """The score function, to any order (Foerster et al., 2018). Unbiased.

    Baselines come from a pilot run on other draws; `baseline=None` leaves them out.
    """

    baseline: str | None = "auto"

    def __post_init__(self) -> None:
        if self.baseline not in ("auto", None):
            cause = f'baseline must be "auto" or None, not {self.baseline!r}'
            raise DomainError(cause, source=Source.of_caller())


@dataclass(frozen=True)
class Enumerate:
    """Sums over every path through the draws, which must have few outcomes. Unbiased."""


Method: TypeAlias = Triples | Pathwise | Smooth | StraightThrough | DiCE | Enumerate

_NAMES: dict[str, type[Method]] = {
    "triples": Triples,
    "dice": DiCE,
    "score": DiCE,
    "enumerate": Enumerate,
    "smooth": Smooth,
    "straight_through": StraightThrough,
    "pathwise": Pathwise,
}


def name_of(method: Method) -> str:
    return next(name for name, cls in _NAMES.items() if isinstance(method, cls))


def as_method(given: object, source: Source | None = None) -> Method:
    """From itself, its class or its name."""
    found = _NAMES.get(given) if isinstance(given, str) else given
    found = found() if isinstance(found, type) and found in _NAMES.values() else found
    if not isinstance(found, Method):
        advice = f"Use one of {', '.join(map(repr, ['auto', *_NAMES]))}."
        raise DerivativeError(
            f"method={given!r} is not available", advice, source or Source.of_caller()
        )
    return found
