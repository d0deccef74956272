"""Series keep the correlations of their run."""

import collections

import matplotlib.figure
import numpy as np
import pytest

import stocc
from tests.references import assert_estimates

Counts = collections.namedtuple("Counts", "powers first")


def powers(rate):
    k = np.random.poisson(rate)
    return Counts(np.array([k, k * k]), k)


EXPAND = stocc.taylor(powers, 2)


@pytest.mark.parametrize("samples", [1000, 20_000])
def test_the_errors_of_a_variance_are_its_spread_over_runs(samples):
    found = []
    for seed in range(120):
        s = EXPAND(30.0, samples=samples, seed=seed).powers
        variance = s[1] - s[0] ** 2
        found.append(
            [
                [x.value, x.stderr]
                for x in (variance.derivative(0), variance.derivative(1), variance(2.0))
            ]
        )
    values, errors = np.transpose(found, (2, 0, 1))
    np.testing.assert_allclose(values.std(0), np.sqrt((errors**2).mean(0)), 0.2)
    assert np.all(np.abs(values.mean(0) - [30, 1, 32]) < 4 * values.std(0) / np.sqrt(120))
    assert errors[:, 0].mean() < s[1].derivative(0).stderr / 5


def test_numpys_functions_and_the_structure():
    series = EXPAND(2.0, samples=10**6, seed=0)
    s = series[0]
    assert (s.shape, len(s), series.first.shape) == ((2,), 2, ())
    assert_estimates(series.derivative(1), ([1, 5], 1), 0.02)
    assert_estimates(np.log(s / [1, 2]).derivative(2), [-1 / 4, -1 / 4 - 1 / 9], 0.01)
    assert_estimates((s.sum() + s @ s).coefficient(2), 1 + 1 + 37, 0.5)
    assert_estimates(np.stack([s[::-1], -s]).mean(axis=0).derivative(1), [2, -2], 0.02)
    zero = (s[0] - series.first)(0.5)
    assert (zero.value, zero.stderr) == (0, 0)
    assert str(series.first).splitlines()[2].startswith("ε^2")


def test_series_of_different_runs_do_not_mix():
    with pytest.raises(stocc.DomainError, match="different runs"):
        EXPAND(2.0).first + EXPAND(2.0).first


def test_the_plot_has_the_polynomial_and_its_band():
    series = EXPAND(2.0, seed=0).powers
    axes = series.plot(1.0, matplotlib.figure.Figure().gca())
    assert axes.lines[1].get_ydata()[-1] == series[1](1.0).value
    assert len(axes.collections) == 2
