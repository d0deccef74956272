"""NumPy's elementwise functions, with its broadcasting and promotion."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir import shaping
from stocc.ir.build import apply, broadcast, equal, full, unequal, where
from stocc.ir.graph import Value
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.registry import OPS
from stocc.ir.types import BOOL, FLOAT32, INT, DType, Type
from stocc.trace.interpreter.truth import nonzero
from stocc.trace.libraries import arithmetic
from stocc.trace.libraries.operands import as_dtype, cast, common_shape, fitted, lift, value
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.numbers import new_array, promotion_key, read, wrap, write
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import HANDLERS, Handler, handles
from stocc.trace.state.values import Array, Selection, Tracer


def _sign(x: Value) -> Value:
    return where(x > 0, 1, where(x < 0, -1, x + 0)).astype(x.dtype)


def _power(a: Value, b: Value) -> Value:
    if a.dtype.kind != "f":
        return arithmetic.integer_power(a, b)[0]
    return arithmetic.real_power(a, b)


def _ignoring_nan(name: str) -> Callable[[Value, Value], Value]:
    return lambda a, b: where(unequal(a, a), b, apply(name, a, b))


def _real_test(test: Callable[[Value], Value], otherwise: bool) -> Callable[[Value], Value]:
    return lambda x: test(x) if x.dtype.kind == "f" else full(Type(BOOL, x.shape), otherwise)


def _rounding(name: str) -> Callable[[Value], Value]:
    return lambda x: apply(name, x) if x.dtype.kind == "f" else x


FORMULAS: dict[str, Callable[..., Value]] = {
    **arithmetic.COMPARISONS,
    **{name: functools.partial(apply, op) for name, op in arithmetic.BITWISE.items()},
    **{name: _rounding(name) for name in ("floor", "ceil", "trunc")},
    "add": lambda a, b: a | b if a.dtype == BOOL else a + b,
    "multiply": lambda a, b: a & b if a.dtype == BOOL else a * b,
    "absolute": lambda x: x if x.dtype.kind in "bu" else abs(x),
    "fabs": abs,
    "invert": lambda x: ~x,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: cast(1 / x, x.dtype),
    "power": _power,
    "float_power": _power,
    "sign": _sign,
    "signbit": lambda x: apply("copysign", 1.0, x) < 0,
    "heaviside": lambda x, h: where(equal(x, 0), h, where(x > 0, 1, where(x < 0, 0, x))),
    "fmin": _ignoring_nan("min"),
    "fmax": _ignoring_nan("max"),
    "isnan": _real_test(lambda x: unequal(x, x), False),
    "isinf": _real_test(lambda x: equal(abs(x), math.inf), False),
    "isfinite": _real_test(lambda x: abs(x) < math.inf, True),
    "logical_and": lambda a, b: nonzero(a) & nonzero(b),
    "logical_or": lambda a, b: nonzero(a) | nonzero(b),
    "logical_xor": lambda a, b: nonzero(a) ^ nonzero(b),
    "logical_not": lambda x: ~nonzero(x),
    "logaddexp2": lambda a, b: apply("logaddexp", a * math.log(2), b * math.log(2)) / math.log(2),
    "log_expit": lambda x: -apply("logaddexp", 0.0, -x),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
}
_CHECKED = ("add", "subtract", "multiply", "power")
_EXACT_IN_HALVES = ("rint", "fabs", "copysign", "heaviside")


def apply_ufunc(ufunc: Any, /, *args: Any, out: Any = None, dtype: Any = None, **more: Any) -> Any:
    mask = more.pop("where", True)
    if more.keys() - {"casting"}:
        raise refusal(f"`np.{ufunc.__name__}` cannot be compiled with {', '.join(more)}=")
    if len(args) > ufunc.nin:
        args, out = args[: ufunc.nin], args[ufunc.nin :]
    if any(isinstance(arg, Selection) for arg in args):
        if out is not None:
            raise refusal("`out=` cannot be compiled for `array[mask]`", "Assign the result.")
        return on_selections(functools.partial(apply_ufunc, ufunc, dtype=dtype), *args)
    result = _computed(ufunc, [lift(arg) for arg in args], dtype)
    (out,) = out if isinstance(out, tuple) else (out,)
    if out is None:
        return wrap(result)
    if not isinstance(out, Array):
        raise TypeError("`out` must be an array")
    if not np.can_cast(result.dtype, out.dtype, more.get("casting", "same_kind")):
        raise TypeError(f"cannot write the {result.dtype} result into an array of {out.dtype}")
    result = fitted(cast(result, out.dtype), out.shape)
    write(out, result if mask is True else where(value(mask, BOOL), result, read(out)))
    return out


def _computed(ufunc: Any, numbers: list[Tracer], dtype: Any) -> Value:
    name = ufunc.__name__
    common_shape(*(number.value.shape for number in numbers))
    weak = name not in arithmetic.COMPARISONS
    keys = [_resolution_key(number, weak) for number in numbers]
    fixed = {} if dtype is None else {"signature": (*[None] * len(keys), as_dtype(dtype))}
    *inputs, output = ufunc.resolve_dtypes((*keys, None), **fixed)
    operands = [converted(x, _wide_enough(d)) for x, d in zip(numbers, inputs, strict=True)]
    if name in _CHECKED and output == INT and not any(x.shape for x in operands):
        return arithmetic.checked(name, *operands)
    if output == np.float16 and name not in _EXACT_IN_HALVES:
        message = f"NumPy computes `np.{name}` of bools and bytes in float16, and stocc in float32"
        recording().warnings.setdefault(f"{message}; use .astype(float)", recording().source)
    result = FORMULAS.get(name, functools.partial(apply, name))(*operands)
    return result.astype(_wide_enough(output))


def _resolution_key(number: Tracer, weak_integers: bool) -> Any:
    kind = number.value.dtype.kind
    weak = number.python and (kind == "f" or (kind == "i" and weak_integers))
    return type(promotion_key(number)) if weak else number.value.dtype


def _wide_enough(dtype: DType) -> DType:
    """NumPy answers small integers in half precision, for which single serves."""
    return FLOAT32 if dtype == np.float16 else dtype


def converted(number: Tracer, dtype: DType) -> Value:
    x = number.value
    if number.python and x.dtype == INT != dtype and dtype.kind in "iu":
        limits = np.iinfo(dtype)
        fits = (x >= limits.min) & (x <= min(limits.max, 2**63 - 1))
        require(fits, f"OverflowError: the integer {{}} is out of bounds for {dtype}", x)
    return cast(x, dtype)


def on_selections(function: Callable[..., Any], *args: Any) -> Selection:
    """An elementwise function of `array[mask]`s is that of the arrays, under the same mask."""
    first = next(arg for arg in args if isinstance(arg, Selection))
    whole = value(function(*(aligned(arg, first) for arg in args)))
    made = Selection(whole, first.mask)
    heap().born(made)
    return made


def aligned(thing: Any, model: Selection) -> Any:
    """`thing` as an operand of the whole array behind `model`."""
    problem = "this array has to match one whose length depends on a draw"
    advice = "Compute on whole arrays, and choose with np.where(mask, new, old)."
    if isinstance(thing, Selection) and thing.mask.shape == model.mask.shape:
        if thing.mask is not model.mask:
            require(equal(thing.mask, model.mask), Complaint((problem,), advice, kind=TraceError))
        return new_array(thing.values)
    row = len(model.values.shape) - len(model.mask.shape)
    if isinstance(thing, Selection) or len(value(thing).shape) > row:
        raise refusal(problem, advice)
    return thing


def _register(name: str) -> None:
    ufunc = getattr(np, name, None)
    if isinstance(ufunc, np.ufunc):
        HANDLERS[ufunc] = Handler(functools.partial(apply_ufunc, ufunc), False, None)
    elif name in FORMULAS or OPS[name].special:
        handles(f"scipy.special.{name}")(functools.partial(special_function, name))


def special_function(name: str, *args: Any, **kwargs: Any) -> Any:
    import scipy.special

    return apply_ufunc(getattr(scipy.special, name), *args, **kwargs)


for _name in [*FORMULAS, *(name for name, op in OPS.items() if op.elementwise)]:
    _register(_name)


def _in_common(*args: Any) -> list[Value]:
    numbers = [lift(arg) for arg in args]
    dtype = np.result_type(*map(promotion_key, numbers))
    return [converted(number, dtype) for number in numbers]


@handles(np.where)
def _where(condition: Any, x: Any = None, y: Any = None) -> Any:
    if x is None and y is None:
        return call(np.nonzero, condition)
    if any(isinstance(arg, Selection) for arg in (condition, x, y)):
        return on_selections(_where, condition, x, y)
    test, (a, b) = value(condition, BOOL), _in_common(x, y)
    common_shape(test.shape, a.shape, b.shape)
    return wrap(where(test, a, b))


@handles(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    *choices, result = _in_common(*call(unpacked, choicelist), default)
    for condition, choice in reversed(list(zip(call(unpacked, condlist), choices, strict=True))):
        common_shape(value(condition).shape, choice.shape, result.shape)
        result = where(value(condition, BOOL), choice, result)
    return wrap(result)


@handles(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **bounds: Any) -> Any:
    low, high = bounds.pop("min", a_min), bounds.pop("max", a_max)
    raised = a if low is None else apply_ufunc(np.maximum, a, low)
    return apply_ufunc(np.minimum, raised, raised if high is None else high, out=out, **bounds)


@handles(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    x, scale = value(a), 10.0 ** abs(decimals)
    if x.dtype.kind != "f" and decimals >= 0:
        return wrap(x)
    if decimals < 0:
        return wrap(cast(apply("rint", x / scale) * scale, x.dtype))
    return wrap(apply("rint", x * scale) / scale if decimals else apply("rint", x))


@handles(np.isclose)
def _is_close(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    x, y = wrap(value(a)) * 1.0, wrap(value(b)) * 1.0
    return (abs(x - y) <= atol + rtol * abs(y)) & np.isfinite(y) | (x == y)


@handles(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x = wrap(value(x))
    if value(x).dtype.kind != "f":
        return x
    largest = float(np.finfo(value(x).dtype).max)
    x = np.where(x == math.inf, largest if posinf is None else posinf, x)
    x = np.where(x == -math.inf, -largest if neginf is None else neginf, x)
    return np.where(np.isnan(x), nan, x)


handles(np.divmod)(lambda a, b: (call(np.floor_divide, a, b), call(np.remainder, a, b)))
handles(np.fix)(lambda x: call(np.trunc, x))


@handles((np.ufunc, "outer"))
def _outer(ufunc: Any, a: Any, b: Any) -> Any:
    x, y = value(a), value(b)
    shape = (*x.shape, *y.shape)
    return call(ufunc, wrap(shaping.place(x, shape)), wrap(broadcast(y, shape)))
