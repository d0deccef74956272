"""Knowing at a glance that a call needs the program of the one before.

Taking a call apart costs more than a short run. An optimiser's calls differ only in their floats
and arrays, and their globals stay the same objects, so a few comparisons do as well.
"""

import operator
import types
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from stocc.trace.state.snapshots import is_code
from stocc.trace.state.structures import Input
from stocc.trace.tracing import Call, Trace

_Found = TypeVar("_Found")
_INPUTS = frozenset([float, np.float64, np.float32, np.ndarray])
_SELECTORS = frozenset([int, bool, str, types.NoneType])
_KNOWN_BY_IDENTITY = (type, types.ModuleType, np.ufunc)


def _sketch(thing: Any) -> Any:
    """All that a kernel depends on in an argument; None if that is not so easily said."""
    cls = type(thing)
    if cls in _INPUTS:
        return (thing.dtype, thing.shape) if cls is np.ndarray else cls
    if cls is types.FunctionType:
        return thing, thing.__code__
    if cls is dict:
        return cls, len(thing)
    return (cls, thing) if cls in _SELECTORS else None


def _spread(args: Sequence[Any]) -> Sequence[Any]:
    """Each dict is followed by its keys and its values."""
    if dict not in map(type, args):
        return args
    return [y for x in args for y in ((x, *x, *x.values()) if type(x) is dict else (x,))]


def _is_settled(thing: Any) -> bool:
    """Whether no change within this object can matter."""
    if type(thing) is tuple:
        return all(map(_is_settled, thing))
    if type(thing) is types.BuiltinFunctionType:
        return is_code(thing)
    return type(thing) in _SELECTORS | {float, frozenset} or isinstance(thing, _KNOWN_BY_IDENTITY)


def _is_plain(arg: Any) -> bool:
    if type(arg) is not dict:
        return bool(_sketch(arg))
    return all(type(k) is str and type(x) is not dict and _sketch(x) for k, x in arg.items())


def _is_same(new: Any, old: Any) -> bool:
    """A function's defaults come in a new pair each time, and a guard's state in a new set."""
    if type(new) is frozenset:
        return bool(new == old)
    return new is old or (
        type(new) is type(old) is tuple
        and len(new) == len(old)
        and all(map(operator.is_, new, old))
    )


class _Global(NamedTuple):
    fetch: Callable[[], Any]
    thing: Any
    sketch: Any


class FastPath(Generic[_Found]):
    """A call by position with what was `found` for it."""

    def __init__(
        self, found: _Found, args: Sequence[Any], reads: list[_Global], inputs: list[Any]
    ) -> None:
        args = _spread(args)
        self.found, self._sketches = found, [*map(_sketch, args)]
        self._reads, self._read_inputs = reads, inputs
        self._arrays = [i for i, x in enumerate(args) if type(x) in (np.ndarray, dict)]
        self._read_arrays = {id(x.thing) for x in reads if type(x.thing) is np.ndarray}

    def inputs(self, args: Sequence[Any]) -> list[Any] | None:
        """Those of the same program, or None if these arguments may need another."""
        args = _spread(args)
        if [*map(_sketch, args)] != self._sketches:
            return None
        for fetch, thing, sketch in self._reads:
            if not _is_same(fetch(), thing) or (sketch and _sketch(thing) != sketch):
                return None
        # An array under two names is one input.
        arrays = self._arrays
        if arrays and len({id(args[i]) for i in arrays} - self._read_arrays) < len(arrays):
            return None
        return [x for x in args if type(x) in _INPUTS] + self._read_inputs


def fast_path_for(
    found: _Found, function: Any, args: Sequence[Any], call: Call, trace: Trace
) -> FastPath[_Found] | None:
    """`args` are as the user gave them. None unless the call is simple enough."""
    if type(function) is not types.FunctionType or trace.pinned or not all(map(_is_plain, args)):
        return None
    own = [_sketch(x) for x in _spread(args) if type(x) in _INPUTS]
    counts = [sum(type(x) in _INPUTS for x in _spread([arg])) for arg in args]
    if [*map(len, call.inputs)] != counts or [*map(_sketch, call.splitter.inputs)] != own:
        return None
    reads, splitter = [_Global(lambda: function, function, _sketch(function))], call.splitter.copy()
    for fetch, structure in trace.reads:
        sketch = _sketch(thing := fetch())
        # An array that is no input, as one of strings, selects a kernel by its contents.
        plain = isinstance(structure, Input) if type(thing) is np.ndarray else sketch
        is_known = (plain and type(thing) is not dict) or _is_settled(thing)
        if not is_known or splitter.split(thing) != structure:
            return None
        reads.append(_Global(fetch, thing, sketch))
    repeat = FastPath(found, args, reads, splitter.inputs[len(own) :])
    return None if repeat.inputs(args) is None else repeat
