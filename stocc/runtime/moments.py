"""Means and their errors from the sums of blocks, in an order that only `samples` decides."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_MOST_BLOCKS = 256
_MOST_SUMS = 1 << 20


class Moments(NamedTuple):
    mean: NDArray[Any]
    stderr: NDArray[Any]


def block_size(samples: int, granule: int, elements: int) -> int:
    """A multiple of `granule` that keeps the blocks few, and their sums small."""
    blocks = max(min(_MOST_BLOCKS, _MOST_SUMS // max(elements, 1)), 8)
    return -(-samples // (blocks * granule)) * granule


def combine(sums: NDArray[Any], samples: int, block: int) -> Moments:
    """`sums[b]` holds block b's origin, and the sums of the distances and of their squares."""
    counts = np.full((len(sums),) + (1,) * (sums.ndim - 2), float(block))
    counts[-1] = samples - block * (len(sums) - 1)
    origins, distances, squares = sums[:, 0], sums[:, 1], sums[:, 2]
    with np.errstate(all="ignore"):
        means = (origins - origins[0]) + distances / counts
        mean = (counts * means).sum(0) / samples
        spread = np.maximum(squares - distances**2 / counts, 0) + counts * (means - mean) ** 2
        return Moments(origins[0] + mean, np.sqrt(spread.sum(0) / (samples - 1) / samples))
