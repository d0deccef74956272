"""`stocc.check` passes right programs, and shows what is wrong with others."""

import dataclasses
import random

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import stats

import stocc
from stocc.laws.continuous import NORMAL

pytestmark = pytest.mark.narrow


def stock(demand, days):
    left, lost = 10, 0
    for _ in range(days):
        wanted = np.random.poisson(demand)
        lost, left = lost + max(wanted - left, 0), max(left - wanted, 0) + 3
    return {"left": left, "lost": lost}


def test_a_right_program_passes_and_reads_as_a_table():
    report = stocc.check(stock, 3.5, 10, samples=2000, seed=0)
    assert report.ok and isinstance(report, stocc.Report)
    head, *rows = str(report).splitlines()
    assert head.split() == ["quantity", "stocc", "against", "reference", "verdict"]
    assert rows[1].startswith("mean['lost']") and "plain Python" in rows[1]
    assert "d(mean['lost']) / d(demand), averaged from 3.325 to 3.675" in str(report)
    assert str(report) == str(stocc.check(stock, 3.5, 10, samples=2000, seed=0))


def test_a_wrong_mean_is_found(monkeypatch):
    sample = type(NORMAL).sample
    monkeypatch.setattr(type(NORMAL), "sample", lambda *args: 1.2 * sample(*args))
    report = stocc.check(lambda m: np.random.normal(m) ** 2, 0.5, samples=3000, seed=0)
    assert not report.ok
    assert "DISAGREES" in str(report).splitlines()[1]


@pytest.mark.parametrize(
    ("f", "point", "words"),
    [
        (stocc.grad(lambda p: np.random.binomial(5, p), method="pathwise"), 0.3, "is biased"),
        (stocc.grad(lambda p: np.random.poisson(p) ** 4, method="smooth"), 0.3, "is biased"),
        (lambda x: int(54321.9 * x) + np.random.normal(), 1.234, "many small steps"),
        (lambda x: np.random.poisson(3) > x, 3.0, "jumps at this value"),
        (lambda p: np.sin(p * stocc.stop_gradient(np.random.normal())) > 0.5, 0.5, "refused"),
    ],
)
def test_what_fails(f, point, words):
    report = stocc.check(f, point, samples=20_000 if "biased" in words else 2000, seed=0)
    assert not report.ok and words in str(report)


def cubic(x):
    return np.random.poisson(x[0]) * x[1] ** 3


@pytest.mark.parametrize(
    ("f", "point"),
    [
        (lambda p: np.random.binomial(4, p) ** 2, 0.0),
        (lambda p: np.random.binomial(4, p) ** 2, 1.0),
        (lambda p: 100 * np.random.binomial(1, p), 1e-6),
        (lambda x: np.random.poisson(3) > x, 2.95),
        (lambda p: np.random.choice(3, p=p), np.array([0.2, 0.3, 0.5])),
        (lambda x: np.random.poisson(x) ** 2, np.linspace(1, 2, 9)),
        (stocc.hessian(cubic), np.array([2.0, 1.5])),
        (stocc.hvp(cubic), np.array([2.0, 1.5])),
        (stocc.taylor(cubic, 2), np.array([2.0, 1.5])),
        (stocc.grad(cubic, method="difference"), np.array([2.0, 1.5])),
    ],
)
def test_what_passes(f, point):
    report = stocc.check(f, point, samples=2000, seed=0)
    assert report.ok, report


def test_wrt_and_no_parameter():
    def model(days, rate):
        return np.random.poisson(rate * days)

    assert "d(rate)" in str(stocc.check(model, 3, 1.0, wrt="rate", samples=500, seed=0))
    assert stocc.check(lambda: np.random.random(), samples=500, seed=0).ok


def seeded_numpy(m):
    np.random.seed(1)
    return np.random.normal(m)


def seeded_random(m):
    random.seed(1)
    return random.gauss(m, 1)


@pytest.mark.parametrize(
    "model",
    [
        seeded_numpy,
        seeded_random,
        lambda m: default_rng(1).normal(m),
        lambda m: np.random.Generator(np.random.PCG64(1)).normal(m),
        lambda m: np.random.RandomState(1).normal(m),
        lambda m: random.Random(1).gauss(m, 1),
        lambda m: stats.norm.rvs(m, random_state=1),
    ],
)
def test_a_fixed_seed_is_ignored(model):
    with pytest.warns(stocc.StoccWarning, match="fixed seed"):
        assert stocc.check(model, 1.0, samples=1000, seed=0).ok
    assert default_rng(1).random() == np.random.default_rng(1).random()


@dataclasses.dataclass
class Herd:
    sizes: np.ndarray
    rng: np.random.Generator

    def grow(self, rate):
        print("growing")
        self.sizes += self.rng.poisson(rate, 2)
        return self.sizes.sum()


def test_arguments_streams_and_the_terminal_are_left_as_they_were(capsys):
    herd = Herd(np.array([1, 2]), default_rng(0))
    np.random.seed(3)
    random.seed(3)
    with pytest.warns(stocc.StoccWarning, match="print"):
        assert stocc.check(herd.grow, 2.0, samples=500, seed=0).ok
    assert herd.sizes.tolist() == [1, 2] and herd.rng.random() == default_rng(0).random()
    assert np.random.random() == np.random.RandomState(3).random()
    assert random.random() == random.Random(3).random()
    assert not capsys.readouterr().out


def test_users_text_stays_text_and_few_samples_are_refused():
    report = stocc.check(lambda x: {"<b>": x + np.random.normal()}, 1.0, samples=200, seed=0)
    assert "<b>" not in report._repr_html_() and "&lt;b&gt;" in report._repr_html_()
    with pytest.raises(stocc.DomainError, match="at least 100"):
        stocc.check(stock, 3.5, 10, samples=10)
