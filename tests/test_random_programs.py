"""Generated programs against the three references: Python, the interpreter, and exact sums.

Each kind of program is tried at least 25 times against each reference, and less often under a
second option. MORE_PROGRAMS=10 in the environment tries ten times as many.
"""

import os

import numpy as np
import pytest
from hypothesis import assume, given, settings

import stocc
from stocc.backend.loops import schedule
from stocc.passes.draws.sampling import expand_draws
from tests.programs import SEEDED, programs
from tests.references import (
    assert_like_python,
    define,
    exact_derivative,
    exact_derivatives,
    expectation,
    interpreted,
)

# A part of a generated result often has the slope 0, which the reference then confirms.
MAY_BE_ZERO = pytest.mark.filterwarnings("ignore:all samples agree")
pytestmark = [pytest.mark.narrow, pytest.mark.slow, MAY_BE_ZERO]

P = 0.37
MORE = int(os.environ.get("MORE_PROGRAMS", 1))


def for_programs(check, count, **kind):
    @settings(SEEDED, max_examples=count * MORE)
    @given(programs(**kind))
    def run(source):
        try:
            check(define(source))
        except stocc.TraceError as error:
            # A list that is `same` on some paths only may be refused once it is written to.
            assume("under another name" not in str(error))
            raise

    run()


@pytest.mark.parametrize(
    ("arrays", "across", "count"), [(False, True, 25), (True, True, 25), (True, False, 25)]
)
def test_samples_are_those_of_plain_python(arrays, across, count, monkeypatch):
    def check(function):
        assert_like_python(function, P, samples=20, rtol=1e-9)

    monkeypatch.setattr(schedule, "_runs_across", lambda _: across)
    for_programs(check, count, discrete=False, arrays=arrays)


@pytest.mark.parametrize(("arrays", "count"), [(False, 25), (True, 25)])
def test_the_kernel_of_a_derivative_agrees_with_the_interpreter_before_simplifying(arrays, count):
    def check(function):
        estimator = stocc.value_and_grad(function, method="triples")
        values, slopes = estimator.sample(P, samples=20, seed=3)
        graph = expand_draws(estimator.stages(P)["derived"])
        expected = interpreted(graph, [P, 1.0], 3, 20)
        np.testing.assert_allclose([*values, *slopes], expected, 1e-9, 1e-12)

    for_programs(check, count, discrete=True, arrays=arrays)


@pytest.mark.parametrize(("arrays", "across"), [(False, True), (True, True), (True, False)])
def test_both_modes_give_the_same_pathwise_derivative(arrays, across, monkeypatch):
    def check(function):
        forward, reverse = (
            stocc.grad(function, method="pathwise", mode=mode).sample(P, samples=20, seed=3)
            for mode in ("forward", "reverse")
        )
        np.testing.assert_allclose(reverse, forward, 1e-9, 1e-12)

    monkeypatch.setattr(schedule, "_runs_across", lambda _: across)
    for_programs(check, 25 if across else 8, discrete=False, arrays=arrays)


@pytest.mark.parametrize(
    ("options", "arrays", "count"),
    [
        ({}, False, 25),
        ({"method": stocc.methods.Triples(alternatives=2, side="left")}, False, 8),
        ({}, True, 25),
        ({"mode": "reverse"}, False, 8),
        ({"mode": "reverse"}, True, 8),
    ],
)
def test_means_and_derivatives_are_the_exact_ones(options, arrays, count):
    for_programs(lambda x: assert_exact(x, options), count, discrete=True, arrays=arrays)


def test_control_variates_leave_the_derivatives_exact(always_controlled):
    for_programs(lambda x: assert_exact(x, {}), 8, discrete=True)


def assert_exact(function, options):
    mean = expectation(function, P, most_paths=1500)
    assume(mean is not None)
    estimates = stocc.value_and_grad(function, **options)(P, samples=400_000, seed=1)
    for estimate, exact in zip(estimates, (mean, exact_derivative(function, P))):
        assert estimate.bias is None
        error = np.array(estimate.stderr)
        assert np.all(error < 0.2)
        assert np.all(np.abs(estimate.value - exact) <= 4.5 * error + 1e-6), (estimate, exact)


@pytest.mark.parametrize(("arrays", "count"), [(False, 12), (True, 8)])
def test_orders_one_to_four_are_the_exact_ones(arrays, count):
    def check(function):
        assume(expectation(function, P, most_paths=300) is not None)
        # Chances are clipped and values capped, and this reach keeps clear of those kinks.
        exact = exact_derivatives(function, P, 4, reach=0.02)
        series = stocc.taylor(function, 4)(P, samples=400_000, seed=1)
        for order in range(1, 5):
            estimate = series.derivative(order)
            error, slack = np.array(estimate.stderr), 1e-10 * 200**order
            assert estimate.bias is None
            assert np.all(error < 0.1 * 8**order)
            assert np.all(np.abs(estimate.value - exact[order]) <= 4.5 * error + slack), (
                estimate,
                exact,
            )

    for_programs(check, count, discrete=True, arrays=arrays)


def differences(function, samples, step=0.015):
    """Of the compiled function, which is plain Python's, on the same draws."""
    high, low = (
        stocc.compile(function).sample(P + h, samples=samples, seed=2) for h in (step, -step)
    )
    quotients = np.subtract(high, low) / (2 * step)
    return quotients.mean(1), quotients.std(1) / np.sqrt(samples)


@pytest.mark.parametrize("method", ["auto", "score"])
def test_a_program_with_thresholds_is_right_or_refused(method):
    solved = []

    def check(function):
        estimator = stocc.grad(function, method=method)
        try:
            estimate = estimator(P, samples=200_000, seed=1)
        except stocc.DerivativeError:
            return
        exact, error = differences(function, 10**6)
        error = np.hypot(error, estimate.stderr)
        assert np.all(error < 0.15)
        assert np.all(np.abs(estimate.value - exact) <= 4.5 * error + 0.005 * (1 + abs(exact)))
        solved.extend(row for row in estimator.explain(P).rows if row.law == "threshold")

    for_programs(check, 25, discrete=False, thresholds=True)
    assert solved


def test_programs_of_random_size_give_the_samples_of_plain_python_in_both_modes():
    def check(function):
        assert_like_python(function, P, samples=12, rtol=1e-9)
        forward, reverse = (
            stocc.grad(function, method="pathwise", mode=mode).sample(P, samples=12, seed=3)
            for mode in ("forward", "reverse")
        )
        np.testing.assert_allclose(reverse, forward, 1e-9, 1e-12)

    for_programs(check, 25, discrete=False, sizes=True)


@pytest.mark.parametrize(
    ("options", "count"), [({}, 25), ({"method": "score", "mode": "reverse"}, 4)]
)
def test_programs_of_random_size_have_the_exact_derivatives(options, count):
    for_programs(lambda x: assert_exact(x, options), count, discrete=True, sizes=True)
