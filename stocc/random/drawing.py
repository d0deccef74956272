"""Recording a draw, and what the samplers share in reading their arguments."""

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from stocc.ir.build import apply, broadcast, builder
from stocc.ir.graph import Operand, Value
from stocc.ir.ops.structure import require
from stocc.ir.types import BITS, FLOAT, INT, Shape, Type
from stocc.laws.law import Law
from stocc.trace.libraries.arithmetic import to_integer
from stocc.trace.libraries.operands import as_shape, common_shape, value
from stocc.trace.state.numbers import new_array, wrap

_Function = TypeVar("_Function", bound=Callable[..., Any])

SAMPLERS: dict[str, Callable[..., Any]] = {}
"""The traced form of each method of NumPy's `Generator`, by name."""


METHOD: ContextVar[object] = ContextVar("method", default=None)
"""The estimator that the user named for the draw being recorded."""


def sampler(function: _Function) -> _Function:
    SAMPLERS[function.__name__] = function
    return function


def draw(law: Law, shape: Shape, *parameters: Value) -> Value:
    """A parameter is a scalar, or has the draw's shape before any axes of its own."""
    (site,) = builder().emit("site", [], {}, [Type(BITS, shape)])
    attrs: dict[str, Any] = {"law": law}
    attrs |= {"method": METHOD.get()} if METHOD.get() else {}
    return builder().emit("draw", [site, *parameters], attrs, [Type(law.dtype, shape)])[0]


def draw_each(law: Law, shape: Shape, *parameters: Value) -> Value:
    """For a law whose parameters are one number a draw."""
    return draw(law, shape, *(broadcast(x, shape) if x.shape else x for x in parameters))


def shape_for(size: Any, *shapes: Shape) -> Shape:
    """The shape of the draws, from `size=` and the shapes of the parameters."""
    joint = common_shape(*shapes)
    if size is None:
        return joint
    shape = as_shape(size)
    if min(shape, default=0) < 0 or common_shape(shape, joint) != shape:
        raise ValueError(f"size={shape} does not fit parameters of shape {joint}")
    return shape


def as_result(draws: Value, size: Any, python: bool = True) -> Any:
    """As NumPy returns draws: a number if no size was asked for or implied."""
    if draws.dtype.kind == "f" and draws.op != "draw":
        draws = apply("drawn", draws)
    return wrap(draws, python) if size is None else new_array(draws)


def number(given: Any) -> Value:
    return value(given, FLOAT)


def vector(given: Any, name: str) -> Value:
    x = number(given)
    if not x.shape or not x.shape[-1]:
        raise ValueError(f"{name} must list at least one number")
    return x


def probability(given: Any, name: str = "p") -> Value:
    p = number(given)
    advice = "Keep it in range, for example with np.clip or min."
    require(
        (p >= 0) & (p <= 1), f"the probability {name} = {{}} is not in [0, 1]", p, advice=advice
    )
    return p


def not_negative(given: Any, name: str, most: float = math.inf) -> Value:
    x = number(given)
    require(x >= 0, f"{name} = {{}} must not be negative or NaN", x)
    if most < math.inf:
        require(x <= most, f"{name} = {{}} is above {most:g}, the most that can be drawn from", x)
    return x


def positive(given: Any, name: str) -> Value:
    x = number(given)
    require(x > 0, f"{name} = {{}} must be positive", x)
    return x


def count(given: Any, name: str) -> Value:
    n = whole(given)
    require(n >= 0, f"{name} = {{}} must not be negative", n)
    return n


def whole(given: Any) -> Value:
    """NumPy's samplers truncate a float where they want an integer."""
    x = value(given)
    return to_integer(x) if x.dtype.kind == "f" else x.astype(INT)


def scaled(standard: Value, scale: Value, shift: Operand = 0.0) -> Value:
    return apply("placed", standard, scale, shift)
