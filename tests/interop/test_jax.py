"""Expectations under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stocc
from stocc.interop import to_jax

RUN = {"samples": 4000, "seed": 3}


@stocc.compile
def heads(p, n=10):
    return stocc.random.bernoulli(p, size=n).sum() ** 2


@stocc.compile
def noise(scale):
    return scale * np.random.normal()


def test_a_fixed_seed_gives_the_numbers_of_stocc_itself_under_every_transformation():
    both, points = jax.value_and_grad(to_jax(heads, **RUN)), np.float32([0.25, 0.5])
    own = [[heads.mean(p, **RUN).value, stocc.grad(heads)(p, **RUN).value] for p in points]
    for function in (both, jax.jit(both)):
        np.testing.assert_allclose(function(points[0]), own[0], rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.vmap(both))(points), np.transpose(own), rtol=1e-6)


def test_every_call_row_and_step_has_fresh_draws():
    function = to_jax(noise, samples=1)

    def steps(scale):
        return jax.lax.scan(lambda *_: (None, function(scale)), None, length=2)[1]

    @jax.jit
    def many(scale):
        values, pullback = jax.vjp(steps, scale)
        rows = jax.vmap(jax.value_and_grad(function))(jnp.full(2, scale))
        slopes = jax.vmap(pullback)(jnp.eye(2))
        return jnp.hstack([function(scale), function(scale), function(1.0), values, *rows, *slopes])

    np.random.seed(0)
    found = np.hstack([many(1.0), many(1.0), function(1.0), jax.grad(function)(1.0)])
    assert len(set(found.tolist())) == len(found) == 24


def test_nests_go_in_and_out_in_double_precision():
    def layer(given):
        return {"each": given["w"] ** 2 * given["data"], "rest": (given["b"], None)}

    with jax.enable_x64():
        function, w = to_jax(layer, samples=2), jnp.arange(40.0)
        loss = lambda w, b: function({"w": w, "b": b, "data": w.astype(int)})["each"].sum()
        slopes = jax.jit(jax.grad(loss, (0, 1)))(w, 1.0)
        assert slopes[0].dtype == np.float64
        np.testing.assert_array_equal(np.hstack(slopes), [*(2 * w**2), 0])


def test_a_traced_integer_selects_its_kernel_unless_it_shapes_the_result():
    found = jax.jit(to_jax(heads, **RUN))(0.5, 7)
    assert found == pytest.approx(heads.mean(np.float32(0.5), 7, **RUN).value)
    with pytest.raises(Exception, match="static_argnums"):
        jax.jit(to_jax(lambda n: np.random.random(n)))(3).block_until_ready()


def test_a_global_is_read_when_jax_traces_the_call():
    data = np.ones(1)
    function = to_jax(lambda x: x * data[0], samples=2, seed=0)

    def twice(x):
        first, data[0] = function(x), 10
        return first + function(x)

    assert jax.jit(jax.value_and_grad(twice))(2.0) == (22, 11)


def test_faults_have_the_users_line():
    function = to_jax(heads, **RUN)
    with pytest.raises(stocc.DomainError, match=r"(?s)1\.5.*random\.bernoulli"):
        jax.grad(function)(1.5)
    with pytest.raises(Exception, match=r"(?s)1\.5.*random\.bernoulli"):
        jax.jit(function)(1.5).block_until_ready()
    with pytest.raises(stocc.DerivativeError, match=r"stocc\.hessian"):
        jax.grad(jax.grad(function))(0.5)


def test_a_fault_under_jit_leaves_other_functions_working():
    function = to_jax(heads, samples=10)
    working, failing = jax.jit(lambda p: function(p)), jax.jit(function)
    assert working(1.0) == 100
    with pytest.raises(Exception, match=r"1\.5"):
        failing(1.5).block_until_ready()
    assert working(1.0) == function(1.0) == 100
