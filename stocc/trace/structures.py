"""Splitting the inputs of a call into what selects a kernel and what the kernel reads.

The first is the *structure*, a hashable tree. The second is a list of floats and arrays.
"""

from __future__ import annotations

import enum
import functools
import io
import pickle
import random
import types
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from stocc.errors import LimitError, Source
from stocc.ir.types import FLOAT, FLOAT32, DType, Type, is_supported
from stocc.trace import trees
from stocc.trace.packing import SHORT
from stocc.trace.values import UNBOUND

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
SHARED_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
"""Those behind `np.random.*` and `random.*`."""
_FIXED = (int, bool, str, bytes, type(None), range, complex, frozenset)
_BY_IDENTITY = (type, types.ModuleType, types.BuiltinFunctionType, np.ufunc, np.dtype, enum.Enum)


class Fixed(NamedTuple):
    """A plain value. Its class tells 1 from True."""

    cls: type
    value: Any


class Input(NamedTuple):
    """A run-time input: a Python float, a NumPy float, an array, or a long list of floats."""

    cls: type
    type: Type
    columns: tuple[tuple[str, DType], ...] = ()
    """The names and dtypes of a pandas table's columns."""


class Again(NamedTuple):
    """An object that was met before, as the n-th."""

    position: int


class Container(NamedTuple):
    kind: trees.Kind
    keys: Any
    items: tuple[Hashable, ...]


class Applied(NamedTuple):
    """A bound method or a partial, and what it binds."""

    cls: type
    parts: Hashable


class Drawing(NamedTuple):
    """A random generator, of which only the kind matters."""

    base: type


class Opaque:
    """Anything else. A library's object is known by its pickle, so that a change in it is seen."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing
        by_identity = isinstance(thing, _BY_IDENTITY) or type(thing) is object or thing is UNBOUND
        by_identity = by_identity or generator_base(thing) is not None
        function = isinstance(thing, types.FunctionType) or hasattr(type(thing), "__get__")
        self.pickle = None if by_identity or function else pickled(thing)
        self.key = self.pickle or (
            id(thing),
            getattr(thing, "__code__", None) if function else None,
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and self.key == other.key


class _Pickler(pickle.Pickler):
    """Leaves out the global generators, which SciPy's distributions hold and every call moves."""

    def persistent_id(self, thing: Any) -> int | None:
        return next((i for i, shared in enumerate(SHARED_GENERATORS) if thing is shared), None)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, position: int) -> Any:
        return SHARED_GENERATORS[position]


def pickled(thing: Any) -> bytes | None:
    try:
        _Pickler(file := io.BytesIO()).dump(thing)
    except Exception:
        return None
    return file.getvalue()


def unpickled(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()


def generator_base(thing: Any) -> type | None:
    return next((base for base in GENERATORS if isinstance(thing, base)), None)


def as_array(thing: Any) -> Any:
    """A pandas object's array; anything else as it is."""
    is_pandas = type(thing).__module__.startswith("pandas") and hasattr(thing, "to_numpy")
    if is_pandas and np.asarray(thing).dtype.kind in "biuf":
        return np.asarray(thing)
    return thing


class Splitter:
    """Splits one object after another, and notices those that they share."""

    def __init__(self) -> None:
        self.inputs: list[Any] = []
        self.generators: list[Any] = []
        self._met: dict[int, tuple[int, Any]] = {}

    def copy(self) -> Splitter:
        other = Splitter()
        other.inputs, other._met = self.inputs.copy(), self._met.copy()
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
        if isinstance(thing, float | np.floating):
            self.inputs.append(thing)
            kind = np.generic if isinstance(thing, np.generic) else float
            return Input(kind, Type(FLOAT32 if cls is np.float32 else FLOAT))
        if cls is types.MethodType and not generator_base(thing.__self__):
            return Applied(cls, self._split((thing.__func__, thing.__self__)))
        if cls is functools.partial:
            return Applied(cls, self._split((thing.func, thing.args, dict(thing.keywords))))
        if generator_base(getattr(thing, "__self__", None) if callable(thing) else None):
            return Applied(str, self._split((thing.__name__, thing.__self__)))
        if not isinstance(thing, tuple):
            if id(thing) in self._met:
                return Again(self._met[id(thing)][0])
            self._met[id(thing)] = len(self._met), thing
        array = as_array(thing)
        found = self._split_object(array)
        if isinstance(found, Input) and array is not thing and array.ndim == 2:
            return found._replace(columns=tuple(thing.dtypes.items()))
        return found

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
            return Drawing(base)
        kind = trees.kind_of(thing)
        if kind is None:
            return Opaque(thing)
        keys, items = trees.fields(thing)
        return Container(kind, keys, tuple(map(self._split, items)))
