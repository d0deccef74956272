"""Arrays with any random axis, arrays of objects, masks and tables, against their libraries."""

import numpy as np
import pytest

import stocc
from tests.references import assert_estimates, assert_like_python, exact_derivative, script
from tests.trace.libraries.test_containers import PRELUDE

pytestmark = pytest.mark.narrow

GRIDS = """
x = np.array([[u(), u()] for _ in range(k + 2)])
d = np.linalg.norm(x[:, None, :] - x[None, :, :], axis=-1)
np.fill_diagonal(d, 9)
return d.sum(), (d < 0.5).sum(), weigh(d.min(axis=1)), weigh(d.argmin(0)), d.shape, d[0, -1]

a, b = np.array([u() for _ in range(k + 1)]), np.arange(r(3) + 2.0)
m = a[:, None] * b + 1
m[0] += 2
m[:, -1] = a
m[m > 2.5] = 0
m.T[0, :] *= 3
return weigh(m.ravel()), weigh(m.T.flatten()), weigh(m @ b), weigh(a @ m), weigh((m @ m.T).flat)

m = np.zeros((2, k + 2))
m[1] = np.arange(k + 2)
row = m[0]
row[1:] = p
return weigh(m.sum(0)), m.mean(axis=1), m[:, 1], weigh(m[:, :2].flat), weigh(np.cumsum(m, axis=1).flat)

rows = [[u() for _ in range(k + 1)] for _ in range(3)]
m = np.array(rows)
return np.sum(rows), weigh(np.sort(m, axis=1).ravel()), weigh((rows / m.sum()).T[0]), m.max(1)

n = k + 2
m = np.outer(np.arange(n), np.arange(n) + p) + np.eye(n)
i, j = np.triu_indices(n, 1)
return weigh(m[i, j]), np.trace(m), weigh(np.diag(m)), np.tril(m, -1).sum(), weigh(m[[1, 0]].flat)

n = k + 2
m = np.arange(n * n * 2).reshape(n, 2, n)
return weigh(m[:, 0, ::-1].flat), weigh(m[[0, 1], :, [1, 0]].flat), m.sum((0, 2)), weigh(m[..., m[0, 0] > 0].flat)

a = np.ones((k + 1, r(2) + 1))
b = np.concatenate([a, 2 * a], axis=1)
c = np.vstack([b, b[0]])
return weigh(c.flat), np.stack([a, a], 1).shape, weigh(np.where(c > 1)[1]), weigh(x.sum() for x in c)

m = np.zeros((k + 1, k + 1))
for _ in range(r(5)):
    m = m * p + 1
    m[r(k + 1), r(k + 1)] += u()
    if u() < 0.5:
        m = m.T - m.mean(axis=0, keepdims=True)
return weigh(m.flat)

a, b = np.arange(k + 1.0), np.arange(r(2) + 1.0)
x, y = np.meshgrid(a, b)
return weigh((x + 2 * y).flat), weigh(np.subtract.outer(a, b).flat), np.where(x > y, x, -1).sum()

m = np.array([[u() for _ in range(k + 1)] for _ in range(r(3) + 1)])
return weigh(m.flat), m.shape, weigh(m.std(axis=0)), len(m.tolist()[0])

m = np.array([[u() for _ in range(k + 1)] for _ in range(2)])
return weigh(np.diff(m).flat), weigh(np.roll(m, r(3), axis=1).flat), weigh(np.diff(m, axis=0).flat)

herd = [Node(np.arange(r(4) + 1.0)) for _ in range(k + 2)]
for _ in range(9):
    one = herd[r(len(herd))]
    one.value[r(len(one.value))] += u()
    if u() < 0.4:
        one.value = np.append(one.value, p)
    herd[0].value *= 2
herd[1].value = herd[0].value
herd[1].value[0] = 7
return weigh(weigh(x.value) for x in herd)
"""

OBJECTS = """
grid = np.empty((3, 3), dtype=object)
for _ in range(9):
    i, j = r(3), r(3)
    grid[i, j] = Node(u()) if grid[i, j] is None else None
row = grid[1]
row[r(3)] = Node(5.0)
return weigh(x.value for x in grid[grid != None]), np.sum(grid == None), np.count_nonzero(grid)

cells = np.full((2, 3), "S")
for _ in range(k + 3):
    cells[r(2), r(3)] = ["Ill", "R"][r(2)]
other = np.roll(cells, 1, axis=1)
other[0, :2] = "R"
both = np.where(cells == "S", other, cells)
return (cells == "I").sum(), weigh((both == "R").ravel()), "I" in cells, np.isin(cells, ["I", "R"]).sum()

herd = np.array([Node(u()) for _ in range(k + 2)])
some = herd[np.array([x.value > 0.3 for x in herd])]
both = np.concatenate([some, herd[::-1]])
both[0].value = 9
return weigh(x.value for x in both), len(np.delete(both, 0)), weigh(i[0] * x.value for i, x in np.ndenumerate(herd))

names = np.array(["ab"[r(2)] for _ in range(4)])
copy = names.copy()
copy[r(4)] = "c"
return names == copy, np.array_equal(names, copy), np.where(names == "a", 1, 2)

return np.empty((2, 2), dtype=object)[0, k % 2] is None, np.empty(2, object)[0] is None
"""

MASKS = """
data = np.ma.masked_values([[1.0, -9, 3], [2, 5, -9]], -9)
x = (np.array([u(), u(), u()]) - data) ** 2
return x.sum(), x.mean(0).filled(0), np.max(x), x.std(), x.count(), np.log(x / 2).sum(1).filled(0)

x = np.array([u() for _ in range(6)] + [0.9])
m = np.ma.masked_less(x, 0.4)
m += 1
m[0] = np.ma.masked
return m.mean(), m.min(), weigh(m.compressed()), m.mask, m.argmax(), (m > 1.5).sum(), m[-1], m.cumsum().filled(-1)

a = np.ma.array([u(), u(), u()], mask=[0, 1, 0])
b = np.ma.masked_invalid(np.array([1, u(), np.nan]))
return (a * b).filled(7), (2 / a).prod(), a.var(ddof=1), np.ma.masked_where(a > 0.5, a).count()
"""

TABLES = """
log = [{"wait": u(), "kind": "ab"[r(2)], "end": None if u() < 0.3 else u()} for _ in range(k + 4)]
t = pd.DataFrame(log)
t["twice"] = 2 * t.wait + t["end"]
return t["wait"].mean(), t.twice.sum(), t[t["kind"] == "a"]["wait"].sum(), len(t.dropna()), t.end.std()

log = [(r(3), u()) for _ in range(k + 5)]
t = pd.DataFrame(log, columns=["who", "paid"])
means = t.groupby("who")["paid"].mean()
return weigh(means), weigh(means.index), t.loc[t.who > 0, "paid"].count(), t.iloc[-1]["paid"], t.mean()["who"]

s = pd.Series([u() for _ in range(k + 3)])
return (s / s.cummax()).min(), s.diff().abs().mean(), s.pct_change().sum(), s.idxmax(), s[1], np.log(s).median(), np.std(s)

t = pd.DataFrame({"day": range(4), "ill": [r(9) for _ in range(4)], "rate": p})
return t["ill"].max(), t.ill.iloc[-1], t.loc[2, "ill"], t.tail(2).sum()["rate"], t.to_numpy(), t.ill.quantile(0.3)

a, b = pd.Series([1.0, 2, 3], ["x", "y", "z"]) * u(), pd.Series([5.0, 7], ["z", "w"]) + u()
c = a + b
return c.sum(), c.fillna(p).to_numpy(), c.count(), a.diff().mean(), a.reindex(["z", "q"]).isna().to_numpy(), a.shift(-1)["x"]

t = pd.DataFrame({"a": [1.0, 2], "b": [3.0, 5]}) * u()
s = pd.Series({"b": 2.0, "c": 1.0}) * u()
return (t - s).sum().to_numpy(), (s / t).fillna(0).to_numpy()
"""

LAWS = """
from scipy import stats
q = u()
return stats.poisson.ppf(q, 40 * p), stats.binom.cdf(r(9), 8, p), stats.poisson.sf(30 + k, p), stats.geom.ppf([q, 1, 0], p), stats.nbinom(3, p).cdf(k + 0.5)
"""


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(body, id=f"{name}{number}")
        for name in ("GRIDS", "OBJECTS", "MASKS", "TABLES", "LAWS")
        for number, body in enumerate(globals()[name].strip().split("\n\n"))
    ],
)
@pytest.mark.sweep
def test_like_python(body):
    assert_like_python(script(body, f"import pandas as pd\n{PRELUDE}"), 0.75, samples=5)


def pairs(p):
    x = np.arange(1 + np.random.binomial(2, p)) * p
    return ((x[:, None] - x) ** 2).sum(axis=0).max()


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_second_random_axis_has_a_derivative(mode):
    slope = stocc.grad(pairs, mode=mode)(0.4, samples=50_000, seed=0)
    assert_estimates(slope, exact_derivative(pairs, 0.4), 0.03)


def test_draws_fill_any_random_shape():
    def model(p):
        n = np.random.poisson(3)
        return (np.random.random((n, n)) < p).sum() + np.random.normal(
            np.arange(n), 1, (2, n)
        ).sum()

    assert_estimates(stocc.compile(model).mean(0.5, samples=50_000, seed=0), 12 * 0.5 + 9, 0.1)
