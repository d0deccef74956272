"""What chains measured, in bounded memory, and the series that it makes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.errors import warn
from stocc.runtime.moments import replicas_of_means

_MOST_NUMBERS, _LEAST_BINS = 1 << 22, 128
_LEAST_TIMES = 100
"""A run shorter than this many autocorrelation times knows its error to no better than a third."""


class History:
    """Each measurement has a bin of its own until room runs out. Then neighbours are merged."""

    def __init__(self, chains: int, shapes: Sequence[tuple[int, ...]]) -> None:
        self.chains, self.shapes, self.length, self.bin = chains, shapes, 0, 1
        width = sum(map(math.prod, shapes))
        self._room = max(_MOST_NUMBERS // (chains * width or 1), _LEAST_BINS // chains, 2) // 2 * 2
        self._sums = np.zeros((chains, self._room, width))

    def add(self, parts: Sequence[NDArray[Any]]) -> None:
        """Each has axes along the chains and along time, before its shape."""
        rows = np.concatenate([x.reshape(*x.shape[:2], -1) for x in parts], -1)
        while self.length + rows.shape[1] > self._room * self.bin:
            merged, self.bin = self._sums[:, ::2] + self._sums[:, 1::2], 2 * self.bin
            self._sums = np.concatenate([merged, np.zeros_like(merged)], 1)
        bins, firsts = np.unique((self.length + np.arange(rows.shape[1])) // self.bin, True)
        self._sums[:, bins] += np.add.reduceat(rows, firsts, 1)
        self.length += rows.shape[1]

    def running_mean(self) -> str:
        """Of the first number that is measured."""
        first = self._sums[..., :1]
        return f"mean {first.sum() / (self.chains * self.length):.5g}" if first.size else ""

    def replicas(self) -> list[NDArray[Any]]:
        counts = np.minimum(self.bin, self.length - np.arange(0, self.length, self.bin))
        means = np.moveaxis(self._sums[:, : len(counts)], -1, 0) / counts
        found = replicas_of_means(means.reshape(len(means), -1), np.tile(counts, self.chains))
        ends = itertools.accumulate(map(math.prod, self.shapes))
        pairs = zip(np.split(found, list(ends)), self.shapes, strict=False)
        return [x.reshape(*shape, found.shape[-1]) for x, shape in pairs]


def warn_if_short(time: float, samples: int, chains: int) -> None:
    """`samples` is the length of one chain. Many chains must each still forget their start."""
    if samples * chains < _LEAST_TIMES * time or samples < min(3 * time, _LEAST_TIMES * (time - 1)):
        warn(
            f"a chain of {samples:,} samples is too short for its autocorrelation time of at least "
            f"{time:.3g}, so errors may be far larger than shown"
        )
