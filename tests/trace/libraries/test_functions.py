"""Every supported function against NumPy or SciPy, and its derivative against differences."""

import re
import statistics

import numpy as np
import pandas
import pytest
from scipy import linalg, ndimage, signal, sparse, special, stats

import stocc
from stocc.backend.loops import schedule
from stocc.trace.libraries.numpy.ufuncs import FORMULAS
from stocc.trace.state import trees
from stocc.trace.state.registry import supported
from tests.ir.ops.test_elementwise import SPECIAL, UFUNCS, on_all
from tests.references import assert_like_python, define
from tests.trace.libraries.function_table import TABLE, WRITES
from tests.trace.libraries.idiom_table import IDIOMS

pytestmark = pytest.mark.narrow

USES = [f"return {line}" for line in TABLE.strip().splitlines()]
USES += [f"{line}; return x, y, v, k" for line in WRITES.strip().splitlines()]
PROGRAM = """
def model(p, data):
    u = {source}
    x, y, c = u[:12].reshape(3, 4).copy(), u[12:24].reshape(4, 3).copy(), u[24:48].reshape(2, 3, 4)
    v, w, s, k = u[48:52].copy(), u[52:63], u[63], (3 * u[64:68]).astype(int)
    m, i, h, a = x > 0.5, int(3 * u[68]), x.astype(np.float32), y @ y.T + np.eye(4)
    {use}
"""
DATA = np.random.default_rng(1).uniform(0.01, 0.99, (2, 69))


def program(use, source):
    used = linalg, ndimage, signal, sparse, special, statistics, stats
    modules = {x.__name__.split(".")[-1]: x for x in used}
    return define(PROGRAM.format(use=use, source=source), **modules)


def is_single(use):
    return re.search(r"\bh\b|32", use)


def weighted_sum(nest):
    if isinstance(nest, list | tuple):
        return sum([weighted_sum(part) for part in nest])
    return np.cos(np.arange(np.size(nest))) @ np.ravel(nest)


@pytest.mark.sweep
@pytest.mark.parametrize("use", USES)
def test_samples_side_by_side_get_what_numpy_gives(use):
    assert_like_python(program(use, "np.random.random(69)"), 0.0, 0, samples=12, dtypes=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("use", USES)
@pytest.mark.sweep
def test_lanes_along_the_arrays_give_values_and_derivatives_in_both_modes(use):
    function, step = program(use, "data[0] + p * data[1]"), 1e-6
    values, slopes = stocc.value_and_grad(function)(0.0, DATA, samples=1)
    plain = ([np.asarray(x) for x in trees.leaves(function(p, DATA))] for p in (0.0, -step, step))
    ours = trees.leaves(values.value), trees.leaves(slopes.value)
    for value, slope, exact, low, high in zip(*ours, *plain, strict=True):
        np.testing.assert_allclose(value, exact, 1e-5 if is_single(use) else 1e-11, 1e-12)
        if not is_single(use) and exact.dtype == float and np.all(np.abs(exact) < 1e300):
            np.testing.assert_allclose(slope, (high - low) / (2 * step), 1e-5, 1e-6)

    def total(p, data):
        return weighted_sum(function(p, data))

    reverse = stocc.grad(total, mode="reverse")(0.0, DATA, samples=1).value
    tolerance = 1e-5 if is_single(use) else 1e-10
    assert reverse == pytest.approx(weighted_sum(slopes.value), rel=tolerance, abs=1e-12)


def test_the_table_has_every_function():
    names = {name for name in supported() if name.startswith(("np.", "scipy.", "statistics."))}
    names = {name for name in names if not name.startswith("np.random")}
    used = {*re.findall(r"\w+", TABLE + WRITES + "".join(IDIOMS)), *UFUNCS, *FORMULAS}
    assert not {name for name in names if name.rpartition(".")[2] not in used}


@pytest.mark.filterwarnings("ignore:the result is NaN")
@pytest.mark.parametrize("name", sorted(FORMULAS.keys() - UFUNCS.keys()))
def test_the_ufuncs_that_are_formulas(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    whole = name.startswith("bitwise") or name == "invert"
    ours, theirs = on_all(ufunc, [0, 1, -7, 12] if whole else [*SPECIAL, 0.3])
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, 1e-13, 1e-305)


@pytest.mark.filterwarnings("ignore:the result is NaN")
def test_nan_and_infinity_are_ordered_as_numpy_orders_them():
    def ordered(x):
        finite_or_not = np.median(x[2:]), np.median(x), np.quantile(x[2:], [0, 0.1])
        return np.sort(x), np.argsort(x, stable=True), np.searchsorted(np.sort(x), x), finite_or_not

    x = np.array([np.nan, np.nan, np.inf, 1.0, 0.0, np.inf, 1.0, np.inf, np.inf])
    with np.errstate(all="ignore"):
        np.testing.assert_equal(stocc.compile(ordered)(x), ordered(x))


def test_kinks_have_their_one_sided_derivatives():
    def bends(p):
        tied = np.sort(np.array([p, 0.5, 2 * p - 0.5]))
        return tied, np.interp(p, [0, 0.5, 1], [0, 1, 4]), np.quantile(np.array([0, 1, 4.0]), p)

    for side, (tied, slope) in {"right": ([0, 1, 2], 6), "left": ([2, 1, 0], 2)}.items():
        estimate = stocc.grad(bends, method=stocc.methods.Triples(side=side))(0.5, samples=1)
        np.testing.assert_equal(estimate.value, (tied, slope, slope))
    assert "kink" in stocc.grad(bends)(0.5, samples=1).bias


def test_the_side_of_where_that_is_not_taken_leaves_no_nan():
    assert stocc.grad(lambda x: np.where(x > 0, np.sqrt(x), x))(-1.0).value == 1
    slopes = stocc.grad(lambda x: np.where(x > 0, np.sqrt(x), x).sum())(np.array([-1.0, 4]))
    np.testing.assert_array_equal(slopes.value, [1, 0.25])


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_large_products_go_to_blas(dtype):
    def layers(w, stack):
        x = np.random.random((40, 30)).astype(dtype)
        return x @ w, w.T @ x.T, x.T @ x, x[0] @ w, x @ stack, stack.mT @ w, x[:, :1] @ x[:1]

    rng = np.random.default_rng(0)
    args = rng.random((30, 50)).astype(dtype), rng.random((3, 30, 25)).astype(dtype)
    assert_like_python(layers, *args, samples=3, dtypes=True)
    assert stocc.compile(layers).llvm(*args).count("gemm(") > 7


def test_long_arrays_are_sorted_one_sample_at_a_time():
    def ranks():
        x = np.random.random(5003)
        return np.sort(x), np.argsort((x * 50).astype(int), stable=True), np.median(x)

    assert_like_python(ranks, samples=2)


@pytest.mark.parametrize("across", [True, False])
def test_an_update_in_a_loop_touches_single_elements(across, monkeypatch):
    monkeypatch.setattr(schedule, "_runs_across", lambda _: across)

    def shuffle_about(p):
        board = np.zeros((30, 40))
        flat = board.reshape(-1)
        for _ in range(50):
            i, j = int(30 * np.random.random()), int(40 * np.random.random())
            board[i, j] += p
            if np.random.random() < p:
                board[i][j - 1] = board[i][j] + board.T[j, i - 1]
            flat[i * j] -= 1
        return board

    assert_like_python(shuffle_about, 0.5, samples=5)
    for compiled in (stocc.compile(shuffle_about), stocc.grad(shuffle_about)):
        loops = [x for x in compiled.stages(0.5)["lowered"].walk() if x.op == "loop"]
        steps = [x for x in loops if x.inputs[0].equals(50)]
        assert steps
        assert not any(x.op == "loop" for step in steps for x in step.regions[0].walk())


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "spoil",
    [
        np.ndarray.tolist,
        lambda x: x.astype(int),
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
        lambda x: x[::-1].copy()[::-1],
        read_only,
        lambda x: x.astype(x.dtype.newbyteorder()),
        lambda x: np.frombuffer(b"." + x.tobytes(), offset=1).reshape(x.shape),
        lambda x: pandas.DataFrame(x) if x.ndim == 2 else pandas.DataFrame({"a": x, "b": "c"})["a"],
    ],
)
def test_arguments_as_users_have_them_give_the_same_result(spoil):
    def model(rates, mixing):
        counts = np.random.poisson(np.dot(mixing, rates))
        return counts[0] * np.ravel(mixing)[1] + counts @ rates + np.mean(rates) + len(rates)

    clean = np.array([1.0, 4, 2]), np.arange(9.0).reshape(3, 3)
    given = [spoil(x) for x in clean]
    for estimator in (stocc.compile(model).mean, stocc.grad(model, (0, 1))):
        theirs, ours = (estimator(*args, samples=200, seed=0).value for args in (clean, given))
        flat = [np.concatenate([np.ravel(x) for x in trees.leaves(y)]) for y in (ours, theirs)]
        np.testing.assert_allclose(*flat, 1e-12)
    np.testing.assert_equal([np.asarray(x) for x in given], clean)


@pytest.mark.parametrize("more", [{}, {"town": ["a", "b", "c"]}])
def test_a_table_gives_its_columns_by_name(more):
    table = pandas.DataFrame({"size": [2, 0, 1], "risk": [0.1, 0.2, 0.3], **more})

    def model(t, given):
        hit = np.random.random(3) < t * given["risk"].to_numpy() + table.risk.values
        return hit[given["size"].values], np.asarray(table[["risk", "size"]]) @ [t, 1]

    assert_like_python(model, 2.0, table)


def test_empty_arrays_work_as_in_numpy():
    def model(x):
        y = x + np.random.random(x.shape)
        joined = np.concatenate([y.ravel(), [1.0]]), np.roll(y, 1), y.reshape(3, 0), y[::-1]
        return y.sum(0), np.sort(y, 0), y.T @ y, y @ y.T, y.cumsum(0), joined, np.pad(y, 1)

    assert_like_python(model, np.zeros((0, 3)), samples=3, dtypes=True)
    draws = stocc.grad(lambda p: np.random.binomial(3, p).sum() + np.random.gamma(p).sum())
    assert draws(np.zeros(0)).value.shape == (0,)
