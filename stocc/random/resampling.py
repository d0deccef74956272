"""The resampling step of a particle filter, with the derivative in the weights.

Each new weight is the mean of the old ones, times w / hold(w) for its ancestor's weight w. That is
the smoothed stochastic derivative of the ancestor's choice (Arya et al., 2022, section 3.4).
"""

import math
from typing import Any

import numpy as np

from stocc.errors import DomainError, Source
from stocc.ir import shaping
from stocc.ir.build import apply, equal, hold, minimum
from stocc.ir.ops.markers import at_rest
from stocc.ir.ops.structure import require
from stocc.ir.types import FLOAT
from stocc.laws.continuous import UNIFORM
from stocc.random.drawing import draw
from stocc.trace.libraries.operands import real
from stocc.trace.state.numbers import new_array

_BELOW_ONE = 1 - 2.0**-52


def _plan(shape: tuple[int, ...], scheme: str) -> tuple[tuple[int, ...], bool]:
    """The shape of the uniforms, and whether each needle has a stratum of its own."""
    if scheme not in ("systematic", "stratified", "multinomial"):
        raise ValueError(f'scheme is "systematic", "stratified" or "multinomial", not {scheme!r}')
    if len(shape) != 1 or not shape[0]:
        raise ValueError(f"the weights must be a list of at least one, not of shape {shape}")
    return () if scheme == "systematic" else shape, scheme != "multinomial"


def resample(weights: Any, scheme: str = "systematic") -> tuple[Any, Any]:
    given = real(weights)
    uniforms, in_strata = _plan(given.shape, scheme)
    require(given >= 0, "the weight {} must not be negative or NaN", given)
    ends = apply("cumsum", hold(given).astype(FLOAT))
    total, u = shaping.row(ends, given.size - 1), draw(UNIFORM, uniforms)
    require((total > 0) & (total < math.inf), "the weights sum to {}", total, advice=_SCALE)
    needles = (shaping.positions(given.shape) + u) / given.size if in_strata else u
    indices = shaping.search(ends, minimum(needles, _BELOW_ONE) * total, right=True)
    cause = "a weight of 0 moves with the parameter, and its particle is never chosen"
    chosen = shaping.gather(at_rest(given, equal(hold(given), 0), cause), indices)
    new = chosen / hold(chosen) * (total / given.size).astype(given.dtype)
    indices, new = apply("ancestors", indices, given), apply("reweighted", new, given)
    return new_array(indices), new_array(new)


_SCALE = "If they underflow, take the largest logarithm from all before exponentiating."


def resample_plainly(
    generator: np.random.Generator, weights: Any, scheme: str = "systematic"
) -> tuple[Any, Any]:
    """`(indices, new_weights)`, where each new weight has the value `weights.mean()`.

    `scheme` may also be "stratified" or "multinomial".
    """
    given = np.asarray(weights)
    uniforms, in_strata = _plan(given.shape, scheme)
    ends = np.cumsum(given, dtype=float)
    if not ((given >= 0).all() and 0 < ends[-1] < math.inf):
        raise DomainError(f"cannot resample by the weights {given}", _SCALE, Source.of_caller())
    u = generator.random(uniforms)
    needles = (np.arange(given.size) + u) / given.size if in_strata else u
    indices = np.searchsorted(ends, np.minimum(needles, _BELOW_ONE) * ends[-1], "right")
    return indices, np.full(given.size, given.mean())
