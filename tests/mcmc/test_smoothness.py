"""An action or an observable that is not smooth enough is refused, however it is written."""

import math

import numpy as np
import pytest
import scipy.special
from scipy import integrate

import stocc
from stocc import mcmc
from tests.references import define

pytestmark = pytest.mark.narrow

NORMAL, PLAIN = "x * x / 2", "np.sin(x)"


def function(expression):
    return define(f"def model(x, t):\n    return {expression}", special=scipy.special)


def draws_of(action, theta):
    """Independent ones, by the inverse of the distribution function on a grid."""
    grid = np.linspace(-12, 12, 200_000)
    with np.errstate(all="ignore"):
        mass = np.cumsum(np.nan_to_num(np.exp(-action(grid, theta))))
    return np.interp(np.random.default_rng(0).random(50_000), mass / mass[-1], grid)


def reweighted(action, observable, theta, order):
    action, observable = function(action), function(observable)
    return mcmc.reweight(action, observable, draws_of(action, theta), theta, order=order)


def expanded(action, observable, theta, order):
    run = {"step_size": 0.1, "steps": 8, "warmup": 20, "samples": 4000, "seed": 0}
    return mcmc.hamiltonian(function(action), function(observable), 0.1, theta, order=order, **run)


@pytest.mark.parametrize(
    ("method", "action", "observable", "theta", "order"),
    [
        (reweighted, NORMAL, "np.arctan((x - t) ** -1 + 1)", 0.3, 1),
        (reweighted, NORMAL, "np.sin(x - t) / np.sqrt(np.sin(x - t) ** 4) ** 0.5", 0.3, 1),
        (reweighted, NORMAL, "np.heaviside(x - t, 0.5)", 0.3, 1),
        (reweighted, NORMAL, "np.arccos(np.cos(x - t))", 0.3, 2),
        (reweighted, NORMAL, "np.cbrt(t**3) * x * x", 0.0, 1),
        (reweighted, "np.sqrt((x - t) ** 2)", PLAIN, 0.3, 2),
        (reweighted, "x * x + np.tanh(1 + 1 / (x - t))", PLAIN, 0.3, 1),
        (reweighted, "x * x + 0 * np.sqrt(t - x)", PLAIN, 0.3, 1),
        (reweighted, "x * x + np.arcsin(x / t)", PLAIN, 0.9, 1),
        (reweighted, "x * x - np.log(np.maximum(t - x, 0))", PLAIN, 0.3, 2),
        (expanded, "t * x * x + np.sqrt(x * x)", "x * x", 1.0, 1),
        (expanded, "(x - t) ** 2", "np.arctan(1 + 1 / x)", 0.3, 1),
        (expanded, "(x - t) ** 2", "np.linalg.norm(np.array([x, 2 * x]))", 0.3, 2),
    ],
)
def test_what_a_series_would_miss_is_refused(method, action, observable, theta, order):
    with pytest.raises(stocc.DerivativeError) as caught:
        method(action, observable, theta, order)
    assert caught.value.source.line == 2


@pytest.mark.parametrize(
    ("method", "action", "observable", "order"),
    [
        (reweighted, "(x - t) ** 2", "np.arctan(1 + 1 / x)", 2),
        (reweighted, "np.sqrt((x - t) ** 2)", PLAIN, 1),
        (reweighted, "x * x / (2 * t * t) + np.sqrt(x * x)", "x > 0.2", 2),
        (reweighted, NORMAL, "np.sin(x - t) / (x - t)", 2),
        (reweighted, NORMAL, "np.log(2 - np.sin(x + t))", 2),
        (expanded, "x * x + np.sqrt(t + np.cosh(x) - 1)", "x * x", 2),
        (expanded, "(x - t) ** 2", "np.expm1(x) / x", 1),
    ],
)
def test_what_only_looks_rough_is_right(method, action, observable, order):
    def mean(t):
        def total(f):
            weighted = lambda x: f(x, t) * math.exp(-function(action)(x, t))
            return integrate.quad(weighted, -20, 20, points=[0, 0.2, t], epsabs=1e-11)[0]

        return total(function(observable)) / total(lambda x, t: 1)

    h, found = 1e-2, method(action, observable, 0.7, order).derivative(order)
    below, at, above = (mean(0.7 + h * i) for i in (-1, 0, 1))
    exact = (above - below) / (2 * h) if order == 1 else (above - 2 * at + below) / h**2
    assert abs(found.value - exact) < 4 * found.stderr + 1e-4
    assert found.stderr < 0.03
    assert found.bias is None or method is expanded
