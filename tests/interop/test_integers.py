"""Integers that a framework narrows do not wrap round in the model."""

import numpy as np
import pytest

import stocc


def pairs(rate, population, groups):
    return rate * (population * (population - 1) + (groups * groups).sum())


GROUPS = np.array([70_000, 30_000])
EXACT = pairs(1.0, 100_000, GROUPS)


@pytest.mark.filterwarnings("ignore:all samples agree")
def test_jax():
    jax = pytest.importorskip("jax")
    function = jax.value_and_grad(stocc.interop.to_jax(pairs, samples=4))
    with jax.enable_x64(False):
        for run in (function, jax.jit(function)):
            np.testing.assert_allclose(run(1.0, 100_000, jax.numpy.array(GROUPS)), EXACT, 1e-6)


@pytest.mark.filterwarnings("ignore:all samples agree")
def test_torch():
    torch = pytest.importorskip("torch")
    rate = torch.tensor(1.0, requires_grad=True)
    function = stocc.interop.to_torch(pairs, samples=4)
    mean = function(rate, torch.tensor(100_000), torch.tensor(GROUPS))
    mean.backward()
    np.testing.assert_allclose([mean.item(), rate.grad.item()], EXACT, 1e-6)
