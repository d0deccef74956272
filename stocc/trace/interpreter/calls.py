"""Dispatching a call: to the interpreter, to a handler, or to the library's own code."""

import collections
import dataclasses
import enum
import functools
import inspect
import operator
import sys
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

from stocc.errors import StoccError
from stocc.trace.flow.branching import spread, spread_call
from stocc.trace.interpreter import stand_ins, subclasses
from stocc.trace.interpreter.closures import StoredFunction, call_stored
from stocc.trace.interpreter.frames import Closure, users_method
from stocc.trace.interpreter.monitor import Monitor, paused
from stocc.trace.interpreter.native import call_library, has_unknown
from stocc.trace.interpreter.source import definition
from stocc.trace.interpreter.sourceless import call_sourceless, unrouted
from stocc.trace.interpreter.statements import invoke
from stocc.trace.prelude.python import sequences
from stocc.trace.state import trees
from stocc.trace.state.callbacks import CALLBACKS, call, callback
from stocc.trace.state.dynamic.placing import escaping, settle
from stocc.trace.state.environment import function_defaults
from stocc.trace.state.foreign import is_foreign, is_pandas
from stocc.trace.state.numbers import is_number
from stocc.trace.state.ownership import full_name, is_prelude, is_users
from stocc.trace.state.recording import OtherAxis, Refusal, heap, raised, recording, refusal
from stocc.trace.state.registry import DYNAMIC_HANDLERS, HANDLERS, Handler, lookup
from stocc.trace.state.values import Array, Either, Foreign, Traced, Tracer, Unavailable

_MOST_SEARCHED = 32
"""In a longer list a foreign array counts as its numbers, as it does in `np.array`."""
_PURE = [str, repr, ascii, format, round, int, float, len, abs, operator.neg, min, max]
_PURE += [
    getattr(operator, x) for x in "add sub mul truediv floordiv mod lt le gt ge eq ne".split()
]
"""The functions that pass on an unavailable value. None of them changes an argument."""
_SUBSCRIPTS = [operator.getitem, operator.setitem, operator.delitem, operator.contains]
_GETTERS = (operator.attrgetter, operator.itemgetter, operator.methodcaller)
_ON_FIRST = [getattr, operator.getitem, operator.iadd, operator.isub]


@callback
def dispatch(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if type(hook := sys.getprofile()) is Monitor:
        with paused(hook):
            return dispatch(function, args, kwargs)
    function, args = unrouted(function), tuple(map(unrouted, args))
    kwargs = {name: unrouted(value) for name, value in kwargs.items()}
    source = recording().source
    try:
        return _by_kind(function, args, kwargs)
    except OtherAxis as error:
        if (result := CALLBACKS["of_grids"](function, args, kwargs)) is NotImplemented:
            raise refusal(error.cause, error.advice) from None
        return result
    except Refusal as error:
        error.hints |= _standing_in([getattr(function, "__self__", None), *args])
        raise
    finally:
        recording().source = source


def _standing_in(given: list[Any]) -> frozenset[Hashable]:
    """The hints by which classes of the prelude would stand for these objects of a library."""
    wholes = (x.obj if type(x).__name__.endswith("Indexer") else x for x in given)
    native = [x for x in wholes if type(x) is np.ndarray or is_pandas(x)]
    twins = subclasses.hints_for(given[:2]) if recording().grows else frozenset()
    return heap().by_reference(native) | twins


def _by_kind(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if isinstance(function, Either):
        return spread(lambda chosen: call(chosen, *args, **kwargs), function)
    if isinstance(function, Unavailable):
        return function
    if isinstance(function, Traced):
        raise raised(TypeError("a number or array is not callable"))
    if isinstance(function, Closure):
        return invoke(function, args, kwargs)
    if isinstance(function, StoredFunction):
        return call_stored(function, args, kwargs)
    if isinstance(function, types.FunctionType) and is_users(function):
        closure = _closure(function)
        return (
            call(closure, *args, **kwargs) if closure else call_sourceless(function, args, kwargs)
        )
    if isinstance(function, types.FunctionType) and _is_the_tracers(function):
        return function(*args, **kwargs)
    if isinstance(function, functools.partial):
        return call(function.func, *function.args, *args, **(function.keywords | kwargs))
    if isinstance(function, _GETTERS) and len(args) == 1 and not kwargs:
        return _by_getter(function, args[0])
    if isinstance(function, types.MethodType) and _is_traced(function.__func__):
        return call(function.__func__, function.__self__, *args, **kwargs)
    if method := users_method(function, "__call__"):
        return call(method, *args, **kwargs)
    if isinstance(function, enum.EnumType) and len(args) == 1 and isinstance(args[0], Tracer):
        return call(sequences.member, tuple(function), args[0])
    if subclasses.wants_twin(function):
        return _construct(subclasses.twin_of(function), args, kwargs)
    if isinstance(function, type) and trees.has_attributes(function) and is_users(function):
        return _construct(function, args, kwargs)
    if hasattr(type(function), "py_func") or "py_func" in getattr(function, "__dict__", ()):
        # A compiled model, or a function of Numba's: both keep the function as it was written.
        inner = recording().environment.read(
            (id(function), "py_func"), "", lambda: function.py_func
        )
        return call(inner, *args, **kwargs)

    owner = getattr(function, "__self__", None)
    if (owner is None or owner is function) and _module_of(function).startswith("networkx."):
        return spread_call(functools.partial(_by_networkx, function), args, kwargs, None)
    if (result := stand_ins.call_numpy(function, args, kwargs)) is not NotImplemented:
        return result
    if any(map(_holds_foreign, (owner, *args, *kwargs.values()))):
        result = HANDLERS[Foreign, "*"].run(function, args, kwargs)
        if result is not NotImplemented:
            return result
    if recording().grows and args and isinstance(args[0], Either) and function in _SUBSCRIPTS:
        return spread(lambda chosen: call(function, chosen, *args[1:]), args[0])
    if recording().grows and (method := CALLBACKS["table_method"](function, args)):
        return call(method, *args, **kwargs)
    if _is_unlike_its_base(owner):
        return spread_call(functools.partial(call_library, function), args, kwargs, None)
    is_dynamic = recording().grows and not any(map(_is_unlike_its_base, args[:1]))
    if is_dynamic and (found := lookup(function, DYNAMIC_HANDLERS)):
        return _by_dynamic(function, *found, args, kwargs)
    return _by_library(function, args, kwargs)


def _by_getter(getter: Any, thing: Any) -> Any:
    recipe: Any = getter.__reduce__()
    maker, given = recipe
    if isinstance(getter, operator.methodcaller):
        name, *args = getattr(maker, "args", ()) + given
        return call(call(getattr, thing, name), *args, **getattr(maker, "keywords", {}))
    if isinstance(getter, operator.itemgetter):
        found = [call(operator.getitem, thing, key) for key in given]
    else:
        attribute = functools.partial(call, getattr)
        found = [functools.reduce(attribute, path.split("."), thing) for path in given]
    return found[0] if len(found) == 1 else tuple(found)


def _module_of(function: Any) -> str:
    return str(getattr(function, "__module__", ""))


def _by_networkx(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    is_named = hasattr(function, "__name__")
    result = CALLBACKS["call_networkx"](function, args, kwargs) if is_named else NotImplemented
    return call_library(function, *args, **kwargs) if result is NotImplemented else result


def _holds_foreign(thing: Any) -> bool:
    if isinstance(thing, Either):
        return any(map(_holds_foreign, thing.alternatives))
    few = type(thing) in (list, tuple) and len(thing) <= _MOST_SEARCHED
    return any(map(is_foreign, thing)) if few else is_foreign(thing)


def _is_unlike_its_base(owner: Any) -> bool:
    """The handlers of a container's methods do not serve a subclass that has changed them."""
    if isinstance(owner, np.ndarray):
        return is_foreign(owner)
    return isinstance(owner, list | dict | collections.deque) and not trees.kind_of(owner)


def _by_dynamic(
    function: Any, handler: Handler, leading: tuple[Any, ...], args: Any, kwargs: dict[str, Any]
) -> Any:
    def run(*chosen: Any, **options: Any) -> Any:
        result = run_handler(handler, function, *chosen, **options)
        if result is NotImplemented:
            return _by_library(function, chosen[len(leading) :], options)
        return result

    return spread_call(run, (*leading, *args), kwargs, handler.spreads)


def _by_library(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    handler, leading = lookup(function) or (None, ())
    if handler and (handler.always or has_unknown((args, kwargs))):

        def run(*chosen: Any, **options: Any) -> Any:
            if handler.always or has_unknown((chosen[len(leading) :], options)):
                return run_handler(handler, function, *chosen, **options)
            return call_library(function, *chosen[len(leading) :], **options)

        return spread_call(run, (*leading, *args), kwargs, handler.spreads)
    return spread_call(functools.partial(call_library, function), args, kwargs, None)


def _is_the_tracers(function: types.FunctionType) -> bool:
    """Whether this is a helper that a handler passed to another, and that takes traced values."""
    helper = function is call or function.__name__ == "<lambda>"
    return helper and function.__module__.startswith("stocc.")


def _is_traced(function: Any) -> bool:
    compiled = hasattr(type(function), "py_func")
    return compiled or isinstance(function, Closure) or is_users(function)


def run_handler(handler: Handler, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    lost = [x for x in args if type(x) is Unavailable]
    if lost and (function in _PURE or (function in _ON_FIRST and args[0] is lost[0])):
        return lost[0]
    try:
        return _laid_out(handler.run(*args, **kwargs), args)
    except StoccError:
        raise
    except (ArithmeticError, LookupError, MemoryError, TypeError, ValueError) as error:
        try:
            inspect.signature(handler.run).bind(*args, **kwargs)
        except TypeError as mismatch:
            cause = f"`{full_name(function)}` cannot be compiled with these arguments: {mismatch}"
            raise refusal(cause) from None
        raise raised(error) from None


def _laid_out(result: Any, args: tuple[Any, ...]) -> Any:
    """NumPy lays a new array out as its operands are, which decides what `reshape` will alias."""
    if isinstance(result, Array) and len(result.shape) > 1 and result.lens is None:
        operands = [x for x in args if isinstance(x, Array) and len(x.shape) > 1]
        if not any(x.owner is result for x in operands) and not all(x.in_order for x in operands):
            result.in_order = False
    return result


def _closure(function: types.FunctionType) -> Closure | None:
    found = definition(function)
    return found and Closure(*found, function, None, *function_defaults(function))


def _construct(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if any("__new__" in vars(base) for base in cls.__mro__[:-1]):
        raise refusal(f"`{cls.__name__}` has a `__new__` of its own", "Set it up in `__init__`.")
    recording().environment.guard_methods(cls)
    thing = heap().born(call_library(object.__new__, cls))
    initializer = cls.__init__  # type: ignore[misc]
    active = recording()
    if active.grows:
        heap().sites[id(thing)] = frozenset([(active.site, cls)])
    active.unborn.append(thing)
    try:
        if hasattr(cls, "twin_of"):
            call(next(x for x in cls.__mro__ if is_prelude(x.__module__)).begin, thing)  # type: ignore[attr-defined]
        if dataclasses.is_dataclass(cls) and not definition(initializer):
            _initialize_dataclass(thing, initializer, args, kwargs)
        elif initializer is not object.__init__ or args or kwargs:
            call(initializer, thing, *args, **kwargs)
        escaping(thing)
    finally:
        active.unborn.pop()
    return thing


def _initialize_dataclass(
    thing: Any, initializer: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> None:
    """What the generated `__init__` does, which has no source to trace."""
    try:
        given = inspect.signature(initializer).bind(thing, *args, **kwargs).arguments
    except TypeError as error:
        raise raised(error) from None
    site = recording().site
    stored, passed_on = {field.name for field in dataclasses.fields(thing)}, []
    for field in thing.__dataclass_fields__.values():
        if field.name in given:
            value = given[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            since, value = heap().now(), call(field.default_factory)
            if recording().grows:
                settle(value, (site, field.name), since)
        elif field.default is not dataclasses.MISSING:
            value = field.default
            if not is_number(value):  # An object may have changed by the next call.
                fetch = functools.partial(getattr, field, "default")
                value = recording().environment.read(id(field), field.name, fetch)
        else:
            continue
        if field.name in stored:
            object.__setattr__(thing, field.name, value)
        elif field.name in inspect.signature(initializer).parameters:
            passed_on.append(value)
    if method := users_method(thing, "__post_init__"):
        call(method, *passed_on)
    elif hasattr(thing, "__post_init__"):
        call(thing.__post_init__, *passed_on)
