"""One program, at every lane width and on older processors, against the interpreter."""

import platform

import numpy as np
import pytest

import stocc
from stocc.backend.kernel import build_kernel
from stocc.backend.llvm.machine import Target, host
from stocc.runtime.launch import launch
from stocc.runtime.options import plan_run
from tests.references import assert_like_python, interpreted

SAMPLES = 75


@stocc.compile
def everything(p):
    counts, steps, level = np.zeros(5, int), 0, 0.0
    while np.random.random() < 0.8:
        steps += 1
        if np.random.binomial(300, p) % 2:
            counts[np.random.randint(5)] += np.random.poisson(20.0 * steps)
        else:
            level += np.random.normal() * np.random.exponential() / steps
            counts[steps // np.random.geometric(p) % 5] -= np.random.choice(3, p=[0.2, 0.3, 0.5])
    return counts, steps, level


def runs(stages, inputs, keep, **options):
    kernel = build_kernel(stages, **options)
    return launch(kernel, inputs, plan_run(SAMPLES, 1, []), keep).results


def older_processors():
    features = host().features.split(",")
    if platform.machine() in ("x86_64", "AMD64"):
        yield Target("x86-64", "+sse2")
    if "+avx2" in features and "+fma" in features:
        yield Target("haswell", "+avx,+avx2,+fma")


class AsIfAvx512(Target):
    """Gets the text that is written for AVX-512, which is right on any processor."""

    doubles = 8


OPTIONS = [
    {"target": AsIfAvx512(host().cpu, host().features), "lanes": 8},
    *({"lanes": lanes} for lanes in (1, 2, 8, 16, 64)),
    *({"target": target} for target in older_processors()),
]


@pytest.fixture(scope="module")
def reference():
    stages = everything.stages(0.4)
    return stages, interpreted(stages["sampled"], [0.4], 1, SAMPLES)


@pytest.mark.parametrize("options", OPTIONS)
def test_draws_are_the_interpreters(reference, options):
    stages, (counts, steps, level) = reference
    ours = runs(stages, [0.4], True, **options)
    np.testing.assert_array_equal(ours[0], counts)
    np.testing.assert_array_equal(ours[1], steps)
    np.testing.assert_allclose(ours[2], level, rtol=1e-12)


def test_sums_have_the_same_bits_at_every_width(reference):
    narrow, wide = (runs(reference[0], [0.4], False, lanes=lanes)[2] for lanes in (2, 32))
    assert narrow == wide


def test_a_lane_that_is_masked_off_neither_fails_nor_loops_nor_leaks():
    def function(p):
        n, total = np.random.randint(3), 0.0
        if n:
            total += 7 // n + np.log(n * p) + np.arange(3)[3 - n]
            while n != 1:
                n -= 1
        return total

    found = np.unique(stocc.compile(function).sample(1.0, samples=100, seed=0))
    np.testing.assert_allclose(found, [0, 4 + np.log(2), 9])


def test_what_depends_on_the_step_alone_is_worked_out_before_the_samples():
    def function(rate):
        total = 0.0
        for day in range(9):
            if np.random.random() < 0.1:
                break
            for hour in range(3):
                total += rate**day * np.sin(np.exp(hour / 4)) + np.cos(day + hour) * np.exp(-total)
        return total

    assert_like_python(function, 0.9)
    ops = {x.op for x in stocc.compile(function).stages(0.9)["scheduled"].nodes[-1].walk()}
    assert "cos" in ops and ops.isdisjoint(["power", "sin"])


def test_the_listings_show_vector_code():
    assert " x double>" in everything.llvm(0.4)
    assert "kernel" in everything.asm(0.4)
