"""Write random bits, read along one coordinate of a draw, for a battery of tests.

python tools/stream_bits.py step | dieharder -g 200 -a
"""

import contextlib
import itertools
import sys

import numpy as np

import stocc
from stocc.ir.ops import streams

LENGTH = 1 << 22


def word():
    return np.uint32(np.random.random() * 2**32)


def steps():
    return np.array([(word(), word(), word())[0] for _ in range(LENGTH)])


def outer_steps():
    """Each word is the first of a loop of its own, and so of a forked stream."""
    return np.array([(np.random.random(1)[0] * 2**32).astype(np.uint32) for _ in range(LENGTH)])


def pick_uniforms(seed):
    """The estimator's second uniform on each counter, alternating with the draw's own."""
    counters = streams.counter(streams.fork(np.uint64([seed])), np.arange(LENGTH, dtype=np.uint64))
    return (np.c_[streams.uniform(counters), streams.pick_uniform(counters)] * 2**32).astype(
        np.uint32
    )


def sampled(function, samples=1):
    model = stocc.compile(function)
    return lambda seed: model.sample(samples=samples, seed=seed)


COORDINATES = {
    "sample": sampled(word, LENGTH),
    "site": sampled(lambda: np.array([word() for _ in range(3)]), LENGTH // 4),
    "step": sampled(steps),
    "fork": sampled(outer_steps),
    "element": sampled(lambda: (np.random.random(LENGTH) * 2**32).astype(np.uint32)),
    "pick_uniform": pick_uniforms,
}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in COORDINATES:
        sys.exit(f"usage: stream_bits.py {'|'.join(COORDINATES)}")
    with contextlib.suppress(BrokenPipeError):
        for seed in itertools.count():
            sys.stdout.buffer.write(COORDINATES[sys.argv[1]](seed).tobytes())
