"""Taking containers apart and putting them together: tuples, lists, dicts and objects."""

import collections
import functools
import gc
import types
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from stocc.trace.state.ownership import is_users, overrides

_MAPPINGS = (dict, collections.OrderedDict, collections.defaultdict, collections.Counter)


class Kind(NamedTuple):
    """What it takes to make an empty container."""

    type: Any
    setting: Any = None


class Fields(NamedTuple):
    """What a container holds. The keys of a sequence are a range."""

    keys: Sequence[Any]
    values: tuple[Any, ...]

    def get(self, key: Any, default: Any) -> Any:
        return self.values[self.keys.index(key)] if key in self.keys else default


class Variables:
    """The base of the tracer's own containers, whose attributes change as the user's would."""

    def _kind(self) -> Any:
        """Where paths meet, one container can stand only for those that agree in this."""


def has_attributes(cls: type) -> bool:
    """Whether the attributes are all there is to an object of this class."""
    return _is_plain(cls)


@functools.lru_cache(maxsize=1024)
def _is_plain(cls: type) -> bool:
    if cls is types.SimpleNamespace or issubclass(cls, Variables):
        return True
    plain_bases = ("builtins.object", "abc.ABC", "typing.Generic", "typing.Protocol")
    return is_users(cls) and all(
        is_users(base) or f"{base.__module__}.{base.__name__}" in plain_bases
        for base in cls.__mro__
    )


def kind_of(thing: Any) -> Kind | None:
    """None for what is not a container."""
    cls: Any = type(thing)
    if cls is collections.defaultdict:
        return Kind(cls, thing.default_factory)
    if cls is collections.deque:
        return Kind(cls, thing.maxlen)
    if issubclass(cls, Variables):
        return Kind(cls, cls._kind(thing))
    if cls in (tuple, list, set, types.CellType, *_MAPPINGS) or has_attributes(cls):
        return Kind(cls)
    is_record = isinstance(thing, tuple) and hasattr(cls, "_fields")
    if is_record or (isinstance(thing, dict | list | set) and _adds_methods_only(cls)):
        return None if getattr(thing, "__dict__", None) else Kind(cls)
    return None


def _adds_methods_only(cls: type) -> bool:
    """Whether this subclass holds and finds its items exactly as its base does."""
    base = next(base for base in cls.__mro__ if not is_users(base))
    plain = base in (dict, list, set, collections.OrderedDict, collections.Counter)
    return plain and not overrides(cls) and not _slots(cls)


@functools.lru_cache(maxsize=1024)
def _slots(cls: type) -> tuple[str, ...]:
    members = (item for base in cls.__mro__ for item in vars(base).items())
    found = (name for name, kind in members if isinstance(kind, types.MemberDescriptorType))
    return tuple(name for name in found if name != "__dict__")


def fields(thing: Any) -> Fields:
    if isinstance(thing, list | tuple | collections.deque):
        return Fields(range(len(thing)), tuple(thing))
    if isinstance(thing, set):
        return Fields(tuple(thing), (None,) * len(thing))
    if isinstance(thing, dict):
        return Fields(tuple(thing), tuple(thing.values()))
    cls: type = type(thing)
    found = dict(getattr(thing, "__dict__", ()))
    for name in ("cell_contents",) if cls is types.CellType else _slots(cls):
        try:
            found[name] = object.__getattribute__(thing, name)
        except (AttributeError, ValueError):
            continue
    return Fields(tuple(found), tuple(found.values()))


def viewed(view: Any) -> Any:
    """The dict of which this is the keys, the values or the items."""
    return next((x for x in gc.get_referents(view) if isinstance(x, dict)), None)


def blank(kind: Kind) -> Any:
    if kind.type is collections.deque:
        return collections.deque(maxlen=kind.setting)
    if kind.type is collections.defaultdict:
        return collections.defaultdict(kind.setting)
    builtin = issubclass(kind.type, list | set | dict | types.CellType | types.SimpleNamespace)
    return kind.type() if builtin else object.__new__(kind.type)


def fill(thing: Any, contents: Fields) -> None:
    """Make a mutable container hold exactly these contents."""
    if isinstance(thing, list | collections.deque):
        thing.clear()
        thing.extend(contents.values)
    elif isinstance(thing, set):
        thing.clear()
        thing.update(contents.keys)
    elif isinstance(thing, dict):
        thing.clear()
        for key, value in zip(*contents, strict=True):
            thing[key] = value
    else:
        for name in set(fields(thing).keys).difference(contents.keys):
            object.__delattr__(thing, name)
        for name, value in zip(*contents, strict=True):
            object.__setattr__(thing, name, value)


def assemble(kind: Kind, keys: Sequence[Any], values: Iterable[Any]) -> Any:
    if issubclass(kind.type, tuple):
        return tuple.__new__(kind.type, values)
    made = blank(kind)
    fill(made, Fields(keys, tuple(values)))
    return made


def map_leaves(function: Callable[[Any], Any], tree: Any) -> Any:
    """A copy of nested containers, with `function` applied to everything else."""
    kind = kind_of(tree)
    if kind is None or kind.type is set:
        return function(tree)
    keys, values = fields(tree)
    return assemble(kind, keys, [map_leaves(function, value) for value in values])


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    map_leaves(found.append, tree)
    return found
