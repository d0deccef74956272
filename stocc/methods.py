"""The estimators that `method=` chooses between. These only describe; the passes do the work."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import TypeAlias

from stocc.errors import DerivativeError, DomainError, Source
from stocc.settings import whole_number

__all__ = [
    "ARMS",
    "ARSM",
    "CARMS",
    "LOORF",
    "DiCE",
    "Difference",
    "DisARM",
    "Enumerate",
    "GumbelSoftmax",
    "Pathwise",
    "Smooth",
    "StraightThrough",
    "Triples",
    "Unordered",
]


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
        _demand_one_of("side", self.side, "auto", "right", "left")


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
        _demand_one_of("baseline", self.baseline, "auto", None)


@dataclass(frozen=True)
class Difference:
    """Central differences on common random numbers, for any program that compiles. Biased.

    At the edge of a domain the difference is one-sided. With `step=None`, a pilot chooses each
    parameter's step. The estimate's `bias` gives the step and the estimated size of the bias.
    """

    step: float | None = None

    def __post_init__(self) -> None:
        if self.step is not None:
            _demand_positive("step", self.step)


@dataclass(frozen=True)
class Enumerate:
    """Sums over every path through the draws, which must have few outcomes. Unbiased."""


@dataclass(frozen=True)
class GumbelSoftmax:
    """A categorical or Bernoulli draw keeps its value, and has the tangent of a softmax of its
    Gumbel scores at this temperature (Jang et al., 2017). Biased.
    """

    temperature: float = 0.5

    def __post_init__(self) -> None:
        _demand_positive("temperature", self.temperature)


@dataclass(frozen=True)
class Grouped:
    """A sample is a group of evaluations, each of which is the baseline of the others."""

    def __post_init__(self) -> None:
        if "n" in vars(self):
            object.__setattr__(self, "n", whole_number("n", vars(self)["n"], 2))
        if "copula" in vars(self):
            _demand_one_of("copula", vars(self)["copula"], "dirichlet", "gaussian")


@dataclass(frozen=True)
class LOORF(Grouped):
    """Leave-one-out REINFORCE, on `n` independent draws (Kool et al., 2019). Unbiased."""

    n: int = 4


@dataclass(frozen=True)
class Unordered(Grouped):
    """`n` outcomes drawn without replacement, in any order (Kool et al., 2020). Unbiased."""

    n: int = 4


@dataclass(frozen=True)
class ARSM(Grouped):
    """Augment, REINFORCE, swap and merge (Yin et al., 2019): one evaluation, and one more for
    each pair of categories. Unbiased.
    """


@dataclass(frozen=True)
class ARMS(Grouped):
    """`n` antithetic binary draws (Dimitriev and Zhou, 2021). Unbiased."""

    n: int = 4
    copula: str = "dirichlet"


@dataclass(frozen=True)
class DisARM(Grouped):
    """An antithetic pair of binary draws (Dong et al., 2020). Unbiased."""


@dataclass(frozen=True)
class CARMS(Grouped):
    """`n` antithetic categorical draws (Dimitriev and Zhou, 2021).

    Unbiased with the sampler "inverse_cdf" and no `clip`, which is a bound on a pair's weight.
    """

    n: int = 4
    copula: str = "dirichlet"
    sampler: str = "inverse_cdf"
    clip: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _demand_one_of("sampler", self.sampler, "inverse_cdf", "gumbel")
        if self.clip is not None:
            _demand_positive("clip", self.clip)


def _demand_one_of(name: str, given: object, *allowed: str | None) -> None:
    if given not in allowed:
        cause = f"{name} must be {' or '.join(map(repr, allowed))}, not {given!r}"
        raise DomainError(cause, source=Source.of_caller())


def _demand_positive(name: str, given: object) -> None:
    if not (isinstance(given, numbers.Real) and 0 < float(given) < math.inf):
        cause = f"{name} must be a positive number, not {given!r}"
        raise DomainError(cause, source=Source.of_caller())


Method: TypeAlias = (
    Triples
    | Pathwise
    | Smooth
    | StraightThrough
    | DiCE
    | Enumerate
    | GumbelSoftmax
    | Grouped
    | Difference
)

_NAMES: dict[str, type[Method]] = {
    "triples": Triples,
    "dice": DiCE,
    "score": DiCE,
    "enumerate": Enumerate,
    **{cls.__name__.lower(): cls for cls in (LOORF, Unordered, ARSM, ARMS, DisARM, CARMS)},
    "smooth": Smooth,
    "straight_through": StraightThrough,
    "gumbel_softmax": GumbelSoftmax,
    "pathwise": Pathwise,
    "difference": Difference,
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
