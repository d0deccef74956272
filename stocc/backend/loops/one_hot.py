"""Products with a matrix of zeros and ones, such as one-hot draws, as sums of the rows it picks."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stocc.backend.loops import gemm
from stocc.backend.loops.dialect import new_buffer, store
from stocc.backend.loops.elements import ELEMENT_LANES, Elements, Index, sweep
from stocc.ir.build import apply, as_value, cond, minimum, repeat, unequal
from stocc.ir.graph import Node, Value
from stocc.ir.types import BOOL, INT, Type

_WIDTH = 2 * ELEMENT_LANES
"""The columns that are summed at once, which hides the latency of an addition."""
_MOST_DENSE = 0.3
_LEAST_ROWS, _LEAST_WORK = 16, 1 << 20
_SMALL = np.dtype(np.int32)


def is_one_hot(product: Node) -> bool:
    """Whether the product is large, and its first factor was made from bools."""
    (rows, columns, length), first = gemm.dimensions(product), product.inputs[0]
    while first.op in ("view", "reshape", "hold"):
        first = first.operands[0]
    wide = rows >= _LEAST_ROWS and columns >= _WIDTH
    large = wide and rows * columns * length >= _LEAST_WORK and len(product.result.shape) == 2
    return large and first.op == "cast" and first.operands[0].dtype == BOOL


def multiply(target: Value, a: Elements, b: Elements, dense: Callable[[], Sequence[Value]]) -> None:
    """`dense` does it where the ones are many, or where a zero would meet an infinity."""
    places, counts, ones = _ones_of(a)
    tiles = _Tiles(b)
    cond(
        (ones > int(_MOST_DENSE * a.type.size)) | unequal(tiles.pack(), 0),
        dense,
        lambda: tiles.add_rows(target, places, counts),
    )


def _ones_of(a: Elements) -> tuple[Value, Value, Value]:
    """For each row the columns of its ones, and how many they are; and how many in all."""
    rows, length = a.type.shape
    places, counts = new_buffer(Type(_SMALL, a.type.shape)), new_buffer(Type(INT, (rows,)))

    def one_row(row: Index, total: Value) -> list[Value]:
        def step(column: Value, count: Value) -> list[Value]:
            store(places, row.flat * length + count, column.astype(_SMALL))
            found = a.at(Index(a.type.shape, None, [row.flat, column]))
            return [count + unequal(found, 0).astype(INT)]

        (count,) = repeat(length, step, [0])
        store(counts, row.flat, count)
        return [total + count]

    return places, counts, sweep((rows,), one_row, [0], work=length)[0]


class _Tiles:
    """A copy of a matrix with each few columns together, so that they stay in the nearest cache."""

    def __init__(self, matrix: Elements) -> None:
        self.matrix, (self.length, self.columns) = matrix, matrix.type.shape
        self.count = -(-self.columns // _WIDTH)
        self.buffer = new_buffer(Type(matrix.type.dtype, (self.count * self.length * _WIDTH,)))

    def _first_column(self, tile: Value) -> Value:
        """The last tile may overlap the one before. Both then write the same numbers."""
        return minimum(tile * _WIDTH, self.columns - _WIDTH)

    def _place(self, tile: Value, row: Value, column: Value) -> Value:
        return column + (tile * self.length + row) * _WIDTH

    def pack(self) -> Value:
        """Not zero if an element is infinite or NaN."""

        def copy(tile: Value, row: Value, lane: Value, wild: Value) -> list[Value]:
            for column in _stripes(lane):
                source = [row, column + self._first_column(tile)]
                x = self.matrix.at(Index(self.matrix.type.shape, None, source))
                store(self.buffer, self._place(tile, row, column), x)
                wild |= (~(abs(x) < math.inf)).astype(_SMALL)
            return [wild]

        def one_tile(tile: Value, wild: Value) -> Sequence[Value]:
            def rows(lane: Value, wild: Value) -> Sequence[Value]:
                return repeat(self.length, lambda row, wild: copy(tile, row, lane, wild), [wild])

            return repeat(ELEMENT_LANES, rows, [wild], lanes="or")

        return repeat(self.count, one_tile, [as_value(0, _SMALL)], team="or")[0]

    def add_rows(self, target: Value, places: Value, counts: Value) -> Sequence[Value]:
        def one_place(tile: Value, row: Value, lane: Value) -> Sequence[Value]:
            own = _stripes(lane)

            def add(n: Value, *totals: Value) -> list[Value]:
                picked = apply("load", places, row * self.length + n).astype(INT)
                found = (apply("load", self.buffer, self._place(tile, picked, x)) for x in own)
                return [total + x for total, x in zip(totals, found, strict=True)]

            zeros = [as_value(0, target.dtype)] * len(own)
            totals = repeat(apply("load", counts, row), add, zeros)
            for column, total in zip(own, totals, strict=True):
                store(target, column + (row * self.columns + self._first_column(tile)), total)
            return ()

        def one_row(tile: Value, row: Value) -> Sequence[Value]:
            return repeat(ELEMENT_LANES, lambda lane: one_place(tile, row, lane), lanes="add")

        return repeat(
            self.count, lambda tile: repeat(counts.size, lambda row: one_row(tile, row)), team="add"
        )


def _stripes(lane: Value) -> list[Value]:
    return [lane + start for start in range(0, _WIDTH, ELEMENT_LANES)]
