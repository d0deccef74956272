"""Growable arrays: endless rows of zeros, which cost only as far as they have been written.

They are ordinary values whose length is `ROOM`, so every pass carries them as it does any array.
Only `gather`, `scatter`, `extent` and the elementwise ops that keep a zero apply to them. How much
of one is in use is a number of the program's own.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from stocc.errors import LimitError
from stocc.ir import shaping
from stocc.ir.build import full, repeat
from stocc.ir.graph import Node, Operand, Value
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.registry import OPS, define
from stocc.ir.types import INT, ROOM, DType, Shape, Type

MOST_ITEMS = 10_000_000
"""In one list or array of random length, where a row of an array counts for its numbers."""

define("extent", lambda array: Type(INT))  # One past the last place that was written.


def blank(dtype: DType) -> Value:
    return full(Type(dtype, (ROOM,)))


def any_grows(values: Iterable[Value]) -> bool:
    return any(value.type.grows for value in values)


def touches_growable(node: Node) -> bool:
    return any_grows((*node.inputs, *node.results))


def row_places(index: Value, row: Shape) -> Value:
    """Where a row lies, if rows of this shape lie end to end."""
    return index * Type(INT, row).size + shaping.positions(row) if row else index


def with_rows(array: Value, first: Operand, count: Operand, row: Callable[[Value], Value]) -> Value:
    """`array`, with `row(i)` as its row `first + i` for each i below `count`."""

    def step(i: Value, array: Value) -> list[Value]:
        new = row(i)
        return [shaping.scatter(array, new, row_places(i + first, new.shape))]

    return repeat(count, step, [array])[0]


def demand_room(count: Value, what: str, each: int = 1) -> None:
    limit = MOST_ITEMS // max(each, 1)
    advice = "See that it cannot explode for these arguments, or stop when it passes a bound."
    problem = (f"this {what} would have ", f" items, and the limit is {limit:,}")
    require(count <= limit, Complaint(problem, advice, (",",), LimitError), count)


def evaluate(node: Node, inputs: Sequence[Any]) -> Any:
    """For the interpreter, which holds a growable array as far as its extent."""

    def padded(array: Any, length: int) -> Any:
        return np.concatenate([array, np.zeros(max(length - len(array), 0), array.dtype)])

    if node.op in ("view", "empty", "iota"):
        return np.zeros(0, node.result.dtype)
    if node.op == "extent":
        return len(inputs[0])
    meaning: Any = OPS[node.op].evaluate
    array, *others = inputs
    if node.op == "gather":
        return meaning(padded(array, len(array) + 1), *others)
    if node.op == "scatter":
        return meaning(padded(array, np.max(others[1], initial=-1) + 1), *others, **node.attrs)
    length = max(len(x) for x in inputs if np.ndim(x))
    return meaning(*(padded(x, length) if np.ndim(x) else x for x in inputs), **node.attrs)
