"""Python's `round` to digits, which goes by the exact value of a float, unlike NumPy's."""

from stocc.ir.build import apply, as_value, equal, floor, hold, where
from stocc.ir.graph import Value

MOST_DIGITS = 22
"""Up to here a power of ten is a float."""


def round_float(x: Value, digits: int) -> Value:
    """Scaling may round `x` onto a half. The error of that step says on which side it was."""
    scale = as_value(10.0 ** abs(digits))
    scaled = x * scale if digits > 0 else x / scale
    given, near = hold(x), hold(scaled)
    if digits > 0:
        excess = _error_of_product(given, scale)
    else:
        excess = (given - near * scale) - _error_of_product(near, scale)
    astray = equal(near - floor(near), 0.5) & (excess * (near - apply("rint", near)) > 0)
    whole = apply("rint", scaled) + where(astray, 2 * (near - apply("rint", near)), 0.0)
    return where(abs(near) < 2.0**53, whole / scale if digits > 0 else whole * scale, given)


def round_integer(n: Value, digits: int) -> Value:
    """To the nearest multiple of a power of ten, and from halfway to the even one."""
    unit: int = 10**-digits
    quotient, rest = n // unit, n % unit
    return where(2 * rest + quotient % 2 > unit, quotient + 1, quotient) * unit


def _error_of_product(a: Value, b: Value) -> Value:
    """The exact product less the rounded one, by Dekker's method."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(x: Value) -> tuple[Value, Value]:
    spread = x * (2.0**27 + 1)
    high = spread - (spread - x)
    return high, x - high
