"""Finding out whether an operation on a foreign array means what it does in NumPy.

It is tried on random numbers, both by the array's own library and as NumPy would read it. Where the
two agree, NumPy's reading is compiled, and the library's answer gives the result its labels. Where
they agree only without NaN, the kernel checks that there is none.
"""

import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir.build import apply, equal, hold
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import DType, Shape
from stocc.trace.interpreter.frames import present
from stocc.trace.interpreter.native import adopt, demand_current, has_unknown
from stocc.trace.libraries.operands import value
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, traced_values
from stocc.trace.state.dynamic.placing import settle
from stocc.trace.state.dynamic.references import snapshot
from stocc.trace.state.foreign import AS_ARRAY, Labels, is_foreign, is_pandas, numbers_of
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.values import Array, Either, Foreign, Ragged, Selection, Tracer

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
        array = present(snapshot(thing)._array)
        if isinstance(array, Either):
            raise refusal("which rows this holds depends on the path taken", AS_ARRAY)
        return array
    if not is_foreign(thing):
        return thing
    demand_current([thing])
    return adopt(np.asarray(thing).copy())


def labels_of(thing: Any) -> Labels:
    if isinstance(thing, Foreign):
        return present(snapshot(thing)._labels)  # type: ignore[no-any-return]
    return Labels(thing, missing=is_pandas(thing) and thing.isna().to_numpy().any())


def labelled(array: Any, labels: Labels, rows: Tracer | None = None, indexer: str = "") -> Any:
    made = heap().born(Foreign(array, recording().environment.interned(labels), rows, indexer))
    if recording().grows and not indexer:
        settle(made, recording().source, 0)
    return made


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
        return labels_of(thing).around(np.asarray(thing).copy())
    if not isinstance(thing, Foreign | Array | Ragged | Selection | Tracer):
        return thing
    if isinstance(thing, Array) and not has_unknown(thing):
        return concrete(thing, "")
    dtype, shape = _type_of(numbers_in(thing))
    made: Any = rng.uniform(1, 9, shape)
    if dtype.kind == "b":
        made = made > 5
    elif dtype.kind != "f" and not isinstance(thing, Foreign):
        made = np.zeros(shape) if indexes else made if shape else 2
    elif dtype.kind == "f" and not (isinstance(thing, Foreign) and len(shape) == 2):
        made /= 9  # A table may have columns of integers, which would all be 0.
    made = np.array(made).astype(dtype)
    if isinstance(thing, Tracer):
        return made.item() if thing.python else made[()]
    if not isinstance(thing, Foreign):
        return made
    if gap and dtype.kind == "f" and labels_of(thing).pandas:
        made[:1] = np.nan
    return labels_of(thing).around(made, typed=not gap)


def _type_of(numbers: Any) -> tuple[DType, Shape]:
    if isinstance(numbers, Ragged):
        return numbers.dtype, (3, *numbers.row)
    held = numbers.values if isinstance(numbers, Selection) else traced_values(numbers)[0]
    return held.dtype, held.shape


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


def as_numpy(
    own: Reading,
    readings: list[Reading],
    args: Any,
    kwargs: Any,
    *,
    elementwise: bool = False,
    indexes: bool = False,
) -> Any:
    """The result of the first of NumPy's `readings` that means what the library's `own` does.

    It is `NotImplemented` if none does, or if all is known and the library can do the work.
    """
    operands = leaves((args, kwargs))
    tables = [x for x in operands if is_foreign(x) and labels_of(x).pandas]
    if not _can_try(operands, tables):
        return NotImplemented

    def trial(reading: Reading, gap: bool) -> tuple[Any, Any]:
        rng = np.random.default_rng(0)
        unpacked = mapped(_unpacked, (args, kwargs))
        given = mapped(lambda x: _example(x, rng, indexes, gap), unpacked)
        arrays = mapped(_as_array, given)
        return attempt(own, *given), attempt(reading, *arrays)

    for reading in readings:
        theirs, ours = trial(reading, False)
        unsuited = isinstance(theirs, np.linalg.LinAlgError | IndexError)
        if (
            unsuited
            and type(ours) is type(theirs)
            and len(tables) == sum(map(is_foreign, operands))
        ):
            return _run(reading, args, kwargs)  # pandas has handed its numbers over to NumPy.
        if _agree(theirs, ours):
            break
    else:
        return NotImplemented
    if is_pandas(theirs) and not _are_aligned(tables, theirs, elementwise):
        return NotImplemented
    if tables and not _agree(*trial(reading, True)):
        for table in tables:
            _require_numbers(numbers_in(table), "pandas would treat this NaN as a missing value")
    return _like(theirs, _run(reading, args, kwargs), tables, copies=not elementwise)


def _can_try(operands: list[Any], tables: list[Any]) -> bool:
    real = [x for x in operands if is_foreign(x) and not isinstance(x, Foreign)]
    if any(numbers_of(x) is None for x in real) or not any(map(has_unknown, operands)):
        return False
    # A trial of one index says nothing about the others, where some elements are masked.
    traced = [x for x in operands if isinstance(x, Array | Ragged | Tracer) and has_unknown(x)]
    if any(map(np.ma.is_masked, real)) and any(_type_of(x)[0].kind in "iu" for x in traced):
        return False
    return len({None if x is None else x.value.shape for x in map(rows_of, tables)}) <= 1


def rows_of(table: Any) -> Any:
    return snapshot(table)._rows if isinstance(table, Foreign) else None


def _are_aligned(tables: list[Any], result: Any, elementwise: bool) -> bool:
    """Truth values and bounds could agree by chance, so their labels are compared as well."""
    examples = [labels_of(x).example for x in tables]
    if not elementwise and (len(tables) < 2 or any(x.shape != result.shape for x in examples)):
        return True
    axes = (zip(x.axes[::-1], result.axes[::-1], strict=False) for x in examples)
    return all(first.equals(second) for pairs in axes for first, second in pairs)


def _like(example: Any, result: Any, tables: list[Any], copies: bool) -> Any:
    """Give NumPy's result the class and the labels that the library's has."""
    if not is_foreign(example):
        return result
    if isinstance(example, np.ma.MaskedArray):
        _require_numbers(result * 0, "NumPy would mask this result, which is not finite")
    if isinstance(example, np.matrix):
        result = call(np.reshape, result, example.shape)
    if tables and copies:  # Writes to one pandas object never show in another.
        result = call(np.array, result, np.asarray(example).dtype)
    rows: Any = rows_of(tables[0]) if tables else None
    for other in tables[1:] if rows is not None else ():
        problem = Complaint(
            ("pandas would align these by their labels",), AS_ARRAY, kind=TraceError
        )
        require(equal(rows.value, rows_of(other).value), problem)
    known = all(labels_of(x).known for x in tables)
    missing = any(labels_of(x).missing for x in tables)
    return labelled(result, Labels(example, missing, known), rows)


def _as_array(thing: Any) -> Any:
    return np.asarray(thing).copy() if isinstance(thing, np.ndarray) or is_foreign(thing) else thing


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
