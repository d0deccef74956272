"""Timing a call, and checking that what was timed is right."""

import sys
import time

import numpy as np


def timed(function, *args, **kwargs):
    """The best wall time of three calls after a first, and the last result."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        result = function(*args, **kwargs)
        times.append(time.perf_counter() - start)
    return min(times[1:]), result


def demand_agreement(estimate, draws):
    error = np.hypot(estimate.stderr, draws.std(ddof=1) / np.sqrt(len(draws)))
    if abs(estimate.value - draws.mean()) > 6 * error:
        sys.exit(f"stocc's {estimate} disagrees with the peer's {draws.mean()}")


def timed_in_turns(calls, rounds):
    """For each name, the best time of its call and its result. A busy spell slows all alike."""
    results = {name: call() for name, call in calls.items()}
    seconds = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    return seconds, results
