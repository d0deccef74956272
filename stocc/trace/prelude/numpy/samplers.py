"""Samplers that are programs of simpler draws. Each makes one draw."""

import math

import numpy as np


def noncentral_chisquare(df, nonc):
    return np.random.chisquare(df + 2 * np.random.poisson(nonc / 2))


def wald(mean, scale):
    """One of the two roots of a quadratic (Michael, Schucany and Haas, 1976)."""
    if mean <= 0 or scale <= 0:
        raise ValueError("the mean and the scale must be positive")
    half = mean * np.random.standard_normal() ** 2 / (2 * scale)
    ratio = 1 + half + math.sqrt(half * (half + 2))
    return mean / ratio if np.random.random() < ratio / (ratio + 1) else mean * ratio


def vonmises(kappa):
    """Around 0, by rejection from a wrapped Cauchy law (Best and Fisher, 1979)."""
    if kappa < 0:
        raise ValueError("kappa must not be negative")
    tau = 1 + math.sqrt(1 + 4 * kappa * kappa)
    rho = 2 * kappa / (tau + math.sqrt(2 * tau))
    scaled = (1 + rho * rho) * (tau + math.sqrt(2 * tau)) / 4
    while True:
        angle = 2 * math.atan((1 - rho) / (1 + rho) * np.random.standard_cauchy())
        gap = scaled - kappa * math.cos(angle)
        if np.random.random() < gap * math.exp(1 - gap):
            return angle


def several(sampler, shape, parameters):
    flat = [np.broadcast_to(x, shape).ravel() for x in parameters]
    draws = np.zeros(math.prod(shape))
    for index in range(len(draws)):
        draws[index] = sampler(*[x[index] for x in flat])
    return draws.reshape(shape)


def successive(p, count):
    """Without replacement: each index is drawn from those that are left."""
    left = np.array(p, float)
    if abs(left.sum() - 1) > 1e-6 or np.count_nonzero(left) < count:
        raise ValueError("the probabilities must sum to 1, and enough must be above 0")
    chosen = np.zeros(count, int)
    for index in range(count):
        chosen[index] = np.random.choice(len(left), p=left / left.sum())
        left[chosen[index]] = 0
    return chosen


def dirichlet(alpha):
    shares = np.random.standard_gamma(alpha)
    return shares / shares.sum()


def multinomial(n, pvals):
    counts, rest = np.zeros(len(pvals), int), np.cumsum(np.asarray(pvals)[::-1])[::-1]
    if rest[0] - pvals[-1] > 1 + 1e-12:
        raise ValueError("the probabilities sum to more than 1")
    for index in range(len(pvals) - 1):
        left = rest[index + 1] + max(1 - rest[0], -rest[-1])
        if n > 0:
            counts[index] = np.random.binomial(n, pvals[index] / (pvals[index] + left))
            n -= counts[index]
    counts[-1] = n
    return counts
