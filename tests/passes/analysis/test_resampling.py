"""`resample`, against the Kalman filter; and DiCE's two operators."""

import numpy as np
import pytest
import scipy.stats

import stocc
from stocc.random import resample
from tests.references import assert_estimates, define, slope

SCHEMES = ["systematic", "stratified", "multinomial"]
DATA = np.array([1.0, 1.4, 0.2, -0.9, -0.3])


def likelihood(theta, scheme):
    x, weights = np.random.normal(size=20), np.full(20, 1 / 20)
    for y in DATA:
        x = np.random.normal(theta[0] * x, theta[1])
        chosen, weights = resample(weights * scipy.stats.norm.pdf(y, x, 0.7), scheme)
        x = x[chosen]
    return 1000 * weights.sum()


def kalman(theta):
    mean, variance, total = 0, 1, 1000
    for y in DATA:
        mean, variance = theta[0] * mean, theta[0] ** 2 * variance + theta[1] ** 2
        total *= scipy.stats.norm.pdf(y, mean, np.sqrt(variance + 0.49))
        gain = variance / (variance + 0.49)
        mean, variance = mean + gain * (y - mean), (1 - gain) * variance
    return total


THETA = np.array([0.8, 0.5])
EXACT = np.array([slope(lambda t: kalman(THETA + t * step), 0) for step in np.eye(2)])


@pytest.mark.sweep
@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_gradient_of_the_likelihood_is_kalmans(scheme, mode):
    found = stocc.value_and_grad(likelihood, mode=mode)(THETA, scheme, samples=200_000, seed=0)
    assert_estimates(found[0], kalman(THETA), 0.002)
    assert_estimates(found[1], EXACT, 0.01)


def test_without_the_resampling_term_it_is_visibly_off():
    def dropped(theta):
        x, weights = np.random.normal(size=20), np.full(20, 1 / 20)
        for y in DATA:
            x = np.random.normal(theta[0] * x, theta[1])
            weights = weights * scipy.stats.norm.pdf(y, x, 0.7)
            x = x[resample(stocc.stop_gradient(weights))[0]]
            weights = np.full(20, weights.mean())
        return 1000 * weights.sum()

    estimate = stocc.grad(dropped, method="pathwise")(THETA, samples=200_000, seed=0)
    assert np.all(np.abs(estimate.value - EXACT) > 20 * estimate.stderr)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_particle_has_offspring_in_proportion_inside_a_model_and_outside(scheme):
    def offspring(weights):
        chosen, new = resample(weights, scheme)
        return np.bincount(chosen, minlength=5), new

    weights = np.array([0, 3, 0.5, 1.5, 0])
    compiled = stocc.compile(offspring).sample(weights, samples=4000, seed=0)
    np.random.seed(0)
    plain = np.array([offspring(weights) for _ in range(4000)])
    for counts, new in compiled, (plain[:, 0], plain[:, 1]):
        assert np.all(new == 1)
        assert not counts[:, [0, 4]].any()
        np.testing.assert_allclose(counts.mean(0), weights, atol=0.07)
        assert (np.abs(counts - weights).max() < 1) == (scheme != "multinomial")


def after_resampling(ending):
    return define(f"""
def model(t):
    x = np.random.normal(size=(9, 2))
    chosen, w = stocc.random.resample(np.exp(t * x[:, 0]))
    x = x[chosen]
    return {ending}
""")


@pytest.mark.parametrize(
    "ending",
    ["w @ x[:, 0] / 9", "(w[:, None] * x).mean(0)[0]", "sum(a * b[0] for a, b in zip(w, x)) / 9"],
)
def test_a_weighted_sum_is_unbiased(ending):
    estimate = stocc.grad(after_resampling(ending))(0.5, samples=200_000, seed=0)
    assert_estimates(estimate, 1.25 * np.exp(0.125), 0.005)  # The mean is t exp(t² / 2).


@pytest.mark.parametrize(
    "ending",
    [
        "np.log(w.sum())",
        "np.average(x[:, 0], weights=w)",
        "np.exp(np.log(w) + x[:, 0]).sum() ** 2",
        "np.log(w @ np.exp(x - x.max()))[0] + x.max()",
    ],
)
def test_what_is_not_linear_in_the_weights_is_only_consistent(ending):
    assert "only consistent" in stocc.grad(after_resampling(ending))(0.5, samples=2).bias


@pytest.mark.parametrize(
    "ending",
    [
        "x.mean()",
        "x.max()",
        "chosen",
        "np.log(w.sum()) + x[0, 0]",
        "w.sum() * x.sum()",
        "w @ (x - x.mean())",
    ],
)
def test_indices_without_weights_are_refused(ending):
    assert np.isfinite(stocc.compile(after_resampling(ending))(0.5)).all()
    with pytest.raises(stocc.DerivativeError, match=r"without its new weights(.|\n)*line 4"):
        stocc.grad(after_resampling(ending))(0.5)


@pytest.mark.parametrize("weights", [[0.0, 0], [1, -0.5], [1, np.nan], [1, np.inf]])
def test_weights_that_cannot_be_resampled(weights):
    for function in (resample, stocc.compile(lambda w: resample(w))):
        with pytest.raises(stocc.DomainError, match="weight"):
            function(np.array(weights))


def test_a_weight_of_zero_that_moves_is_refused():
    for mode in ("forward", "reverse"):
        with pytest.raises(stocc.DerivativeError, match="never chosen"):
            stocc.grad(lambda t: resample(np.array([1, t]))[1].sum(), mode=mode)(0.0)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_magic_box_gives_the_score_of_a_law_of_ones_own(mode):
    def model(t):
        fixed = stocc.stop_gradient({"rate": t, "both": [t, np.ones(2) * t]})
        k, x = np.random.poisson(fixed["rate"]), np.random.normal(fixed["both"][1])
        log_p = scipy.stats.poisson.logpmf(k, t) + scipy.stats.norm.logpdf(x[0], t)
        return stocc.magic_box(log_p) * (k * t + (x[0] > 1))

    value, derivative = stocc.value_and_grad(model, mode=mode)(1.0, samples=10**6, seed=0)
    assert_estimates(value, 1.5, 0.002)
    assert_estimates(derivative, 2 + scipy.stats.norm.pdf(0), 0.005)
    assert model(1.0) >= 0


@pytest.mark.parametrize(
    ("draw", "by_triples"),
    [("np.random.normal(t)", 0), ("np.random.poisson(t)", 1), ("np.random.random() < t", 1)],
)
def test_after_a_draw_whose_law_moves_the_two_operators_need_care(draw, by_triples):
    stopped = define(f"def model(t):\n    return stocc.stop_gradient(1.0 * ({draw}))")
    with pytest.raises(stocc.DerivativeError, match="depends on the estimator"):
        stocc.grad(stopped)(0.5)
    assert stocc.grad(stopped, method="triples")(0.5).value == by_triples
    assert stocc.grad(stopped, method="smooth")(0.5).value == 0
    boxed = define(f"def model(t):\n    return stocc.magic_box(t * ({draw}))")
    with pytest.raises(stocc.DerivativeError, match="twice"):
        stocc.grad(boxed, method="triples")(0.5)
