"""Seeds, threads, moments, settings and interrupts."""

import concurrent.futures
import subprocess
import sys

import numpy as np
import pytest

import stocc


@stocc.compile
def queue(rate, rng=None):
    waiting = 0
    for _ in range(20):
        waiting = max(waiting + np.random.poisson(rate) - 1, 0)
    return waiting + np.random.normal(0, rate, 3)


@pytest.mark.parametrize("samples", [3, 1000, 100_003])
def test_any_number_of_threads_gives_the_same_bits(samples):
    found = set()
    for threads in (1, 2, 5):
        stocc.config.threads = threads
        estimates = stocc.value_and_grad(queue)(0.9, samples=samples, seed=4)
        parts = [part for x in estimates for part in (x.value, x.stderr)]
        found.add(np.vstack([*parts, queue.sample(0.9, samples=samples, seed=4)]).tobytes())
    assert len(found) == 1


def test_a_longer_run_begins_with_a_shorter_one():
    draws = queue.sample(0.9, samples=500, seed=2)
    np.testing.assert_array_equal(queue.sample(0.9, samples=7, seed=2), draws[:7])
    np.testing.assert_array_equal(queue(0.9, seed=2), draws[0])


@pytest.mark.parametrize("offset", [0.0, 1e12])
def test_moments_are_numpys_also_far_from_zero(offset):
    model = stocc.compile(lambda offset: offset + np.random.normal())
    draws, estimate = model.sample(offset, seed=0) - offset, model.mean(offset, seed=0)
    assert estimate.value == pytest.approx(offset + draws.mean(), rel=1e-15, abs=1e-14)
    assert estimate.stderr == pytest.approx(draws.std(ddof=1) / 100, rel=1e-9)
    assert np.isnan(model.mean(offset, samples=1).stderr)


def test_the_seed_comes_from_the_call_then_a_generator_argument_then_numpy():
    def draws(*args, numpy_seed, **options):
        np.random.seed(numpy_seed)
        return tuple(queue(0.9, *args, **options))

    fresh = np.random.default_rng
    assert draws(numpy_seed=1) == draws(numpy_seed=1) != draws(numpy_seed=2)
    assert draws(fresh(1), numpy_seed=1) == draws(fresh(1), numpy_seed=2)
    assert draws(fresh(1), numpy_seed=1, seed=3) == draws(fresh(2), numpy_seed=2, seed=3)
    shared = fresh(1)
    assert draws(numpy_seed=1, seed=shared) != draws(numpy_seed=1, seed=shared)


def test_calls_from_several_threads_do_not_disturb_each_other():
    def run(seed):
        return stocc.grad(queue.py_func)(0.5, seed=seed % 2).value.tobytes()

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == [run(0), run(1)] * 2


def test_settings_come_from_assignment_then_the_environment(monkeypatch):
    monkeypatch.setenv("STOCC_MAX_SAMPLES", "1e3")
    with pytest.raises(stocc.LimitError, match="limit of 1,000"):
        queue.mean(0.5)
    stocc.config.max_samples = 10_000
    assert queue.mean(0.5).samples == 10_000
    monkeypatch.setenv("STOCC_THREADS", "many")
    with pytest.raises(stocc.DomainError, match=r"STOCC_THREADS .* not 'many'"):
        queue.mean(0.5)
    with pytest.raises(AttributeError):
        stocc.config.thread = 2


ENDLESS = """
import signal, threading, numpy as np, stocc

@stocc.compile
def model(steps):
    x = 0.0
    for _ in range(int(steps)):
        x += np.random.random()
    return x

model.mean(1.0)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
try:
    model.mean(1e15)
except KeyboardInterrupt:
    print(model(0.0))
"""


def test_an_interrupt_stops_a_sample_and_the_next_call_works(tmp_path):
    (script := tmp_path / "endless.py").write_text(ENDLESS)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert run.stdout == "0.0\n", run.stderr
