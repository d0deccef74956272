"""Making arrays, copying them and converting them."""

import functools
import itertools
import operator
from typing import Any

import numpy as np

from stocc.ir.build import full
from stocc.ir.graph import Value
from stocc.ir.shaping import reshape
from stocc.ir.types import INT, Type
from stocc.trace.interpreter.iterators import Once
from stocc.trace.interpreter.native import call_library, has_unknown
from stocc.trace.libraries.numpy.indexing import difference
from stocc.trace.libraries.numpy.ufuncs import on_selections
from stocc.trace.libraries.operands import as_dtype, as_shape, cast, fitted, real, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, fixed_integer
from stocc.trace.state.numbers import new_array, wrap, write
from stocc.trace.state.recording import refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Selection


@handles(np.array, np.copy)
def _array(
    object: Any, dtype: Any = None, *, copy: Any = True, order: Any = None, ndmin: int = 0
) -> Any:
    if isinstance(object, Selection):
        return on_selections(lambda whole: _array(whole, dtype), object)
    same = isinstance(object, Array) and (dtype is None or np.dtype(dtype) == object.dtype)
    if not copy and same:
        if order in ("C", "F") and object.ndim > 1 and not (order == "C" and object.in_order):
            raise refusal("whether this makes a copy depends on the layout", "Leave out `copy=`.")
        return object[(None,) * (ndmin - object.ndim)] if ndmin > object.ndim else object
    made = value(object, dtype)
    return _laid_out(reshape(made, (1,) * (ndmin - len(made.shape)) + made.shape), order)


def _laid_out(contents: Value, order: Any) -> Array:
    """The order in memory decides whether `ravel` and `reshape` give views or copies."""
    made = new_array(contents)
    made.in_order = order not in ("F", "f") or sum(n > 1 for n in made.shape) < 2
    return made


@handles(np.asarray, np.asanyarray, always=True)
def _as_array(a: Any, dtype: Any = None) -> Any:
    if isinstance(a, Array) and (dtype is None or np.dtype(dtype) == a.dtype):
        return a
    return _array(a, dtype) if has_unknown(a) else call_library(np.array, a, dtype)


@handles(np.fromiter)
def _from_iterable(iter: Any, dtype: Any, count: int = -1) -> Any:
    if count >= 0 and isinstance(iter, Once):
        return _array(call(list, call(itertools.islice, iter, count)), dtype)
    items = call(list, iter)
    return _array(items if count < 0 else call(operator.getitem, items, slice(count)), dtype)


@handles((np.ndarray, "astype"), np.astype, always=True)
def _astype(array: Any, dtype: Any, *, copy: bool = True) -> Any:
    if isinstance(array, Array | Selection):
        return _array(array, dtype, copy=copy)
    return wrap(value(array, dtype))


def _scalar_type(cls: type, thing: Any) -> Any:
    return wrap(value(thing, cls))


for _kind in (
    "bool_",
    "float32",
    "float64",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
):
    handles(getattr(np, _kind))(functools.partial(_scalar_type, getattr(np, _kind)))


@handles((np.ndarray, "item"), always=True)
def _item(array: Any) -> Any:
    number = value(array)
    if number.size != 1:
        raise ValueError("only an array of one element has an item")
    python: type = {"b": bool, "f": float}.get(number.dtype.kind, int)
    return wrap(cast(reshape(number, ()), python), python=True)


@handles((np.ndarray, "tolist"), always=True)
def _to_list(array: Any) -> Any:
    if not has_unknown(array):
        return call_library(np.ndarray.tolist, array)
    return (
        call(list, call(map, lambda row: _to_list(row), array))
        if value(array).shape
        else _item(array)
    )


@handles((np.ndarray, "fill"), always=True)
def _fill(array: Array, number: Any) -> None:
    write(array, fitted(value(number, array.dtype), array.shape))


@handles(np.copyto)
def _copy_to(dst: Array, src: Any) -> None:
    _fill(dst, src)


@handles(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return new_array(fitted(value(fill_value, dtype), _size(shape)))


def _size(shape: Any) -> tuple[int, ...]:
    if min(known := as_shape(shape), default=0) < 0:
        raise ValueError(f"an array cannot have the shape {known}")
    return known


@handles(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    model = value(a)
    return _full(model.shape if shape is None else shape, fill_value, dtype or model.dtype)


def _filled(function: Any, shape: Any, dtype: Any = None, order: Any = "C") -> Any:
    if np.dtype(dtype).kind not in "biuf":
        is_untidy = function is np.empty and not np.dtype(dtype).hasobject
        return call_library(np.zeros if is_untidy else function, _size(shape), dtype, order)
    return _laid_out(full(Type(as_dtype(dtype), _size(shape)), function is np.ones), order)


for _function in (np.zeros, np.empty, np.ones):
    handles(_function, always=True)(functools.partial(_filled, _function))
handles(np.zeros_like, always=True)(lambda a, *x, **k: _full_like(a, 0, *x, **k))
handles(np.empty_like, always=True)(
    lambda a, dtype=None, **k: _full_like(a, None if np.dtype(dtype).hasobject else 0, dtype, **k)
)
handles(np.ones_like, always=True)(lambda a, *x, **k: _full_like(a, 1, *x, **k))


@handles(np.linspace)
def _linspace(
    start: Any, stop: Any, num: Any = 50, endpoint: bool = True, *, dtype: Any = None
) -> Any:
    count = fixed_integer(num, "as the length of an array")
    first, last = wrap(real(start)), wrap(real(stop))
    steps = call(np.arange, count).reshape((count,) + (1,) * np.ndim(last - first))
    points = steps * ((last - first) / max(count - endpoint, 1)) + first
    if endpoint and count > 1:
        points[-1] = last
    whole = dtype is not None and np.dtype(dtype).kind in "iu"
    return _array(call(np.floor, points) if whole else points, dtype)


@handles(np.arange)
def _arange(start: Any, stop: Any = None, step: Any = None, dtype: Any = None) -> Any:
    ends = [value(end) for end in (start, stop) if end is not None]
    span = difference(*ends[::-1]) if [end.dtype for end in ends] == [INT, INT] else None
    if span is None:
        bounds = concrete((start, stop, step), "as the length of an array")
        return call(np.arange, *bounds, dtype=dtype)
    return _array(start + call(np.arange, 0, span, step), dtype)


def _inquiry(name: str, a: Any, axis: int | None = None) -> Any:
    if isinstance(a, Selection):
        shape: Any = (call(len, a), *a.values.shape[len(a.mask.shape) :])
    else:
        shape = a.shape if isinstance(a, Array) else value(a).shape
    if name == "size":
        return functools.reduce(operator.mul, shape, 1) if axis is None else shape[axis]
    return shape if name == "shape" else len(shape)


for _name in ("shape", "ndim", "size"):
    handles(getattr(np, _name), always=True)(functools.partial(_inquiry, _name))
