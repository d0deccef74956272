"""Markov chains and the series of their means, against exact series and pyerrors."""

import math
import tracemalloc
import warnings

import numpy as np
import pyerrors
import pytest
from scipy import integrate, signal

import stocc
from stocc import mcmc
from stocc.mcmc import history
from tests.references import assert_estimates, slope

SHORT = "ignore:a chain of:stocc.StoccWarning"


def gaussian(x, sigma):
    return x**2 / (2 * sigma**2)


def square(x, sigma):
    return x**2


def assert_series(series, exact, within):
    for term, value, bound in zip(series.terms, exact, within, strict=True):
        estimate = series.coefficient(*term)
        assert np.all(estimate.stderr < bound), estimate
        assert np.all(abs(estimate.value - value) <= 4 * estimate.stderr + 1e-9), (term, estimate)


@pytest.mark.parametrize(
    ("sampler", "options"),
    [(mcmc.metropolis, {}), (mcmc.hmc, {}), (mcmc.hmc, {"integrator": "leapfrog"})],
)
def test_reweighting_gives_the_gaussians_series_with_the_observables_own_part(sampler, options):
    chain = sampler(gaussian, 0.0, 2.0, samples=20_000, chains=16, seed=0, **options)
    assert chain.draws.shape == (320_000,)
    assert (
        (0.35 < chain.acceptance < 0.55) if sampler is mcmc.metropolis else chain.acceptance > 0.8
    )
    series = mcmc.reweight(gaussian, lambda x, s: s * x**2, chain, 2.0, order=3)
    assert_series(series, [8, 12, 6, 1], [0.06, 0.2, 0.3, 0.5])
    assert series.derivative(1).bias is None


@pytest.mark.parametrize("options", [{}, {"integrator": "leapfrog"}, {"friction": 1.0}])
def test_the_expansion_gives_the_gaussians_series(options):
    series = mcmc.hamiltonian(gaussian, square, 0.0, 2.0, order=4, chains=16, seed=0, **options)
    assert_series(series, [4, 4, 1, 0, 0], [0.04, 0.05, 0.03, 0.02, 0.02])
    assert "no accept step" in series.derivative(1).bias


def test_a_convex_action_in_two_parameters_with_data_and_a_nested_observable():
    def action(x, theta, centre):
        return theta[0] * (x - centre) ** 2 + theta[1] * x**4

    def mean(a, b):
        weights = [lambda x, n=n: x**n * np.exp(-action(x, (a, b), 0.5)) for n in (0, 1, 2)]
        total, first, second = (integrate.quad(f, -8, 8, epsabs=1e-13)[0] for f in weights)
        return second / total - (first / total) ** 2

    def moments(x, theta):
        return {"first": x, "second": x * x}

    mixed = slope(lambda a: slope(lambda b: mean(a, b), 0.5, 1e-3), 1, 1e-3)
    exact = [
        mean(1, 0.5),
        slope(lambda a: mean(a, 0.5), 1),
        slope(lambda b: mean(1, b), 0.5),
        mixed,
    ]
    run, common = {"chains": 16, "seed": 0}, {"order": (1, 1), "args": (0.5,)}
    chain = mcmc.hmc(action, 0.0, [1, 0.5], args=(0.5,), **run)
    for series in (
        mcmc.reweight(action, moments, chain, [1, 0.5], **common),
        mcmc.hamiltonian(action, moments, 0.0, [1, 0.5], **common, **run),
    ):
        assert_series(series["second"] - series["first"] ** 2, exact, [0.002, 0.002, 0.003, 0.01])


def field(phi, theta):
    kinetic = sum(((np.roll(phi, -1, axis) - phi) ** 2).sum() for axis in range(phi.ndim))
    return kinetic / 2 + (theta[0] / 2 * phi**2 + theta[1] * phi**4).sum()


def mean_square(phi, theta):
    return (phi**2).mean()


@pytest.mark.filterwarnings(SHORT)
@pytest.mark.parametrize(("shape", "chains"), [((4, 4, 4, 4), 32), ((128, 144), 1)])
def test_the_free_field_whatever_the_threads(shape, chains):
    momenta = np.ix_(*(4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in shape))
    g1, g2, g3 = (np.mean((0.5 + sum(momenta)) ** -n) for n in (1.0, 2.0, 3.0))
    start, theta = np.zeros(shape), np.array([0.5, 0])

    def series(**run):
        return mcmc.hamiltonian(field, mean_square, start, theta, order=(1, 1), seed=0, **run)

    exact = np.array([g1, -g2, -12 * g1 * g2, 12 * g2**2 + 24 * g1 * g3])
    assert_series(
        series(samples=220, chains=chains, warmup=100), exact, abs(exact) * [0.01, 0.02, 0.02, 0.1]
    )
    # With the shape that the tuned step had, it needs no other kernel.
    found, given = [], {"step_size": np.full(shape * (chains > 1), 0.1), "steps": 4}
    for stocc.config.threads in (1, 2, 5):
        found.append(series(samples=5, warmup=2, chains=chains, **given).derivative(1, 1).value)
    assert found[0] == found[1] == found[2]


def shifted(x, mean):
    return (x - mean) ** 2 / 2


def wave(x, _):
    return np.sin(x)


@pytest.mark.filterwarnings("ignore:a few samples carry:stocc.StoccWarning")
@pytest.mark.parametrize("method", ["reweight", "hamiltonian"])
@pytest.mark.parametrize(
    ("action", "observable", "theta", "exact", "seeds"),
    [(shifted, wave, 0.0, math.exp(-0.5), 500), (gaussian, square, 1.0, 2.0, 1000)],
    ids=["symmetric", "skewed"],
)
def test_intervals_cover_as_often_as_they_say(method, action, observable, theta, exact, seeds):
    def estimate(seed):
        run = {"samples": 2000, "warmup": 50, "seed": seed}
        if method == "reweight":
            chain = mcmc.metropolis(action, 0.0, theta, scale=2.0, **run)
            return mcmc.reweight(action, observable, chain, theta, order=1).derivative(1)
        run |= {"step_size": 0.2, "steps": 4}
        return mcmc.hamiltonian(action, observable, 0.0, theta, order=1, **run).derivative(1)

    low, high = np.transpose([estimate(seed).interval() for seed in range(seeds)])
    assert 0.93 <= np.mean((low < exact) & (exact < high)) <= 0.97


def test_an_interval_reaches_further_on_the_side_of_the_tail():
    draws = np.random.default_rng(0).normal(size=2000)
    found = mcmc.reweight(shifted, lambda x, _: [x**4, -(x**4), 1.0], draws, 0.0, order=0)
    whole = found.coefficient(0)
    for i, sign in enumerate((1, -1)):
        (low, high), value = whole[i].interval(), whole.value[i]
        assert (low, high) == tuple(end[i] for end in whole.interval())
        assert sign * ((high - value) - (value - low)) > 0.2 * whole.stderr[i]
    assert whole[2].interval() == (1, 1)


def autoregressive(memory, length, seed=0):
    noise = np.random.default_rng(seed).normal(size=(length, 2))
    return signal.lfilter([math.sqrt(1 - memory**2)], [1, -memory], noise, axis=0) + [2, 1]


@pytest.mark.parametrize("memory", [0.5, 0.9])
def test_errors_and_times_are_those_of_pyerrors_also_for_derived_quantities(memory):
    draws = autoregressive(memory, 50_000)
    series = mcmc.reweight(lambda x, t: t * x[0], lambda x, t: x, draws, 0.0, order=1)
    a, b, ab = (pyerrors.Obs([x], ["chain"]) for x in (*draws.T, draws.prod(1)))
    pairs = [
        (series[0].coefficient(0), a),
        (series[1].derivative(1), a * b - ab),
        (np.log(np.prod(series)).coefficient(0), np.log(a * b)),
    ]
    for ours, theirs in pairs:
        theirs.gamma_method()
        assert ours.value == pytest.approx(theirs.value, abs=1e-10)
        assert ours.stderr == pytest.approx(theirs.dvalue, rel=0.01)
        assert ours.autocorrelation_time == pytest.approx(theirs.e_tauint["chain"], rel=0.02)


def test_a_stream_is_an_array_that_is_not_kept(monkeypatch):
    def stream(count, size):
        rng, state = np.random.default_rng(0), np.empty(size)
        for _ in range(count):
            yield rng.standard_normal(out=state)

    def run(draws):
        return mcmc.reweight(
            lambda x, t: t * x @ x / 2, mean_square, draws, 1.0, order=1
        ).derivative(1)

    whole = run(np.random.default_rng(0).standard_normal((20_000, 3)))
    assert (run(stream(20_000, 3)).value, run(stream(20_000, 3)).stderr) == (
        whole.value,
        whole.stderr,
    )
    monkeypatch.setattr(history, "_MOST_NUMBERS", 4000)
    binned = run(stream(20_000, 3))
    assert binned.value == pytest.approx(whole.value, rel=1e-12)
    assert binned.stderr == pytest.approx(whole.stderr, rel=0.15)

    tracemalloc.start()
    assert_estimates(run(stream(400, 100_000)), -1, 0.1)
    assert tracemalloc.get_traced_memory()[1] < 100e6
    tracemalloc.stop()


def test_an_action_of_a_million_loses_nothing():
    draws = np.random.default_rng(0).normal(size=20_000)
    plain, large = (
        mcmc.reweight(
            lambda x, s: gaussian(x, s) + c * np.exp(s), lambda x, s: np.cos(x), draws, 1.0, order=4
        )
        for c in (0.0, 1e6)
    )
    for n in range(5):
        assert large.coefficient(n).value == pytest.approx(plain.coefficient(n).value, abs=1e-8)


def test_draws_may_be_integers():
    spins = np.where(np.random.default_rng(0).random((50_000, 2)) < 0.5, 1, -1)
    series = mcmc.reweight(
        lambda s, j: -j * s[0] * s[1], lambda s, j: s[0] == s[1], spins, 0.0, order=3
    )
    assert_series(series, [0.5, 0.5, 0, -1 / 6], [0.005] * 4)


@pytest.mark.parametrize("sampler", [mcmc.metropolis, mcmc.hmc])
def test_an_edge_is_fine_for_the_samplers_and_for_reweighting(sampler):
    def action(x, rate):
        return rate * x - math.log(x) if x > 0 else math.inf

    chain = sampler(action, 1.0, 2.0, chains=8, seed=0)
    assert chain.draws.min() > 0
    assert_series(
        mcmc.reweight(action, lambda x, r: x, chain, 2.0, order=1), [1, -0.5], [0.01, 0.02]
    )


def test_a_root_whose_edge_stays_put_is_reweighted():
    draws = np.random.default_rng(0).exponential(size=50_000) ** 2  # With the density below.
    series = mcmc.reweight(
        lambda x, t: np.sqrt(t * x) + np.log(x) / 2, lambda x, t: np.sqrt(x), draws, 1.0, order=1
    )
    assert_series(series, [1, -0.5], [0.01, 0.01])


def test_tuning_finds_widths_and_lengths():
    widths = np.array([1e-3, 1, 1e3])

    def action(x, theta):
        z = x / widths
        return (z @ z + theta * (z[0] - z[1]) ** 2) / 2

    chain = mcmc.hmc(action, np.zeros(3), 200.0, seed=0)
    assert chain.autocorrelation_time < 3
    np.testing.assert_allclose(chain.draws.std(0) / widths, [0.708, 0.708, 1], 0.05)
    again = mcmc.hmc(action, np.zeros(3), 200.0, seed=0)
    np.testing.assert_array_equal(again, chain.draws)


def test_a_short_warm_up_takes_no_noise_for_a_width_and_finds_the_slow_mode():
    chain = mcmc.hmc(field, np.zeros((16, 16)), [0.05, 0], samples=1000, warmup=100, seed=0)
    assert chain.step_size.max() < 2 * chain.step_size.min()
    assert chain.autocorrelation_time < 3


def double_well(x, depth):
    return depth * (x * x - 1) ** 2


@pytest.mark.parametrize("depth", [1.0, 2.0, 3.0])
@pytest.mark.parametrize("options", [{}, {"friction": 1.0}, {"step_size": 0.05, "steps": 30}])
def test_a_double_well_is_refused(depth, options):
    with pytest.raises(stocc.DerivativeError, match=r"(?s)without bound.*reweight"):
        mcmc.hamiltonian(double_well, square, 1.0, depth, order=2, seed=0, **options)


def test_what_no_series_covers_is_refused_with_its_line():
    def box(x, edge):
        return 0.0 if 0 < x < edge else np.inf

    def beyond(x, edge):
        return x - np.log(x - edge)

    draws, far = np.random.default_rng(0).random(1000), np.random.default_rng(0).gamma(2, size=1000)
    for call, message in [
        (lambda: mcmc.reweight(beyond, square, 1 + far, 1.0, order=2), "(?s)moves.*x - edge"),
        (lambda: mcmc.reweight(box, square, draws, 1.0, order=1), "(?s)moves with theta.*x < edge"),
        (lambda: mcmc.reweight(gaussian, lambda x, s: x < s, draws, 1.0, order=1), "observable"),
        (lambda: mcmc.reweight(lambda x, m: abs(x - m), square, draws, 1.0, order=2), "edge"),
        (lambda: mcmc.hamiltonian(box, square, 0.5, 1.0, order=1), "not smooth"),
        (
            lambda: mcmc.hamiltonian(lambda x, b: b * abs(x), square, 0.5, 1.0, order=1),
            "not smooth",
        ),
        (lambda: mcmc.hamiltonian(gaussian, lambda x, s: x > 1, 0.5, 1.0, order=1), "observable"),
    ]:
        with pytest.raises(stocc.DerivativeError, match=message):
            call()


def test_bad_input_says_what_is_wrong():
    chain = mcmc.hmc(gaussian, 0.0, 1.0, seed=0)
    for call, message in [
        (lambda: mcmc.hmc(lambda x, t: -np.log(x), 0.0, 1.0), "action is inf at x0"),
        (lambda: mcmc.metropolis(lambda x, t: np.sqrt(x), -1.0, 1.0), "action is nan at x0"),
        (lambda: mcmc.hmc(gaussian, np.zeros(2), 1.0), "one number"),
        (lambda: mcmc.hmc(lambda x, t: x * np.random.random(), 0.0, 1.0), "cannot draw"),
        (lambda: mcmc.hmc(lambda x, t: -t * x, 0.0, 1.0, seed=0), "finite integral"),
        (lambda: mcmc.hmc(lambda x, t: -x * x, 0.0, 1.0, seed=0), "finite integral"),
        (lambda: mcmc.metropolis(lambda x, t: t + 0 * x, 0.0, 1.0, seed=0), "does not rise"),
        (lambda: mcmc.hmc(gaussian, "a", 1.0), "x0 must be"),
        (lambda: mcmc.hmc(gaussian, 0.0, 1.0, step_size=-1), "step_size must be"),
        (lambda: mcmc.hmc(gaussian, 0.0, 1.0, integrator="euler"), "integrator must be"),
        (lambda: mcmc.hmc(field, np.zeros(10**6), [1, 0], samples=10**7), "GB"),
        (lambda: mcmc.hamiltonian(gaussian, square, 0.0, 1.0, order=1, friction=0), "friction"),
        (lambda: mcmc.hamiltonian(gaussian, None, 0.0, 1.0, order=1), "must be a function"),
        (
            lambda: mcmc.hamiltonian(gaussian, square, 0.0, 1.0, order=1, step_size=9, steps=9),
            "smaller",
        ),
        (lambda: mcmc.reweight(gaussian, square, chain, 2.0, order=1), "was run at theta = 1"),
        (lambda: mcmc.reweight(gaussian, square, [], 1.0, order=1), "no draws"),
        (lambda: mcmc.reweight(gaussian, square, [0.0, np.nan], 1.0, order=1), "NaN or infinite"),
        (lambda: mcmc.reweight(gaussian, square, [0.0, [1, 2]], 1.0, order=1), "shape"),
    ]:
        with pytest.raises(stocc.StoccError, match=message):
            call()
    with pytest.warns(stocc.StoccWarning, match="acceptance is only"):
        mcmc.metropolis(gaussian, 0.0, 1.0, scale=1e4, seed=0)
    with pytest.warns(stocc.StoccWarning, match="too short for its autocorrelation"):
        mcmc.metropolis(gaussian, 0.0, 1.0, scale=0.01, seed=0)
    with pytest.warns(stocc.StoccWarning, match="too short for its autocorrelation"):
        mcmc.reweight(
            lambda x, t: t * x[0], lambda x, t: x, autoregressive(0.99, 500), 0.0, order=1
        )


def test_collecting_the_terms_of_a_stencil_changes_only_the_rounding(monkeypatch):
    def draws():
        def action(x, theta):
            bend = np.roll(x, 1, 0) - 2.5 * x + 0.5 * np.roll(x, -2, 1)
            return (bend**2 / 2 - x * np.roll(x, 1, 1) / 4 + theta * x**4 + np.cos(3 - x)).sum()

        run = {"step_size": 0.02, "steps": 5, "warmup": 0, "samples": 4, "chains": 1, "seed": 0}
        with warnings.catch_warnings(action="ignore"):
            return stocc.mcmc.hmc(action, np.ones((90, 100)), 0.5, **run).draws

    collected = draws()
    monkeypatch.setattr("stocc.backend.kernel.collect_terms", lambda graph: graph)
    plain = draws()
    assert (collected != plain).any() and np.std(plain) > 0.05
    np.testing.assert_allclose(collected, plain, atol=1e-12)
