"""What a call costs besides its samples: the import, the first call, and a warm one."""

import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import models

import stocc

IMPORT = """
import time, numpy
start = time.perf_counter()
import stocc
print(time.perf_counter() - start)
"""
FIRST_CALL = """
import time, models, stocc
start = time.perf_counter()
stocc.grad(models.walk)(100.0, 100, samples=1000)
print(time.perf_counter() - start)
"""


def in_fresh_processes(code, cache):
    """The median of the seconds that five print, after one that leaves bytecode and kernels."""
    settings = os.environ | {"STOCC_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command, here = [sys.executable, "-c", code], Path(__file__).parent
    times = [float(subprocess.check_output(command, cwd=here, env=settings)) for _ in range(6)]
    return statistics.median(times[1:])


def warm(call):
    call()
    return min(timeit.repeat(call, number=1000, repeat=7)) / 1000


def main():
    print(f"import stocc, after NumPy    {in_fresh_processes(IMPORT, ''):6.3f} s   (aim: 0.3)")
    print(f"first derivative, no cache   {in_fresh_processes(FIRST_CALL, ''):6.3f} s")
    with tempfile.TemporaryDirectory() as cache:
        print(f"first derivative, cached     {in_fresh_processes(FIRST_CALL, cache):6.3f} s")

    walk = stocc.compile(models.walk)
    slope = stocc.grad(walk)
    calls = {
        "one draw": lambda: walk(100.0, 10, seed=0),
        "mean of 16": lambda: walk.mean(100.0, 10, samples=16, seed=0),
        "derivative of 16": lambda: slope(100.0, 10, samples=16, seed=0),
        "the same, unseeded": lambda: slope(100.0, 10, samples=16),
    }
    for name, call in calls.items():
        print(f"warm: {name:22} {warm(call) * 1e6:6.0f} µs  (aim: 100)")


if __name__ == "__main__":
    main()
