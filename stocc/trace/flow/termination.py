"""Telling a long loop from an endless one, where tracing has to run it step by step.

A loop with no known number of steps gets a fixed amount of work. It gets more while one of its
tests is heading for a change at a steady pace, as `i < n` or a stack that drains is.
"""

import collections
import gc
import itertools
import math
import operator
import time
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from stocc.trace.state.recording import MOST_PLAIN_STEPS, TooLong, recording

MOST_WORK = 250_000
"""In expressions evaluated. It is doubled in the last attempt at tracing."""
_MOST_SECONDS = 2.0
"""Of the processor, for work that cannot be counted, such as a library's."""
_LEAST_STEPS = 8
_Gaps = tuple[int, dict[Hashable, float]]


def note_gap(test: Hashable, left: Any, right: Any = 0) -> None:
    """Keep how far a test on plain values is from changing."""
    if type(left) in (list, set, dict, collections.deque):
        left = len(left)
    if _is_plain(left) and _is_plain(right):
        recording().gaps[test] = abs(float(left) - float(right))


def _is_plain(number: Any) -> bool:
    return isinstance(number, float | np.integer | np.floating) or (
        type(number) is int and abs(number) < 2**64
    )


class Progress:
    """That of one loop with no known number of steps."""

    def __init__(self) -> None:
        self.source, self.work = recording().source, recording().work
        self.time = time.thread_time()
        self.steps, self.allowed = 0, float(_LEAST_STEPS)
        self.history: list[_Gaps] = []
        """The gaps after each power of two of steps."""

    def step(self) -> None:
        active = recording()
        self.steps += 1
        if self.steps.bit_count() == 1:
            self.history.append((self.steps, dict(active.gaps)))
        if self.steps < self.allowed:
            return
        share = 2 if active.grows else 1
        counted = active.work - self.work < share * MOST_WORK
        if counted and time.thread_time() - self.time < share * _MOST_SECONDS:
            return
        self.allowed = max(map(self._end, active.gaps), default=0)
        if self.allowed <= self.steps:
            raise TooLong(
                f"this loop shows no sign of ending after {self.steps:,} steps of tracing",
                "See that it ends. If it does, loop over a range and leave that with `break`.",
                self.source,
            )

    def _end(self, test: Hashable) -> float:
        """The step by which this test should have changed, or 0 if its pace is not steady."""
        points = [*self.history[-3:-1], (self.steps, recording().gaps)]
        ends = []
        for (first, before), (last, after) in itertools.pairwise(points):
            gap = after.get(test, math.nan)
            fall = before.get(test, math.nan) - gap
            ends.append(last + gap * (last - first) / fall if fall > 0 else math.inf)
        steady = max(ends) <= 1.25 * min(ends) and min(ends) <= MOST_PLAIN_STEPS
        return 1.1 * max(ends) + 2 if steady else 0


def is_endless(iterator: Any) -> bool:
    if type(iterator) is itertools.repeat:
        return operator.length_hint(iterator, -1) < 0
    return type(iterator) in (itertools.count, itertools.cycle)


def may_be_endless(iterator: Any, depth: int = 8) -> bool:
    """Whether a library's iterator rests on one that need never end."""
    if is_endless(iterator) or type(iterator).__name__ in ("callable_iterator", "Suspended"):
        return True
    if not depth or isinstance(iterator, itertools.islice):
        return False
    held = gc.get_referents(iterator)
    held += [x for row in held if type(row) is tuple for x in row[:64]]
    parts = [may_be_endless(x, depth - 1) for x in held if isinstance(x, Iterator)]
    return all(parts) if isinstance(iterator, zip) and parts else any(parts)
