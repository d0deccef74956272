"""Thresholds on continuous draws, against closed forms."""

import math

import numpy as np
import pytest
import scipy.linalg
from scipy import integrate, special, stats

import stocc
from tests.references import assert_estimates, define, slope

pytestmark = pytest.mark.narrow

F, f = stats.norm.cdf, stats.norm.pdf


def model(body):
    lines = "".join(f"    {line}\n" for line in body.split("\n"))
    return define(f"def model(p):\n    z, u = np.random.normal(), np.random.random()\n{lines}")


def mean_of(function, *kinks):
    """Over a standard normal."""
    return integrate.quad(lambda z: function(z) * f(z), -9, 9, points=kinks or None, epsabs=1e-13)[
        0
    ]


def two_steps_below(p):
    return integrate.quad(lambda z: f(z) * F(1 - 2 * p - z), -9, 1 - p, epsabs=1e-13)[0]


def thirds(p):
    return np.array([p, p * p, 1]) @ [0, 1, 4] / (1 + p + p * p)


SEARCH = "rates = np.array([p, p * p, 1])\nr = u * rates.sum()\n"
# The body, its mean, and the highest order that it is known to have.
CASES = [
    ("return 1 if u < p else 2 if u < 2 * p else 5", lambda p: 5 - 7 * p, 2),
    ("return (u < p * np.arange(5)).sum() ** 2", lambda p: p * (16 + 9 + 4) + 1 - 3 * p, 2),
    ("return (u < p) * u + (u > 0.6)", lambda p: p * p / 2 + 0.4, 2),
    ("return np.random.uniform(-p, 2 * p) < 0.2", lambda p: (0.2 + p) / (3 * p), 2),
    (SEARCH + "return np.searchsorted(rates.cumsum(), r) ** 2", thirds, 2),
    (SEARCH + "k = 0\nwhile r > rates[:].cumsum()[k]:\n    k += 1\nreturn k * k", thirds, 2),
    (
        SEARCH + "c = 0\nfor k in range(3):\n  c += rates[k]\n  if r < c:\n    break\nreturn k * k",
        thirds,
        2,
    ),
    (
        "return z if np.log(u) < -p * z else 0",
        lambda p: mean_of(lambda z: z * min(1, np.exp(-p * z)), 0),
        1,
    ),
    ("return z < p", F, 2),
    (SEARCH + "k = 0\nwhile r > rates[k]:\n  r -= rates[k]\n  k += 1\nreturn k * k", thirds, 2),
    (
        SEARCH + "for k in range(3):\n  r -= rates[k]\n  if r < 0:\n    break\nreturn k * k",
        thirds,
        1,
    ),
    ("return (u + p) % 1 * u + (u + p) // 1", lambda p: 1 / 3 + p / 2 + p * p / 2, 1),
    ("return int(u / p) ** 2", lambda p: 5 * p + 9 * (1 - 3 * p), 2),
    ("return (u + p) % 1 * u", lambda p: 1 / 3 + p / 2 - (1 - (1 - p) ** 2) / 2, 2),
    (
        "return np.rint(np.random.uniform(-p, [1, 2])).sum()",
        lambda p: 0.5 / (1 + p) + 2 / (2 + p),
        1,
    ),
    ("return (p + z > 0) * (z < 1)", lambda p: F(1) - F(-p), 2),
    ("return (p + z > 0) * z", f, 2),
    ("return abs(z) > p, z * z < p", lambda p: np.array([2 * F(-p), 2 * F(p**0.5) - 1]), 2),
    ("return 1 / (z - p) > 2", lambda p: F(p + 0.5) - F(p), 2),
    ("return np.sign(z + p) + math.copysign(1, z - 2 * p)", lambda p: 2 * F(p) - 2 * F(2 * p), 2),
    ("return np.random.exponential(1 / p) > 0.7", lambda p: math.exp(-0.7 * p), 2),
    ("return -np.log(u) / p > 0.7", lambda p: math.exp(-0.7 * p), 2),
    ("return np.random.exponential() + p > 1", lambda p: math.exp(p - 1), 2),
    ("return p * np.exp(p * z) > 0.35", lambda p: F(math.log(p / 0.35) / p), 2),
    (
        "return (np.random.normal(p, [1, 2]) > [p * p, 1]).sum()",
        lambda p: F(p - p * p) + F((p - 1) / 2),
        2,
    ),
    ("return np.random.normal(size=3).max() < p", lambda p: F(p) ** 3, 2),
    ("return np.random.normal(size=4).sum() - p > 0", lambda p: F(-p / 2), 2),
    ("return z + p < np.random.normal() * p", lambda p: F(-p / math.hypot(1, p)), 2),
    ("return np.random.gamma(2 + p) < 2", lambda p: special.gammainc(2 + p, 2), 2),
    (
        "return math.floor(z + p) ** 2",
        lambda p: sum(k * k * (F(k + 1 - p) - F(k - p)) for k in range(-9, 9)),
        2,
    ),
    ("return int(np.random.exponential() / p)", lambda p: 1 / math.expm1(p), 2),
    ("return round(p * z) == 0", lambda p: 2 * F(0.5 / p) - 1, 2),
    (
        "return np.argmax(np.array([p, 0, 1]) + np.random.gumbel(size=3))",
        lambda p: special.softmax([p, 0, 1]) @ [0, 1, 2],
        2,
    ),
    (
        "return max(z + p, 0), abs(np.random.normal() * p)",
        lambda p: np.array([p * F(p) + f(p), p * 2 * f(0)]),
        2,
    ),
    (
        "x = 0.0\nfor _ in range(2):\n    x += p + np.random.normal()\n"
        "    if x > 1:\n        return 0\nreturn 1",
        two_steps_below,
        2,
    ),
    (
        "x = n = 0\nwhile x < 1 and n < 3:\n    x += p + np.random.normal()\n    n += 1\nreturn n",
        lambda p: 1 + F(1 - p) + two_steps_below(p),
        2,
    ),
    ("while z < p:\n    z = np.random.normal()\nreturn z", lambda p: f(p) / F(-p), 2),
    (
        "t = n = 0\nwhile t < 5:\n    t += np.random.exponential(1 / p)\n    n += 1\nreturn n * n",
        lambda p: 5 * p + (5 * p + 1) ** 2,
        2,
    ),
    (
        "t = n = 0\nwhile t < 5 * p:\n    t += np.random.exponential()\n    n += 1\nreturn n",
        lambda p: 5 * p + 1,
        1,
    ),
]


@pytest.mark.sweep
@pytest.mark.parametrize(("body", "mean", "order"), CASES)
def test_a_threshold_has_its_derivatives(body, mean, order):
    exact, run = slope(mean, 0.3), {"samples": 400_000, "seed": 0}
    assert_estimates(stocc.grad(model(body))(0.3, **run), exact, 0.01 + 0.015 * np.abs(exact))
    if order > 1:
        exact = slope(lambda p: slope(mean, p, 1e-4), 0.3, 1e-4)
        assert_estimates(stocc.hessian(model(body))(0.3, **run), exact, 0.1 + 0.05 * np.abs(exact))


def deaths(k, wait):
    t, alive, seen, times = 0.0, 30, np.zeros(2), np.array([0.5, 1.5])
    while t < 1.5 and alive:
        seen[times > t] = alive
        t += wait(k * alive)
        alive -= 1
    return np.where(times > t, 0, seen)


@pytest.mark.parametrize("options", [{}, {"method": "score"}, {"mode": "reverse"}])
@pytest.mark.parametrize(
    "wait",
    [lambda rate: np.random.exponential(1 / rate), lambda rate: -np.log(np.random.rand()) / rate],
)
@pytest.mark.sweep
def test_a_death_process_recorded_at_fixed_times(wait, options):
    times, estimator = np.array([0.5, 1.5]), stocc.grad(deaths, **options)
    assert_estimates(
        estimator(0.8, wait, samples=200_000, seed=0), -30 * times * np.exp(-0.8 * times), 0.1
    )


def test_a_queue_simulated_event_by_event():
    def queue(rates):
        now, length, arrival, departure = 0.0, 0, np.random.exponential(1 / rates[0]), math.inf
        while (now := min(arrival, departure)) < 2:
            starts = length == 0 if arrival < departure else length > 1
            if arrival < departure:
                length, arrival = length + 1, now + np.random.exponential(1 / rates[0])
            else:
                length, departure = length - 1, math.inf
            if starts:
                departure = now + np.random.exponential(1 / rates[1])
        return length

    def mean(rates):
        moves = rates[0] * np.eye(40, k=1) + rates[1] * np.eye(40, k=-1)
        return scipy.linalg.expm(2 * (moves - np.diag(moves.sum(1))))[0] @ np.arange(40)

    rates = np.array([1.5, 2.0])
    exact = [slope(lambda t: mean(rates + t * step), 0) for step in np.eye(2)]
    assert_estimates(stocc.grad(queue)(rates, samples=10**6, seed=0), exact, 0.005)


def test_an_empty_interval_that_opens_has_its_one_sided_derivative():
    function = model("return 1 if u < 0.5 else 7 if u < 0.5 + p else 2")
    estimate = stocc.grad(function)(0.0, samples=10**5, seed=0)
    assert abs(estimate.value - 5) < 4 * estimate.stderr < 0.1
    assert "from the right" in estimate.bias


def test_explain_says_what_was_done_with_each_threshold():
    def rows(body):
        return {
            (x.line, x.estimator)
            for x in stocc.grad(model(body)).explain(0.3).rows
            if x.law == "threshold"
        }

    assert rows("return z < p") == {(3, "split")}
    assert rows("return math.floor(z + p)") == {(3, "held")}
