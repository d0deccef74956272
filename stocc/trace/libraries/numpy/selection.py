"""Functions that move elements to places which may depend on a draw."""

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from stocc.ir import shaping
from stocc.ir.build import equal
from stocc.ir.ops.structure import require
from stocc.ir.types import BOOL, INT
from stocc.trace.interpreter.iteration import prefer_plain
from stocc.trace.libraries.operands import as_array, common_shape, fitted, promoted, value
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import wrap
from stocc.trace.state.packing import SHORT
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Selection, Tracer


@handles(np.roll)
def _roll(a: Any, shift: Any, axis: Any = None) -> Any:
    x = shaping.flatten(value(a)) if axis is None else value(a)
    given = 0 if axis is None else concrete(axis, "as an axis")
    axes = normalize_axis_tuple(given, len(x.shape), allow_duplicate=True)
    shape = common_shape((len(axes),), value(shift).shape)
    shifts = fitted(value(shift, INT), shape)
    known = recording().value_of(shifts)
    if known is None:
        prefer_plain(Tracer(shifts), SHORT)
    for i, along in enumerate(np.broadcast_to(axes, shape).tolist() if x.size else ()):
        length = x.shape[along]
        if known is not None:
            x = shaping.along(x, along, -int(known[i]) % length, length)
        else:
            index = [shaping.coordinate(x.shape, each) for each in range(len(x.shape))]
            moved = shaping.positions((length,)) - shaping.gather(shifts, i)
            index[along] = shaping.place(moved % length, x.shape, along)
            x = shaping.gather(x, *index)
    return wrap(shaping.reshape(x, value(a).shape))


@handles(np.take)
def _take(a: Any, indices: Any, axis: Any = None, *, mode: str = "raise") -> Any:
    x = shaping.flatten(value(a)) if axis is None else value(a)
    axis = normalize_axis_index(concrete(axis or 0, "as an axis"), len(x.shape))
    if value(indices).dtype == BOOL:
        indices = wrap(value(indices, INT))
    if mode != "raise":
        last = x.shape[axis] - 1
        wraps = {"wrap": True, "clip": False}[mode]
        indices = call(np.mod, indices, last + 1) if wraps else call(np.clip, indices, 0, last)
    return call(operator.getitem, wrap(x), (*[slice(None)] * axis, indices))


def _along_axis(shape: tuple[int, ...], indices: Any, axis: Any) -> tuple[Any, ...]:
    axis = normalize_axis_index(concrete(axis, "as an axis"), len(shape))
    if len(value(indices).shape) != len(shape) or value(indices).dtype == BOOL:
        problem = f"integers of shape {value(indices).shape} do not index an array of shape {shape}"
        raise ValueError(problem)
    spans = [tuple(n if i == own else 1 for i, n in enumerate(shape)) for own in range(len(shape))]
    return tuple(indices if i == axis else wrap(shaping.positions(x)) for i, x in enumerate(spans))


@handles(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: Any = -1) -> Any:
    array = call(np.ravel, arr) if axis is None else as_array(arr)
    return call(operator.getitem, array, _along_axis(array.shape, indices, axis or 0))


@handles(np.put_along_axis)
def _put_along_axis(arr: Any, indices: Any, values: Any, axis: Any) -> None:
    array = arr.flat if axis is None else arr
    array[_along_axis(array.shape, indices, axis or 0)] = values


@handles(np.fill_diagonal, always=True)
def _fill_diagonal(a: Any, val: Any) -> None:
    if len(a.shape) < 2:
        raise ValueError("an array needs two axes to have a diagonal")
    count = min(a.shape)
    a[(wrap(shaping.positions((count,))),) * len(a.shape)] = call(np.resize, val, count)


@handles(np.choose)
def _choose(a: Any, choices: Any) -> Any:
    options = promoted(*(value(x) for x in call(unpacked, choices)))
    shape = common_shape(value(a).shape, *(x.shape for x in options))
    stacked = wrap(shaping.stack([fitted(x, shape) for x in options]))
    return _take_along_axis(stacked, wrap(fitted(value(a, INT), (1, *shape))), 0)[0]


@handles(np.isin)
def _is_in(element: Any, test_elements: Any, *, invert: bool = False) -> Any:
    x, among = value(element), shaping.flatten(value(test_elements))
    found = shaping.reduce("or", equal(shaping.place(x, (*x.shape, among.size)), among), 1)
    return wrap(~found if invert else found)


@handles(np.nonzero)
def _nonzero(a: Any) -> tuple[Selection, ...]:
    mask = value(a, BOOL)
    coordinates = (shaping.coordinate(mask.shape, axis) for axis in range(len(mask.shape)))
    return tuple(heap().born(Selection(x, mask)) for x in coordinates)


handles(np.flatnonzero)(lambda a: _nonzero(call(np.ravel, a))[0])


@handles(np.unravel_index)
def _unravel_index(indices: Any, shape: Any) -> tuple[Any, ...]:
    lengths = tuple(concrete(shape, "as the shape of an array"))
    coordinates = (shaping.coordinate(lengths, axis) for axis in range(len(lengths)))
    flat = value(indices)
    require(flat >= 0, "ValueError: the flat index {} is negative", flat)
    return tuple(_take(wrap(x), indices) for x in coordinates)


@handles(np.ix_)
def _open_mesh(*args: Any) -> tuple[Any, ...]:
    if any(value(x).dtype == BOOL or len(value(x).shape) != 1 for x in args):
        raise refusal("`np.ix_` can be compiled only for lists of integers")
    return tuple(call(np.meshgrid, *args, indexing="ij", sparse=True))
