"""Reading and writing attributes."""

import functools
import inspect
import threading
import types
from collections.abc import Hashable
from dataclasses import FrozenInstanceError, is_dataclass
from typing import Any

import numpy as np

from stocc.ir.shaping import flatten
from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.frames import Closure, present, users_method
from stocc.trace.interpreter.native import adopt, call_library, demand_current, watched
from stocc.trace.libraries.operands import value
from stocc.trace.libraries.python.text import text_attribute
from stocc.trace.prelude.python import subclasses
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic import hashing, lists, references
from stocc.trace.state.environment import lasting_change
from stocc.trace.state.numbers import is_number, new_view
from stocc.trace.state.ownership import is_prelude, is_users
from stocc.trace.state.recording import Raised, heap, raised, recording, refusal
from stocc.trace.state.registry import DYNAMIC_HANDLERS, HANDLERS, Method, handles
from stocc.trace.state.values import UNBOUND, Array, Either, Ragged, Selection, Stream, Text, Traced

_FUNCTIONS: dict[str, Any] = {"shape": np.shape, "ndim": np.ndim, "size": np.size}
_FUNCTIONS |= {"T": np.transpose, "mT": np.matrix_transpose}
_METHODS = frozenset(
    "all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean min nonzero prod "
    "ravel repeat round searchsorted squeeze std sum swapaxes take trace var copy".split()
)
"""Methods of an array that are NumPy's functions of the same name."""
_STREAM_DATA = frozenset("bit_generator state seed_seq entropy pool pool_size spawn_key".split())
"""What generators and seed sequences have besides methods."""


@handles(getattr, always=True, spreads=2)
def get_attribute(thing: Any, name: str, *default: Any) -> Any:
    if default and (own := _sometimes_own(thing, name)) is not None:
        return spread(lambda chosen: default[0] if chosen is UNBOUND else chosen, own)
    try:
        return _attribute(thing, name)
    except AttributeError as error:
        failure = raised(error)
    except Raised as error:
        failure = error
    if default and isinstance(failure.error, AttributeError):
        return default[0]
    raise failure


@handles(hasattr, always=True)
def _has_attribute(thing: Any, name: str) -> Any:
    if (own := _sometimes_own(thing, name)) is not None:
        return spread(lambda chosen: chosen is not UNBOUND, own)
    return get_attribute(thing, name, UNBOUND) is not UNBOUND


def _sometimes_own(thing: Any, name: str) -> Either | None:
    is_plain = trees.has_attributes(type(thing)) and not isinstance(thing, Traced)
    if not is_plain or any(hasattr(type(thing), x) for x in (name, "__getattr__")):
        return None
    return own if isinstance(own := _own(thing, name), Either) else None


def _attribute(thing: Any, name: str) -> Any:
    if isinstance(thing, Text):
        return text_attribute(thing, name)
    if isinstance(thing, Traced):
        return _of_array(thing, name)
    if type(thing) is Stream:
        return Method(thing, name)() if name in _STREAM_DATA else Method(thing, name)
    if isinstance(thing, types.ModuleType | type) and is_users(thing):
        return present(_shared(thing, name), AttributeError(f"{thing.__name__} has no `{name}`"))
    if trees.has_attributes(type(thing)):
        return _of_object(thing, name)
    if is_users(type(thing)) and not isinstance(thing, type):
        recording().environment.guard_methods(type(thing))
        declared = inspect.getattr_static(thing, name, None)
        if isinstance(declared, property) and is_users(declared.fget):
            return call(declared.fget, thing)
        if _is_class_data(thing, name, declared):
            return _shared(type(thing), name)
    if isinstance(thing, types.FunctionType) and is_users(thing) and not name.startswith("__"):
        return present(_shared(thing, name), AttributeError(f"{thing.__name__} has no `{name}`"))
    if hashing.is_table(thing) and hasattr(type(thing), name):
        return getattr(thing, name)
    if type(thing) not in lists.SEQUENCES and not references.as_reference(thing):
        packing.state(thing)
    found = _natively(thing, name)
    if isinstance(thing, types.ModuleType) and isinstance(found, np.ndarray):
        return _shared(thing, name)
    return present(found) if callable(found) else adopt(present(found), borrowed=True)


def _is_class_data(thing: Any, name: str, declared: Any) -> bool:
    """Whether `declared` is a plain value in one of the user's classes."""
    if name.startswith("__") or name in getattr(thing, "__dict__", ()):
        return False
    home = next((base for base in type(thing).__mro__ if name in vars(base)), None)
    return is_users(home) and not hasattr(type(declared), "__get__")


def _natively(thing: Any, name: str) -> Any:
    """A property may run any code. It may also fill a cache, so its object is not compared."""
    if isinstance(thing, types.ModuleType | str) or type(thing) in (*lists.SEQUENCES, dict, set):
        return getattr(thing, name)
    demand_current([thing])
    return watched(getattr, [thing, name], {}, [], deep=False, adopts=False)


def _place(owner: Any, name: str) -> tuple[Hashable, str, Any]:
    holder = vars(owner) if isinstance(owner, types.ModuleType) else owner
    return (id(holder), name), name, lambda: getattr(owner, name, UNBOUND)


def _shared(owner: Any, name: str) -> Any:
    """An attribute of a module or class, which may have changed by the next call."""
    environment = recording().environment
    if isinstance(owner, type) and is_prelude(owner.__module__):
        return getattr(owner, name, UNBOUND)
    for base in owner.__mro__ if isinstance(owner, type) else ():
        if environment.is_assigned((id(base), name)):
            return environment.read(*_place(base, name))
        if name in vars(base):
            break
    return environment.read(*_place(owner, name))


def _assign_shared(owner: Any, name: str, new: Any) -> None:
    environment = recording().environment
    if isinstance(owner, type):
        declared = inspect.getattr_static(owner, name, None)
        if hasattr(type(declared), "__get__") or isinstance(new, Closure | types.FunctionType):
            raise refusal(f"replacing the method `{name}` of a class cannot be compiled")
        # Which of them has a value of its own could depend on the path.
        related = [*owner.__mro__[1:], *_descendants(owner)] * (name not in vars(owner))
        related += [x for x in _descendants(owner) if name not in vars(x)]
        if any(environment.is_assigned((id(x), name)) for x in related):
            cause = f"`{name}` is assigned both in a class and in one that inherits it"
            raise refusal(cause, "Give it a first value in the body of each class.")
    environment.write(*_place(owner, name), new)


def _descendants(cls: type) -> list[type]:
    children: list[type] = type.__subclasses__(cls)
    return [x for child in children for x in (child, *_descendants(child))]


def _own(thing: Any, name: str) -> Any:
    if record := references.as_reference(thing):
        return references.field(record, name)
    packing.state(thing)
    return trees.fields(thing).get(name, UNBOUND)


def _is_stand_in(thing: Any) -> bool:
    """Whether the user's code has reached an object of the prelude whose fields are its own."""
    stack = recording().stack
    is_guarded = is_prelude(type(thing).__module__) and hasattr(type(thing), "hidden")
    return is_guarded and not (stack and is_prelude(stack[-1].outermost.__module__))


def _of_object(thing: Any, name: str) -> Any:
    cls = type(thing)
    recording().environment.guard_methods(cls)
    if _is_stand_in(thing) and name in cls.hidden:
        if method := users_method(thing, "__getattr__"):
            return call(method, name)
        raise refusal(f"`{name}` of this {cls.stands_for} cannot be compiled here")
    if name == "__class__":
        return call(type, thing)
    if users_method(thing, "__getattribute__"):
        return watched(getattr, [thing, name], {}, [thing])
    declared = inspect.getattr_static(cls, name, UNBOUND)
    if isinstance(declared, property):
        return call(declared.fget, thing)
    own = _own(thing, name)
    missing = AttributeError(f"{cls.__name__} has no attribute `{name}`")
    if isinstance(own, Either) and declared is not UNBOUND:
        return spread(lambda x: _of_class(thing, name, declared) if x is UNBOUND else x, own)
    if own is not UNBOUND:
        return present(own, missing)
    if declared is not UNBOUND:
        return _of_class(thing, name, declared)
    if _shared(cls, name) is UNBOUND and (method := users_method(thing, "__getattr__")):
        return call(method, name)
    if is_prelude(cls.__module__) and hasattr(cls, "stands_for") and name[0] != "_":
        raise refusal(f"`{name}` of this {cls.stands_for} cannot be compiled here")
    return present(_shared(cls, name), missing)  # The class may gain it.


def _of_class(thing: Any, name: str, declared: Any) -> Any:
    if isinstance(declared, functools.cached_property):
        result = call(declared.func, thing)
        packing.state(thing)
        heap().written(thing, recording().source)
        vars(thing)[name] = result
        return result
    if isinstance(declared, types.FunctionType):
        return types.MethodType(_shared(type(thing), name), thing)
    if name == "__dict__":
        return call(subclasses.Attributes, thing)
    if users_method(declared, "__get__"):
        return watched(getattr, [thing, name], {}, [thing])
    is_descriptor = hasattr(type(declared), "__get__")
    return getattr(thing, name) if is_descriptor else present(_shared(type(thing), name))


def _of_array(array: Any, name: str) -> Any:
    if name in _FUNCTIONS:
        return call(_FUNCTIONS[name], array)
    if name == "dtype" and isinstance(array, Ragged):
        return array.dtype
    if name == "dtype":
        return array.values.dtype if isinstance(array, Selection) else value(array).dtype
    if name == "flat" and isinstance(array, Array):
        return new_view(array, flatten, array.in_order)
    if name in ("itemsize", "nbytes"):
        return value(array).dtype.itemsize * (value(array).size if name == "nbytes" else 1)
    if name == "real":
        return array
    if (np.ndarray, name) in (DYNAMIC_HANDLERS if isinstance(array, Ragged) else HANDLERS):
        return Method(array, name, np.ndarray)
    if name in _METHODS:
        return functools.partial(getattr(np, name), array)
    if hasattr(np.ndarray if isinstance(array, Array | Ragged) else np.float64, name):
        if isinstance(array, Array) and callable(getattr(np.ndarray, name)):
            return functools.partial(call, getattr(np.ndarray, name), array)
        return adopt(getattr(concrete(array, f"for its `.{name}`"), name), borrowed=True)
    raise AttributeError(f"a number or array has no attribute `{name}`")


@handles(setattr, always=True, spreads=2)
def _set_attribute(thing: Any, name: str, new: Any) -> None:
    declared = inspect.getattr_static(type(thing), name, None)
    if _is_stand_in(thing):
        if not (method := users_method(thing, "assign_attribute")):
            raise refusal(f"setting `.{name}` of this {thing.stands_for} cannot be compiled")
        call(method, name, new)
    elif method := users_method(thing, "__setattr__"):
        call(method, name, new)
    elif isinstance(declared, property) and declared.fset and is_users(declared.fset):
        call(declared.fset, thing, new)
    elif (record := references.as_reference(thing)) and trees.has_attributes(type(thing)):
        if is_dataclass(thing) and getattr(thing, "__dataclass_params__").frozen:  # noqa: B009
            raise raised(FrozenInstanceError(f"cannot assign to field {name!r}"))
        references.set_field(record, name, new)
    elif trees.has_attributes(type(thing)):
        watched(setattr, [thing, name, new], {}, [thing], deep=False)
    elif thing is None or type(thing) in (str, tuple, list, dict):
        raise raised(AttributeError(f"a {type(thing).__name__} has no attribute `{name}`"))
    elif isinstance(thing, Traced | Closure) or is_number(thing) or heap().knows(thing):
        raise refusal(f"setting `.{name}` of this object cannot be compiled")
    elif isinstance(thing, type | types.ModuleType | types.FunctionType) and is_users(thing):
        _assign_shared(thing, name, new)
    else:
        raise lasting_change(f"{getattr(thing, '__name__', type(thing).__name__)}.{name}")


@handles(delattr, always=True)
def _delete_attribute(thing: Any, name: str) -> None:
    declared = inspect.getattr_static(type(thing), name, None)
    is_plain = trees.has_attributes(type(thing)) and not hasattr(type(declared), "__set__")
    if not is_plain or users_method(thing, "__delattr__") or users_method(thing, "__setattr__"):
        raise refusal(f"deleting `.{name}` of this object cannot be compiled")
    present(_own(thing, name), AttributeError(name))
    if record := references.as_reference(thing):
        return references.set_field(record, name, UNBOUND)
    watched(object.__delattr__, [thing, name], {}, [thing], deep=False)


@handles(vars, always=True)
def _vars(thing: Any) -> Any:
    if not trees.has_attributes(type(thing)):
        return get_attribute(thing, "__dict__")
    if not heap().is_new(thing):
        with heap().backdated():  # The dict of an object is as old as the object.
            heap().born(vars(thing))
    return call_library(vars, thing)


# One sample runs in one thread, so a lock around a block does nothing.
for _lock in (threading.Lock(), threading.RLock()):
    handles((type(_lock), "__enter__"), always=True)(lambda _: True)
    handles((type(_lock), "__exit__"), always=True)(lambda *_: None)


@handles(object.__setattr__, always=True, spreads=2)
def _set_attribute_directly(thing: Any, name: str, new: Any) -> None:
    if (record := references.as_reference(thing)) and trees.has_attributes(type(thing)):
        return references.set_field(record, name, new)
    watched(object.__setattr__, [thing, name, new], {}, [thing], deep=False)
