"""The heap of the kernel: objects that are known by number. Each layout has a column store.

The program holds stand-ins: empty objects of the right class, each overlaid with its row. So two
names for one object stay that, and methods and class attributes are found as ever.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from stocc.ir import shaping
from stocc.ir.build import full, where
from stocc.ir.graph import Value
from stocc.ir.ops.growable import blank, demand_room, row_places
from stocc.ir.types import INT, ROOM, Type
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import callback
from stocc.trace.state.dynamic import stores
from stocc.trace.state.heap import DynamicList, Layout, Reference
from stocc.trace.state.hints import ByReference
from stocc.trace.state.numbers import as_tracer, wrap
from stocc.trace.state.recording import heap, recording, refuse_poison
from stocc.trace.state.trees import Fields, Variables
from stocc.trace.state.values import UNBOUND, Array, Poison, Ragged, Tracer

_FREE = stores.Key((), stores.Form(float, False))


def reference_of(thing: Any) -> Reference | None:
    overlay = heap().overlay(thing)
    return overlay if isinstance(overlay, Reference) else None


def as_reference(thing: Any) -> Reference | None:
    """That of a record, which has fields. A container in an arena has items instead."""
    found = reference_of(thing)
    return None if isinstance(thing, Array) or (found and found.layout.has_arena) else found


def hints_for(things: Iterable[Any]) -> frozenset[ByReference]:
    return heap().by_reference(things)


def allocate(layout: Layout, count: int) -> Value:
    """The first of the numbers of so many new objects."""
    owner, (table, start, first, _) = home(layout)
    row, after = first.value, first.value + count
    stack, free = home((layout, "free"))
    if count == 1 and not free.length.value.equals(0):
        reuses = free.length.value > 0
        left = free.length.value - reuses.astype(INT)
        row, after = where(reuses, free_row(free, left), row), after - reuses.astype(INT)
        heap().replace(stack, free._replace(length=Tracer(left, python=True)))
    demand_room(after, f"run, in objects of `{layout.kind.type.__name__}`,")
    heap().replace(owner, DynamicList(table, start, Tracer(after, python=True)))
    return row


def with_free_column(free: DynamicList) -> DynamicList:
    """For the stack of the numbers that `garbage` has found free."""
    return free._replace(table=stores.widened(free.table, {_FREE: as_tracer(0)}))


def free_row(free: DynamicList, index: Value) -> Value:
    return shaping.gather(as_tracer(with_free_column(free).table[_FREE]).value, index)


def refer(thing: Any, layout: Layout, number: Value) -> None:
    """From now on, `thing` stands for that row."""
    heap().touch(thing)
    if not isinstance(thing, Array | Ragged):
        trees.fill(thing, Fields((), ()))
    heap().replace(thing, Reference(layout, Tracer(number, python=True)))


def new_record(layout: Layout, fields: Fields) -> Any:
    row = allocate(layout, 1)
    set_rows(layout, row, [fields])
    return heap().stand_in(Reference(layout, Tracer(row, python=True)))


def set_rows(layout: Layout, first: Value, rows: Sequence[Fields]) -> None:
    """The fields of objects that have been allocated together."""
    made = [
        {
            k: x
            for key, value in zip(*row, strict=True)
            for k, x in stores.cells(value, (key,)).items()
        }
        for row in rows
    ]
    owner, contents = home(layout)
    heap().replace(owner, contents._replace(table=stores.with_many(contents.table, first, made)))
    for value in (value for row in rows for value in row.values):
        stores.watch_arrays(owner, value)


def home(layout: Hashable) -> tuple[Variables, DynamicList]:
    """The container that holds a column store, and what it holds now."""
    homes = recording().homes
    if layout not in homes:
        with heap().backdated():
            homes[layout] = heap().born(Variables())
            heap().replace(homes[layout], DynamicList({}, as_tracer(0), as_tracer(0)))
    contents = heap().overlay(homes[layout])
    if isinstance(contents, Poison):
        raise refuse_poison(contents)
    assert isinstance(contents, DynamicList)
    return homes[layout], contents


def field(record: Reference, key: Any) -> Any:
    owner, contents = home(record.layout)
    if not (own := stores.within(contents.table, key)):
        return UNBOUND
    return stores.item(stores.cells_at(own, record.number.value), owner, (key,))


def integer_field(record: Reference, key: str) -> Value:
    return as_tracer(field(record, key)).value


def set_field(record: Reference, key: Any, value: Any) -> None:
    """A field that the layout lacks is unbound in all the objects that have not been given it."""
    new = stores.cells(wrap(value, True) if isinstance(value, Value) else value, (key,))
    owner, contents = home(record.layout)
    table = contents.table
    if key not in record.layout.keys:
        table = stores.widened(table, stores.cells(UNBOUND, (key,)))
    table = stores.with_cells(table, record.number.value, new)
    stores.watch_arrays(owner, value)
    heap().replace(owner, contents._replace(table=table))


@callback
def referenced_array(record: Reference, new: Value | None = None) -> Value:
    """The elements of an array on the heap, after they have become `new` if that is given."""
    if record.layout.has_arena:
        return _all_rows(record.layout, new)
    owner, contents = home(record.layout)
    dtype, shape = record.layout.kind.setting
    key, table = stores.Key(("elements",), stores.Form(Array, dtype, shape)), contents.table
    if new is None:
        table = stores.widened(table, {key: Tracer(full(Type(dtype, shape)))})
        return as_tracer(stores.cells_at(table, record.number.value)[key]).value
    table = stores.with_cells(table, record.number.value, {key: Tracer(new)})
    heap().replace(owner, contents._replace(table=table))
    return new


def key_of_rows(layout: Layout) -> stores.Key:
    return stores.Key((), stores.Form(Array, *layout.kind.setting))


def _all_rows(layout: Layout, new: Value | None) -> Value:
    """The arrays of random length of one layout are all views of one column."""
    (owner, arena), key = home((layout, "items")), key_of_rows(layout)
    if new is None:
        column = arena.table.get(key)
        return blank(layout.kind.setting[0]) if column is None else column.value
    heap().replace(owner, arena._replace(table={key: Tracer(new)}))
    return new


@callback
def referenced_rows(record: Reference, array: Ragged | None = None) -> Ragged:
    """The stand-in for an array of random length on the heap; `array`, if that has moved there."""
    dtype, row = record.layout.kind.setting
    owner = heap().overlaid(Array(dtype, (ROOM,), None, None), record)
    made = Ragged(owner, integer_field(record, "length"), row, None) if array is None else array
    made.owner = owner
    made.where = lambda index: row_places(integer_field(record, "start") + index, row)
    return heap().overlaid(made, record)  # type: ignore[no-any-return]


def keys_of(record: Reference) -> list[Any]:
    """Those that some object of its layout has."""
    later = (key.place[0] for key in home(record.layout)[1].table)
    return list(dict.fromkeys([*record.layout.keys, *later]))


def snapshot(thing: Any) -> Any:
    """A copy with the fields that a referenced object has now. Anything else stays as it is."""
    if (record := as_reference(thing)) is None:
        return thing
    keys = keys_of(record)
    if isinstance(thing, dict) and len(keys) > len(record.layout.keys):
        packing.state(thing)  # which asks for a hash table, since the keys are not known
    return heap().born(trees.assemble(record.layout.kind, keys, [field(record, x) for x in keys]))
