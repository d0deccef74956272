"""The samplers of integers, under the names and arguments that NumPy gives them."""

from typing import Any

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import apply, broadcast, equal, exp, hold, maximum, where
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.ir.types import BOOL, FLOAT32, INT
from stocc.laws import discrete, urns
from stocc.random.drawing import (
    as_result,
    count,
    draw,
    draw_each,
    not_negative,
    number,
    positive,
    probability,
    sampler,
    shape_for,
    vector,
    whole,
)
from stocc.random.reals import log_gamma
from stocc.trace.libraries.operands import as_dtype, value
from stocc.trace.state.numbers import wrap

_MOST = 9.2e18
"""The largest mean that leaves a count room in 64 bits."""


def bernoulli(p: Any = None, *, logits: Any = None, size: Any = None) -> Any:
    if (p is None) == (logits is None):
        raise TypeError("give one of `p` and `logits`")
    chance = probability(wrap(apply("expit", number(logits))) if p is None else p)
    hits = draw_each(discrete.BERNOULLI, shape_for(size, chance.shape), chance)
    return as_result(hits.astype(INT), size)


@sampler
def binomial(n: Any, p: Any, size: Any = None) -> Any:
    trials, chance = count(n, "n"), probability(p)
    shape = shape_for(size, trials.shape, chance.shape)
    if trials.equals(1):
        return as_result(draw_each(discrete.BERNOULLI, shape, chance).astype(INT), size)
    return as_result(draw_each(discrete.BINOMIAL, shape, trials, chance), size)


@sampler
def poisson(lam: Any = 1.0, size: Any = None) -> Any:
    rate = not_negative(lam, "the rate", most=_MOST)
    return as_result(draw_each(discrete.POISSON, shape_for(size, rate.shape), rate), size)


def _chance_of_success(p: Any) -> Value:
    chance = probability(p)
    require(chance > 0, "the probability p = {} must be positive, or no trial succeeds", chance)
    return chance


@sampler
def geometric(p: Any, size: Any = None) -> Any:
    chance = _chance_of_success(p)
    return as_result(draw_each(discrete.GEOMETRIC, shape_for(size, chance.shape), chance), size)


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
    return as_result(drawn.astype(dtype), size, python=False)


@sampler
def negative_binomial(n: Any, p: Any, size: Any = None) -> Any:
    successes, chance = positive(n, "n"), _chance_of_success(p)
    shape = shape_for(size, successes.shape, chance.shape)
    rate = exp(log_gamma(successes, shape)) * ((1 - chance) / chance)
    require(rate <= _MOST, "n = {} is too large, or p = {} too small", successes, chance)
    return as_result(draw_each(discrete.POISSON, shape, rate), size)


@sampler
def hypergeometric(ngood: Any, nbad: Any, nsample: Any, size: Any = None) -> Any:
    good, bad, taken = count(ngood, "ngood"), count(nbad, "nbad"), count(nsample, "nsample")
    shape = shape_for(size, good.shape, bad.shape, taken.shape)
    require(maximum(good, bad) < 2**52, "an urn of {} and {} balls is too large", good, bad)
    require(taken <= good + bad, "cannot take {} balls from {}", taken, good + bad)
    return as_result(draw_each(urns.HYPERGEOMETRIC, shape, good, bad, taken), size)


def completed(pvals: Any) -> Value:
    """As in NumPy, the last probability is whatever the others leave."""
    given = vector(pvals, "pvals")
    last, slack = given.shape[-1] - 1, 1e-6 if value(pvals).dtype == FLOAT32 else 1e-12
    require((given >= 0) & (given <= 1 + slack), "the probability {} is not in [0, 1]", given)
    others = shaping.reduce("add", shaping.along(given, -1, 0, last), 1)
    require(others <= 1 + slack, "the probabilities before the last sum to {}, above 1", others)
    rest = 1 - others
    rest = shaping.place(rest + maximum(-hold(rest), 0), given.shape)
    return where(shaping.coordinate(given.shape, -1) < last, given, rest)


@sampler
def multinomial(n: Any, pvals: Any, size: Any = None) -> Any:
    trials, p = count(n, "n"), completed(pvals)
    shape = (*shape_for(size, trials.shape, p.shape[:-1]), p.shape[-1])
    if trials.equals(1):
        index = draw(discrete.CATEGORICAL, shape[:-1], broadcast(p, shape) if p.shape[1:] else p)
        hot = equal(shaping.place(index, shape), shaping.coordinate(shape, -1))
        return as_result(hot.astype(INT), size)
    parameters = broadcast(trials, shape[:-1]), broadcast(p, shape)
    return as_result(draw(urns.MULTINOMIAL, shape, *parameters), size)
