"""Credit by row: on which elements of an array of draws each element of a value depends.

For each axis of the draw, an element has the least and the greatest coordinate that reach it. The
program is run on these bounds, with every op joining those of the elements that it combines. Where
the two agree for all elements, each has one row of that axis, and needs the score of no other.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stocc.ir import shaping
from stocc.ir.build import where
from stocc.ir.flow import controls
from stocc.ir.graph import Graph, Node, Region, Value, constant
from stocc.ir.ops.growable import touches_growable
from stocc.ir.registry import OPS
from stocc.ir.types import Shape

Bounds: TypeAlias = NDArray[np.int32]
"""Two axes before the value's own: the draw's axes, and the greatest and minus the least."""

_NONE, _INDEXED = -(2**31), 2**30
"""A coordinate from the second on stands for the row at one of the program's scalar indices."""
_LARGEST, _MOST_ROUNDS = 1 << 22, 3


def _shape(value: Value) -> Shape:
    """A growable array has one pair of bounds for all its elements."""
    return () if value.type.grows else value.shape


def _spread(bounds: Bounds, shape: Shape) -> Bounds:
    """With new axes after its own."""
    padded = bounds.reshape(bounds.shape + (1,) * (len(shape) + 2 - bounds.ndim))
    return np.broadcast_to(padded, (*bounds.shape[:2], *shape))


def _pooled(bounds: Bounds, axes: Iterable[int] | None = None, keep: bool = False) -> Bounds:
    own = tuple(range(2, bounds.ndim) if axes is None else axes)
    found: Bounds = bounds.max(own, keepdims=keep, initial=_NONE)
    return found


class Rows:
    """For one draw."""

    def __init__(self, graph: Graph, draw: Node) -> None:
        self.draw, self.rank = draw, len(draw.result.shape)
        self._bounds: dict[Value, Bounds] = {}
        self._indices: list[Value] = []
        self._known = functools.cache(self._evaluate)
        self._visit(graph)

    def axes(self, value: Value) -> tuple[int, ...]:
        """Those of the draw along which no element of the value has more than one row."""
        bounds = self._bounds.get(value)
        return tuple(
            axis
            for axis, length in enumerate(self.draw.result.shape)
            if bounds is not None and length > 1 and self._is_single(bounds[axis])
        )

    def _is_single(self, bounds: Bounds) -> bool:
        high, minus_low = bounds
        used = high[high != _NONE]
        is_uniform = not used.size or used.max() < _INDEXED or used.min() == used.max()
        return bool(is_uniform and (used == -minus_low[high != _NONE]).all())

    def taken(self, table: Value, value: Value, copy_of: Callable[[Value], Value]) -> Value:
        """For each element of the value, its entry of a table along `axes`; 1 if it has none."""
        owners = [self._bounds[value][axis, 0] for axis in self.axes(value)]
        indices = [
            copy_of(self._indices[x.max() - _INDEXED])
            if x.max(initial=0) >= _INDEXED
            else constant(np.maximum(x, 0), int)
            for x in owners
        ]
        found, reached = shaping.gather(table, *indices), owners[0] != _NONE
        return found if reached.all() else where(constant(reached), found, 1.0)

    def _of(self, value: Value) -> Bounds:
        nothing = np.full((self.rank, 2), _NONE, np.int32)
        return self._bounds[value] if value in self._bounds else _spread(nothing, _shape(value))

    def _joined(self, shape: Shape, *parts: Bounds) -> Bounds:
        return functools.reduce(np.maximum, (_spread(x, shape) for x in parts))

    def _all_of(self, values: Iterable[Value], shape: Shape) -> Bounds:
        return _spread(self._joined((), *(_pooled(self._of(x)) for x in values)), shape)

    def _outside(self, value: Value) -> Bounds:
        """As a region hands the value on. An index means nothing there."""
        bounds = self._of(value)
        indexed = bounds[:, :1] >= _INDEXED
        return np.where(indexed, np.int32(_INDEXED - 1), bounds) if indexed.any() else bounds

    def _visit(self, region: Region) -> None:
        for node in region.nodes:
            if self.draw not in node.walk() and self._bounds.keys().isdisjoint(node.reads()):
                continue
            if node.op == "loop":
                found = self._loop(node)
            elif node.op == "if":
                for side in node.regions:
                    self._visit(side)
                ends = zip(node.results, *(side.results for side in node.regions), strict=True)
                test = self._of(node.inputs[0])
                found = [
                    self._joined(_shape(x), test, *map(self._outside, own)) for x, *own in ends
                ]
            else:
                found = [self._op(node) for _ in node.results]
            self._bounds.update(zip(node.results, found, strict=True))

    def _loop(self, node: Node) -> list[Bounds]:
        (body,), state, rounds = node.regions, list(map(self._of, node.inputs[1:])), 0
        while True:
            self._bounds.update(zip(body.params[1:], state, strict=True))
            self._visit(body)
            ends = zip(state, body.results[1:], strict=True)
            new = [np.maximum(old, self._outside(end)) for old, end in ends]
            if all(map(np.array_equal, new, state)):
                tests = list(map(self._outside, controls(node)))
                return [self._joined(x.shape[2:], x, *tests) for x in state]
            if (rounds := rounds + 1) > _MOST_ROUNDS:  # What still spreads would reach everything.
                new = [
                    x if np.array_equal(x, old) else _spread(_pooled(x), x.shape[2:])
                    for x, old in zip(new, state, strict=True)
                ]
            state = new

    def _op(self, node: Node) -> Bounds:
        shape, operands = _shape(node.result), list(map(self._of, node.inputs))
        if touches_growable(node):
            return self._all_of(node.inputs, shape)
        if max(x.size for x in (node.result, *node.inputs)) > _LARGEST or not node.result.size:
            return _spread(np.full((self.rank, 2), _INDEXED - 1, np.int32), shape)
        if node.op == "draw" and not node.attrs["law"].joint:
            parts = [
                _pooled(x, [-1])
                if getattr(node.attrs["law"], "shares", False)
                and x.ndim > 2
                and i == len(operands) - 1
                else x
                for i, x in enumerate(operands)
            ]
            if node is self.draw:
                places = np.indices(shape, np.int32)
                parts.append(np.stack([places, -places], 1))
            return self._joined(shape, *parts)
        if OPS[node.op].elementwise:
            return self._joined(shape, *operands)
        match node.op:
            case "view" | "reshape" | "concatenate":
                evaluate: Any = OPS[node.op].evaluate
                planes = [
                    evaluate(*(np.asarray(x[i]) for x in operands), **node.attrs)
                    for i in np.ndindex(self.rank, 2)
                ]
                return np.reshape(planes, (self.rank, 2, *shape))
            case "reduce":
                return _pooled(operands[0], range(-node.attrs["axes"], 0))
            case "cumsum" | "sort" | "argsort":
                return _spread(_pooled(operands[0], [-1]), shape)
            case "matmul":
                return self._joined(
                    shape, _pooled(operands[0], [-1], True), _pooled(operands[1], [-2], True)
                )
            case "gather":
                return self._joined(
                    shape, self._gathered(operands[0], node.inputs[1:], shape), *operands[1:]
                )
            case "scatter":
                return np.maximum(operands[0], self._scattered(node, operands))
        return self._all_of(node.reads(), shape)

    def _evaluate(self, value: Value) -> NDArray[Any] | None:
        """An index that follows from positions and constants alone."""
        if value.node is None or value.op in ("empty", "member", "sample_number"):
            return value.constant
        evaluate, operands = OPS[value.op].evaluate, list(map(self._known, value.operands))
        if evaluate is None or value.size > _LARGEST or any(x is None for x in operands):
            return None
        with np.errstate(all="ignore"):
            return np.asarray(evaluate(*operands, **value.node.attrs), value.dtype)

    def _places(
        self, indices: Sequence[Value], lengths: Shape, shape: Shape
    ) -> tuple[list[int], tuple[Any, ...]]:
        """The axes whose index is not known, and an index that has 0 for those."""
        known = list(map(self._known, indices))
        pairs = zip(known, lengths, strict=True)
        places = (
            np.broadcast_to(0 if x is None else np.where(x < 0, n - 1, np.minimum(x, n - 1)), shape)
            for x, n in pairs
        )
        return [2 + axis for axis, x in enumerate(known) if x is None], (
            slice(None),
            slice(None),
            *places,
        )

    def _gathered(self, array: Bounds, indices: Sequence[Value], shape: Shape) -> Bounds:
        unknown, places = self._places(indices, array.shape[2:], shape)
        pooled = _pooled(array, unknown, keep=True)
        for axis in (x for x in unknown if not indices[x - 2].shape):
            coordinate: Any = np.indices(array.shape[2:], sparse=True)[axis - 2]
            for own, length in enumerate(self.draw.result.shape):
                is_row = (array[own, 0] == coordinate).all() and (
                    array[own, 1] == -coordinate
                ).all()
                if is_row and length == array.shape[axis]:
                    self._indices += [indices[axis - 2]] * (indices[axis - 2] not in self._indices)
                    code = _INDEXED + self._indices.index(indices[axis - 2])
                    pooled[own, 0], pooled[own, 1] = code, -code
        found: Bounds = pooled[places]
        return found

    def _scattered(self, node: Node, operands: list[Bounds]) -> Bounds:
        shape, lengths = node.inputs[1].shape, node.result.shape
        unknown, places = self._places(node.inputs[2:], lengths, shape)
        written = np.full_like(_pooled(operands[0], unknown, keep=True), _NONE)
        np.maximum.at(written, places, self._joined(shape, *operands[1:]))
        return written


def rows_of(graph: Graph, draws: Iterable[Node]) -> dict[Node, Rows]:
    """For the arrays of independent draws among these."""
    return {x: Rows(graph, x) for x in draws if x.result.size > 1 and not x.attrs["law"].joint}
