"""Operations on pandas objects, matrices and masked arrays, with their own library's meaning.

What `trials` finds to be a NumPy operation is compiled. Anything else is run by the library while
tracing, and so is refused if a draw or a derivative reaches it.
"""

import functools
import operator
import random
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.frames import Closure
from stocc.trace.interpreter.native import call_library, lend
from stocc.trace.libraries.pandas.alignment import aligned, by_label
from stocc.trace.libraries.pandas.equivalence import (
    Reading,
    as_numpy,
    calling,
    labelled,
    labels_of,
    leaves,
    mapped,
    numbers_in,
    real_objects,
    refuse,
    rows_of,
    same_axes,
)
from stocc.trace.libraries.pandas.labels import subscript
from stocc.trace.state.callbacks import call
from stocc.trace.state.foreign import AS_ARRAY, is_foreign
from stocc.trace.state.ownership import full_name
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import Method, handles, lookup
from stocc.trace.state.values import Array, Either, Foreign, Selection, Traced

_BINARY = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split()
_IN_PLACE = {getattr(operator, f"__i{x}__"): getattr(operator, f"__{x}__") for x in _BINARY}
_OPERATORS = {getattr(operator, x) for x in "lt le gt ge eq ne neg pos invert abs".split()}
_OPERATORS |= {*_IN_PLACE.values(), abs, round, pow}
_ALIGNING = {getattr(operator, x) for x in "add sub mul truediv floordiv mod pow".split()}
_OF_MATRICES = {operator.mul: np.matmul, operator.pow: np.linalg.matrix_power}
_ITERATING = (zip, enumerate, list, tuple, sorted, iter, sum, min, max, any, all)
_INDEXERS = ("loc", "iloc", "at", "iat")
_SKIPPING = ("sum", "mean", "min", "max", "std", "var")
"""The reductions of which NumPy has a version that skips NaN, as pandas does."""
_BY_COLUMN = (*_SKIPPING, "prod", "median", "any", "all", "cumsum", "cumprod")


@handles((Foreign, "*"), always=True)
def _operate(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Answers `NotImplemented` for a function that only passes its arguments around."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if is_foreign(owner):
        is_traced = any(isinstance(x, Traced) for x in leaves((owner, args, kwargs)))
        return _method(name, owner, *args, **kwargs) if is_traced else NotImplemented
    meaning = _meaning(function, owner)
    if meaning is None:
        return NotImplemented
    if any(isinstance(x, Either) for x in args):
        return spread(lambda *chosen: call(function, *chosen, **kwargs), *args)
    if not any(isinstance(x, Traced) for x in leaves((args, kwargs))):
        if function is np.asarray and isinstance(args[0], np.ndarray):
            lend(args[0], made := call_library(np.array, *args, **kwargs))  # NumPy gives a view.
            return made
        return (
            call_library(function, *args, **kwargs) if function is np.asanyarray else NotImplemented
        )
    return meaning(function, *args, **kwargs)


def _meaning(function: Any, owner: Any) -> Callable[..., Any] | None:
    if isinstance(function, type | types.BuiltinFunctionType) and function in _SPECIAL:
        return _SPECIAL[function]
    if lookup(function) is None or isinstance(owner, list | dict | random.Random):
        return None
    if isinstance(function, np.ufunc) or isinstance(owner, np.ufunc):
        return _function
    if owner is not None and not isinstance(owner, types.ModuleType):
        return _on_numbers  # A draw, a distribution, or a method of a plain array.
    module = full_name(function).partition(".")[0]
    converts = isinstance(function, np.vectorize) or not hasattr(function, "__name__")
    converts |= "random." in full_name(function)
    return _on_numbers if converts else _function if module in ("np", "scipy") else None


def _on_numbers(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    if not any(isinstance(x, Foreign) for x in leaves((args, kwargs))):
        return NotImplemented
    args, kwargs = mapped(lambda x: numbers_in(x) if isinstance(x, Foreign) else x, (args, kwargs))
    return call(function, *args, **kwargs)


def _calling_method(name: str, **defaults: Any) -> Reading:
    return lambda run, x, *args, **kwargs: run(run(getattr, x, name), *args, **defaults | kwargs)


def _skipping(name: str, operand: Any, **defaults: Any) -> Iterator[Reading]:
    if name in _SKIPPING and is_foreign(operand) and labels_of(operand).missing:
        yield calling(getattr(np, f"nan{name}"), **defaults)


def _function(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    if any(isinstance(x, Closure | functools.partial | types.FunctionType) for x in args):
        return _on_numbers(function, *args, **kwargs)
    if function in (np.asarray, np.array) and isinstance(args[0], Foreign):
        return _on_numbers(function, *args, **kwargs)
    name, own = function.__name__, calling(function)
    readings = [*_skipping(name, args[0] if args else None), own]
    readings += [calling(_OF_MATRICES[function])] if function in _OF_MATRICES else []
    is_operator = function in _OPERATORS or isinstance(function, np.ufunc)
    if any(is_foreign(x) for x in leaves(kwargs.get("out"))):
        raise refusal(f"`out=` of `{name}` must be a plain array", AS_ARRAY)
    args = aligned(args) if function in _ALIGNING else args
    result = as_numpy(own, readings, args, kwargs, elementwise=is_operator and name != "matmul")
    if result is NotImplemented:
        if "out" in kwargs:
            return refuse(name) if is_operator else _on_numbers(function, *args, **kwargs)
        args, kwargs = real_objects(name, args, kwargs)
        return call(function, *args, **kwargs)
    return result


def _in_place(function: Any, left: Any, right: Any) -> Any:
    if not isinstance(left, Array | Foreign):
        return NotImplemented
    if isinstance(left, Array):  # NumPy takes the numbers of the other side, whatever it is.
        result = call(function, left, numbers_in(right))
        is_table = is_foreign(right) and labels_of(right).pandas
        fits = is_table and labels_of(right).example.shape == left.shape
        return labelled(result, labels_of(right)) if fits else result
    result = call(_IN_PLACE[function], left, right)
    old, new = numbers_in(left), numbers_in(result)
    same = isinstance(old, Array) and (old.dtype, old.shape) == (new.dtype, new.shape)
    if labels_of(left).pandas and not same_axes(left, result):
        refuse(function.__name__)
    if same:
        call(operator.setitem, old, Ellipsis, new)
    elif (
        labels_of(left).pandas
        and heap().overlay(left) is None
        and (heap().is_new(left) or not heap().in_branch)
    ):
        heap().written(left, recording().source)
        left._array, left._labels = new, recording().environment.interned(labels_of(result))
    else:
        cause = f"this changes the dtype of a {type(labels_of(left).example).__name__} in place"
        raise refusal(cause, "Give it floats from the start.", filter(None, recording().open_loops))
    return left


def _method(name: str, thing: Any, /, *args: Any, **kwargs: Any) -> Any:
    labels = labels_of(thing)
    defaults: dict[str, int] = {}
    if name == "__iter__":
        return _items(thing)
    if name == "__deepcopy__":
        return labelled(call(np.copy, numbers_in(thing)), labels, rows_of(thing))
    if labels.pandas and name == "to_numpy" and kwargs.keys() <= {"dtype", "copy"}:
        return call(np.array, numbers_in(thing), args[0] if args else kwargs.get("dtype"))
    if labels.pandas and name in _BY_COLUMN:
        defaults |= {} if args or labels.example.ndim == 1 else {"axis": 0}
        defaults |= {"ddof": 1} if name in ("std", "var") else {}
    readings = [*_skipping(name, thing, **defaults), _calling_method(name, **defaults)]
    readings += [calling(getattr(np, name), **defaults)] if name in ("abs", "median") else []
    simple = not any(callable(x) and not isinstance(x, type) for x in leaves((args, kwargs)))
    result = NotImplemented
    if simple and (hasattr(np.ndarray, name) or len(readings) > 1) and name not in _WRITING:
        result = as_numpy(_calling_method(name), readings, (thing, *args), kwargs)
    if result is NotImplemented and labels.pandas and isinstance(thing, Foreign):
        result = by_label(name, thing, args, kwargs)
    if result is not NotImplemented:
        return result
    if not isinstance(thing, Foreign):
        return call_library(getattr(thing, name), *args, **kwargs)
    real_objects(name, thing, args, kwargs)
    return call_library(getattr(type(labels.example), name), thing, *args, **kwargs)


_WRITING = ("sort", "fill", "put", "partition", "resize", "setflags", "tofile", "dump")


def _attribute(_: Any, thing: Any, name: str, *default: Any) -> Any:
    if not isinstance(thing, Foreign):
        return NotImplemented
    labels, numbers = labels_of(thing), numbers_in(thing)
    example = labels.example
    if labels.pandas and name in _INDEXERS:
        return labelled(numbers, labels, rows_of(thing), name)
    if name in ("shape", "size", "ndim") and not callable(getattr(example, name)):
        return call(getattr, numbers, name)
    if name == ("values" if labels.pandas else "A") and hasattr(example, name):
        return numbers
    if not hasattr(example, name) or name in ("columns", "dtype", "dtypes"):
        return call(getattr, example, name, *default)
    if not hasattr(type(example), name) and name in getattr(example, "axes", [()])[-1]:
        return call(operator.getitem, thing, name)
    if callable(getattr(example, name)):
        return Method(thing, name)
    if name in ("index", "name") and labels.known and not isinstance(numbers, Selection):
        return call(getattr, example, name)
    own = calling(getattr)
    result = as_numpy(own, [own], (thing, name), {}) if name in ("T", "real") else NotImplemented
    return call(getattr, *real_objects(name, thing), name) if result is NotImplemented else result


def _set_attribute(_: Any, thing: Any, name: str, new: Any) -> Any:
    return refuse(f".{name} =") if isinstance(thing, Foreign) else NotImplemented


def _items(thing: Any) -> Any:
    """What a loop over it goes through."""
    example, numbers = labels_of(thing).example, numbers_in(thing)
    if labels_of(thing).pandas:
        return heap().born(list(example)) if example.ndim == 2 else numbers
    return heap().born([call(operator.getitem, thing, i) for i in range(len(example))])


def _iterating(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    count = len(args) if function is zip else int(function not in (min, max) or len(args) == 1)
    if not any(isinstance(x, Foreign) for x in args[:count]):
        return NotImplemented
    first = (_items(x) if isinstance(x, Foreign) else x for x in args[:count])
    return call(function, *first, *args[count:], **kwargs)


def _of_example(function: Any, thing: Any, *args: Any) -> Any:
    """A question that the class or the labels answer."""
    if not isinstance(thing, Foreign):
        return NotImplemented
    labels, numbers = labels_of(thing), numbers_in(thing)
    if function is len or (function is operator.contains and not labels.pandas):
        return call(function, numbers, *args)
    if function is operator.contains and (not labels.known or isinstance(numbers, Selection)):
        return call(function, *real_objects("in", thing), *args)
    return call(function, labels.example, *args)


_MEANINGS: list[tuple[Any, Callable[..., Any]]] = [
    (_OPERATORS, _function),
    (_IN_PLACE, _in_place),
    (_ITERATING, _iterating),
    ([len, type, isinstance, hasattr, operator.contains], _of_example),
    ([operator.getitem, operator.setitem], subscript),
    ([getattr], _attribute),
    ([setattr], _set_attribute),
]
_SPECIAL = {function: meaning for functions, meaning in _MEANINGS for function in functions}
