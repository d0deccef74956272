"""Idioms of public simulations, against plain Python and its libraries."""

import random
import re
import sys
import time

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import stocc
from stocc.passes.draws.counters import assign_counters
from stocc.passes.draws.sampling import expand_draws
from stocc.trace.state import trees
from tests.references import assert_estimates, interpreted, plain_samples, script
from tests.trace.libraries import idiom_table, test_containers

pytestmark = pytest.mark.narrow


def compiled(idiom):
    values = idiom_table.VALUES.items()
    lines = [f"{name} = {x}" for name, x in values if re.search(rf"(?<![\w.]){name}\b", idiom)]
    prelude = test_containers.PRELUDE + idiom_table.PRELUDE
    return stocc.compile(script("\n".join([*lines, idiom]), prelude))


@pytest.mark.parametrize("idiom", idiom_table.REFUSED, ids=lambda x: x.splitlines()[-1][7:47])
def test_what_a_stand_in_cannot_do_is_refused(idiom):
    with pytest.raises(stocc.TraceError):
        compiled(idiom)(0.75, seed=0)


@pytest.mark.parametrize("idiom", idiom_table.IDIOMS, ids=lambda x: x.splitlines()[-1][7:47])
@pytest.mark.sweep
def test_an_idiom_means_what_it_does_in_python(idiom):
    model = compiled(idiom)
    program, inputs, _ = model._prepare((0.75,), {})
    ours = interpreted(expand_draws(assign_counters(program.trace.graph)), inputs, 5, 2)
    for sample, result in enumerate(plain_samples(model, (0.75,), 5, 2)):
        for column, theirs in zip(ours, trees.leaves(result), strict=True):
            np.testing.assert_allclose(column[sample], np.asarray(theirs, float), 1e-9, 1e-9)


def weights(count):
    return np.arange(1.0, count + 1) / (count * (count + 1) / 2)


def width():
    return 2 + (np.random.random() < 0.5)


def seeded_by_the_clock(p):
    np.random.seed(int(time.time()))
    return np.random.random() < p


def seeded_by_draws(p):
    return sum(np.random.default_rng(random.randrange(2**31)).random() < p for _ in range(40))


def second_of_two(_):
    count = width()
    return np.random.choice(count, 2, replace=False, p=weights(count))[1] == 0


DICE = stats.rv_discrete(values=([1, 5], [0.25, 0.75]))


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (seeded_by_the_clock, 0.75),
        (seeded_by_draws, 30),
        (second_of_two, (2 / 3 + 1 / 12 + 1 / 6) / 2),
        (lambda _: np.random.multinomial(6, weights(width()))[:2] @ [1, 2], (10 + 5) / 2),
        (lambda _: np.random.dirichlet(weights(width()))[0], (1 / 3 + 1 / 6) / 2),
        (lambda _: DICE.rvs(size=2).sum(), 8),
        (lambda _: np.cos(random.vonmisesvariate(0, 0)), 0),
        (lambda p: len(nx.stochastic_block_model([3, 2], [[p, 0.5], [0.5, 0]]).edges), 5.25),
        (lambda p: nx.connected_watts_strogatz_graph(5, 2, p).degree[random.randrange(5)], 2),
        (lambda _: nx.random_regular_graph(3, 6).has_edge(0, 1), 0.6),
    ],
)
def test_a_way_of_drawing_has_its_law(function, exact):
    assert_estimates(stocc.compile(function).mean(0.75, samples=20_000, seed=0), exact, 0.03)


@pytest.mark.parametrize(
    "body",
    [
        "seed = random.randrange(2**31)\na, b = random.Random(seed), random.Random(seed)",
        "seed = random.randrange(2**31)\nfor _ in range(99):\n    a = random.Random(seed)",
        "a = random.Random(random.randrange(10))",
        "a = np.random.default_rng(np.int64(random.randrange(2**31)).astype(np.uint8))",
        "random.seed(seed := int(time.time()))\na = random.Random(seed)",
        "a, b = random.Random(time.time()), random.Random(time.time())",
    ],
)
def test_a_seed_that_may_repeat_draws_is_refused(body):
    with pytest.raises(stocc.TraceError, match="repeat draws"):
        stocc.compile(script(f"{body}\nreturn a.random()", "import random, time"))(0.5)


def test_what_a_script_writes_is_left_out(tmp_path, capsys):
    def model(p):
        x = np.random.random(np.random.poisson(3))
        print(*x)
        sys.stdout.write(f"{x.sum()}\r")
        with open(tmp_path / "log", "w") as log:
            log.write(f"{p}")
        return p

    with pytest.warns(stocc.StoccWarning, match="left out"):
        assert stocc.compile(model)(0.5) == 0.5
    assert not capsys.readouterr().out and not list(tmp_path.iterdir())
