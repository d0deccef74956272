"""Where an array of objects or of text becomes one of the prelude's, and NumPy's functions."""

import copy
import enum
import functools
import inspect
import operator
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.dynamic.rows import specimens
from stocc.trace.prelude.numpy import objects
from stocc.trace.state.callbacks import call, callback, unpacked
from stocc.trace.state.hints import ByReference
from stocc.trace.state.ownership import full_name
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.trees import has_attributes
from stocc.trace.state.values import Text

_OBJECT = np.dtype(object)


def dtype_for(items: Any) -> np.dtype[Any] | None:
    """That of the array which NumPy would make of these, if it holds them as they are."""
    if type(items) is objects.Objects:
        return call(getattr, items, "dtype")  # type: ignore[no-any-return]
    found = specimens(items) if type(items) in (list, tuple) else []
    return _dtype_of(found, not has_unknown(items))


def _dtype_of(found: list[Any], are_all_there: bool) -> np.dtype[Any] | None:
    """Text has no width where that depends on the draws."""
    if found and all(isinstance(x, str | Text) for x in found):
        widths = {len(x) if isinstance(x, str) else 0 for x in found}
        return np.dtype(f"U{max(widths) if are_all_there or len(widths) == 1 else 0}")
    return _OBJECT if found and all(map(_is_atom, found)) else None


def _is_atom(thing: Any) -> bool:
    is_object = has_attributes(type(thing)) and not hasattr(type(thing), "__len__")
    is_member = isinstance(thing, enum.Enum) and not isinstance(thing, int | float | str)
    return is_object or is_member or thing is None


@callback
def native_array(made: Any, site: Hashable, since: int) -> Any:
    """What an expression gives for an array that NumPy has made. A hint makes it one of ours."""
    if made.dtype.kind not in "OU" or made.base is not None or heap().birth(made) <= since:
        return made
    sites = heap().sites.setdefault(id(made), frozenset([site]))
    if recording().applied.isdisjoint(map(ByReference, sites)):
        return made
    return call(objects.of_array, made)


def _array(object: Any, dtype: Any = None) -> Any:
    rows, depth = [object], 0
    while rows and all(type(x) in (list, tuple) for x in rows):
        rows, depth = [x for row in rows for x in specimens(row)], depth + 1
    if not depth or not rows or not has_unknown(object):
        return NotImplemented
    own = _dtype_of(rows, False)
    are_flat = all(isinstance(x, str) or not hasattr(type(x), "__len__") for x in rows)
    if dtype is not None and np.dtype(dtype) == _OBJECT and are_flat:
        own = _OBJECT
    elif dtype is not None or own is None:
        return NotImplemented
    return call(objects.of_rows, object, depth, own)


def _filled(item: Any, shape: Any, dtype: Any = None) -> Any:
    if dtype is None or np.dtype(dtype) != _OBJECT or not has_unknown((shape, item)):
        return NotImplemented
    return call(objects.filled, shape, item, _OBJECT)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    own = dtype_for((fill_value,)) if dtype is None else np.dtype(dtype)
    fits = own is not None and own.kind in "OU" and own.itemsize
    if not fits or not has_unknown((shape, fill_value)):
        return NotImplemented
    return call(objects.filled, shape, fill_value, own)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices or not any(type(x) is objects.Objects or dtype_for((x,)) for x in choices):
        return NotImplemented
    return call(objects.moved, functools.partial(np.where, condition), choices)


_MAKERS: dict[Any, Callable[..., Any]] = {
    np.array: _array,
    np.asarray: _array,
    np.empty: functools.partial(_filled, None),
    np.zeros: functools.partial(_filled, 0),
    np.full: _full,
    np.where: lambda *args: _where(*args) if has_unknown(args) else NotImplemented,
}


@callback
def making_objects(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """NotImplemented unless this call makes an array of objects or text with unknown parts."""
    try:
        inspect.signature(_MAKERS[function]).bind(*args, **kwargs)
    except TypeError:
        return NotImplemented
    return _MAKERS[function](*args, **kwargs)


def _moving(function: Any, a: Any, /, *args: Any, **options: Any) -> Any:
    return call(objects.moved, lambda places: call(function, places, *args, **options), (a,))


def _joining(function: Any, arrays: Any, /, *args: Any, **options: Any) -> Any:
    parts = call(unpacked, arrays)
    return call(objects.moved, lambda *places: call(function, places, *args, **options), parts)


def _method(name: str, a: Any, /, *args: Any) -> Any:
    return call(call(getattr, a, name), *args)


def _of_truths(function: Any, a: Any, /, *args: Any, **options: Any) -> Any:
    return call(function, _method("astype", a, bool), *args, **options)


def _copied(a: Any, dtype: Any = None) -> Any:
    return _method("copy", a) if dtype is None else _method("astype", a, dtype)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{x: functools.partial(_moving, x) for x in (np.roll, np.delete, np.repeat, np.tile, np.take)},
    **{x: functools.partial(_joining, x) for x in (np.concatenate, np.hstack, np.vstack, np.stack)},
    **{x: functools.partial(_of_truths, x) for x in (np.count_nonzero, np.nonzero, np.argwhere)},
    np.shape: lambda a: call(getattr, a, "shape"),
    np.size: lambda a: call(getattr, a, "size"),
    np.ndim: lambda a: call(getattr, a, "ndim"),
    **{getattr(np, x): functools.partial(_method, x) for x in ("ravel", "reshape")},
    **dict.fromkeys((np.array, np.copy, copy.copy), _copied),
    np.asarray: lambda a: a,
    np.transpose: lambda a: call(getattr, a, "T"),
    np.append: lambda arr, values: _joining(np.concatenate, (arr, values), None),
    np.where: lambda x, *choices: _where(x, *choices) if choices else _of_truths(np.where, x),
    np.equal: functools.partial(call, operator.eq),
    np.not_equal: functools.partial(call, operator.ne),
    np.array_equal: functools.partial(call, objects.array_equal),
    np.isin: functools.partial(call, objects.is_in),
    np.ndenumerate: functools.partial(call, objects.enumerated),
}


@callback
def of_objects(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if function not in _FUNCTIONS:
        raise refusal(f"`{full_name(function)}` cannot be compiled for an array of objects or text")
    return _FUNCTIONS[function](*args, **kwargs)
