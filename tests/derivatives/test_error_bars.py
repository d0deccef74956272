"""An error bar that says too little comes with a warning, with or without the audit."""

import warnings

import numpy as np
import pytest

import stocc

pytestmark = pytest.mark.narrow


@pytest.fixture(autouse=True)
def no_audit():
    stocc.config.audit = False


def warned(call):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        return call(), bool(told)


@pytest.mark.parametrize("samples", [1000, 10_000])
def test_a_heavy_tail_warns_and_a_light_one_covers(samples):
    model = stocc.compile(lambda sigma: np.random.lognormal(0, sigma))

    def rates(sigma):
        runs = [warned(lambda: model.mean(sigma, samples=samples, seed=x)) for x in range(400)]
        ends = np.array([estimate.interval() for estimate, _ in runs])
        covers = (ends[:, 0] < np.exp(sigma**2 / 2)) & (np.exp(sigma**2 / 2) < ends[:, 1])
        return covers.mean(), np.mean([told for _, told in runs])

    assert rates(3.0)[1] > 0.95
    coverage, alarms = rates(0.7)
    assert coverage > 0.92 and alarms < 0.01


@pytest.mark.parametrize(
    "call",
    [
        lambda: stocc.grad(lambda s: np.exp(s * np.random.normal()))(3.0, samples=1000, seed=0),
        lambda: stocc.taylor(lambda s: np.random.lognormal(0, s), 2)(3.0, samples=2000, seed=0),
        lambda: stocc.compile(lambda: np.random.pareto(1.05, 3)).mean(seed=0),
        lambda: stocc.compile(lambda: (1e9 * np.random.normal(), np.random.pareto(1))).mean(seed=0),
    ],
)
def test_every_kind_of_estimate_warns_of_a_heavy_tail(call):
    with pytest.warns(stocc.StoccWarning, match="few samples carry"):
        call()


def far_put(spot, rate):
    return max(50 - spot * np.exp(0.1 * np.random.normal()), 0) + rate * np.random.normal()


@pytest.mark.parametrize(
    "call",
    [
        lambda: stocc.grad(far_put)(100.0, 1.0, seed=0),
        lambda: stocc.grad(far_put, (0, 1), mode="reverse")(100.0, 1.0, samples=200, seed=0),
        lambda: stocc.grad(lambda fine: fine * (np.random.poisson(1) > 12))(1.0, seed=0),
        lambda: stocc.grad(lambda x: np.clip(np.random.normal(x, 1, 3), 7, 9).sum())(0.0, seed=0),
        lambda: stocc.compile(far_put).mean(100.0, 0.0, seed=0),
    ],
)
def test_an_event_that_was_never_seen(call):
    with pytest.warns(stocc.StoccWarning, match="all samples agree"):
        call()


@pytest.mark.parametrize(
    "model",
    [
        lambda x: int(98765.4321 * x * np.random.randint(1, 4)),
        lambda x: np.round(np.random.choice([1.111, 2.345]) * x, 4),
        lambda x: (np.arange(5000) / 1000 < x * np.random.randint(1, 3)).sum(),
    ],
)
def test_a_fine_staircase(model):
    with pytest.warns(stocc.StoccWarning, match="moves in steps"):
        stocc.grad(model)(1.23456789, seed=0)


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.random.poisson(3) >= x,
        lambda x: np.clip(np.random.normal(2), 0, 3) >= x,
        lambda x: min(np.random.exponential(3), 3.0) < x,
    ],
)
def test_a_mean_that_jumps_at_this_very_value(model):
    estimate, told = warned(lambda: stocc.grad(model)(3.0, seed=0))
    assert told or estimate.bias


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.random.poisson(3) > x,
        lambda x: np.random.normal(),
        lambda x: max(x - 5, 0),
        lambda x: stocc.stop_gradient(x) * np.random.normal(),
    ],
)
def test_a_true_zero_is_quiet(model):
    estimate = stocc.grad(model)(2.5, seed=0)
    assert (estimate.value, estimate.stderr, estimate.bias) == (0, 0, None)


@pytest.mark.parametrize(
    "model",
    [
        lambda p: np.random.normal(0, p, 3).sum(),
        lambda p: np.random.poisson(p),
        lambda p: (np.random.random(5) < p).sum(),
    ],
)
def test_a_mean_that_is_0_at_an_edge_is_quiet(model):
    assert stocc.compile(model).mean(0.0, seed=0).value == 0


def jackpot(p):
    return p**2 + 1e7 * np.random.binomial(1, 1e-7 * p**2)


def rare_category(p):
    weights = np.array([1.0, p, 1e-7 * p])
    return np.array([0.0, 1.0, 1e8])[stocc.random.categorical(weights / weights.sum())]


@pytest.mark.parametrize(
    "estimator",
    [
        stocc.hessian(jackpot),
        stocc.taylor(jackpot, 2),
        stocc.grad(jackpot, method="score"),
        stocc.grad(rare_category, method="score", mode="reverse"),
        stocc.grad(rare_category, method="loorf"),
        stocc.grad(lambda p: p + 1e8 * stocc.random.poisson(1e-8 * p, method="score")),
    ],
)
def test_an_outcome_too_rare_for_the_score(estimator):
    with pytest.warns(stocc.StoccWarning, match="too rare for 10,000 samples"):
        estimator(1.0, seed=0)


def test_a_rare_outcome_that_adds_nothing_is_quiet():
    estimate = stocc.hessian(lambda p: p**2 + np.random.binomial(1, 1e-9 * p))(1.0, seed=0)
    assert estimate.value == pytest.approx(2)
