"""How estimates, triples and explanations read, and what a model keeps of its function."""

import inspect

import numpy as np
import pytest
import scipy.stats

import stocc
from stocc import Estimate, Triple


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (26.09312, 0.0203, "26.093 ± 0.020"),
        (-0.0001, 0.0996, "0.00 ± 0.10"),
        (12345.6, 230.0, "12350 ± 230"),
        (1.23456e-9, 2e-12, "(1.2346 ± 0.0020)e-09"),
        (3.0, 0.0, "3 ± 0"),
        (3.5, np.nan, "3.5 ± nan"),
        (np.array([1.0, 2.0]), np.array([0.1, 0.01]), "[1.00 ± 0.10, 2.000 ± 0.010]"),
        ({"a": 1.0}, {"a": 0.1}, "{'a': 1.00 ± 0.10}"),
    ],
)
def test_an_estimate_prints_rounded_to_its_error(value, stderr, text):
    assert str(Estimate(value, stderr, 10, "mean")) == text


def test_an_estimate_converts_formats_and_tells_its_bias():
    estimate = Estimate(2.0, 0.5, 10, "pathwise", "it ignores a jump")
    assert float(estimate) == np.asarray(estimate) == 2
    assert f"{estimate:.1f}" == "2.0 ± 0.5 (biased: it ignores a jump)"
    assert estimate.interval(0.9) == pytest.approx(scipy.stats.t.interval(0.9, 9, 2, 0.5))
    with pytest.raises(stocc.DomainError, match="not 95"):
        estimate.interval(95)


def test_a_triple_prints_as_in_the_paper():
    text = "27.11 + 94.32ε + (6.78 with probability 12.5ε)"
    assert str(Triple(27.11, 94.32, 12.5, 6.78)) == text


def shop(rate, *, price=2.0):
    """Takings of a day."""
    customers = np.random.poisson(rate)
    return customers * np.random.normal(price) + np.random.randint(3)


def test_a_model_keeps_the_name_docstring_and_signature():
    model = stocc.compile(shop)
    assert (model.__name__, model.__doc__, model.py_func) == ("shop", shop.__doc__, shop)
    assert inspect.signature(model) == inspect.signature(shop)


def test_stages_are_in_order_and_explain_has_a_row_for_each_draw():
    estimator = stocc.grad(shop, method="triples")
    stages = estimator.stages(3.0)
    assert list(stages)[:4] == ["traced", "simplified", "derived", "optimized"]
    assert stages["optimized"] is estimator.ir(3.0)
    rows = estimator.explain(3.0).rows
    treatments = [("poisson", "triples"), ("normal", "pathwise"), ("integers", "none")]
    assert [(row.law, row.estimator) for row in rows] == treatments
    assert "customers = np.random.poisson(rate)" in str(estimator.explain(3.0))


def test_a_tolerance_sizes_the_run():
    model = stocc.compile(lambda p: np.random.poisson(p, 2) ** 2 * [1, 0.01])
    estimate = model.mean(3.0, rtol=1e-3, seed=0)
    assert 0.7 < estimate.stderr.max() / (1e-3 * 12) < 1
    assert np.array_equal(estimate.value, model.mean(3.0, samples=estimate.samples, seed=0).value)
    both = stocc.value_and_grad(model, method="triples")
    assert 0.002 < both(3.0, atol=0.003, seed=0)[1].stderr.max() < 0.003
    assert 0.03 < stocc.taylor(model, 1)(3.0, atol=0.05, seed=0).coefficient(0).stderr.max() < 0.05
    with pytest.raises(stocc.LimitError, match=r"about 1\.\de\+14 samples"):
        model.mean(3.0, rtol=1e-7, seed=0)
    with pytest.raises(stocc.DomainError, match="rtol=-1"):
        model.mean(3.0, rtol=-1)


def test_a_tolerance_that_is_missed_warns():
    rare = stocc.compile(lambda: np.random.normal() + 1e4 * (np.random.random() < 1e-5))
    with pytest.warns(stocc.StoccWarning, match="times the tolerance"):
        rare.mean(atol=1e-3, seed=0)
