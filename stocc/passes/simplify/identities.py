"""Rewrites of one node that hold for every operand, NaN included."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.ir.build import FALSE, TRUE, apply, broadcast, maximum, minimum, where
from stocc.ir.graph import Node, Value, constant
from stocc.ir.registry import OPS
from stocc.ir.shaping import reshape
from stocc.ir.types import BOOL, INT, Type


def simpler(op: str, inputs: Sequence[Value], attrs: dict[str, Any], type: Type) -> Value | None:
    evaluate = OPS[op].evaluate
    if op == "placed":  # Leave out a scale of 1 and a shift of 0, so that the draw stays in sight.
        standard, scale, shift = inputs
        scaled = standard if scale.equals(1) else scale * standard
        return scaled if shift.equals(0) else shift + scaled
    if evaluate and not type.shape and all(x.constant is not None for x in inputs):
        with np.errstate(all="ignore"):
            return constant(evaluate(*(x.constant for x in inputs), **attrs), type.dtype)
    if OPS[op].elementwise:
        scalars = [_repeated(x) for x in inputs]
        if any(a is not b for a, b in zip(scalars, inputs, strict=True)):
            return broadcast(apply(op, *scalars, **attrs), type.shape)
        arrays = [x for x in inputs if x.shape]
        if len(arrays) == 1 and (view := arrays[0].node) and _repeats(view):
            once = apply(op, *(view.inputs[0] if x.shape else x for x in inputs), **attrs)
            return apply("view", once, **view.attrs)
        found = _select(*inputs) if op == "select" else _algebra(op, inputs, type)
        return None if found is None else broadcast(found, type.shape)
    return _arrays(op, inputs, attrs, type)


def _repeats(node: Node) -> bool:
    return node.op == "view" and node.inputs[0].size < node.result.size


def _repeated(value: Value) -> Value:
    """The scalar that fills an array, or else the array."""
    if value.op == "view" and not value.operands[0].shape:
        return value.operands[0]
    data = value.constant
    if (
        data is not None
        and data.shape
        and data.size
        and data.tobytes() == data.flat[0].tobytes() * data.size
    ):
        return constant(data.flat[0])
    return value


def _algebra(op: str, inputs: Sequence[Value], type: Type) -> Value | None:
    a, b = inputs[0], inputs[-1]
    exact = a.dtype.kind != "f"
    if op in ("add", "multiply", "and", "or") and a.constant is not None and not a.shape:
        a, b = b, a
    match op:
        case "add" if b is constant(-0.0, b.dtype):
            return a
        case "times" if any(0 < abs(x.number or 0) < math.inf for x in inputs):
            return a * b
        case "subtract" | "left_shift" | "right_shift" | "xor" if b is constant(0, b.dtype):
            return a
        case "multiply" | "divide" if b.equals(1):
            return a
        case "multiply" if exact and b.equals(0):
            return b
        case "drawn":
            return a
        case "counter" if b.equals(0):
            return a
        case "negative" | "not" if a.op == op:
            return a.operands[0]
        case "cast" if a.dtype == type.dtype:
            return a
        case "and" | "or" if a is b:
            return a
        case "and" | "or" if a.dtype == BOOL and b.constant is not None and not b.shape:
            return a if b.equals(op == "and") else b
        case "equal" | "not_equal" if exact and a is b:
            return TRUE if op == "equal" else FALSE
        case "equal" | "not_equal" | "less" | "less_equal" if (
            _is_flag(a) and b.constant is not None and not b.shape
        ):
            flag, if_true, if_false = a.operands
            return where(flag, apply(op, if_true, b), apply(op, if_false, b))
        case "less" if a.op == "uniform" and (
            b.number is not None or _is_flag(b) or a.shape > b.shape
        ):
            # The bound is worked out once, and the random bits need not become a float.
            if _is_flag(b):
                bound = where(b.operands[0], *map(_multiples_below, b.operands[1:]))
            else:
                bound = _multiples_below(b)
            return (apply("bits", *a.operands) >> 11).astype(INT) < bound
        case "floor_divide" | "remainder" if exact and _is_power_of_two(b):
            return a & (b - 1) if op == "remainder" else a >> int(math.log2(b.number))
    return None


def _multiples_below(chance: Value) -> Value:
    """How many of the values that a uniform can take are below this."""
    return where(chance > 0, apply("ceil", minimum(chance, 1.0) * 2.0**53), 0.0).astype(INT)


def _is_flag(value: Value) -> bool:
    return value.op == "select" and all(
        x.constant is not None and not x.shape for x in value.operands[1:]
    )


def _is_power_of_two(value: Value) -> bool:
    number = int(value.number or 0)
    return number > 0 and number.bit_count() == 1


def _select(test: Value, a: Value, b: Value) -> Value | None:
    if a is b or test.equals(True):
        return a
    if test.equals(False):
        return b
    if test.op == "not":
        return where(test.operands[0], b, a)
    if a.op == "select" and a.operands[0] is test:
        return where(test, a.operands[1], b)
    if b.op == "select" and b.operands[0] is test:
        return where(test, a, b.operands[2])
    if a.dtype == BOOL:
        if a.equals(True) or b.equals(False):
            return test | b if a.equals(True) else test & a
        if a.equals(False) or b.equals(True):
            return ~test & b if a.equals(False) else ~test | a
    # `if x < 0: x = 0` has a kink, not a jump, and must be seen to.
    if test.op in ("less", "less_equal") and {a, b} == set(test.operands):
        extreme = minimum if a is test.operands[0] else maximum
        return extreme(b, a)
    return None


def _arrays(op: str, inputs: Sequence[Value], attrs: dict[str, Any], type: Type) -> Value | None:
    if op not in ("view", "reshape", "gather"):
        return None
    array = inputs[0]
    if array.shape and not _repeated(array).shape:
        return broadcast(_repeated(array), type.shape)
    if op == "reshape" and (array.op == "reshape" or array.shape == type.shape):
        return reshape(array.operands[0] if array.op == "reshape" else array, type.shape)
    if (
        op == "view"
        and array.shape == type.shape
        and attrs["axes"] == tuple((i, 0, 1) for i in range(len(type.shape)))
    ):
        return array
    # One element of a list of numbers is that number.
    known = op == "view" or (op == "gather" and inputs[-1].constant is not None)
    if (
        known
        and not type.shape
        and array.op == "concatenate"
        and not any(x.shape for x in array.operands)
    ):
        index = attrs["axes"][0][1] if op == "view" else inputs[1].number
        return array.operands[index] if 0 <= index < array.size else None
    return None
