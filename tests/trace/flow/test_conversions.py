"""Numbers keep their values and their arithmetic where paths meet, and no option is ignored."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import stocc
from tests.references import assert_like_python, define

pytestmark = pytest.mark.narrow


def program(body):
    lines = ["u = np.random.random", *body.split("\n")]
    return define("def model(v):\n" + "".join(f"    {line}\n" for line in lines), sys=sys)


BYTES, SINGLES = np.array([100, 3, 90, 7] * 6, np.int8), np.array([0.5, 3.0, 2.0], np.float32)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(
    ("body", "v"),
    [
        ("best = sys.maxsize\nfor x in v:\n    best = min(best, x)\nreturn best", BYTES),
        ("m = 999\nfor x in v:\n    if x < m and u() < 0.1:\n        m = x\nreturn m", BYTES),
        (
            "return max(-1, v[0]), min(-1, v[1]), max(v[0], 300) * 2, max([*v, 256])",
            BYTES.astype(np.uint8),
        ),
        ("return min(-1, v[0]), v[0] if u() < 0.5 else -2", BYTES.astype(np.uint64)),
        ("x = v[0] if u() < 0.5 else 100\nreturn x * 2", BYTES),
        ("i = v[1] if u() < 0.5 else 1\nreturn v[i : i + 2]", BYTES),
        ("x = v[0] if u() < 0.5 else np.int16(100)\nreturn x + x", BYTES),
        ("t = 0\nfor x in v:\n    if u() < 0.2:\n        t += x\nreturn t + 100", BYTES),
        ("xs = [1000]\nfor x in v:\n    xs.append(x)\nreturn np.array(xs).sum(), xs[0]", BYTES),
        ("xs = [1000]\nwhile u() < 0.7:\n    xs.append(v[1])\nreturn max(xs)", BYTES),
        ("return sorted([v[0], 1000, -1000]), sorted([*v[:4], 1000])", BYTES),
        ("return math.log(min(1e-60, v[0])), math.log(max(v[0], 1e60))", SINGLES),
        ("x = v[0] if u() < 0.5 else 2**24 + 1\nreturn int(x)", SINGLES),
        ("return np.mean(v, dtype=int), np.linspace(-v[1] * 1.5, 0, 4, dtype=int)", BYTES),
        ("x = np.zeros((2, 2), order='F')\ny = x.ravel()\nreturn x + v[0], y", SINGLES),
        ("x = v + 1\nnp.array(x, copy=None, ndmin=2)[0, 0] = 9\nreturn x", SINGLES),
        ("return np.vectorize(lambda i: v[0] * i if i else 0)(np.arange(3))", SINGLES),
        ("x = np.zeros(3)\nnp.add(v[v > 0], 1, out=x)\nreturn x", SINGLES),
        ("g = (x * u() for x in v)\nreturn np.fromiter(g, float, 2), next(g)", SINGLES),
    ],
)
def test_it_is_like_python(body, v):
    assert_like_python(program(body), v, samples=24)


def test_singles_stay_singles():
    body = "t, s = 0.0, 0.1\nfor x in v:\n    t += x\n    s *= x\nreturn t, s, max(v[0], 0)"
    assert_like_python(program(body), SINGLES, dtypes=True)


@pytest.mark.parametrize(
    "body",
    [
        "x = np.zeros((2, 2), order='F')\nx.ravel()[0] = v[0]\nreturn x",
        "x = np.zeros(6)\nnp.concatenate([v, v], 0, x)\nreturn x",
        "return np.vectorize(lambda x: 0 if x < 1 else x / 2)(v)",
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(body):
    with pytest.raises(stocc.TraceError):
        stocc.compile(program(body))(SINGLES)


def test_half_precision_warns():
    with pytest.warns(stocc.StoccWarning, match="float16"):
        stocc.compile(program("return np.sqrt(v)"))(BYTES)


@pytest.mark.parametrize("digits", [-3, -1, 0, 1, 2, 5, 15])
def test_rounding_to_digits_is_pythons_or_numpys(digits):
    rng = np.random.default_rng(0)
    halves = (rng.integers(-9999, 9999, 400) + 0.5) / 10.0**digits
    near = [np.nextafter(halves, side) for side in (-np.inf, np.inf)]
    v = np.concatenate([halves, *near, rng.normal(size=99), [0.35, 2.675, 1e300, 5e-324, np.inf]])
    body = f"return [round(x, {digits}) for x in v.tolist()], [round(x, {digits}) for x in v[:99]]"
    assert_like_python(program(body), v, samples=1, rtol=0)


def test_rounding_an_integer_to_tens_is_exact():
    v = np.array([15, 25, -15, -25, 14, 2**62 + 11, 26])
    assert_like_python(program("return [round(x, -1) for x in v.tolist()]"), v, samples=1)


@pytest.mark.parametrize(
    ("population", "size"),
    [("6", "4"), ("20_000", "1001"), ("5 + int(3 * u())", "2 + int(3 * u())")],
)
def test_an_unshuffled_choice_has_numpys_order(population, size):
    call = f"np.random.default_rng().choice({population}, {size}, replace=False, shuffle=False)"
    plain = program(f"x = {call}\nreturn np.array([x[0], x[1], x[-1]])")
    ours = stocc.compile(plain).sample(0, samples=1500, seed=1)
    rng = np.random.default_rng(2)
    seeded = define(f"def model(rng):\n    u = rng.random\n    return rng{call[23:]}[[0, 1, -1]]")
    theirs = np.array([seeded(rng) for _ in range(1500)])
    assert scipy.stats.ttest_ind(ours, theirs).pvalue.min() > 1e-3


UNREAD = {
    "kind", "stable", "kth",  # Sorting is stable and partitions by sorting, which NumPy allows.
    "optimize", "method",  # These choose an algorithm.
    "check_valid", "tol",  # A covariance that is not valid is always an error.
    "version",  # of a seed, which has no effect
}  # fmt: skip


def test_every_parameter_of_a_handler_is_read():
    root = Path(stocc.__file__).parent
    files = [*root.glob("trace/libraries/**/*.py"), *root.glob("random/*.py")]
    unread = []
    for file in (x for x in files if x.name not in ("densities.py", "operations.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                names = [x.arg for x in ast.walk(node.args) if isinstance(x, ast.arg)]
                read = {x.id for x in ast.walk(node) if isinstance(x, ast.Name)} | UNREAD
                if "self" not in names:
                    unread += [(file.name, x) for x in names if x not in read and x.strip("_")]
    assert len(files) > 40
    assert not unread
