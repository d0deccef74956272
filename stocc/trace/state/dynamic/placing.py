"""Where each container was made, and moving it to the kernel's heap if a hint asks for that."""

import collections
from collections.abc import Hashable, Iterator
from typing import Any

from stocc.ir.types import Type
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import callback
from stocc.trace.state.dynamic import arenas, hashing, lists, ragged, references, stores
from stocc.trace.state.heap import Contents, DynamicList, Layout, Overlay, Reference
from stocc.trace.state.hints import Resizable
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import heap, recording
from stocc.trace.state.trees import Fields, Variables
from stocc.trace.state.values import Array, Poison, Ragged, Tracer

_CONTAINERS = (list, collections.deque, dict, set)


@callback
def settle(root: Any, site: Hashable, since: int, apart: bool = False) -> None:
    """For `root` and what it holds, as far as those were made after `since` and have no site yet.

    If `apart`, they share no column store with objects from other sites.
    """
    _move([x for x in _sited(root, site, since) if _is_wanted(x)], apart)


def _sited(root: Any, site: Hashable, since: int) -> Iterator[Any]:
    pending: list[tuple[Any, Any]] = [(root, site)]
    sites = heap().sites
    for thing, own in pending:
        kind = trees.kind_of(thing)
        is_whole = isinstance(thing, Array) and thing.owner is thing and not thing.frozen
        if is_whole and id(thing) not in sites and heap().birth(thing) > since:
            sites[id(thing)] = frozenset([own])
            yield from [thing] * (
                not Type(thing.dtype, thing.shape).grows and not heap().aliases(thing)
            )
        if isinstance(thing, Ragged) and not sites.get(id(thing)) and _owns_rows(thing, since):
            sites[id(thing)] = frozenset([own])
            yield thing
        if not kind or sites.get(id(thing)) or type(thing) is Variables:
            continue
        is_object = trees.has_attributes(kind.type)
        if not isinstance(thing, tuple):
            if heap().birth(thing) <= since or not (is_object or isinstance(thing, _CONTAINERS)):
                continue
            if any(type(x) is kind.type for x, _ in heap().aliases(thing)):
                continue  # On some path it is another object.
            own = (site, kind.type) if is_object and thing is not root else own
            sites[id(thing)] = frozenset([own])
            yield thing
        if heap().overlay(thing) is None:
            named = zip(*trees.fields(thing), strict=True)
            pending += [(x, (own, key if is_object else type(x))) for key, x in named]


def _owns_rows(array: Ragged, since: int) -> bool:
    is_shared = array.where or array.frozen or heap().aliases(array.owner)
    return not is_shared and heap().birth(array.owner) > since


def _is_wanted(thing: Any) -> bool:
    is_open = not isinstance(heap().overlay(thing), Reference | Poison)
    return is_open and bool(references.hints_for([thing]) & recording().applied)


@callback
def escaping(thing: Any) -> Overlay | None:
    """The overlay of something that is being stored. Its `__init__` may still be running."""
    if any(x is thing for x in recording().unborn) and _is_wanted(thing) and heap().is_new(thing):
        _move([thing], False)
    return heap().overlay(thing)


def _move(things: list[Any], apart: bool) -> None:
    """All get their numbers first, since they may refer to one another."""
    groups: dict[Layout, list[tuple[Any, Contents]]] = {}
    for thing in things:
        groups.setdefault(_layout(thing, apart), []).append((thing, heap().contents(thing)))
    firsts = {layout: references.allocate(layout, len(own)) for layout, own in groups.items()}
    for layout, own in groups.items():
        for index, (thing, _) in enumerate(own):
            references.refer(thing, layout, firsts[layout] + index)
    for layout, own in groups.items():
        if layout.kind.type is Array:
            for thing, contents in own:
                reference = references.reference_of(thing)
                assert reference and isinstance(contents, Fields)
                references.referenced_array(reference, contents.values[0].value)
        elif layout.kind.type is Ragged:
            for thing, _ in own:
                _move_rows(thing)
        elif not layout.has_arena:
            references.set_rows(
                layout, firsts[layout], [x for _, x in own if isinstance(x, Fields)]
            )
        else:
            _fill_arena(layout, firsts[layout], own)


def _move_rows(array: Ragged) -> None:
    reference = references.reference_of(array)
    assert reference
    references.set_rows(
        reference.layout, reference.number.value, [Fields(arenas.FIELDS, (0, 0, 0))]
    )
    table: stores.Cells = {references.key_of_rows(reference.layout): Tracer(ragged.elements(array))}
    lists.store(array, DynamicList(table, lists.number(0), lists.number(array.length)))
    references.referenced_rows(reference, array)


def _layout(thing: Any, apart: bool) -> Layout:
    if isinstance(thing, Ragged):
        return Layout(trees.Kind(Ragged, (thing.dtype, thing.row)), arenas.FIELDS, None, True)
    if isinstance(thing, Array):
        own = tuple(heap().sites[id(thing)]) if apart else None
        return Layout(trees.Kind(Array, (thing.dtype, thing.shape)), (), own)
    kind, contents, (site,) = trees.kind_of(thing), heap().contents(thing), heap().sites[id(thing)]
    assert kind
    if isinstance(thing, _CONTAINERS) and not _is_record(thing, contents, site):
        return Layout(kind, arenas.FIELDS + hashing.FIELDS * _is_keyed(thing), site, True)
    assert isinstance(contents, Fields)
    layout = Layout(kind, tuple(contents.keys), site if apart else None)
    recording().record_sites.setdefault(layout, set()).add(site)
    return layout


def _is_record(thing: Any, contents: Contents, site: Hashable) -> bool:
    """A short list or dict keeps its length and the type of each item, until it needs not to."""
    if type(thing) not in (list, dict) or Resizable(site) in recording().applied:
        return False
    plain = isinstance(contents, Fields) and all(type(x) in (int, str) for x in contents.keys)
    return plain and (type(thing) is list) <= len(contents.values) <= packing.SHORT  # type: ignore[union-attr]


def _is_keyed(thing: Any) -> bool:
    return isinstance(thing, dict | set)


def _fill_arena(layout: Layout, first: Any, own: list[tuple[Any, Contents]]) -> None:
    plain = [x for thing, x in own if isinstance(x, Fields) and not _is_keyed(thing)]
    if len(plain) == len(own):  # Their items can go in at once.
        rows = [stores.cells(x) for contents in plain for x in contents.values]
        lists.prefer_reference(key for row in rows for key in row)
        home, (table, _, top, _) = references.home((layout, "items"))
        headers, count = [], 0
        for length in (len(x.values) for x in plain):
            headers.append(Fields(arenas.FIELDS, (wrap(top.value + count, True), length, length)))
            count += length
        arenas.set_items(layout, stores.with_many(table, top.value, rows), top.value + count)
        for item in (x for contents in plain for x in contents.values):
            stores.watch_arrays(home, item)
        return references.set_rows(layout, first, headers)
    references.set_rows(layout, first, [Fields(layout.keys, (0,) * len(layout.keys))] * len(own))
    for thing, contents in own:
        if _is_keyed(thing):
            hashing.store(thing, hashing.converted(thing, contents))
        else:
            lists.store(thing, lists.converted(thing, contents))
