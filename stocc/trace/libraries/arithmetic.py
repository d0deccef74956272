"""Arithmetic on Python's own numbers, which raises where NumPy's gives inf, NaN or wraps round."""

import math
from collections.abc import Callable
from typing import Any

from stocc.ir.build import FALSE, apply, equal, floor, full, loop, sqrt, unequal, where
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.ir.shaping import reduce
from stocc.ir.types import BOOL, FLOAT, INT, Type
from stocc.trace.state.numbers import as_tracer, wrap
from stocc.trace.state.values import Tracer

_WIDE = "Compiled integers have 64 bits. Use a float if rounding is acceptable."
_SYMBOLS = {"add": "+", "subtract": "-", "multiply": "*", "floor_divide": "//", "remainder": "%"}
_SYMBOLS |= {"divide": "/", "power": "**", "left_shift": "<<"}
_LEAST = -(2**63)
COMPARISONS: dict[str, Callable[[Value, Value], Value]] = {
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "equal": equal,
    "not_equal": unequal,
}
BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "bitwise_xor": "xor"}


def python_binary(name: str, left: Any, right: Any) -> Any:
    """The operator whose ufunc has this name."""
    floats = any(
        isinstance(x, float) or (isinstance(x, Tracer) and x.value.dtype == FLOAT)
        for x in (left, right)
    )
    as_real = floats or name == "divide" or name in COMPARISONS
    x, y = (as_tracer(float(n) if as_real and _is_huge(n) else n) for n in (left, right))
    if name in BITWISE and x.value.dtype == y.value.dtype == BOOL:
        return wrap(apply(BITWISE[name], x.value, y.value), python=True)
    if name in BITWISE or name.endswith("shift"):
        return wrap(_bitwise(name, integer(x), integer(y)), python=True)
    floats = FLOAT in (x.value.dtype, y.value.dtype) or name == "divide"
    floats = floats or (name == "power" and _is_negative(y.value))
    a, b = (n.value.astype(FLOAT if floats else INT) for n in (x, y))
    if name in COMPARISONS:
        return wrap(COMPARISONS[name](a, b), python=True)
    if name in ("divide", "floor_divide", "remainder"):
        problem = f"ZeroDivisionError: division by zero in {{}} {_SYMBOLS[name]} {{}}"
        require(unequal(b, 0), problem, x.value, y.value)
    result = _float_operation(name, a, b) if floats else checked(name, a, b)
    maybe_int = name != "divide" and all(n.maybe_int or n.value.dtype != FLOAT for n in (x, y))
    return wrap(result, python=True, maybe_int=floats and maybe_int)


def python_unary(name: str, number: Tracer) -> Any:
    if name == "invert":
        return wrap(~integer(number), python=True)
    x = number.value if number.value.dtype == FLOAT else number.value.astype(INT)
    if name != "positive" and x.dtype == INT:
        require(unequal(x, _LEAST), "negating {} leaves 64 bits", x, advice=_WIDE)
    return wrap(x if name == "positive" else apply(name, x), True, number.maybe_int)


def _is_huge(number: Any) -> bool:
    return isinstance(number, int) and not _LEAST <= number < -_LEAST


def _is_negative(exponent: Value) -> bool:
    return exponent.op == "negative" or bool((exponent.number or 0) < 0)


def integer(number: Any) -> Value:
    """A number that is used as an index or a count."""
    tracer = as_tracer(number)
    x = tracer.value
    if x.dtype.kind == "f" and not tracer.maybe_int:
        advice = " (an integer that is differentiated counts as a float)" * (x.op == "" != x.name)
        raise TypeError(f"a float cannot be used as an integer{advice}")
    if x.dtype.kind == "f":
        require(equal(x, floor(x)), "TypeError: {} cannot be used as an integer", x)
        return to_integer(x)
    return x.astype(INT)


def to_integer(x: Value) -> Value:
    """Python's `int`."""
    if x.dtype.kind == "f":
        require(abs(x) < 2.0**63, "{} is no integer of 64 bits", x)
        x = x if x.op in ("floor", "ceil", "rint") else apply("trunc", x)
    return x.astype(INT)


def _bitwise(name: str, a: Value, b: Value) -> Value:
    if name in BITWISE:
        return apply(BITWISE[name], a, b)
    require(b >= 0, "ValueError: negative shift count {}", b)
    if name == "right_shift":
        return a >> b
    _require_fit(unequal((a << b) >> b, a), name, a, b)
    return a << b


def _require_fit(overflows: Value, name: str, a: Value, b: Value) -> None:
    require(~overflows, f"{{}} {_SYMBOLS[name]} {{}} leaves 64 bits", a, b, advice=_WIDE)


def checked(name: str, a: Value, b: Value) -> Value:
    """An operation on integers of 64 bits that fails rather than wrap round."""
    if name == "power":
        result, overflows = integer_power(a, b)
    else:
        result = apply(name, a, b)
        match name:
            case "add" | "subtract" | "multiply":
                overflows = apply(f"{name}_overflows", a, b)
            case "floor_divide":
                overflows = equal(a, _LEAST) & equal(b, -1)
            case _:
                overflows = FALSE
    _require_fit(overflows, name, a, b)
    return result


def integer_power(base: Value, exponent: Value) -> tuple[Value, Value]:
    """By repeated squaring. Also says whether 64 bits were too few."""
    advice = "Make the base a float."
    require(exponent >= 0, "an integer cannot be raised to the power {}", exponent, advice=advice)

    def times(a: Value, b: Value) -> tuple[Value, Value]:
        return a * b, apply("multiply_overflows", a, b) if a.dtype == INT else FALSE

    if exponent.equals(2):
        return times(base, base)

    def step(_: Value, result: Value, square: Value, rest: Value, bad: Value) -> list[Value]:
        odd, more = unequal(rest & 1, 0), rest > 1
        (product, too_large), (squared, too_wide) = times(result, square), times(square, square)
        bad = bad | (odd & too_large) | (more & too_wide)
        return [reduce("or", more), where(odd, product, result), squared, rest >> 1, bad]

    shape = base.shape or exponent.shape
    one = full(Type(base.dtype, shape), 1)
    state = [one, one * base, one * exponent, full(Type(BOOL, shape))]
    result, _, _, overflows = loop(64, step, state)
    return result, overflows


def real_power(base: Value, exponent: Value) -> Value:
    """Small whole exponents are products, which are fast and have a slope at zero."""
    if exponent.equals(0.5):
        return sqrt(base)
    for count in range(1, 5):
        if exponent.equals(count) or exponent.equals(-count):
            product = base if count % 2 else base * base
            for _ in range((count - 1) // 2):
                product = product * (base * base)
            return product if exponent.equals(count) else 1 / product
    return apply("power", base, exponent)


def _float_operation(name: str, a: Value, b: Value) -> Value:
    if name != "power":
        return apply(name, a, b)
    result = real_power(a, b)
    require_real(result, "{} ** {}", a, b)
    return result


def require_real(result: Value, call: str, *operands: Value) -> None:
    """Python raises where finite operands would give inf or NaN."""
    fine = abs(result) < math.inf
    for operand in operands:
        fine = fine | ~(abs(operand) < math.inf)
    require(fine, f"{call} is not a finite real number", *operands)
