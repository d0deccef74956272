"""Subscripts of arrays. Basic ones give views; those with arrays in them give copies."""

import math
import operator
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import apply, as_value, broadcast, where
from stocc.ir.graph import Value, constant
from stocc.ir.ops.structure import require
from stocc.ir.types import BOOL, INT, DType, Shape
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.arithmetic import integer, to_integer
from stocc.trace.libraries.numpy.ufuncs import aligned, converted
from stocc.trace.libraries.operands import as_array, cast, common_shape, fitted, lift, value
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import new_view, places, read, wrap, write
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Selection, Tracer


@dataclass(frozen=True)
class _Run:
    """What a slice picks along one axis."""

    start: Value
    step: int
    length: int


@dataclass(frozen=True)
class Location:
    """The elements that a subscript picks."""

    shape: Shape
    entries: list[_Run | Value]
    """One for each axis of the array."""
    firsts: list[int]
    """For each entry, the axis of the result at which its own axes begin."""
    copies: bool

    def indices(self) -> list[Value]:
        found = []
        for entry, place in zip(self.entries, self.firsts, strict=True):
            if isinstance(entry, _Run):
                entry = entry.start + apply("iota", length=entry.length) * entry.step
            found.append(shaping.place(entry, self.shape, place) if entry.shape else entry)
        return found

    def read(self, array: Value) -> Value:
        starts = [x.start if isinstance(x, _Run) else x for x in self.entries]
        if self.copies or any(start.constant is None for start in starts):
            return broadcast(apply("gather", array, *self.indices()), self.shape)
        axes = tuple(
            (place, start.number, x.step) if isinstance(x, _Run) else (None, start.number, 0)
            for x, start, place in zip(self.entries, starts, self.firsts, strict=True)
        )
        return apply("view", array, shape=self.shape, axes=axes)

    def write(self, array: Array, new: Value, add: bool = False) -> None:
        in_order = all(isinstance(x, _Run) and x.step == 1 for x in self.entries)
        if in_order and new.size == math.prod(array.shape) and not add:
            write(array, shaping.reshape(new, array.shape))
        elif array.lens or not array.shape:
            write(array, new, self.read(places(array)), add)
        else:
            indices = self.indices()
            new = new if any(index.shape for index in indices) else shaping.reshape(new, ())
            write(array, shaping.scatter(read(array), new, *indices, add=add))


def locate(shape: Shape, key: Any) -> Location:
    parts = _spelled_out(key, shape)
    arrays = [part for part in parts if isinstance(part, Value)]
    copies = any(part.shape for part in arrays)
    block = common_shape(*(part.shape for part in arrays))
    # The axes of index arrays go where the arrays stand, or first if anything stands between them.
    spots = [position for position, part in enumerate(parts) if isinstance(part, Value)]
    together = bool(spots) and spots[-1] - spots[0] == len(spots) - 1
    result, block_place = ([], -1) if together else (list(block), 0)
    entries: list[_Run | Value] = []
    firsts: list[int] = []
    for part in parts:
        if part is None:
            result.append(1)
        elif isinstance(part, slice):
            entries.append(run := _run(part, shape[len(entries)]))
            firsts.append(len(result))
            result.append(run.length)
        elif isinstance(part, Value):
            if block_place < 0:
                block_place = len(result)
                result += block
            index = within(part, shape[len(entries)], len(entries))
            entries.append(broadcast(index, block) if index.shape else index)
            firsts.append(block_place)
    return Location(tuple(result), entries, firsts, copies)


def _spelled_out(key: Any, shape: Shape) -> list[Any]:
    """One slice or integer value for each axis, among the `None`s and an empty `...`."""
    parts: list[Any] = []
    masks = []
    for part in key if isinstance(key, tuple) else (key,):
        if part is None or part is Ellipsis or isinstance(part, slice):
            parts.append(part)
            continue
        number = lift(part)
        if number.value.dtype == BOOL:
            advice = "Use a mask as the only subscript, or choose with np.where."
            mask = concrete(wrap(number.value), "as a mask beside other subscripts", advice)
            if not np.ndim(mask):
                raise refusal("a single bool as a subscript cannot be compiled", "Use int(flag).")
            masks.append((len(parts), mask.shape))
            parts += [constant(index, INT) for index in np.nonzero(mask)]
        elif number.value.dtype.kind == "f" and number.value.size and not number.maybe_int:
            raise IndexError("only integers, slices, ..., None and masks can index an array")
        else:
            parts.append(integer(number) if number.maybe_int else number.value.astype(INT))
    uses = [isinstance(part, slice | Value) for part in parts]
    if sum(uses) > len(shape):
        raise IndexError(f"{sum(uses)} indices are too many for an array of shape {shape}")
    gap = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
    for position, wanted in masks:
        axis = sum(uses[:position]) + (position > gap) * (len(shape) - sum(uses))
        if shape[axis : axis + len(wanted)] != wanted:
            raise IndexError(f"a mask of shape {wanted} does not fit an array of shape {shape}")
    parts[gap:gap] = [slice(None)] * (len(shape) - sum(uses))
    return parts


def within(index: Value, length: int, axis: int = 0) -> Value:
    """An index that has been checked, and counts from the start."""
    problem = f"index {{}} is out of bounds for axis {axis} with size {length}"
    known = recording().value_of(index)
    if known is not None and (outside := known[(known < -length) | (known >= length)]).size:
        raise IndexError(problem.format(outside[0]))
    if known is not None and not (known < 0).any():
        return index
    if known is None:
        require((index >= -length) & (index < length), f"IndexError: {problem}", index)
    return where(index < 0, index + length, index)


def _run(part: slice, length: int) -> _Run:
    bounds = part.start, part.stop
    if all(isinstance(bound, Tracer) for bound in bounds) and not has_unknown(part.step):
        start, stop = map(integer, bounds)
        span, step = difference(stop, start), operator.index(part.step or 1)
        if span is not None and span >= 0 and step > 0:
            problem = f"the slice {{}}:{{}} must lie within its axis of size {length}"
            advice = "A slice that the ends cut short would have a length that is not fixed."
            require((start >= 0) & (stop <= length), problem, start, stop, advice=advice)
            return _Run(start, step, len(range(0, span, step)))
    advice = "A slice must have a fixed length. Use a mask such as np.arange(n) < k."
    chosen = range(length)[concrete(part, "as the bound of a slice", advice)]
    return _Run(as_value(chosen.start if chosen else 0), chosen.step, len(chosen))


def difference(a: Value, b: Value) -> int | None:
    """a - b, if the two differ by a constant."""
    terms: Counter[Value | None] = Counter()

    def add(term: Value, factor: int) -> None:
        known = [x for x in term.operands if x.constant is not None]
        if term.constant is not None:
            terms[None] += factor * int(term.constant)
        elif term.op in ("add", "subtract"):
            add(term.operands[0], factor)
            add(term.operands[1], factor if term.op == "add" else -factor)
        elif term.op == "multiply" and known:
            (other,) = (x for x in term.operands if x is not known[0])
            add(other, factor * known[0].number)
        else:
            terms[term] += factor

    add(a, 1)
    add(b, -1)
    offset = terms.pop(None, 0)
    return None if any(terms.values()) else offset


def _traced_mask(array: Array, key: Any) -> Value | None:
    if (
        isinstance(key, tuple)
        and key
        and all(x is Ellipsis or (isinstance(x, slice) and x == slice(None)) for x in key[1:])
    ):
        key = key[0]
    if not isinstance(key, Array | list) or not has_unknown(key) or value(key).dtype != BOOL:
        return None
    mask = value(key)
    if array.shape[: len(mask.shape)] != mask.shape:
        raise IndexError(
            f"a mask of shape {mask.shape} does not fit an array of shape {array.shape}"
        )
    return mask


def get(thing: Any, key: Any) -> Any:
    if isinstance(thing, Tracer) and thing.python:
        raise TypeError("a number is not subscriptable")
    array = as_array(thing)
    if (mask := _traced_mask(array, key)) is not None:
        return heap().born(Selection(read(array), mask))
    location = locate(array.shape, key)
    whole = key is Ellipsis or (isinstance(key, tuple) and any(x is Ellipsis for x in key))
    if location.copies or not (location.shape or whole):
        return _copied(array, location)
    runs = [(x, n) for x, n in zip(location.entries, array.shape, strict=True)]
    first = next((i for i, (x, _) in enumerate(runs) if isinstance(x, _Run)), len(runs))
    in_order = array.in_order and all(
        isinstance(x, _Run) and x.step == 1 and (i == 0 or x.length == n)
        for i, (x, n) in enumerate(runs[first:])
    )
    return new_view(array, location.read, in_order)


def _copied(array: Array, location: Location) -> Any:
    if array.lens:  # Straight from the owner, so that `a[i][j]` never computes the row.
        whole = shaping.flatten(read(array.owner))
        made = wrap(shaping.gather(whole, location.read(places(array))))
    else:
        made = wrap(location.read(read(array)))
    if len(location.shape) > 1:
        made.in_order = not isinstance(location.entries[0], _Run)
    return made


def put(array: Any, key: Any, new: Any) -> None:
    if not isinstance(array, Array):
        raise TypeError("only an array can have its items assigned")
    if (mask := _traced_mask(array, key)) is not None:
        update = storable(aligned(new, Selection(read(array), mask)), array.dtype)
        chosen = shaping.place(mask, array.shape)
        write(array, where(chosen, fitted(update, array.shape), read(array)))
    else:
        location = locate(array.shape, key)
        location.write(array, fitted(storable(new, array.dtype), location.shape))


def storable(new: Any, dtype: DType) -> Value:
    number = lift(new)
    if number.python and number.value.dtype.kind == "f" and dtype.kind in "iu":
        return cast(to_integer(number.value), dtype)
    return converted(number, dtype)


@handles((np.ufunc, "at"))
def _at(ufunc: Any, array: Any, key: Any, amounts: Any) -> None:
    if ufunc not in (np.add, np.subtract) or not isinstance(array, Array) or array.dtype == BOOL:
        raise refusal(f"`np.{ufunc.__name__}.at` cannot be compiled", "`np.add.at` can.")
    location = locate(array.shape, key)
    update = fitted(value(amounts, array.dtype), location.shape)
    location.write(array, update if ufunc is np.add else -update, add=True)
