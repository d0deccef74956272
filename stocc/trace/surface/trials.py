"""Finding out whether an operation on a foreign array means what it does in NumPy.

It is tried on random numbers, both by the array's own library and as NumPy would read it. Where the
two agree, NumPy's reading is compiled, and the library's answer gives the result its labels. Where
they agree only without NaN, the kernel checks that there is none.
"""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir.build import apply, equal, hold
from stocc.ir.structure import Complaint, require
from stocc.trace import trees
from stocc.trace.calls import call
from stocc.trace.concrete import concrete, traced_values
from stocc.trace.foreign import AS_ARRAY, Labels, is_foreign, is_pandas, numbers_of
from stocc.trace.frames import present
from stocc.trace.native import adopt, has_unknown
from stocc.trace.recording import heap, recording, refusal
from stocc.trace.sizes.lodging import snapshot
from stocc.trace.surface.operands import value
from stocc.trace.values import Array, Foreign, Selection, Traced, Tracer

Reading = Callable[..., Any]
"""Takes a way to make calls, and then the arguments."""


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    mapped(lambda x: found.append(x) or x, tree)  # type: ignore[func-returns-value]
    return found


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """Inside `(args, kwargs)`, and the lists among them that are not packed."""
    if type(tree) not in (list, tuple, dict) or heap().overlay(tree) is not None:
        return function(tree)
    keys, items = trees.fields(tree)
    made = [mapped(function, item) for item in items]
    same = all(map(operator.is_, items, made))
    return tree if same else trees.assemble(trees.Kind(type(tree)), keys, made)


def numbers_in(thing: Any) -> Any:
    if isinstance(thing, Foreign):
        return present(snapshot(thing)._array)
    return adopt(np.array(thing)) if is_foreign(thing) else thing


def labels_of(thing: Any) -> Labels:
    if isinstance(thing, Foreign):
        return present(snapshot(thing)._labels)  # type: ignore[no-any-return]
    return Labels(thing, missing=is_pandas(thing) and thing.isna().to_numpy().any())


def labelled(array: Any, labels: Labels, rows: Tracer | None = None, indexer: str = "") -> Any:
    return heap().born(Foreign(array, recording().outside.interned(labels), rows, indexer))


def real_objects(what: str, *things: Any) -> Any:
    """Real objects, for the library itself to work on."""
    kind = next(type(labels_of(x).example) for x in leaves(things) if is_foreign(x))
    purpose = f"for `{what}` of a {kind.__name__}, which is not that of a NumPy array"
    return concrete(things, purpose, AS_ARRAY)


def refuse(name: str) -> Any:
    raise refusal(f"`{name}` cannot be compiled for an array with labels or a mask", AS_ARRAY)


def same_axes(first: Any, second: Any) -> bool:
    ours, theirs = labels_of(first).example.axes, labels_of(second).example.axes
    return len(ours) == len(theirs) and all(a.equals(b) for a, b in zip(ours, theirs, strict=True))


def _example(thing: Any, rng: np.random.Generator, indexes: bool, gap: bool) -> Any:
    """Something that `thing` could be when the kernel runs. A `gap` is a missing value."""
    if is_foreign(thing) and not isinstance(thing, Foreign):
        return labels_of(thing).around(np.array(thing))
    if not isinstance(thing, Traced):
        return thing
    numbers = numbers_in(thing)
    held = numbers.values if isinstance(numbers, Selection) else traced_values(numbers)[0]
    made: Any = rng.uniform(1, 9, held.shape)
    if held.dtype.kind == "f" and not (isinstance(thing, Foreign) and len(held.shape) == 2):
        made /= 9  # A table may have columns of integers, which would all be 0.
    if not isinstance(thing, Foreign) and not has_unknown(thing):
        made = np.array(recording().value_of(held))
    elif held.dtype.kind == "b":
        made = made > 5
    elif held.dtype.kind != "f" and not isinstance(thing, Foreign):
        made = np.zeros(held.shape) if indexes else made if held.shape else 2
    made = np.array(made).astype(held.dtype)
    if not isinstance(thing, Foreign):
        return made if isinstance(thing, Array) else made.item() if thing.python else made[()]
    if held.dtype.kind == "f":
        made.flat[: gap and labels_of(thing).pandas] = np.nan
    return labels_of(thing).around(made)


def attempt(reading: Reading, args: Any, kwargs: Any) -> Any:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return reading(operator.call, *args, **kwargs)
        except Exception as error:
            return error


def _agree(theirs: Any, ours: Any) -> bool:
    if isinstance(theirs, tuple | list):
        plain = isinstance(ours, tuple | list) and not any(is_foreign(x) for x in theirs)
        return plain and len(theirs) == len(ours) and all(map(_agree, theirs, ours))
    if np.ma.is_masked(theirs) or isinstance(ours, Exception | tuple | list):
        return False
    first, second = np.asarray(theirs), np.asarray(ours)
    if isinstance(theirs, np.matrix) and first.size == second.size:
        second = second.reshape(first.shape)
    alike = first.shape == second.shape and {first.dtype.kind, second.dtype.kind} <= set("biuf")
    return alike and np.allclose(first, second, 1e-5, 0, equal_nan=True)


def as_numpy(own: Reading, readings: list[Reading], args: Any, kwargs: Any, **how: bool) -> Any:
    """The first of NumPy's `readings` that means what the library's `own` does, if any."""
    found = leaves((args, kwargs))
    operands = [x for x in found if is_foreign(x)]
    tables = [x for x in operands if labels_of(x).pandas]
    rows: list[Any] = [x._rows if isinstance(x, Foreign) else None for x in tables]
    real = [x for x in operands if not isinstance(x, Foreign)]
    if any(numbers_of(x) is None for x in real) or not any(map(has_unknown, found)):
        return NotImplemented
    if len({None if x is None else x.value.shape for x in rows}) > 1:
        return NotImplemented

    def trial(reading: Reading, gap: bool) -> tuple[Any, Any]:
        rng, indexes = np.random.default_rng(0), how.get("indexes", False)
        unpacked = mapped(_unpacked, (args, kwargs))
        given = mapped(lambda x: _example(x, rng, indexes, gap), unpacked)
        arrays = mapped(_as_array, given)
        return attempt(own, *given), attempt(reading, *arrays)

    for reading in readings:
        theirs, ours = trial(reading, False)
        if isinstance(theirs, np.linalg.LinAlgError | IndexError) and type(ours) is type(theirs):
            if len(tables) == len(operands) and how.get("converts"):
                return _run(reading, args, kwargs)  # Random numbers do not suit this function.
        elif _agree(theirs, ours):
            break
    else:
        return NotImplemented
    if how.get("aligns") and is_pandas(theirs):
        axes = (
            zip(labels_of(x).example.axes[::-1], theirs.axes[::-1], strict=False) for x in tables
        )
        if not all(first.equals(second) for pairs in axes for first, second in pairs):
            return NotImplemented
    if tables and not _agree(*trial(reading, True)):
        for table in tables:
            _require_numbers(numbers_in(table), "pandas would treat this NaN as a missing value")
    for other in rows[1:] if rows and rows[0] is not None else ():
        problem = "pandas would align these by their labels, which differ"
        require(equal(rows[0].value, other.value), Complaint((problem,), AS_ARRAY, kind=TraceError))
    result = _run(reading, args, kwargs)
    if not is_foreign(theirs):
        return result
    if isinstance(theirs, np.ma.MaskedArray):
        _require_numbers(result * 0, "NumPy would mask this result, which is not finite")
    if isinstance(theirs, np.matrix):
        result = call(np.reshape, result, theirs.shape)
    elif tables and not how.get("aligns"):
        result = call(np.array, result, np.asarray(theirs).dtype)  # pandas shares no writes.
    known, missing = (
        all(labels_of(x).known for x in tables),
        any(labels_of(x).missing for x in tables),
    )
    return labelled(result, Labels(theirs, missing, known), rows[0] if rows else None)


def _as_array(thing: Any) -> Any:
    return np.array(thing) if isinstance(thing, np.ndarray) or is_foreign(thing) else thing


def _unpacked(thing: Any) -> Any:
    return call(np.array, thing) if type(thing) is list else thing


def _run(reading: Reading, args: Any, kwargs: Any) -> Any:
    args, kwargs = mapped(numbers_in, (args, kwargs))
    return reading(call, *args, **kwargs)


def _require_numbers(array: Any, problem: str) -> None:
    held = array.values if isinstance(array, Selection) else value(array)
    if held.dtype.kind == "f":
        fine = equal(hold(held), hold(held))
        if isinstance(array, Selection) and array.mask.shape == held.shape:
            fine = apply("or", fine, ~array.mask)
        require(fine, Complaint((problem,), AS_ARRAY, kind=TraceError))


def calling(function: Any, **defaults: Any) -> Reading:
    return lambda run, *args, **kwargs: run(function, *args, **defaults | kwargs)
