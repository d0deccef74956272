"""Lists and deques of random length: a stretch of a column store, which can move at either end."""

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
from stocc.trace.state.dynamic.references import as_reference, hints_for
from stocc.trace.state.dynamic.stores import Cells, ColumnStore
from stocc.trace.state.heap import Contents, DynamicList, Packed
from stocc.trace.state.numbers import as_tracer, is_number, new_array, read
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import Array, Tracer

SEQUENCES = (list, collections.deque)
_MOST_BY_IDENTITY = 8
"""Up to this many objects in a store are told apart by their tags, and stay where they are."""


def number(count: Operand) -> Tracer:
    return Tracer(as_value(count, INT), python=True)


def empty() -> DynamicList:
    return DynamicList({}, as_tracer(0), as_tracer(0))


def is_dynamic_list(thing: Any) -> bool:
    return isinstance(heap().overlay(thing), DynamicList)


def of(items: Any) -> DynamicList:
    """What a list, deque or tuple holds now, in the form that can grow."""
    if not is_dynamic_list(items):
        packing.state(items)
    return converted(items, heap().contents(items))


def reader(items: Any) -> Callable[[], DynamicList]:
    """`of`, for use in a loop: it converts the list once, unless that is written to."""
    first, held = of(items), heap().contents(items)

    def now() -> DynamicList:
        contents = heap().contents(items)
        if isinstance(contents, Fields) and isinstance(held, Fields):
            same = contents.keys == held.keys and all(
                map(operator.is_, contents.values, held.values)
            )
            return first if same else of(items)
        return first if contents is held else of(items)

    return now


def converted(owner: Any, contents: Contents, reader: Callable[..., Value] = read) -> DynamicList:
    if isinstance(contents, Fields):
        values = contents.values
        long = len(values) > packing.SHORT and all(map(is_number, values))
        contents = (long and packing.pack(values)) or contents
    if isinstance(contents, Packed):
        return _unpacked(contents)
    if isinstance(contents, DynamicList):
        return contents
    assert isinstance(contents, Fields)
    table: ColumnStore = {}
    for index, item in enumerate(contents.values):
        table = stores.with_cells(table, index, stores.cells(item, (), reader))
        stores.watch_arrays(owner, item)
        _prefer_reference(table)
    return DynamicList(table, as_tracer(0), as_tracer(len(contents.values)))


def _unpacked(packed: Packed) -> DynamicList:
    def cells(index: Value) -> Cells:
        rows = [Tracer(shaping.row(x.value, index), x.python, x.maybe_int) for x in packed.columns]
        if packed.item is Array:
            return stores.cells(new_array(rows[0].value))
        return stores.cells(rows[0] if packed.item is float else tuple.__new__(packed.item, rows))

    return tabulated(packing.length(packed), cells)


def _prefer_reference(table: ColumnStore) -> None:
    held = [x for x in stores.things(table) if id(x) in heap().sites and not as_reference(x)]
    if len(held) > _MOST_BY_IDENTITY and not hints_for(held) <= recording().applied:
        raise refusal("these objects are better kept by number", hints=hints_for(held))


def store(items: Any, contents: DynamicList) -> None:
    heap().written(items, recording().source)
    heap().replace(items, contents)


def new_list(contents: DynamicList, *sources: Any) -> Any:
    made = heap().born([])
    heap().replace(made, contents)
    for source in sources:
        stores.share_arrays(made, source)
    return made


def cells_at(contents: DynamicList, index: Operand) -> Cells:
    return stores.cells_at(contents.table, contents.start.value + index)


def item(owner: Any, contents: DynamicList, index: Operand) -> Any:
    """For an index that has been checked."""
    return stores.item(cells_at(contents, index), owner)


def with_item(owner: Any, contents: DynamicList, index: Operand, new: Any) -> DynamicList:
    stores.watch_arrays(owner, new)
    table = stores.with_cells(contents.table, contents.start.value + index, stores.cells(new))
    _prefer_reference(table)
    return contents._replace(table=table)


def appended(owner: Any, contents: DynamicList, new: Any) -> DynamicList:
    length = contents.length.value
    return lengthened(with_item(owner, contents, length, new), 1)


def lengthened(contents: DynamicList, more: Operand) -> DynamicList:
    length = contents.length.value + more
    widest = max((Type(INT, key.row).size for key in contents.table), default=1)
    demand_room(length, "list", widest)
    return contents._replace(length=number(length))


def tabulated(count: Operand, row: Callable[[Value], Cells]) -> DynamicList:
    return extended(empty(), count, row)


def extended(contents: DynamicList, count: Operand, row: Callable[[Value], Cells]) -> DynamicList:
    """With the cells `row(i)` appended for each i below `count`. `row` must have no effects."""
    table = stores.widened(contents.table, row(as_value(0)))
    longer = lengthened(contents._replace(table=table), count)
    end = contents.start.value + contents.length.value

    def step(index: Value, *columns: Value) -> list[Value]:
        now = stores.with_columns(table, columns)
        return stores.columns(stores.with_cells(now, end + index, row(index)))

    columns = repeat(count, step, stores.columns(table))
    return longer._replace(table=stores.with_columns(table, columns))


def moved(
    contents: DynamicList, to: Operand, source: Operand, count: Operand, up: bool
) -> DynamicList:
    """With `count` items moved, from the last on if they move `up`."""
    table, start = contents.table, contents.start.value

    def step(index: Value, *columns: Value) -> list[Value]:
        now, offset = stores.with_columns(table, columns), count - 1 - index if up else index
        cells = stores.cells_at(now, start + source + offset)
        return stores.columns(stores.with_cells(now, start + to + offset, cells))

    columns = repeat(count, step, stores.columns(table))
    return contents._replace(table=stores.with_columns(table, columns))


def rebased(contents: DynamicList, test: Value, start: Operand, up: bool) -> DynamicList:
    """If `test` holds, the same items from another place in the store on."""
    old, length = contents.start.value, contents.length.value

    def move() -> list[Operand]:
        return [start, *stores.columns(moved(contents, start - old, 0, length, up).table)]

    new, *columns = cond(test, move, lambda: [old, *stores.columns(contents.table)], rare=True)
    return DynamicList(stores.with_columns(contents.table, columns), number(new), contents.length)
