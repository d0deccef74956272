"""Between the numbers and arrays of the traced program and the values of the graph."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from stocc.errors import DomainError
from stocc.ir import shaping
from stocc.ir.graph import Value, constant
from stocc.ir.types import BOOL, FLOAT, INT, DType, is_supported
from stocc.trace.state.callbacks import CALLBACKS
from stocc.trace.state.recording import heap, recording, refusal, refuse_poison
from stocc.trace.state.values import Array, Lens, Poison, Tracer

PYTHON_DTYPES: dict[type, DType] = {bool: BOOL, int: INT, float: FLOAT}


def is_number(thing: Any) -> bool:
    if isinstance(thing, np.generic):
        return is_supported(thing.dtype)
    return type(thing) in PYTHON_DTYPES or isinstance(thing, Tracer)


def is_python(number: Any) -> bool:
    return number.python if isinstance(number, Tracer) else type(number) in PYTHON_DTYPES


def as_tracer(number: Any) -> Tracer:
    if isinstance(number, Tracer):
        return number
    if isinstance(number, int) and not -(2**63) <= number < 2**63:
        advice = "Compiled integers have 64 bits. Use a float if rounding is acceptable."
        raise DomainError(f"the integer {number} leaves 64 bits", advice, recording().source)
    return Tracer(constant(number), python=not isinstance(number, np.generic))


def identity(thing: Any) -> Hashable:
    """Equal for things that the traced program cannot tell apart."""
    plain = is_number(thing) and not isinstance(thing, Tracer)
    if plain or isinstance(thing, str | bytes | range | frozenset):
        return id(type(thing)), repr(thing)
    return id(thing)


def promotion_key(number: Tracer) -> Any:
    """What to give `np.result_type` so that a Python number yields to a NumPy one."""
    dtype = number.value.dtype
    return dtype.type(0).item() if number.python else dtype


def common_kind(numbers: Sequence[Tracer]) -> tuple[DType, bool, bool]:
    """The dtype, `python` and `maybe_int` of one number that stands for any of these."""
    dtype = np.result_type(*{(type(k), k): k for k in map(promotion_key, numbers)}.values())
    python = all(x.python for x in numbers)
    if dtype.itemsize < 8 and not all(_fits(x.value, dtype) for x in numbers if x.python):
        # Python's numbers hold the narrow ones exactly, and still yield to them in arithmetic.
        dtype, python = FLOAT if dtype.kind == "f" else INT, True
    maybe_int = dtype.kind == "f" and any(x.maybe_int or x.value.dtype.kind != "f" for x in numbers)
    return dtype, python, maybe_int


def _fits(value: Value, dtype: DType) -> bool:
    """Whether a Python number can become a narrow one. Narrow integers would wrap round later."""
    if value.dtype == BOOL:
        return dtype.kind in "bf"
    if value.constant is None or dtype.kind != "f":
        return False
    with np.errstate(over="ignore"):
        return np.array_equal(value.constant.astype(dtype), value.constant, equal_nan=True)


def own_arithmetic(number: Tracer) -> str:
    """The name of a NumPy number's dtype, if that wraps round early or adds as `or`."""
    dtype = number.value.dtype
    return "" if number.python or dtype.kind == "f" or dtype == INT else dtype.name


def wrap(value: Value, python: bool = False, maybe_int: bool = False) -> Any:
    """What the user's code gets for `value`: a new array, a tracer, or a plain number."""
    if value.shape:
        return new_array(value)
    if value.constant is not None:
        return value.constant.item() if python else value.constant[()]
    return Tracer(value, python, maybe_int)


def new_array(value: Value) -> Array:
    if not is_supported(value.dtype):
        raise refusal(f"arrays of {value.dtype} cannot be compiled", "Use real numbers or bools.")
    array = Array(value.dtype, value.shape, None, None)
    array.held = Tracer(value)
    heap().born(array)
    return array


def new_view(array: Array, lens: Lens, in_order: bool = False) -> Array:
    """A view of `array`, which may itself be one."""
    outer = array.lens
    composed = lens if outer is None else lambda whole: lens(outer(whole))
    view = Array(array.dtype, lens(read(array)).shape, array.owner, composed)
    view.frozen, view.in_order = array.frozen, in_order
    heap().born(view)
    return view


def read(array: Array) -> Value:
    """What the array holds now."""
    overlay, held = heap().overlay(array.owner), array.owner.held
    if overlay and isinstance(poison := heap().overlay(heap().delegate(array.owner)), Poison):
        raise refuse_poison(poison)
    whole: Value = CALLBACKS["referenced_array"](overlay) if overlay or held is None else held.value
    return array.lens(whole) if array.lens else whole


def places(array: Array) -> Value:
    """Where each element lies in the array's owner."""
    everywhere = shaping.positions(array.owner.shape)
    return array.lens(everywhere) if array.lens else everywhere


def write(array: Array, value: Value, at: Value | None = None, add: bool = False) -> None:
    """Make the array hold `value`, or only those of its elements that are `at` these `places`."""
    if array.frozen:
        raise refuse_poison(array.frozen)
    whole = read(array.owner)
    heap().written(heap().delegate(array.owner), recording().source)
    if at is not None or (array.lens and not (array.in_order and value.size == whole.size)):
        at = places(array) if at is None else at
        value = shaping.scatter(shaping.flatten(whole), value, at, add=add)
    value = shaping.reshape(value, whole.shape)
    if reference := heap().overlay(array.owner):
        CALLBACKS["referenced_array"](reference, value)
    else:
        array.owner.held = Tracer(value)
