"""Functions of NumPy and SciPy, in terms of others."""

import numpy as np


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
