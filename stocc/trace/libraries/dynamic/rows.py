"""Reading arguments as arrays of random length, and applying the usual handlers row by row."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from stocc.ir import shaping
from stocc.ir.graph import Value
from stocc.ir.types import FLOAT, Shape
from stocc.trace.interpreter.iterators import Counted
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.operands import as_array, as_shape, value
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import origin
from stocc.trace.state.dynamic import lists, ragged, references
from stocc.trace.state.dynamic.sweeps import Sweep
from stocc.trace.state.hints import Pin, Unroll
from stocc.trace.state.numbers import new_array, wrap
from stocc.trace.state.recording import OtherAxis, heap, recording
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.values import Array, Either, Ragged, Tracer

_Function = TypeVar("_Function", bound=Callable[..., Any])


def is_dynamic(thing: Any) -> bool:
    """Whether this is a sequence of random length."""
    counted = isinstance(thing, Counted) and isinstance(thing.count, Value)
    return counted or isinstance(thing, Ragged) or lists.is_dynamic_list(thing)


def any_dynamic(things: Any) -> bool:
    nested = type(things) in (list, tuple) and heap().overlay(things) is None
    return any(map(any_dynamic, things)) if nested else is_dynamic(things)


def specimens(items: Any) -> list[Any]:
    """Something of each form that a list or a tuple holds."""
    items = references.snapshot(items)
    if lists.is_dynamic_list(items):
        held = [lists.item(items, lists.of(items), 0)] if lists.of(items).table else []
    else:
        held = [] if packing.state(items) else list(items)
    return [x for item in held for x in (item.alternatives if type(item) is Either else [item])]


def is_nested(thing: Any) -> bool:
    """Whether this is a list or tuple with something of random length inside."""
    is_sequence = type(thing) in (list, tuple)
    return is_sequence and any(is_dynamic(x) or is_nested(x) for x in specimens(thing))


def on_dynamic(*functions: Any) -> Callable[[_Function], _Function]:
    """Register a handler for the calls in which some argument has a random length."""

    def register(run: _Function) -> _Function:
        @functools.wraps(run)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            applies = any_dynamic((*args, *kwargs.values()))
            return run(*args, **kwargs) if applies else NotImplemented

        handles_dynamic(*functions)(guarded)
        return run

    return register


def is_random(number: Any) -> bool:
    """Whether a size is unknown, and would stay so with the arguments taken as constants."""
    if not isinstance(number, Tracer) or number.value.constant is not None:
        return False
    hints, _ = origin([number.value])
    return not (hints and all(isinstance(hint, Pin) for hint in hints))


def random_shape(shape: Any) -> tuple[Value, Shape] | None:
    """The length and the shape of a row, if the length is random."""
    listed = type(shape) in (list, tuple) and heap().overlay(shape) is None and shape
    first, *rest = shape if listed else [shape]
    if any(is_random(x) and not _may_be_known(x) for x in rest):
        raise other_axis()
    return (integer(first), as_shape(rest)) if is_random(first) else None


def _may_be_known(length: Any) -> bool:
    hints = origin([integer(length)])[0] - recording().applied
    steps = [x.steps or math.inf for x in hints if isinstance(x, Unroll)]
    return bool(hints) and not any(map(recording().economise, steps))


def as_ragged(thing: Any) -> Ragged:
    if isinstance(thing, Ragged):
        return thing
    if is_nested(thing):
        raise other_axis()
    if not is_dynamic(thing):
        return ragged.of_fixed(as_array(thing))
    items = thing if lists.is_dynamic_list(thing) else call(list, thing)
    contents = lists.of(items)
    length, held = contents.length.value, [key for key in contents.table if key.form]
    if not held:
        return ragged.zeros(length, (), FLOAT)
    column = contents.table[held[0]]
    if len(held) == 1 and held[0].form.cls in (float, Array) and contents.start.value.equals(0):
        assert column is not None
        return ragged.holding(column.value, length, held[0].row)
    return ragged.tabulated(length, lambda loop: value(lists.item(items, contents, loop.index)))


def settled(array: Ragged) -> Array | Ragged:
    """A new array, as one of fixed shape if its length has turned out to be known."""
    if array.length.constant is None:
        return array
    places = shaping.positions((array.length.number, *array.row))
    return new_array(shaping.gather(ragged.elements(ragged.copied(array)), places))


def rank_of(thing: Any) -> int:
    if isinstance(thing, Ragged):
        return 1 + len(thing.row)
    return len(value(thing).shape) if isinstance(thing, Array | list | tuple | range) else 0


def other_axis() -> Exception:
    """The call is then given to `grids`."""
    return OtherAxis(*OtherAxis.TEXT, recording().source)


def aligned(things: Sequence[Any], rank: int = 0) -> list[Any]:
    """For broadcasting: those that run along the random axis as `Ragged`, the others as rows."""
    arrays = [as_ragged(x) if any_dynamic(x) else x for x in things]
    rank = max(rank, *map(rank_of, arrays), 0)

    def fitted(thing: Any) -> Any:
        if isinstance(thing, Ragged) and rank_of(thing) < rank:
            raise other_axis()
        if isinstance(thing, Ragged) or rank_of(thing) < rank:
            return thing
        whole = value(thing)
        return wrap(shaping.row(whole, 0)) if whole.shape[0] == 1 else as_ragged(thing)

    return list(map(fitted, arrays))


def common_length(operands: Sequence[Any], length: Value | None = None) -> Value:
    lengths = [x.length for x in operands if isinstance(x, Ragged)]
    if length is None:
        length = min(lengths, key=lambda x: x.constant is not None)
    for other in lengths:
        ragged.demand_equal(length, other)
    return length


def rows_in(loop: Sweep, operands: Sequence[Any]) -> list[Any]:
    return [wrap(ragged.row_in(loop, x)) if isinstance(x, Ragged) else x for x in operands]


def mapped(
    function: Callable[..., Any], operands: Sequence[Any], length: Value | None = None
) -> Ragged:
    """The array of `function` on each row of the ragged operands, with the others whole."""
    return ragged.tabulated(
        common_length(operands, length), lambda loop: value(function(*rows_in(loop, operands)))
    )


def rowwise(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Ragged:
    """An elementwise function, with broadcasting."""

    def on_rows(*rows: Any) -> Any:
        named = dict(zip(kwargs, rows[len(args) :], strict=True))
        return call(function, *rows[: len(args)], **named)

    return mapped(on_rows, aligned([*args, *kwargs.values()]))


def merged(array: Ragged, axes: int) -> Ragged:
    """With its first axes as one. It shares its elements if they lie end to end."""
    if axes <= 1:
        return array
    whole = ragged.copied(array) if array.where else array
    length = array.length
    for count in array.row[: axes - 1]:
        length = length * count
    made = ragged.view(whole.owner, length, array.row[axes - 1 :], None)
    made.frozen = array.frozen
    return made


def flat(thing: Any) -> Ragged:
    if not any_dynamic(thing):
        return as_ragged(new_array(shaping.flatten(value(thing))))
    array = as_ragged(thing)
    return merged(array, rank_of(array))
