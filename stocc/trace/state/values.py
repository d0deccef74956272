"""What the user's variables hold while a function is traced, beside ordinary Python values."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from stocc.errors import Source
from stocc.ir.graph import Value
from stocc.ir.types import DType, Shape
from stocc.trace.state.callbacks import CALLBACKS, call, unpacked
from stocc.trace.state.registry import Method
from stocc.trace.state.trees import Variables

if TYPE_CHECKING:
    from stocc.trace.state.foreign import Labels


def _concrete(traced: Traced, purpose: str) -> Any:
    return CALLBACKS["concrete"](traced, purpose)


class Traced:
    """A stand-in for what is only known when the kernel runs.

    The tracer needs none of the overloads here. They serve code that runs as it is: libraries,
    functions without source, and the parts of NumPy that stocc writes in terms of others.
    """

    def __bool__(self) -> bool:
        return bool(_concrete(self, "as True or False"))

    def __index__(self) -> int:
        return operator.index(_concrete(self, "as a Python integer"))

    def __int__(self) -> int:
        return int(_concrete(self, "as a Python integer"))

    def __float__(self) -> float:
        return float(_concrete(self, "as a Python float"))

    def __hash__(self) -> int:
        return hash(_concrete(self, "as the key of a dict or set"))

    def __format__(self, spec: str) -> str:
        return format(_concrete(self, "as text"), spec)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return repr(_concrete(self, "as text"))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(_concrete(self, "as a NumPy array"), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        return call(ufunc if method == "__call__" else getattr(ufunc, method), *args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call(function, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return call(getattr, self, name)

    def __round__(self, digits: int | None = None) -> Any:
        return call(round, self, digits)

    def __deepcopy__(self, memo: Any) -> Any:
        return call(np.copy, self) if isinstance(self, Array | Ragged) else self

    def __copy__(self) -> Any:
        return self.__deepcopy__(None)


def _overload(name: str, function: Any, swap: bool = False) -> None:
    def method(self: Traced, *others: Any) -> Any:
        return call(function, *others, self) if swap else call(function, self, *others)

    setattr(Traced, f"__{name}__", method)


for _name in "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split():
    _overload(_name, getattr(operator, f"__{_name}__"))
    _overload(f"r{_name}", getattr(operator, f"__{_name}__"), swap=True)
    _overload(f"i{_name}", getattr(operator, f"__i{_name}__"))
for _name in "lt le gt ge eq ne neg pos invert getitem setitem".split():
    _overload(_name, getattr(operator, _name))
_overload("abs", abs)


class Tracer(Traced):
    """A number, or what an array holds at one moment. It never changes.

    `python` tells a Python number from a NumPy one: they divide by zero and add booleans
    differently. `maybe_int` marks a float that is an int on some paths.
    """

    def __init__(self, value: Value, python: bool = False, maybe_int: bool = False) -> None:
        self.value = value
        self.python = python
        self.maybe_int = maybe_int

    def __iter__(self) -> NoReturn:
        raise TypeError("a number is not iterable")


Lens: TypeAlias = Callable[[Value], Value]
"""How a view picks its elements from an array. Applied to positions, it says where to write."""


class Array(Traced):
    """A NumPy array, which can be written to: an owner of elements, or a view of one."""

    def __init__(self, dtype: DType, shape: Shape, base: Array | None, lens: Lens | None) -> None:
        self.dtype = dtype
        self.shape = shape
        self.owner: Array = self if base is None else base
        self.lens = lens
        self.held: Tracer | None = None
        self.frozen: Poison | None = None
        """Why this array cannot be written to."""
        self.in_order = True
        """Whether NumPy would surely have the elements side by side in C order."""

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (call(operator.getitem, self, index) for index in range(len(self)))


class Ragged(Traced):
    """A NumPy array whose first axis has a random length: a view of rows of a flattened `Array`."""

    def __init__(self, owner: Array, length: Value, row: Shape, where: Lens | None) -> None:
        self.owner = owner
        self.dtype = owner.dtype
        self.length = length
        self.row = row
        self.where = where
        """From a row's number to its places. None if the rows lie end to end, and are all."""
        self.frozen: Poison | None = None

    def __iter__(self) -> Iterator[Any]:
        yield from _concrete(self, "as the length of an array")


class Either(Traced):
    """One of several things that no single number or array can stand for.

    Strings, None, functions, distinct objects and unbound names all take this form when a draw
    decides between them. Whatever is done to it is done to each alternative, under its condition.
    """

    def __init__(self, selector: Value, alternatives: list[Any]) -> None:
        self.selector = selector
        self.alternatives = alternatives

    def __iter__(self) -> Iterator[Any]:
        yield from call(unpacked, self)


class Foreign(Traced, Variables):
    """Stands in for an array of another library. Where paths meet it is merged like any object."""

    def __init__(
        self, array: Any, labels: Labels, rows: Tracer | None = None, indexer: str = ""
    ) -> None:
        self._array = array
        self._labels = labels
        self._rows = rows
        """The labels of the rows, if a draw has picked them."""
        self._indexer = indexer
        """For `.loc` and its kin, that name."""

    def _kind(self) -> Any:
        own = vars(self)
        return (
            own.get("_labels"),
            own.get("_indexer"),
            *map(type, map(own.get, ("_array", "_rows"))),
        )

    def __len__(self) -> int:
        return operator.index(call(len, self))

    def __iter__(self) -> Iterator[Any]:
        yield from call(unpacked, self)

    def __deepcopy__(self, memo: Any) -> Any:
        return call(Method(self, "__deepcopy__"))


class Selection(Traced):
    """`array[mask]` for a traced mask: the whole array, and which of its rows count."""

    def __init__(self, values: Value, mask: Value) -> None:
        self.values = values
        self.mask = mask


class Text(Traced):
    """A string with traced numbers in it: literal pieces, and numbers with their formats."""

    def __init__(self, parts: list[str | tuple[Value, str]]) -> None:
        self.parts = parts

    @property
    def template(self) -> tuple[Any, ...]:
        return tuple(x if isinstance(x, str) else (x[0].dtype, x[1]) for x in self.parts)

    @property
    def numbers(self) -> list[Tracer]:
        return [Tracer(x[0]) for x in self.parts if not isinstance(x, str)]

    @staticmethod
    def filled(template: tuple[Any, ...], numbers: Iterable[Value]) -> Text:
        rest = iter(numbers)
        return Text([x if isinstance(x, str) else (next(rest), x[1]) for x in template])


class Unavailable(Traced):
    """What cannot be compiled, such as a date or a plot. That is no fault unless it is needed.

    Unlike poison it can be read, passed on and formatted, which gives more of the same.
    """

    def __init__(self, poison: Poison) -> None:
        self.poison = poison

    def __iter__(self) -> Iterator[Any]:
        yield from _concrete(self, "for its items")


@dataclass(eq=False)
class GeneratorState:
    """Where a generator stands. A copy stands at the same point, until one of them draws."""

    point: list[Source | None] = field(default_factory=list)
    """The line that drew from this point, once one has."""
    repeats: bool = False
    """Whether every step of a compiled loop would start from it."""

    def copy(self) -> GeneratorState:
        return GeneratorState(self.point, self.repeats)


class Stream:
    """Stands in for a random generator, so that nothing can draw from the real one unseen."""

    def __init__(self, cls: type, state: GeneratorState | None = None) -> None:
        self._cls = cls
        self._state = state or GeneratorState()

    def __copy__(self) -> Any:
        return call(Method(self, "__copy__"))

    def __deepcopy__(self, memo: Any) -> Any:
        return call(Method(self, "__deepcopy__"))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return call(Method(self, "getstate"))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._cls

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return call(getattr, self, name)


class Lazy:
    """The base of iterables whose items the tracer makes on demand."""


@dataclass(frozen=True, eq=False)
class Poison:
    """What could not be kept track of. That is no fault until somebody looks at it."""

    cause: str
    advice: str
    source: Source | None
    hints: frozenset[Hashable] = frozenset()


class _Marker:
    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name


UNBOUND = _Marker("UNBOUND")
"""A name or attribute that has not been assigned."""
UNUSED = _Marker("UNUSED")
"""A value that nothing will read, so that any other may stand for it."""
