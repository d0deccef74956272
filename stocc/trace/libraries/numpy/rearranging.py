"""Functions that only move elements about.

NumPy itself is run on the elements' positions. What comes out says where each element goes, and
whether the result is a view, for every option that the function has.
"""

import functools
from collections.abc import Callable, Container
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stocc.ir import shaping
from stocc.ir.build import apply, as_value
from stocc.ir.graph import Value, constant
from stocc.ir.ops.arrays import Axes
from stocc.ir.registry import OPS
from stocc.ir.types import INT
from stocc.trace.interpreter.native import call_library, has_unknown
from stocc.trace.libraries.operands import cast, lift, value
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import new_array, new_view, promotion_key, wrap
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Lens, Poison

_DATA_KEYWORDS = {"a", "A", "arr", "array", "arrays", "ary", "m", "tup", "v", "values"}
_DATA_KEYWORDS |= {"constant_values"}
_BY_LAYOUT = ("reshape", "ravel", "ascontiguousarray")
"""These give a view or a copy, depending on how the array lies in memory."""
_IN_FIRST_DTYPE = ("pad", "insert")
_PAD_MODES = ("constant", "edge", "wrap", "reflect", "symmetric")


class _Source(NamedTuple):
    given: Any
    value: Value
    first: int
    positions: NDArray[np.int64]


class _Sources(list[_Source]):
    """The arrays of one call, numbered through from one. Position 0 is a zero that NumPy added."""

    def stand_in(self, given: Any) -> NDArray[np.int64]:
        x, first = value(given), self[-1].first + self[-1].value.size if self else 1
        self.append(_Source(given, x, first, np.arange(first, first + x.size).reshape(x.shape)))
        return self[-1].positions

    def stand_ins(self, sequence: Any) -> Any:
        if isinstance(sequence, Array) or packing.state(sequence):
            return self.stand_in(sequence)
        return [self.stand_in(item) for item in call(unpacked, sequence)]


def _rearrange(
    function: Any, data: Container[int], several: bool, /, *args: Any, **kwargs: Any
) -> Any:
    """`data` are the positions of the arguments to be moved; with `several`, lists of arrays."""
    if not any(isinstance(x, Array) or has_unknown(x) for x in (*args, *kwargs.values())):
        return call_library(function, *args, **kwargs)
    name, dtype, sources = function.__name__, kwargs.pop("dtype", None), _Sources()

    def plain(given: Any, is_data: bool) -> Any:
        if is_data:
            return sources.stand_ins(given) if several else sources.stand_in(given)
        option = concrete(given, f"as an option of `np.{name}`")
        if callable(option) or (isinstance(option, str) and not _only_moves(name, option)):
            raise refusal(f"`np.{name}` cannot be compiled with {option!r}")
        return option

    positional = name in ("concatenate", "stack") and args[2:] and args[2] is not None
    if positional or kwargs.get("out") is not None:
        raise refusal(f"`np.{name}` cannot be compiled with out=", "Assign its result to a slice.")
    options = [plain(x, i in data) for i, x in enumerate(args)]
    keywords = {key: plain(x, key in _DATA_KEYWORDS) for key, x in kwargs.items()}
    if dtype is None:
        counted = sources[:1] if name in _IN_FIRST_DTYPE else sources
        dtype = np.result_type(*{source.value.dtype for source in counted})
    try:
        moved = function(*options, **keywords)
    except ValueError as error:
        shapes = " and ".join(dict.fromkeys(str(source.value.shape) for source in sources))
        raise ValueError(f"`np.{name}` of {shapes}: {error}") from None
    if isinstance(moved, list | tuple):
        return heap().born(type(moved)(_result(name, part, sources, None) for part in moved))
    return _result(name, moved, sources, dtype)


def _only_moves(name: str, option: str) -> bool:
    return option in (*_PAD_MODES, "even") if name == "pad" else option.upper() not in ("A", "K")


def _result(name: str, moved: Any, sources: _Sources, dtype: Any) -> Any:
    """Without a `dtype`, that of the one source which the result comes from."""
    owners = [x for x in sources if np.may_share_memory(moved, x.positions) or moved is x.positions]
    owners = owners or [x for x in sources if _comes_from(moved, x)]
    if not owners:
        parts = [cast(x.value, dtype or sources[0].value.dtype) for x in sources]
        first = int(moved.all())
        everything = apply("concatenate", *[as_value(0, parts[0].dtype), *parts][first:])
        return new_array(_lens(moved - first, everything.shape)(everything))
    source, array = owners[0], owners[0].given
    lens = _lens(np.asarray(moved) - source.first, source.value.shape)
    shared = isinstance(array, Array) and np.may_share_memory(moved, source.positions)
    if shared and (name not in _BY_LAYOUT or array.in_order):
        view = new_view(array, lens, array.in_order and moved.flags.c_contiguous)
        if name == "broadcast_arrays" or not moved.flags.writeable:
            view.frozen = Poison("this view is read-only", "Write to a copy.", recording().source)
        return view
    result = lens(cast(source.value, dtype or source.value.dtype))
    made = new_array(result) if isinstance(moved, np.ndarray) else wrap(result)
    if isinstance(made, Array):
        made.in_order = moved.flags.c_contiguous
        if name in _BY_LAYOUT and isinstance(array, Array) and not array.in_order:
            heap().pair(made, array.owner)
    return made


def _comes_from(moved: Any, source: _Source) -> bool:
    last = source.first + source.value.size - 1
    return not moved.size or (source.first <= moved.min() and moved.max() <= last)


def _lens(moved: NDArray[np.int64], shape: tuple[int, ...]) -> Lens:
    """The cheapest op that takes the elements at these flat positions from an array of `shape`."""
    everywhere = np.arange(np.prod(shape, dtype=int))
    if np.array_equal(moved.ravel(), everywhere):
        return functools.partial(shaping.reshape, shape=moved.shape)
    axes, view = _as_view(moved, shape), OPS["view"].evaluate
    if axes is not None and view:
        seen = view(everywhere.reshape(shape), moved.shape, axes)
        if np.array_equal(seen, moved):
            return lambda x: apply("view", x, shape=moved.shape, axes=axes)
    return lambda x: shaping.gather(shaping.flatten(x), constant(moved, INT))


def _as_view(moved: NDArray[np.int64], shape: tuple[int, ...]) -> Axes | None:
    """The view that agrees with `moved` at its corner, and one step from there along each axis."""
    if not moved.size:
        return tuple((None, 0, 0) for _ in shape)
    starts = [int(x) for x in np.unravel_index(moved.flat[0], shape)] if shape else []
    axes: list[tuple[int | None, int, int]] = [(None, start, 0) for start in starts]
    for own, count in enumerate(moved.shape):
        neighbour = moved.take(1, own).flat[0] if count > 1 else moved.flat[0]
        for axis, reached in enumerate(np.unravel_index(neighbour, shape) if shape else ()):
            if step := int(reached) - starts[axis]:
                if not 0 <= starts[axis] + step * (count - 1) < shape[axis]:
                    return None
                axes[axis] = own, starts[axis], step
    return tuple(axes)


@handles(("AxisConcatenator", "__getitem__"))
def _merged(joiner: Any, key: Any) -> Any:
    """`np.r_` and `np.c_`, which count a slice as a range."""
    given = key if isinstance(key, tuple) else (key,)
    if isinstance(given[0], str):
        raise refusal("`np.r_` and `np.c_` cannot be compiled with a string of options")
    parts = [
        call_library(np.r_.__getitem__, concrete(x, "as a range")) if isinstance(x, slice) else x
        for x in given
    ]
    dtype = np.result_type(*(promotion_key(lift(part)) for part in parts))
    if joiner.ndmin == 1:
        return call(np.concatenate, [call(np.atleast_1d, x) for x in parts], dtype=dtype)
    columns = [x if value(x).shape[1:] else call(np.reshape, x, (-1, 1)) for x in parts]
    return call(np.concatenate, columns, -1, dtype=dtype)


def _register(names: str, data: Container[int], several: bool = False, owner: Any = np) -> None:
    for name in names.split():
        function: Callable[..., Any] = getattr(owner, name)
        handles(function, always=True)(functools.partial(_rearrange, function, data, several))


_register(
    "reshape ravel transpose matrix_transpose swapaxes moveaxis squeeze expand_dims "
    "ascontiguousarray broadcast_to flip fliplr flipud rot90 diag diagonal diagflat tril triu "
    "repeat tile resize pad delete split array_split hsplit vsplit",
    data={0},
)
_register("reshape transpose flatten", data={0}, owner=np.ndarray)
_register("sliding_window_view", data={0}, owner=np.lib.stride_tricks)
_register("atleast_1d atleast_2d meshgrid broadcast_arrays", data=range(64))
_register("append", data={0, 1})
_register("insert", data={0, 2})
_register("concatenate stack hstack vstack dstack column_stack", data={0}, several=True)
