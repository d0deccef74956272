"""Higher derivatives of every op, and the forms in which they are asked for and returned."""

import itertools
import math

import mpmath
import numpy as np
import pytest
import scipy.special

import stocc
from stocc.ir.registry import OPS
from stocc.trace.state import trees
from tests.ir.ops.test_elementwise import UFUNCS
from tests.references import assert_estimates

pytestmark = pytest.mark.narrow

IN_MPMATH = {
    "cbrt": mpmath.cbrt, "exp2": lambda x: 2**x, "log2": lambda x: mpmath.log(x, 2),
    "logaddexp": lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b)), "expit": mpmath.sigmoid,
    "logit": lambda x: mpmath.log(x / (1 - x)), "ndtr": mpmath.ncdf, "psi": mpmath.digamma,
    "log_ndtr": lambda x: mpmath.log(mpmath.ncdf(x)), "gammaln": mpmath.loggamma,
    "ndtri": lambda x: mpmath.sqrt(2) * mpmath.erfinv(2 * x - 1), "binom": mpmath.binomial,
    "betaln": lambda a, b: mpmath.log(mpmath.beta(a, b)), "entr": lambda x: -x * mpmath.log(x),
    "rel_entr": lambda a, b: a * mpmath.log(a / b), "xlogy": lambda a, b: a * mpmath.log(b),
    "xlog1py": lambda a, b: a * mpmath.log1p(b), "divide": lambda a, b: a / b, "absolute": abs,
    "add": lambda a, b: a + b, "subtract": lambda a, b: a - b, "multiply": lambda a, b: a * b,
    "negative": lambda x: -x, "maximum": max, "minimum": min, "remainder": mpmath.fmod,
    "copysign": lambda a, b: a,
}  # fmt: skip


@pytest.mark.parametrize("name", [name for name in UFUNCS if OPS[name].differentiable])
def test_every_op_to_the_fifth_order(name):
    ufunc, start = UFUNCS[name], 0.6 + (name == "arccosh")
    exact = IN_MPMATH.get(name) or getattr(mpmath, name.replace("arc", "a"))

    def along(function, t):
        return function(*[start + t + t * t, 0.25 - 2 * t][: ufunc.nin])

    series = stocc.taylor(lambda t: along(ufunc, t), 5)(0.0, samples=1)
    with mpmath.workdps(40):
        expected = [float(x) for x in mpmath.taylor(lambda t: along(exact, t), 0, 5)]
    np.testing.assert_allclose(
        [series.coefficient(n).value for n in range(6)], expected, 1e-9, 1e-12
    )


def tangle(x):
    field, total = np.outer(x, x) + np.eye(3), 0.0
    while np.random.random() < 0.8:
        i = np.random.randint(3)
        field[i] = np.tanh(field[i] @ field + np.random.normal(x[i]) * x)
        total += np.prod(field[i] * [1, 1, x[0] - 0.5]) if i else np.sqrt(field[0] @ field[0])
    return (
        total + np.linalg.det(field + 4 * np.eye(3)) + np.sort(x**2)[1] * x.max() + abs(x - 1) @ x
    )


POINT = np.array([0.5, -0.7, 0.9])


def test_polynomials_products_and_differences_of_gradients_agree_on_the_same_draws():
    run = {"samples": 30, "seed": 0}
    gradient = stocc.grad(tangle, method="pathwise")
    nudged = [
        gradient.sample(POINT + h, **run) - gradient.sample(POINT - h, **run)
        for h in 1e-6 * np.eye(3)
    ]
    by_taylor = stocc.grad(gradient, mode="forward").sample(POINT, **run)
    by_columns = stocc.grad(gradient, mode="reverse").sample(POINT, **run)
    np.testing.assert_allclose(by_taylor, np.stack(nudged, -1) / 2e-6, 1e-5, 1e-6)
    np.testing.assert_allclose(by_columns, by_taylor, 1e-9, 1e-11)
    product = stocc.hvp(tangle, method="pathwise").sample(POINT, vector=[1, 2, -3], **run)
    np.testing.assert_allclose(product, by_taylor @ [1, 2, -3], 1e-9, 1e-11)


def test_the_structure_is_the_results_then_that_of_wrt_for_each_order():
    def model(a, nest):
        return {"y": a**2 * nest["v"] ** 3 * nest["s"], "z": np.float32(1)}

    a, v, s = 2.0, np.array([1.0, 3]), 5.0
    found = stocc.hessian(model, (0, "nest"))(a, {"v": v, "s": s, "name": "x"}, samples=2).value[
        "y"
    ]
    np.testing.assert_allclose(found[0][0], 2 * v**3 * s)
    np.testing.assert_allclose(found[1]["v"][0], np.diag(6 * a * v**2 * s))
    np.testing.assert_allclose(
        found[1]["v"][1]["v"], np.eye(2)[:, None] * np.diag(6 * a * a * v * s)
    )
    assert found[1]["name"] is found[0][1]["name"] is None
    third = stocc.grad(stocc.hessian(model, 0), "nest")(a, {"v": v, "s": s}, samples=2).value["y"]
    np.testing.assert_allclose(third["s"], 2 * v**3)
    np.testing.assert_allclose(third["v"], np.diag(6 * v**2 * s))
    vector = (1, {"s": 2, "v": [0, 1]})
    product = stocc.hvp(model, (0, 1))(a, {"v": v, "s": s}, vector=vector, samples=2).value["y"]
    np.testing.assert_allclose(
        product[0], found[0][0] + 2 * found[0][1]["s"] + found[0][1]["v"][:, 1]
    )


def test_a_product_never_forms_the_hessian():
    def loss(w):
        return np.cos(np.random.normal(w)).sum() + (w @ w) ** 2 / 4

    w, vector = np.linspace(-1, 1, 100_000) / 100, np.ones(100_000)
    exact = -np.exp(-0.5) * np.cos(w) + w @ w + 2 * w * w.sum()
    estimate = stocc.hvp(loss)(w, vector=vector, samples=400, seed=0)
    assert np.all(np.abs(estimate.value - exact) < 6 * estimate.stderr)
    assert estimate.stderr.max() < 0.03


def test_a_large_hessian_goes_by_columns():
    def model(logits):
        return (np.random.random(len(logits)) < scipy.special.expit(logits))[:2].sum() ** 2

    estimate, exact = stocc.hessian(model)(np.zeros(30), samples=20_000, seed=0), np.zeros((30, 30))
    exact[0, 1] = exact[1, 0] = 2 / 16
    assert_estimates(estimate, exact, 0.004)


def test_kinks_that_cancel_are_none_and_others_are_reported():
    def softmax(x):
        return np.exp(x - x.max())[0] / np.exp(x - x.max()).sum()

    exact = np.array([[2, -1, -1], [-1, -1, 2], [-1, 2, -1]]) / 27
    assert_estimates(stocc.hessian(softmax)(np.zeros(3), samples=2), exact, 0)
    assert_estimates(stocc.hvp(softmax)(np.zeros(3), vector=[0, 1, 0], samples=2), exact[1], 0)
    assert "kink" in stocc.hessian(lambda x: abs(x) * x)(0.0, samples=2).bias
    assert "kink" in stocc.hvp(lambda x: max(x, 0) ** 2)(0.0, vector=1, samples=2).bias


def test_degrees_in_total_or_for_each_parameter():
    def model(x):
        return np.exp(x[0] + 2 * x[1])

    assert stocc.taylor(model, 2)(np.zeros(2), samples=1).terms == (
        (0, 0),
        (1, 0),
        (0, 1),
        (2, 0),
        (1, 1),
        (0, 2),
    )
    series = stocc.taylor(model, (1, 3))(np.zeros(2), samples=2)
    assert set(series.terms) == set(itertools.product(range(2), range(4)))
    assert (series.derivative(1, 3).value, series.coefficient(1, 3).value) == pytest.approx(
        (8, 8 / 6)
    )
    assert series([0.01, 0.02]).value == pytest.approx(1.01 * math.exp(0.04))
    assert stocc.taylor(model, (0, 1))(np.zeros(2), samples=2).derivative(0, 1).value == 2
    with pytest.raises(stocc.DomainError, match=r"no term \(2, 0\)"):
        series.derivative(2, 0)


def test_the_cost_is_quadratic_in_the_number_of_terms():
    def size(order):
        return len(
            list(stocc.taylor(lambda x: np.sin(np.exp(x)) / np.log(x), order).ir(2.0).walk())
        )

    assert size(40) < 4.3 * size(20)


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda f: stocc.taylor(f, 10**9)(np.ones(1)), stocc.LimitError),
        (lambda f: stocc.taylor(f, 3)(np.ones(20)), stocc.LimitError),
        (lambda f: stocc.grad(stocc.hessian(f))(np.ones(10**5)), stocc.LimitError),
        (lambda f: stocc.taylor(f, -1), stocc.DomainError),
        (lambda f: stocc.taylor(f, (1, 2))(np.ones(3)), stocc.DerivativeError),
        (lambda f: stocc.hvp(f)(np.ones(3), vector=np.ones(2)), stocc.DomainError),
        (lambda f: stocc.hvp(f)(np.ones(3)), TypeError),
        (lambda f: stocc.grad(stocc.value_and_grad(f)), stocc.DerivativeError),
        (
            lambda f: stocc.grad(stocc.grad(f, method="dice"), method="enumerate"),
            stocc.DerivativeError,
        ),
    ],
)
def test_requests_that_cannot_be_met(call, error):
    with pytest.raises(error):
        call(lambda x: np.sin(x).sum())


def test_single_precision_stays():
    found = stocc.hessian(lambda x: np.exp(x).sum())(np.zeros(2, np.float32), samples=2)
    assert [x.dtype for x in trees.leaves((found.value, found.stderr))] == [np.float32] * 2


def test_entries_of_a_table_that_one_index_picks_mix_only_where_they_can():
    def function(table):
        i, j = np.random.randint(2), np.random.randint(-2, 2)
        either = np.exp(table[0, j] if table[1, j] > 1 else table[0, i] * np.tanh(table)[1, j])
        return np.log(table[0, i]) * table[1, i] ** 2 + np.sin(table[i, j] * table[j, 1]) * either

    table, run = np.array([[0.5, 0.7], [0.9, 1.3]]), {"samples": 40, "seed": 0}
    by_taylor, by_columns = (
        stocc.grad(stocc.grad(function), mode=mode).sample(table, **run)
        for mode in ("forward", "reverse")
    )
    assert by_taylor[:, 0, 0, 1, 0].any()
    np.testing.assert_allclose(by_taylor, by_columns, 1e-12, 1e-14)


@pytest.mark.parametrize(
    ("model", "slope"),
    [
        (lambda p: np.random.poisson(p) ** 2, 1.8),
        (lambda p: 3.0 if np.random.random() < p else p, 3.2),
        (lambda p: np.random.binomial(5, p), 5),
        (lambda p: np.random.gamma(1 + p, size=2).sum() ** 2 / 4, 3.3),
        (lambda p: np.random.exponential() < p, np.exp(-0.4)),
    ],
)
def test_a_series_of_the_first_order_has_the_jumps(model, slope):
    series = stocc.taylor(model, 1)(0.4, samples=200_000, seed=0)
    assert_estimates(series.derivative(1), slope, 0.02)


@pytest.mark.parametrize(("method", "at"), [("triples", 0.4), ("auto", 0.0), ("loorf", 0.0)])
def test_a_series_refuses_jumps_that_it_cannot_follow(method, at):
    with pytest.raises(stocc.DerivativeError, match="cannot follow the jumps"):
        stocc.taylor(lambda p: stocc.random.bernoulli(p), 1, method=method)(at, seed=0)
