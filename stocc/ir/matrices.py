"""Elimination and Cholesky's factorisation, on stacks of square matrices.

They are loops of whole-array steps, so their derivatives need no rules. Neither fails: the caller
checks the pivots.
"""

from typing import NamedTuple

from stocc.ir import shaping
from stocc.ir.build import apply, broadcast, equal, full, hold, repeat, sqrt, unequal, where
from stocc.ir.graph import Value
from stocc.ir.types import Type


def _column(matrices: Value, index: Value) -> Value:
    return shaping.take_last(matrices, broadcast(index, matrices.shape[:-1]))


def _rows(matrices: Value, order: Value) -> Value:
    """The rows at `order`, which has the stack's axes and one more."""
    shape = (*order.shape, matrices.shape[-1])
    index = [shaping.coordinate(shape, axis) for axis in range(len(shape))]
    index[-2] = shaping.place(order, shape)
    return shaping.gather(matrices, *index)


def _outer(column: Value, row: Value) -> Value:
    """`row` has the shape of a matrix with one row."""
    return shaping.reshape(column, (*column.shape, 1)) * row


def diagonal(matrices: Value) -> Value:
    return shaping.take_last(matrices, shaping.coordinate(matrices.shape[:-1], -1))


class Eliminated(NamedTuple):
    pivots: Value
    """Their product is the determinant."""
    solution: Value


def eliminate(a: Value, b: Value) -> Eliminated:
    """Gauss and Jordan's method for a x = b, with partial pivoting."""
    (*stack, size), width = a.shape[:-1], a.shape[-1] + b.shape[-1]
    row, one = shaping.coordinate((*stack, size), -1), (*stack, 1)
    joined = apply("concatenate", *(shaping.move_axis(x, -1, 0) for x in (a, b)))
    joined = shaping.move_axis(shaping.reshape(joined, (width, *stack, size)), 0, -1)

    def step(k: Value, rows: Value, pivots: Value) -> list[Value]:
        # Any pivot gives the same result, so the choice among them is no jump.
        sizes = where(row >= k, abs(hold(_column(rows, k))), -1)
        largest = shaping.reshape(shaping.reduce("maximum", sizes, 1), one)
        best = shaping.reshape(shaping.first_true(~(sizes < largest)), one)
        rows = _rows(rows, where(equal(row, k), best, where(equal(row, best), k, row)))
        column, leading = _column(rows, k), _rows(rows, broadcast(k, one))
        pivot = _column(leading, k)
        leading = leading / shaping.reshape(where(equal(hold(pivot), 0), 1, pivot), (*one, 1))
        is_leading = shaping.place(equal(row, k), rows.shape)
        rows = where(is_leading, leading, rows - _outer(column, leading))
        return [rows, where(equal(row, k), where(unequal(best, k), -pivot, pivot), pivots)]

    start = [joined, full(Type(a.dtype, (*stack, size)))]
    rows, pivots = repeat(size, step, start, movable=True)
    return Eliminated(pivots, shaping.along(rows, -1, size, b.shape[-1]))


def cholesky(a: Value, tolerance: float = 0) -> tuple[Value, Value]:
    """The factor of the lower triangle, and the rest, whose diagonal holds the pivots.

    A pivot up to `tolerance` times the diagonal of `a` counts as zero, and gives a column of zeros.
    """
    (*stack, size), least = a.shape[:-1], tolerance * hold(diagonal(a))
    row, columns = shaping.coordinate((*stack, size), -1), shaping.coordinate(a.shape, -1)

    def step(k: Value, factor: Value, rest: Value) -> list[Value]:
        column, at = _column(rest, k), broadcast(k, (*stack, 1))
        pivot = shaping.take_last(column, at)
        usable = (hold(pivot) > shaping.take_last(least, at)) & (row >= k)
        column = where(usable, column / sqrt(pivot), 0)
        below = where(row > k, column, 0)
        rest = rest - _outer(below, shaping.reshape(below, (*stack, 1, size)))
        return [where(equal(columns, k), shaping.place(column, a.shape), factor), rest]

    factor, rest = repeat(size, step, [full(a.type), a], movable=True)
    return factor, rest
