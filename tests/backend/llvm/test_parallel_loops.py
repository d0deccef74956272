"""Large arrays: shared among threads, written in place, and read across their ends."""

import warnings

import numpy as np
import pytest

import stocc
from stocc.runtime import launch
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


def picked_rows(weights, levels, cut):
    return (levels < cut).astype(weights.dtype) @ weights


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_product_with_zeros_and_ones_is_numpys_however_many_the_ones(dtype):
    rng, model = np.random.default_rng(0), stocc.compile(picked_rows)
    weights, levels = rng.normal(size=(130, 83)).astype(dtype), rng.random((101, 130))
    wild = np.where(rng.random(weights.shape) < 0.001, np.inf, weights)
    for given, cut in [
        (weights, 0.0),
        (weights, 0.02),
        (weights, 0.25),
        (weights, 0.9),
        (wild, 0.1),
    ]:
        with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore"):
            found, expected = model(given, levels, cut), picked_rows(given, levels, cut)
        np.testing.assert_allclose(found, expected, atol=500 * np.finfo(dtype).eps)
    assert np.isnan(found).any()


def test_one_sample_of_a_large_gradient_comes_apart_into_its_parameters():
    def loss(weights, levels):
        return ((picked_rows(weights["a"], levels, 0.2) + weights["b"]) ** 2).sum() + weights["c"]

    rng = np.random.default_rng(0)
    weights = {"a": rng.normal(size=(130, 83)), "b": rng.normal(size=83), "c": 1.0}
    ones = (levels := rng.random((101, 130))) < 0.2
    twice = 2 * (ones @ weights["a"] + weights["b"])
    gradient = stocc.grad(loss)
    first, *_ = (
        gradient(x, levels, samples=1).value for x in (weights, weights | {"b": 0 * weights["b"]})
    )
    np.testing.assert_allclose(first["a"], ones.T @ twice, atol=1e-10)
    np.testing.assert_allclose(first["b"], twice.sum(0), atol=1e-10)
    assert first["c"] == 1


@pytest.mark.parametrize("samples", [1, 2, 40])
def test_a_brief_call_on_the_calling_thread_gives_the_same_with_any_crew(samples, monkeypatch):
    model = stocc.compile(lambda x: np.tanh(x + np.random.normal(size=x.shape)).sum())
    args, stocc.config.threads = [np.zeros((3, 70, 100))], 1
    expected = model.sample(*args, samples=samples, seed=0)
    monkeypatch.setattr(launch, "_LEAST_SHARED", 0)
    monkeypatch.setattr(launch, "_BRIEF", np.inf)
    for stocc.config.threads in (2, 5, 2, 5):
        np.testing.assert_array_equal(model.sample(*args, samples=samples, seed=0), expected)


@pytest.mark.parametrize("shape", [(300, 10, 10), (70, 3, 16), (64, 16, 4)])
def test_many_rows_times_a_small_matrix(shape):
    rng, (rows, length, columns) = np.random.default_rng(0), shape
    a, b = rng.normal(size=(20, rows, length)), rng.normal(size=(columns, length))
    np.testing.assert_allclose(stocc.compile(lambda a, b: a @ b.T)(a, b), a @ b.T, atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_logaddexp_is_right_to_the_last_digits(dtype):
    a = np.r_[np.linspace(-80, 80, 9001), np.linspace(-2, 2, 9001), np.inf, -np.inf].astype(dtype)
    model = stocc.compile(lambda a, b: np.logaddexp(a, b))
    for b in (np.zeros_like(a), np.abs(a) + 1):
        np.testing.assert_allclose(model(a, b), np.logaddexp(a, b), 4 * np.finfo(dtype).eps)
    assert model(-np.inf, -np.inf) == -np.inf


@pytest.mark.parametrize("width", [5, 8, 10, 16, 37])
def test_rows_that_are_picked_often_get_all_their_gradient(width):
    rng = np.random.default_rng(0)
    table, picks = rng.normal(size=(7, width)), rng.integers(7, size=900)
    scales, expected = rng.normal(size=(900, width)), np.zeros((7, width))
    np.add.at(expected, picks, scales)
    gradient = stocc.grad(lambda table, picks, x: (table[picks] * x).sum(), mode="reverse")
    np.testing.assert_allclose(
        gradient(table, picks, scales, samples=1).value, expected, atol=1e-12
    )
