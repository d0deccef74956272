"""stocc beside its peers, in one run on this machine. A ratio above 1 favours stocc."""

import subprocess
import sys
import warnings
from pathlib import Path

import auto
import models
import numpy as np
import peers
import sizes
from timing import demand_agreement, timed

import stocc

DERIVATIVES = [
    (models.walk, peers.walk_triples, (100.0, 100), 200_000),
    (models.epidemic, peers.epidemic_score, (0.4, 1000, 50), 100_000),
    (models.life, peers.life_score, (0.5, 25, 10), 20_000),
]
MEANS = [
    (models.life, (0.5, 25, 10), 2000),
    (models.urns, (0.5, 100, 10_000), 64),
    (models.diffusion, (0.1, 256, 50), 16),
    (models.network, (np.random.default_rng(0).normal(0, 0.08, (256, 256)), 256), 32),
]
FRESH_PROCESS = """
import resource, time, models, stocc
start = time.perf_counter()
stocc.grad(models.walk)(100.0, 100, samples={samples})
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def derivatives():
    print("Derivatives, against Numba. The time to a given error is variance times time.")
    for model, peer, args, samples in DERIVATIVES:
        ours, estimate = timed(stocc.grad(model), *args, samples=samples, seed=1)
        theirs, draws = timed(peer, *args, samples)
        demand_agreement(estimate, draws)
        speed, variance = theirs / ours, draws.var(ddof=1) / (estimate.stderr**2 * samples)
        print(
            f"  {estimate.method:7} against {peer.__name__:15} time {speed:6.2f}x"
            f"  variance {variance:6.3f}x  time to an error {speed * variance:6.2f}x"
        )


def plain_samples(model, args, samples):
    return np.array([model(*args) for _ in range(samples)])


def means():
    print("Means, against the same function in plain NumPy.")
    for model, args, samples in MEANS:
        ours, estimate = timed(stocc.compile(model).mean, *args, samples=samples, seed=1)
        theirs, draws = timed(plain_samples, model, args, samples)
        demand_agreement(estimate, draws)
        print(f"  {model.__name__:15} time {theirs / ours:6.2f}x")


def gradients():
    print("A gradient in reverse mode, against one simulation by stocc.")
    rng, samples, times = np.random.default_rng(0), 40_000, []
    for count in (2000, 20_000):
        logits = rng.normal(size=count)
        with warnings.catch_warnings(action="ignore"):  # These are few picks for 20,000 coins.
            gradient, _ = timed(stocc.grad(models.coins), logits, samples=samples, seed=1)
        simulation, _ = timed(stocc.compile(models.coins).mean, logits, samples=samples, seed=1)
        times.append(gradient)
        print(f"  {count:6,} coins    {gradient / simulation:5.2f} simulations")
    print(f"  Ten times the coins take {times[1] / times[0]:.1f} times as long.")
    args = 0.95 * np.eye(10), rng.normal(size=(20, 10)), 1000
    calls = stocc.grad(models.particle_filter), stocc.compile(models.particle_filter).mean
    gradient, simulation = (timed(call, *args, samples=128, seed=1)[0] for call in calls)
    print(f"  particle filter {gradient / simulation:5.2f} simulations, for 100 parameters")


def in_fresh_process(samples):
    command = [sys.executable, "-c", FRESH_PROCESS.format(samples=samples)]
    return map(float, subprocess.check_output(command, cwd=Path(__file__).parent).split())


def start_and_memory():
    (first_call, few), (_, many) = in_fresh_process(10**4), in_fresh_process(10**8)
    print(f"The walk's first call takes {first_call:.2f} s, compiling included.")
    print(f"Its peak memory with 10⁸ samples is {many / few:.3f} times that with 10⁴.")


if __name__ == "__main__":
    start_and_memory()  # First, since a child starts from its parent's peak.
    derivatives()
    auto.compare()
    gradients()
    means()
    sizes.compare()
