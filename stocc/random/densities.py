"""The families of `scipy.stats` in standard form, under SciPy's names for them and their shapes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stocc.ir.build import (
    apply,
    equal,
    exp,
    expm1,
    function,
    hold,
    log,
    log1p,
    maximum,
    minimum,
    where,
)
from stocc.ir.graph import Operand, Value
from stocc.ir.ops.structure import require
from stocc.random import counts, reals
from stocc.trace.libraries.operands import value
from stocc.trace.state.numbers import wrap

gammaln, betaln, xlogy, xlog1py = map(function, ("gammaln", "betaln", "xlogy", "xlog1py"))
_LOG_TWO_PI = math.log(2 * math.pi)


def _positive(*shapes: Value) -> list[Value]:
    return [shape > 0 for shape in shapes]


@dataclass(frozen=True)
class Family:
    shapes: str
    draw: Callable[..., Any]
    """`(*shapes, size) -> draws`."""
    log_density: Callable[..., Operand]
    """`(x, *shapes)`, within the support."""
    support: Callable[..., tuple[Operand | None, Operand | None]] = lambda *_: (None, None)
    valid: Callable[..., list[Value]] = _positive
    discrete: bool = False
    cdf: Callable[..., Value] | None = None
    sf: Callable[..., Value] | None = None
    ppf: Callable[..., Value] | None = None


def _half_line(*_: Value) -> tuple[float, None]:
    return 0, None


def _unit(*_: Value) -> tuple[float, float]:
    return 0, 1


def _log_gamma(x: Value, a: Value) -> Value:
    return xlogy(a - 1, x) - x - gammaln(a)


def _log_choose(n: Value, k: Value) -> Value:
    return -log(n + 1) - betaln(n - k + 1, k + 1)


def _log_triangle(x: Value, c: Value) -> Value:
    # The sides meet at the peak, so choosing between them is no jump.
    rising = (hold(x) < hold(c)) | equal(hold(c), 1)
    return log(2 * apply("joined", where(rising, x / c, (1 - x) / (1 - c)), order=1))


def _log_lognormal(x: Value, s: Value) -> Value:
    inside = -0.5 * (log(x) / s) * (log(x) / s) - log(s * x) - 0.5 * _LOG_TWO_PI
    return where(equal(hold(x), 0), -math.inf, inside)


def _log_f(x: Value, m: Value, n: Value) -> Value:
    powers = xlogy(m / 2 - 1, x) - (m + n) / 2 * log1p(m * x / n)
    return m / 2 * log(m / n) + powers - betaln(m / 2, n / 2)


def _chance(p: Value) -> list[Value]:
    return [p >= 0, p <= 1]


def _whole(*numbers: Value) -> list[Value]:
    return [test for n in numbers for test in (n >= 0, equal(n, apply("floor", n)))]


def _between(a: Value, b: Value) -> tuple[Value, Value, Value]:
    """The normal's mass below each end, mirrored into the lower tail, where that is exact."""
    sign = where(hold(a) > 0, -1.0, 1.0)
    return sign, apply("ndtr", sign * a), apply("ndtr", sign * b)


def _truncated_normal(a: Any, b: Any, size: Any) -> Any:
    low, high = value(a, float), value(b, float)
    require(low < high, "the ends {} and {} must rise", low, high)
    sign, first, last = _between(low, high)
    require(hold(abs(last - first)) > 1e-300, "the range from {} to {} is too far out", low, high)
    return wrap(sign * apply("ndtri", first + value(reals.random(size)) * (last - first)))


def _log_truncated(x: Value, a: Value, b: Value) -> Value:
    sign, first, last = _between(a, b)
    return -0.5 * (x * x + _LOG_TWO_PI) - log(sign * (last - first))


FAMILIES = {
    "truncnorm": Family(
        "a b", _truncated_normal, _log_truncated, lambda a, b: (a, b), lambda a, b: [a < b]
    ),
    "uniform": Family(
        "",
        reals.random,
        lambda x: 0.0,
        _unit,
        cdf=lambda x: minimum(maximum(x, 0), 1),
        sf=lambda x: 1 - minimum(maximum(x, 0), 1),
        ppf=lambda q: q,
    ),
    "norm": Family(
        "",
        reals.standard_normal,
        lambda x: -0.5 * (x * x + _LOG_TWO_PI),
        cdf=function("ndtr"),
        sf=lambda x: apply("ndtr", -x),
        ppf=function("ndtri"),
    ),
    "expon": Family(
        "",
        reals.standard_exponential,
        lambda x: -x,
        _half_line,
        cdf=lambda x: -expm1(-maximum(x, 0)),
        sf=lambda x: exp(-maximum(x, 0)),
        ppf=lambda q: -log1p(-q),
    ),
    "logistic": Family(
        "",
        reals.logistic,
        lambda x: -x - 2 * apply("logaddexp", 0.0, -x),
        cdf=function("expit"),
        sf=lambda x: apply("expit", -x),
        ppf=function("logit"),
    ),
    "laplace": Family("", reals.laplace, lambda x: -abs(x) - math.log(2)),
    "gumbel_r": Family("", reals.gumbel, lambda x: -x - exp(-x)),
    "cauchy": Family("", reals.standard_cauchy, lambda x: -log1p(x * x) - math.log(math.pi)),
    "rayleigh": Family("", reals.rayleigh, lambda x: log(x) - x * x / 2, _half_line),
    "gamma": Family("a", reals.standard_gamma, _log_gamma, _half_line),
    "chi2": Family(
        "df", reals.chisquare, lambda x, df: _log_gamma(x / 2, df / 2) - math.log(2), _half_line
    ),
    "beta": Family(
        "a b",
        reals.beta,
        lambda x, a, b: xlogy(a - 1, x) + xlog1py(b - 1, -x) - betaln(a, b),
        _unit,
    ),
    "t": Family(
        "df",
        reals.standard_t,
        lambda x, df: -(df + 1) / 2 * log1p(x * x / df) - betaln(df / 2, 0.5) - 0.5 * log(df),
    ),
    "f": Family("dfn dfd", reals.f, _log_f, _half_line),
    "lognorm": Family(
        "s",
        lambda s, size: reals.lognormal(0, s, size),
        _log_lognormal,
        _half_line,
        cdf=lambda x, s: apply("ndtr", log(maximum(x, 0)) / s),
        sf=lambda x, s: apply("ndtr", -log(maximum(x, 0)) / s),
        ppf=lambda q, s: exp(s * apply("ndtri", q)),
    ),
    "weibull_min": Family(
        "c",
        reals.weibull,
        lambda x, c: log(c) + xlogy(c - 1, x) - apply("power", x, c),
        _half_line,
        cdf=lambda x, c: -expm1(-apply("power", maximum(x, 0), c)),
        sf=lambda x, c: exp(-apply("power", maximum(x, 0), c)),
        ppf=lambda q, c: apply("power", -log1p(-q), 1 / c),
    ),
    "lomax": Family("c", reals.pareto, lambda x, c: log(c) - (c + 1) * log1p(x), _half_line),
    "pareto": Family(
        "b",
        lambda b, size: wrap(value(reals.pareto(b, size)) + 1),
        lambda x, b: log(b) - (b + 1) * log(x),
        lambda b: (1, None),
    ),
    "powerlaw": Family("a", reals.power, lambda x, a: log(a) + xlogy(a - 1, x), _unit),
    "triang": Family(
        "c", lambda c, size: reals.triangular(0, c, 1, size), _log_triangle, _unit, _chance
    ),
    "bernoulli": Family(
        "p",
        counts.bernoulli,
        lambda k, p: log(where(k > 0, p, 1 - p)),
        _unit,
        _chance,
        discrete=True,
    ),
    "binom": Family(
        "n p",
        counts.binomial,
        lambda k, n, p: _log_choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p),
        lambda n, p: (0, n),
        lambda n, p: _whole(n) + _chance(p),
        discrete=True,
    ),
    "poisson": Family(
        "mu",
        counts.poisson,
        lambda k, mu: xlogy(k, mu) - mu - gammaln(k + 1),
        _half_line,
        lambda mu: [mu >= 0],
        discrete=True,
    ),
    "geom": Family(
        "p",
        counts.geometric,
        lambda k, p: xlog1py(k - 1, -p) + log(p),
        lambda p: (1, None),
        lambda p: [p > 0, p <= 1],
        discrete=True,
    ),
    "nbinom": Family(
        "n p",
        counts.negative_binomial,
        lambda k, n, p: n * log(p) + xlog1py(k, -p) - log(n + k) - betaln(n, k + 1),
        _half_line,
        lambda n, p: [n > 0, p > 0, p <= 1],
        discrete=True,
    ),
    "hypergeom": Family(
        "M n N",
        lambda total, good, taken, size: counts.hypergeometric(good, total - good, taken, size),
        lambda k, total, good, taken: (
            _log_choose(good, k) + _log_choose(total - good, taken - k) - _log_choose(total, taken)
        ),
        lambda total, good, taken: (maximum(taken - total + good, 0), minimum(good, taken)),
        lambda total, good, taken: [total > 0, *_whole(good, taken, total - good, total - taken)],
        discrete=True,
    ),
    "randint": Family(
        "low high",
        counts.integers,
        lambda k, low, high: -log(high - low),
        lambda low, high: (low, high - 1),
        lambda low, high: [high > low, *_whole(abs(low), abs(high))],
        discrete=True,
    ),
}
