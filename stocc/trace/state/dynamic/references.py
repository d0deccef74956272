"""Objects that a list of random length refers to. Their fields lie on a shelf, one to a layout.

The program holds stand-ins: empty objects of the right class, each overlaid with its row. So two
names for one object stay that, and methods and class attributes are found as ever.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from stocc.ir.ops.growable import demand_room
from stocc.trace.state import trees
from stocc.trace.state.dynamic import stores
from stocc.trace.state.heap import Growing, Layout, Lodged
from stocc.trace.state.numbers import as_tracer
from stocc.trace.state.recording import Lodge, heap, recording, refusal, refuse_spoiled
from stocc.trace.state.trees import Fields, Variables
from stocc.trace.state.values import UNBOUND, Spoiled, Tracer


def lodged(thing: Any) -> Lodged | None:
    overlay = heap().overlay(thing)
    return overlay if isinstance(overlay, Lodged) else None


def wishes_for(things: Iterable[Any]) -> frozenset[Lodge]:
    """What would have these things lodged."""
    return frozenset(Lodge(site) for thing in things for site in heap().sites.get(id(thing), ()))


def settle(thing: Any, site: Any, since: int) -> None:
    """Note where a record was made, if that was after `since`, and lodge it if that is wished."""
    kind = trees.kind_of(thing)
    is_record = kind and (kind.type in (list, dict) or trees.has_attributes(kind.type))
    if not is_record or heap().birth(thing) <= since or heap().overlay(thing) is not None:
        return
    heap().sites[id(thing)] = heap().sites.get(id(thing)) or frozenset([site])
    if wishes_for([thing]) & recording().granted:
        _lodge(thing)


def _lodge(thing: Any) -> None:
    kind, (keys, values) = trees.kind_of(thing), trees.fields(thing)
    assert kind
    layout = Layout(kind, tuple(keys))
    home, (shelf, start, count) = _home(layout)
    after = count.value + 1
    demand_room(after, f"run, in objects of `{kind.type.__name__}`,")
    for key, value in zip(keys, values, strict=True):
        shelf = stores.with_cells(shelf, count.value, stores.cells(value, (key,)))
        stores.watch_arrays(home, value)
    heap().replace(home, Growing(shelf, start, Tracer(after, python=True)))
    trees.fill(thing, Fields((), ()))
    heap().replace(thing, Lodged(layout, count))


def _home(layout: Layout) -> tuple[Variables, Growing]:
    homes = recording().homes
    if layout not in homes:
        with heap().backdated():
            homes[layout] = heap().born(Variables())
            heap().replace(homes[layout], Growing({}, as_tracer(0), as_tracer(0)))
    contents = heap().overlay(homes[layout])
    if isinstance(contents, Spoiled):
        raise refuse_spoiled(contents)
    assert isinstance(contents, Growing)
    return homes[layout], contents


def field(record: Lodged, key: Any) -> Any:
    if key not in record.layout.keys:
        return UNBOUND
    home, contents = _home(record.layout)
    own = {name: column for name, column in contents.shelf.items() if name.place[0] == key}
    return stores.item(stores.cells_at(own, record.number.value), home, (key,))


def set_field(record: Lodged, key: Any, value: Any) -> None:
    if key not in record.layout.keys:
        name = record.layout.kind.type.__name__
        raise refusal(
            f"a {name} that goes in a list of random length cannot gain the field {key!r}",
            "Give it all its fields when it is made.",
        )
    home, contents = _home(record.layout)
    shelf = stores.with_cells(contents.shelf, record.number.value, stores.cells(value, (key,)))
    stores.watch_arrays(home, value)
    heap().replace(home, contents._replace(shelf=shelf))


def snapshot(thing: Any) -> Any:
    """A copy with the fields that a lodged thing has now. Anything else stays as it is."""
    if (record := lodged(thing)) is None:
        return thing
    kind, keys = record.layout
    return heap().born(trees.assemble(kind, keys, [field(record, key) for key in keys]))
