"""Items of any form, stored by number: one growable column for each number in an item.

A place in an item may hold things of several forms. A column of tags then says which it is. Tags
are always written, and go as dead code where there is nothing to tell apart.
"""

import types
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import TRUE, as_value, equal, repeat, where
from stocc.ir.graph import Operand, Value, constant
from stocc.ir.ops.growable import blank, row_places
from stocc.ir.types import BOOL, INT, Shape
from stocc.trace.state import trees
from stocc.trace.state.callbacks import CALLBACKS
from stocc.trace.state.heap import Reference
from stocc.trace.state.numbers import (
    as_tracer,
    common_kind,
    identity,
    is_number,
    new_array,
    read,
    wrap,
)
from stocc.trace.state.recording import Unreachable, heap, recording, refuse_poison
from stocc.trace.state.values import UNBOUND, Array, Either, Poison, Text, Tracer

_MOST_SINGLE = 8


@dataclass(frozen=True)
class Form:
    """What a place holds, numbers apart."""

    cls: Any
    """`float`, `Array`, `Reference`, a class of tuples or of methods; `object` for a given one."""
    detail: Hashable = None
    row: Shape = ()
    thing: Any = field(default=None, compare=False)
    template: tuple[Any, ...] = ()


class Key(NamedTuple):
    place: tuple[Hashable, ...]
    form: Form | None
    """None for the tags."""

    @property
    def row(self) -> Shape:
        return self.form.row if self.form else ()


Cells: TypeAlias = dict[Key, Tracer | None]
"""The numbers of one item. A form that has none of its own is listed with None."""
ColumnStore: TypeAlias = Cells
"""The same, with a whole column in place of each number."""


def _tag(form: Form) -> int:
    """That of a missing field is 0, which is what a column holds where it was never written."""
    tags = recording().tags
    return 0 if form.thing is UNBOUND else tags.setdefault(form, len(tags) + 1)


def cells(
    item: Any, place: tuple[Hashable, ...] = (), reader: Callable[..., Value] = read
) -> Cells:
    if isinstance(item, Poison):
        raise refuse_poison(item)
    if isinstance(item, Either):
        found: Cells = {}
        for index, alternative in enumerate(item.alternatives):
            for key, new in cells(alternative, place, reader).items():
                old = found.get(key)
                if old is not None and new is not None:
                    new = _alike(where(equal(item.selector, index), new.value, old.value), new, old)
                found[key] = new
        return found
    form, number, parts = _taken_apart(item, reader)
    found = {Key(place, None): as_tracer(_tag(form)), Key(place, form): number}
    for position, part in enumerate(parts):
        found |= cells(part, (*place, form, position), reader)
    return found


def _taken_apart(item: Any, reader: Callable[..., Value]) -> tuple[Form, Tracer | None, Any]:
    if is_number(item):
        number = as_tracer(item)
        return Form(float, number.value.dtype == BOOL and not number.python), number, ()
    if isinstance(item, Array) and not isinstance(heap().overlay(item), Reference):
        return Form(Array, item.dtype, item.shape), Tracer(reader(item)), ()
    if isinstance(reference := CALLBACKS["escaping"](item), Reference):
        return Form(Reference, reference.layout), reference.number, ()
    if isinstance(item, tuple) and trees.kind_of(item):
        return Form(type(item), len(item)), None, item
    if isinstance(item, Text):
        return Form(Text, len(item.numbers), template=item.template), None, item.numbers
    if isinstance(item, types.MethodType):
        return Form(types.MethodType, 2), None, (item.__func__, item.__self__)
    return Form(object, identity(item), thing=item), None, ()


def _alike(value: Value, *numbers: Tracer) -> Tracer:
    dtype, python, maybe_int = common_kind(numbers)
    return Tracer(value.astype(dtype), python, maybe_int)


def item(numbers: Cells, owner: Any, place: tuple[Hashable, ...] = ()) -> Any:
    """What these cells stand for. `owner` is the container that they came from."""
    forms = [key.form for key in numbers if key.place == place and key.form]
    if not forms:
        raise Unreachable  # Nothing was ever stored, so the index has failed its check.
    alternatives = [_assembled(numbers, owner, place, form) for form in forms]
    if len(forms) == 1:
        return alternatives[0]
    tag, selector = as_tracer(numbers[Key(place, None)]).value, as_value(0)
    for index, form in enumerate(forms[1:], 1):
        selector = where(equal(tag, _tag(form)), index, selector)
    return Either(selector, alternatives)


def _assembled(numbers: Cells, owner: Any, place: tuple[Hashable, ...], form: Form) -> Any:
    number = numbers[Key(place, form)]
    detail: Any = form.detail
    if form.cls is object:
        return form.thing
    if number is None:
        parts = [item(numbers, owner, (*place, form, position)) for position in range(detail)]
        if form.cls is Text:
            return Text.filled(form.template, [as_tracer(x).value for x in parts])
        return _bound(*parts) if form.cls is types.MethodType else tuple.__new__(form.cls, parts)
    if form.cls is float:
        return wrap(number.value, number.python, number.maybe_int)
    if form.cls is Reference:
        return heap().stand_in(Reference(detail, number))
    array = new_array(number.value)
    cause = "this array is held by a container of random size, and cannot be written to"
    share_arrays(array, owner)
    stored = (x for x, _ in heap().aliases(array) if isinstance(x, Array) and x.shape == form.row)
    advice = "Assign a new one: `x = x + 1` rather than `x += 1`."
    array.frozen = Poison(cause, advice, None, heap().by_reference(stored))
    return array


def holds(table: ColumnStore, key: Key, row: Value) -> Value:
    """Whether the number under this key is a part of the item in that row, and no leftover."""
    test = TRUE
    steps = [(key.place[:i], x) for i, x in enumerate(key.place) if isinstance(x, Form)]
    for place, form in (*steps, key):
        if form and sum(x.place == place for x in table) > 2:
            tags = as_tracer(table[Key(place, None)]).value
            test &= equal(shaping.gather(tags, row), _tag(form))
    return test


def _bound(function: Any, owner: Any) -> Any:
    if isinstance(function, Either):
        return Either(function.selector, [_bound(x, owner) for x in function.alternatives])
    return types.MethodType(function, owner)


def watch_arrays(owner: Any, stored: Any) -> None:
    """A column store holds copies of arrays, which go stale if the originals are written to."""
    if isinstance(stored, Array) and not isinstance(heap().overlay(stored), Reference):
        heap().pair(owner, stored.owner)
        share_arrays(owner, stored.owner)
    elif isinstance(stored, tuple | Either):
        for part in stored.alternatives if isinstance(stored, Either) else stored:
            watch_arrays(owner, part)


def share_arrays(heir: Any, owner: Any) -> None:
    for alias, hints in heap().aliases(owner):
        if isinstance(alias, Array):
            heap().pair(heir, alias, hints)


def cells_at(table: ColumnStore, index: Operand) -> Cells:
    at = as_value(index, INT)
    return {
        key: None if x is None else _alike(shaping.gather(x.value, row_places(at, key.row)), x)
        for key, x in table.items()
    }


def widened(table: ColumnStore, others: Cells) -> ColumnStore:
    """With a column that can take each of these numbers."""
    wider = dict(table)
    for key, new in others.items():
        old = wider.get(key)
        if new is None or old is None:
            wider[key] = None if new is None else _alike(blank(new.value.dtype), new)
        else:
            wider[key] = _alike(old.value, old, new)
    return wider


def with_cells(table: ColumnStore, index: Operand, new: Cells) -> ColumnStore:
    table, at = widened(table, new), as_value(index, INT)
    for key, number in new.items():
        if number is not None and (column := table[key]) is not None:
            written = shaping.scatter(column.value, number.value, row_places(at, key.row))
            table[key] = _alike(written, column)
    return table


def with_many(table: ColumnStore, first: Operand, rows: Sequence[Cells]) -> ColumnStore:
    """With these items from the place `first` on. The code does not grow with their number."""
    if len(rows) <= _MOST_SINGLE:
        for index, row in enumerate(rows):
            table = with_cells(table, first + index, row)
        return table
    given = dict.fromkeys(key for row in rows for key in row)
    stacked: Cells = {}
    for key in given:
        numbers = [x for row in rows if (x := row.get(key)) is not None]
        stacked[key] = _stacked([row.get(key, numbers[0]) for row in rows]) if numbers else None
    for key in (key for key in given if key.form is None):  # The tag of a missing field is 0.
        stacked[key] = _stacked([row.get(key, as_tracer(0)) for row in rows])
    return with_arrays(table, first, len(rows), stacked)


def with_arrays(table: ColumnStore, first: Operand, count: Operand, arrays: Cells) -> ColumnStore:
    """The same for items whose numbers are the rows of arrays, or one number for all."""

    def row(index: Value) -> Cells:
        return {
            key: _alike(shaping.row(x.value, index), x) if x is not None and x.value.shape else x
            for key, x in arrays.items()
        }

    def step(index: Value, *now: Value) -> list[Value]:
        return columns(with_cells(with_columns(wider, now), first + index, row(index)))

    wider = widened(table, arrays)
    return with_columns(wider, repeat(count, step, columns(wider)))


def _stacked(numbers: Sequence[Any]) -> Tracer:
    dtype, python, maybe_int = common_kind(numbers)
    if all(x.value.constant is not None for x in numbers):
        return Tracer(
            constant(np.array([x.value.constant for x in numbers]), dtype), python, maybe_int
        )
    return Tracer(shaping.stack([x.value.astype(dtype) for x in numbers]), python, maybe_int)


def within(table: ColumnStore, part: Hashable) -> ColumnStore:
    """The columns of one field."""
    return {key: column for key, column in table.items() if key.place[0] == part}


def columns(table: ColumnStore) -> list[Value]:
    return [column.value for column in table.values() if column is not None]


def with_columns(table: ColumnStore, values: Iterable[Value]) -> ColumnStore:
    rest = iter(values)
    return {key: None if x is None else _alike(next(rest), x) for key, x in table.items()}


def things(table: Iterable[Key]) -> Iterator[Any]:
    """What the column store holds by identity."""
    return (key.form.thing for key in table if key.form and key.form.cls is object)
