"""Every sampler against SciPy's distribution function, every derivative against a closed form."""

import itertools
import math
import random

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import stocc
from stocc.methods import Triples
from stocc.random.drawing import SAMPLERS
from tests.references import assert_estimates, define, slope

SAMPLES = 400_000
TINY_TO_HUGE = [(0.02,), (0.7,), (1.0,), (3.5,), (99.0,), (101.0,), (1e6,), (1e15,)]
SHIFTED = [(0.0, 1.0), (-3.0, 1e-8), (1e6, 40.0)]
SCALES = [(1e-300,), (2.0,), (1e300,)]


def by_mean_and_variance(mean, variance):
    """For counts so large that SciPy gives up, where the normal law is right to 10⁻⁴."""
    return stats.norm(mean - 0.5, math.sqrt(variance))


def urn(good, bad, taken):
    total = good + bad
    if min(good, bad, taken) > 10**8:
        variance = taken * good * bad * (total - taken) / total**3
        return by_mean_and_variance(taken * good / total, variance)
    if total > 10**8:
        return stats.binom(min(good, taken), max(good, taken) / total)
    return stats.hypergeom(total, good, taken)


# The sampler, SciPy's law, and the parameters. The derivatives are checked at the first ones.
LAWS = {
    "random": (stats.uniform, [()]),
    "standard_normal": (stats.norm, [()]),
    "standard_exponential": (stats.expon, [()]),
    "standard_cauchy": (stats.cauchy, [()]),
    "uniform": (lambda a, b: stats.uniform(a, b - a), [(-1.0, 2.0), (1e9, 1e9 + 1)]),
    "normal": (stats.norm, SHIFTED),
    "laplace": (stats.laplace, SHIFTED),
    "logistic": (stats.logistic, SHIFTED),
    "gumbel": (stats.gumbel_r, SHIFTED),
    "exponential": (lambda s: stats.expon(0, s), [(2.0,), *SCALES]),
    "rayleigh": (lambda s: stats.rayleigh(0, s), [(2.0,), *SCALES]),
    "lognormal": (lambda m, s: stats.lognorm(s, 0, math.exp(m)), [(0.3, 0.5), (-50.0, 30.0)]),
    "weibull": (stats.weibull_min, [(1.5,), (0.05,), (1e4,)]),
    "pareto": (stats.lomax, [(6.0,), (0.05,), (1e9,)]),
    "power": (stats.powerlaw, [(2.5,), (0.05,), (1e6,)]),
    "triangular": (
        lambda a, m, b: stats.triang((m - a) / (b - a), a, b - a),
        [(-1.0, 0.5, 2.0), (0.0, 0.0, 1.0), (0.0, 1.0, 1.0)],
    ),
    "standard_gamma": (stats.gamma, [(2.0,), *TINY_TO_HUGE]),
    "gamma": (lambda a, s: stats.gamma(a, 0, s), [(0.4, 2.0), (300.0, 1e-3)]),
    "chisquare": (stats.chi2, [(3.0,), *TINY_TO_HUGE[1:]]),
    "standard_t": (stats.t, [(9.0,), (0.1,), *TINY_TO_HUGE[1:]]),
    "f": (stats.f, [(5.0, 14.0), (0.5, 0.3), (1e4, 1e5)]),
    "beta": (stats.beta, [(0.8, 2.5), (0.3, 0.4), (1.0, 1.0), (0.02, 500.0), (1e8, 3e8)]),
    "noncentral_chisquare": (stats.ncx2, [(3.0, 2.0), (0.5, 300.0)]),
    "wald": (lambda m, s: stats.invgauss(m / s, 0, s), [(1.5, 4.0), (10.0, 0.01)]),
    "integers": (stats.randint, [(-2, 5), (0, 1), (0, 2**16 + 2), (-(10**15), 10**15)]),
    "geometric": (stats.geom, [(0.3,), (1.0,), (0.999,), (1e-12,)]),
    "poisson": (
        lambda rate: stats.poisson(rate) if rate < 1e12 else by_mean_and_variance(rate, rate),
        [(2.5,), (0.0,), (1e-4,), (99.9,), (100.0,), (1000.0,), (1e7,), (1e15,)],
    ),
    "binomial": (
        stats.binom,
        [(7, 0.3), (0, 0.5), (1, 0.2), (5, 0.0), (5, 1.0), (700, 0.1), (700, 0.9), (200, 0.5)]
        + [(10**9, p) for p in (1e-9, 9e-8, 2e-7, 0.4, 1 - 1e-8)],
    ),
    "negative_binomial": (stats.nbinom, [(2.5, 0.4), (0.01, 0.01), (3.0, 1.0), (1e6, 0.3)]),
    "hypergeometric": (
        urn,
        [*itertools.permutations((9, 5, 4), 3), (0, 0, 0), (5, 0, 2), (3, 4, 7), (200, 200, 200)]
        + [(201, 201, 201), (900, 5000, 4000), (5000, 900, 1000), (3000, 10**9, 10**7)]
        + [(10**9, 2 * 10**9, 10**9)],
    ),
}
OF_OTHER_THINGS = {"choice", "permutation", "permuted", "shuffle"}
OF_OTHER_THINGS |= {"dirichlet", "multinomial", "multivariate_normal"}


def assert_follows(draws, law):
    """Kolmogorov's distance at the level 10⁻⁴, and the far tails to five standard errors."""
    ordered, count = np.sort(draws), len(draws)
    ranks = np.r_[3, 40, np.linspace(400, count - 400, 150).astype(int), count - 40, count - 4]
    points = np.unique(ordered[ranks])
    points = np.union1d(points, points - 1) if draws.dtype.kind == "i" else points
    seen = np.searchsorted(ordered, points, "right") / count
    exact = law.cdf(points + 0.0) if np.isfinite(law.cdf(points[0] + 0.0)) else points >= 0
    assert np.abs(seen - exact).max() < 2.2 / math.sqrt(count)
    assert np.all(np.abs(seen - exact) <= 5 * np.sqrt(exact * (1 - exact) / count) + 3 / count)


def test_the_tables_have_every_sampler():
    assert SAMPLERS.keys() == LAWS.keys() | OF_OTHER_THINGS | {"vonmises"}


def test_von_mises_draws_and_their_derivative():
    model = stocc.compile(lambda mu, kappa: np.random.vonmises(mu, kappa, 2))
    for kappa in (0.0, 0.7, 50.0):
        draws = model.sample(2.0, kappa, samples=20_000, seed=0).ravel()
        assert abs(draws).max() <= math.pi
        around = (draws - 2 + math.pi) % math.tau - math.pi
        assert stats.kstest(around, stats.vonmises(kappa + 1e-12).cdf).pvalue > 1e-3
    found = stocc.grad(lambda kappa: np.cos(np.random.vonmises(0, kappa)))(
        0.7, samples=SAMPLES, seed=0
    )
    assert_estimates(found, slope(lambda x: special.i1(x) / special.i0(x), 0.7), 0.01)


@pytest.mark.parametrize("name", LAWS)
def test_draws_follow_the_law(name):
    law, cases = LAWS[name]
    model = stocc.compile(lambda *parameters: getattr(stocc.random, name)(*parameters))
    for parameters in cases:
        draws = model.sample(*map(np.array, parameters), samples=SAMPLES, seed=0)
        assert_follows(draws, law(*parameters))


@pytest.mark.parametrize("name", [name for name in LAWS if LAWS[name][1][0]])
def test_parameters_broadcast_against_size_and_elements_are_independent(name):
    law, (first, second, *_) = LAWS[name]
    columns = [np.array(column) for column in zip(first, second)]
    model = stocc.compile(lambda rng: getattr(rng, name)(*columns, size=(3, 2)))
    draws = model.sample(np.random.default_rng(0), samples=30_000)
    assert_follows(draws[:, :, 0].ravel(), law(*first))
    assert_follows(draws[:, :, 1].ravel(), law(*second))
    assert abs(stats.spearmanr(draws[:, 0, 0], draws[:, 1, 0]).statistic) < 0.025


def moments(law):
    return np.array([law.mean(), law.var() + law.mean() ** 2])


@pytest.mark.parametrize("method", ["auto", Triples(side="left")])
@pytest.mark.parametrize("name", [x for x in LAWS if float in map(type, LAWS[x][1][0])])
def test_derivatives_of_the_first_two_moments_in_every_parameter(name, method):
    law, (at, *_) = LAWS[name]
    wrt = tuple(i for i, parameter in enumerate(at) if isinstance(parameter, float))
    letters = ", ".join("abc"[: len(at)])
    model = define(f"def model({letters}):\n x = np.random.{name}({letters})\n return x, x * x")
    exact = [slope(lambda x: moments(law(*at[:i], x, *at[i + 1 :])), at[i]) for i in wrt]
    estimate = stocc.grad(model, wrt, method=method)(*at, samples=SAMPLES, seed=0)
    exact = np.transpose(exact)
    assert_estimates(estimate, exact, 0.012 * np.abs(exact).max(1).repeat(len(wrt)) + 0.003)


@pytest.mark.parametrize("shape", [0.05, 0.9, 4.0, 99.0, 100.0, 2500.0])
def test_a_gamma_draw_moves_with_its_quantile_fixed(shape):
    estimator = stocc.value_and_grad(lambda a: np.random.standard_gamma(a))
    draws, slopes = estimator.sample(shape, samples=20_000, seed=0)
    with mpmath.workdps(40):
        for i in np.argsort(draws)[[0, 100, 5000, 10_000, 19_000, -1]]:
            x = mpmath.mpf(draws[i])
            moved = mpmath.diff(lambda a: mpmath.gammainc(a, 0, x, regularized=True), shape)
            density = x ** (shape - 1) * mpmath.exp(-x) / mpmath.gamma(shape)
            assert slopes[i] == pytest.approx(float(-moved / density), rel=1e-9)


@pytest.mark.parametrize("rate", [1000.0, 1e15])
def test_a_large_poisson_rate_is_the_mean_and_the_variance(rate):
    def moments(rate):
        z = (np.random.poisson(rate) - rate) / math.sqrt(rate)
        return z, z * z

    assert_estimates(stocc.compile(moments).mean(rate, samples=4 * 10**6, seed=0), (0, 1), 0.001)


def test_a_binomial_with_nothing_to_draw_in_some_lanes():
    def model(n):
        p = np.random.choice([0.0, 0.1, 1.0])
        return p, np.random.binomial(n, p), np.random.binomial(n * (p > 0.5), 0.3)

    p, count, other = stocc.compile(model).sample(10**9, samples=30_000, seed=0)
    assert set(count[p == 0]) == set(other[p < 1]) == {0}
    assert set(count[p == 1]) == {10**9}
    assert_follows(count[p == 0.1], stats.binom(10**9, 0.1))


@pytest.mark.parametrize(
    ("draw", "at", "exact"),
    [
        ("np.random.random() < p", 0.0, 1),
        ("stocc.random.bernoulli(p)", 1.0, 1),
        ("np.random.binomial(4, p)", 0.0, 4),
        ("np.random.binomial(4, p)", 1.0, 4 * (16 - 9)),
        ("np.random.poisson(p)", 0.0, 1),
        ("np.random.geometric(p)", 1.0, -3),
        ("np.random.negative_binomial(2, p)", 1.0, -2),
        ("np.random.choice(3, p=[1 - p, 0, p])", 0.0, 4),
        ("np.random.multinomial(5, [1 - 3 * p, p, 2 * p]) @ [0, 1, 2]", 0.0, 5 * (1 + 2 * 4)),
        ("np.random.multinomial(5, [p, 1 - p])[0]", 1.0, 5 * (25 - 16)),
    ],
)
def test_on_the_edge_the_derivative_is_from_the_side_that_exists(draw, at, exact):
    model = define(f"def model(p):\n    return ({draw}) ** 2")
    assert_estimates(stocc.grad(model)(at, samples=4 * 10**6, seed=0), exact, 0.02)


def test_tiny_concentrations_draw_at_the_corners():
    def model(alpha):
        return np.random.dirichlet(alpha), np.random.beta(alpha[0], alpha[1])

    alpha = np.full(3, 0.001)
    shares, share = stocc.compile(model).sample(alpha, samples=SAMPLES, seed=0)
    np.testing.assert_allclose(shares.sum(1), 1)
    for draws, law in (shares[:, 0], stats.beta(0.001, 0.002)), (share, stats.beta(0.001, 0.001)):
        points = np.array([1e-300, 1e-100, 1e-10, 0.5, 1 - 1e-10])
        np.testing.assert_allclose((draws[:, None] <= points).mean(0), law.cdf(points), atol=0.003)
    exact = (np.eye(3) - 1 / 3) / 0.003, [250, -250, 0]
    assert_estimates(stocc.grad(model)(alpha, samples=4 * 10**6, seed=0), exact, 4)


def test_dirichlet_and_its_derivative():
    def model(alpha):
        return np.log(np.random.dirichlet(alpha, 2)[1])

    alpha = np.array([0.6, 2.0, 150.0])
    draws = np.exp(stocc.compile(model).sample(alpha, samples=SAMPLES, seed=0))
    for column, own in zip(draws.T, alpha):
        assert_follows(column, stats.beta(own, alpha.sum() - own))
    exact = np.diag(special.polygamma(1, alpha)) - special.polygamma(1, alpha.sum())
    assert_estimates(stocc.grad(model)(alpha, samples=SAMPLES, seed=0), exact, 0.006)


@pytest.mark.parametrize("n", [0, 6, 10**9])
def test_multinomial_counts_are_binomial_alone_and_together(n):
    p = np.array([[0.2, 0.0, 0.3, 0.5], [0.0, 0.9, 0.1, 0.0]])
    counts = stocc.compile(lambda p: stocc.random.multinomial(n, p)).sample(
        p, samples=10**5, seed=0
    )
    assert np.all(counts.sum(-1) == n)
    for row, cells in itertools.product((0, 1), ([0], [1], [2], [3], [0, 3], [0, 2])):
        assert_follows(counts[:, row, cells].sum(-1), stats.binom(n, p[row, cells].sum()))


@pytest.mark.parametrize("method", ["auto", Triples(alternatives=2, side="left")])
def test_the_derivative_of_a_multinomial(method):
    def model(logits):
        counts = np.random.multinomial(6, special.softmax(logits), size=2)
        return counts.prod(1).sum() + counts[0].max()

    def exact(logits):
        ways = np.array([x for x in itertools.product(range(7), repeat=3) if sum(x) == 6])
        return stats.multinomial.pmf(ways, 6, special.softmax(logits)) @ (
            2 * ways.prod(1) + ways.max(1)
        )

    logits = np.array([0.3, -0.5, 1.0])
    slopes = [slope(lambda t: exact(logits + t * step), 0) for step in np.eye(3)]
    estimate = stocc.grad(model, method=method)(logits, samples=SAMPLES, seed=0)
    assert_estimates(estimate, slopes, 0.03)


@pytest.mark.parametrize("rank", [3, 2, 0])
def test_multivariate_normal_draws_also_where_the_covariance_is_singular(rank):
    factor = np.random.default_rng(0).normal(size=(3, rank))
    mean, cov = np.array([1.0, -2, 0]), factor @ factor.T
    model = stocc.compile(lambda cov: np.random.multivariate_normal(mean, cov, 2)[1])
    draws = model.sample(cov, samples=SAMPLES, seed=0)
    for spread, direction in zip(np.linalg.eigvalsh(cov), np.linalg.eigh(cov)[1].T):
        if spread > 1e-9:
            assert_follows(draws @ direction, stats.norm(mean @ direction, math.sqrt(spread)))
        else:
            np.testing.assert_allclose(draws @ direction, mean @ direction, atol=1e-6)


def test_the_derivative_of_a_multivariate_normal():
    def model(mean, cov):
        x = np.random.multivariate_normal(mean, cov)
        return np.exp(x[0] - 0.5 * x[1])

    mean, cov, t = np.array([0.1, 0.2]), np.array([[0.5, 0.2], [0.2, 0.3]]), np.array([1, -0.5])
    value = math.exp(t @ mean + t @ cov @ t / 2)
    estimate = stocc.grad(model, (0, 1))(mean, cov, samples=SAMPLES, seed=0)
    assert_estimates(estimate, (value * t, value * np.outer(t, t) / 2), 0.005)
    assert_estimates(stocc.grad(model)(mean, np.zeros((2, 2))), t * math.exp(t @ mean), 1e-9)
    with pytest.raises(stocc.DerivativeError, match="singular"):
        stocc.grad(model, 1)(mean, np.zeros((2, 2)))


def assert_outcomes(draws, chances):
    seen = dict(
        zip(
            *(
                x.tolist()
                for x in np.unique(draws @ 100 ** np.arange(draws.shape[1]), return_counts=True)
            )
        )
    )
    expected = {int(np.dot(x, 100 ** np.arange(len(x)))): p for x, p in chances.items() if p}
    assert seen.keys() == expected.keys()
    counts = [seen[x] for x in expected]
    assert stats.chisquare(counts, np.multiply([*expected.values()], len(draws))).pvalue > 1e-4


@pytest.mark.parametrize(
    ("body", "items", "count"),
    [
        ("x = np.random.permutation(4)", 4, 4),
        ("x = rng.permutation([[0, 1, 2, 3]], axis=1)[0]", 4, 4),
        ("x = rng.permuted(np.tile(np.arange(4), (2, 1)), axis=1)[1]", 4, 4),
        ("x = np.arange(4); np.random.shuffle(x)", 4, 4),
        ("x = [0, 1, 2, 3]; rng.shuffle(x)", 4, 4),
        ("y = [{'n': n} for n in range(3)]; random.shuffle(y); x = [d['n'] for d in y]", 3, 3),
        ("y = list(range(20)); random.shuffle(y); x = [y[0], y[-1]]", 20, 2),
        ("x = np.random.choice(5, 3, replace=False)", 5, 3),
        ("x = rng.choice(np.arange(9), (3, 1), replace=False)[:, 0]", 9, 3),
        ("x = rng.choice(5 + (rng.random() > 2), 3, replace=False)", 5, 3),
        ("x = random.sample(range(6), 2)", 6, 2),
        ("x = [{'a': 0, 'b': 1, 'c': 2}[s] for s in random.sample('abc', 2)]", 3, 2),
    ],
)
def test_every_order_is_as_likely_as_any_other(body, items, count):
    model = define(f"def model(rng):\n    {body}; return np.array(x)", random=random)
    draws = stocc.compile(model).sample(np.random.default_rng(0), samples=100_000)
    orders = list(itertools.permutations(range(items), count))
    assert_outcomes(draws, dict.fromkeys(orders, 1 / len(orders)))


def successive(p, count):
    orders = map(list, itertools.permutations(range(len(p)), count))
    return {tuple(x): np.prod(p[x] / (1 - np.cumsum(p[x]) + p[x])) for x in orders}


def test_weighted_choice_without_replacement_and_its_derivative():
    def model(t):
        return np.random.choice(4, 2, replace=False, p=[t, 0.5 - t, 0.2, 0.3])

    def chances(t):
        return successive(np.array([t, 0.5 - t, 0.2, 0.3]), 2)

    for t in (0.1, 0.0):
        assert_outcomes(stocc.compile(model).sample(t, samples=10**5, seed=0), chances(t))
        exact = slope(lambda t: sum(np.array(x) * p for x, p in chances(t).items()), t)
        assert_estimates(stocc.grad(model)(t, samples=SAMPLES, seed=0), exact, 0.01)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("excess", [0, 1e-13, -1e-9, 1e-7, -1e-5, 1e-3])
def test_probabilities_are_accepted_as_numpy_accepts_them(dtype, excess):
    def outcome(function):
        try:
            function(np.full(7, (1 + excess) / 7, dtype))
        except ValueError:
            return "refused"
        return "accepted"

    for draw in (lambda p: np.random.choice(7, p=p), lambda p: np.random.multinomial(3, p)):
        assert outcome(stocc.compile(draw)) == outcome(draw)
