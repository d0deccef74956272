"""Splitting the inputs of a call into what selects a kernel and what the kernel reads.

The first is the *structure*, a hashable tree. The second is a list of floats and arrays.
"""

from __future__ import annotations

import functools
import types
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from stocc.errors import LimitError, Source
from stocc.ir.types import FLOAT, FLOAT32, Type, is_supported
from stocc.trace.state import trees
from stocc.trace.state.foreign import Labels, is_pandas, numbers_of
from stocc.trace.state.ownership import is_users, overrides
from stocc.trace.state.packing import SHORT
from stocc.trace.state.snapshots import GENERATORS, Snapshot, generator_state, is_code
from stocc.trace.state.snapshots import SHARED_GENERATORS as SHARED_GENERATORS

_FIXED = (int, bool, str, bytes, type(None), range, complex, frozenset)
_SIMPLE_KEYS = frozenset([int, bool, str, float])


class Fixed(NamedTuple):
    """A plain value. Its class tells 1 from True."""

    cls: type
    value: Any


class Input(NamedTuple):
    """A run-time input: a Python float, a NumPy float, an array, or a long list of floats."""

    cls: type
    type: Type
    labels: Labels | None = None
    """Those of a pandas object."""


class Again(NamedTuple):
    """An object that was met before, as the n-th."""

    position: int


class Container(NamedTuple):
    kind: trees.Kind
    keys: Any
    items: tuple[Hashable, ...]
    in_keys: Snapshot | None = None
    """The state of the keys, where they are objects."""


class Applied(NamedTuple):
    """A bound method or a partial, and what it binds."""

    cls: type
    parts: Hashable


class Drawing(NamedTuple):
    """A random generator, of which only the kind matters."""

    base: type
    copy_of: int | None = None
    """The position of an earlier generator that is in the same state."""


class Opaque:
    """Anything else. It is known by its snapshot, so that a change in it is seen."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing
        self.snapshot = None if _is_constant(thing) else Snapshot(thing)
        self.key = self.snapshot or (
            id(thing),
            type(thing) is types.FunctionType and thing.__code__,
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and self.key == other.key


def _is_constant(thing: Any) -> bool:
    return isinstance(thing, type | types.ModuleType | np.ufunc | np.dtype) or is_code(thing)


def generator_base(thing: Any) -> type | None:
    return next((base for base in GENERATORS if isinstance(thing, base)), None)


def as_array(thing: Any) -> Any:
    """A pandas object's array; anything else as it is."""
    array = numbers_of(thing) if is_pandas(thing) else None
    return thing if array is None else array


class Splitter:
    """Splits one object after another, and notices those that they share."""

    def __init__(self) -> None:
        self.inputs: list[Any] = []
        self.generators: list[Any] = []
        self.met: dict[int, tuple[int, Any]] = {}
        self._drawing: list[Any] = []
        self._states: dict[Hashable, Any] = {}

    def copy(self) -> Splitter:
        other = Splitter()
        other.inputs, other.met = self.inputs.copy(), self.met.copy()
        other._drawing, other._states = self._drawing.copy(), self._states.copy()
        return other

    def split(self, thing: Any) -> Hashable:
        try:
            return self._split(thing)
        except RecursionError:
            cause = "an argument or global is nested too deeply"
            raise LimitError(cause, "Hold its data in arrays.", Source.of_caller()) from None

    def _split(self, thing: Any) -> Hashable:
        cls = type(thing)
        if cls in _FIXED or isinstance(thing, np.integer | np.bool_):
            return Fixed(cls, thing)
        if cls is float or (isinstance(thing, float | np.floating) and not _computes_itself(cls)):
            self.inputs.append(thing)
            kind = np.generic if isinstance(thing, np.generic) else float
            return Input(kind, Type(FLOAT32 if cls is np.float32 else FLOAT))
        if cls is types.MethodType and not generator_base(thing.__self__):
            return Applied(cls, self._split((thing.__func__, thing.__self__)))
        if cls is functools.partial:
            return Applied(cls, self._split((thing.func, thing.args, dict(thing.keywords))))
        if cls is types.MethodType or (cls is types.BuiltinMethodType and not is_code(thing)):
            return Applied(str, self._split((thing.__name__, thing.__self__)))
        if not isinstance(thing, tuple):
            if id(thing) in self.met:
                return Again(self.met[id(thing)][0])
            self.met[id(thing)] = len(self.met), thing
        array = as_array(thing)
        found = self._split_object(array)
        if isinstance(found, Input) and array is not thing:
            return found._replace(labels=Labels(thing, missing=bool(np.isnan(array).any())))
        return found if array is thing else Opaque(thing)

    def _split_object(self, thing: Any) -> Hashable:
        if type(thing) in (np.ndarray, np.memmap) and thing.dtype.kind in "biuf":
            dtype = thing.dtype.newbyteorder("=")
            if is_supported(dtype):
                self.inputs.append(thing)
                return Input(np.ndarray, Type(dtype, thing.shape))
        if type(thing) is list and len(thing) > SHORT and set(map(type, thing)) == {float}:
            self.inputs.append(thing)
            return Input(list, Type(FLOAT, (len(thing),)))
        if (base := generator_base(thing)) and not any(thing is x for x in SHARED_GENERATORS):
            self.generators.append(thing)
            return Drawing(type(thing) if is_users(type(thing)) else base, self._original(thing))
        kind = trees.kind_of(thing)
        if kind is None:
            return Opaque(thing)
        keys, items = trees.fields(thing)
        simple = type(keys) is range or _SIMPLE_KEYS.issuperset(map(type, keys))
        in_keys = None if simple else Snapshot(keys)
        return Container(kind, keys, tuple(map(self._split, items)), in_keys)

    def _original(self, generator: Any) -> int | None:
        """The position of an earlier generator whose draws this one would repeat."""
        self._drawing.append(generator)
        if len(self._drawing) == 1:
            return None
        if not self._states:
            self._states[generator_state(self._drawing[0])] = self._drawing[0]
        first = self._states.setdefault(generator_state(generator), generator)
        same = getattr(first, "bit_generator", first) is getattr(
            generator, "bit_generator", generator
        )
        return None if same else self.met[id(first)][0]


def _computes_itself(cls: type) -> bool:
    """Whether this subclass of float has operators of its own."""
    return is_users(cls) and bool(overrides(cls) - {"__new__", "__init__", "__format__"})
