"""NumPy's functions, for the numbers, arrays and tables that classes of the prelude stand for."""

import functools
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from stocc.trace.flow.branching import spread_call
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.prelude.networkx.views import Nodes
from stocc.trace.prelude.numpy.complexes import Complex
from stocc.trace.prelude.numpy.grids import Grid
from stocc.trace.prelude.numpy.masked import Masked
from stocc.trace.prelude.numpy.objects import Objects
from stocc.trace.prelude.pandas.columns import Table
from stocc.trace.prelude.python.sequences import Tuple
from stocc.trace.prelude.python.subclasses import List
from stocc.trace.state.callbacks import CALLBACKS, call
from stocc.trace.state.ownership import full_name
from stocc.trace.state.recording import FEW, OtherAxis, recording, refusal
from stocc.trace.state.values import Array, Either, Ragged

_STANDING_IN = {Complex: "of_complex", Grid: "of_grids", Objects: "of_objects"}
_STANDING_IN |= {Masked: "of_masked", Table: "of_frames"}
_MAKING_OBJECTS = (np.array, np.asarray, np.empty, np.zeros, np.full, np.where)
_SUBSCRIPTS = (operator.getitem, operator.setitem)
_PASSING = (operator.is_, operator.setitem, operator.call)


def _is_masked(thing: Any) -> bool:
    has_numbers = type(thing) is np.ma.MaskedArray and thing.dtype.kind in "biuf"
    return has_numbers and np.ma.is_masked(thing)


def _is_sequence(thing: Any) -> bool:
    return isinstance(thing, Tuple | List | Nodes)


def _meets_unknown(function: Any, args: tuple[Any, ...]) -> bool:
    """Whether this computes with its arguments, of which some are traced."""
    is_operator = getattr(function, "__module__", "") == "_operator" and function not in _PASSING
    return (is_operator or isinstance(function, np.ufunc)) and has_unknown(args)


def call_numpy(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """NotImplemented for a call that has no such argument, and makes no such array."""
    if any(map(_is_masked, args)) and _meets_unknown(function, args):
        return call(function, *map(CALLBACKS["lifted"], args), **kwargs)
    if any(map(_is_sequence, args)) and _is_numerical(function):
        return call(function, *(call(list, x) if _is_sequence(x) else x for x in args), **kwargs)
    given = [*args, *kwargs.values()]
    own = next((found for x in given for found in _of_prelude(x)), None)
    if own is None and not (recording().grows and any(function is x for x in _MAKING_OBJECTS)):
        return NotImplemented
    is_subscript = function in _SUBSCRIPTS and isinstance(args[0], Array | Ragged)
    if not ((is_subscript and own is Grid) or _is_numerical(function)):
        return NotImplemented

    if own and any(isinstance(x, Either) for x in given):
        return spread_call(functools.partial(call, function), args, kwargs, None)
    run = CALLBACKS[_STANDING_IN[own] if own else "making_objects"]
    try:
        result = run(function, args, kwargs)
    except TypeError as error:
        cause = f"`{full_name(function)}` cannot be compiled with these arguments: {error}"
        raise refusal(cause) from None
    if result is NotImplemented and own is Grid:
        raise refusal(*OtherAxis.TEXT)
    return result


def _is_numerical(function: Any) -> bool:
    owner = getattr(function, "__self__", None)
    is_free = owner is None or isinstance(owner, types.ModuleType)
    named = is_free and full_name(function).startswith(("np.", "cmath.", "scipy.special."))
    return (named and function is not np.isscalar) or isinstance(owner, np.ufunc)


def _of_prelude(thing: Any) -> Iterator[type]:
    if isinstance(thing, Either):
        yield from (cls for x in thing.alternatives for cls in _of_prelude(x))
    few = type(thing) in (list, tuple) and len(thing) <= FEW
    for part in thing if few else [thing]:
        yield from (cls for cls in _STANDING_IN if isinstance(part, cls))
