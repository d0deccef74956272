"""`method="auto"`, and error bars that mean what they say."""

import numpy as np
import pytest

import stocc
from tests.passes.test_lattices import life
from tests.passes.test_triples import walk
from tests.references import assert_estimates


def test_it_takes_the_score_for_life_and_triples_for_the_walk():
    estimator = stocc.grad(life)
    estimate = estimator(0.5, 25, 10, samples=10_000, seed=0)
    assert estimate.method == "dice"
    assert "where an outcome is rare" in str(estimator.explain(0.5, 25, 10))
    assert estimator(0.5, 25, 10, samples=100, seed=0).method == "triples"
    assert estimator(0.5, 25, 10, samples=10_000, seed=0).value == estimate.value
    by_triples = stocc.grad(life, method="triples")(0.5, 25, 10, samples=10_000, seed=0)
    assert abs(estimate.value - by_triples.value) < 4 * by_triples.stderr
    assert estimate.stderr < by_triples.stderr / 6
    assert stocc.grad(walk)(100.0, 100, samples=200_000, seed=0).method == "triples"


@pytest.mark.parametrize("p", [1e-6, 0.0])
def test_the_score_is_never_trusted_with_an_outcome_that_is_too_rare(p):
    def trap(p):
        return 100 * stocc.random.bernoulli(p) + np.random.binomial(20, 0.5 + p) % 2

    def chaotic(p):
        return trap(p) + (np.random.random(2000) < 0.5 + p).sum() % 2

    assert_estimates(stocc.grad(trap)(p, samples=10_000, seed=0), 100, 5)
    estimate = stocc.grad(chaotic)(p, samples=20_000, seed=0)
    assert estimate.method == "dice"
    assert_estimates(estimate, 100, 0.5)


def test_jumps_are_summed_exactly_where_the_result_is_linear():
    def model(p, n):
        return np.random.binomial(n, p) + 2 * np.random.binomial(n, p)

    estimate = stocc.grad(model)(0.3, 1000)
    assert (estimate.value, estimate.stderr, estimate.bias) == (3000, 0, None)
    assert "linear" in str(stocc.grad(model).explain(0.3, 1000))


@pytest.mark.parametrize("method", ["triples", "score", "enumerate", "smooth"])
def test_intervals_cover_as_often_as_they_say(method):
    def model(p):
        return np.random.binomial(6, p) * np.random.normal(1 + p) + (np.random.random() < p * p)

    estimator, exact = stocc.grad(model, method=method), 6 + 14 * 0.4
    intervals = np.array([estimator(0.4, samples=1000, seed=n).interval() for n in range(1000)])
    assert 0.93 <= np.mean((intervals[:, 0] < exact) & (exact < intervals[:, 1])) <= 0.97


def test_errors_that_say_too_little_come_with_a_warning():
    with pytest.warns(stocc.StoccWarning, match="few samples carry"):
        stocc.compile(lambda: np.random.pareto(0.5)).mean(seed=0)
    with pytest.warns(stocc.StoccWarning, match="rarer than about 3e-04"):
        stocc.compile(lambda: np.random.normal() > 6).mean(seed=0)
    with pytest.warns(stocc.StoccWarning, match="all samples agree"):
        stocc.grad(lambda p: np.random.poisson(p) > 20)(1.0, seed=0)
