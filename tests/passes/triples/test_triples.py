"""Derivatives against exact answers."""

import math
import random

import numpy as np
import pytest
import scipy.stats

import stocc
from stocc.methods import Triples
from tests.references import assert_estimates, exact_derivative, slope

METHODS = ["auto", Triples(side="right"), Triples(side="left"), Triples(alternatives=3)]


def toy(p):
    a = p**2
    b = np.random.binomial(10, p)
    c = 2 * b + 3 * stocc.random.bernoulli(p)
    return a * c * np.random.normal(b, a)


def walk(p, n):
    x = 0
    for _ in range(n):
        x += 1 if np.random.random() < np.exp(-x / p) else -1
    return x**2


@pytest.mark.sweep
@pytest.mark.parametrize("method", METHODS)
def test_the_toy_and_the_walk(method):
    assert_estimates(stocc.grad(toy, method=method)(0.6, samples=4 * 10**6, seed=0), 203.04, 0.06)
    assert_estimates(
        stocc.grad(walk, method=method)(100.0, 100, samples=10**6, seed=0), 26.0931, 0.023
    )


def test_the_variance_on_the_walk_is_the_papers_and_alternatives_lower_it():
    def variance(method):
        return stocc.grad(walk, method=method).sample(100, 100, samples=200_000, seed=0).var()

    assert variance(Triples(side="right")) == pytest.approx(408, rel=0.02)
    assert variance(Triples(alternatives=4)) < 0.6 * variance("triples")


def passage(p, barrier):
    x = steps = 0
    while x < barrier:
        x += 1 if random.random() < p else -1
        steps += 1
    return steps


def chase(p, lead):
    hunter, prey, turns = 0, lead, 0
    while True:
        turns += 1
        hunter += np.random.binomial(2, p)
        if hunter >= prey:
            return turns
        if np.random.random() < 0.3:
            prey += 1


def chase_mean(p, lead):
    moves = np.zeros((200, 200))
    for gap in range(1, 199):
        for step in range(min(3, gap)):
            moves[gap, gap - step : gap - step + 2] += scipy.stats.binom.pmf(step, 2, p) * np.array(
                [0.7, 0.3]
            )
    return np.linalg.solve(np.eye(200) - moves, np.ones(200))[lead]


def stock(rate, days):
    shop = {"level": 10, "cost": 0.0}
    for _ in range(days):
        demand = np.random.poisson(rate)
        shop["cost"] += 3 * max(demand - shop["level"], 0)
        shop["level"] = max(shop["level"] - demand, 0)
        if shop["level"] < 3:
            shop["level"], shop["cost"] = 10, shop["cost"] + 5
    return shop["cost"]


def stock_mean(rate, days):
    law, cost = np.eye(11)[10], 0.0
    for _ in range(days):
        law, before = np.zeros(11), law
        for level in range(3, 11):
            for demand, chance in enumerate(
                before[level] * scipy.stats.poisson.pmf(range(50), rate)
            ):
                low = level - demand < 3
                cost += chance * (3 * max(demand - level, 0) + 5 * low)
                law[10 if low else level - demand] += chance
    return cost


@pytest.mark.sweep
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("function", "mean", "args", "within"),
    [
        (passage, lambda p, barrier: barrier / (2 * p - 1), (0.75, 4), 0.1),
        (chase, chase_mean, (0.5, 5), 0.06),
        (stock, stock_mean, (2.5, 12), 0.05),
    ],
)
def test_programs_that_branch_and_loop_on_their_draws(function, mean, args, within, method):
    value, derivative = stocc.value_and_grad(function, method=method)(*args, samples=10**6, seed=2)
    assert_estimates(value, mean(*args), within)
    assert_estimates(derivative, slope(lambda p: mean(p, *args[1:]), args[0]), within)


@pytest.mark.parametrize("method", METHODS)
def test_weights_of_both_signs_and_categories(method):
    def function(p):
        k = np.random.choice([2, -1, 5], p=[p * p, 2 * p * (1 - p), (1 - p) ** 2])
        hits = (np.random.random(3) < np.array([p, 1 - p, 2 * p])).sum()
        return k * p + hits**2 * np.random.binomial(hits, 1 - p) * (np.random.random() > p)

    estimate = stocc.grad(function, method=method)(0.3, samples=4 * 10**6, seed=0)
    assert_estimates(estimate, exact_derivative(function, 0.3), 0.03)


def test_several_parameters_and_results_have_the_structure_of_jax():
    def function(rates, n, scale=2.0):
        count = np.random.poisson(rates["a"] * rates["b"][1]) + np.random.binomial(n, rates["b"][0])
        return {"count": count, "pair": np.array([scale * count, np.random.normal(scale) ** 2])}

    rates = {"a": 2, "b": np.array([0.5, 3.0])}
    estimate = stocc.grad(function, (0, "scale"))(rates, n=4, samples=10**5, seed=0)
    exact = {
        "count": ({"a": 3, "b": np.array([4, 2])}, 0),
        "pair": ({"a": np.array([6, 0]), "b": np.array([[8, 4], [0, 0]])}, np.array([8, 4])),
    }
    assert_estimates(estimate, exact, 0.01)
    assert estimate.value["pair"][0]["b"].shape == estimate.stderr["pair"][0]["b"].shape == (2, 2)
    assert stocc.grad(function)(rates, 4, samples=1).value["count"].keys() == {"a", "b"}
    assert stocc.grad(function).sample(rates, 4, samples=7)["pair"]["b"].shape == (7, 2, 2)


def test_one_array_passed_twice_is_two_parameters():
    x = np.array([1.0, 2.0])
    np.testing.assert_array_equal(stocc.grad(lambda a, b: (a * b).sum())(x, x).value, x)


BOUNDARIES = [
    (lambda p: 7 * (np.random.random() < p), 0.0, 7),
    (lambda p: 7 * (np.random.random() < p), 1.0, 7),
    (lambda p: 7 * (np.random.random() < p), 1 - 1e-9, 7),
    (lambda p: (np.random.random() < p) + (np.random.random() < 1 + p), 0.0, 1),
    (lambda p: np.random.binomial(5, p) ** 2, 0.0, 5),
    (lambda p: np.random.binomial(5, p) ** 2, 1.0, 45),
    (lambda p: np.random.binomial(5, 1 - p) ** 2, 0.0, -45),
    (lambda p: np.random.poisson(p) ** 2, 0.0, 1),
    (lambda p: np.random.geometric(p), 1.0, -1),
    (lambda p: [0, 9, 1][stocc.random.categorical([0.5 - p, p, 0.5])], 0.0, 9),
    (lambda p: np.random.normal(1, p) ** 2, 0.0, 0),
    (lambda p: np.sqrt(p * np.random.binomial(1, 0.5)), 4.0, 0.125),
    (lambda p: 100 * stocc.random.bernoulli(p) + np.random.binomial(20, 0.5 + p) % 2, 1e-6, 100),
]


@pytest.mark.parametrize(("function", "at", "exact"), BOUNDARIES)
def test_at_a_boundary_the_side_that_exists_is_used(function, at, exact):
    assert_estimates(
        stocc.grad(function)(at, samples=10**6, seed=0), exact, 0.01 * (1 + abs(exact))
    )


@pytest.mark.parametrize("at", [1.5, -0.5])
def test_beyond_a_boundary_no_sample_moves(at):
    with pytest.warns(stocc.StoccWarning, match="all samples agree"):
        assert_estimates(stocc.grad(BOUNDARIES[0][0])(at, samples=10**6, seed=0), 0, 0.01)


def test_a_named_side_is_the_one_taken():
    def derivative(function, at, side):
        return stocc.grad(function, method=Triples(side=side))(at, samples=100, seed=0).value

    assert [derivative(lambda p: abs(p), 0.0, side) for side in ("left", "right")] == [-1, 1]
    assert derivative(BOUNDARIES[0][0], 1.0, "left") == 7
    with pytest.warns(stocc.StoccWarning, match="all samples agree"):
        assert derivative(BOUNDARIES[0][0], 1.0, "right") == 0
    with pytest.raises(stocc.DomainError, match="no derivative from the left"):
        derivative(lambda p: np.random.poisson(p), 0.0, "left")
    with pytest.raises(stocc.DerivativeError, match="whichever way"):
        stocc.grad(lambda p: np.random.poisson(p) + np.random.poisson(-p))(0.0)


def test_a_point_without_a_derivative_says_so():
    assert "kink" in stocc.grad(lambda p: max(p, 0))(0.0).bias
    guarded = stocc.grad(lambda p: np.random.poisson(p) if p > 0 else 0)
    assert "exactly at a threshold" in str(guarded(0.0))
    assert guarded(0.5).bias is None
    assert stocc.grad(lambda p: max(p, 0) ** 2)(0.0).bias is None


def test_a_replay_never_takes_a_path_that_cannot_happen():
    def function(p):
        alive = 2
        for _ in range(6):
            if np.random.random() < p * alive / 2:
                alive -= 1
            alive -= np.random.binomial(alive, p)
            assert alive >= 0
        return alive

    estimate = stocc.grad(function)(0.3, samples=10**6, seed=0)
    assert_estimates(estimate, exact_derivative(function, 0.3), 0.005)


def test_a_triple_prints_as_in_the_paper_and_is_an_estimate():
    assert (
        str(stocc.Triple(27.113, 94.321, 12.5, 6.78))
        == "27.11 + 94.32ε + (6.78 with probability 12.5ε)"
    )
    one = stocc.triple(lambda p: p * p + 3 * np.random.binomial(10, p))(0.6, seed=1)
    assert (one.delta, one.jump) == (1.2, pytest.approx(3))
    assert one.weight == pytest.approx((10 - (one.value - 0.36) / 3) / 0.4)
    many = stocc.triple(toy).sample(0.6, samples=10**5, seed=0)
    estimates = many.delta + many.weight * many.jump
    assert abs(estimates.mean() - 203.04) < 4 * estimates.std() / math.sqrt(10**5) < 0.6


def test_intervals_cover_at_their_rate():
    estimator = stocc.grad(toy)
    intervals = np.array(
        [estimator(0.6, samples=400, seed=seed).interval() for seed in range(1000)]
    )
    assert 0.93 < np.mean((intervals[:, 0] < 203.04) & (intervals[:, 1] > 203.04)) < 0.97
