"""pandas objects, matrices and masked arrays mean what they do in plain Python, or are refused."""

import textwrap

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats

import stocc
from stocc.passes.draws.counters import assign_counters
from stocc.passes.draws.sampling import expand_draws
from tests.references import assert_estimates, define, interpreted, plain_samples

pytestmark = [pytest.mark.narrow, pytest.mark.filterwarnings("ignore:the matrix subclass")]


class Tagged(np.ndarray):
    pass


class Capped(np.ndarray):
    def sum(self):
        return min(np.asarray(self).sum(), 1.0)


DATA = {
    "counted": pd.Series([3.0, 1.0, 2.0]),
    "shuffled": pd.Series([0.1, 0.2, 0.3], index=[2, 0, 1]),
    "turned": pd.Series({"z": 5.0, "x": 7.0, "y": 11.0}),
    "gappy": pd.Series([1.0, np.nan, 4.0]),
    "whole": pd.Series([2, 0, 1]),
    "nullable": pd.Series([1, None], dtype="Int64"),
    "table": pd.DataFrame({"n": [1, 0, 2], "a": [1.0, 2.0, 4.0], "b": [10.0, 20.0, 50.0]}),
    "holed": pd.DataFrame({"n": [1, 2], "a": [np.nan, 2.0]}),
    "towns": pd.DataFrame({"a": [1.0, 2.0, 4.0], "name": ["u", "v", "u"]}),
    "moves": np.matrix([[0.7, 0.3], [0.4, 0.6]]),
    "masked": np.ma.masked_less([1.0, -9.0, 3.0], 0),
    "unmasked": np.ma.array([1.0, 2.0, 3.0]),
    "tagged": np.arange(3.0).view(Tagged),
    "capped": np.arange(3.0).view(Capped),
}
SERIES = pd.Series({"x": 1.0, "y": 2.0, "z": 4.0})
_HEAD = "def model(s):\n    u, z, k = U(), U(3), int(3 * U())\n"


def compiled(body):
    text = _HEAD + textwrap.indent(body if "return" in body else f"return {body}", "    ")
    return stocc.compile(
        define(text.replace("U(", "np.random.random("), pd=pd, scipy=scipy, **DATA)
    )


AS_IN_PYTHON = [
    # ddof, the default axis and missing values
    "(s + z).std()",
    "np.std(s + z)",
    "(s + z).var(ddof=0)",
    "scipy.special.expit(s * z).std()",
    "np.asarray(s * z).std()",
    "np.where(s > z, s, 0).std()",
    "(table * u).mean().values",
    "(table * u).sum(axis=1).values",
    "(table > 9 * u).any().values",
    "(gappy * z).mean()",
    "np.sum(gappy * z)",
    "(holed * u).sum().values",
    "gappy.fillna(0) @ z",
    "(towns.a * z).std()",
    "(pd.Series([1.0, 2.0, 4.0]) * z).std()",
    # Labels
    "(s * turned).iloc[0] * u",
    "(shuffled * u)[0]",
    "(s * z)['y'] + s.loc['z'] + s.x",
    "s.iloc[k] + counted[k]",
    "table.iloc[k]['b'] + table.at[1, 'a']",
    "z[table['n']] + table[['a', 'b']].to_numpy() @ z[:2]",
    "(counted * z)[counted > 1.5].std()",
    "(counted[np.array([k, 0])] * (counted * u)[np.array([k, 0])]).sum()",
    "[s, turned][k % 2].iloc[0] * u",
    "sum(len(name) for name in table) + ('x' in s) + (1.0 in s) + u",
    "table.groupby('n').a.sum()[2] * u",
    # Where NumPy and SciPy take the numbers
    "scipy.stats.norm(s, 1).logpdf(z).sum()",
    "np.interp(U(k + 1), table.a / 9, table.b).sum()",
    "sum(a * b for a, b in zip(s, z))",
    "s * z",
    # Loops, branches and writes
    "x = np.zeros(3)\nfor _ in range(20):\n    x += s * U()\nreturn x.std()",
    "x = whole\nwhile U() < 0.7:\n    x = x + U(3)\nreturn x.std()",
    "x = s * u if u > 0.5 else z\nreturn x.std()",
    "x = y = s * 1\nfor _ in range(20):\n    x += U(3)\nreturn y.var()",
    "x = shuffled * 1\nx[0] = u\nreturn x.values",
    "x = counted * 1\nx[z > 0.5] = u\nreturn x.values",
    "seen = []\nwhile U() < 0.6:\n    seen.append(s * U())\nreturn sum(x.std() for x in seen)",
    # Subclasses of NumPy's array
    "((u * moves) ** 3)[0, 1]",
    "((u * moves) * moves).A",
    "(np.ones((2, 2)) * moves)[0, 0] * u",
    "(z[:2] * moves).sum()",
    "(u * moves).sum(1).shape[-1] + moves[k % 2].shape[0]",
    "masked.astype(float).sum() * u",
    "np.asanyarray(masked).mean() * u",
    "(masked * np.ones(3)).sum() * u",
    "np.where(masked.mask, z, masked).sum()",
    "(unmasked * z).sum()",
    "(z - masked).mean()",
    "((s * z)[1:] - (s * z)[:-1]).sum()",
    "(tagged * z).sum() + tagged[k]",
]


@pytest.mark.parametrize("body", AS_IN_PYTHON)
def test_a_foreign_array_means_what_it_does_in_python(body):
    model = compiled(body)
    program, inputs, _ = model._prepare((SERIES,), {})
    (ours,) = interpreted(expand_draws(assign_counters(program.trace.graph)), inputs, 5, 6)
    theirs = [np.asarray(x, float) for x in plain_samples(model, (SERIES,), 5, 6)]
    np.testing.assert_allclose(ours, np.array(theirs), 1e-12)
    assert ours.shape == np.shape(theirs)


@pytest.mark.parametrize(
    "body",
    [
        "(s * z).dot(turned)",
        "((counted > z) & (shuffled > z)).sum()",
        "shuffled[k]",
        "(counted[np.array([k, 0])] * counted[np.array([0, k])]).sum()",
        "np.log(s - 1.5 - u).sum()",
        "(holed * u).prod().values",
        "(nullable * u).sum()",
        "x = s * z\nx.index = [2, 1, 0]\nreturn x[0]",
        "x = counted * z\nx[5] = u\nreturn x.sum()",
        "np.asarray(z - masked).mean()",
        "np.take(masked, k)",
        "np.log(unmasked - 1.5 - u).sum()",
        "(capped * u).sum()",
    ],
)
def test_what_differs_from_numpy_and_depends_on_a_draw_is_refused(body):
    with pytest.raises(stocc.TraceError) as caught:
        compiled(body).mean(SERIES, samples=100, seed=0)
    assert caught.value.source.function == "model"


def test_a_write_to_a_global_series_lasts_for_one_sample():
    draws = compiled("before = counted[0]\ncounted[0] = u\nreturn counted[0] - u, before")
    same, before = draws.sample(SERIES, samples=9, seed=0)
    assert not same.any()
    assert len(set(before)) == 1


def test_new_numbers_need_no_new_kernel_and_new_labels_are_seen():
    model = stocc.compile(lambda s: s[0] + s.sum())
    first = model.ir(pd.Series([1.0, 2.0]))
    assert model(pd.Series([3.0, 4.0])) == 10
    assert model.ir(pd.Series([3.0, 4.0])) is first
    assert model(pd.Series([3.0, 4.0], index=[1, 0])) == 11
    assert model(pd.Series([3.0, np.nan])) == 6


def test_a_derivative_by_a_series_or_a_table_keeps_its_meaning():
    def spread(s):
        return (s + np.random.normal(size=3)).var() + s["y"]

    exact = SERIES.to_numpy() - SERIES.mean() + [0, 1, 0]
    assert_estimates(stocc.grad(spread)(SERIES, samples=20_000, seed=0), exact, 0.02)

    def tail(s):
        return (s + np.random.normal(size=3)).sum() > 7

    density = scipy.stats.norm.pdf(0, scale=3**0.5)
    assert_estimates(stocc.grad(tail)(SERIES, samples=20_000, seed=0), np.full(3, density), 0.01)
    slope = stocc.grad(lambda t: t.mean().sum() + t["a"].iloc[0])(DATA["table"]).value
    np.testing.assert_allclose(slope, np.full((3, 3), 1 / 3) + np.outer([1, 0, 0], [0, 1, 0]))
    assert list(stocc.grad(lambda s: (s * DATA["turned"]).sum())(SERIES).value) == [7, 11, 5]
    with pytest.raises(stocc.TraceError, match="differentiated"):
        stocc.grad(lambda s: s.dot(DATA["turned"]))(SERIES)


def test_minimize_hands_the_function_a_series():
    start = pd.Series([0.0, 0.0], index=[1, 0])
    found = stocc.minimize(lambda s: (s[0] - 1) ** 2 + s[1] ** 2, start, steps=200, seed=0)
    np.testing.assert_allclose(found.x, [0, 1], atol=0.01)


def test_a_function_without_source_takes_a_series():
    names = {}
    exec("def model(s, t):\n    return (2 * s + t).std() + len(s) + s['y'] + sum(s)", names)
    assert stocc.compile(names["model"])(SERIES, 1.0) == pytest.approx(names["model"](SERIES, 1.0))


def test_a_tensor_is_read_as_an_array_only_where_that_is_what_it_means():
    tensor = pytest.importorskip("torch").arange(3.0)
    assert stocc.grad(lambda p: (p * tensor).sum())(1.0).value == 3
    with pytest.raises(stocc.TraceError, match="`std` of a Tensor"):
        stocc.grad(lambda p: (p * tensor).std())(1.0)
