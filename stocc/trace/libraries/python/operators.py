"""Python's operators: for its own numbers, for NumPy's, for containers and the user's classes."""

import collections
import dataclasses
import functools
import numbers
import operator
import types
from collections import deque
from typing import Any

import numpy as np

from stocc.ir.types import BOOL
from stocc.trace.flow.branching import all_of, branch, negated, wrapped
from stocc.trace.interpreter.frames import present, users_method
from stocc.trace.interpreter.native import has_unknown, unfit_for_library, watched
from stocc.trace.interpreter.truth import truth
from stocc.trace.libraries.arithmetic import python_binary, python_unary
from stocc.trace.libraries.complexes import with_complex
from stocc.trace.libraries.numpy.composites import is_sparse, sparse_product
from stocc.trace.libraries.operands import is_array_like
from stocc.trace.libraries.python.text import is_spelling, text_operation
from stocc.trace.prelude.python import strings
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic import hashing
from stocc.trace.state.dynamic.references import as_reference, hints_for, reference_of, snapshot
from stocc.trace.state.numbers import is_number, is_python
from stocc.trace.state.ownership import is_prelude
from stocc.trace.state.recording import heap, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Ragged, Selection, Text, Traced, Tracer, Unavailable

_ARITHMETIC: dict[str, Any] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide,
    "floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power, "matmul": np.matmul,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
    "lshift": np.left_shift, "rshift": np.right_shift,
}  # fmt: skip
_COMPARISONS: dict[str, Any] = {
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq": np.equal, "ne": np.not_equal,
}  # fmt: skip
_UNARY: dict[str, Any] = {
    "neg": np.negative,
    "pos": np.positive,
    "invert": np.invert,
    "abs": np.absolute,
}
_UFUNCS = _ARITHMETIC | _COMPARISONS
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


def _binary(name: str, left: Any, right: Any) -> Any:
    function = getattr(operator, f"__{name}__")
    if is_number(left) and is_number(right):
        if not isinstance(left, Tracer) and not isinstance(right, Tracer):
            return function(left, right)
        if is_python(left) and is_python(right):
            return python_binary(_UFUNCS[name].__name__, left, right)
        return call(_UFUNCS[name], left, right)
    mirrored = _MIRRORED.get(name, f"r{name}")
    for owner, other, method in ((left, right, name), (right, left, mirrored)):
        result = _by_users_method(owner, method, other)
        if result is not NotImplemented:
            return result
    for side, other in ((left, right), (right, left)):
        is_own = is_prelude(type(side).__module__)
        # An array compares each of its elements with None.
        if is_own and (other is not None or getattr(side, "stands_for", "") == "numpy.ndarray"):
            raise unfit_for_library(side)
    if name == "add" and type(left) is type(right) is str and is_spelling() and heap().in_branch:
        return call(strings.concatenated, left, right)
    formats = name == "mod" and isinstance(left, str) and has_unknown(right)
    if formats or isinstance(left, Text) or isinstance(right, Text):
        return text_operation(name, left, right)
    if name in ("eq", "ne") and any(isinstance(x, list) for x in (left, right)):
        other = right if isinstance(left, list) else left
        if other is None or isinstance(other, str) or (is_number(other) and is_python(other)):
            return name == "ne"
    if isinstance(left, Traced) or isinstance(right, Traced):
        result = with_complex(name, left, right)
        return result if result is not NotImplemented else _with_traced(name, left, right)
    if name in _COMPARISONS and any(map(_has_identity, (left, right))):
        return _compare_objects(name, left, right)
    if name in _COMPARISONS and has_unknown(_compared(left, right)):
        return _compare_items(name, *_compared(left, right))
    return watched(function, [left, right], {}, [left, right], deep=name in _COMPARISONS)


def _by_fields(thing: Any) -> bool:
    return isinstance(thing, list | dict) or (
        dataclasses.is_dataclass(thing) and type(thing).__eq__ is not vars(object)["__eq__"]
    )


def _has_identity(thing: Any) -> bool:
    """Whether comparing it must not look inside it as it is."""
    if isinstance(thing, types.MethodType) or as_reference(thing):
        return True
    return trees.has_attributes(type(thing)) and not any(
        name in vars(base) for base in type(thing).__mro__[:-1] for name in ("__eq__", "__lt__")
    )


def _compare_objects(name: str, left: Any, right: Any) -> Any:
    alike = type(left) is type(right)
    if alike and _by_fields(left):
        return _binary(name, snapshot(left), snapshot(right))
    if name not in ("eq", "ne"):
        raise TypeError(f"`{type(left).__name__}` and `{type(right).__name__}` have no order")
    if alike and isinstance(left, types.MethodType) and left.__func__ is right.__func__:
        left, right = left.__self__, right.__self__
    same = truth(call(operator.is_, left, right))
    return wrapped(same if name == "eq" else negated(same))


def _by_users_method(owner: Any, name: str, other: Any) -> Any:
    if method := users_method(owner, f"__{name}__"):
        return call(method, other)
    if name == "ne" and (method := users_method(owner, "__eq__")):
        result = call(method, other)
        return result if result is NotImplemented else wrapped(negated(truth(result)))
    return NotImplemented


def _with_traced(name: str, left: Any, right: Any) -> Any:
    plain = right if isinstance(left, Traced) else left
    arrays = any(isinstance(side, Array | Ragged | Selection) for side in (left, right))
    numpy = arrays or not any(isinstance(x, Tracer) and x.python for x in (left, right))
    if (
        is_sparse(plain)
        and arrays
        and (name == "matmul" or (name == "mul" and "matrix" in type(plain).__name__))
    ):
        return sparse_product(left, right)
    repeats = name == "mul" and not arrays and isinstance(plain, list | tuple | str)
    if repeats and isinstance(plain, str):
        return text_operation(name, left, right)
    if repeats:
        sides = (x if x is plain else concrete(x, "to repeat this") for x in (left, right))
        return call(getattr(operator, name), *sides)
    if (numpy and is_array_like(plain)) or hasattr(plain, "__array__"):
        return call(_UFUNCS[name], left, right)
    if isinstance(plain, int | float):  # a subclass, such as a member of an IntEnum
        number = int(plain) if isinstance(plain, int) else float(plain)
        return _binary(name, *(number if side is plain else side for side in (left, right)))
    if isinstance(plain, numbers.Number):
        raise refusal(f"arithmetic with {type(plain).__name__} cannot be compiled", "Use floats.")
    if name in ("eq", "ne") and not arrays:
        return name == "ne"
    raise TypeError(f"unsupported operands for `{name}`: a number and {type(plain).__name__}")


def _compared(left: Any, right: Any) -> tuple[Any, Any]:
    """The items by which Python compares two containers."""
    for cls in (list, tuple, collections.deque):
        if isinstance(left, cls) and isinstance(right, cls):
            return tuple(packing.items(left)), tuple(packing.items(right))
    by_fields = dataclasses.is_dataclass(left) and type(left).__eq__ is not object.__eq__
    if type(left) is type(right) and (isinstance(left, dict) or by_fields):
        packing.state(left), packing.state(right)
        first, second = (dict(zip(*trees.fields(x), strict=True)) for x in (left, right))
        if not isinstance(left, dict):
            first = {x.name: first[x.name] for x in dataclasses.fields(left) if x.compare}
        if first.keys() == second.keys() or not isinstance(left, dict):
            return tuple(first.values()), tuple(second[key] for key in first)
    return (), ()


def _compare_items(name: str, left: tuple[Any, ...], right: tuple[Any, ...]) -> Any:
    def same(a: Any, b: Any) -> Any:
        return a is b or truth(call(operator.eq, present(a), present(b)))

    if name in ("eq", "ne"):
        pairs = zip(left, right, strict=False)
        equal = len(left) == len(right) and all_of(functools.partial(same, *x) for x in pairs)
        return wrapped(equal if name == "eq" else negated(equal))
    function = getattr(operator, name)
    if not left or not right:
        return function(len(left), len(right))
    return branch(
        same(left[0], right[0]),
        lambda: _compare_items(name, left[1:], right[1:]),
        lambda: wrapped(truth(call(function, left[0], right[0]))),
    )


def _in_place(name: str, left: Any, right: Any) -> Any:
    if isinstance(left, Array | Ragged):
        if name == "matmul":
            left[...] = left @ right
            return left
        return call(_UFUNCS[name], left, right, out=left)
    if type(left) in (list, deque) and name == "add":
        call(left.extend, right)
        return left
    if hashing.is_table(right) and isinstance(left, dict | set) and trees.kind_of(left):
        hashing.of(left)
    result = _by_users_method(left, f"i{name}", right)
    if result is not NotImplemented:
        return result
    if hasattr(type(left), f"__i{name}__") and not isinstance(left, Traced):
        function = getattr(operator, f"__i{name}__")
        return watched(
            function,
            [left, concrete(right, "here") if name == "mul" else right],
            {},
            [left, right],
            deep=False,
        )
    return call(getattr(operator, f"__{name}__"), left, right)


def _unary(name: str, operand: Any) -> Any:
    if isinstance(operand, Tracer) and operand.python:
        return python_unary(_UNARY[name].__name__, operand)
    if isinstance(operand, Traced):
        return call(_UNARY[name], operand)
    method = users_method(operand, f"__{name}__")
    return call(method) if method else watched(getattr(operator, name), [operand], {}, [], False)


for _name in _UFUNCS:
    handles(getattr(operator, f"__{_name}__"), always=True)(functools.partial(_binary, _name))
for _name in _ARITHMETIC:
    handles(getattr(operator, f"__i{_name}__"), always=True)(functools.partial(_in_place, _name))
for _name in _UNARY:
    handles(getattr(operator, _name), always=True)(functools.partial(_unary, _name))
handles(abs, always=True)(functools.partial(_unary, "abs"))


@handles(operator.is_, always=True)
def _is(left: Any, right: Any) -> Any:
    if left is right:
        return True
    if (
        (first := reference_of(left))
        and (second := reference_of(right))
        and first.layout == second.layout
    ):
        return call(operator.eq, first.number, second.number)
    for side, other in ((left, right), (right, left)):
        if isinstance(side, Unavailable) or (isinstance(side, Text) and other is not None):
            concrete(side, "as an object")
    if isinstance(left, Ragged) and isinstance(right, Ragged):
        raise refusal("whether these are one array cannot be compiled", "Compare their elements.")
    tracer, other = (left, right) if isinstance(left, Tracer) else (right, left)
    if isinstance(tracer, Tracer) and isinstance(other, bool):
        return tracer.python and tracer.value.dtype == BOOL and call(operator.eq, tracer, other)
    aliases = any(alias is right for alias, _ in heap().aliases(left))
    if aliases or (isinstance(tracer, Tracer) and is_number(other)):
        cause = "whether these are one object depends on the path taken"
        raise refusal(cause, "Compare with ==.", hints_for([left, right]))
    return False
