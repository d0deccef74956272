"""An array as a way of getting its elements, and loops that visit them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stocc.backend.abi import PARTS
from stocc.ir.build import apply, as_value, minimum, repeat
from stocc.ir.graph import Operand, Value
from stocc.ir.types import INT, Shape, Type

ELEMENT_LANES = 16
"""The lanes of a loop along an array. They are fixed, as the order of its sums must be."""
_LEAST_SHARED = 1 << 13


class Index:
    """One place in an array, both as a flat position and as coordinates.

    Given one form it computes the other, which is dead code if no one reads it.
    """

    def __init__(
        self, shape: Shape, flat: Operand | None = None, coordinates: Sequence[Value] | None = None
    ) -> None:
        self.shape = shape
        self.flat = _flattened(shape, coordinates or ()) if flat is None else as_value(flat)
        self.coordinates = _unravelled(shape, self.flat) if coordinates is None else coordinates
        self.seen: dict[object, Value] = {}
        """The elements already computed at this place."""

    def joined(self, inner: Index) -> Index:
        """The place in an array that has the axes of both."""
        flat = self.flat * math.prod(inner.shape) + inner.flat
        return Index((*self.shape, *inner.shape), flat, [*self.coordinates, *inner.coordinates])


def _flattened(shape: Shape, coordinates: Sequence[Value]) -> Value:
    position = coordinates[0] if shape else as_value(0)
    for coordinate, length in zip(coordinates[1:], shape[1:], strict=True):
        position = position * length + coordinate
    return position


def _unravelled(shape: Shape, flat: Value) -> list[Value]:
    long = [axis for axis, length in enumerate(shape) if length > 1]
    found = [flat if long == [axis] else as_value(0) for axis in range(len(shape))]
    if len(long) > 1:
        # Vector units divide 32-bit integers by a constant, but not wider ones.
        rest = flat.astype(np.uint32) if math.prod(shape) < 2**32 else flat
        for axis in reversed(long[1:]):
            quotient = apply("quotient", rest, shape[axis])
            found[axis], rest = (rest - quotient * shape[axis]).astype(INT), quotient
        found[long[0]] = rest.astype(INT)
    return found


@dataclass(eq=False)
class Elements:
    type: Type
    compute: Callable[[Index], Value]
    reads: frozenset[Value] = frozenset()
    """The buffers that the elements come from."""
    reads_elsewhere: frozenset[Value] = frozenset()
    """Those among them that an element reads at another position than its own."""
    memory: Value | None = None
    """Where the elements lie in order, if they do."""
    transposes: Elements | None = None
    """The array that this one is with its last two axes swapped, if it is one."""
    rearranged: bool = False
    """Whether an element needs its coordinates, and not just its flat position."""

    def at(self, index: Index) -> Value:
        if self not in index.seen:
            index.seen[self] = self.compute(index)
        return index.seen[self]

    def reshaped(self, shape: Shape) -> Elements:
        def compute(index: Index) -> Value:
            return self.at(Index(self.type.shape, index.flat))

        type = Type(self.type.dtype, shape)
        if self.memory is not None:
            return Elements.lying_in(self.memory, type)
        return replace(self, type=type, compute=compute, transposes=None)

    @classmethod
    def lying_in(cls, memory: Value, type: Type) -> Elements:
        if memory.op != "buffer":
            return cls(type, lambda index: apply("fetch", memory, index.flat), memory=memory)
        reads = frozenset([memory])
        return cls(type, lambda index: apply("load", memory, index.flat), reads, memory=memory)


def sweep(
    shape: Shape,
    visit: Callable[..., Sequence[Value] | None],
    state: Sequence[Operand] = (),
    lanes: str | None = None,
    work: int = 0,
    by_rows: bool = False,
) -> Sequence[Value]:
    """`state = visit(index, *state)` at each place, in order.

    With `lanes`, long arrays are visited side by side, and that op combines the lanes' states.
    If the places are independent, `work` is that of one, and threads may share them.
    `by_rows` says that the coordinates are needed, so that part-empty lanes beat a flat loop.
    """
    size, values = math.prod(shape), [as_value(x) for x in state]
    if size <= 2:
        for position in range(size):
            values = list(visit(Index(shape, position), *values) or ())
        return values
    lanes = lanes if size >= ELEMENT_LANES // 2 else None
    shortest = ELEMENT_LANES // 4 if by_rows else ELEMENT_LANES * 2
    flat = bool(lanes) and shape[-1] < shortest and shape[-1] % ELEMENT_LANES != 0
    lengths = [size] if flat else shape
    steps = size * max(ELEMENT_LANES // lengths[-1], 1) if lanes else size
    team = {"team": lanes or "add"} if steps * work >= _LEAST_SHARED else {}
    if team and len(lengths) > 2 and shape[0] < PARTS:  # Too few to be shared out evenly.

        def unmerged(index: Index, *state: Value) -> Sequence[Value] | None:
            first, *rest = index.coordinates
            return visit(Index(shape, None, [*_unravelled(shape[:2], first), *rest]), *state)

        return sweep((shape[0] * shape[1], *shape[2:]), unmerged, values, lanes, work, by_rows)
    outermost = next(axis for axis, length in enumerate(lengths) if length > 1)

    def nest(outer: list[Value], *state: Value) -> Sequence[Value]:
        if len(outer) == len(lengths):
            index = Index(shape, outer[0]) if flat else Index(shape, None, outer)
            return visit(index, *state) or ()
        length = lengths[len(outer)]
        if length == 1:
            return nest([*outer, as_value(0)], *state)
        attrs = {"lanes": lanes} if lanes and len(outer) == len(lengths) - 1 else {}
        shared = team if len(outer) == outermost else {}

        def run(start: Operand, count: Operand, *state: Value, **attrs: Any) -> Sequence[Value]:
            return repeat(
                count, lambda i, *state: nest([*outer, i + start], *state), state, **attrs
            )

        if not (attrs and shared):
            return run(0, length, *state, **attrs, **shared)
        piece = -(-length // (PARTS * ELEMENT_LANES)) * ELEMENT_LANES
        attrs |= {"whole": "yes"} if length % ELEMENT_LANES == 0 else {}

        def one_piece(i: Value, *state: Value) -> Sequence[Value]:
            return run(i * piece, minimum(length - i * piece, piece), *state, **attrs)

        return repeat(-(-length // piece), one_piece, state, **shared)

    return nest([], *values)
