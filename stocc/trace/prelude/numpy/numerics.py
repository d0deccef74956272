"""Functions of NumPy and SciPy, in terms of others."""

import collections
import math
import sys

import numpy as np

from stocc.trace.prelude.primitives import unavailable

Correlation = collections.namedtuple("Correlation", "statistic pvalue")
Line = collections.namedtuple("Line", "slope intercept rvalue pvalue stderr")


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


def discrete_cdf(mass, x, loc, low, high, *shapes):
    total, k = 0.0, float(low)
    while k <= min(x - loc, high):
        term = mass(k, *shapes)
        if total + term == total and total > 0.5:
            break
        total, k = total + term, k + 1
    return min(total, 1.0) if x == x else np.nan


def discrete_sf(mass, x, loc, low, high, *shapes):
    """A far tail is summed itself, since it would be lost in the rounding of the rest."""
    below = discrete_cdf(mass, x, loc, low, high, *shapes)
    if not below > 0.999:
        return 1 - below
    total, k = 0.0, np.floor(x - loc) + 1
    while k <= high and k < np.inf:
        term = mass(k, *shapes)
        if total + term == total:
            break
        total, k = total + term, k + 1
    return total


def discrete_ppf(mass, q, loc, low, high, *shapes):
    if not 0 < q < 1:
        return loc + (low - 1.0 if q == 0 else high if q == 1 else np.nan)
    k, total = float(low), mass(float(low), *shapes)
    while total < q * (1 - 1e-15) and k < high:
        term = mass(k + 1, *shapes)
        if total + term == total and total > 0.5:
            break
        total, k = total + term, k + 1
    return loc + k


def entropy(pk, qk=None, base=None):
    shares = np.asarray(pk) / np.sum(pk, axis=0)
    others = 1.0 if qk is None else np.asarray(qk) / np.sum(qk, axis=0)
    total = np.sum(sys.modules["scipy.special"].rel_entr(shares, others), axis=0)
    return (-total if qk is None else total) / (1 if base is None else np.log(base))


def rankdata(a):
    ordered = np.sort(a, axis=None)
    ends = [np.searchsorted(ordered, np.ravel(a), side) for side in ("left", "right")]
    return np.where(np.any(np.isnan(a)), np.nan, (ends[0] + ends[1] + 1) / 2)


def pearsonr(x, y):
    return Correlation(np.corrcoef(x, y)[0, 1], unavailable("a p-value"))


def linregress(x, y):
    (spread, both), (_, other) = np.cov(x, y)
    slope, correlation = both / spread, np.clip(both / np.sqrt(spread * other), -1, 1)
    error = np.sqrt((1 - correlation**2) * other / spread / max(len(x) - 2, 1)) * (len(x) > 2)
    return Line(
        slope, np.mean(y) - slope * np.mean(x), correlation, unavailable("a p-value"), error
    )


def mode(data):
    return collections.Counter(data).most_common(1)[0][0]


def gcd(a, b):
    while b:
        a, b = b, a % b
    return abs(a)


def isqrt(n):
    root = int(math.sqrt(n))
    return root - (root * root > n)


def modf(x):
    return x - math.trunc(x), float(math.trunc(x))
