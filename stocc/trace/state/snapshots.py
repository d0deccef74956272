"""The state of an object that the tracer cannot follow, in a form that can be compared and copied.

It is a pickle that refers to code, to random generators and to the tracer's own values by identity.
So a lambda or a local class is no obstacle. A part that has no pickle, such as a lock or an open
file, is listed as hidden: nothing can be said about whether it has changed.
"""

import copyreg
import enum
import functools
import gc
import io
import pickle
import random
import re
import sys
import types
from typing import Any

import numpy as np

from stocc.trace.state import trees
from stocc.trace.state.ownership import is_users
from stocc.trace.state.values import UNBOUND, Lazy, Poison, Stream, Traced

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
SHARED_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
"""Those behind `np.random.*` and `random.*`."""

_ATOMS = frozenset([int, float, bool, str, bytes, types.NoneType])
_BUILT_IN = frozenset([tuple, list, dict, set, frozenset, bytearray, pickle.PickleBuffer])
_BY_IDENTITY: tuple[type, ...] = (type, types.ModuleType, np.ufunc, enum.Enum, re.Match)
_BY_IDENTITY += (Traced, Lazy, Poison, Stream)
_VIEWS: tuple[type, ...] = (types.MappingProxyType,)
_VIEWS += (type({}.keys()), type({}.values()), type({}.items()))
_PROTOCOL = 4


def is_code(thing: Any) -> bool:
    """Whether this is a function, or stands in a class as one does."""
    cls = type(thing)
    if cls is types.BuiltinFunctionType:
        return isinstance(thing.__self__, types.ModuleType | types.NoneType)
    return cls is not types.MethodType and (hasattr(cls, "__get__") or cls.__name__ == "Closure")


def has_identity_only(thing: Any) -> bool:
    """Whether there is nothing to compare or copy in this object."""
    markers = type(thing) in (object, type(UNBOUND)) or thing is sys.stdout or thing is sys.stderr
    return markers or issubclass(type(thing), _BY_IDENTITY) or is_code(thing)


class Snapshot:
    """Two snapshots are equal if nothing that they can see differs, generators' states apart."""

    def __init__(self, thing: Any) -> None:
        self.kept: list[Any] = []
        """What the pickle refers to by identity."""
        self.generators: list[Any] = []
        self.hidden: list[Any] = []
        self.parts: dict[int, Any] = {}
        """Every object within, by its id."""
        try:
            _Pickler(file := io.BytesIO(), self).dump(thing)
        except Exception:
            self.hidden.append(thing)
            self.kept, file = [thing], io.BytesIO()
        self._data = file.getvalue()
        codes = [x.__code__ for x in self.kept if type(x) is types.FunctionType]
        names = (type(x) if _draws(type(x)) else id(x) for x in self.kept)
        self._key = self._data, *names, *codes

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._key == other._key

    def copy(self) -> Any:
        return _Unpickler(io.BytesIO(self._data), self.kept).load()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, snapshot: Snapshot) -> None:
        super().__init__(file, _PROTOCOL)
        self.snapshot = snapshot
        self.places: dict[int, int] = {}

    def keep(self, thing: Any) -> int:
        if id(thing) not in self.places:
            self.places[id(thing)] = len(self.snapshot.kept)
            self.snapshot.kept.append(thing)
        return self.places[id(thing)]

    def persistent_id(self, thing: Any) -> Any:
        cls = type(thing)
        if cls in _ATOMS:
            return None
        self.snapshot.parts[id(thing)] = thing
        if cls in _BUILT_IN:
            return None
        if _draws(cls):
            self.snapshot.generators.append(thing)
            return self.keep(thing)
        if issubclass(cls, _VIEWS):
            return self.keep(thing), gc.get_referents(thing)
        return self.keep(thing) if has_identity_only(thing) else None

    def reducer_override(self, thing: Any) -> Any:
        if trees.has_attributes(type(thing)):  # Its own `__getstate__` might leave something out.
            kind, fields = trees.Kind(type(thing)), trees.fields(thing)
            return trees.blank, (kind,), fields, None, None, trees.fill
        base = next(base for base in type(thing).__mro__ if not is_users(base))
        if base in (dict, list):  # Pickle would put the items back with the subclass's methods.
            items = dict(dict.items(thing)) if base is dict else list.copy(thing)
            attributes = vars(thing) if type(thing).__dictoffset__ else None
            return _extended, (type(thing), base, items), attributes, None, None, _set_attributes
        if type(thing) in copyreg.dispatch_table:
            return NotImplemented
        if type(thing).__module__ == "pandas.core.indexing":  # `.loc` has caches and nothing else.
            return getattr, (thing.obj, thing.name)
        try:
            return _without_caches(type(thing), thing.__reduce_ex__(_PROTOCOL))
        except Exception:
            self.snapshot.hidden.append(thing)
            return int, (self.keep(thing),)


def _without_caches(cls: type, recipe: Any) -> Any:
    """A library's object is the same whether or not it has filled its cached properties."""
    if isinstance(recipe, str) or len(recipe) < 3 or type(recipe[2]) is not dict:
        return recipe
    homes = [vars(base) for base in cls.__mro__ if not is_users(base)]
    cached = {k for k in recipe[2] for x in homes if type(x.get(k)) is functools.cached_property}
    state = {name: x for name, x in recipe[2].items() if name not in cached}
    return (*recipe[:2], state, *recipe[3:]) if cached else recipe


def _extended(cls: type, base: Any, items: Any) -> Any:
    base.__init__(made := base.__new__(cls), items)
    return made


def _set_attributes(thing: Any, attributes: dict[str, Any]) -> None:
    object.__setattr__(thing, "__dict__", attributes)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, kept: list[Any]) -> None:
        super().__init__(file)
        self.kept = kept

    def persistent_load(self, place: Any) -> Any:
        return self.kept[place if isinstance(place, int) else place[0]]


def _draws(cls: type) -> bool:
    of_torch = (cls.__module__, cls.__name__) == ("torch._C", "Generator")
    return of_torch or issubclass(cls, (*GENERATORS, np.random.BitGenerator))


def generator_state(generator: Any) -> Any:
    """What decides the next draws, as a value that can be hashed."""
    if isinstance(generator, random.SystemRandom):
        return id(generator)
    if isinstance(generator, random.Random):
        return random.Random.getstate(generator)
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    if isinstance(generator, np.random.Generator | np.random.BitGenerator):
        bits: Any = getattr(generator, "bit_generator", generator)
        return pickle.dumps(bits.state)
    return generator.get_state().numpy().tobytes()
