"""Aligning pandas objects by their labels, and their missing values.

pandas moves a table of positions, which says where each number goes and where there is none.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import adopt, has_unknown
from stocc.trace.libraries.pandas.equivalence import (
    attempt,
    labelled,
    labels_of,
    numbers_in,
    rows_of,
)
from stocc.trace.state.callbacks import call
from stocc.trace.state.foreign import Labels, is_foreign, is_pandas, numbers_of
from stocc.trace.state.values import Array

_MOVING = frozenset("shift reindex sort_index head tail drop rename take".split())
_PLAIN_OPTIONS = frozenset("periods index columns labels axis ascending n indices".split())


def _can_move(table: Any) -> bool:
    if not (is_foreign(table) and labels_of(table).pandas and labels_of(table).known):
        return False
    example = labels_of(table).example
    is_uniform = numbers_of(example) is not None and len(set(np.ravel(example.dtypes))) == 1
    return is_uniform and rows_of(table) is None and isinstance(numbers_in(table), Array)


def _positions(table: Any) -> Any:
    shape = labels_of(table).example.shape
    return labels_of(table).around(np.arange(np.prod(shape), dtype=float).reshape(shape), False)


def _moved(table: Any, positions: Any) -> Any:
    places, numbers = np.asarray(positions, float), call(np.ravel, numbers_in(table))
    gaps = np.isnan(places)
    if gaps.any() and numbers.dtype.kind == "b":
        return NotImplemented
    found = call(operator.getitem, numbers, adopt(np.where(gaps, 0, places).astype(int)))
    found = call(np.where, adopt(gaps), np.nan, found) if gaps.any() else found
    example = Labels(positions).around(np.zeros(places.shape, found.dtype), False)
    return labelled(found, Labels(example, labels_of(table).missing or bool(gaps.any())))


def aligned(operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """The two operands of arithmetic, with the labels of both."""
    if len(operands) != 2 or not all(map(_can_move, operands)):
        return operands
    first, second = map(_positions, operands)
    is_row = first.ndim != second.ndim
    if all(a.equals(b) for a, b in zip(first.axes[::-1], second.axes[::-1], strict=False)):
        return operands
    if first.ndim < second.ndim:
        return aligned(operands[::-1])[::-1]
    both = first.align(second, axis=1 if is_row else None)
    moved = tuple(map(_moved, operands, both))
    return operands if any(x is NotImplemented for x in moved) else moved


def _difference(table: Any, periods: int = 1) -> Any:
    return call(operator.sub, table, by_label("shift", table, (periods,), {}))


def _filled(table: Any, value: Any) -> Any:
    numbers = numbers_in(table)
    if numbers.dtype.kind != "f" or is_foreign(value) or call(np.isscalar, value) is not True:
        return NotImplemented
    return labelled(call(np.where, call(np.isnan, numbers), value, numbers), labels_of(table))


def _gaps(table: Any) -> Any:
    example = labels_of(table).example.isna()
    return labelled(call(np.isnan, numbers_in(table)), Labels(example))


def _present(table: Any) -> Any:
    return call(operator.invert, _gaps(table))


_OF_GAPS: dict[str, Callable[..., Any]] = {
    "diff": _difference,
    "fillna": _filled,
    **dict.fromkeys(("isna", "isnull"), _gaps),
    **dict.fromkeys(("notna", "notnull"), _present),
    "count": lambda table: call(call(getattr, _present(table), "sum")),
}


def by_label(name: str, table: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A method that only moves numbers, or that is about missing ones. Else NotImplemented."""
    if not (_can_move(table) and has_unknown(table)) or numbers_in(table).dtype.kind == "b":
        return NotImplemented
    if name in _OF_GAPS and len(args) <= (name in ("diff", "fillna")) and not kwargs:
        return _OF_GAPS[name](table, *args) if args or name != "fillna" else NotImplemented
    is_plain = len(args) <= 1 and kwargs.keys() <= _PLAIN_OPTIONS
    if name not in _MOVING or not is_plain or has_unknown((args, kwargs)):
        return NotImplemented
    positions = attempt(lambda _: getattr(_positions(table), name)(*args, **kwargs), (), {})
    return _moved(table, positions) if is_pandas(positions) else NotImplemented
