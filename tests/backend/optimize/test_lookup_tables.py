"""Functions of a count are looked up where it is small, and computed where it is not."""

import numpy as np
import pytest
from scipy.special import gammaln

import stocc
from tests.references import assert_estimates


@pytest.mark.parametrize("samples", [1, 20])
@pytest.mark.parametrize(("low", "high"), [(0, 256), (250, 258), (-2, 3), (0, 10**4)])
def test_functions_of_counts_on_both_sides_of_the_tables_end(low, high, samples):
    @stocc.compile
    def model(q, bounds):
        found = []
        for size in (None, (5, 40)):
            count = np.random.randint(bounds[0], bounds[1], size)
            found.append([count, q**count, gammaln(count / 2 + q), np.arctan2(count, q**count)])
        return found

    for count, *found in model.sample(0.999, np.array([low, high]), samples=samples, seed=0):
        exact = 0.999**count, gammaln(count / 2 + 0.999), np.arctan2(count, 0.999**count)
        np.testing.assert_allclose(found, exact, 1e-14)


@pytest.mark.parametrize("people", [20, 500])
def test_the_chance_of_escaping_everyone_who_is_ill(people):
    def escape(p):
        return (1 - p) ** np.random.binomial(people, 0.5)

    exact = -people / 2 * (1 - 0.002 / 2) ** (people - 1)
    assert_estimates(stocc.grad(escape)(0.002, samples=20_000, seed=0), exact, 0.03)
