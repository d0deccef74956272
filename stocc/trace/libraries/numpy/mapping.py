"""NumPy's ways of applying a function of the user's to each element or row."""

import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from stocc.errors import TraceError
from stocc.ir import shaping
from stocc.ir.build import equal, floor, hold
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.libraries.operands import value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import as_tracer, is_number, wrap
from stocc.trace.state.recording import refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Ragged


def _mapped(function: Any, *sequences: Any) -> Any:
    return call(np.array, call(list, call(map, function, *sequences)))


@handles(np.apply_along_axis, always=True)
def _apply_along_axis(func1d: Any, axis: Any, arr: Any, *args: Any, **kwargs: Any) -> Any:
    x = value(arr)
    axis = normalize_axis_index(concrete(axis, "as an axis"), len(x.shape))
    rows = wrap(shaping.move_axis(x, axis, -1))
    found = _mapped(lambda row: call(func1d, row, *args, **kwargs), rows.reshape(-1, x.shape[axis]))
    result, own = found.reshape(*rows.shape[:-1], *found.shape[1:]), found.ndim - 1
    return call(np.moveaxis, result, list(range(-own, 0)), list(range(axis, axis + own)))


handles(np.vectorize, always=True)(lambda *args, **options: np.vectorize(*args, **options))


@handles((np.vectorize, "__call__"), always=True)
def _vectorized(wrapper: Any, *args: Any) -> Any:
    if wrapper.excluded or wrapper.signature or len(wrapper.otypes or "") > 1:
        raise refusal("`np.vectorize` can be compiled only from numbers to one number")
    if len(args) == 1 and isinstance(args[0], Ragged) and not args[0].row:
        items = call(list, call(map, wrapper.pyfunc, call(call(getattr, args[0], "tolist"))))
        first = call(operator.getitem, items, 0)
        if wrapper.otypes or (is_number(first) and not as_tracer(first).maybe_int):
            return call(np.array, items, (wrapper.otypes or [value(first).dtype])[0])
    columns = call(np.broadcast_arrays, *args)
    flat = (call(call(np.ravel, x).tolist) for x in columns)
    items = call(list, call(map, wrapper.pyfunc, *flat))
    result = call(np.array, items).reshape(columns[0].shape)
    if wrapper.otypes:
        return result.astype(wrapper.otypes[0])
    return _as_first(result, call(operator.getitem, items, 0)) if result.size else result


def _as_first(result: Any, first: Any) -> Any:
    """`np.vectorize` gives all its results the type of the first."""
    if not is_number(first):
        return result
    if not as_tracer(first).maybe_int:
        return result.astype(value(first).dtype)
    x = hold(value(result))
    whole = equal(x, floor(x))
    cause = "`np.vectorize` would truncate these results if the first of them is an int"
    complaint = Complaint((cause,), "Give it otypes=[float].", kind=TraceError)
    require(shaping.reduce("and", whole) | ~shaping.row(shaping.flatten(whole), 0), complaint)
    return result
