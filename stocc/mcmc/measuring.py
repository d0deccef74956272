"""From a history of polynomials to the series that a call returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.errors import warn
from stocc.mcmc.density import Density
from stocc.mcmc.history import History, warn_if_short
from stocc.model import assembled
from stocc.passes.autodiff.monomials import Terms
from stocc.series import Origin, Series

_WATCHED = 64


def series_of(history: History, terms: Terms, method: str, bias: str | None) -> list[Series]:
    origin = Origin(
        terms, history.length * history.chains, method, bias, history.chains, history.bin
    )
    return [Series(replicas, origin) for replicas in history.replicas()]


def _warn_of_outliers(replicas: NDArray[Any]) -> None:
    squares = (replicas[..., 1:] - replicas[..., :1]) ** 2
    rounding = (1e-13 * replicas[..., 0]) ** 2 + 1e-28
    if squares.shape[-1] >= 100 and (squares.max(-1) > squares.sum(-1) / 2 + rounding).any():
        warn("a few samples carry most of the variance, so errors may be far larger than shown")


def finished(density: Density, parts: Sequence[Series]) -> Series:
    """In the structure of the observable, after any warnings."""
    origin, arrays = parts[0]._origin, [part._array() for part in parts]
    flat = np.concatenate([x.reshape(-1, *x.shape[-2:]) for x in arrays])
    watched = Series(flat[:: -(-len(flat) // _WATCHED) or 1], origin)
    if not np.isfinite(flat[..., 0]).all():
        warn("the observable or one of its derivatives is not finite for some draws")
    elif len(flat):
        time = max(watched.coefficient(*m).autocorrelation_time.max() for m in origin.terms)
        warn_if_short(time, origin.samples // origin.chains, origin.chains)
        _warn_of_outliers(watched._array())
    return Series(assembled(density.trace.form.parts[1], arrays), origin)
