"""Bad input gets its error, with the user's line and the offending value."""

import itertools
import math
import os
import random
import re
import time

import networkx
import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import stocc
from stocc import DomainError, LimitError, TraceError
from tests.references import define

NAMES = {"u": np.random.random, "random": random, "time": time, "os": os, "scipy": scipy}


def model(body, **names):
    lines = "".join(f"    {line}\n" for line in body.split("\n"))
    return stocc.compile(define(f"def model(p):\n{lines}", **NAMES, **names))


def line_of(body):
    return next(n for n, line in enumerate(body.split("\n"), 2) if line.endswith("# here"))


# Each runs for the first argument and fails for the second.
AT_RUN_TIME = [
    ("return np.random.binomial(3, p)  # here", 0.5, 1.2, "p = 1.2 is not in [0, 1]"),
    ("return stocc.random.bernoulli(p)  # here", 0.5, math.nan, "p = nan"),
    ("return np.random.geometric(p)  # here", 0.5, 0.0, "p = 0.0 must be positive"),
    ("return np.random.poisson(p)  # here", 0.5, -2.0, "rate = -2.0"),
    ("return np.random.normal(0, p)  # here", 0.0, -1.5, "scale = -1.5"),
    ("return np.random.exponential(p)  # here", 1.0, -1.0, "scale = -1.0"),
    ("return random.expovariate(p)  # here", 1.0, 0.0, "rate = 0.0"),
    ("return np.random.choice(2, p=[p, 0.5])  # here", 0.5, 0.25, "sum to 0.75"),
    ("return np.random.choice(2, p=[p, 1 - p])  # here", 0.5, -0.25, "probability -0.25"),
    ("return np.random.randint(1, int(p))  # here", 3.0, 1.0, "no integer from 1 to 0"),
    ("k = int(u() < p)\nreturn 7 / k  # here", 1.0, 0.5, "division by zero in 7 / 0"),
    ("k = int(u() < p)\nreturn 7 % k  # here", 1.0, 0.5, "7 % 0"),
    ("if u() < p:\n    return 1 // 0  # here\nreturn 0", 0.0, 0.5, "ZeroDivisionError"),
    ("return math.log(p)  # here", 1.0, 0.0, "math.log(0.0)"),
    ("return math.sqrt(p)  # here", 0.0, -4.0, "math.sqrt(-4.0)"),
    ("return math.exp(p)  # here", 1.0, 800.0, "math.exp(800.0)"),
    ("return p ** 0.3  # here", 1.0, -8.0, "-8.0 ** 0.3"),
    ("return p ** -1  # here", 1.0, 0.0, "0.0 ** -1.0"),
    ("return int(p)  # here", 1.0, math.inf, "inf is no integer"),
    ("k = 3 * (u() < p)\nassert k < 2  # here\nreturn k", 0.0, 0.5, "k < 2, k = 3"),
    ("assert p < 1, f'p is {p:.1f}!'  # here\nreturn p", 0.0, 2.25, "p is 2.2!"),
    ("if p > 1:\n    raise KeyError('{%s} ' + str(p))  # here\nreturn p", 0.0, 2.0, "{%s} 2.0"),
    (
        "x = 3\nfor _ in range(int(p)):\n    x *= x  # here\nreturn x",
        5.0,
        6.0,
        "1853020188851841 *",
    ),
    ("x = 1\nfor _ in range(int(p)):\n    x += x  # here\nreturn x", 62.0, 63.0, "leaves 64 bits"),
    ("return 3 ** int(p)  # here", 39.0, 40.0, "3 ** 40 leaves 64 bits"),
    ("return 1 << int(p)  # here", 62.0, 63.0, "1 << 63 leaves"),
    ("return [1, 2][int(p)]  # here", -2.0, 2.0, "index 2 is out of range"),
    ("return np.arange(3)[int(p * u())]  # here", 3.0, 3.5, "index 3 is out of bounds"),
    (
        "a = np.eye(2)\na[0][int(p)] = 1  # here\nreturn a.sum()",
        1.0,
        1e15,
        "index 1000000000000000",
    ),
    ("a = np.ones(2)\nnp.add.at(a, [0, int(p)], 1)  # here\nreturn a[0]", -2.0, -3.0, "index -3"),
    ("return np.take_along_axis(np.ones(2), np.full(1, int(p)), 0)[0]  # here", 1.0, 2.0, "size 2"),
    ("return np.bincount([int(p)], minlength=2)[0]  # here", 1.0, -1.0, "negative value -1"),
    ("return np.quantile([1, u()], p)  # here", 1.0, 1.5, "level 1.5"),
    ("return np.linalg.solve([[1, p], [2, 4]], [1, 1])[0]  # here", 1.0, 2.0, "singular"),
    ("return np.linalg.cholesky([[1, p], [p, 1]])[1, 1]  # here", 0.5, 2.0, "pivot -3.0"),
    ("return np.random.gamma(p)  # here", 0.0, -1.0, "shape = -1.0"),
    ("return np.random.beta(1, p)  # here", 1.0, 0.0, "b = 0.0"),
    ("return np.random.dirichlet([1, p])[0]  # here", 0.0, math.nan, "concentration nan"),
    ("return np.random.triangular(0, p, 1)  # here", 1.0, 1.5, "mode = 1.5"),
    ("return np.random.multinomial(3, [p, p, 0])[0]  # here", 0.5, 0.75, "sum to 1.5"),
    ("return np.random.hypergeometric(2, 3, int(p))  # here", 5.0, 6.0, "6 balls from 5"),
    ("return np.random.negative_binomial(1, p)  # here", 1.0, 1e-300, "too small"),
    ("return np.random.choice(int(p), 3, False)[0]  # here", 3.0, 2.0, "3 of 2"),
    ("return np.random.choice(2, 2, False, [p, 1 - p])[0]  # here", 0.5, 1.0, "where 1 have"),
    (
        "return np.random.multivariate_normal([0, 0], [[1, p], [p, 1]])[0]  # here",
        1.0,
        1.01,
        "not positive semidefinite",
    ),
    ("return scipy.stats.norm(0, p).rvs()  # here", 1.0, -1.0, "scale = -1.0"),
    ("return {0: 1}[int(u() < p)]  # here", 0.0, 0.5, "KeyError: 1"),
    ("if u() < p:\n    x = 1\nreturn x  # here", 1.0, 0.5, "`x` is used before"),
    ("for i in range(int(p)):\n    pass\nreturn i  # here", 1.0, 0.0, "`i` is used before"),
    ("x = None if u() < p else 1\nreturn x + 1  # here", 0.0, 0.5, "NoneType"),
    ("if u() < p:\n    return 1  # here", 1.0, 0.5, "None for some draws"),
]


@pytest.mark.parametrize(("body", "good", "bad", "text"), AT_RUN_TIME)
def test_a_bad_value_is_a_domain_error_and_the_next_call_works(body, good, bad, text):
    compiled = model(body)
    with pytest.raises(DomainError) as caught:
        compiled.mean(bad, samples=500, seed=0)
    assert isinstance(caught.value, ValueError)
    assert text in caught.value.cause
    assert f"line {line_of(body)}, in model" in str(caught.value)
    assert "# here" in str(caught.value)
    assert np.isfinite(compiled.mean(good, samples=500, seed=0).value)


REFUSED = [
    ("return np.hanning(np.random.poisson(p)).sum()  # here", "depends on the draw on line 2"),
    ("return {int(u() * 9): 1}  # here", "keys of this result are random"),
    ("return hash(frozenset({int(u() * 9)}))  # here", "frozenset that draws have a part in"),
    ("return next(ticks)  # here", "changes `ticks`"),
    ("return time.time() * p  # here", "differs from call to call"),
    ("return os.urandom(1)[0]  # here", "differs from call to call"),
    ("return scipy.sparse.random(3, 3, 0.5).sum()  # here", "frozen|unseen"),
    ("return networkx.random_powerlaw_tree(5, tries=999).size()  # here", "would be frozen"),
    (
        "g = networkx.MultiGraph()\nif u() < p:\n    g.add_edge(0, 1)  # here\nreturn len(g)",
        "cannot follow",
    ),
    (
        "it = itertools.permutations([1, 2])\nif u() < p:\n    next(it)  # here\nreturn next(it)",
        "iterator is advanced",
    ),
    ("class A:  # here\n    pass\nreturn p", "`ClassDef` cannot"),
    ("return 'heads' if u() < p else 'tails'  # here", "cannot hold this str"),
    ("return (1, 2) if u() < p else (1,)  # here", "form of the result"),
    ("return np.i0(u())  # here", "np.i0"),
    ("return np.linalg.eigh(u((2, 2)))  # here", "(?s)`np.linalg.eigh`.*`np.linalg.cholesky`"),
    ("return np.nancumprod(u(3))  # here", "(?s)`np.nancumprod`.*nearest.*`np.(nan|cum)"),
    ("return scipy.stats.skewnorm.rvs(p)  # here", "(?s)`skewnorm`.*`scipy.stats.norm`"),
    ("return scipy.stats.gamma(2).ppf(u())  # here", "`scipy.stats.gamma.ppf`"),
    ("return scipy.stats.norm.rvs(random_state=1) + u()  # here", "covers only some"),
    ("return np.bincount([int(9 * u())])  # here", "minlength"),
    ("return np.bincount([int(9 + u())], minlength=3)  # here", "value 9 would"),
    ("return np.pad(u(3), 1, 'mean')  # here", "'mean'"),
    ("np.broadcast_to(u(2), (2, 2))[0] = 1  # here", "read-only"),
    ("a = u((2, 2))\nb = a.T.reshape(-1)\nb[0] = 1\nreturn a  # here", "under another name"),
    ("return np.random.zipf(2)  # here", "`zipf`"),
    ("return undefined  # here", "'undefined' is not defined"),
    ("rng = np.random.default_rng(0)  # here\nreturn rng.random() + u()", "covers only some"),
    ("x = u()\nnp.random.seed(1)  # here\nreturn x + u()", "covers only some"),
    ("while u() < p:\n    random.seed(1)  # here\nreturn 0", "would repeat draws"),
]


@pytest.mark.parametrize(("body", "pattern"), REFUSED)
def test_what_cannot_be_compiled_faithfully_is_refused(body, pattern):
    compiled = model(body, ticks=itertools.count(), itertools=itertools, networkx=networkx)
    with pytest.raises(TraceError, match=pattern) as caught:
        compiled(0.5)
    assert caught.value.source.line == line_of(body)


@pytest.mark.parametrize(
    "expression",
    [
        "a + b",
        "a @ b",
        "np.dot(a, b)",
        "np.einsum('ij,ij', a, b)",
        "np.where(a > 0, b, 0)",
        "np.concatenate([a, b])",
        "np.stack([a, b])",
        "np.array([a, b])",
        "a[...] = b",
        "a.reshape(b.shape)",
        "a[b > 0]",
        "np.random.normal(a, b)",
        "np.random.poisson(a, b.shape)",
        "scipy.stats.norm.pdf(a, b)",
    ],
)
def test_shapes_that_do_not_match_are_both_named(expression):
    with pytest.raises(DomainError) as caught:
        model(f"a, b = u((2, 3)), u((4, 5))\n{expression}")(0.5)
    assert {"(2,3)", "(4,5)"} <= set(re.findall(r"\(\d,\d\)", caught.value.cause.replace(" ", "")))
    assert caught.value.source.line == 3


@pytest.mark.parametrize(
    "body",
    [
        "return np.zeros(10**13).sum()",
        "return np.arange(10**13)[int(u() * 9)]",
        "return np.tile(u(3), 10**13)",
        "x = u(10**7)\nreturn (x[:, None] * x).sum()",
        "return np.random.permutation(10**13)[0]",
    ],
)
def test_an_array_that_would_not_fit_in_memory_is_refused_before_it_is_made(body):
    with pytest.raises(LimitError, match=r"[GT]i?B") as caught:
        model(body)(0.5)
    assert caught.value.source.function == "model"


def test_buffers_that_fit_alone_but_not_together_are_refused(monkeypatch):
    monkeypatch.setattr(stocc.memory, "_installed", lambda: 3 * 10**8)
    with pytest.raises(LimitError, match="this call needs"):
        model("a = u(2 * 10**7)\nb = a.cumsum()\nreturn (a * b * b.cumsum()[::-1]).sum()")(0.5)


def test_a_generator_hidden_in_a_library_object_is_caught_by_tracing_twice():
    rng = np.random.default_rng()
    hidden = np.vectorize(lambda _: rng.random())
    with pytest.raises(TraceError):
        model("return p * hidden.pyfunc.__defaults__[0].bit_generator.random_raw()", hidden=hidden)(
            1.0
        )
    with pytest.raises(TraceError, match="differs from one call to the next"):
        model("return p * (id(keep([])) % 2**40)", keep=Keeper().keep)(1.0)


class Keeper:
    keep = staticmethod(itertools.chain)


def test_the_while_loops_of_a_sample_share_a_limit():
    compiled = model(
        "n = 0\nfor _ in range(3):\n    k = 0\n    while k < p:\n        k += 1\n"
        "    n += k\nreturn n"
    )
    stocc.config.max_steps = 100
    with pytest.raises(LimitError, match=r"after 100 steps.*\n.*line 5"):
        compiled(40.0)
    assert compiled(30.0) == 90


def test_an_endless_loop_meets_the_default_limit_even_if_nothing_reads_it():
    with pytest.raises(LimitError, match="100,000,000 steps"):
        model("while p > 0:\n    pass\nreturn 0")(1.0)


def test_a_replay_has_a_limit_of_its_own():
    stocc.config.max_steps = 60
    compiled = model("n = x = 0\nwhile n < 50:\n    n += 1\n    x += u() < p\nreturn x")
    assert stocc.grad(compiled)(0.5, samples=10).value == 50


def test_a_loop_too_long_to_unroll_is_refused_at_once():
    with pytest.raises(TraceError, match="from step to step"):
        model("x = 0\nfor i in range(10**7):\n    x += len(np.hanning(i))\nreturn x")(0.5)


@pytest.mark.parametrize("samples", [0, -5, 2.5, "many", None, True])
def test_samples_must_be_a_positive_whole_number(samples):
    with pytest.raises(DomainError, match=f"samples must be .*{samples}") as caught:
        model("return p").mean(1.0, samples=samples)
    assert caught.value.source.file == __file__


def test_too_many_samples_are_refused_at_once():
    with pytest.raises(LimitError, match="max_samples"):
        model("return u()").mean(1.0, samples=10**12)
    with pytest.raises(LimitError, match="GB"):
        model("return np.random.random(10**4)").sample(1.0, samples=10**10)


@pytest.mark.parametrize("wrt", ["q", 1, -2, (), (0, "p"), 0.5])
def test_wrt_must_name_a_parameter(wrt):
    with pytest.raises(stocc.DerivativeError, match=r"wrt=(.|\n)*model\(p\)"):
        stocc.grad(model("return p"), wrt)


def test_a_result_that_is_nan_warns_with_the_count():
    compiled = model("return np.sqrt(u() - p), 1")
    with pytest.warns(stocc.StoccWarning):
        lost = np.isnan(compiled.sample(0.25, samples=3000, seed=1)[0]).sum()
    with pytest.warns(stocc.StoccWarning, match=f"NaN in {lost} of 3000 samples") as record:
        assert np.isnan(compiled.mean(0.25, samples=3000, seed=1).value[0])
    assert 650 < lost < 850
    assert record[0].filename == __file__


@pytest.mark.parametrize(
    "body",
    [
        "np.random.seed(0)\nrandom.seed(0)\nreturn u() + random.random()",
        "rng = np.random.default_rng(7)\nreturn rng.random() + rng.spawn(1)[0].random()",
        "return np.random.Generator(np.random.PCG64(1)).normal() + 1",
    ],
)
def test_a_seed_that_covers_all_draws_warns_once_and_freezes_nothing(body):
    compiled = model(body)
    with pytest.warns(stocc.StoccWarning, match="no effect") as record:
        draws = compiled.sample(0.0, samples=100)
        compiled(0.0)
    assert len(record) == 1
    assert len(set(draws)) == 100


def test_print_is_left_out_with_a_warning(capsys):
    with pytest.warns(stocc.StoccWarning, match="`print` is left out"):
        assert model("print(f'{u():.2f}', p)\nreturn p")(2.0) == 2
    assert not capsys.readouterr().out
