"""Statistics of several steps: softmax and its relatives, covariances, and `statistics`."""

import functools
import math
from typing import Any

import numpy as np

from stocc.ir.build import apply, hold, where
from stocc.ir.ops.structure import require
from stocc.trace.libraries.numpy.reductions import last_axis, reduce
from stocc.trace.libraries.operands import real, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import wrap
from stocc.trace.state.registry import handles


def _top(x: Any, axis: Any) -> Any:
    """What to take from the exponents so that none overflows. It cancels, and so has no tangent."""
    top = value(reduce("maximum", wrap(hold(real(x))), axis, keepdims=True, initial=-math.inf))
    return wrap(where(abs(top) < math.inf, top, 0))


@handles("scipy.special.softmax")
def _softmax(x: Any, axis: Any = None) -> Any:
    scores = wrap(real(x))
    weights = call(np.exp, scores - _top(scores, axis))
    return weights / reduce("add", weights, axis, keepdims=True)


@handles("scipy.special.log_softmax")
def _log_softmax(x: Any, axis: Any = None) -> Any:
    scores = wrap(real(x))
    shifted = scores - _top(scores, axis)
    return shifted - call(np.log, reduce("add", call(np.exp, shifted), axis, keepdims=True))


@handles("scipy.special.logsumexp")
def _log_sum_exp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    scores = counted = wrap(real(a))
    if b is not None:
        absent = wrap(hold(value(b))) == 0
        counted = call(np.where, absent, -math.inf, scores)
    top = _top(counted, axis)
    terms = call(np.exp, scores - top)
    if b is not None:  # A term with no weight adds nothing, however large it is.
        terms = call(np.where, absent & (wrap(hold(value(terms))) == math.inf), 0, terms) * b
    result = call(np.log, reduce("add", terms, axis, keepdims=True)) + top
    return result if keepdims else reduce("add", result, axis)


@handles(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1) -> Any:
    heights = wrap(last_axis(real(y), axis)[0])
    if x is not None:
        dx = call(np.diff, wrap(last_axis(real(x), axis if value(x).shape[1:] else 0)[0]))
    return (dx * (heights[..., 1:] + heights[..., :-1]) / 2).sum(-1)


@handles(np.cov)
def _covariance(
    m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None
) -> Any:
    parts = [wrap(value(x, float)) for x in (m, y) if x is not None]
    rows = call(np.vstack, [x if rowvar else x.T for x in parts])
    centred = rows - rows.mean(1, keepdims=True)
    lost = int(not bias) if ddof is None else concrete(ddof, "as degrees of freedom")
    return call(np.divide, centred @ centred.T, max(rows.shape[1] - lost, 0)).squeeze()


@handles(np.corrcoef)
def _correlation(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = _covariance(x, y, rowvar)
    if not covariance.shape:
        return covariance / covariance
    spread = call(np.sqrt, covariance.diagonal())
    return covariance / spread[:, None] / spread


def _of_numbers(function: Any, least: int, data: Any, **options: Any) -> Any:
    items = call(list, data)
    require(
        value(call(len, items)) >= least, f"StatisticsError: this needs at least {least} numbers"
    )
    return call(float, call(function, items, **options))


for _name, _function, _least, _options in [
    ("mean", np.mean, 1, {}),
    ("fmean", np.mean, 1, {}),
    ("median", np.median, 1, {}),
    ("pvariance", np.var, 1, {}),
    ("pstdev", np.std, 1, {}),
    ("variance", np.var, 2, {"ddof": 1}),
    ("stdev", np.std, 2, {"ddof": 1}),
]:
    handles(f"statistics.{_name}")(functools.partial(_of_numbers, _function, _least, **_options))


@handles("scipy.special.factorial")
def _factorial(n: Any) -> Any:
    x = value(n, float)
    return wrap(where(x < 0, 0, apply("gamma", x + 1)))


@handles("scipy.special.comb")
def _combinations(N: Any, k: Any) -> Any:
    n, chosen = value(N, float), value(k, float)
    return wrap(where((chosen <= n) & (chosen >= 0), apply("binom", n, chosen), 0))
