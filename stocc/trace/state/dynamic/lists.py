"""Lists and deques of random length: a stretch of a shelf, which can move at either end."""

from __future__ import annotations

import collections
import operator
from collections.abc import Callable
from typing import Any

from stocc.ir import shaping
from stocc.ir.build import as_value, cond, repeat
from stocc.ir.graph import Operand, Value
from stocc.ir.ops.growable import demand_room
from stocc.ir.types import INT, Type
from stocc.trace.state import packing
from stocc.trace.state.dynamic import stores
from stocc.trace.state.dynamic.references import lodged, wishes_for
from stocc.trace.state.dynamic.stores import Cells, Shelf
from stocc.trace.state.heap import Contents, Growing, Packed
from stocc.trace.state.numbers import as_tracer, is_number, new_array, read
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import Array, Tracer

SEQUENCES = (list, collections.deque)
_MOST_BY_IDENTITY = 8
"""Up to this many objects on a shelf are told apart by their tags, and stay where they are."""


def number(count: Operand) -> Tracer:
    return Tracer(as_value(count, INT), python=True)


def empty() -> Growing:
    return Growing({}, as_tracer(0), as_tracer(0))


def is_growing(thing: Any) -> bool:
    return isinstance(heap().overlay(thing), Growing)


def of(items: Any) -> Growing:
    """What a list, deque or tuple holds now, in the form that can grow."""
    if not is_growing(items):
        packing.state(items)
    return converted(items, heap().contents(items))


def reader(items: Any) -> Callable[[], Growing]:
    """`of`, for use in a loop: it converts the list once, unless that is written to."""
    first, held = of(items), heap().contents(items)

    def now() -> Growing:
        contents = heap().contents(items)
        if isinstance(contents, Fields) and isinstance(held, Fields):
            same = contents.keys == held.keys and all(
                map(operator.is_, contents.values, held.values)
            )
            return first if same else of(items)
        return first if contents is held else of(items)

    return now


def converted(owner: Any, contents: Contents, reader: Callable[..., Value] = read) -> Growing:
    if isinstance(contents, Fields):
        values = contents.values
        long = len(values) > packing.SHORT and all(map(is_number, values))
        contents = (long and packing.pack(values)) or contents
    if isinstance(contents, Packed):
        return _unpacked(contents)
    if isinstance(contents, Growing):
        return contents
    assert isinstance(contents, Fields)
    shelf: Shelf = {}
    for index, item in enumerate(contents.values):
        shelf = stores.with_cells(shelf, index, stores.cells(item, (), reader))
        stores.watch_arrays(owner, item)
        _prefer_lodged(shelf)
    return Growing(shelf, as_tracer(0), as_tracer(len(contents.values)))


def _unpacked(packed: Packed) -> Growing:
    def cells(index: Value) -> Cells:
        rows = [Tracer(shaping.row(x.value, index), x.python, x.blurred) for x in packed.columns]
        if packed.item is Array:
            return stores.cells(new_array(rows[0].value))
        return stores.cells(rows[0] if packed.item is float else tuple.__new__(packed.item, rows))

    return tabulated(packing.length(packed), cells)


def _prefer_lodged(shelf: Shelf) -> None:
    held = [x for x in stores.things(shelf) if id(x) in heap().sites and not lodged(x)]
    if len(held) > _MOST_BY_IDENTITY and not wishes_for(held) <= recording().granted:
        raise refusal("these objects are better kept by number", wishes=wishes_for(held))


def store(items: Any, contents: Growing) -> None:
    heap().written(items, recording().source)
    heap().replace(items, contents)


def new_list(contents: Growing, *sources: Any) -> Any:
    made = heap().born([])
    heap().replace(made, contents)
    for source in sources:
        stores.share_arrays(made, source)
    return made


def cells_at(contents: Growing, index: Operand) -> Cells:
    return stores.cells_at(contents.shelf, contents.start.value + index)


def item(owner: Any, contents: Growing, index: Operand) -> Any:
    """For an index that has been checked."""
    return stores.item(cells_at(contents, index), owner)


def with_item(owner: Any, contents: Growing, index: Operand, new: Any) -> Growing:
    stores.watch_arrays(owner, new)
    shelf = stores.with_cells(contents.shelf, contents.start.value + index, stores.cells(new))
    _prefer_lodged(shelf)
    return contents._replace(shelf=shelf)


def appended(owner: Any, contents: Growing, new: Any) -> Growing:
    length = contents.length.value
    return lengthened(with_item(owner, contents, length, new), 1)


def lengthened(contents: Growing, more: Operand) -> Growing:
    length = contents.length.value + more
    widest = max((Type(INT, key.row).size for key in contents.shelf), default=1)
    demand_room(length, "list", widest)
    return contents._replace(length=number(length))


def tabulated(count: Operand, row: Callable[[Value], Cells]) -> Growing:
    return extended(empty(), count, row)


def extended(contents: Growing, count: Operand, row: Callable[[Value], Cells]) -> Growing:
    """With the cells `row(i)` appended for each i below `count`. `row` must have no effects."""
    shelf = stores.widened(contents.shelf, row(as_value(0)))
    longer = lengthened(contents._replace(shelf=shelf), count)
    end = contents.start.value + contents.length.value

    def step(index: Value, *columns: Value) -> list[Value]:
        now = stores.with_columns(shelf, columns)
        return stores.columns(stores.with_cells(now, end + index, row(index)))

    columns = repeat(count, step, stores.columns(shelf))
    return longer._replace(shelf=stores.with_columns(shelf, columns))


def moved(contents: Growing, to: Operand, source: Operand, count: Operand, up: bool) -> Growing:
    """With `count` items moved, from the last on if they move `up`."""
    shelf, start = contents.shelf, contents.start.value

    def step(index: Value, *columns: Value) -> list[Value]:
        now, offset = stores.with_columns(shelf, columns), count - 1 - index if up else index
        cells = stores.cells_at(now, start + source + offset)
        return stores.columns(stores.with_cells(now, start + to + offset, cells))

    columns = repeat(count, step, stores.columns(shelf))
    return contents._replace(shelf=stores.with_columns(shelf, columns))


def rebased(contents: Growing, test: Value, start: Operand, up: bool) -> Growing:
    """If `test` holds, the same items from another place on the shelf on."""
    old, length = contents.start.value, contents.length.value

    def move() -> list[Operand]:
        return [start, *stores.columns(moved(contents, start - old, 0, length, up).shelf)]

    new, *columns = cond(test, move, lambda: [old, *stores.columns(contents.shelf)], rare=True)
    return Growing(stores.with_columns(contents.shelf, columns), number(new), contents.length)
