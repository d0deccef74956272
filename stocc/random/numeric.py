"""The samplers of numbers, under the names and arguments that NumPy gives them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from stocc.ir.build import apply, minimum
from stocc.ir.structure import require
from stocc.ir.types import BOOL, FLOAT, FLOAT32, INT
from stocc.random import continuous, discrete
from stocc.random.drawing import (
    count,
    deliver,
    draw,
    draw_each,
    not_negative,
    number,
    probability,
    sampler,
    scaled,
    shape_for,
    whole,
)
from stocc.random.law import Law
from stocc.trace.surface.operands import as_dtype


def _standard(law: Law, size: Any, dtype: Any) -> Any:
    draws = draw(law, shape_for(size))
    if as_dtype(dtype) == FLOAT32 and size is not None:
        below_one = law is continuous.UNIFORM  # Rounding must not reach the open end.
        draws = (minimum(draws, 1 - 2.0**-24) if below_one else draws).astype(FLOAT32)
    return deliver(draws, size)


@sampler
def random(size: Any = None, dtype: Any = FLOAT) -> Any:
    return _standard(continuous.UNIFORM, size, dtype)


@sampler
def standard_normal(size: Any = None, dtype: Any = FLOAT) -> Any:
    return _standard(continuous.NORMAL, size, dtype)


@sampler
def standard_exponential(size: Any = None, dtype: Any = FLOAT) -> Any:
    return _standard(continuous.EXPONENTIAL, size, dtype)


@sampler
def uniform(low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    start, end = number(low), number(high)
    shape = shape_for(size, start.shape, end.shape)
    require(abs(end - start) < math.inf, "the range from {} to {} is not finite", start, end)
    return deliver(scaled(draw(continuous.UNIFORM, shape), end - start, start), size)


@sampler
def normal(loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    mean, spread = number(loc), not_negative(scale, "the scale")
    shape = shape_for(size, mean.shape, spread.shape)
    return deliver(scaled(draw(continuous.NORMAL, shape), spread, mean), size)


@sampler
def exponential(scale: Any = 1.0, size: Any = None) -> Any:
    mean = not_negative(scale, "the scale")
    return deliver(scaled(draw(continuous.EXPONENTIAL, shape_for(size, mean.shape)), mean), size)


def bernoulli(p: Any = None, *, logits: Any = None, size: Any = None) -> Any:
    if (p is None) == (logits is None):
        raise TypeError("give one of `p` and `logits`")
    chance = probability(apply("expit", number(logits)) if p is None else p)
    hits = draw_each(discrete.BERNOULLI, shape_for(size, chance.shape), chance)
    return deliver(hits.astype(INT), size)


@sampler
def binomial(n: Any, p: Any, size: Any = None) -> Any:
    trials, chance = count(n, "n"), probability(p)
    shape = shape_for(size, trials.shape, chance.shape)
    if trials.equals(1):
        return deliver(draw_each(discrete.BERNOULLI, shape, chance).astype(INT), size)
    return deliver(draw_each(discrete.BINOMIAL, shape, trials, chance), size)


@sampler
def poisson(lam: Any = 1.0, size: Any = None) -> Any:
    rate = not_negative(lam, "the rate", most=9.2e18)
    return deliver(draw_each(discrete.POISSON, shape_for(size, rate.shape), rate), size)


@sampler
def geometric(p: Any, size: Any = None) -> Any:
    chance = probability(p)
    require(chance > 0, "the probability p = {} must be positive, or no trial succeeds", chance)
    return deliver(draw_each(discrete.GEOMETRIC, shape_for(size, chance.shape), chance), size)


@sampler
def integers(
    low: Any, high: Any = None, size: Any = None, dtype: Any = INT, endpoint: bool = False
) -> Any:
    low, high = (0, low) if high is None else (low, high)
    if type(high) is int and not endpoint:  # 2⁶³ is a fine open end.
        high, endpoint = high - 1, True
    first, last = whole(low), whole(high) if endpoint else whole(high) - 1
    require(first <= last, "there is no integer from {} to {}", first, last)
    dtype = as_dtype(dtype)
    if dtype != INT:
        least, most = (0, 1) if dtype == BOOL else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        fits = (first >= least) & (last <= min(most, 2**63 - 1))
        require(fits, f"the integers from {{}} to {{}} do not fit {dtype}", first, last)
    shape = shape_for(size, first.shape, last.shape)
    drawn = first + draw_each(discrete.INTEGERS, shape, last - first)
    return deliver(drawn.astype(dtype), size, python=False)
