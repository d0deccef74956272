"""Arrays that are not NumPy's own: pandas objects, masked arrays, matrices and other subclasses.

Their numbers are traced as a plain array. What else they have, such as a class and labels, is kept
beside it, so that `libraries.pandas` can ask their own library what an operation means.
"""

import functools
import pickle
from typing import Any

import numpy as np

from stocc.trace.state.ownership import is_users, overrides
from stocc.trace.state.values import Foreign

AS_ARRAY = (
    "Compute with plain arrays: take them out with np.asarray, or with `.filled` or `.compressed` "
    "where there is a mask."
)
_CONSTRUCTION = {"__new__", "__init__", "__array_finalize__", "__reduce__", "__setstate__"}


def is_pandas(thing: Any) -> bool:
    cls: Any = type(thing)
    return _is_table(cls)


def is_foreign(thing: Any) -> bool:
    """Whether NumPy can read this as an array, though its operations may mean other things."""
    cls: Any = type(thing)
    return _is_foreign(cls)


@functools.lru_cache(maxsize=1024)
def _is_table(cls: Any) -> bool:
    bases = (x for x in cls.__mro__ if x.__module__.startswith("pandas"))
    return any(base.__name__ in ("Series", "DataFrame") for base in bases)


@functools.lru_cache(maxsize=1024)
def _is_foreign(cls: Any) -> bool:
    if issubclass(cls, np.ndarray):
        return cls not in (np.ndarray, np.memmap)
    library = cls.__module__.partition(".")[0] in ("torch", "xarray")
    return cls is Foreign or _is_table(cls) or (library and hasattr(cls, "__array__"))


def numbers_of(thing: Any) -> Any:
    """The array of a foreign one; None if the array alone cannot stand for it."""
    cls = type(thing)
    if overrides(cls) - _CONSTRUCTION or (is_pandas(thing) and is_users(cls)):
        return None
    array = np.asarray(thing)
    if is_pandas(thing) and not all(isinstance(x, np.dtype) for x in _dtypes(thing)):
        return array if array.dtype.kind in "biuf" and not np.isnan(array).any() else None
    return array if array.dtype.kind in "biuf" else None


def _dtypes(table: Any) -> list[Any]:
    return list(table.dtypes) if table.ndim == 2 else [table.dtype]


class Labels:
    """All that there is to a foreign array, apart from its numbers."""

    def __init__(self, example: Any, missing: bool = False, known: bool = True) -> None:
        self.pandas = is_pandas(example)
        self.example = example.copy(deep=False) if self.pandas else example
        self.missing = missing
        """Whether it comes from data that hold NaN."""
        self.known = known
        """False where a draw has picked the rows, so that the example's labels are not theirs."""
        own: Any = np.ma.getmask(example).any()
        if is_users(type(example)):
            own = tuple(map(id, getattr(example, "__dict__", {}).values()))
        if self.pandas:
            name = repr(example.name) if example.ndim == 1 else None
            own = pickle.dumps(example.axes), name, *_dtypes(example)
        self._key = type(example), tuple(example.shape), own, missing, known

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels) and self._key == other._key

    def around(self, array: Any, typed: bool = True) -> Any:
        """The library's object with these numbers. If `typed`, its columns keep their dtypes."""
        example = self.example
        if isinstance(example, np.ndarray):
            made = example.copy()
            np.asarray(made)[...] = array
            return made
        if not self.pandas:
            is_tensor = hasattr(example, "new_tensor")
            return example.new_tensor(array) if is_tensor else example.copy(data=array)
        if example.ndim == 1:
            return type(example)(array, example.index, name=example.name, copy=True)
        made = type(example)(array, example.index, example.columns, copy=True)
        for place, dtype in enumerate(_dtypes(example) if typed else ()):
            if isinstance(dtype, np.dtype) and dtype != array.dtype:
                made.isetitem(place, array[:, place].astype(dtype))
        return made
