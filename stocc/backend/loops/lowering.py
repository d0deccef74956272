"""From whole arrays to loops over numbers in buffers."""

import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from stocc.backend.loops import gemm, growable, one_hot
from stocc.backend.loops.buffers import Buffers
from stocc.backend.loops.dialect import new_buffer, store
from stocc.backend.loops.elements import ELEMENT_LANES, Elements, Index, sweep
from stocc.backend.loops.fusion import fused_arrays
from stocc.ir.build import apply, as_value, builder, fma, maximum, minimum, region, repeat, where
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops.arrays import neutral
from stocc.ir.ops.growable import touches_growable
from stocc.ir.registry import OPS
from stocc.ir.types import BOOL, FLOAT, FLOAT32
from stocc.passes.rewrite import Rewriter, fresh


def make_loops(graph: Graph) -> Graph:
    return _LoopMaker(graph)(graph)


class _LoopMaker(Rewriter):
    """Numbers are copied as they are. Arrays become `Elements`, and are stored unless fused."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.fused = fused_arrays(graph)
        self.buffers = Buffers()
        self.arrays = self.buffers.arrays
        self.turned: dict[Value, tuple[Value, int, int]] = {}
        """Coordinates that are another one plus a shift, modulo a length."""

    def elements(self, value: Value) -> Elements:
        if not value.shape:
            number = self.copy_of(value)
            return Elements(value.type, lambda _: number)
        if value not in self.arrays:
            self.arrays[value] = Elements.lying_in(self.copy_of(value), value.type)
        return self.arrays[value]

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        self.copies.update(zip(old.params, arguments, strict=True))
        with self.buffers.scope(old) as scope:
            for scope.position, node in enumerate(old.nodes):
                builder().source = node.source
                for operand in node.inputs:
                    self.elements(operand)
                self.lower(node)
        return tuple(map(self.copy_of, old.results))

    def lower(self, node: Node) -> None:
        if node.op in ("if", "loop", "samples"):
            getattr(self, f"_{node.op}")(node)
        elif not any(x.shape for x in (*node.inputs, *node.results)):
            self._bind(node.results, self.emit(node, self.inputs(node)))
        else:
            op = "elementwise" if OPS[node.op].elementwise else node.op
            op = "growable" if touches_growable(node) else op
            made, result = (
                getattr(self, f"_{op}")(node, *map(self.elements, node.inputs)),
                node.result,
            )
            if not result.shape:
                self._bind([result], [made.at(Index((), 0))])
            else:
                keep = result in self.fused or made.memory is not None
                self.arrays[result] = made if keep else self.buffers.stored_over(made, node.inputs)

    def _bind(self, old: Sequence[Value], new: Sequence[Value]) -> None:
        for before, after in zip(old, new, strict=True):
            self.copies[before] = after
            after.name = after.name or (before.name if after.constant is None else "")

    # Arrays whose elements can be computed one by one

    def _elementwise(self, node: Node, *operands: Elements) -> Elements:
        def compute(index: Index) -> Value:
            return apply(node.op, *(x.at(index) for x in operands), **node.attrs)

        return _derived(node, compute, aligned=operands)

    def _iota(self, node: Node) -> Elements:
        return _derived(node, lambda index: index.flat)

    def _reshape(self, node: Node, array: Elements) -> Elements:
        return array.reshaped(node.result.shape)

    def _view(self, node: Node, array: Elements) -> Elements:
        def compute(index: Index) -> Value:
            found = []
            for (axis, start, step), length in zip(
                node.attrs["axes"], array.type.shape, strict=True
            ):
                if axis is not None and step == 1 and index.shape[axis] == length:
                    found.append(self._turn(index.coordinates[axis], start, length))
                    continue
                place = as_value(start) if axis is None else index.coordinates[axis] * step + start
                wraps = axis is not None and start + step * (index.shape[axis] - 1) >= length
                found.append(where(place < length, place, place - length) if wraps else place)
            return array.at(Index(array.type.shape, None, found))

        made = _derived(node, compute, elsewhere=[array])
        made.transposes = array if gemm.is_transposition(node) else None
        return made

    def _turn(self, coordinate: Value, shift: int, length: int) -> Value:
        """A roll of a roll is one roll, or none."""
        base, before, period = self.turned.get(coordinate, (coordinate, 0, length))
        base, shift = (
            (base, (before + shift) % max(length, 1)) if period == length else (coordinate, shift)
        )
        if not shift:
            return base
        place = where(base < length - shift, base + shift, base + (shift - length))
        self.turned[place] = base, shift, length
        return place

    def _gather(self, node: Node, array: Elements, *indices: Elements) -> Elements:
        if not array.type.size:
            return _derived(node, lambda _: as_value(0, array.type.dtype))
        return _derived(node, lambda x: array.at(_clamped(array, indices, x)), indices, [array])

    def _tabulate(self, node: Node) -> Elements:
        (body,) = node.regions
        inside = {x for inner in node.walk() for x in inner.results}
        outer = [x for x in dict.fromkeys(node.reads()) if x.shape and x not in inside]
        arrays = {x: self.elements(x) for x in outer}

        def compute(index: Index) -> Value:
            # The arrays may have been moved since, and the lanes, if any, are the caller's.
            saved, lanes = {x: self.arrays[x] for x in arrays}, self.buffers.lanes
            self.arrays.update(arrays)
            self.buffers.lanes = None
            (result,) = self.run(body, index.flat)
            self.arrays.update(saved)
            self.buffers.lanes = lanes
            return result

        return _derived(node, compute, elsewhere=list(arrays.values()))

    def _reduce(self, node: Node, array: Elements) -> Elements:
        op, kept = node.attrs["by"], node.result.shape
        dtype = FLOAT if array.type.dtype == FLOAT32 and op == "add" else array.type.dtype
        inner = array.type.shape[len(kept) :]
        along = array.type.size >= ELEMENT_LANES * max(node.result.size, 1) and self.buffers.lanes
        if along and dtype == BOOL and op in ("and", "or"):
            dtype = np.dtype(np.int32)  # Lanes of bools would be packed and unpacked at each step.

        if along and not array.rearranged and len(inner) > 1:  # One long row fills the lanes.
            inner = (math.prod(inner),)
            array = array.reshaped((*kept, *inner))

        def compute(outer: Index) -> Value:
            def step(index: Index, total: Value) -> list[Value]:
                return [apply(op, total, array.at(outer.joined(index)).astype(dtype))]

            start = as_value(neutral(op, dtype), dtype)
            lanes, by_rows = op if along else None, bool(array.reads_elsewhere)
            (total,) = sweep(inner, step, [start], lanes, bool(along), by_rows)
            return total.astype(node.result.dtype)

        made = _derived(node, compute, elsewhere=[array])
        if not along or not kept:
            return made
        buffer = new_buffer(made.type)
        sweep(kept, lambda index: store(buffer, index.flat, made.at(index)), work=math.prod(inner))
        return Elements.lying_in(buffer, made.type)

    def _matmul(self, node: Node, a: Elements, b: Elements) -> Elements:
        is_thin = bool(self.buffers.lanes) and gemm.is_thin(node)
        if self.buffers.lanes and gemm.suits_blas(node) and not is_thin:
            return self._by_blas(node, a, b)
        b = Elements.lying_in(self.buffers.memory_of(b), b.type) if is_thin else b

        def compute(place: Index) -> Value:
            *stack, row, column = place.coordinates

            def step(inner: Index, total: Value) -> list[Value]:
                x = a.at(Index(a.type.shape, None, [*stack, row, inner.flat]))
                y = b.at(Index(b.type.shape, None, [*stack, inner.flat, column]))
                return [fma(x, y, total) if x.dtype.kind == "f" else x * y + total]

            inner, total = a.type.shape[-1:], as_value(0, a.type.dtype)
            if not is_thin:
                return sweep(inner, step, [total])[0]
            for position in range(inner[0]):
                (total,) = step(Index(inner, position), total)
            return total

        made = _derived(node, compute, elsewhere=[a, b])
        return self.buffers.stored(made, by_rows=True) if is_thin else made

    # Arrays that are written

    def _empty(self, node: Node) -> Elements:
        return Elements.lying_in(new_buffer(node.result.type), node.result.type)

    def _by_blas(self, node: Node, *operands: Elements) -> Elements:
        transposed = tuple(x.transposes is not None for x in operands)
        a, b = (self.buffers.memory_of(x.transposes or x) for x in operands)
        buffer = new_buffer(node.result.type)
        pieces = gemm.pieces(node)
        attrs = {"dimensions": gemm.dimensions(node), "transposed": transposed, "pieces": pieces}

        def product(index: Index) -> None:
            def piece(number: Value) -> Sequence[Value]:
                return builder().emit("gemm", [buffer, a, b, index.flat, number], attrs, [])

            repeat(pieces, piece, team="add") if pieces > 1 else piece(as_value(0))

        def dense() -> Sequence[Value]:
            return sweep(node.result.shape[:-2], product)

        if one_hot.is_one_hot(node) and not transposed[1]:
            one_hot.multiply(buffer, operands[0], Elements.lying_in(b, operands[1].type), dense)
        else:
            dense()
        return Elements.lying_in(buffer, node.result.type)

    def _concatenate(self, node: Node, *parts: Elements) -> Elements:
        buffer, offset = new_buffer(node.result.type), 0
        for part in parts:
            self.buffers.write({buffer: part}, offset)
            offset += part.type.size
        return Elements.lying_in(buffer, node.result.type)

    def _cumsum(self, node: Node, array: Elements) -> Elements:
        buffer, (*rows, length) = new_buffer(array.type), array.type.shape

        def scan(row: Index) -> None:
            def step(column: Index, total: Value) -> list[Value]:
                place = row.joined(column)
                total = total + array.at(place)
                store(buffer, place.flat, total)
                return [total]

            sweep((length,), step, [as_value(0, array.type.dtype)])

        sweep(tuple(rows), scan, lanes=self.buffers.lanes)
        return Elements.lying_in(buffer, array.type)

    def _scatter(self, node: Node, array: Elements, *_: Elements) -> Elements:
        buffer = self.buffers.writable(node.inputs[0], also_read=node.inputs[1:])
        updates, *indices = map(self.elements, node.inputs[1:])
        target, add = Elements.lying_in(buffer, array.type), node.attrs["add"]

        def put(index: Index) -> None:
            place, number = _clamped(target, indices, index), updates.at(index)
            store(buffer, place.flat, target.at(place) + number if add else number)

        # Lanes store in their order, but would lose each other's additions to one place.
        by_rows = add and _adds_rows(node)
        if array.type.size:
            lanes = self.buffers.lanes if by_rows or not add else None
            sweep(updates.type.shape, put, lanes=lanes, by_rows=by_rows)
        return target

    def _growable(self, node: Node, *operands: Elements) -> Elements:
        match node.op:
            case "view":
                return growable.zeros(node.result.type)
            case "extent":
                return _derived(node, lambda _: growable.extent(operands[0]))
            case "gather":
                array, places = operands
                return _derived(
                    node, lambda x: growable.element(array, places.at(x)), [places], [array]
                )
            case "scatter":
                buffer = self.buffers.writable(node.inputs[0], also_read=node.inputs[1:])
                updates, places = map(self.elements, node.inputs[1:])
                growable.scatter(buffer, updates, places, node.attrs["add"])
                return Elements.lying_in(buffer, node.result.type)
        return growable.combined(node, operands)

    # Control flow. Numbers pass through the node, and arrays lie in buffers that outlast it.

    def _if(self, node: Node) -> None:
        arrays = [x for x in node.results if x.shape]
        dying = [x for x in dict.fromkeys(node.reads()) if x in self.arrays] if arrays else []
        before = {self.buffers.release(x) for x in dying} - {None}
        sides, ends = [], []
        for old in node.regions:
            sides.append(region((), lambda: _numbers(self.run(old))))  # noqa: B023
            ends.append([self.elements(x) for x in old.results if x.shape])
        targets: list[Value] = []
        for result, *options in zip(arrays, *ends, strict=True):
            reused = (x.memory for x in options if x.memory in before and x.memory not in targets)
            target = next(reused, None)
            targets.append(new_buffer(result.type) if target is None else target)
            self.arrays[result] = Elements.lying_in(targets[-1], result.type)
        for side, end in zip(sides, ends, strict=True):
            with builder().inside(side):
                self.buffers.move(list(zip(targets, end, strict=True)))
        self._close(node, self.inputs(node), sides)

    def _loop(self, node: Node) -> None:
        (old,) = node.regions
        inside = [x for inner in old.nodes for x in inner.reads()] + list(old.results)
        targets, outer = {}, [x for x in dict.fromkeys(inside) if x in self.arrays]
        for position, (first, param) in enumerate(zip(node.inputs, old.params, strict=True)):
            if first.shape:
                targets[position] = self.buffers.writable(
                    first, [*inside, *node.inputs[position + 1 :]]
                )
                self.arrays[param] = Elements.lying_in(targets[position], first.type)

        def body(*numbers: Value) -> list[Value]:
            given = iter(numbers)
            results = self.run(old, *(x if x.shape else next(given) for x in old.params))
            self.buffers.move(
                [(x, self.elements(old.results[i])) for i, x in targets.items()], outer
            )
            return _numbers(results)

        self._close(node, _numbers(self.inputs(node)), [region(fresh(_numbers(old.params)), body)])
        for position, target in targets.items():
            result = node.results[position - 1]
            self.arrays[result] = Elements.lying_in(target, result.type)

    def _close(self, node: Node, inputs: list[Value], regions: list[Region]) -> None:
        builder().source = node.source
        types = [x.type for x in _numbers(node.results)]
        self._bind(
            _numbers(node.results), builder().emit(node.op, inputs, node.attrs, types, regions)
        )

    def _samples(self, node: Node) -> None:
        (old,) = node.regions

        def body(sample: Value) -> list[Value]:
            self.run(old, sample)
            return [self.buffers.memory_of(self.elements(x)) for x in old.results]

        self.buffers.lanes = None if node.attrs["across"] else self.buffers.lanes
        self._close(node, [], [region(fresh(old.params), body)])


def _adds_rows(scatter: Node) -> bool:
    """Whether it goes along whole rows that are long enough to have lanes to themselves."""
    array, *_, last = scatter.inputs
    if last.node is None or last.op != "view" or last.operands[0].op != "iota":
        return False
    is_whole = array.shape[-1:] == last.shape[-1:] == last.operands[0].shape
    is_along = last.node.attrs["axes"] == ((len(last.shape) - 1, 0, 1),)
    return is_whole and is_along and array.shape[-1] >= ELEMENT_LANES // 2


def _numbers(values: Sequence[Value]) -> list[Value]:
    return [value for value in values if not value.shape]


def _derived(
    node: Node,
    compute: Callable[[Index], Value],
    aligned: Sequence[Elements] = (),
    elsewhere: Sequence[Elements] = (),
) -> Elements:
    """The node's result, which reads some operands at its own position and others anywhere."""
    anywhere = frozenset[Value]().union(*(x.reads for x in elsewhere))
    reads = anywhere.union(*(x.reads for x in aligned))
    anywhere = anywhere.union(*(x.reads_elsewhere for x in aligned))
    rearranged = bool(elsewhere) or any(x.rearranged for x in aligned)
    return Elements(node.result.type, compute, reads, anywhere, rearranged=rearranged)


def _clamped(array: Elements, indices: Sequence[Elements], index: Index) -> Index:
    shape, given = array.type.shape, [x.at(index) for x in indices]
    found = [minimum(maximum(x, 0), n - 1) for x, n in zip(given, shape, strict=True)]
    outer = len(shape) - len(index.shape)
    if (
        outer > 0
        and shape[outer:] == index.shape
        and all(map(operator.is_, given[outer:], index.coordinates))
    ):
        return Index(shape[:outer], None, found[:outer]).joined(index)  # A row lies in one piece.
    return Index(shape, None, found)
