"""The points and the weights of a finite difference, of any order and in any directions."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Stencil: TypeAlias = list[tuple[Array, float]]
"""Offsets of the scalar parameters, each with the weight of the result there."""

CENTRAL = 0


class Axis(NamedTuple):
    direction: Array
    step: float
    side: int = CENTRAL
    """It is 1 or -1 for a difference that reaches only that way."""
    order: int = 1


@functools.cache
def nodes(order: int, side: int) -> dict[int, float]:
    """Multiples of a step of 1 with their weights. The error falls with the square of the step."""
    reach = (order + 1) // 2
    central = [k for k in range(-reach, reach + 1) if k or order % 2 == 0]
    multiples = [side * k for k in range(order + 2)] if side else central
    moments = math.factorial(order) * np.eye(len(multiples))[order]
    weights = np.linalg.solve(np.vander(multiples, increasing=True).T, moments)
    return dict(zip(multiples, weights.tolist(), strict=True))


def stencil(axes: Sequence[Axis]) -> Stencil:
    """That of the mixed derivative along these axes."""
    factors = (
        [(k * x.step * x.direction, w / x.step**x.order) for k, w in nodes(x.order, x.side).items()]
        for x in axes
    )
    return [
        (np.sum([offset for offset, _ in point], 0), math.prod(weight for _, weight in point))
        for point in itertools.product(*factors)
    ]
