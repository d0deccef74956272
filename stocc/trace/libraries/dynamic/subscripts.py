"""Subscripts that have, or give, an array of random length."""

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from stocc.ir import shaping
from stocc.ir.build import as_value, maximum, minimum, where
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.ir.types import BOOL, INT
from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.interpreter.truth import nonzero
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.dynamic.rows import (
    aligned,
    as_ragged,
    common_length,
    flat,
    is_dynamic,
    is_nested,
    is_random,
    mapped,
    merged,
    on_dynamic,
    other_axis,
    rank_of,
    rows_in,
    settled,
)
from stocc.trace.libraries.numpy import indexing
from stocc.trace.libraries.operands import fitted, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import fixed_integer
from stocc.trace.state.dynamic import ragged
from stocc.trace.state.dynamic.sweeps import sweep
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import heap
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.values import Array, Ragged, Tracer


def checked(index: Any, length: Value) -> Value:
    """An index that is in range, counted from the start."""
    i = integer(index)
    problem = "IndexError: index {} is out of range for a sequence of length {}"
    require((i >= -length) & (i < length), problem, i, length)
    return where(i < 0, i + length, i)


def stretch(part: slice, length: Value) -> tuple[Value, int, Value]:
    """The start, the step and the count of what a slice picks."""
    step = 1 if part.step is None else fixed_integer(part.step, "as the step of a slice")
    if not step:
        raise ValueError("the step of a slice must not be zero")
    low, high = (as_value(0), length) if step > 0 else (as_value(-1), length - 1)

    def bound(given: Any, default: Value) -> Value:
        if given is None:
            return default
        i = integer(given)
        return where(i < 0, maximum(i + length, low), minimum(i, high))

    first, last = (low, high) if step > 0 else (high, low)
    start = bound(part.start, first)
    if part.start is None and part.stop is None and abs(step) == 1:
        return start, step, length
    span = bound(part.stop, last) - start
    return start, step, maximum(span if step == 1 else -(-span // step), 0)


def _varies(part: Any) -> bool:
    """Whether this part of a subscript picks a random number of elements."""
    if isinstance(part, slice):
        bounds = part.start, part.stop
        moves = all(isinstance(x, Tracer) for x in bounds)
        steady = moves and indexing.difference(*map(integer, bounds)) is not None
        return any(map(is_random, bounds)) and not steady
    if is_nested(part):
        raise other_axis()
    return is_dynamic(part) or (_is_mask(part) and has_unknown(part))


def _is_mask(part: Any) -> bool:
    if is_dynamic(part):
        return as_ragged(part).dtype == BOOL
    return isinstance(part, Array | list) and value(part).dtype == BOOL


def _parts(thing: Any, key: Any) -> list[Any] | None:
    """The parts of a subscript, the first of them for the first axis. None if all is fixed."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if not isinstance(thing, Ragged) and not (
        isinstance(thing, Array) and any(map(_varies, parts))
    ):
        return None
    if not parts or parts[0] is Ellipsis:
        used = sum(x is not None for x in parts[1:])
        parts = [slice(None), *parts] if used < rank_of(thing) else parts[1:]
    if parts[0] is None:
        raise other_axis()
    return parts


def _is_single(part: Any) -> bool:
    return not (isinstance(part, slice) or is_dynamic(part) or rank_of(part))


def _row(thing: Array | Ragged, index: Any) -> Any:
    """One row, as a view."""
    if isinstance(thing, Array):
        return indexing.get(thing, (index, ...))
    places = ragged.places_of(thing, checked(index, thing.length))

    def lens(whole: Value) -> Value:
        return places if whole.op == "iota" else shaping.gather(shaping.flatten(whole), places)

    made = heap().born(Array(thing.dtype, thing.row, thing.owner, lens))
    made.frozen, made.in_order = thing.frozen, not thing.where
    return made


def _picked(thing: Array | Ragged, parts: list[Any]) -> tuple[Ragged, bool]:
    """The elements as a view, and whether NumPy would have copied them."""
    array, (first, *rest) = as_ragged(thing), parts
    if isinstance(first, slice):
        if any(map(_varies, rest)):
            raise other_axis()
        start, step, count = stretch(first, array.length)
        within = indexing.locate(array.row, tuple(rest))
        if within.copies and sum(not isinstance(x, slice) for x in rest) > 1:
            raise other_axis()

        def sliced(index: Value) -> Value:
            return within.read(ragged.places_of(array, start + index * step))

        return ragged.part(array, count, within.shape, sliced), within.copies
    if _is_mask(first):
        mask = as_ragged(first)
        ragged.demand_equal(array.length, mask.length)
        if array.row[: len(mask.row)] != mask.row:
            raise IndexError(f"a mask with rows of {mask.row} does not fit rows of {array.row}")
        first, *others = _coordinates(mask)
        rest = [*others, *rest]
    indices = aligned([first, *rest], 1)
    if any(isinstance(x, Ragged) and (x.row or x.dtype == BOOL) for x in indices):
        raise other_axis()

    def chosen(index: Value) -> Value:
        row, *others = (
            wrap(ragged.row_at(x, index)) if isinstance(x, Ragged) else x for x in indices
        )
        places = ragged.places_of(array, checked(row, array.length))
        return indexing.locate(array.row, tuple(others)).read(places)

    count = common_length(indices) if any(map(is_dynamic, indices)) else as_value(1)
    specimen = tuple(Tracer(as_value(0)) if isinstance(x, Ragged) else x for x in indices[1:])
    return ragged.part(array, count, indexing.locate(array.row, specimen).shape, chosen), True


def get(thing: Any, key: Any) -> Any:
    if (parts := _parts(thing, key)) is None:
        return NotImplemented
    first, *rest = parts
    if _is_single(first):
        row = _row(thing, first)
        return call(operator.getitem, row, tuple(rest)) if rest or not row.shape else row
    if not (isinstance(first, slice) or rest or _is_mask(first)) and as_ragged(first).row:
        found = _picked(thing, [flat(first)])[0]
        shape = (*call(np.shape, first), *found.row)
        return call(np.reshape, settled(ragged.copied(found)), shape)
    found, copies = _picked(thing, parts)
    return settled(ragged.copied(found)) if copies else found


def put(thing: Any, key: Any, new: Any) -> Any:
    if isinstance(thing, Array) and is_dynamic(new) and _parts(thing, key) is None:
        parts: list[Any] | None = list(key) if isinstance(key, tuple) else [key]
    elif isinstance(thing, Array) and _is_mask(key) and not (is_dynamic(key) or is_dynamic(new)):
        parts = _parts(thing, key) if rank_of(new) > rank_of(thing) - rank_of(key) else None
    else:
        parts = _parts(thing, key)
    if parts is None:
        return NotImplemented
    if parts[0] is Ellipsis:
        parts = [slice(None), *parts]
    if _is_single(parts[0]):
        return call(operator.setitem, _row(thing, parts[0]), tuple(parts[1:]) or ..., new)
    return spread(lambda chosen: _assign(_picked(thing, parts)[0], chosen), new)


def _assign(target: Ragged, new: Any, add: bool = False) -> None:
    operands = aligned([new], rank_of(target))
    before = ragged.elements(target)
    with sweep(common_length(operands, target.length)) as loop:
        (row,), now = rows_in(loop, operands), loop.carry(before)
        numbers = fitted(indexing.storable(row, target.dtype), target.row)
        places = ragged.places_of(target, loop.index)
        after = loop.hand_on(now, shaping.scatter(now, numbers, places, add=add))
    ragged.put(target, after)


@handles_dynamic((np.ufunc, "at"))
def _at(ufunc: Any, array: Any, key: Any, amounts: Any) -> Any:
    parts = _parts(array, key)
    if parts is None or ufunc not in (np.add, np.subtract) or _is_single(parts[0]):
        return NotImplemented
    update = amounts if ufunc is np.add else call(np.negative, amounts)
    return _assign(_picked(array, parts)[0], update, add=True)


@handles_dynamic(np.nonzero)
def _nonzero(a: Any) -> Any:
    return _coordinates(as_ragged(a)) if has_unknown(a) else NotImplemented


def _coordinates(array: Ragged) -> tuple[Ragged, ...]:
    flags, zero = merged(array, rank_of(array)), as_value(0)
    with sweep(flags.length) as loop:
        # Every index is written, and the next one takes its place unless it counts.
        column, end = loop.column(INT), loop.carry(zero)
        found = loop.hand_on(column, shaping.scatter(column, loop.index, end))
        count = loop.hand_on(end, end + nonzero(ragged.row_in(loop, flags)).astype(INT))
    places = ragged.holding(found, count, ())
    coordinates: list[Ragged] = []
    for length in reversed(array.row):
        coordinates.insert(0, call(np.remainder, places, length))
        places = call(np.floor_divide, places, length)
    return places, *coordinates


@handles_dynamic(np.flatnonzero)
def _flat_nonzero(a: Any) -> Any:
    return _coordinates(flat(a))[0] if has_unknown(a) else NotImplemented


@handles_dynamic(np.argwhere)
def _argwhere(a: Any) -> Any:
    if not has_unknown(a):
        return NotImplemented
    return mapped(lambda *row: call(np.array, row), _nonzero(a))


@on_dynamic(np.take)
def _take(a: Any, indices: Any, axis: Any = None) -> Any:
    array = flat(a) if axis is None else as_ragged(a)
    place = normalize_axis_index(axis or 0, rank_of(array))
    return get(array, (*[slice(None)] * place, indices))
