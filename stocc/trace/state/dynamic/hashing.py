"""Dicts and sets whose keys only the kernel knows: hash tables with chains, in a column store.

The rows are in the order of insertion, and there are as many buckets as rows. A key is known by its
fingerprint.
"""

from collections.abc import Callable
from typing import Any

from stocc.ir import shaping
from stocc.ir.build import FOREVER, as_value, cond, equal, loop, repeat, unequal, where
from stocc.ir.graph import Operand, Value
from stocc.ir.types import INT
from stocc.trace.state import packing
from stocc.trace.state.dynamic import arenas, lists, references, stores
from stocc.trace.state.dynamic.fingerprints import fingerprint
from stocc.trace.state.dynamic.stores import Cells, ColumnStore, Form, Key
from stocc.trace.state.heap import Contents, DynamicList, HashTable, Reference
from stocc.trace.state.numbers import as_tracer, is_number, read
from stocc.trace.state.recording import heap, recording
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import Tracer

FIELDS = ("end", "size", "version")
_PRINT, _LINK, _HEAD = (Key((x,), Form(float, False)) for x in ("print", "link", "head"))
_NONE, _GONE = -1, -2
"""The link at the end of a chain, and that of a row whose key has been removed."""


def is_table(thing: Any) -> bool:
    overlay = heap().overlay(thing)
    is_leased = isinstance(overlay, Reference) and overlay.layout.has_arena
    return isinstance(overlay, HashTable) or (is_leased and isinstance(thing, dict | set))


def of(thing: Any) -> HashTable:
    """What a dict or set holds now, as a table. One that was not a table becomes one."""
    if not is_table(thing):
        packing.state(thing)
        heap().replace(thing, converted(thing, heap().contents(thing)))
    if reference := references.reference_of(thing):
        counts = (references.integer_field(reference, name) for name in FIELDS)
        return HashTable(arenas.view(reference), *counts)
    return converted(thing, heap().contents(thing))


def store(thing: Any, table: HashTable, before: HashTable | None = None) -> None:
    if (reference := references.reference_of(thing)) is None:
        heap().written(thing, recording().source)
        return heap().replace(thing, table._replace(rows=lists.owned(table.rows)))
    lists.store(thing, table.rows)
    for name in FIELDS:
        if before is None or getattr(table, name) is not getattr(before, name):
            references.set_field(reference, name, getattr(table, name))


def converted(owner: Any, contents: Contents, reader: Callable[..., Value] = read) -> HashTable:
    if isinstance(contents, HashTable):
        return contents
    assert isinstance(contents, Fields)
    rows = [_row(*pair, _NONE, reader) for pair in zip(*contents, strict=True)]
    lists.prefer_reference(key for row in rows for key in row)
    for value in contents.values:
        stores.watch_arrays(owner, value)
    numbers: Cells = dict.fromkeys((_PRINT, _LINK, _HEAD), as_tracer(0))
    columns = stores.with_many(stores.widened({}, numbers), 0, rows)
    count = as_value(len(rows))
    table = HashTable(lists.empty()._replace(table=columns), count, count, as_value(0))
    return _rebuilt(table) if rows else table


def _row(key: Any, value: Any, link: Operand, reader: Callable[..., Value] = read) -> Cells:
    both = stores.cells(key, ("key",), reader) | stores.cells(value, ("value",), reader)
    return both | {_PRINT: lists.number(fingerprint(key)), _LINK: lists.number(link)}


def _at(columns: ColumnStore, key: Key, place: Operand) -> Value:
    column = columns[key]
    assert column is not None
    return shaping.gather(column.value, as_value(place))


def _with(columns: ColumnStore, key: Key, place: Operand, number: Operand) -> ColumnStore:
    return stores.with_cells(columns, place, {key: lists.number(number)})


def _bucket(table: HashTable, print_: Value) -> Value:
    """Its place in the columns. Small whole numbers stay in their order."""
    folded = print_ ^ (print_ >> 13) ^ (print_ >> 29) ^ (print_ >> 47)
    return table.rows.start.value + (folded & (table.rows.length.value - 1))


def _rebuilt(table: HashTable) -> HashTable:
    """Without the rows that are gone, and with at least twice as many as are left."""
    rows = table.rows
    start = rows.start.value

    def keep(index: Value, kept: Value, *columns: Value) -> list[Value]:
        now = stores.with_columns(rows.table, columns)
        moved = stores.with_cells(now, start + kept, stores.cells_at(now, start + index))
        is_there = unequal(_at(now, _LINK, start + index), _GONE)
        return [kept + is_there.astype(INT), *stores.columns(moved)]

    if table.end is not table.size:
        _, *columns = repeat(table.end, keep, [0, *stores.columns(rows.table)])
        rows = rows._replace(table=stores.with_columns(rows.table, columns))
    (length,) = loop(64, lambda _, n: [n < table.size, 2 * n], [2])
    rows = lists.lengthened(rows._replace(length=lists.number(table.size)), length - table.size)
    table, start = table._replace(rows=rows, end=table.size), rows.start.value
    own = {key: rows.table[key] for key in (_LINK, _HEAD)}

    def clear(index: Value, *columns: Value) -> list[Value]:
        return stores.columns(_with(stores.with_columns(own, columns), _HEAD, start + index, _NONE))

    def link(index: Value, *columns: Value) -> list[Value]:
        now = stores.with_columns(own, columns)
        bucket = _bucket(table, _at(rows.table, _PRINT, start + index))
        now = _with(now, _LINK, start + index, _at(now, _HEAD, bucket))
        return stores.columns(_with(now, _HEAD, bucket, index))

    linked = repeat(table.size, link, repeat(length, clear, stores.columns(own)))
    return table._replace(rows=rows._replace(table=rows.table | stores.with_columns(own, linked)))


def _walk(table: HashTable, print_: Value) -> tuple[Value, Value]:
    """The row with this fingerprint, and the one before it in its chain."""
    columns, start = table.rows.table, table.rows.start.value

    def step(_: Value, row: Value, before: Value) -> list[Value]:
        misses, after = (
            unequal(_at(columns, _PRINT, start + row), print_),
            _at(columns, _LINK, start + row),
        )
        return [misses & (after >= 0), where(misses, after, row), where(misses, row, before)]

    first = where(table.size > 0, _at(columns, _HEAD, _bucket(table, print_)), _NONE)
    row, before = loop(where(first >= 0, FOREVER, 0), step, [first, _NONE])
    return row, before


def find(table: HashTable, key: Any) -> Value:
    """Its row, or a negative number."""
    print_ = fingerprint(key)
    if not stores.within(table.rows.table, "key"):
        return as_value(_NONE)
    if not (is_number(key) and as_tracer(key).value.dtype.kind == "i"):
        return _walk(table, print_)[0]
    # Keys that were added as 0, 1, 2 and so on are the numbers of their rows.
    own = _at(table.rows.table, _PRINT, table.rows.start.value + print_)
    is_there = (print_ >= 0) & (print_ < table.end) & equal(table.end, table.size)
    (row,) = cond(is_there & equal(own, print_), lambda: [print_], lambda: _walk(table, print_)[:1])
    return row


def part(owner: Any, table: HashTable, row: Value, name: str) -> Any:
    """The key or the value in a row."""
    own = stores.within(table.rows.table, name)
    return stores.item(stores.cells_at(own, table.rows.start.value + row), owner, (name,))


def is_in_use(table: HashTable, row: Value) -> Value:
    return unequal(_at(table.rows.table, _LINK, table.rows.start.value + row), _GONE)


def with_value(owner: Any, table: HashTable, row: Value, value: Any) -> HashTable:
    stores.watch_arrays(owner, value)
    cells = stores.cells(value, ("value",))
    columns = stores.with_cells(table.rows.table, table.rows.start.value + row, cells)
    lists.prefer_reference(columns)
    return table._replace(rows=table.rows._replace(table=columns))


def _flat(table: HashTable) -> list[Value]:
    rows = table.rows
    lease = rows.lease[1:] if rows.lease else ()
    return [rows.start.value, rows.length.value, table.end, *lease, *stores.columns(rows.table)]


def _like(table: HashTable, numbers: list[Value]) -> HashTable:
    (start, length, end, *rest), lease = numbers, table.rows.lease
    if lease:
        lease, rest = lease._replace(room=rest[0], top=rest[1]), rest[2:]
    columns = stores.with_columns(table.rows.table, rest)
    rows = DynamicList(columns, lists.number(start), lists.number(length), lease)
    return table._replace(rows=rows, end=end)


def inserted(owner: Any, table: HashTable, key: Any, value: Any) -> HashTable:
    """For a key that it does not have."""
    stores.watch_arrays(owner, value)
    row = _row(key, value, _NONE)
    wider = stores.widened(table.rows.table, row | {_HEAD: as_tracer(0)})
    lists.prefer_reference(wider)
    table = table._replace(rows=table.rows._replace(table=wider))
    old, is_full = table, equal(table.end, table.rows.length.value)
    table = _like(
        old, [*cond(is_full, lambda: _flat(_rebuilt(old)), lambda: _flat(old), rare=True)]
    )
    columns, bucket = table.rows.table, _bucket(table, as_tracer(row[_PRINT]).value)
    row[_LINK] = Tracer(_at(columns, _HEAD, bucket), python=True)
    columns = stores.with_cells(columns, table.rows.start.value + table.end, row)
    rows = table.rows._replace(table=_with(columns, _HEAD, bucket, table.end))
    return HashTable(rows, table.end + 1, table.size + 1, table.version + 1)


def removed(table: HashTable, row: Value) -> HashTable:
    """The last row stays one that is in use."""
    columns, start = table.rows.table, table.rows.start.value
    print_, after = _at(columns, _PRINT, start + row), _at(columns, _LINK, start + row)
    before, bucket = _walk(table, print_)[1], _bucket(table, print_)
    columns = _with(columns, _HEAD, bucket, where(before < 0, after, _at(columns, _HEAD, bucket)))
    columns = _with(columns, _LINK, start + where(before < 0, row, before), after)
    table = table._replace(
        rows=table.rows._replace(table=_with(columns, _LINK, start + row, _GONE))
    )

    def back(_: Value, end: Value) -> list[Value]:
        is_gone = ~is_in_use(table, end - 1)
        return [is_gone, end - is_gone.astype(INT)]

    (end,) = loop(table.end, back, [table.end])
    return HashTable(table.rows, end, table.size - 1, table.version + 1)


def cleared(table: HashTable) -> HashTable:
    zero = as_value(0)
    return HashTable(table.rows._replace(length=lists.number(0)), zero, zero, table.version + 1)
