"""Sums, extremes and their kin, along axes."""

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from stocc.ir import shaping
from stocc.ir.build import apply, equal, repeat, unequal
from stocc.ir.graph import Value
from stocc.ir.ops.arrays import neutral
from stocc.ir.ops.structure import require
from stocc.ir.types import BITS, BOOL, INT, DType
from stocc.trace.libraries.operands import as_dtype, fitted, real, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Selection

_OPS = {"add": "add", "multiply": "multiply", "minimum": "minimum", "maximum": "maximum"}
_OPS |= {"logical_and": "and", "logical_or": "or"}


def accumulating_dtype(op: str, dtype: DType) -> DType:
    if op in ("and", "or"):
        return BOOL
    if op in ("add", "multiply") and dtype.kind != "f":
        return BITS if dtype.kind == "u" else INT
    return dtype


def _unmasked(a: Any, axis: Any, keepdims: bool, mask: Any) -> tuple[Any, Any, Any]:
    """A reduction of `array[mask]` is one of the array, `where` the mask holds."""
    if not isinstance(a, Selection):
        return a, concrete(axis, "as an axis"), mask
    if axis not in (None, 0) or keepdims or mask is not True:
        raise refusal("`array[mask]` can be reduced only as a whole or along its first axis")
    axes = None if axis is None else tuple(range(len(a.mask.shape)))
    return wrap(a.values), axes, wrap(shaping.place(a.mask, a.values.shape))


def _axes(axis: Any, rank: int) -> tuple[int, ...]:
    is_all = axis is None or (rank == 0 and axis in (0, -1))
    return tuple(range(rank)) if is_all else tuple(sorted(normalize_axis_tuple(axis, rank)))


def reduce(
    op: str,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a, axis, mask = _unmasked(a, axis, keepdims, where)
    x = value(a)
    x = value(a, accumulating_dtype(op, x.dtype) if dtype is None else dtype)
    op = {"add": "or", "multiply": "and"}.get(op, op) if x.dtype == BOOL else op
    axes, rank = _axes(axis, len(x.shape)), len(x.shape)
    needs_one = op in ("minimum", "maximum") and initial is None
    if needs_one and any(x.shape[axis] == 0 for axis in axes):
        raise ValueError(f"an empty array has no {op}")
    if mask is not True:
        kept = fitted(value(mask, BOOL), x.shape)
        if needs_one:
            require(shaping.reduce("or", kept), f"ValueError: an empty array has no {op}")
        x = apply("select", kept, x, neutral(op, x.dtype))
    order = [*(axis for axis in range(rank) if axis not in axes), *axes]
    result = shaping.reduce(op, shaping.transpose(x, order), len(axes))
    if initial is not None:
        result = apply(op, result, value(initial, result.dtype))
    if keepdims:
        result = shaping.reshape(
            result, tuple(1 if i in axes else n for i, n in enumerate(x.shape))
        )
    return wrap(result)


handles(np.sum)(functools.partial(reduce, "add"))
handles(np.prod)(functools.partial(reduce, "multiply"))
handles(np.min, np.amin)(functools.partial(reduce, "minimum"))
handles(np.max, np.amax)(functools.partial(reduce, "maximum"))
handles(np.all)(functools.partial(reduce, "and"))
handles(np.any)(functools.partial(reduce, "or"))
handles(np.ptp)(lambda a, axis=None, **k: call(np.max, a, axis, **k) - call(np.min, a, axis, **k))
handles(np.allclose)(lambda *args, **k: call(bool, call(np.all, call(np.isclose, *args, **k))))


@handles(np.array_equal)
def _array_equal(a1: Any, a2: Any) -> Any:
    return value(a1).shape == value(a2).shape and call(bool, call(np.all, call(np.equal, a1, a2)))


def _op_of(ufunc: Any, method: str) -> str:
    if ufunc.__name__ not in _OPS:
        raise refusal(f"`np.{ufunc.__name__}.{method}` cannot be compiled", "Write it as a loop.")
    return _OPS[ufunc.__name__]


@handles((np.ufunc, "reduce"))
def _ufunc_reduce(ufunc: Any, array: Any, axis: Any = 0, **options: Any) -> Any:
    if ufunc is np.logaddexp:
        from scipy.special import logsumexp

        return call(logsumexp, array, axis, **options)
    return reduce(_op_of(ufunc, "reduce"), array, axis, **options)


@handles(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return reduce("add", call(np.not_equal, a, 0), axis, keepdims=keepdims)


def _count(a: Any, axis: Any, keepdims: bool, mask: Any) -> Any:
    shape = value(a).shape
    if mask is True:
        return math.prod(shape[axis] for axis in _axes(axis, len(shape)))
    return reduce(
        "add", wrap(fitted(value(mask, BOOL), shape)), axis, real(a).dtype, keepdims=keepdims
    )


@handles(np.mean)
def mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a, axis, mask = _unmasked(a, axis, keepdims, where)
    total = reduce("add", a, axis, dtype or real(a).dtype, keepdims=keepdims, where=mask)
    found = call(np.divide, total, _count(a, axis, keepdims, mask))
    return found if dtype is None else wrap(value(found, dtype))


@handles(np.var)
def _variance(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    a, axis, mask = _unmasked(a, axis, keepdims, where)
    centred = call(np.subtract, a, mean(a, axis, dtype, keepdims=True, where=mask))
    total = reduce("add", centred * centred, axis, keepdims=keepdims, where=mask)
    count = _count(a, axis, keepdims, mask) - ddof
    return call(
        np.divide, total, max(count, 0) if isinstance(count, int) else call(np.maximum, count, 0)
    )


handles(np.std)(lambda *args, **options: call(np.sqrt, _variance(*args, **options)))


def _skipping_nan(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    return call(function, a, *args, where=~call(np.isnan, a), **options)


for _name in ("sum", "mean", "var", "std"):
    handles(getattr(np, f"nan{_name}"))(functools.partial(_skipping_nan, getattr(np, _name)))


def _extreme_number(op: str, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    known = ~call(np.isnan, a)
    numbers = call(np.where, known, a, neutral(op, value(a).dtype))
    found = reduce(op, numbers, axis, keepdims=keepdims)
    if value(a).dtype.kind != "f":
        return found
    return call(np.where, reduce("or", known, axis, keepdims=keepdims), found, math.nan)


handles(np.nanmin)(functools.partial(_extreme_number, "minimum"))
handles(np.nanmax)(functools.partial(_extreme_number, "maximum"))


@handles(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return mean(a, axis)
    x, w = real(a), real(weights)
    if w.shape != x.shape:
        if not isinstance(axis, int) or w.shape != (x.shape[axis],):
            raise TypeError(f"weights of shape {w.shape} do not fit an array of shape {x.shape}")
        w = shaping.place(w, x.shape, axis % len(x.shape))
    total = reduce("add", wrap(w), axis)
    require(unequal(value(total), 0), "ZeroDivisionError: the weights sum to zero")
    return reduce("add", wrap(x * w), axis) / total


def last_axis(x: Value, axis: Any) -> tuple[Value, int]:
    """`x` with that axis last, or flattened for None, and where the axis belongs."""
    if axis is None:
        return shaping.flatten(x), 0
    axis = normalize_axis_index(concrete(axis, "as an axis"), len(x.shape))
    return shaping.move_axis(x, axis, -1), axis


def _position_of(op: str, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    x, place = last_axis(value(a), axis)
    if not x.shape[-1]:
        raise ValueError(f"an empty array has no {op}")
    extreme = shaping.place(shaping.reduce(op, x, 1), x.shape)
    found = shaping.first_true(equal(x, extreme) | unequal(x, x))
    if keepdims:
        shape = value(a).shape
        found = shaping.reshape(
            found, tuple(1 if axis is None or i == place else n for i, n in enumerate(shape))
        )
    return wrap(found)


handles(np.argmin)(functools.partial(_position_of, "minimum"))
handles(np.argmax)(functools.partial(_position_of, "maximum"))


def _accumulate(op: str, a: Any, axis: Any = None, dtype: Any = None) -> Any:
    dtype = accumulating_dtype(op, value(a).dtype) if dtype is None else as_dtype(dtype)
    x, place = last_axis(value(a, dtype), axis)
    if op == "add":
        return wrap(shaping.move_axis(apply("cumsum", x), -1, place))

    def step(index: Value, rows: Value) -> list[Value]:
        combined = apply(op, shaping.row(rows, index), shaping.row(rows, index + 1))
        return [shaping.with_row(rows, index + 1, combined)]

    (rows,) = repeat(x.shape[-1] - 1, step, [shaping.move_axis(x, -1, 0)])
    return wrap(shaping.move_axis(rows, 0, place))


handles(np.cumsum)(functools.partial(_accumulate, "add"))
handles(np.cumprod)(functools.partial(_accumulate, "multiply"))


@handles((np.ufunc, "accumulate"))
def _ufunc_accumulate(ufunc: Any, array: Any, axis: Any = 0, dtype: Any = None) -> Any:
    return _accumulate(_op_of(ufunc, "accumulate"), array, axis, dtype)


@handles(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    x, place = last_axis(value(a), axis)
    if prepend is not None or append is not None:
        ends = [None if end is None else value(end) for end in (prepend, append)]
        before, after = (
            []
            if end is None
            else [wrap(last_axis(end, axis)[0] if end.shape else fitted(end, (*x.shape[:-1], 1)))]
            for end in ends
        )
        x = value(call(np.concatenate, [*before, wrap(x), *after], -1))
    for _ in range(min(n, x.shape[-1])):
        later, earlier = (shaping.along(x, -1, start, x.shape[-1] - 1) for start in (1, 0))
        x = later ^ earlier if x.dtype == BOOL else later - earlier
    return wrap(shaping.move_axis(x, -1, place))
