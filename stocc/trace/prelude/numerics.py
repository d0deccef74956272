"""Functions of NumPy and SciPy, in terms of others."""

import numpy as np

from stocc.trace.prelude.primitives import refuse


def polyfit(x, y, deg):
    """By the normal equations, on an axis scaled to [-1, 1] to keep them well conditioned."""
    x, orders = np.asarray(x, float), np.arange(deg, -1, -1)
    middle, reach = (x.max() + x.min()) / 2, (x.max() - x.min()) / 2
    powers = np.stack([((x - middle) / reach) ** int(n) for n in orders], 1)
    scaled = np.linalg.solve(powers.T @ powers, powers.T @ np.asarray(y, float))
    found = np.zeros_like(scaled)
    for n in range(deg + 1):  # Horner's rule, on polynomials.
        found = (np.roll(found, -1, 0) - middle * found) / reach
        found[-1] += scaled[n]
    return found


def correlate(a, v, mode="valid"):
    if mode == "same" and len(a) < len(v):
        return np.convolve(v, np.flip(a), mode)[::-1]
    return np.convolve(a, np.flip(v), mode)


def gmean(a, axis=0):
    return np.exp(np.mean(np.log(np.asarray(a, float)), axis))


def hmean(a, axis=0):
    return 1 / np.mean(1 / np.asarray(a, float), axis)


def sem(a, axis=0, ddof=1):
    return np.std(a, axis, ddof=ddof) / np.sqrt(np.size(a, axis))


def zscore(a, axis=0, ddof=0):
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


def skew(a, axis=0):
    return np.mean(zscore(np.asarray(a), axis) ** 3, axis)


def kurtosis(a, axis=0, fisher=True):
    return np.mean(zscore(np.asarray(a), axis) ** 4, axis) - 3 * fisher


def sparse_product(rows, columns, entries, count, x):
    if x.ndim > 1:
        entries = entries[:, None]
    terms = entries * x[columns]
    total = np.zeros((count, *x.shape[1:]), terms.dtype)
    np.add.at(total, rows, terms)
    return total


class Rows:
    """A matrix with a fixed number of rows, which have one random length."""

    stands_for = "numpy.ndarray"
    ndim = 2

    def __init__(self, rows):
        self.T = np.stack(rows, 1)

    shape = property(lambda self: self.T.shape[::-1])
    size = property(lambda self: self.T.size)

    def transpose(self):
        return self.T

    def __len__(self):
        return self.T.shape[1]

    def __iter__(self):
        for row in range(len(self)):
            yield self.T[:, row]

    def __getitem__(self, key):
        row, column = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(row, slice) and isinstance(column, slice):
            refuse("only the first axis of an array can have a random length")
        return self.T[column, row]
