"""Means and their errors from the sums of blocks, in an order that only `samples` decides."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_BLOCKS = 256
_SOME_BLOCKS, _MANY_BLOCKS, _SHOWS_TAIL = 8, 32, 200
_UNSURE, _HEAVY, _UNEVEN = 0.03, 0.55, 0.25
_MOST_SUMS = 1 << 20
_AT_ONCE = 1 << 14
"""How many sums are combined at a time, so that they stay in the cache."""
_FEW_SUMS = 48
_MOST_TAILS = 32
"""How many of the elements that are combined at a time may have their tails examined."""


class Moments(NamedTuple):
    mean: NDArray[Any]
    stderr: NDArray[Any]
    peak: NDArray[Any]
    """The part of the error that rests on a few samples. That is all of it if the tail is heavy,
    and else the error from the block with the largest spread alone, or 0 if the blocks are few."""


def block_size(samples: int, granule: int, elements: int) -> int:
    """A multiple of `granule` that keeps the blocks few, and their sums small."""
    blocks = max(min(MOST_BLOCKS, _MOST_SUMS // max(elements, 1)), 8)
    return -(-samples // (blocks * granule)) * granule


def combine(sums: NDArray[Any], samples: int, block: int) -> Moments:
    """`sums[b]` holds block b's origin, and the sums of the distances and of their squares."""
    if sums.size <= _FEW_SUMS and sums.size and samples > 1:
        columns = sums.reshape(len(sums), 3, -1).transpose(2, 0, 1).tolist()
        few = np.array([_combine_one(column, samples, block) for column in columns])
        return Moments(*few.T.reshape(3, *sums.shape[2:]))
    counts = np.full((len(sums), 1), float(block))
    counts[-1] = samples - block * (len(sums) - 1)
    flat, width = sums.reshape(len(sums), 3, -1), max(_AT_ONCE // len(sums), 1)
    found = np.empty((3, flat.shape[-1]))
    with np.errstate(all="ignore"):
        for start in range(0, flat.shape[-1], width):
            origins, distances, squares = flat[..., start : start + width].swapaxes(0, 1)
            means = (origins - origins[0]) + distances / counts
            mean = (counts * means).sum(0) / samples
            spread = np.maximum(squares - distances**2 / counts, 0) + counts * (means - mean) ** 2
            total, most = spread.sum(0), spread.max(0)
            peak = most * (len(sums) >= _MANY_BLOCKS)
            for element in np.flatnonzero(most > (_UNSURE + 1 / len(sums)) * total)[:_MOST_TAILS]:
                if _has_heavy_tail(spread[:, element].tolist(), samples):
                    peak[element] = total[element]
            errors = np.sqrt(np.divide((total, peak), (samples - 1.0) * samples))
            found[:, start : start + width] = origins[0] + mean, *errors
    return Moments(*found.reshape(3, *sums.shape[2:]))


def _combine_one(sums: list[list[float]], samples: int, block: int) -> tuple[float, float, float]:
    """The same for one element and few blocks, in less time than NumPy takes to start."""
    first, mean, spreads, blocks = sums[0][0], 0.0, [], []
    for done, (origin, distances, squares) in zip(range(0, samples, block), sums, strict=True):
        count = min(block, samples - done)
        blocks.append((count, own := origin - first + distances / count, distances, squares))
        mean += count * own
    mean /= samples
    for count, own, distances, squares in blocks:
        within = max(squares - distances * distances / count, 0.0)
        spreads.append(within + count * ((own - mean) * (own - mean)))
    error = math.sqrt(sum(spreads) / ((samples - 1.0) * samples))
    return first + mean, error, error if _has_heavy_tail(spreads, samples) else 0.0


def _has_heavy_tail(spreads: list[float], samples: int) -> bool:
    """From each block's sum of squares, which a heavy tail leaves to the block's largest sample.

    The variance of the variance says that few samples carry the error. Hill's estimate of the
    tail's index then says whether larger ones are to be expected: from ½ on, the samples look as
    if they had no variance. The largest must differ too, as those of one rare event do not.
    """
    total, count = sum(spreads), len(spreads)
    if count < _SOME_BLOCKS or samples < _SHOWS_TAIL or not 0 < total < math.inf:
        return False
    if sum([(x / total) ** 2 for x in spreads]) - 1 / count < _UNSURE:
        return False
    logs = [math.log(x / total + 1e-300) / 2 for x in sorted(spreads, reverse=True)]
    many, few = (sum(logs[:k]) / k - logs[k] for k in (min(count // 2, n) for n in (32, 8)))
    return many > _HEAVY and few > _UNEVEN


def of_draws(draws: NDArray[Any]) -> Moments:
    """From the samples on a first axis."""
    block = block_size(len(draws), 1, draws[0].size)
    starts, distances = np.arange(0, len(draws), block), draws - draws[0].astype(float)
    with np.errstate(all="ignore"):
        sums = [np.add.reduceat(x, starts) for x in (distances, distances**2)]
    return combine(
        np.stack([np.broadcast_to(draws[0], sums[0].shape), *sums], 1), len(draws), block
    )


def of_one(draws: NDArray[Any]) -> Moments:
    mean = draws[0] if draws.dtype.kind == "f" else draws[0].astype(float)
    return Moments(mean, unknown := np.broadcast_to(mean.dtype.type(np.nan), mean.shape), unknown)


def replicas(sums: NDArray[Any], samples: int, block: int) -> NDArray[Any]:
    """On a new last axis the mean, and then the mean moved by each block's share of its error.

    Any smooth function of means has its own error in how its replicas spread.
    """
    counts = np.minimum(block, samples - block * np.arange(len(sums)))
    return replicas_of_means(
        np.moveaxis(sums[:, 0], 0, -1) + np.moveaxis(sums[:, 1], 0, -1) / counts, counts
    )


def replicas_of_draws(draws: NDArray[Any]) -> NDArray[Any]:
    blocks = np.array_split(draws, min(len(draws), MOST_BLOCKS))
    return replicas_of_means(
        np.stack([x.mean(0) for x in blocks], -1), np.array([*map(len, blocks)])
    )


def replicas_of_means(means: NDArray[Any], counts: NDArray[Any]) -> NDArray[Any]:
    shares, origin = counts / counts.sum(), means[..., :1]
    mean = origin + ((means - origin) * shares).sum(-1, keepdims=True)
    return np.concatenate([mean, mean + (means - mean) * shares], -1)
