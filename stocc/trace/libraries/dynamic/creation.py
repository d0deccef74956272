"""Making arrays of random length: from a size, from a list, and from other arrays."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from stocc.ir import shaping
from stocc.ir.build import apply, as_value, equal, maximum
from stocc.ir.graph import Value
from stocc.ir.ops.growable import blank, with_rows
from stocc.ir.ops.structure import require
from stocc.ir.types import BOOL, INT
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.arithmetic import integer, to_integer
from stocc.trace.libraries.dynamic.rows import (
    aligned,
    any_dynamic,
    as_ragged,
    common_length,
    flat,
    is_dynamic,
    is_random,
    mapped,
    on_dynamic,
    other_axis,
    random_shape,
    rank_of,
    rows_in,
)
from stocc.trace.libraries.numpy.indexing import difference
from stocc.trace.libraries.operands import as_dtype, as_shape, cast, fitted, real, value
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.dynamic import ragged
from stocc.trace.state.dynamic.sweeps import sweep
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import heap, refusal
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.values import Ragged


@on_dynamic(np.shape)
def _shape(a: Any) -> tuple[Any, ...]:
    return wrap(as_ragged(a).length, python=True), *as_ragged(a).row


on_dynamic(np.ndim)(lambda a: len(_shape(a)))
on_dynamic(np.size)(lambda a, axis=None: _shape(flat(a))[0] if axis is None else _shape(a)[axis])


@handles_dynamic(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if not (found := random_shape(shape)):
        return NotImplemented
    (length, row), (filling,) = found, aligned([fill_value], 1 + len(found[1]))
    if not isinstance(filling, Ragged) and value(filling, dtype).equals(0):
        return ragged.zeros(length, row, value(filling, dtype).dtype)
    ragged.demand_length(length, row)
    return mapped(lambda x: wrap(fitted(value(x, dtype), row)), [filling], length)


def _filled(number: float, shape: Any, dtype: Any = None, order: Any = "C") -> Any:
    if not (found := random_shape(shape)):
        return NotImplemented
    if found[1] and order in ("F", "f"):
        raise refusal("an array of random length cannot have order='F'", "Leave out `order=`.")
    return _full(shape, number, as_dtype(dtype))


handles_dynamic(np.zeros, np.empty)(functools.partial(_filled, 0))
handles_dynamic(np.ones)(functools.partial(_filled, 1))


@on_dynamic(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return call(np.full, _shape(a), fill_value, dtype or as_ragged(a).dtype)


on_dynamic(np.zeros_like, np.empty_like)(lambda a, dtype=None: _full_like(a, 0, dtype))
on_dynamic(np.ones_like)(lambda a, dtype=None: _full_like(a, 1, dtype))


@handles_dynamic(np.arange)
def _arange(start: Any, stop: Any = None, step: Any = None, dtype: Any = None) -> Any:
    if not any(map(is_random, (start, stop, step))):
        return NotImplemented
    first, last = map(value, (0, start) if stop is None else (start, stop))
    stride = value(1 if step is None else step)
    whole = all(x.dtype.kind != "f" for x in (first, last, stride))
    if whole and stride.constant is not None and difference(last, first) is not None:
        return NotImplemented
    require(~equal(stride, 0), "ZeroDivisionError: the step of a range must not be zero")
    span = last if first.equals(0) else last - first
    if whole:
        count = span.astype(INT) if stride.equals(1) else -(-span // stride).astype(INT)
    else:
        count = to_integer(apply("ceil", span / stride))
    ragged.demand_length(length := maximum(count, 0), ())
    kind = as_dtype(dtype or (int if whole else float))
    return ragged.tabulated(length, lambda loop: cast(first + loop.index * stride, kind))


@handles_dynamic(np.linspace)
def _linspace(start: Any, stop: Any, num: Any = 50, endpoint: bool = True) -> Any:
    if not is_random(num):
        return NotImplemented
    ragged.demand_length(length := integer(num), ())
    first, step = real(start), (real(stop) - real(start)) / maximum(length - int(endpoint), 1)
    return ragged.tabulated(length, lambda loop: first + loop.index * step)


@on_dynamic(np.array, np.copy, np.astype, (np.ndarray, "astype"))
def _array(object: Any, dtype: Any = None, *, copy: Any = True) -> Any:
    if not is_dynamic(object):
        raise other_axis()
    array = as_ragged(object)
    if dtype is not None and as_dtype(dtype) != array.dtype:
        return mapped(lambda row: wrap(value(row, dtype)), [array])
    return ragged.copied(array) if copy else array


on_dynamic(np.asarray, np.asanyarray, np.atleast_1d, np.ascontiguousarray)(
    lambda a, dtype=None: _array(a, dtype, copy=False)
)


@handles_dynamic(np.fromiter)
def _from_iterable(iter: Any, dtype: Any, count: Any = -1) -> Any:
    items = call(list, iter)
    whole = not has_unknown(count) and count < 0
    return call(np.array, items if whole else call(operator.getitem, items, slice(count)), dtype)


@on_dynamic(np.reshape, (np.ndarray, "reshape"))
def _reshape(a: Any, shape: Any, *more: Any) -> Any:
    first, *rest = (shape, *more) if more or not isinstance(shape, tuple | list) else shape
    if any(map(is_random, rest)):
        raise other_axis()
    array, numbers, row = as_ragged(a), flat(a), as_shape(rest)
    if row == (-1,):
        if not has_unknown(first) or integer(first) is not array.length:
            raise other_axis()
        row = (math.prod(array.row),)
    size = math.prod(row)
    length = array.length if size == math.prod(array.row) else numbers.length // size
    given = length if not has_unknown(first) and first == -1 else integer(first)
    problem = f"ValueError: cannot reshape {{}} numbers into {{}} rows of shape {row}"
    require(equal(given * size, numbers.length), problem, numbers.length, given)
    whole = ragged.copied(numbers) if numbers.where else numbers
    if whole.owner is not array.owner:
        heap().pair(whole.owner, array.owner)  # NumPy may have made a view.
    made = ragged.view(whole.owner, length, row, None)
    made.frozen = array.frozen
    return made


@on_dynamic(np.transpose)
def _transpose(a: Any, axes: Any = None) -> Any:
    if as_ragged(a).row or axes is not None:
        raise other_axis()
    return as_ragged(a)


on_dynamic(np.ravel)(lambda a: _reshape(a, -1))
on_dynamic((np.ndarray, "flatten"))(lambda a: ragged.copied(flat(a)))


def _end_to_end(parts: Sequence[Ragged]) -> Ragged:
    if len({part.row for part in parts}) > 1:
        raise ValueError(f"rows of the shapes {[part.row for part in parts]} cannot be joined")
    dtype, row = np.result_type(*(part.dtype for part in parts)), parts[0].row
    ragged.demand_length(sum((part.length for part in parts[1:]), parts[0].length), row)
    # The first part is extended where it lies, if nothing else needs it.
    column, length = ragged.elements(ragged.copied(parts[0], dtype)), parts[0].length
    for part in parts[1:]:
        column = with_rows(column, length, part.length, functools.partial(ragged.row_at, part))
        length = length + part.length
    return ragged.holding(column, length, row)


@on_dynamic(np.concatenate)
def _concatenate(arrays: Any, axis: Any = 0) -> Any:
    parts = list(map(flat if axis is None else as_ragged, call(unpacked, arrays)))
    if place := normalize_axis_index(axis or 0, rank_of(parts[0])):
        return mapped(lambda *rows: call(np.concatenate, rows, place - 1), parts)
    return _end_to_end(parts)


on_dynamic(np.append)(lambda arr, values, axis=None: _concatenate((arr, values), axis))


@on_dynamic(np.hstack)
def _hstack(tup: Any) -> Any:
    parts = [as_ragged(x) if is_dynamic(x) else x for x in call(unpacked, tup)]
    return _concatenate(parts, 1 if max(map(rank_of, parts)) > 1 else None)


@on_dynamic(np.vstack)
def _vstack(tup: Any) -> Any:
    if is_dynamic(tup):
        return _array(tup) if rank_of(as_ragged(tup)) == 2 else NotImplemented
    parts = [as_ragged(x if is_dynamic(x) else call(np.atleast_2d, x)) for x in tup]
    if not all(part.row for part in parts):
        raise other_axis()
    return _end_to_end(parts)


@on_dynamic(np.stack)
def _stack(arrays: Any, axis: int = 0) -> Any:
    if is_dynamic(arrays) and axis == 0:
        return _array(arrays)
    parts = list(map(as_ragged, call(unpacked, arrays)))
    if not (place := normalize_axis_index(axis, rank_of(parts[0]) + 1)):
        raise other_axis()
    return mapped(lambda *rows: call(np.stack, rows, place - 1), parts)


@on_dynamic(np.column_stack)
def _column_stack(tup: Any) -> Any:
    return mapped(lambda *rows: call(np.hstack, rows), list(map(as_ragged, call(unpacked, tup))))


def _along_first(a: Any, axis: Any) -> Ragged:
    array = flat(a) if axis is None else as_ragged(a)
    if normalize_axis_index(axis or 0, rank_of(array)):
        raise other_axis()
    return array


@handles_dynamic(np.repeat)
def _repeat(a: Any, repeats: Any, axis: Any = None) -> Any:
    if not (any_dynamic((a, repeats)) or has_unknown(repeats)):
        return NotImplemented
    array, (times,) = _along_first(a, axis), aligned([repeats], 1)
    if array.length.equals(1) and isinstance(times, Ragged):
        ragged.demand_equal(times.length, array.length)
    empty, zero = blank(array.dtype), as_value(0)
    with sweep(common_length([array, times])) as loop:
        row, given = rows_in(loop, [array, times])
        count, column, end = integer(given), loop.carry(empty), loop.carry(zero)
        require(count >= 0, "ValueError: nothing can be repeated {} times", count)
        ragged.demand_length(end + count, array.row)
        repeated = loop.hand_on(column, with_rows(column, end, count, lambda _: value(row)))
        length = loop.hand_on(end, end + count)
    return ragged.holding(repeated, length, array.row)


@handles_dynamic(np.tile)
def _tile(A: Any, reps: Any) -> Any:
    first, *rest = reps if isinstance(reps, tuple | list) else [reps]
    if not (is_dynamic(A) or is_random(first)):
        return NotImplemented
    array = as_ragged(A if is_dynamic(A) else call(np.array, A, ndmin=1 + len(rest)))
    if len(rest) != len(array.row):
        raise other_axis()
    ragged.demand_length(length := array.length * integer(first), array.row)
    tiled = ragged.tabulated(length, lambda loop: ragged.row_at(array, loop.index % array.length))
    return mapped(lambda row: call(np.tile, row, rest), [tiled]) if rest else tiled


@handles_dynamic(np.delete)
def _delete(arr: Any, obj: Any, axis: Any = None) -> Any:
    if not (is_dynamic(arr) or has_unknown(obj)):
        return NotImplemented
    if axis in (1, -1) and is_dynamic(arr) and len(as_ragged(arr).row) == 1:
        return mapped(lambda row: call(np.delete, row, obj), [as_ragged(arr)])
    array = _along_first(arr, axis)
    kept = ragged.tabulated(array.length, lambda _: as_value(True, BOOL))
    kept[obj] = False
    return call(operator.getitem, array, kept)


@handles_dynamic(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    if not (any_dynamic((arr, values)) or has_unknown(obj)) or is_dynamic(obj) or rank_of(obj):
        return NotImplemented
    array, place = _along_first(arr, axis), integer(obj)
    problem = "IndexError: index {} is out of bounds for an array of length {}"
    require(abs(place) <= array.length, problem, place, array.length)
    new = as_ragged(values if is_dynamic(values) else call(np.array, values, ndmin=rank_of(array)))
    new = mapped(lambda row: wrap(fitted(value(row, array.dtype), array.row)), [new])
    before, after = (call(operator.getitem, array, x) for x in (slice(obj), slice(obj, None)))
    return _end_to_end([before, new, after])


@on_dynamic(np.flip)
def _flip(m: Any, axis: Any = None) -> Any:
    array = as_ragged(m)
    axes = range(rank_of(array))
    steps = (-1 if axis is None or i == axes[axis] else 1 for i in axes)
    return call(operator.getitem, array, tuple(slice(None, None, step) for step in steps))


@on_dynamic(np.roll)
def _roll(a: Any, shift: Any, axis: Any = None) -> Any:
    array, steps = _along_first(a, axis), integer(shift)
    made = ragged.tabulated(
        array.length, lambda loop: ragged.row_at(array, (loop.index - steps) % array.length)
    )
    return _reshape(made, _shape(a))


@on_dynamic(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", *, constant_values: Any = 0) -> Any:
    rows = as_ragged(array)
    if mode != "constant" or rows.row:
        return NotImplemented
    widths = pad_width if isinstance(pad_width, tuple | list) else (pad_width, pad_width)
    before, after = (as_ragged(call(np.full, n, constant_values, rows.dtype)) for n in widths)
    padded = _end_to_end([before, rows, after])
    # Padding to a fixed length is the way to return such an array.
    total = difference(padded.length, as_value(0))
    return padded if total is None else _first(padded, total)


def _first(array: Ragged, count: int) -> Any:
    places: Value = shaping.positions((count, *array.row))
    return wrap(shaping.gather(ragged.elements(array), places))
