"""Where complex numbers meet traced values. Their arithmetic is in `prelude.numpy.complexes`."""

import cmath
import functools
import operator
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import has_unknown, unfit_for_library
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.numpy import complexes
from stocc.trace.state.callbacks import call, callback
from stocc.trace.state.ownership import full_name
from stocc.trace.state.registry import handles

_FUNCTIONS: dict[Any, Any] = {
    **dict.fromkeys((np.exp, cmath.exp), complexes.exp),
    **dict.fromkeys((np.angle, cmath.phase), complexes.angle),
    np.absolute: complexes.absolute,
    np.conjugate: complexes.conjugate,
    np.log: complexes.log,
    np.real: operator.attrgetter("real"),
    np.imag: operator.attrgetter("imag"),
    np.iscomplexobj: lambda _: True,
    **{
        function: functools.partial(complexes.of_each_part, function)
        for function in (np.sum, np.mean, np.cumsum, np.roll, np.copy)
    },
}


@callback
def of_complex(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A function of NumPy or `cmath` whose first argument is a traced complex number or array."""
    if not (args and isinstance(args[0], complexes.Complex)):
        return NotImplemented
    if full_name(function).startswith("np.fft."):
        return NotImplemented
    if function not in _FUNCTIONS:
        raise unfit_for_library(args[0])
    return call(_FUNCTIONS[function], *args, **kwargs)


def with_complex(name: str, left: Any, right: Any) -> Any:
    """An operator between a plain complex number or array and a traced real one."""
    is_complex = any(
        isinstance(x, complex | np.ndarray) and np.iscomplexobj(x) for x in (left, right)
    )
    if is_complex and has_unknown((left, right)) and name in "add sub mul truediv matmul".split():
        return call(getattr(complexes, name), left, right)
    return NotImplemented


@handles(np.iscomplexobj)
def _is_complex(thing: Any) -> bool:
    if isinstance(thing, list | tuple):
        value(thing)  # which refuses complex items
    return False


handles(cmath.rect)(functools.partial(call, complexes.rect))


@handles(complex)
def _complex(real: Any = 0.0, imag: Any = 0.0) -> Any:
    return call(complexes.Complex, call(float, real), call(float, imag))
