"""The audit warns of derivatives that differences contradict, and of no others."""

import warnings

import numpy as np
import pytest

import stocc
from stocc.derivatives.diagnostics import audit
from stocc.derivatives.differences.response import Response
from stocc.laws.discrete import Poisson
from stocc.laws.law import Jump

pytestmark = pytest.mark.narrow


def squared_count(rate):
    return np.random.poisson(rate) ** 2


def cents(price):
    """Only the tip has a slope, but the bill moves a thousand times as fast."""
    return np.floor(1234.567 * price * np.random.randint(1, 4)) + price


@pytest.fixture
def faulty_poisson(monkeypatch):
    """Its jumps have twice their weight."""
    monkeypatch.setattr(Poisson, "either_way", lambda _, draw, rate: [Jump(draw + 1, 2.0)])


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_fault_is_reported_with_both_numbers_and_repeated(faulty_poisson, mode):
    estimator = stocc.grad(squared_count, mode=mode)
    estimator(3.0, samples=999, seed=0)
    with pytest.warns(stocc.StoccWarning, match=r"to be 1[34]\.\d+ ± .* give [67]\.\d+ ±") as first:
        audited = estimator(3.0, seed=0)
    with pytest.warns(stocc.StoccWarning) as later:
        estimator(4.0, samples=50, seed=1)
    assert [str(x.message) for x in later] == [str(x.message) for x in first]
    assert first[0].filename == __file__
    stocc.config.audit = False
    assert stocc.grad(squared_count, mode=mode)(3.0, seed=0).value == audited.value


def test_a_fault_in_one_of_many_parameters_and_results(faulty_poisson):
    def model(rates):
        return np.sin(rates), (np.random.poisson(rates) ** 2).sum()

    with pytest.warns(stocc.StoccWarning, match="audit"):
        stocc.grad(model)(np.array([3.0, 0.5, 8.0]), samples=50_000, seed=0)


def test_a_fine_staircase_beside_a_slope():
    with pytest.warns(stocc.StoccWarning, match=r"to be 1 .* give 24\d\d"):
        stocc.grad(cents)(1.2345, seed=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda f: stocc.hessian(f)(1.2345, seed=0),
        lambda f: stocc.hvp(f)(1.2345, vector=2.0, seed=0),
        lambda f: stocc.taylor(f, 3)(1.2345, seed=0),
    ],
)
def test_higher_orders_are_audited(call):
    with pytest.warns(stocc.StoccWarning, match="audit"):
        call(lambda x: np.floor(1e6 * x**2) + x**2 * np.random.randint(2))


def busy_period(load):
    """A little more load, and it may never end."""
    waiting, served = 1, 0
    while waiting:
        waiting += np.random.poisson(load) - 1
        served += 1
    return min(served, 20)


RIGHT = {
    "curved": (lambda x: np.exp(30 * x), 1.0),
    "steep": (lambda x: np.tanh(x - 1e6) + np.random.normal(), 1e6),
    "oscillating": (lambda x: np.sin(400 * x), 1.0),
    "kink nearby": (lambda x: abs(x - 1.01) * np.random.exponential(), 1.0),
    "jump nearby": (lambda x: x + 5 * (np.random.poisson(3) > x), 2.95),
    "edge": (lambda p: np.random.binomial(3, p) ** 2, 1.0),
    "clipped edge": (lambda p: (np.random.random(3) < p).sum() ** 2, 0.0),
    "rare and large": (lambda p: p + 1e6 * (np.random.random() < 1e-7 * p), 1.0),
    "shares": (lambda p: np.random.choice(3, p=p) ** 2, np.array([0.2, 0.3, 0.5])),
    "critical": (busy_period, 0.97),
    "own objective": (lambda x: x * stocc.stop_gradient(x), 2.0),
    "single precision": (lambda x: (x**3).sum() + 100, np.float32([0.5, 1.5])),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_programs_raise_no_alarm(name):
    model, point = RIGHT[name]
    estimator = stocc.grad(model)
    for seed in range(5):
        audit._findings.clear()
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            estimator(point, samples=2000, seed=seed)
        assert not [x for x in told if "audit" in str(x.message)]
        assert list(audit._findings.values()) == [None] or told


def test_it_takes_few_runs_and_none_in_later_calls(monkeypatch):
    def walk(p):
        x = 0
        for _ in range(200):
            x += 1 if np.random.random() < p else -1
        return x**2

    counts, draws = [], Response.draws
    monkeypatch.setattr(
        Response, "draws", lambda self, at, run: counts.append(run.samples) or draws(self, at, run)
    )
    estimator = stocc.grad(walk, method="triples")
    estimator(0.6, samples=200_000, seed=0)
    assert 0 < sum(counts) < 0.15 * 200_000
    counts.clear()
    estimator(0.7, samples=200_000, seed=0)
    assert not counts


def test_it_takes_nothing_from_the_callers_streams():
    def states(audits):
        stocc.config.audit = audits
        np.random.seed(1)
        return stocc.grad(squared_count)(3.0).value, np.random.random()

    assert states(True) == states(False)


def test_the_setting(monkeypatch):
    assert stocc.config.audit is True
    monkeypatch.setenv("STOCC_AUDIT", "0")
    assert stocc.config.audit is False
    monkeypatch.setenv("STOCC_AUDIT", "perhaps")
    with pytest.raises(stocc.DomainError, match="STOCC_AUDIT"):
        _ = stocc.config.audit
    with pytest.raises(stocc.DomainError, match="True or False"):
        stocc.config.audit = "no"


def test_the_rounding_errors_of_a_long_sum_raise_no_alarm():
    def model(p):
        return 2.0 + (np.random.binomial(100_000, p) > 100)

    assert abs(stocc.grad(model, method="enumerate")(0.25, samples=1000, seed=0).value) < 1e-7
