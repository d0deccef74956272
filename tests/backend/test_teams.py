"""Large arrays: shared among threads, written in place, and read across their ends."""

import numpy as np
import pytest

import stocc
from tests.references import assert_like_python


def relax(rate, grid, mixing):
    u = grid + np.random.random(grid.shape)
    v = u.copy()
    for step in range(3):
        flow = np.roll(u, 1, -1) - u
        u = u + rate * (flow - np.roll(flow, -1, -1) + np.roll(v, -2, 0))
        v = v * 0.5 + u if step % 2 else np.maximum(v, u[::-1])
    flat = u.reshape(-1)[:20_000].reshape(200, 100)
    return (
        u,
        v.sum(),
        v.max(),
        (u > 1).sum(),
        u.sum(-1),
        flat @ mixing,
        mixing.T @ flat.T,
        flat.T @ flat,
    )


@pytest.mark.parametrize("shape", [(40_003,), (2, 20_000), (300, 77), (9, 10, 11, 24), (2500, 9)])
def test_one_sample_on_many_threads_is_plain_numpy_and_the_same_on_one(shape):
    rng = np.random.default_rng(0)
    args, model = (0.1, rng.random(shape), rng.random((100, 130))), stocc.compile(relax)
    assert_like_python(model, *args, samples=1)
    assert "@assist" in model.llvm(*args)
    found = []
    for stocc.config.threads in (1, 3, 40):
        found.append(model.sample(*args, samples=2, seed=0))
    np.testing.assert_equal(found[0], found[1])
    np.testing.assert_equal(found[0], found[2])
