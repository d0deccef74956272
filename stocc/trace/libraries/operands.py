"""What NumPy would make an array of, as one value of the graph."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from stocc.ir import shaping
from stocc.ir.build import apply, broadcast
from stocc.ir.graph import Value, constant
from stocc.ir.types import BOOL, FLOAT, FLOAT32, DType, Shape, is_supported
from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.frames import present
from stocc.trace.interpreter.native import has_unknown, watched
from stocc.trace.interpreter.truth import nonzero
from stocc.trace.state import packing
from stocc.trace.state.concrete import concrete, traced_values, unknown, unknown_length
from stocc.trace.state.dynamic.references import snapshot
from stocc.trace.state.numbers import as_tracer, is_number, new_array, read, wrap
from stocc.trace.state.ownership import is_users
from stocc.trace.state.recording import raised, refusal
from stocc.trace.state.trees import has_attributes
from stocc.trace.state.values import (
    Array,
    Either,
    Foreign,
    Lazy,
    Ragged,
    Selection,
    Text,
    Traced,
    Tracer,
)


def lift(thing: Any) -> Tracer:
    if is_number(thing):
        return as_tracer(float(thing) if type(thing) is int and abs(thing) >= 2**64 else thing)
    if isinstance(thing, Array):
        return Tracer(read(thing))
    if isinstance(thing, Foreign):
        return lift(present(snapshot(thing)._array))
    if isinstance(thing, Either):
        return _one_of(thing)
    if isinstance(thing, Selection):
        advice = "Use np.where(mask, x, 0), or reduce the selection with sum, mean, min or max."
        raise unknown(traced_values(thing), "as the length of an array", advice)
    if isinstance(thing, Ragged):
        raise unknown_length(thing.length, "an array")
    thing = snapshot(thing)
    if isinstance(thing, collections.deque):
        packing.state(thing)
    if isinstance(thing, Lazy | collections.deque):
        thing = list(thing)  # type: ignore[arg-type]
    if isinstance(thing, list | tuple) and has_unknown(thing):
        return Tracer(_stacked(thing))
    data = concrete(thing, "as a number")
    if is_users(type(data)):  # Its `__array__` or `__getitem__` is code that runs natively.
        data = watched(np.asarray, [data], {}, [data], adopts=False)
    data = np.asarray(data)
    if not is_supported(data.dtype.newbyteorder("=")):
        raise TypeError(f"expected real numbers, not {thing!r}")
    return Tracer(constant(data, data.dtype.newbyteorder("=")))


def _stacked(items: Sequence[Any]) -> Value:
    packed = packing.state(items)
    if packed and packed.start is None:
        parts = promoted(*(column.value for column in packed.columns))
        return (
            shaping.move_axis(shaping.stack(parts), 0, 1)
            if issubclass(packed.item, tuple)
            else parts[0]
        )
    if any(map(_is_object, packing.items(items))):
        raise refusal("this cannot be compiled for text or objects", "Loop over them.")
    parts = [value(present(item)) for item in packing.items(items)]
    shapes = list(dict.fromkeys(part.shape for part in parts))
    if len(shapes) > 1:
        raise ValueError(f"cannot make one array of items with shapes {shapes[0]} and {shapes[1]}")
    return shaping.stack(promoted(*parts))


def _is_object(thing: Any) -> bool:
    if isinstance(thing, Either):
        return any(map(_is_object, thing.alternatives))
    cls = type(thing)
    is_sized = hasattr(cls, "__len__") or hasattr(cls, "__array__") or hasattr(cls, "__float__")
    return isinstance(thing, str | Text) or (has_attributes(cls) and not is_sized)


def _one_of(either: Either) -> Tracer:
    numbers = [
        x
        for x in either.alternatives
        if is_number(x) or isinstance(x, Array | Foreign | list | tuple)
    ]
    values = [value(number) for number in numbers]
    dtype = np.result_type(BOOL, *(x.dtype for x in values))
    shapes = {x.shape for x in values if x.shape}
    if len(shapes) > 1:
        raise refusal(f"the shape of this array depends on the path taken: {sorted(shapes)}")
    shape = shapes.pop() if shapes else ()

    def converted(chosen: Any) -> Any:
        if not any(chosen is number for number in numbers):
            raise raised(TypeError(f"expected a number, not {chosen!r}"))
        return wrap(broadcast(value(chosen).astype(dtype), shape))

    return lift(spread(converted, either))


def value(thing: Any, dtype: DTypeLike | None = None) -> Value:
    return lift(thing).value if dtype is None else cast(lift(thing).value, dtype)


def real(thing: Any) -> Value:
    """As floats, the way NumPy's functions of reals take their arguments."""
    lifted = value(thing)
    return lifted if lifted.dtype == FLOAT32 else lifted.astype(FLOAT)


def promoted(*values: Value) -> list[Value]:
    dtype = np.result_type(*{x.dtype for x in values})
    return [x.astype(dtype) for x in values]


def as_dtype(dtype: Any) -> DType:
    found: DType = np.dtype(dtype)
    if not is_supported(found):
        raise refusal(f"arrays of {found} cannot be compiled", "Use real numbers or bools.")
    return found


def cast(source: Value, dtype: Any) -> Value:
    """`astype`, with its jumps in the open."""
    dtype = as_dtype(dtype)
    if dtype == BOOL:
        return nonzero(source)
    if source.dtype.kind == "f" and dtype.kind != "f":
        source = apply("trunc", source)
    return source.astype(dtype)


def common_shape(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in shapes if shape)
        raise ValueError(f"the shapes {listed} do not broadcast together") from None


def fitted(source: Value, shape: Shape) -> Value:
    """Broadcast to a target, as assignment does."""
    extra = len(source.shape) - len(shape)
    if extra > 0 and set(source.shape[:extra]) == {1}:
        source = shaping.reshape(source, source.shape[extra:])
    if common_shape(source.shape, shape) != shape:
        raise ValueError(f"the shape {source.shape} does not broadcast to {shape}")
    return broadcast(source, shape)


def as_shape(shape: Any) -> Shape:
    known = np.atleast_1d(concrete(shape, "as the shape of an array"))
    if known.size and known.dtype.kind not in "iu":
        raise TypeError(f"a shape is made of integers, not {known.dtype}")
    return tuple(map(int, known))


def as_array(thing: Any) -> Array:
    return thing if isinstance(thing, Array) else new_array(value(thing))


def is_array_like(thing: Any) -> bool:
    return is_number(thing) or isinstance(thing, Traced | list | tuple | range | np.ndarray)
