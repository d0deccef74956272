"""Objects that a list of random length refers to. Each layout has a column store of its fields.

The program holds stand-ins: empty objects of the right class, each overlaid with its row. So two
names for one object stay that, and methods and class attributes are found as ever.
"""

from collections.abc import Iterable
from typing import Any

from stocc.ir.ops.growable import demand_room
from stocc.trace.state import trees
from stocc.trace.state.dynamic import stores
from stocc.trace.state.heap import DynamicList, Layout, Reference
from stocc.trace.state.hints import ByReference
from stocc.trace.state.numbers import as_tracer
from stocc.trace.state.recording import heap, recording, refusal, refuse_poison
from stocc.trace.state.trees import Fields, Variables
from stocc.trace.state.values import UNBOUND, Poison, Tracer


def as_reference(thing: Any) -> Reference | None:
    overlay = heap().overlay(thing)
    return overlay if isinstance(overlay, Reference) else None


def hints_for(things: Iterable[Any]) -> frozenset[ByReference]:
    """The hints that would make references of these things."""
    return frozenset(
        ByReference(site) for thing in things for site in heap().sites.get(id(thing), ())
    )


def settle(thing: Any, site: Any, since: int) -> None:
    """Note where a record was made, if after `since`, and make it a reference if a hint asks."""
    kind = trees.kind_of(thing)
    is_record = kind and (kind.type in (list, dict) or trees.has_attributes(kind.type))
    if not is_record or heap().birth(thing) <= since or heap().overlay(thing) is not None:
        return
    heap().sites[id(thing)] = heap().sites.get(id(thing)) or frozenset([site])
    if hints_for([thing]) & recording().applied:
        _make_reference(thing)


def _make_reference(thing: Any) -> None:
    kind, (keys, values) = trees.kind_of(thing), trees.fields(thing)
    assert kind
    layout = Layout(kind, tuple(keys))
    home, (table, start, count) = _home(layout)
    after = count.value + 1
    demand_room(after, f"run, in objects of `{kind.type.__name__}`,")
    for key, value in zip(keys, values, strict=True):
        table = stores.with_cells(table, count.value, stores.cells(value, (key,)))
        stores.watch_arrays(home, value)
    heap().replace(home, DynamicList(table, start, Tracer(after, python=True)))
    trees.fill(thing, Fields((), ()))
    heap().replace(thing, Reference(layout, count))


def _home(layout: Layout) -> tuple[Variables, DynamicList]:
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
    if key not in record.layout.keys:
        return UNBOUND
    home, contents = _home(record.layout)
    own = {name: column for name, column in contents.table.items() if name.place[0] == key}
    return stores.item(stores.cells_at(own, record.number.value), home, (key,))


def set_field(record: Reference, key: Any, value: Any) -> None:
    if key not in record.layout.keys:
        name = record.layout.kind.type.__name__
        raise refusal(
            f"a {name} that goes in a list of random length cannot gain the field {key!r}",
            "Give it all its fields when it is made.",
        )
    home, contents = _home(record.layout)
    table = stores.with_cells(contents.table, record.number.value, stores.cells(value, (key,)))
    stores.watch_arrays(home, value)
    heap().replace(home, contents._replace(table=table))


def snapshot(thing: Any) -> Any:
    """A copy with the fields that a referenced object has now. Anything else stays as it is."""
    if (record := as_reference(thing)) is None:
        return thing
    kind, keys = record.layout
    return heap().born(trees.assemble(kind, keys, [field(record, key) for key in keys]))
