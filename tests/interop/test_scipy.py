"""Expectations as objectives, and what happens without a framework."""

import sys

import numpy as np
import pytest
import scipy.optimize

import stocc
from stocc.interop import to_jax, to_scipy, to_torch


@stocc.compile
def miss(x, target):
    return np.sum((np.random.normal(x, 0.5) - target) ** 2)


def test_an_optimiser_sees_one_smooth_function_and_finds_its_least():
    np.random.seed(0)
    objective, target = to_scipy(miss), np.array([1.0, -2.0])
    fit = scipy.optimize.minimize(objective, [0, 0], args=(target,), jac=True)
    assert fit.success
    assert fit.x == pytest.approx(target, abs=0.02)  # Four errors.
    assert objective(fit.x, target)[0] == fit.fun


def test_a_model_of_one_number_takes_scipys_array_of_one():
    def flips(p):
        return 3.0 if np.random.random() < p else p

    value, gradient = to_scipy(flips, seed=1, method="enumerate")(np.array([0.25]))
    assert (value, gradient.tolist()) == (0.9375, [3.5])
    with pytest.raises(stocc.DerivativeError, match="one number"):
        to_scipy(lambda x: x)([1.0, 2.0])


@pytest.mark.parametrize(("bridge", "name"), [(to_torch, "torch"), (to_jax, "jax")])
def test_a_missing_extra_names_what_to_install(bridge, name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"(?s)bridge\(miss\).*pip install {name}") as caught:
        bridge(miss)
    assert isinstance(caught.value, stocc.StoccError)
