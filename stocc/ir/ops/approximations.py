"""`exp`, `log` and their relatives as straight-line arithmetic, which vectorises."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stocc.ir.build import apply, as_value, equal, fma, maximum, minimum, rarely, where
from stocc.ir.graph import Operand, Value
from stocc.ir.types import FLOAT, FLOAT32, INT, DType

# From `tools/fit_polynomials.py`: (exp(r) - 1 - r) / r² for |r| ≤ log(2) / 2, and
# (2 atanh(s) - 2s) / s³ in powers of s² for |s| ≤ 0.172.
# Largest error: 1.0e-16
_EXP_TAIL = (
    0.5000000000000001, 0.16666666666666669, 0.04166666666662413,
    0.008333333333330006, 0.0013888888917212188, 0.00019841269863250495,
    2.4801521298328772e-05, 2.755726821061043e-06, 2.762008731597295e-07,
    2.5100489180890874e-08,
)  # fmt: skip
# Largest error: 3.1e-16
_LOG_TAIL = (
    0.666666666666667, 0.3999999999989945, 0.28571428626001427,
    0.22222211130560723, 0.18182889433757676, 0.15331711346668644,
    0.14616576421689886,
)  # fmt: skip


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Σ cₙ xⁿ, as two chains in x² that the processor can run side by side."""
    square = x * x

    def chain(terms: Sequence[float]) -> Operand:
        total: Operand = terms[-1]
        for term in reversed(terms[:-1]):
            total = fma(total, square, term)
        return total

    return fma(chain(coefficients[1::2]), x, chain(coefficients[::2]))


class _Format(NamedTuple):
    """A floating-point format, and how much of each polynomial it needs."""

    integer: DType
    digits: int
    bias: int
    log2_high: float
    """It ends in enough zero bits for its product with an exponent to be exact."""
    log2_low: float
    exp_terms: int
    log_terms: int

    @property
    def rounder(self) -> float:
        """Adding this rounds to a whole number, and leaves its biased exponent in the low bits."""
        return float(1.5 * 2.0**self.digits + self.bias)

    @property
    def largest_log(self) -> float:
        """Just past that of the largest number."""
        return math.ceil((self.bias + 1) * math.log(2))


_FORMATS = {
    FLOAT: _Format(INT, 52, 1023, 0.6931471803691238, 1.9082149292705877e-10, 10, 7),
    FLOAT32: _Format(np.dtype(np.int32), 23, 127, 0.693145751953125, 1.4286068203094173e-06, 6, 4),
}


def _bits(x: Value) -> Value:
    return apply("bitcast", x, dtype=_FORMATS[x.dtype].integer)


def _from_bits(bits: Value) -> Value:
    return apply("bitcast", bits, dtype=FLOAT if bits.dtype == INT else FLOAT32)


def _reduced(x: Value) -> tuple[Value, Value]:
    """k and m with exp(x) = 2ᵏ (1 + m). The low bits of the first result hold k plus the bias."""
    own = _FORMATS[x.dtype]
    shifted = fma(x, 1 / math.log(2), own.rounder)
    k = shifted - own.rounder
    r = fma(k, -own.log2_low, fma(k, -own.log2_high, x))
    return _bits(shifted), fma(r * r, polynomial(r, _EXP_TAIL[: own.exp_terms]), r)


def _power_of_two(biased: Value) -> Value:
    return _from_bits(biased << _FORMATS[FLOAT if biased.dtype == INT else FLOAT32].digits)


def exp(x: Value) -> Value:
    own = _FORMATS[x.dtype]

    def far_out() -> Value:
        k, m = _reduced(minimum(maximum(x, -own.largest_log - 36), own.largest_log))
        # Two factors, since 2ᵏ itself can be out of range where the result is not.
        half = (k + own.bias) >> 1
        return (m + 1) * _power_of_two(half) * _power_of_two(k + own.bias - half)

    k, m = _reduced(x)
    usual = fma(m, _power_of_two(k), _power_of_two(k))
    return rarely(abs(x) > own.largest_log - 10, far_out, usual)


def expm1(x: Value) -> Value:
    k, m = _reduced(minimum(maximum(x, -40.0), _FORMATS[x.dtype].largest_log))
    half_scale = _power_of_two(k - 1)
    return where(abs(x) < 2.0**-54, x, 2 * fma(half_scale, m, half_scale - 0.5))


def log(x: Value) -> Value:
    def unusual() -> Value:
        special = where(equal(x, 0), as_value(-math.inf, x.dtype), where(x < 0, math.nan, x))
        return where((x > 0) & (x < 1), _log_of_normal(x * 2.0**54, 54), special)

    own = _FORMATS[x.dtype]
    above_least = (_bits(x) - (1 << own.digits)).astype(f"u{x.dtype.itemsize}")
    return rarely(above_least >= (2 * own.bias << own.digits), unusual, _log_of_normal(x, 0))


def _log_of_normal(x: Value, doublings: int) -> Value:
    own, bits = _FORMATS[x.dtype], _bits(x)
    # x = 2ᵏ (1 + f), with 1 + f between √½ and √2.
    k = (bits - _bits(as_value(math.sqrt(0.5), x.dtype))) >> own.digits
    f = _from_bits(bits - (k << own.digits)) - 1
    exponent = _from_bits(k + _bits(as_value(own.rounder, x.dtype))) - (own.rounder + doublings)
    return _log_of_parts(exponent, f)


def _log_of_parts(exponent: Value, f: Value) -> Value:
    own = _FORMATS[f.dtype]
    # log(1 + f) = 2 atanh(s) = f - h + s (h + tail), so that rounding touches only small terms.
    s = f / (2 + f)
    h = 0.5 * f * f
    tail = s * s * polynomial(s * s, _LOG_TAIL[: own.log_terms])
    return fma(exponent, own.log2_high, f - (h - fma(s, h + tail, exponent * own.log2_low)))


def log1p_of_fraction(x: Value) -> Value:
    """For x from 0 to 1, or NaN."""
    halved = x > math.sqrt(2) - 1
    return _log_of_parts(halved.astype(x.dtype), where(halved, 0.5 * x - 0.5, x))


def log1p(x: Value) -> Value:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    result = log(rounded) + where((rounded > 0) & (rounded < 2.0**53), lost, 0.0)
    return where(equal(rounded, 1), x, result)


def tanh(x: Value) -> Value:
    grown = expm1(2 * minimum(abs(x), 20.0))
    return apply("copysign", grown / (grown + 2), x)


def trigamma(x: Value) -> Value:
    """ψ′(x): reflect below ½, climb ten steps by ψ′(x) = ψ′(x + 1) + 1/x², then expand in 1/x."""
    y = where(x < 0.5, 1 - x, x)
    r = 1 / (y + 10)
    bernoulli = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6]
    total = r + r * r * (0.5 + r * polynomial(r * r, bernoulli))
    for step in reversed(range(10)):
        total = total + 1 / ((y + step) * (y + step))
    sine = apply("sin", math.pi * x)
    return where(x < 0.5, math.pi**2 / (sine * sine) - total, total)
