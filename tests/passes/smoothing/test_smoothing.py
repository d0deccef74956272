"""`Smooth` and `StraightThrough`: right where they claim to be, and marked elsewhere."""

import numpy as np
import pytest
import scipy.special

import stocc
from stocc.methods import Smooth, StraightThrough
from tests.references import assert_estimates, define, exact_derivative


def model(body):
    lines = "".join(f"    {line}\n" for line in body.split("\n"))
    return define(f"def model(p):\n    u, q = np.random.random, [p / 2, 0.5, (1 - p) / 2]\n{lines}")


LINEAR = [
    "return 3 * np.random.binomial(4, p) - np.random.poisson(p * p) * p",
    "return np.random.binomial(2, p) * np.random.binomial(3, p) / (1 + p)",
    "x = 0\nfor k in range(6):\n    x += k if u() < p else -1\nreturn x",
    "x = 1.0\nfor k in range(6):\n    x *= 1 + p * (u() < p * k)\nreturn x",
    "return ((u(3) < p) & ~(u(3) < p * p) | (u() < p)) @ np.arange(3)",
    "return np.array([5, -1, p])[np.random.choice(3, p=q)]",
    "return (np.random.choice(3, p=q) == np.arange(3)) * p + np.random.choice(3, p=q)",
    "return np.eye(3)[np.random.choice(3, p=q)].cumsum()",
]


@pytest.mark.parametrize("body", LINEAR)
@pytest.mark.parametrize(
    ("method", "mode"), [(Smooth(), "forward"), (StraightThrough(), "reverse")]
)
def test_a_result_that_is_linear_in_each_draw_has_no_bias(body, method, mode):
    estimate = stocc.grad(model(body), method=method, mode=mode)(0.3, samples=10**6, seed=0)
    assert_estimates(estimate, exact_derivative(model(body), 0.3), 0.03)


@pytest.mark.parametrize(
    "body",
    [
        "return np.random.binomial(4, p) ** 2",
        "k = u() < p\nreturn k * (k + 1)",
        "k = u(2) < p\nreturn k.sum() * k[0]",
        "return np.random.poisson(p) > 1",
        "return 1 / np.random.geometric(p)",
        "return np.arange(5)[np.random.binomial(4, p)]",
        "return sum(range(np.random.poisson(p)))",
        "x = 1\nfor _ in range(6):\n    x += x * x * (u() < p) % 3\nreturn x",
        "x = y = 0\nfor _ in range(6):\n    x += u() < p\n    y += x\nreturn x * y",
        "return np.random.poisson(np.random.poisson(p))",
        "return np.random.normal(p) > 0",
    ],
)
@pytest.mark.parametrize("method", ["smooth", "straight_through"])
def test_any_other_result_is_marked_and_its_value_is_untouched(body, method):
    value, estimate = stocc.value_and_grad(model(body), method=method)(0.3, samples=100, seed=0)
    assert "on line" in estimate.bias
    assert estimate.method == method
    assert value.value == stocc.compile(model(body)).mean(0.3, samples=100, seed=0).value


def test_the_rules_are_the_papers():
    def draws(p):
        return np.random.binomial(5, p), np.random.geometric(p), np.random.poisson(p)

    (x, y, _), slopes = stocc.value_and_grad(draws, method="smooth").sample(0.3, samples=9, seed=0)
    np.testing.assert_allclose(slopes, [(5 - x) / 0.7, -(y - 1) / 0.21, np.ones(9)])
    assert stocc.grad(draws, method="smooth")(1.0).value == (5, -1, 1)
    through = stocc.grad(draws, method="straight_through")(0.3).value
    np.testing.assert_allclose(through, [5, -1 / 0.09, 1])


def test_the_cube_of_a_geometric_draw_is_biased_by_under_half_a_percent():
    estimator = stocc.grad(lambda p: np.random.geometric(p) ** 3, method="smooth")
    estimate, p = estimator(0.01, samples=4 * 10**8, seed=0), 0.01
    exact = (-18 + 12 * p - p * p) / p**4
    assert estimate.bias
    assert abs(estimate.value / exact - 1) + 4 * estimate.stderr / -exact < 0.005


def test_straight_through_on_one_hot_rows_and_on_counts():
    def loss(logits):
        z = stocc.random.categorical(logits=logits)[:, None] == np.arange(3)
        counts = np.random.multinomial(4, scipy.special.softmax(logits[0]))
        return ((z + counts) * np.arange(6).reshape(2, 3) ** 2).sum()

    logits, costs = np.array([[0.1, 0.5, -1], [2, 0, 0]]), np.arange(6).reshape(2, 3) ** 2
    p, costs = scipy.special.softmax(logits, 1), costs + np.outer([4, 0], costs.sum(0))
    exact = p * (costs - (p * costs).sum(1, keepdims=True))
    assert_estimates(stocc.grad(loss, method="straight_through")(logits), exact, 1e-9)
