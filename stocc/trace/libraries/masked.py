"""Where masked arrays meet traced values. Their arithmetic is in `prelude.numpy.masked`."""

import functools
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir.build import equal, hold
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.interpreter.native import adopt, demand_current
from stocc.trace.libraries.operands import value
from stocc.trace.prelude import primitives
from stocc.trace.prelude.numpy import masked
from stocc.trace.state.callbacks import call, callback
from stocc.trace.state.foreign import AS_ARRAY
from stocc.trace.state.ownership import full_name
from stocc.trace.state.recording import recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Poison

_METHODS = "sum prod any all max min argmax argmin cumsum mean var std".split()


@handles(primitives.demand, always=True)
def _demand_finite(numbers: Any, problem: str) -> None:
    held = hold(value(numbers))
    if held.dtype.kind == "f":
        require(equal(held - held, 0), Complaint((problem,), AS_ARRAY, kind=TraceError))


def _method(name: str, a: Any, /, *args: Any, **options: Any) -> Any:
    return call(call(getattr, lifted(a), name), *args, **options)


@callback
def lifted(thing: Any) -> Any:
    """A copy, which can be read, of one of NumPy's own masked arrays. Anything else stays."""
    if type(thing) is not np.ma.MaskedArray or thing.dtype.kind not in "biuf":
        return thing
    demand_current([thing])
    parts = adopt(np.array(thing.data)), adopt(np.ma.getmaskarray(thing).copy())
    for part in parts:
        cause = "this masked array was made without draws, and cannot take any"
        part.frozen = Poison(cause, "Assign the result to a name.", recording().source)
    return call(masked.Masked, *parts)


@callback
def of_masked(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    name = getattr(function, "__name__", "")
    if isinstance(function, np.ufunc) and not (kwargs or function.signature) and function.nout == 1:
        if len(args) == function.nin:
            return call(masked.elementwise, function, *map(lifted, args))
    elif name in _METHODS and full_name(function).startswith("np."):
        return _method(name, *args, **kwargs)
    elif function in (np.shape, np.ndim, np.size) and len(args) == 1:
        return call(getattr, args[0], name)
    elif function in (np.ma.filled, np.ma.compressed, np.ma.count):
        return _method(name, *args, **kwargs)
    elif function in (np.ma.array, np.ma.masked_where):
        return NotImplemented
    raise refusal(f"`{full_name(function)}` cannot be compiled for a masked array", AS_ARRAY)


def _making(function: Any, /, *args: Any, **options: Any) -> Any:
    return call(function, *map(lifted, args), **options)


def _where(test: Any, x: Any, *bound: Any) -> Any:
    return call(masked.masked_where, call(test, lifted(x), *bound), lifted(x))


handles(np.ma.array, np.ma.MaskedArray)(functools.partial(_making, masked.array))
handles(np.ma.masked_where)(functools.partial(_making, masked.masked_where))
for _name in ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"):
    handles(getattr(np.ma, f"masked_{_name}"))(functools.partial(_where, getattr(np, _name)))
handles(np.ma.masked_invalid)(
    functools.partial(_where, lambda x: call(np.logical_not, call(np.isfinite, x)))
)
