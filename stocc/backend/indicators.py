"""Products with a matrix of zeros and ones, such as one-hot draws, as sums of the rows it picks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from stocc.backend import blas
from stocc.backend.elements import ELEMENT_LANES, Elements, Index, sweep
from stocc.backend.memory import new_buffer, store
from stocc.ir.build import apply, as_value, cond, repeat, unequal
from stocc.ir.graph import Node, Value
from stocc.ir.types import BOOL, INT, Type

_STRIPES = 2
"""The vectors of columns that are summed at once, which hides the latency of an addition."""
_MOST_DENSE = 0.3
_LEAST_ROWS, _LEAST_WORK = 16, 1 << 20
_SMALL = np.dtype(np.int32)


def is_indicated(product: Node) -> bool:
    """Whether the product is large, and its first factor was made from bools."""
    (rows, columns, length), first = blas.dimensions(product), product.inputs[0]
    while first.op in ("view", "reshape", "hold"):
        first = first.operands[0]
    wide = rows >= _LEAST_ROWS and columns >= _STRIPES * ELEMENT_LANES
    large = wide and rows * columns * length >= _LEAST_WORK and len(product.result.shape) == 2
    return large and first.op == "cast" and first.operands[0].dtype == BOOL


def multiply(target: Value, a: Elements, b: Elements, dense: Callable[[], Sequence[Value]]) -> None:
    """`dense` does it where the ones are many, or where a zero would meet an infinity."""
    places, counts, ones = _ones_of(a)

    def is_wild(index: Index, found: Value) -> list[Value]:
        return [found | (~(abs(b.at(index)) < math.inf)).astype(_SMALL)]

    (wild,) = sweep(b.type.shape, is_wild, [as_value(0, _SMALL)], "or", work=1)
    cond(
        (ones > int(_MOST_DENSE * a.type.size)) | unequal(wild, 0),
        dense,
        lambda: _add_rows(target, places, counts, b),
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


def _add_rows(target: Value, places: Value, counts: Value, b: Elements) -> Sequence[Value]:
    (length, columns), rows = b.type.shape, counts.size
    tiles = -(-columns // (_STRIPES * ELEMENT_LANES))
    width = tiles * ELEMENT_LANES
    starts = [min(n * width, columns - width) for n in range(_STRIPES)]  # The last may overlap.

    def one_place(tile: Value, row: Value, lane: Value) -> Sequence[Value]:
        own = [lane + (tile * ELEMENT_LANES + start) for start in starts]

        def add(n: Value, *totals: Value) -> list[Value]:
            picked = apply("load", places, row * length + n).astype(INT)
            found = (b.at(Index(b.type.shape, None, [picked, column])) for column in own)
            return [total + x for total, x in zip(totals, found, strict=True)]

        totals = repeat(apply("load", counts, row), add, [as_value(0, b.type.dtype)] * _STRIPES)
        for column, total in zip(own, totals, strict=True):
            store(target, row * columns + column, total)
        return ()

    def one_tile(tile: Value) -> Sequence[Value]:
        return repeat(
            rows,
            lambda row: repeat(ELEMENT_LANES, lambda lane: one_place(tile, row, lane), lanes="add"),
        )

    return repeat(tiles, one_tile, team="add")
