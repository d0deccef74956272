"""Growable arrays as buffers on the heap, each with the extent to which it is filled.

filled(buffer)          its extent
resize(buffer, extent)  whether there was memory for that; what is new holds anything
extend(buffer, place)   the same, to hold that place; what is new before it holds zeros
swap(buffer, buffer)    exchange their memory
"""

import functools
from collections.abc import Callable, Container, Sequence

from stocc.backend.loops.dialect import new_buffer, store
from stocc.backend.loops.elements import Elements, Index, sweep
from stocc.errors import LimitError
from stocc.ir.build import apply, as_value, builder, cond, maximum, minimum, repeat
from stocc.ir.graph import Node, Value
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.registry import OPS, define
from stocc.ir.types import BITS, BOOL, INT, ROOM, Type

define("filled", lambda buffer: Type(INT), ordered=True)
define("resize", effect=True)
define("extend", effect=True)
define("swap", effect=True)

_NO_MEMORY = Complaint(("there is no memory for ", " items"), formats=(",",), kind=LimitError)


def zeros(type: Type) -> Elements:
    return Elements(type, lambda _: as_value(0, type.dtype))


def extent(array: Elements) -> Value:
    return as_value(0) if array.memory is None else apply("filled", array.memory)


def element(array: Elements, position: Value) -> Value:
    zero = as_value(0, array.type.dtype)
    if array.memory is None:
        return zero
    within = position.astype(BITS) < extent(array).astype(BITS)
    return cond(within, lambda: [array.at(Index((ROOM,), position))], lambda: [zero])[0]


def _resize(buffer: Value, length: Value) -> None:
    (done,) = builder().emit("resize", [buffer, length], {}, [Type(BOOL)])
    require(done, _NO_MEMORY, length)


def _fill(buffer: Value, first: Value, count: Value, number: Callable[[Value], Value]) -> None:
    def step(i: Value) -> tuple[()]:
        store(buffer, first + i, number(i))
        return ()

    repeat(count, step)


def copy(buffer: Value, source: Elements) -> None:
    _resize(buffer, length := extent(source))
    _fill(buffer, as_value(0), length, lambda i: source.at(Index((ROOM,), i)))


def combined(node: Node, operands: Sequence[Elements]) -> Elements:
    """The result of an elementwise op."""
    assert OPS[node.op].elementwise, f"{node.op} does not apply to a growable array"
    buffer = new_buffer(node.result.type)
    length = functools.reduce(maximum, (extent(x) for x in operands if x.type.grows))
    _resize(buffer, length)

    def number(i: Value) -> Value:
        numbers = (element(x, i) if x.type.grows else x.at(Index((), 0)) for x in operands)
        return apply(node.op, *numbers, **node.attrs)

    _fill(buffer, as_value(0), length, number)
    return Elements.lying_in(buffer, node.result.type)


def scatter(buffer: Value, updates: Elements, places: Elements, add: bool) -> None:
    zero = as_value(0, buffer.dtype)

    def put(index: Index) -> None:
        place, end = minimum(maximum(places.at(index), 0), ROOM), apply("filled", buffer)

        def extend() -> tuple[()]:
            (done,) = builder().emit("extend", [buffer, place], {}, [Type(BOOL)])
            require(done, _NO_MEMORY, place + 1)
            if add:
                store(buffer, place, zero)
            return ()

        cond(place >= end, extend, tuple)
        number = updates.at(index)
        store(buffer, place, apply("load", buffer, place) + number if add else number)

    sweep(updates.type.shape, put)


def move(moves: dict[Value, Elements], kept: Container[Value]) -> None:
    """As if all at once. Memory changes hands, unless its buffer is to be `kept` or is shared."""
    holders: dict[Value, Value] = {x: x for x, source in moves.items() if source.memory is x}
    for target, source in moves.items():
        holder = source.memory
        if holder is None or holder is target:
            continue
        if holder in holders.values() or (holder in kept and holder not in moves):
            copy(holder := new_buffer(source.type), source)
        holders[target] = holder
    for target in list(holders):
        if (holder := holders.pop(target)) is not target:
            builder().emit("swap", [target, holder], {}, [])
            holders = {x: holder if own is target else own for x, own in holders.items()}
    for target in (x for x, source in moves.items() if source.memory is None):
        _resize(target, as_value(0))
