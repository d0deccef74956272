"""Generated programs against the three references: Python, the interpreter, and exact sums."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import stocc
from tests.programs import SEEDED, programs
from tests.references import (
    assert_like_python,
    define,
    exact_derivative,
    expectation,
    interpreted,
)

P = 0.37


def unless_aliasing_is_refused(check):
    """A list that is `same` on some paths only may be refused once it is written to."""
    try:
        check()
    except stocc.TraceError as error:
        assume("under another name" not in str(error))
        raise


@settings(SEEDED, max_examples=60)
@given(programs(discrete=False))
def test_samples_are_those_of_plain_python(source):
    unless_aliasing_is_refused(lambda: assert_like_python(define(source), P, samples=20, rtol=1e-9))


@settings(SEEDED, max_examples=25)
@given(programs(discrete=True))
def test_the_kernel_of_a_derivative_agrees_with_the_interpreter_before_simplifying(source):
    from stocc.passes.sampling import expand_draws

    def check():
        estimator = stocc.value_and_grad(define(source))
        values, slopes = estimator.sample(P, samples=20, seed=3)
        graph = expand_draws(estimator.stages(P)["derived"])
        np.testing.assert_allclose(
            [*values, *slopes], interpreted(graph, [P, 1.0], 3, 20), 1e-9, 1e-12
        )

    unless_aliasing_is_refused(check)


@pytest.mark.parametrize("method", ["auto", stocc.methods.Triples(alternatives=2, side="left")])
@settings(SEEDED, max_examples=30)
@given(programs(discrete=True))
def test_means_and_derivatives_are_the_exact_ones(method, source):
    function = define(source)
    mean = expectation(function, P, most_paths=1500)
    assume(mean is not None)

    def check():
        estimates = stocc.value_and_grad(function, method=method)(P, samples=400_000, seed=1)
        for estimate, exact in zip(estimates, (mean, exact_derivative(function, P))):
            assert estimate.bias is None
            error = np.array(estimate.stderr)
            assert np.all(error < 0.2)
            assert np.all(np.abs(estimate.value - exact) <= 4.5 * error + 1e-6), (estimate, exact)

    unless_aliasing_is_refused(check)
