"""How the time of a derivative grows with the job, and falls with threads."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import models
import numpy as np
from timing import timed
from workloads import Field

import stocc

MEMORY = """
import resource, models, stocc
stocc.grad(models.walk)(100.0, 100, samples={})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
LOGITS = np.random.default_rng(0).normal(size=20_000)
TENFOLD = {
    "steps, triples": (models.walk, "triples", ((100.0, 100), 10**5), ((100.0, 1000), 10**5)),
    "steps, auto": (models.walk, "auto", ((100.0, 100), 10**6), ((100.0, 1000), 10**6)),
    "state": (models.life, "score", ((0.5, 19, 10), 4000), ((0.5, 60, 10), 4000)),
    "parameters": (models.coins, "auto", ((LOGITS[:2000],), 40_000), ((LOGITS,), 40_000)),
    "samples": (models.walk, "auto", ((100.0, 100), 10**6), ((100.0, 100), 10**7)),
}


def seconds(model, method, args, samples):
    return timed(stocc.grad(model, method=method), *args, samples=samples, seed=1)[0]


def peak_memory(samples):
    command = [sys.executable, "-c", MEMORY.format(samples)]
    uncached = os.environ | {"STOCC_CACHE_DIR": ""}  # Or only the first would compile.
    return float(subprocess.check_output(command, cwd=Path(__file__).parent, env=uncached))


def memory():
    ratio = peak_memory(10**8) / peak_memory(10**4)
    print(f"The walk's peak memory with 10⁸ samples is {ratio:.2f} times that with 10⁴.")


def lattice(size, count):
    field = Field()
    field.size, field.count = size, count
    return timed(field.ours)[0]


def main():
    print("The time of a derivative with ten times the")
    with warnings.catch_warnings(action="ignore"):  # These are few picks for 20,000 coins.
        for name, (model, method, small, large) in TENFOLD.items():
            ratio = seconds(model, method, *large) / seconds(model, method, *small)
            print(f"  {name:15} {ratio:5.1f}x")
    print(f"A site of 32⁴ takes {lattice(32, 8) / lattice(16, 8) / 16:.2f} times one of 16⁴.")
    threads, times = stocc.config.threads, []
    for stocc.config.threads in (1, 2):
        times.append([seconds(models.walk, "auto", (100.0, 100), 10**6), lattice(16, 20)])
    stocc.config.threads = threads
    walk, field = np.divide(*times)
    print(
        f"Two threads are {walk:.2f} times as fast as one on the walk, {field:.2f} on the lattice."
    )


if __name__ == "__main__":
    memory()
    main()
