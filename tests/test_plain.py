"""`stocc.plain` has the calls of a compiled model, for code that does not compile."""

import concurrent.futures as futures
import fractions
import pickle
import random

import numpy as np
import pytest

import stocc
from tests.references import assert_estimates


def heads(p, rng=None):
    count = fractions.Fraction(int(np.random.binomial(3, p)))
    extra = random.random() if rng is None else rng.random()
    return {"count": float(count), "pair": np.array([extra, float(count**2)])}


def test_a_refusal_offers_it():
    with pytest.raises(stocc.TraceError, match=r"stocc\.plain"):
        stocc.compile(heads)(0.3)


def test_means_draws_and_differences():
    model = stocc.plain(heads)
    assert_estimates(model.mean(0.3, samples=2000, seed=0)["pair"], [0.5, 1.44], 0.06)
    assert model.sample(0.3, samples=7, seed=0)["pair"].shape == (7, 2)
    assert model(0.3, seed=1)["count"] == model.sample(0.3, samples=1, seed=1)["count"][0]
    slope = stocc.grad(model)(0.3, samples=2000, seed=0)
    assert abs(slope["count"].value - 3) < 4 * slope["count"].stderr < 0.8
    assert "difference" in slope.bias


def test_at_the_edge_of_a_domain_the_difference_has_one_side():
    slope = stocc.grad(stocc.plain(lambda p: np.random.poisson(p["rate"][0])))
    found = slope({"rate": np.zeros(1)}, samples=2000, seed=0)
    assert abs(found["rate"][0].value - 1) < 4 * found["rate"][0].stderr < 0.6
    assert "one-sided" in found.bias


def test_a_seed_fixes_the_draws_and_the_callers_streams_stay():
    rng, model = np.random.default_rng(0), stocc.plain(heads)
    states = lambda: (
        np.random.get_state()[1].tobytes(),
        random.getstate(),
        rng.bit_generator.state,
    )
    before = states()
    first, second = (model.sample(0.3, rng, samples=5, seed=2)["pair"] for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert len(set(first[:, 0])) == 5
    assert states() == before


@pytest.mark.parametrize("pool", [futures.ThreadPoolExecutor, futures.ProcessPoolExecutor])
def test_a_pool_gives_the_same_result(pool):
    model, run = pickle.loads(pickle.dumps(stocc.plain(heads))), {"samples": 300, "seed": 0}
    with pool(2) as executor:
        assert repr(model.mean(0.3, executor=executor, **run)) == repr(model.mean(0.3, **run))


def test_a_worker_seeds_the_generator_of_a_models_own_object():
    class Die:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def roll(self):
            return self.rng.random()

    with futures.ProcessPoolExecutor(2) as pool:
        assert len(set(stocc.plain(Die().roll).sample(samples=40, seed=0, executor=pool))) == 40


def test_arguments_are_never_changed():
    log = []
    assert stocc.plain(lambda log: log.append(1) or len(log) + random.random())(log) < 2
    assert not log


def test_unseeded_draws_and_a_fixed_seed_warn():
    with pytest.warns(stocc.StoccWarning, match="two runs with one seed differ"):
        stocc.plain(lambda: np.random.default_rng().random())()
    with pytest.warns(stocc.StoccWarning, match="a seed of its own"):
        stocc.plain(lambda: np.random.default_rng(1).random()).mean(samples=100)


def test_what_it_lacks_is_refused():
    model = stocc.plain(heads)
    with pytest.raises(stocc.StoccError, match="not compiled"):
        model.ir(0.3)
    with pytest.raises(stocc.DerivativeError, match="no derivative by triples"):
        stocc.grad(model, method="triples")
    with pytest.raises(stocc.DomainError, match="shape of the result differs"):
        stocc.plain(lambda: np.zeros(np.random.poisson(3))).mean(seed=0)
    with pytest.raises(stocc.DomainError, match=r"(?s)ValueError.*binomial\(3, p\)"):
        model(1.5)
