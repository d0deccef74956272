"""Ops that compute nothing. They steer a derivative, or tell an analysis what a value is.

hold(x)                       no tangent; a rule that compares held values vouches for continuity
stop_gradient(x)              the same, at the user's word
magic_box(x)                  1, with the tangent of x
straight(x, proxy)            x, with the tangent of the proxy
at_rest(x, flag)              x, which has no derivative where the flag is not zero
drawn(x)                      x is a draw, made of one in standard form
ancestors(indices, weights)   the indices of a resampling by these weights
reweighted(x, weights)        the weights after it
"""

from __future__ import annotations

from typing import Any

import numpy as np

from stocc.errors import DerivativeError
from stocc.ir.build import apply, as_value, equal
from stocc.ir.elementwise import ANY, REAL, op
from stocc.ir.graph import Value
from stocc.ir.ops import define
from stocc.ir.structure import Complaint, require


def _first(x: Any, *_: Any, **__: Any) -> Any:
    return x


def _spread(*operands: Any, **_: Any) -> Any:
    return np.broadcast_arrays(*operands)[0]


def _resting(_: Value, operands: list[Value], tangents: list[Value], why: Complaint) -> Value:
    require(equal(operands[1], 0) | equal(tangents[0], 0), why)
    return tangents[0]


def at_rest(x: Value, flag: Value, cause: str, advice: str = "") -> Value:
    if flag.equals(False):
        return x
    return apply("at_rest", x, flag, why=Complaint((cause,), advice, kind=DerivativeError))


for _name in ("hold", "stop_gradient"):
    op(_name, ANY, _first, definition=_first)
for _name in ("drawn", "reweighted"):
    op(_name, REAL, _first, linear=(0,), definition=_first)
op("magic_box", REAL, np.ones_like, slopes=(_first,), definition=lambda x: as_value(1, x.dtype))
op("straight", REAL, _spread, slopes=(None, lambda *_: 1.0), definition=_first)
op("at_rest", lambda *x, why: REAL(*x), _spread, tangent=_resting, definition=_first)
define("ancestors", _first, _first, definition=_first)
