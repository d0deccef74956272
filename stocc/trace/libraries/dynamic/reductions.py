"""Sums, extremes, running totals and counts of arrays of random length."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from stocc.errors import TraceError
from stocc.ir import shaping
from stocc.ir.build import apply, equal, full, hold, unequal, where
from stocc.ir.graph import Value
from stocc.ir.ops.arrays import neutral
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import BOOL, INT, DType, Type
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.dynamic.rows import (
    any_dynamic,
    as_ragged,
    flat,
    is_dynamic,
    mapped,
    on_dynamic,
    rank_of,
)
from stocc.trace.libraries.numpy.reductions import accumulating_dtype
from stocc.trace.libraries.operands import as_dtype, cast, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic import ragged
from stocc.trace.state.dynamic.sweeps import sweep
from stocc.trace.state.numbers import wrap
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.values import Ragged


def along_rows(*functions: Any, axis: int | None = None) -> Callable[..., Any]:
    """Register what a function does along the first axis. Along another, it goes row by row."""

    def register(run: Callable[..., Any]) -> Callable[..., Any]:
        def handler(function: Any, a: Any, /, axis: Any = axis, *args: Any, **options: Any) -> Any:
            array = flat(a) if axis is None else as_ragged(a)
            if place := normalize_axis_index(axis or 0, rank_of(array)):
                return mapped(lambda row: call(function, row, place - 1, *args, **options), [array])
            keeps = options.pop("keepdims", False)
            result = run(array, *args, **options)
            shape = (1,) * rank_of(as_ragged(a)) if axis is None else (1, *array.row)
            return call(np.reshape, result, shape) if keeps else result

        for function in functions:
            on_dynamic(function)(functools.partial(handler, function))
        return run

    return register


def _running(op: str, array: Ragged, dtype: DType, keeps: bool) -> Value:
    """The total; or if it `keeps` them, the column of the totals so far."""
    op = {"add": "or", "multiply": "and"}.get(op, op) if dtype == BOOL else op
    start = full(Type(dtype, array.row), neutral(op, dtype))
    with sweep(array.length) as loop:
        before = loop.carry(start)
        after = apply(op, before, cast(ragged.row_in(loop, array), dtype))
        total = loop.hand_on(before, after)
        return loop.keep(after) if keeps else total


def _reduce(op: str, array: Ragged, dtype: Any = None, *, initial: Any = None) -> Any:
    if op in ("minimum", "maximum") and initial is None:
        require(array.length > 0, f"ValueError: an empty array has no {op}")
    kind = accumulating_dtype(op, array.dtype) if dtype is None else as_dtype(dtype)
    total = _running(op, array, kind, keeps=False)
    return wrap(total if initial is None else apply(op, total, value(initial, kind)))


def _accumulate(op: str, array: Ragged, dtype: Any = None) -> Ragged:
    kind = accumulating_dtype(op, array.dtype) if dtype is None else as_dtype(dtype)
    return ragged.holding(_running(op, array, kind, keeps=True), array.length, array.row)


along_rows(np.sum)(functools.partial(_reduce, "add"))
along_rows(np.prod)(functools.partial(_reduce, "multiply"))
along_rows(np.min, np.amin)(functools.partial(_reduce, "minimum"))
along_rows(np.max, np.amax)(functools.partial(_reduce, "maximum"))
along_rows(np.all)(functools.partial(_reduce, "and"))
along_rows(np.any)(functools.partial(_reduce, "or"))
along_rows(np.cumsum)(functools.partial(_accumulate, "add"))
along_rows(np.cumprod)(functools.partial(_accumulate, "multiply"))
along_rows(np.count_nonzero)(lambda a: _reduce("add", call(np.not_equal, a, 0)))
along_rows(np.ptp)(lambda a: _reduce("maximum", a) - _reduce("minimum", a))


@on_dynamic((np.ufunc, "accumulate"))
def _ufunc_accumulate(ufunc: Any, array: Any) -> Any:
    known = ufunc.__name__ in ("add", "multiply", "minimum", "maximum")
    return _accumulate(ufunc.__name__, as_ragged(array)) if known else NotImplemented


@along_rows(np.mean)
def _mean(array: Ragged, dtype: Any = None) -> Any:
    total = _reduce("add", array, dtype or (array.dtype if array.dtype.kind == "f" else float))
    return call(np.divide, total, wrap(array.length, python=True))


@along_rows(np.var)
def _variance(array: Ragged, dtype: Any = None, *, ddof: Any = 0) -> Any:
    mean = _mean(array, dtype)
    squares = mapped(lambda row: call(np.square, row - mean), [array])
    freedom = call(max, wrap(array.length, python=True) - ddof, 0)
    return call(np.divide, _reduce("add", squares), freedom)


along_rows(np.std)(lambda *args, **options: call(np.sqrt, _variance(*args, **options)))


@on_dynamic(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return call(np.mean, a, axis)
    array, shares = as_ragged(a), as_ragged(weights)
    if axis not in (None, 0) or (shares.row != array.row and (shares.row or axis is None)):
        return NotImplemented
    total = call(np.sum, shares, axis)
    require(unequal(value(total), 0), "ZeroDivisionError: the weights sum to zero")
    return call(np.sum, mapped(operator.mul, [array, shares]), axis) / total


@on_dynamic(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    of_vectors = type(axis) is int or not as_ragged(x).row
    if of_vectors and ord in (1, np.inf):
        return call(np.sum if ord == 1 else np.max, call(np.abs, x), axis, keepdims=keepdims)
    if ord is not None and not (of_vectors and ord == 2):
        return NotImplemented
    return call(np.sqrt, call(np.sum, call(np.square, x), axis, keepdims=keepdims))


def _position_of(op: str, array: Ragged) -> Any:
    require(array.length > 0, f"ValueError: an empty array has no {op}")
    extreme, start = value(_reduce(op, array)), full(Type(INT, array.row), -1)
    with sweep(array.length) as loop:
        x, first = ragged.row_in(loop, array), loop.carry(start)
        hit = (first < 0) & (equal(x, extreme) | unequal(hold(x), hold(x)))
        found = loop.hand_on(first, where(hit, loop.index, first))
    return wrap(found)


along_rows(np.argmin)(functools.partial(_position_of, "minimum"))
along_rows(np.argmax)(functools.partial(_position_of, "maximum"))


@on_dynamic(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    array: Any = as_ragged(a)
    if place := normalize_axis_index(axis, rank_of(array)):
        return mapped(lambda row: call(np.diff, row, n, place - 1, prepend, append), [array])
    if prepend is not None or append is not None:
        parts = [x for x in (prepend, array, append) if x is not None]
        parts = [
            x if is_dynamic(x) or rank_of(x) else call(np.full, (1, *array.row), x) for x in parts
        ]
        array = call(np.concatenate, parts)
    for _ in range(n):
        array = call(np.not_equal if array.dtype == BOOL else np.subtract, array[1:], array[:-1])
    return array


@handles_dynamic(np.bincount)
def _bin_count(x: Any, weights: Any = None, minlength: Any = 0) -> Any:
    fixed = not has_unknown(minlength) and minlength > 0
    if not any_dynamic((x, weights)) and (fixed or not has_unknown((x, minlength))):
        return NotImplemented
    bins = as_ragged(x)
    if bins.row or bins.dtype.kind == "f":
        raise TypeError("only integers along one axis can be counted")
    bins = ragged.copied(bins, INT)
    least, most = value(_reduce("minimum", bins, initial=0)), _reduce("maximum", bins, initial=-1)
    require(least >= 0, "ValueError: the negative value {} cannot be counted", least)
    if fixed:
        problem = ("the value ", " would make np.bincount's result longer")
        advice = "Give minlength= so that it covers every value, or leave it out."
        require(value(most) < minlength, Complaint(problem, advice, kind=TraceError), value(most))
    length = minlength if fixed else call(max, most + 1, minlength)
    counts = call(np.zeros, length, int if weights is None else float)
    call(np.add.at, counts, bins, 1 if weights is None else weights)
    return counts


@on_dynamic(np.histogram)
def _histogram(
    a: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None
) -> Any:
    numbers = flat(a)
    by_data = range is None and not rank_of(bins)
    ends = [call(np.min, numbers), call(np.max, numbers)] if by_data else [0.0]
    edges = call(np.histogram, call(np.array, ends), bins, range)[1]

    def counted(x: Any, weight: Any = None) -> Any:
        one = None if weight is None else wrap(shaping.flatten(value(weight)))
        return call(np.histogram, wrap(shaping.flatten(value(x))), edges, weights=one)[0]

    counts = _reduce(
        "add", mapped(counted, [numbers, *([] if weights is None else [flat(weights)])])
    )
    return counts / call(np.diff, edges) / counts.sum() if density else counts, edges
