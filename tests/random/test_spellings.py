"""The other ways of writing a draw or a density: legacy NumPy, `random` and `scipy.stats`."""

import math
import random

import numpy as np
import pytest
from scipy import stats

import stocc
from stocc.random.densities import FAMILIES
from stocc.random.spellings import STANDARD
from tests.laws.test_laws import assert_follows
from tests.references import assert_estimates, define, slope

pytestmark = pytest.mark.narrow

THREE = stats.rv_discrete(values=([0, 1, 2], [0.2, 0.5, 0.3]))
SPELLINGS = {
    "np.random.rand(2)[1]": stats.uniform(),
    "np.random.ranf()": stats.uniform(),
    "np.random.randn()": stats.norm(),
    "np.random.randint(5)": stats.randint(0, 5),
    "state.poisson(3)": stats.poisson(3),
    "np.random.default_rng().gamma(2, scale=3)": stats.gamma(2, 0, 3),
    "rng.random(2, np.float32)[0]": stats.uniform(),
    "rng.integers(1, 6, endpoint=True, dtype=np.int8)": stats.randint(1, 7),
    "rng.choice(3, p=[0.2, 0.5, 0.3])": THREE,
    "rng.choice([[9, 0], [9, 1], [9, 2]], 4, p=[0.2, 0.5, 0.3])[2, 1]": THREE,
    "stocc.random.categorical(logits=np.log([[1, 1, 1], [2, 5, 3]]))[1]": THREE,
    "stocc.random.bernoulli(logits=math.log(3), size=2)[0]": stats.bernoulli(0.75),
    "random.random()": stats.uniform(),
    "random.uniform(3, 1)": stats.uniform(1, 2),
    "random.randint(1, 6)": stats.randint(1, 7),
    "random.randrange(0, 12, 3) // 3": stats.randint(0, 4),
    "random.getrandbits(3)": stats.randint(0, 8),
    "random.choice([2, 3, 4])": stats.randint(2, 5),
    "random.choices(range(3), [2, 5, 3], k=2)[1]": THREE,
    "random.choices([0, 1, 2], cum_weights=[2, 7, 10])[0]": THREE,
    "random.expovariate(4)": stats.expon(0, 0.25),
    "random.gauss(1, 2)": stats.norm(1, 2),
    "random.Random().normalvariate(1, 2)": stats.norm(1, 2),
    "random.lognormvariate(1, 0.5)": stats.lognorm(0.5, 0, math.e),
    "random.gammavariate(2, 3)": stats.gamma(2, 0, 3),
    "random.betavariate(2, 3)": stats.beta(2, 3),
    "random.paretovariate(3)": stats.pareto(3),
    "random.weibullvariate(2, 3)": stats.weibull_min(3, 0, 2),
    "random.triangular(4, 0, 1)": stats.triang(0.25, 0, 4),
    "random.triangular()": stats.triang(0.5),
    "stats.norm.rvs(1, 2, 3, random_state=rng)[2]": stats.norm(1, 2),
    "stats.poisson(mu=2, loc=1).rvs((2, 2))[1, 0]": stats.poisson(2, 1),
    "stats.dirichlet.rvs([1, 2, 3])[0, 1]": stats.beta(2, 4),
    "stats.multinomial(5, [0.2, 0.8]).rvs(2)[1, 0]": stats.binom(5, 0.2),
    "stats.multivariate_normal([1, 2], [[4, 1], [1, 3]]).rvs().sum()": stats.norm(3, 3),
    "stats.multivariate_normal.rvs([0, 0], cov=[1, 4], size=3)[2, 1]": stats.norm(0, 2),
}


@pytest.mark.parametrize("draw", SPELLINGS)
def test_a_spelling_draws_from_its_law(draw):
    model = define(f"def model(rng, state):\n    return {draw}", random=random, stats=stats)
    generators = np.random.default_rng(), np.random.RandomState()
    draws = stocc.compile(model).sample(*generators, samples=100_000, seed=0)
    assert draws.dtype.kind == np.asarray(model(*generators)).dtype.kind
    assert_follows(draws, SPELLINGS[draw])


def test_the_standard_modules_samplers_are_all_there():
    own = {"seed", "getstate", "setstate", "Random", "SystemRandom", "randbytes", "vonmisesvariate"}
    assert set(random.__all__) - own <= STANDARD.keys()


SHAPES = {"triang": (0.3,), "bernoulli": (0.3,), "binom": (6, 0.3), "geom": (0.3,)}
SHAPES |= {"nbinom": (2.5, 0.3), "hypergeom": (12, 7, 8), "randint": (-1, 4)}


def parameters(name):
    family = FAMILIES[name]
    shapes = SHAPES.get(name, (1.7, 2.6)[: len(family.shapes.split())])
    return (*shapes, 1) if family.discrete else (*shapes, -0.4, 1.3)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.sweep
def test_scipys_draws_and_densities(name):
    family, maker, given = FAMILIES[name], getattr(stats, name), parameters(name)
    density = "pmf" if family.discrete else "pdf"
    methods = [density, f"log{density}", *(x for x in ("cdf", "sf", "ppf") if getattr(family, x))]
    frozen, points = maker(*given), np.r_[-2:10, -0.3, 0.15, 0.8, 2.5]

    def values(x, given):
        forms = [(maker, given), (maker(*given), ()), (frozen, ())]
        return [[getattr(law, method)(x, *more) for law, more in forms] for method in methods]

    def draws(given):
        return np.stack([maker.rvs(*given), maker(*given).rvs(size=2)[1], frozen.rvs()])

    for column in stocc.compile(draws).sample(list(map(np.array, given)), samples=10**5, seed=0).T:
        assert_follows(column, frozen)
    with np.errstate(all="ignore"), pytest.warns(stocc.StoccWarning, match="NaN"):
        for case in (given, (-1.5, *given[1:]), (*given[:-1], -1)):
            x, case = np.r_[points, np.nan], list(map(np.array, case))
            np.testing.assert_allclose(
                stocc.compile(values)(x, case), values(x, case), 1e-12, 1e-15
            )

    def logarithm(t):
        moved = [x + t if isinstance(x, float) else x for x in given]
        return getattr(maker, methods[1])(frozen.ppf(0.6) + t * (not family.discrete), *moved)

    assert stocc.grad(logarithm)(0.0).value == pytest.approx(slope(logarithm, 0), abs=1e-7)


def test_densities_of_vectors():
    frozen = stats.multivariate_normal([1, 2], [[4, 1], [1, 3]]), stats.dirichlet([1, 2, 3])

    def densities(t):
        x, shares = np.array([[t, 1], [0, 2], [3, -t]]), np.array([t, 0.5 - t, 0.5])
        return np.hstack([
            stats.multivariate_normal.logpdf(x, [t, 0], [[2, t], [t, 1]]),
            stats.multivariate_normal(cov=t).pdf(x[:, 0]),
            frozen[0].pdf(x[0]),
            frozen[1].logpdf(shares[:2]),
            stats.dirichlet.pdf(shares, [1 + t, 2, 3]),
            stats.multinomial.pmf([[1, 2, 1], [0, 0, 4], [1, 1, 1]][:2], 4, shares),
            stats.multinomial(4, shares).logpmf([2, 1, 1]),
        ])  # fmt: skip

    value, derivative = stocc.value_and_grad(densities)(0.3, samples=1)
    np.testing.assert_allclose(value.value, densities(0.3), 1e-12)
    np.testing.assert_allclose(derivative.value, slope(densities, 0.3), 1e-7)


def test_a_density_of_its_own_draw_hides_no_jump():
    def entropies(a, b):
        laws = stats.gamma(a, scale=b), stats.beta(a, b), stats.expon(scale=b), stats.lognorm(a)
        return [-law.logpdf(law.rvs()) for law in laws]

    def exact(a, b):
        laws = stats.gamma(a, scale=b), stats.beta(a, b), stats.expon(scale=b), stats.lognorm(a)
        return np.array([law.entropy() for law in laws])

    slopes = np.c_[slope(lambda a: exact(a, 3), 2), slope(lambda b: exact(2, b), 3)]
    assert_estimates(stocc.grad(entropies, (0, 1))(2.0, 3.0, samples=10**5, seed=0), slopes, 0.01)
    # The edge of the support moves, and the mean is exp(p + 1/2) Φ(-p - 1).
    moving = stocc.grad(lambda p: stats.expon.pdf(np.random.normal(), p))
    expected = slope(lambda p: np.exp(p + 0.5) * stats.norm.cdf(-p - 1), 0)
    assert_estimates(moving(0.0, samples=10**5, seed=0), expected, 0.002)


def test_a_distribution_outside_the_model_is_traced_once_and_its_changes_are_seen():
    law = stats.norm(1, 0.5)
    model = stocc.compile(lambda: law.rvs() + stats.norm.rvs())
    first = model.ir()
    np.random.random()
    assert model.ir() is first
    law = stats.norm(5, 0.5)
    assert_estimates(model.mean(seed=0), 5, 0.02)
