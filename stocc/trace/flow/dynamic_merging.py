"""Where paths meet with lists or arrays of different lengths: one of random length for them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from stocc.ir import shaping
from stocc.ir.graph import Value
from stocc.trace.state.dynamic import lists, ragged, stores
from stocc.trace.state.dynamic.references import lodged, wishes_for
from stocc.trace.state.heap import Growing, Lodged
from stocc.trace.state.numbers import as_tracer
from stocc.trace.state.recording import Refusal, heap, recording, refuse_spoiled
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import UNUSED, Array, Ragged, Spoiled, Tracer

if TYPE_CHECKING:
    from stocc.trace.flow.merging import Case, Join, Maker, Path


def _reader(path: Path) -> Callable[[Array], Value]:
    def read(array: Array) -> Value:
        contents = path.contents(array)
        if isinstance(contents, Spoiled):
            raise refuse_spoiled(contents)
        assert isinstance(contents, Fields)
        return as_tracer(contents.values[0]).value

    return read


def _unless_refused(join: Join, plan: Callable[[], Maker]) -> Maker:
    try:
        return plan()
    except Refusal as error:
        recording().refused = None
        return join.constant(Spoiled(error.cause, error.advice, error.source, error.wishes))


def _each(join: Join, cases: Sequence[Case], values: Sequence[Any], name: str) -> Maker:
    pairs = zip(cases, values, strict=True)
    return join.value([case._replace(value=value) for case, value in pairs], name)


def _count(join: Join, cases: Sequence[Case], counts: Sequence[Value], name: str) -> Maker:
    known = recording().counts  # One tracer for one value, so that the join sees what is the same.
    plain = [known.setdefault(x, Tracer(x, True)) if x.number is None else x.number for x in counts]
    maker = _each(join, cases, plain, name)
    return lambda: as_tracer(maker())


def of_lists(join: Join, things: Sequence[Case], held: Sequence[Case], name: str) -> Maker:
    def plan() -> Maker:
        found = []
        for (path, owner, _), case in zip(things, held, strict=True):
            with recording().inside(path.region):
                found.append(lists.converted(owner, case.value, _reader(path)))
            made = [x for x in stores.things(found[-1].shelf) if heap().is_new(x, path.journal)]
            if made:
                return join.constant(_unfit(join, made))
        keys = {key: x is not None for contents in found for key, x in contents.shelf.items()}
        join.signature.append(tuple(keys))
        columns = {
            key: _each(join, held, [x.shelf.get(key, UNUSED) for x in found], name)
            for key in filter(keys.get, keys)
        }
        start = _count(join, held, [x.start.value for x in found], f"{name}_start")
        length = _count(join, held, [x.length.value for x in found], f"{name}_length")
        return lambda: Growing(
            {key: columns[key]() if key in columns else None for key in keys}, start(), length()
        )

    return _unless_refused(join, plan)


def _unfit(join: Join, made: list[Any]) -> Spoiled:
    wishes = wishes_for(made) - recording().granted
    what = "array of random length" if isinstance(made[0], Ragged) else type(made[0]).__name__
    return Spoiled(
        f"a list of random length cannot hold this {what}",
        "It can hold numbers, text, arrays of one shape, and tuples and objects of those.",
        join.source,
        wishes or join.wishes,
    )


def of_lodged(join: Join, cases: Sequence[Case], name: str) -> Maker:
    records = [record for case in cases if (record := lodged(case.value))]
    join.signature.append(records[0].layout)
    index = _count(join, cases, [record.number.value for record in records], name)
    return lambda: heap().stand_in(Lodged(records[0].layout, index()))


def of_arrays(join: Join, cases: Sequence[Case], name: str) -> Maker:
    def plan() -> Maker:
        arrays = [_plain(join, case.path, case.value) for case in cases]
        join.signature.append((Ragged, arrays[0].row))
        owner = _each(join, cases, [x.owner for x in arrays], name)
        length = _count(join, cases, [x.length for x in arrays], f"{name}_length")

        def make() -> Any:
            if not isinstance(whole := owner(), Array):
                advice = "Copy it where the second name is bound, or use one name for it."
                return Spoiled("which array this is depends on the path taken", advice, join.source)
            made = ragged.view(whole, length().value, arrays[0].row, None)
            made.frozen = next((x.frozen for x in arrays if x.frozen), None)
            return made

        return make

    return _unless_refused(join, plan)


def _plain(join: Join, path: Path, array: Array | Ragged) -> Ragged:
    """The array, or a twin of it whose rows lie end to end in a growable one."""
    if isinstance(array, Ragged) and not array.where:
        return array
    copies = join.copies.setdefault((path, id(array.owner)), {})
    if id(array) not in copies:
        with recording().inside(path.region):
            rows = ragged.of_fixed(array) if isinstance(array, Array) else array
            whole = shaping.flatten(_reader(path)(array.owner))
            copy = ragged.tabulated(
                rows.length, lambda loop: shaping.gather(whole, ragged.places_of(rows, loop.index))
            )
        copy.frozen = array.frozen
        twins = [x for x, _ in heap().twins(array.owner)] + [x.owner for x in copies.values()]
        for twin in (array.owner, *twins):
            heap().pair(copy.owner, twin)
        copies[id(array)] = copy
    return copies[id(array)]
