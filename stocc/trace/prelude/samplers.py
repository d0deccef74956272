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
