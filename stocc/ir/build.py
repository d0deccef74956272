"""Building graphs. The functions here add nodes to the builder that is current."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from stocc.errors import Source
from stocc.ir.graph import Node, Operand, Region, Value, constant
from stocc.ir.registry import OPS
from stocc.ir.types import BOOL, FLOAT, INT, DType, Shape, Type

_current: ContextVar[Builder] = ContextVar("builder")


class Builder:
    """Appends nodes to the innermost open region."""

    def __init__(self) -> None:
        self.regions: list[Region] = []
        self.source: Source | None = None

    @contextlib.contextmanager
    def inside(self, region: Region) -> Iterator[Region]:
        token = _current.set(self)
        self.regions.append(region)
        try:
            yield region
        finally:
            self.regions.pop()
            _current.reset(token)

    def catches(self, ok: Callable[[], Value], complaint: Any, values: Sequence[Value]) -> bool:
        """Whether it has dealt with a check in another way than by stopping the run."""
        return False

    def emit(
        self,
        op: str,
        inputs: Sequence[Value],
        attrs: dict[str, Any],
        types: Sequence[Type],
        regions: Sequence[Region] = (),
    ) -> tuple[Value, ...]:
        results = tuple(map(Value, types))
        node = Node(op, tuple(inputs), attrs, tuple(regions), results, self.source)
        for result in results:
            result.node = node
        self.regions[-1].nodes.append(node)
        return results


def builder() -> Builder:
    return _current.get()


def apply(name: str, *operands: Operand, **attrs: Any) -> Value:
    """The result of an op without regions. Elementwise operands are promoted and broadcast."""
    op = OPS[name]
    assert op.infer
    if op.elementwise:
        inputs = _broadcast_together(_promoted(name, operands))
    else:
        inputs = [as_value(operand) for operand in operands]
    type = op.infer(*(value.type for value in inputs), **attrs)
    return builder().emit(name, inputs, attrs, [type])[0]


def as_value(operand: Operand, dtype: DType | None = None) -> Value:
    if isinstance(operand, Value):
        return operand if dtype is None else operand.astype(dtype)
    return constant(operand, dtype)


def _promoted(name: str, operands: Sequence[Operand]) -> list[Value]:
    if name == "select":
        return [as_value(operands[0]), *_promoted("", operands[1:])]
    kinds = [x.dtype if isinstance(x, Value) else x for x in operands]
    dtype = np.result_type(*kinds)
    if name == "divide" and dtype.kind != "f":
        dtype = FLOAT
    return [as_value(operand, dtype) for operand in operands]


def _broadcast_together(values: list[Value]) -> list[Value]:
    shapes = {value.shape for value in values if value.shape}
    if len(shapes) < 2:
        return values
    shape = np.broadcast_shapes(*shapes)
    return [broadcast(value, shape) if value.shape else value for value in values]


def broadcast(value: Value, shape: Shape) -> Value:
    if value.shape == shape:
        return value
    added = len(shape) - len(value.shape)
    axes = tuple(
        (added + axis, 0, 1) if length == shape[added + axis] else (None, 0, 0)
        for axis, length in enumerate(value.shape)
    )
    return apply("view", value, shape=shape, axes=axes)


def full(type: Type, number: float = 0) -> Value:
    return broadcast(constant(number, type.dtype), type.shape)


def where(test: Value, if_true: Operand, if_false: Operand) -> Value:
    return apply("select", test, if_true, if_false)


def equal(a: Operand, b: Operand) -> Value:
    return apply("equal", a, b)


def unequal(a: Operand, b: Operand) -> Value:
    return apply("not_equal", a, b)


def function(name: str) -> Callable[..., Value]:
    """An op as a plain function of values."""
    return lambda *operands: apply(name, *operands)


exp, log, log1p, expm1, sqrt = map(function, ("exp", "log", "log1p", "expm1", "sqrt"))
floor, minimum, maximum, fma, hold = map(function, ("floor", "min", "max", "fma", "hold"))


def times(a: Value, b: Operand) -> Value:
    """`a * b`, but zero if either is."""
    b = as_value(b, None if isinstance(b, Value) else a.dtype)
    return a * b if 0 < abs(b.number or 0) < float("inf") else apply("times", a, b)


def region(params: Sequence[Value], body: Callable[..., Sequence[Operand]]) -> Region:
    with builder().inside(Region(tuple(params))) as made:
        made.results = tuple(as_value(result) for result in body(*params))
    return made


def cond(
    test: Value,
    if_true: Callable[[], Sequence[Operand]],
    if_false: Callable[[], Sequence[Operand]],
    **attrs: Any,
) -> tuple[Value, ...]:
    regions = [region((), if_true), region((), if_false)]
    return builder().emit("if", [test], attrs, [x.type for x in regions[0].results], regions)


def rarely(test: Value, special: Callable[[], Value], usual: Value) -> Value:
    """`where(test, special(), usual)`, where it pays to compute `special` only when needed."""
    return cond(test, lambda: [special()], lambda: [usual], rare=True)[0]


def loop(
    count: Operand,
    body: Callable[..., Sequence[Operand]],
    state: Sequence[Operand] = (),
    **attrs: Any,
) -> tuple[Value, ...]:
    """Run `body(index, *state) -> (again, *state)` up to `count` times."""
    initial = [as_value(value) for value in state]
    params = [Value(Type(INT)), *(Value(value.type, value.name) for value in initial)]
    inputs = [as_value(count, INT), *initial]
    return builder().emit("loop", inputs, attrs, [x.type for x in initial], [region(params, body)])


def repeat(
    count: Operand,
    body: Callable[..., Sequence[Operand]],
    state: Sequence[Operand] = (),
    **attrs: Any,
) -> tuple[Value, ...]:
    """Run `body(index, *state) -> state` exactly `count` times."""
    return loop(count, lambda *params: (TRUE, *body(*params)), state, **attrs)


def tabulate(shape: Shape, element: Callable[[Value], Value]) -> Value:
    """The array whose element at each flat position is `element(position)`."""
    body = region([Value(Type(INT))], lambda position: [element(position)])
    return builder().emit("tabulate", [], {}, [Type(body.results[0].dtype, shape)], [body])[0]


TRUE, FALSE = constant(True, BOOL), constant(False, BOOL)
FOREVER = constant(2**63 - 1, INT)
"""The count of a loop that only its own test ends."""
