"""Subclasses of containers that have attributes or methods of their own.

Where native code cannot follow one, a twin of its class is made, which has the user's methods and
a base from the prelude. Its objects are plain ones that hold their items in an attribute.
"""

import collections
import types
from typing import Any

from stocc.trace.prelude.python import subclasses
from stocc.trace.state.hints import ByReference
from stocc.trace.state.ownership import is_users, overrides
from stocc.trace.state.recording import recording

_BASES: dict[type, type] = {
    list: subclasses.List,
    collections.deque: subclasses.Deque,
    dict: subclasses.Dict,
    set: subclasses.Set,
}


def may_have_twin(cls: Any) -> bool:
    if not (isinstance(cls, type) and is_users(cls) and issubclass(cls, tuple(_BASES))):
        return False
    others = [base for base in cls.__mro__[:-1] if not is_users(base)]
    is_simple = len(others) == 1 and others[0] in _BASES and type(cls) is type
    return is_simple and "__new__" not in overrides(cls) and not hasattr(cls, "__slots__")


def hints_for(things: Any) -> frozenset[ByReference]:
    classes: list[Any] = list(map(type, things))
    return frozenset(map(ByReference, filter(may_have_twin, classes)))


def wants_twin(cls: Any) -> bool:
    return recording().grows and may_have_twin(cls) and ByReference(cls) in recording().applied


def twin_of(cls: type) -> type:
    """One for each trace, since the class may change between them."""
    twins = recording().twins
    if cls in _BASES or not issubclass(cls, tuple(_BASES)):
        return _BASES.get(cls, cls)
    if cls not in twins:
        recording().environment.guard_methods(cls)
        members = vars(cls).items()
        own = {name: x for name, x in members if not isinstance(x, types.GetSetDescriptorType)}
        recording().environment.guard_class_data(cls)
        twins[cls] = type(cls.__name__, tuple(map(twin_of, cls.__bases__)), own | {"twin_of": cls})
    return twins[cls]
