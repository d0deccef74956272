"""Where paths meet with lists or arrays of different lengths: one of random length for them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from stocc.ir import shaping
from stocc.ir.graph import Value
from stocc.trace.state.dynamic import hashing, lists, ragged, stores
from stocc.trace.state.dynamic.references import hints_for, reference_of
from stocc.trace.state.heap import DynamicList, HashTable, Reference
from stocc.trace.state.numbers import as_tracer
from stocc.trace.state.recording import Refusal, heap, recording, refusal, refuse_poison
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import UNUSED, Array, Either, Poison, Ragged, Tracer

if TYPE_CHECKING:
    from stocc.trace.flow.merging import Case, Maker, Merge, Path


def _reader(path: Path) -> Callable[[Array], Value]:
    def read(array: Array) -> Value:
        contents = path.contents(array)
        if isinstance(contents, Poison):
            raise refuse_poison(contents)
        if not isinstance(contents, Fields):
            raise refusal("the length of this array on the heap depends on the path", "Copy it.")
        return as_tracer(contents.values[0]).value

    return read


def _unless_refused(merge: Merge, plan: Callable[[], Maker]) -> Maker:
    try:
        return plan()
    except Refusal as error:
        recording().refused = None
        return merge.constant(Poison(error.cause, error.advice, error.source, error.hints))


def _each(merge: Merge, cases: Sequence[Case], values: Sequence[Any], name: str) -> Maker:
    pairs = zip(cases, values, strict=True)
    return merge.value([case._replace(value=value) for case, value in pairs], name)


def _count(merge: Merge, cases: Sequence[Case], counts: Sequence[Value], name: str) -> Maker:
    known = recording().counts  # One tracer for one value, so that the merge sees what is the same.
    plain = [known.setdefault(x, Tracer(x, True)) if x.number is None else x.number for x in counts]
    maker = _each(merge, cases, plain, name)
    return lambda: as_tracer(maker())


def of_lists(merge: Merge, things: Sequence[Case], held: Sequence[Case], name: str) -> Maker:
    def plan() -> Maker:
        return _of_stretches(merge, held, _converted(lists.converted, things, held), name)

    return _unless_refused(merge, plan)


def of_tables(merge: Merge, things: Sequence[Case], held: Sequence[Case], name: str) -> Maker:
    def plan() -> Maker:
        found = _converted(hashing.converted, things, held)
        rows = _of_stretches(merge, held, [x.rows for x in found], name)
        counts = [_count(merge, held, [x[i] for x in found], name) for i in (1, 2, 3)]
        return lambda: (
            x
            if isinstance(x := rows(), Poison)
            else HashTable(x, *(count().value for count in counts))
        )

    return _unless_refused(merge, plan)


def _converted(convert: Any, things: Sequence[Case], held: Sequence[Case]) -> list[Any]:
    found = []
    for (path, owner, _), case in zip(things, held, strict=True):
        with recording().inside(path.region):
            found.append(convert(owner, case.value, _reader(path)))
    return found


def _of_stretches(merge: Merge, held: Sequence[Case], found: list[DynamicList], name: str) -> Maker:
    for (path, _, _), contents in zip(held, found, strict=True):
        if made := [x for x in stores.things(contents.table) if heap().is_new(x, path.journal)]:
            return merge.constant(_unfit(merge, path, made))
    keys = {key: x is not None for contents in found for key, x in contents.table.items()}
    merge.signature.append(tuple(keys))
    columns = {
        key: _each(merge, held, [x.table.get(key, UNUSED) for x in found], name)
        for key in filter(keys.get, keys)
    }
    start = _count(merge, held, [x.start.value for x in found], f"{name}_start")
    length = _count(merge, held, [x.length.value for x in found], f"{name}_length")
    return lambda: DynamicList(
        {key: columns[key]() if key in columns else None for key in keys}, start(), length()
    )


def _with_parts(path: Path, made: list[Any]) -> list[Any]:
    """These new things, and the new ones in them, which must all go on the heap together."""
    found, pending = {}, list(made)
    for thing in pending:
        if isinstance(thing, tuple | Either):
            pending += thing.alternatives if isinstance(thing, Either) else thing
        elif isinstance(thing, Array) or id(thing) in found:
            continue
        elif heap().is_new(thing, path.journal):
            found[id(thing)], contents = thing, path.contents(thing)
            pending += contents.values if isinstance(contents, Fields) else ()
    return list(found.values())


def _unfit(merge: Merge, path: Path, made: list[Any]) -> Poison:
    hints = hints_for(_with_parts(path, made)) - recording().applied
    what = "array of random length" if isinstance(made[0], Ragged) else type(made[0]).__name__
    return Poison(
        f"a container of random size cannot hold this {what}",
        "It can hold numbers, text, arrays of one shape, and containers and objects of those.",
        merge.source,
        hints or merge.hints,
    )


def of_references(merge: Merge, cases: Sequence[Case], name: str) -> Maker:
    records = [record for case in cases if (record := reference_of(case.value))]
    merge.signature.append(records[0].layout)
    index = _count(merge, cases, [record.number.value for record in records], name)
    return lambda: heap().stand_in(Reference(records[0].layout, index()))


def of_arrays(merge: Merge, cases: Sequence[Case], name: str) -> Maker:
    def plan() -> Maker:
        arrays = [_plain(merge, case.path, case.value) for case in cases]
        merge.signature.append((Ragged, arrays[0].row))
        owner = _each(merge, cases, [x.owner for x in arrays], name)
        length = _count(merge, cases, [x.length for x in arrays], f"{name}_length")

        def make() -> Any:
            if not isinstance(whole := owner(), Array):
                advice = "Copy it where the second name is bound, or use one name for it."
                return Poison("which array this is depends on the path taken", advice, merge.source)
            made = ragged.view(whole, length().value, arrays[0].row, None)
            sites = (heap().sites.get(id(case.value), ()) for case in cases)
            heap().sites[id(made)] = frozenset().union(*sites)
            made.frozen = next((x.frozen for x in arrays if x.frozen), None)
            return made

        return make

    return _unless_refused(merge, plan)


def _plain(merge: Merge, path: Path, array: Array | Ragged) -> Ragged:
    """The array, or a alias of it whose rows lie end to end in a growable one."""
    if isinstance(array, Ragged) and not array.where:
        return array
    copies = merge.copies.setdefault((path, id(array.owner)), {})
    if id(array) not in copies:
        with recording().inside(path.region):
            rows = ragged.of_fixed(array) if isinstance(array, Array) else array
            whole = shaping.flatten(_reader(path)(array.owner))
            copy = ragged.tabulated(
                rows.length, lambda loop: shaping.gather(whole, ragged.places_of(rows, loop.index))
            )
        copy.frozen = array.frozen
        aliases = [x for x, _ in heap().aliases(array.owner)] + [x.owner for x in copies.values()]
        for alias in (array.owner, *aliases):
            heap().pair(copy.owner, alias)
        copies[id(array)] = copy
    return copies[id(array)]
