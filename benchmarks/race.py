"""Each workload against estimators written by hand: `python race.py [WORKLOAD ...]`."""

import functools
import os
import resource
import subprocess
import sys
import tempfile
import time

from timing import timed_in_turns
from workloads import WORKLOADS


def alone(name):
    """What the first call takes beyond a second one, and the peak memory in MB."""
    workload, times = WORKLOADS[name](), []
    for _ in range(2):
        start = time.perf_counter()
        workload.ours()
        times.append(time.perf_counter() - start)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    print(times[0] - times[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)


def compile_times(name):
    """In two fresh processes that share a cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, settings = [sys.executable, __file__, "--alone", name], {"STOCC_CACHE_DIR": cache}
        (cold, memory), (cached, _) = (
            map(float, subprocess.check_output(command, env=os.environ | settings).split())
            for _ in range(2)
        )
    return f"compiles in {cold:.1f} s, or {cached:.1f} s from the cache; peak {memory:.0f} MB"


def race(name, start):
    workload = WORKLOADS[name]()
    calls = {peer: functools.partial(workload.theirs, peer) for peer in workload.peers}
    seconds, found = timed_in_turns({"ours": workload.ours, "plain": workload.simulate, **calls}, 5)
    print(f"{name}: {seconds['ours'] / seconds['plain']:.1f} simulations; {start}")
    for peer in workload.peers:
        speed = seconds[peer] / seconds["ours"]
        variance = workload.variance_ratio(found["ours"], found[peer])
        print(
            f"  {peer:24} time {speed:6.2f}x  variance {variance:7.2f}x  {speed * variance:8.2f}x"
        )


def main(names=()):
    print("The peer's cost over stocc's. The time to a given error is variance times time.")
    starts = {name: compile_times(name) for name in names or WORKLOADS}
    for name, start in starts.items():
        race(name, start)


if __name__ == "__main__":
    alone(sys.argv[2]) if sys.argv[1:2] == ["--alone"] else main(sys.argv[1:])
