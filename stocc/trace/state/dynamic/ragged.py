"""Arrays whose first axis has a random length: making them, and reading and writing their rows."""

import math
from collections.abc import Callable

from stocc.ir import shaping
from stocc.ir.build import as_value, equal, repeat
from stocc.ir.graph import Value
from stocc.ir.ops.growable import blank, demand_room, row_places
from stocc.ir.ops.structure import require
from stocc.ir.types import DType, Shape
from stocc.trace.state.dynamic.sweeps import Sweep, sweep
from stocc.trace.state.numbers import new_array, places, read, write
from stocc.trace.state.recording import heap, refuse_poison
from stocc.trace.state.values import Array, Lens, Ragged


def holding(column: Value, length: Value, row: Shape) -> Ragged:
    """A new array of the first rows of a growable one."""
    return view(new_array(column), length, row, None)


def view(owner: Array, length: Value, row: Shape, where: Lens | None) -> Ragged:
    made = Ragged(owner, length, row, where)
    heap().born(made)
    return made


def zeros(length: Value, row: Shape, dtype: DType) -> Ragged:
    demand_length(length, row)
    return holding(blank(dtype), length, row)


def demand_length(length: Value, row: Shape) -> None:
    require(length >= 0, "ValueError: an array cannot have the length {}", length)
    demand_room(length, "array", math.prod(row))


def demand_equal(first: Value, second: Value) -> None:
    if first is not second:
        problem = "arrays of the lengths {} and {} do not go together"
        require(equal(first, second), problem, first, second)


def of_fixed(array: Array) -> Ragged:
    """A view of all its rows."""
    if not array.shape:
        raise TypeError("a single number has no rows")
    row = array.shape[1:]

    def where(index: Value) -> Value:
        return shaping.row(places(array), index) if array.lens else row_places(index, row)

    made = view(array.owner, as_value(array.shape[0]), row, where)
    made.frozen = array.frozen
    return made


def part(array: Ragged, length: Value, row: Shape, where: Lens) -> Ragged:
    """A view of `array`, given where in the owner each of its rows lies."""
    made = view(array.owner, length, row, where)
    made.frozen = array.frozen
    return made


def places_of(array: Ragged, index: Value) -> Value:
    return array.where(index) if array.where else row_places(index, array.row)


def places_of_each(array: Ragged, indices: Value) -> Value:
    """For an array with one axis."""
    if not (array.where and indices.shape):
        return places_of(array, indices)

    def step(position: Value, found: Value) -> list[Value]:
        place = places_of(array, shaping.gather(found, position))
        return [shaping.scatter(found, place, position)]

    (found,) = repeat(indices.size, step, [shaping.flatten(indices)])
    return shaping.reshape(found, indices.shape)


def elements(array: Ragged) -> Value:
    return shaping.flatten(read(array.owner))


def row_at(array: Ragged, index: Value) -> Value:
    """For an index that has been checked."""
    return shaping.gather(elements(array), places_of(array, index))


def row_in(loop: Sweep, array: Ragged) -> Value:
    """In a sweep over all its rows."""
    if array.where:
        return row_at(array, loop.index)
    return loop.read(elements(array), array.row)


def tabulated(length: Value, row: Callable[[Sweep], Value]) -> Ragged:
    with sweep(length) as loop:
        made = row(loop)
        column = loop.keep(made)
    return holding(column, length, made.shape)


def copied(array: Ragged, dtype: DType | None = None) -> Ragged:
    dtype = array.dtype if dtype is None else dtype
    if not array.where and dtype == array.dtype:
        return holding(elements(array), array.length, array.row)
    return tabulated(array.length, lambda loop: row_in(loop, array).astype(dtype))


def put(array: Ragged, updated: Value) -> None:
    """Make `updated` the elements of the array's owner."""
    if array.frozen:
        raise refuse_poison(array.frozen)
    write(array.owner, updated)


def overwrite(array: Ragged, row: Callable[[Sweep], Value]) -> None:
    """Give each row a new value, which may be computed from the old ones."""
    if not array.where:
        return put(array, elements(tabulated(array.length, row)))
    before = elements(array)
    with sweep(array.length) as loop:
        now = loop.carry(before)
        after = loop.hand_on(now, shaping.scatter(now, row(loop), places_of(array, loop.index)))
    put(array, after)
