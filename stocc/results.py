"""What a call returns: estimates with their errors, triples, and explanations."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stocc.errors import DomainError, Source
from stocc.memory import import_scipy
from stocc.runtime.rounding import rounded
from stocc.storage import Stored, stored_kind
from stocc.tables import as_html, as_text
from stocc.trace.state import trees


def _zipped(function: Any, first: Any, *others: Any) -> Any:
    """`function` of the matching numbers or arrays of several trees."""
    rest = [iter(trees.leaves(other)) for other in others]

    def apply(leaf: Any) -> Any:
        matching = [next(leaves) for leaves in rest]
        return leaf if leaf is None or isinstance(leaf, str) else function(leaf, *matching)

    return trees.map_leaves(apply, first)


class _Shown(str):
    """Text that shows without quotes inside a container."""

    __repr__ = str.__str__


def _shown(describe: Any, *trees: Any) -> str:
    def leaf(*arrays: Any) -> _Shown:
        arrays = np.broadcast_arrays(*arrays)
        if not arrays[0].shape:
            return _Shown(describe(*map(float, arrays)))
        places = np.arange(arrays[0].size).reshape(arrays[0].shape)
        formatter: Any = {"int": lambda i: describe(*(float(x.flat[i]) for x in arrays))}
        return _Shown(np.array2string(places, separator=", ", formatter=formatter))

    return str(_zipped(leaf, *trees))


_OF_CHAINS = ("autocorrelation_time", "_skewness", "_freedom")


def _stretched(errors: Any, skewness: Any) -> Any:
    """How many errors an interval reaches upwards, by Hall's transformation (1992).

    A run that met too little of a long upper tail has both too low a mean and too small an error.
    The other side is not shortened, since the skewness is itself uncertain.
    """
    skewness = np.maximum(skewness, 0)
    shifted = errors + skewness / 6
    root = np.cbrt(1 - skewness * shifted)
    return np.where(skewness > 0, np.maximum(errors, 3 * shifted / (root**2 + root + 1)), errors)


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Stored):
    """A mean over samples, with its standard error. Both have the structure of a sample."""

    value: Any
    stderr: Any
    samples: int
    method: str
    bias: str | None = None
    """Why the estimator may be off for this program, or None."""
    autocorrelation_time: Any = None
    """Of a mean over Markov chains, in samples: ½ if they are independent."""
    _skewness: Any = field(default=None, kw_only=True)
    _freedom: Any = field(default=None, kw_only=True)
    """These two, of the mean and of its error, are known for Markov chains too."""

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The ends of a confidence interval, by Student's t.

        That of a mean over Markov chains reaches further on the side of a long tail.
        """
        stdtrit = import_scipy("special").stdtrit

        if not 0 < level < 1:
            raise DomainError(
                f"level must lie between 0 and 1, not {level!r}", source=Source.of_caller()
            )

        def end(sign: int, value: Any, error: Any, *of_chains: Any) -> Any:
            freedom, skewness = self.samples - 1, 0.0
            if of_chains:
                # An error from correlated samples rests on at most one window in eight times.
                time, skewness, most = (*of_chains, 0.0, np.inf)[:3]
                freedom = np.maximum(np.minimum(self.samples / (8 * time), most), 1)
            errors = _stretched(stdtrit(freedom, (1 + level) / 2), sign * skewness)
            return value + sign * error * errors.astype(np.result_type(error))

        known = [x for name in _OF_CHAINS if (x := getattr(self, name)) is not None]
        low, high = (_zipped(partial(end, x), self.value, self.stderr, *known) for x in (-1, 1))
        return low, high

    def __getitem__(self, key: Any) -> Estimate:
        """That of an element, a slice or an entry of the value."""
        if isinstance(self.value, float | np.generic):
            raise TypeError("the estimate of one number has no parts")
        parts = {name: getattr(self, name) for name in ("value", "stderr", *_OF_CHAINS)}
        return replace(self, **{name: x[key] for name, x in parts.items() if x is not None})

    def __float__(self) -> float:
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.value, dtype)

    def __format__(self, spec: str) -> str:
        if re.fullmatch(r"(.?[<>^])?[1-9]\d*", spec):  # A width alone is that of the whole text.
            return format(repr(self), spec)
        describe = (lambda x, error: f"{x:{spec}} ± {error:{spec}}") if spec else rounded
        text = _shown(describe, self.value, self.stderr)
        return f"{text} (biased: {self.bias})" if self.bias else text

    def __repr__(self) -> str:
        return format(self)


def flat_errors(estimate: Estimate) -> list[Any]:
    """All the values and all the standard errors."""
    nests = (trees.leaves(x) for x in (estimate.value, estimate.stderr))
    return [
        np.concatenate([[], *(np.ravel(x) for x in nest if isinstance(x, np.ndarray | np.generic))])
        for nest in nests
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Triple(Stored):
    """One sample and its stochastic derivative: as the parameter rises by ε, the value moves by
    `delta`·ε, and with probability `weight`·ε it changes by `jump`.
    """

    value: Any
    delta: Any
    weight: Any
    jump: Any

    def __repr__(self) -> str:
        def describe(value: float, delta: float, jump: float) -> str:
            text = f"{value:.4g}"
            if delta:
                text += f" {'-' if delta < 0 else '+'} {abs(delta):.4g}ε"
            return (
                f"{text} + ({jump:.4g} with probability {self.weight:.4g}ε)"
                if self.weight
                else text
            )

        if isinstance(self.weight, float | np.floating):
            return _shown(describe, self.value, self.delta, self.jump)
        return f"Triple({', '.join(f'{name}={part}' for name, part in vars(self).items())})"


@stored_kind
class Row(NamedTuple):
    line: int | None
    source: str
    law: str
    estimator: str
    why: str


@dataclass(frozen=True, repr=False)
class Explanation(Stored):
    """How each draw of a program is differentiated."""

    rows: tuple[Row, ...]

    def __repr__(self) -> str:
        if not self.rows:
            return "No draw bears on the result; its derivative is the ordinary one."
        return as_text(self._table())

    def _repr_html_(self) -> str | None:
        return as_html(self._table()) if self.rows else None

    def _table(self) -> list[tuple[str, ...]]:
        return [Row._fields, *(tuple(map(str, row)) for row in self.rows)]
