import math

import numpy as np
import pytest
import scipy.optimize

import stocc


def newsvendor(rate, price):
    """The mean is (rate - 3)² + rate + price · rate."""
    return (np.random.poisson(rate) - 3) ** 2 + price * rate


def test_it_finds_the_least_expectation_and_keeps_a_history():
    result = stocc.minimize(newsvendor, 6, 1.0, bounds=(0, None), seed=0)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.x == pytest.approx(2, abs=0.03)
    assert abs(result.fun - 5) < 4 * result.stderr < 1.5
    assert (result.success, result.nit, result.bias) == (True, 1000, None)
    assert (result.history.x[0], result.history.x[-1]) == (6, result.x)
    assert result.history.fun[0] > 15 > result.history.fun[1000]
    assert stocc.minimize(newsvendor, 6, 1.0, bounds=(0, None), seed=0).x == result.x


def distance(x):
    return sum(((np.asarray(leaf) + np.random.normal(0, 0.1) - 2) ** 2).sum() for leaf in x)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (None, [2, 2]),
        ((None, 1), [1, 1]),
        ([(0, 1), (3, None)], [1, 3]),
        (np.array([[0, 1], [3, 9]]), [1, 3]),
        (scipy.optimize.Bounds([0, 3], [1, 9]), [1, 3]),
    ],
)
def test_bounds_in_scipys_forms(bounds, expected):
    result = stocc.minimize(distance, np.zeros(2), bounds=bounds, steps=300, seed=0)
    np.testing.assert_allclose(result.x, expected, atol=0.01)


def test_nested_parameters_keep_their_form():
    def loss(x):
        return distance([x["w"], *x["more"]])

    x0 = {"w": np.zeros((2, 3), np.float32), "more": [0, 5.0], "name": "net"}
    bounds = {"w": (-1, [1, 1.5, 9]), "more": [None, (4, 6)]}
    result = stocc.minimize(loss, x0, bounds=bounds, steps=300, seed=0)
    np.testing.assert_allclose(result.x["w"], [[1, 1.5, 2]] * 2, atol=0.01)
    np.testing.assert_allclose(result.x["more"], [2, 4], atol=0.01)
    assert (result.x["w"].dtype, result.x["name"]) == (np.float32, "net")
    assert result.history.x["w"].shape == (301, 2, 3)
    assert not x0["w"].any()


def test_a_callback_sees_each_step_and_can_stop():
    def watch(intermediate_result):
        if intermediate_result.nit == 7:
            raise StopIteration

    points = []
    result = stocc.minimize(newsvendor, 6, 1.0, steps=5, callback=points.append, seed=0)
    assert points == result.history.x[1:].tolist()
    result = stocc.minimize(newsvendor, 6, 1.0, callback=watch, seed=0)
    assert (result.nit, result.success) == (7, False)
    assert "callback" in result.message


@pytest.mark.parametrize(
    ("loss", "message"),
    [(lambda x: np.sqrt(x) + x, "not finite"), (lambda x: math.sqrt(x) + x, "math.sqrt(-0.0")],
)
def test_it_stops_at_the_last_good_point(loss, message):
    result = stocc.minimize(loss, 0.52, seed=0)
    assert not result.success
    assert message in result.message
    assert 0 < result.x < 0.06
    assert result.fun == pytest.approx(loss(result.x))
    assert len(result.history.fun) == result.nit + 1


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 0},
        {"learning_rate": -1},
        {"bounds": (1, 0)},
        {"bounds": [(0, 1)] * 3},
        {"samples": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(stocc.DomainError, match=next(iter(options))[:5]):
        stocc.minimize(distance, np.zeros(2), **options)


def test_the_loss_must_be_one_number():
    with pytest.raises(stocc.DerivativeError, match="one number"):
        stocc.minimize(lambda x: x**2, np.ones(2))
