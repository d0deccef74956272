"""`method="difference"`, against exact answers."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import stocc
from stocc.derivatives.differences import response
from stocc.methods import Difference

pytestmark = pytest.mark.narrow


def stated(estimate):
    """The last step and the size of the bias that `bias` gives."""
    step, size = re.search(r"(\S+), whose bias is estimated at (\S+)", estimate.bias).groups()
    return float(step), float(size)


def assert_near(estimate, exact, within):
    assert estimate.method == "difference"
    assert np.all(estimate.stderr <= within) and stated(estimate)[1] <= within
    slack = 4 * np.asarray(estimate.stderr) + 2 * stated(estimate)[1] + 1e-9
    assert np.all(np.abs(estimate.value - np.asarray(exact)) <= slack), estimate


def unsolvable(p):
    z = np.random.normal()
    return np.sin(p * z) + z > 0.5


def chance_of_unsolvable(p):
    return stats.norm.sf(optimize.brentq(lambda z: np.sin(p * z) + z - 0.5, -1, 1, xtol=1e-14))


def root_of(p):
    return optimize.brentq(np.polynomial.Polynomial([-p, 0, 1]), 0, 5) + np.random.normal()


def test_a_refusal_offers_the_difference_and_the_difference_is_right():
    with pytest.raises(stocc.DerivativeError, match='method="difference"'):
        stocc.hessian(unsolvable)(0.5)
    exact = (chance_of_unsolvable(0.50001) - chance_of_unsolvable(0.49999)) / 2e-5
    estimate = stocc.grad(unsolvable, method="difference")(0.5, samples=10**6, seed=0)
    assert_near(estimate, exact, 0.002)


def test_a_parameter_may_go_to_code_that_is_not_compiled():
    with pytest.raises(stocc.TraceError, match='method="difference"'):
        stocc.grad(root_of)(4.0)
    assert_near(stocc.grad(root_of, method=Difference(0.01))(4.0, seed=0), 0.25, 1e-5)


@pytest.mark.parametrize(
    "refused",
    [
        lambda: stocc.hessian(lambda p: np.random.poisson(p), method="triples")(1.0),
        lambda: stocc.grad(lambda p: np.random.binomial(1, p), method="score")(0.0),
        lambda: stocc.taylor(unsolvable, 2)(0.5),
        lambda: stocc.minimize(lambda p: np.random.gamma(p), 0.0),
    ],
)
def test_refusals_of_every_stage_offer_it(refused):
    with pytest.raises(stocc.DerivativeError, match='method="difference"'):
        refused()


def test_it_is_not_offered_for_a_slip_in_the_call():
    with pytest.raises(stocc.DerivativeError) as caught:
        stocc.grad(unsolvable, wrt="width")
    assert "difference" not in caught.value.advice


def test_a_given_step_is_the_plain_difference_on_the_draws_of_the_seed(monkeypatch):
    monkeypatch.setattr(response, "AT_ONCE", 700)
    model = stocc.compile(lambda rate: np.random.poisson(rate) ** 2)
    high, low = (model.sample(3.0 + h, samples=5000, seed=4) for h in (0.25, -0.25))
    estimator = stocc.value_and_grad(model, method=Difference(0.25))
    mean, slope = estimator(3.0, samples=5000, seed=4)
    np.testing.assert_allclose(estimator.sample(3.0, samples=5000, seed=4)[1], 2 * (high - low))
    np.testing.assert_allclose(slope.value, np.mean(2 * (high - low)))
    np.testing.assert_allclose(slope.stderr, stats.sem(2 * (high - low)))
    assert mean.value == model.mean(3.0, samples=5000, seed=4).value
    with ThreadPoolExecutor(2) as pool:
        assert estimator(3.0, samples=5000, seed=4, executor=pool)[1].value == slope.value


def test_the_stated_bias_is_the_true_one():
    estimate = stocc.grad(lambda x: np.exp(3 * x), method=Difference(0.1))(0.0, samples=10)
    step, size = stated(estimate)
    assert step == 0.1
    assert size == pytest.approx(estimate.value - 3, rel=0.1)


@pytest.mark.parametrize("p", [0.0, 1e-6, 0.5, 0.97, 1.0])
@pytest.mark.parametrize(
    "heads", [lambda p: np.random.binomial(10, p), lambda p: (np.random.random(10) < p).sum()]
)
def test_it_is_one_sided_at_an_edge(heads, p):
    estimate = stocc.grad(heads, method="difference")(p, samples=40_000, seed=1)
    assert_near(estimate, 10, 0.2)
    assert ("one-sided" in estimate.bias) == (p not in (0.5, 0.97))


def test_each_parameter_gets_a_step_of_its_own_scale():
    def far_apart(x):
        return (np.random.normal(x["level"]) > 1e6) + np.random.poisson(1e4 * x["rate"]) ** 2 / 100

    found = stocc.grad(far_apart, method="difference")(
        {"level": 1e6, "rate": 2e-4}, samples=200_000, seed=2
    )
    assert abs(found.value["level"] - stats.norm.pdf(0)) < 4 * found.stderr["level"] < 0.03
    assert abs(found.value["rate"] - 500) < 4 * found.stderr["rate"] < 20


def test_a_fine_staircase_gets_the_slope_across_its_steps():
    estimate = stocc.grad(lambda x: np.floor(1e6 * x**2), method="difference")(0.7, samples=10)
    assert estimate.value == pytest.approx(1.4e6, rel=1e-3)


def test_higher_orders_products_and_series():
    def model(x):
        return np.sin(x[0]) * np.random.normal(x[1]) ** 3

    x, options = np.array([0.3, 2.0]), {"samples": 20_000, "seed": 3}
    exact = np.array([[-14 * np.sin(0.3), 15 * np.cos(0.3)], [15 * np.cos(0.3), 12 * np.sin(0.3)]])
    assert_near(stocc.hessian(model, method="difference")(x, **options), exact, 0.2)
    product = stocc.hvp(model, method="difference")(x, vector=np.array([1.0, -2.0]), **options)
    assert_near(product, exact @ [1, -2], 0.3)
    series = stocc.taylor(model, 3, method="difference")(x, **options)
    assert_near(series.derivative(1, 2), 12 * np.cos(0.3), 0.1)


def test_single_precision_and_a_structured_result():
    def model(x):
        return {"sum": (x**2).sum(), "each": x * np.random.binomial(1, 0.5)}

    found = stocc.grad(model, method="difference")(np.float32([1, 3]), seed=0)
    np.testing.assert_allclose(found.value["sum"], [2, 6], 1e-3)
    np.testing.assert_allclose(found.value["each"], np.eye(2) / 2, atol=0.02)


def test_optimisers_take_it():
    def loss(x):
        return (np.random.poisson(x) - 3.0) ** 2

    found = stocc.minimize(loss, 5.0, method="difference", steps=150, learning_rate=0.1, seed=0)
    assert abs(found.x - 2.5) < 0.15 and "step" in found.bias
    slope = stocc.interop.to_scipy(loss, method="difference", samples=10**5, seed=0)(5.0)[1]
    assert abs(slope - 5) < 0.15


def test_explain_names_it():
    (row,) = stocc.grad(unsolvable, method="difference").explain(0.5).rows
    assert (row.law, row.estimator) == ("normal", "difference")


def test_bad_uses_are_refused():
    for step in (0, -1.0, np.inf, "small"):
        with pytest.raises(stocc.DomainError, match="step"):
            Difference(step)
    with pytest.raises(stocc.DerivativeError, match="whole program"):
        stocc.grad(lambda p: stocc.random.poisson(p, method="difference"))(1.0)
    with pytest.raises(stocc.DerivativeError, match="both sides"):
        stocc.grad(lambda p: np.random.choice(2, p=p), method="difference")(np.array([0.5, 0.5]))
