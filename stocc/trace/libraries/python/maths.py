"""The `math` module."""

import functools
import math
import statistics
from typing import Any

from stocc.ir.build import apply, equal, maximum, unequal
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.ir.registry import OPS
from stocc.ir.types import FLOAT
from stocc.trace.interpreter.iteration import fold
from stocc.trace.libraries.arithmetic import integer, real_power, require_real, to_integer
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.numpy import numerics
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.numbers import wrap
from stocc.trace.state.registry import handles

_NAMES = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_NAMES |= {"atan2": "arctan2", "fabs": "absolute", "lgamma": "gammaln"}


def scalar(thing: Any) -> Value:
    number = value(thing)
    if number.shape:
        raise TypeError(f"expected one number, not an array of shape {number.shape}")
    return number


def _real(thing: Any) -> Value:
    return scalar(thing).astype(FLOAT)


def _function(name: str, *args: Any) -> Any:
    operands = [_real(arg) for arg in args]
    result = real_power(*operands) if name == "pow" else apply(_NAMES.get(name, name), *operands)
    error = "OverflowError: " if name in ("exp", "expm1", "sinh", "cosh") else "ValueError: "
    error *= name in ("exp", "expm1", "sinh", "cosh", "sqrt", "asin", "acos") or "log" in name
    require_real(result, f"{error}math.{name}({', '.join(['{}'] * len(args))})", *operands)
    if name in ("sqrt", "log", "log2", "log10", "log1p", "sin", "cos", "tan"):
        (x,) = operands
        problem = f"ValueError: math.{name}({{}}) is not defined"
        require(equal(result, result) | unequal(x, x), problem, x)
    return wrap(result, python=True)


for _name in dir(math):
    if _NAMES.get(_name, _name) in OPS and _name != "remainder" or _name == "pow":  # noqa: RUF021
        handles(getattr(math, _name))(functools.partial(_function, _name))


@handles(math.log)
def _log(x: Any, base: Any = None) -> Any:
    logarithm = _function("log", x)
    return logarithm if base is None else logarithm / _function("log", base)


def _rounded(name: str, x: Any) -> Any:
    number = scalar(x)
    return wrap(to_integer(apply(name, number) if number.dtype.kind == "f" else number), True)


for _name in ("floor", "ceil", "trunc"):
    handles(getattr(math, _name))(functools.partial(_rounded, _name))

handles(math.isnan)(lambda x: wrap(unequal(_real(x), _real(x)), python=True))
handles(math.isinf)(lambda x: wrap(equal(abs(_real(x)), math.inf), python=True))
handles(math.isfinite)(lambda x: wrap(abs(_real(x)) < math.inf, python=True))
handles(math.degrees)(lambda x: wrap(_real(x) * (180 / math.pi), python=True))
handles(math.radians)(lambda x: wrap(_real(x) * (math.pi / 180), python=True))
handles(math.fsum)(lambda items: fold(items, 0.0, lambda total, x: total + call(float, x)))
handles(math.prod)(lambda items, *, start=1: fold(items, start, lambda total, x: total * x))


@handles(math.hypot)
def _hypot(*coordinates: Any) -> Any:
    first, *others = map(_real, coordinates)
    return wrap(
        functools.reduce(
            functools.partial(apply, "hypot"), others, abs(first) if not others else first
        ),
        True,
    )


@handles(math.dist)
def _distance(p: Any, q: Any) -> Any:
    return _hypot(*(a - b for a, b in zip(call(unpacked, p), call(unpacked, q), strict=True)))


@handles(math.isclose)
def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    x, y = _real(a), _real(b)
    allowed = maximum(_real(rel_tol) * maximum(abs(x), abs(y)), _real(abs_tol))
    return wrap(equal(x, y) | ((abs(x - y) <= allowed) & (abs(x - y) < math.inf)), python=True)


for _name in ("gcd", "isqrt", "modf"):
    handles(getattr(math, _name))(functools.partial(call, getattr(numerics, _name)))
handles(statistics.mode)(functools.partial(call, numerics.mode))


def _natural(name: str, number: Any) -> Any:
    count = integer(number)
    require(count >= 0, f"ValueError: math.{name} is not defined for {{}}", count)
    return wrap(count, python=True)


@handles(math.factorial)
def _factorial(n: Any) -> Any:
    return fold(call(range, _natural("factorial", n)), 1, lambda total, k: total * (k + 1))


@handles(math.comb)
def _combinations(n: Any, k: Any) -> Any:
    n, k = _natural("comb", n), _natural("comb", k)
    ways = fold(call(range, call(min, k, n - k)), 1, lambda total, i: total * (n - i) // (i + 1))
    return ways * (k <= n)
