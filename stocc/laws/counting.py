"""What the samplers of counts share: inversion for a small mean, and rejection for a large one."""

import math
from collections.abc import Callable

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import as_value, floor, log, log1p, loop, where
from stocc.ir.graph import Operand, Value, constant
from stocc.ir.types import FLOAT, INT
from stocc.laws.law import rejection, uniform

COUNTED_OUT = 100.0
"""Below this mean, counting up through the outcomes is quicker than rejection."""
_AT_ONCE = 4
_INVERSES = constant(1 / np.arange(1, 4 * COUNTED_OUT + 1))


def count_up(u: Value, first: Value, growth: Callable[[Value, Value], Value]) -> Value:
    """Inversion, where the mass of k is that of k - 1 times `growth(k - 1, 1 / k)`.

    What is left of the uniform stays negative once it is, so a step can take several outcomes.
    """

    def step(index: Value, rest: Value, mass: Value, count: Value) -> list[Value]:
        for outcome in range(_AT_ONCE):
            rest = rest - mass
            count = count + (rest >= 0).astype(INT)
            k = index * _AT_ONCE + outcome
            mass = mass * growth(k.astype(FLOAT), shaping.gather(_INVERSES, k))
        return [rest >= mass, rest, mass, count]

    return loop(_INVERSES.size // _AT_ONCE, step, [u, first, as_value(0)])[2]


def log_poisson(mean: Value, excess: Value) -> Value:
    """The log of the Poisson mass at mean + excess, with no cancellation when the mean is huge.

    Stirling's series fails below 8, which from a mean of 100 on has a chance under 10⁻³².
    """
    k = mean + excess
    r = 1 / (k * k)
    stirling = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / k
    log_mass = excess - k * log1p(excess / mean) - 0.5 * log(2 * math.pi * k) - stirling
    return where(k >= 8, log_mass, -math.inf)


def hormann(
    counter: Value,
    mean: Value,
    shift: float,
    a: Value,
    b: Value,
    log_top: Operand,
    log_mass: Callable[[Value], Value],
    oriented: Callable[[Value], Value] = lambda u: u,
) -> Value:
    """Hörmann's transformed rejection (1993). `log_mass` takes the distance from the mean."""
    whole = floor(mean)

    def attempt(first: Value, second: Value) -> tuple[Value, Value]:
        u = oriented(uniform(first)) - 0.5
        margin = 0.5 - abs(u)
        offset = floor((2 * a / margin + b) * u + (mean - whole) + shift)
        log_hat = log_top + log((1 - uniform(second)) / (a / (margin * margin) + b))
        accepted = log_hat <= log_mass(offset - (mean - whole))
        return accepted, whole.astype(INT) + offset.astype(INT)

    return rejection(counter, 2, attempt, INT)
