"""Jumps with a small weight and a large effect, and the other way round, against exact slopes."""

import math

import numpy as np
import pytest

import stocc
from stocc.methods import Triples
from tests.references import assert_estimates, slope

pytestmark = pytest.mark.narrow
MANY = 1e7


def coin(chance):
    return np.random.random() < chance


def crowd(p):
    """Its mean is p, and its weight is huge."""
    return np.random.poisson(MANY * p) / MANY


def two_sites(p):
    return 3 * coin(p) * crowd(p)


def one_site_in_a_loop(p):
    total, rate = 0.0, 1.0
    for _ in range(4):
        total += np.random.poisson(rate * p) / rate
        rate *= 1000
    return total**2


def falling_weights(p):
    total, trials = 0.0, 10**9
    while trials:
        total += np.random.binomial(trials, p) / trials
        trials //= 1000
    return total**2


def one_array(p):
    rates = np.array([MANY, MANY, 1.0, MANY])
    return (np.random.poisson(rates * p) / rates).prod()


def array_in_a_loop(p):
    sizes, total = np.array([10**8, 1]), 0.0
    for _ in range(3):
        total += (np.random.binomial(sizes, p) / sizes).prod()
    return total


def one_step_among_many(p):
    heads, late = 0, False
    for step in range(3000):
        heads += coin(p)
        if step == 1234:
            late = coin(p)
    return late * heads / 3000


def in_a_rare_branch(p):
    return crowd(p) * (10 * coin(p) if coin(0.1) else 0)


def slow_category(p):
    """The last chance is tiny, and moves as slowly."""
    drawn = np.random.choice(3, p=[p, 1 - p - p / MANY, p / MANY])
    return np.array([1.0, 0.0, MANY])[drawn]


def many_copies(p):
    counts = [crowd(p) for _ in (*"abcdefghijklmnopqrstuvwxyz", *"0123456789")]
    return sum(counts) / len(counts) * coin(p)


def one_heavy_element(p):
    rates = np.where(np.arange(50_000) == 7, 1.0, 1e-12)
    return (np.random.random(50_000) < rates * p).sum() ** 2


CASES = [
    (two_sites, lambda p: 3 * p**2),
    (one_site_in_a_loop, lambda p: 16 * p**2 + 1.001001 * p),
    (falling_weights, lambda p: 16 * p**2 + 1.001001 * p * (1 - p)),
    (one_array, lambda p: p**4),
    (array_in_a_loop, lambda p: 3 * p**2),
    (one_step_among_many, lambda p: p**2),
    (in_a_rare_branch, lambda p: p**2),
    (slow_category, lambda p: 2 * p),
    (many_copies, lambda p: p**2),
]


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize(("function", "mean"), CASES, ids=[x.__name__ for x, _ in CASES])
def test_no_jump_starves(function, mean, mode):
    exact = slope(mean, 0.4)
    estimate = stocc.grad(function, method="triples", mode=mode)(0.4, samples=40_000, seed=0)
    assert_estimates(estimate, exact, 0.04 * exact)


@pytest.mark.parametrize("method", [Triples(3), Triples(side="right"), Triples(2, side="left")])
@pytest.mark.parametrize(("function", "mean"), [CASES[0], CASES[2], CASES[4]])
def test_nor_with_alternatives_or_from_one_side(function, mean, method):
    exact = slope(mean, 0.4)
    estimate = stocc.grad(function, method=method)(0.4, samples=20_000, seed=0)
    assert_estimates(estimate, exact, 0.04 * exact)


def test_reverse_mode_finds_the_one_heavy_element_of_a_large_array():
    estimator = stocc.grad(one_heavy_element, method="triples", mode="reverse")
    assert_estimates(estimator(0.4, samples=2000, seed=0), 1.0, 0.05)


@pytest.mark.parametrize("alternatives", [1, 2])
def test_parameters_of_very_different_scales_all_get_picks(alternatives):
    scales = np.array([1e-9, 1.0, 1e9, 1e3])

    def function(x):
        return (np.random.random(4) < x / scales).sum() ** 2

    estimator = stocc.grad(function, method=Triples(alternatives), mode="reverse")
    estimate = estimator(0.3 * scales, samples=20_000, seed=0)
    exact = (1 + 2 * 3 * 0.3) / scales
    assert np.all(estimate.stderr < 0.03 * exact)
    assert np.all(np.abs(estimate.value - exact) < 4 * estimate.stderr)


def test_jumps_of_like_weight_keep_about_the_chances_that_have_no_variance():
    def function(p):
        return (np.random.poisson(p * np.array([1.0, 2.0])).sum() + np.random.poisson(3 * p)) * 2

    estimates = stocc.grad(function, method="triples").sample(0.4, samples=100, seed=0)
    np.testing.assert_allclose(estimates, 12, rtol=0.1)


def test_a_triple_still_jumps_in_proportion_to_the_weights():
    def function(p):
        return np.random.poisson(p * np.array([99.0, 1.0])) @ [1, 2] + 3 * np.random.poisson(2 * p)

    triples = stocc.triple(function).sample(0.4, samples=100_000, seed=0)
    np.testing.assert_allclose(triples.weight, 102)
    assert set(triples.jump) == {1, 2, 3}
    for jump, weight in ((2, 1), (3, 2)):
        expected = 100_000 * weight / 102
        assert abs(np.sum(triples.jump == jump) - expected) < 4 * math.sqrt(expected)
