"""Long lists of like items as arrays, so that loops over them and into them stay loops.

Packing is invisible. What does not know about it unpacks the list first.
"""

from collections.abc import MappingView, Sequence, Sized
from typing import Any

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import apply, as_value, full
from stocc.ir.graph import Operand, Value, constant
from stocc.ir.types import BOOL, Type
from stocc.trace.state import trees
from stocc.trace.state.concrete import origin, unknown_length
from stocc.trace.state.heap import DynamicList, HashTable, Packed, Reference
from stocc.trace.state.hints import Resizable
from stocc.trace.state.numbers import as_tracer, common_kind, is_number, new_array, read, wrap
from stocc.trace.state.recording import heap, recording, refusal, refuse_poison
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import Array, Poison, Tracer

SHORT = 16
"""Up to this length a list is cheaper item by item."""
_LOOP = "Loop over its items in your own code."


def _split(item: Any) -> tuple[type, list[Tracer]] | None:
    if is_number(item):
        return float, [as_tracer(item)]
    if isinstance(item, Array):
        return Array, [Tracer(read(item))]
    if isinstance(item, tuple) and item and all(map(is_number, item)):
        return type(item), [as_tracer(number) for number in item]
    return None


def _form(cls: type, numbers: Sequence[Tracer], skip: int = 0) -> tuple[Any, ...]:
    """What the items of one list must have in common."""
    return cls, *((x.value.shape[skip:], x.value.dtype == BOOL and not x.python) for x in numbers)


def pack(items: Sequence[Any]) -> Packed | None:
    parts = [part for part in map(_split, items) if part]
    if len(parts) < len(items) or len({_form(*part) for part in parts}) != 1:
        return None
    columns = []
    for numbers in zip(*(numbers for _, numbers in parts), strict=True):
        dtype, python, maybe_int = common_kind(numbers)
        if all(x.value.constant is not None for x in numbers):
            column = constant(np.array([x.value.constant for x in numbers]), dtype)
        else:
            column = shaping.stack([x.value.astype(dtype) for x in numbers])
        columns.append(Tracer(column, python, maybe_int))
    return Packed(parts[0][0], tuple(columns), len(items))


def length(packed: Packed) -> Operand:
    return packed.length if packed.start is None else packed.start + packed.length


def item(owner: list[Any], packed: Packed, index: Operand) -> Any:
    rows = [(shaping.row(column.value, index), column) for column in packed.columns]
    if packed.item is Array:
        array = new_array(rows[0][0])
        cause = "an array in a list that a compiled loop built cannot be written to"
        array.frozen = Poison(cause, "Write to a copy.", None, packed.hints)
        for alias, hints in heap().aliases(owner):
            heap().pair(array, alias, hints)
        return array
    numbers = [wrap(row, column.python, column.maybe_int) for row, column in rows]
    return numbers[0] if packed.item is float else tuple.__new__(packed.item, numbers)


def with_item(owner: list[Any], packed: Packed, index: Operand, new: Any) -> Packed | None:
    """None if the new item is not like the others."""
    part = _split(new)
    if part is None or _form(*part) != _form(packed.item, packed.columns, skip=1):
        return None
    remember_arrays(owner, [new], packed)
    columns = []
    for column, number in zip(packed.columns, part[1], strict=True):
        dtype, python, maybe_int = common_kind([column, number])
        updated = shaping.with_row(column.value.astype(dtype), index, number.value)
        columns.append(Tracer(updated, python, maybe_int))
    return packed._replace(columns=tuple(columns))


def remember_arrays(owner: list[Any], items: Sequence[Any], packed: Packed) -> None:
    """The list holds copies of these items, which go stale if the originals are written to."""
    for array in items:
        if isinstance(array, Array):
            for alias, _ in [(array.owner, None), *heap().aliases(array.owner)]:
                heap().pair(owner, alias, packed.hints)


def with_room(packed: Packed, capacity: int) -> Packed:
    def padded(column: Value) -> Value:
        shape = (capacity, *column.shape[1:])
        rest = full(Type(column.dtype, (capacity - packed.length, *shape[1:])))
        if not packed.length:
            return rest
        return shaping.reshape(apply("concatenate", column, rest), shape)

    columns = tuple(Tracer(padded(x.value), x.python, x.maybe_int) for x in packed.columns)
    return packed._replace(columns=columns)


def append(owner: list[Any], new: Any) -> None:
    packed = state(owner)
    if packed:
        roomy = packed if packed.start is not None else with_room(packed, packed.length + 1)
        packed = with_item(owner, roomy, as_value(length(packed)), new)
    if packed:
        store(owner, packed._replace(length=packed.length + 1))
    else:
        unpack(owner)
        heap().written(owner, recording().source)
        owner.append(new)


def store(owner: list[Any], packed: Packed) -> None:
    heap().written(owner, recording().source)
    heap().replace(owner, packed)


def state(container: Any) -> Packed | None:
    """The packed form of a container, if it has one. Every read of a container starts here."""
    overlay = heap().overlay(container)
    if isinstance(overlay, Poison):
        raise refuse_poison(overlay)
    if isinstance(overlay, DynamicList):
        raise unknown_length(overlay.length.value, f"a {type(container).__name__}")
    name = type(container).__name__
    if isinstance(overlay, HashTable):
        hints, reason = origin(
            [overlay.size, *(x.value for x in overlay.rows.table.values() if x is not None)]
        )
        raise refusal(
            f"this cannot be compiled for a {name} with a key that {reason}", _LOOP, hints
        )
    if isinstance(overlay, Reference):
        sites = recording().record_sites.get(overlay.layout, ())
        raise refusal(
            f"this cannot be compiled for a {name} that a container of random size holds",
            _LOOP if isinstance(container, Sized) else "Read and assign its fields one by one.",
            map(Resizable, sites) if type(container) in (list, dict) else (),
        )
    if isinstance(container, MappingView):
        state(trees.viewed(container))
    return overlay


def items(container: Any) -> Sequence[Any]:
    """The items of a list or tuple, whether it is packed or not."""
    packed = state(container)
    if packed is None:
        return container  # type: ignore[no-any-return]
    if packed.start is not None:
        raise refusal(
            "the whole of a list is used inside the loop that builds it",
            "Use its length and single items there, or keep a running total.",
            packed.hints,
        )
    return [item(container, packed, index) for index in range(packed.length)]


def unpack(container: Any) -> None:
    if state(container):
        unpacked = tuple(items(container))
        heap().replace(container, Fields(range(len(unpacked)), unpacked))
