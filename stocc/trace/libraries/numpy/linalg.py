"""`np.linalg`, and the same functions in `scipy.linalg`."""

import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from stocc.ir import matrices, shaping
from stocc.ir.build import apply, broadcast, equal, full, hold, log, unequal
from stocc.ir.graph import Value
from stocc.ir.ops.markers import at_rest
from stocc.ir.ops.structure import require
from stocc.ir.types import Type
from stocc.trace.libraries.operands import common_shape, promoted, real, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, fixed_integer
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import refusal
from stocc.trace.state.registry import handles

_SignAndLogarithm = type(np.linalg.slogdet([[1.0]]))


def square(a: Any) -> Value:
    x = real(a)
    if len(x.shape) < 2 or x.shape[-1] != x.shape[-2]:
        raise np.linalg.LinAlgError(f"expected square matrices, not the shape {x.shape}")
    return x


@handles(np.linalg.solve, "scipy.linalg.solve")
def _solve(a: Any, b: Any) -> Any:
    matrix, sides = promoted(square(a), real(b))
    one = len(sides.shape) == 1
    sides = shaping.reshape(sides, (sides.size, 1)) if one else sides
    if sides.shape[-2:-1] != matrix.shape[-1:]:
        raise ValueError(f"the shapes {matrix.shape} and {value(b).shape} do not make a system")
    stack = common_shape(matrix.shape[:-2], sides.shape[:-2])
    pivots, solution = matrices.eliminate(
        *(broadcast(x, (*stack, *x.shape[-2:])) for x in (matrix, sides))
    )
    require(unequal(pivots, 0), "LinAlgError: the matrix is singular")
    return wrap(shaping.reshape(solution, solution.shape[:-1]) if one else solution)


@handles(np.linalg.inv, "scipy.linalg.inv")
def _inverse(a: Any) -> Any:
    return _solve(a, call(np.eye, square(a).shape[-1], dtype=square(a).dtype))


def _pivots(a: Any) -> Value:
    x = square(a)
    nothing = full(Type(x.dtype, (*x.shape[:-1], 0)))
    pivots = matrices.eliminate(x, nothing).pivots
    # Elimination stops short at a zero pivot, and would miss a part of the derivative.
    early = shaping.along(pivots, -1, 0, max(x.shape[-1] - 1, 0))
    stuck = shaping.place(shaping.reduce("or", equal(hold(early), 0), 1), x.shape)
    moving = at_rest(x, stuck, "the determinant's derivative at this singular matrix is not known")
    return matrices.eliminate(moving, nothing).pivots


handles(np.linalg.det, "scipy.linalg.det")(
    lambda a: wrap(shaping.reduce("multiply", _pivots(a), 1))
)


@handles(np.linalg.slogdet)
def _log_determinant(a: Any) -> Any:
    pivots = _pivots(a)
    sign = call(np.sign, wrap(pivots)).prod(-1)
    return _SignAndLogarithm(sign, wrap(shaping.reduce("add", log(abs(pivots)), 1)))


@handles(np.linalg.cholesky)
def _cholesky(a: Any, *, upper: bool = False) -> Any:
    x = square(a)
    factor, rest = matrices.cholesky(shaping.move_axis(x, -1, -2) if upper else x)
    problem = "LinAlgError: the matrix is not positive definite; it has the pivot {}"
    require(matrices.diagonal(rest) > 0, problem, matrices.diagonal(rest))
    return wrap(shaping.move_axis(factor, -1, -2) if upper else factor)


handles("scipy.linalg.cholesky")(lambda a, lower=False: _cholesky(a, upper=not lower))


@handles(np.linalg.matrix_power)
def _matrix_power(a: Any, n: Any) -> Any:
    count, shape = fixed_integer(n, "as the power of a matrix"), square(a).shape
    base = _inverse(a) if count < 0 else wrap(value(a))
    result = wrap(broadcast(value(call(np.eye, shape[-1], dtype=base.dtype)), shape))
    for position, digit in enumerate(f"{abs(count):b}" if count else ""):
        result = result @ result if position else base
        result = result @ base if position and digit == "1" else result
    return result


@handles(np.linalg.norm, "scipy.linalg.norm")
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    numbers, (order, axis) = real(x), concrete((ord, axis), "as an option of a norm")
    rank = len(numbers.shape)
    axes = tuple(range(rank)) if axis is None else normalize_axis_tuple(axis, rank)
    sizes, options = wrap(abs(numbers)), {"axis": axes, "keepdims": keepdims}
    if order is None or order == ("fro" if len(axes) == 2 else 2):
        return wrap(apply("sqrt", value(call(np.sum, wrap(numbers * numbers), **options))))
    if len(axes) == 2 and order in (1, -1, math.inf, -math.inf):
        sums = sizes.sum(axes[abs(order) > 1], keepdims=True)
        return call(np.max if order > 0 else np.min, sums, **options)
    if len(axes) != 1 or isinstance(order, str):
        raise refusal(f"the norm of order {order!r} over {len(axes)} axes cannot be compiled")
    if abs(order) == math.inf:
        return call(np.max if order > 0 else np.min, sizes, **options)
    if order == 0:
        return (sizes != 0).sum(dtype=numbers.dtype, **options)
    return (sizes**order).sum(**options) ** (1 / order)
