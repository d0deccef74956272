"""Which function of `prelude.numpy.grids` serves where an axis other than the first is random."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import as_value, equal, maximum, where
from stocc.ir.graph import Value, constant
from stocc.ir.ops.structure import require
from stocc.ir.types import INT, Type
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.dynamic.rows import (
    as_ragged,
    is_nested,
    is_random,
    mapped,
    on_dynamic,
    other_axis,
    rank_of,
    specimens,
)
from stocc.trace.libraries.dynamic.subscripts import checked
from stocc.trace.libraries.operands import as_array
from stocc.trace.prelude import primitives
from stocc.trace.prelude.numpy import array_functions, grids
from stocc.trace.state.callbacks import call, callback
from stocc.trace.state.dynamic import ragged
from stocc.trace.state.numbers import new_view, wrap
from stocc.trace.state.recording import heap, recording
from stocc.trace.state.registry import handles, handles_dynamic
from stocc.trace.state.values import Array, Lens, Poison, Ragged

_SAME_NAME = """full array asarray transpose reshape concatenate stack vstack hstack matmul nonzero
    eye diag diagonal fill_diagonal meshgrid roll""".split()
_REDUCTIONS = """sum prod min max amin amax all any mean var std ptp median count_nonzero argmin
    argmax""".split()


def _of_grid(name: str) -> Callable[[Any], Any]:
    return lambda a: call(getattr, call(grids.grid, a), name)


def _filled(number: int) -> Callable[..., Any]:
    return lambda shape, dtype=float: call(grids.full, shape, number, dtype)


def _like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    own = _of_grid("dtype")(a) if dtype is None else dtype
    return call(grids.full, _of_grid("shape")(a), fill_value, own)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return call(grids.nonzero, condition)
    return call(grids.elementwise, np.where, condition, *choices)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (ord != 2 or type(axis) is not int):
        raise other_axis()
    return call(np.sqrt, call(np.sum, call(np.square, x), axis, keepdims=keepdims))


def _along(function: Any, default: Any) -> Callable[..., Any]:
    return lambda a, axis=default: call(grids.along, function, axis, a)


def _traced(function: Any, *first: Any) -> Callable[..., Any]:
    return functools.partial(call, function, *first)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(np, x): _traced(grids.reduced, getattr(np, x)) for x in _REDUCTIONS},
    **{x: _traced(grids.elementwise, x) for x in (np.round, np.clip, np.isclose, np.nan_to_num)},
    **{x: _along(x, None) for x in (np.cumsum, np.cumprod)},
    **{x: _along(x, -1) for x in (np.sort, np.argsort)},
    **{getattr(np, x): _of_grid(x) for x in ("shape", "ndim", "size")},
    **{getattr(np, x): _traced(getattr(grids, x)) for x in _SAME_NAME},
    operator.getitem: _traced(grids.get),
    operator.setitem: _traced(grids.put),
    np.zeros: _filled(0),
    np.empty: _filled(0),
    np.ones: _filled(1),
    np.full_like: _like,
    np.zeros_like: lambda a, dtype=None: _like(a, 0, dtype),
    np.empty_like: lambda a, dtype=None: _like(a, 0, dtype),
    np.ones_like: lambda a, dtype=None: _like(a, 1, dtype),
    np.identity: lambda n, dtype=float: call(grids.eye, n, dtype=dtype),
    np.copy: _traced(grids.array),
    np.ravel: lambda a: call(grids.reshape, a, -1),
    np.dot: _traced(grids.matmul),
    np.where: _where,
    np.quantile: lambda a, q, axis: call(grids.reduced, np.quantile, a, axis, q=call(float, q)),
    np.percentile: lambda a, q, axis: call(np.quantile, a, q / 100, axis),
    np.diff: lambda a, *, axis=-1: call(grids.diff, a, axis),
    np.flatnonzero: lambda a: call(np.flatnonzero, _of_grid("flat")(a)),
    np.argwhere: lambda a: call(np.stack, call(grids.nonzero, a), 1),
    np.outer: lambda a, b: call(grids.outer, np.multiply, call(np.ravel, a), call(np.ravel, b)),
    np.trace: lambda a: call(np.sum, call(grids.diagonal, a)),
    np.triu: _traced(grids.triangle, 1),
    np.tril: _traced(grids.triangle, -1),
    np.triu_indices: _traced(grids.triangle_indices, 1),
    np.tril_indices: _traced(grids.triangle_indices, -1),
    np.linalg.norm: _norm,
}


@callback
def of_grids(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A call that the handlers for the first axis cannot take. NotImplemented if this cannot."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if isinstance(owner, np.ufunc):
        return call(grids.outer, owner, *args, **kwargs) if name == "outer" else NotImplemented
    if isinstance(owner, Ragged) and name == "reshape":
        return call(grids.Grid.reshape, owner, *args, **kwargs)
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **kwargs)
    if getattr(np, name, None) is function and hasattr(array_functions, name):
        return call(getattr(array_functions, name), *args, **kwargs)
    if isinstance(function, np.ufunc) and function.nout == 1 and len(args) == function.nin:
        return call(grids.elementwise, function, *args, **kwargs)
    return NotImplemented


def _second_axis(*_: Any, **__: Any) -> Any:
    raise other_axis()


on_dynamic(np.outer, (np.ufunc, "outer"), np.meshgrid, np.diag, np.triu, np.tril)(_second_axis)


@handles_dynamic(np.eye, np.identity, np.triu_indices, np.tril_indices)
def _square(*args: Any, **_: Any) -> Any:
    return _second_axis() if any(map(is_random, args[:2])) else NotImplemented


handles(primitives.is_fixed, always=True)(lambda thing: not has_unknown(thing))
handles(primitives.is_nested, always=True)(lambda thing: is_nested(thing) or _holds_grid(thing))
handles(primitives.is_within, always=True)(lambda thing, cls: issubclass(type(thing), cls))
handles(primitives.is_a, always=True)(lambda thing, cls: type(thing) is cls)


def _holds_grid(thing: Any) -> bool:
    return type(thing) in (list, tuple) and any(type(x) is grids.Grid for x in specimens(thing))


@handles(primitives.flat_view, always=True)
def _flat_view(thing: Any) -> Ragged:
    if not isinstance(thing, Ragged):
        return ragged.of_fixed(new_view(as_array(thing), shaping.flatten))
    size = Type(INT, thing.row).size

    def place(index: Value) -> Value:
        row = ragged.places_of(thing, index // max(size, 1))
        return shaping.gather(shaping.flatten(row), index % max(size, 1))

    if not thing.row:
        return thing
    made = ragged.view(thing.owner, thing.length * size, (), place if thing.where else None)
    made.frozen = thing.frozen
    return made


@handles(primitives.strided, always=True)
def _strided(data: Any, shape: tuple[Any, ...], strides: tuple[Any, ...], offset: Any) -> Any:
    """A view, for a shape in which at most the first length is random."""
    whole, (length, *row) = as_ragged(data), shape

    def places(index: Value, lengths: list[int], steps: tuple[Any, ...]) -> Value:
        for axis, step in enumerate(steps):
            along = np.arange(lengths[axis]).reshape(-1, *[1] * (len(lengths) - axis - 1))
            index = index + constant(np.broadcast_to(along, lengths).copy()) * integer(step)
        return ragged.places_of_each(whole, index)

    if has_unknown(length):
        first, step = integer(offset), integer(strides[0])
        return ragged.part(
            whole, integer(length), tuple(row), lambda i: places(first + i * step, row, strides[1:])
        )
    every = places(integer(offset), list(shape), strides)

    def lens(elements: Value) -> Value:
        return every if elements.op == "iota" else shaping.gather(shaping.flatten(elements), every)

    made = heap().born(Array(whole.dtype, shape, whole.owner, lens))
    made.frozen, made.in_order = whole.frozen, False
    return made


def _placing(shape: tuple[Any, ...], strides: tuple[Any, ...], offset: Any) -> tuple[Value, Lens]:
    """The number of elements, and where the one with each number lies."""
    lengths, steps = list(map(integer, shape)), list(map(integer, strides))
    ragged.demand_length(size := functools.reduce(operator.mul, lengths, as_value(1)), ())

    def place(left: Value) -> Value:
        found = integer(offset)
        for length, step in zip(lengths[:0:-1], steps[:0:-1], strict=True):
            found, left = found + left % maximum(length, 1) * step, left // maximum(length, 1)
        return found + left * steps[0] if steps else found

    return size, place


@handles(primitives.places_at, always=True)
def _places_at(*layout: Any) -> Ragged:
    size, place = _placing(*layout)
    return ragged.tabulated(size, lambda loop: place(loop.index))


@handles(primitives.in_a_row, always=True)
def _in_a_row(data: Any, *layout: Any) -> Ragged:
    whole, (size, place) = as_ragged(data), _placing(*layout)
    return ragged.part(whole, size, (), lambda index: ragged.places_of(whole, place(index)))


@handles(primitives.read_only, always=True)
def _read_only(array: Any) -> Any:
    made = call(np.copy, array)
    if isinstance(made, Array | Ragged):
        advice = "Assign a new array instead."
        made.frozen = Poison("this array cannot be written to", advice, recording().source)
    return made


@handles(primitives.position, always=True)
def _position(index: Any, length: Any) -> Any:
    if isinstance(index, Array | Ragged) and rank_of(index):
        return mapped(lambda x: _position(x, length), [as_ragged(index)])
    return wrap(checked(index, integer(length)), python=True)


@handles(primitives.common_length, always=True)
def _common_length(first: Any, second: Any) -> Any:
    a, b = integer(first), integer(second)
    if a is b or b.equals(1) or a.equals(1):
        return second if a.equals(1) else first
    problem = "ValueError: the lengths {} and {} do not broadcast together"
    require(equal(a, b) | equal(a, 1) | equal(b, 1), problem, a, b)
    known = [x for x in (first, second) if not has_unknown(x)]
    return known[0] if known else wrap(where(equal(a, 1), b, a), python=True)
