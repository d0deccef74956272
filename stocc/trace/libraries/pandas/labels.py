"""Subscripts of foreign arrays.

pandas picks from a table of positions, which says what a label means.
"""

import operator
from typing import Any

import numpy as np

from stocc.ir.ops.structure import require
from stocc.trace.interpreter.native import adopt, has_unknown
from stocc.trace.libraries.operands import value
from stocc.trace.libraries.pandas.equivalence import (
    as_numpy,
    attempt,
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
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic.references import snapshot
from stocc.trace.state.foreign import Labels, is_foreign, is_pandas, numbers_of
from stocc.trace.state.values import Array, Foreign, Selection, Tracer


def subscript(function: Any, thing: Any, key: Any, *new: Any) -> Any:
    if isinstance(thing, Array):
        return call(function, thing, *mapped(numbers_in, (key, *new)))
    if not is_foreign(thing) or (new and not isinstance(thing, Foreign)):
        return NotImplemented
    result = NotImplemented
    if not isinstance(thing, Foreign) and numbers_of(thing) is None:
        pass
    elif labels_of(thing).pandas:
        result = _by_pandas(thing, key, *new)
    elif new and not any(map(np.ma.is_masked, new)):
        return call(function, numbers_in(thing), *mapped(numbers_in, (key, *new)))
    elif not new:
        own = calling(function)
        result = as_numpy(own, [own], (thing, key), {}, indexes=True)
    if result is NotImplemented:
        return refuse("[...] =") if new else call(function, *real_objects("[...]", thing, key))
    return result


def _by_pandas(thing: Any, key: Any, *new: Any) -> Any:
    labels, numbers = labels_of(thing), numbers_in(thing)
    indexer = snapshot(thing)._indexer if isinstance(thing, Foreign) else ""
    if not isinstance(numbers, Array) or any(map(callable, leaves(key))):
        return NotImplemented

    def picked(table: Any, by: Any) -> Any:
        return call(operator.getitem, getattr(table, indexer) if indexer else table, by)

    rows, known = rows_of(thing), labels.known
    if has_unknown(key):
        found = _traced_key(thing, key, indexer)
        if found is None:
            return NotImplemented
        (example, rows, known), where = found, numbers_in(key)
    else:
        by_column = not indexer and labels.example.ndim == 2 and isinstance(key, str | list)
        if rows is not None and not by_column:
            return NotImplemented
        key = concrete(key, "as a label")
        positions = labels.around(np.arange(np.prod(numbers.shape)).reshape(numbers.shape), False)
        if new and not _exists(getattr(positions, indexer) if indexer else positions, key):
            return NotImplemented
        example, where = picked(labels.example, key), np.asarray(picked(positions, key))
        where = _as_slices(np.unravel_index(where, numbers.shape))
    if new:
        whole = indexer == "" and labels.example.ndim == 2  # It would change a column's dtype.
        kinds = {np.asarray(example).dtype.kind, numbers.dtype.kind}
        given = numbers_in(new[0])
        fraction = not isinstance(given, Selection) and value(given).dtype.kind == "f"
        aligned = not is_foreign(new[0]) or (
            is_pandas(example) and labels_of(new[0]).pandas and same_axes(example, new[0])
        )
        if not aligned or (kinds != {"f"} and (fraction or whole or "b" in kinds)):
            return NotImplemented
        return call(operator.setitem, numbers, where, given)
    result = call(operator.getitem, numbers, where)
    result = call(call(getattr, result, "astype"), np.asarray(example).dtype)
    if not is_pandas(example):
        return result
    return labelled(result, Labels(example, labels.missing, known), rows)


def _exists(table: Any, key: Any) -> bool:
    return not isinstance(attempt(calling(operator.getitem), (table, key), {}), Exception)


def _as_slices(indices: tuple[Any, ...]) -> tuple[Any, ...]:
    """A column or a run of rows is a view, which costs less than picking each element."""
    first, *rest = indices
    is_run = first.ndim == 1 and first.size and (np.diff(first) == 1).all()
    if is_run and all((x == x[0]).all() for x in rest):
        return slice(int(first[0]), int(first[-1]) + 1), *(int(x[0]) for x in rest)
    return tuple(adopt(np.array(x)) if np.ndim(x) else int(x) for x in indices)


def _traced_key(thing: Any, key: Any, indexer: str) -> tuple[Any, Tracer | None, bool] | None:
    """An example of the result, its rows, and whether its labels are known; None unless the key
    means what it does in NumPy."""
    labels, numbers = labels_of(thing), numbers_in(key)
    table, parts = labels.example, key if isinstance(key, tuple) else (numbers,)
    if not labels.known or not all(isinstance(x, Array | Tracer | int) for x in parts):
        return None
    held = [value(x) for x in parts]
    if len(held) == 1 and held[0].dtype.kind == "b" and held[0].shape == table.shape[:1]:
        fits = not isinstance(key, Foreign) or labels_of(key).example.index.equals(table.index)
        return (table, None, True) if fits else None
    by_position = indexer in ("iloc", "iat")
    counted = np.array_equal(table.index, np.arange(len(table))) and len(held) == 1
    if any(x.dtype.kind not in "iu" for x in held) or not table.size:
        return None
    if not by_position:
        if not counted or (table.ndim == 2 and not indexer):
            return None
        require(held[0] >= 0, "KeyError: {}", held[0])
    if not any(x.shape for x in held):
        one = (
            table.iloc[(0,) * len(held)]
            if len(held) < table.ndim
            else numbers_in(thing).dtype.type()
        )
        return one, None, False
    if counted and len(held[0].shape) == 1:
        return table.iloc[[0] * held[0].size].reset_index(drop=True), Tracer(held[0]), False
    return None
