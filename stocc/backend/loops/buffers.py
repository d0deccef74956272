"""Who may write where: the bookkeeping that lets an update of an array happen in place."""

import contextlib
from collections import UserDict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

from stocc.backend.loops import growable
from stocc.backend.loops.dialect import new_buffer, store
from stocc.backend.loops.elements import Elements, Index, sweep
from stocc.ir.graph import Node, Region, Value


@dataclass
class _Scope:
    nodes: list[Node]
    own: set[Value]
    last_read: dict[Value, int]
    repeats: bool
    position: int = 0


class _Arrays(UserDict[Value, Elements]):
    def __init__(self) -> None:
        super().__init__()
        self.readers: dict[Value, dict[Value, None]] = {}
        """For each buffer, the arrays that have at some time needed it."""

    def __setitem__(self, value: Value, elements: Elements) -> None:
        self.data[value] = elements
        for buffer in elements.reads:
            self.readers.setdefault(buffer, {})[value] = None


class Buffers:
    """Knows, at each node, which arrays are still to be read and which buffers they need."""

    def __init__(self) -> None:
        self.arrays = _Arrays()
        self.lanes: str | None = "add"
        """For `sweep`: None where the lanes are taken."""
        self._scopes: list[_Scope] = []

    @contextlib.contextmanager
    def scope(self, region: Region) -> Iterator[_Scope]:
        last = {x: step for step, node in enumerate(region.nodes) for x in node.reads() if x.shape}
        last |= {x: len(region.nodes) for x in region.results if x.shape}
        own = {*region.params, *(x for node in region.walk() for x in node.results)}
        own.update(x for node in region.walk() for inner in node.regions for x in inner.params)
        self._scopes.append(_Scope(region.nodes, own, last, repeats=bool(region.params)))
        yield self._scopes[-1]
        self._scopes.pop()

    def holders(self, buffer: Value, also_read: Container[Value] = ()) -> list[Value]:
        """The arrays that need the buffer after the current node, or in the next step of a loop."""
        readers = self.arrays.readers.get(buffer, ())
        wanted = [x for x in readers if x in also_read or self._is_live(x)]
        return [x for x in wanted if buffer in self.arrays[x].reads]

    def _is_live(self, value: Value) -> bool:
        for scope in self._scopes:
            last = scope.last_read.get(value)
            if last is None:
                continue
            if last > scope.position or (scope.repeats and value not in scope.own):
                return True
        return False

    def write(self, targets: dict[Value, Elements], offset: int = 0, by_rows: bool = False) -> None:
        """Arrays of one shape, in one loop. Each place is read for all before it is written."""

        def put(index: Index) -> None:
            for buffer, number in [(x, elements.at(index)) for x, elements in targets.items()]:
                store(buffer, index.flat + offset, number)

        shape = next(iter(targets.values())).type.shape
        by_rows = by_rows or any(x.reads_elsewhere for x in targets.values())
        sweep(shape, put, (), self.lanes, len(targets) * bool(self.lanes), by_rows)

    def stored(self, elements: Elements, by_rows: bool = False) -> Elements:
        buffer = new_buffer(elements.type)
        if elements.type.grows:
            growable.copy(buffer, elements)
        else:
            self.write({buffer: elements}, by_rows=by_rows)
        return Elements.lying_in(buffer, elements.type)

    def stored_over(self, elements: Elements, operands: Sequence[Value]) -> Elements:
        """In the place of an operand that nothing will read again, if there is one."""
        for old in (self.arrays[x] for x in operands if x.type == elements.type and self.lanes):
            if old.memory is None or old.memory.op != "buffer":
                continue
            if old.memory not in elements.reads_elsewhere and not self.holders(old.memory):
                self.write({old.memory: elements})
                return Elements.lying_in(old.memory, elements.type)
        return self.stored(elements)

    def memory_of(self, elements: Elements) -> Value:
        memory = self.stored(elements).memory if elements.memory is None else elements.memory
        assert memory is not None
        return memory

    def release(self, value: Value, also_read: Sequence[Value] = ()) -> Value | None:
        """The array's buffer, if it can be written to from here on.

        Small arrays that are still to be computed from it are computed now.
        """
        buffer = self.arrays[value].memory
        if buffer is None or buffer.op != "buffer":
            return None
        holders = self.holders(buffer, set(also_read))
        movable = all(x in self._scopes[-1].own and x is not value for x in holders)
        if not movable or sum(x.size for x in holders) > value.size:
            return None
        for holder in holders:
            self.arrays[holder] = self.stored(self.arrays[holder])
        return buffer

    def writable(self, value: Value, also_read: Sequence[Value] = ()) -> Value:
        """A buffer that holds the array now, and that nothing else needs."""
        buffer = self.release(value, also_read)
        buffer = self.stored(self.arrays[value]).memory if buffer is None else buffer
        assert buffer is not None
        return buffer

    def move(
        self, moves: Sequence[tuple[Value, Elements]], also_read: Sequence[Value] = ()
    ) -> None:
        """Write each array to its buffer, as if all at once."""
        self._move_fixed([move for move in moves if not move[0].type.grows])
        if growing := {buffer: x for buffer, x in moves if buffer.type.grows}:
            sources, read = {x.memory for x in growing.values()}, set(also_read)
            growable.move(growing, {x for x in sources if x is not None and self.holders(x, read)})

    def _move_fixed(self, moves: Sequence[tuple[Value, Elements]]) -> None:
        pending = {buffer: elements for buffer, elements in moves if elements.memory is not buffer}

        def are_ready(group: list[Value]) -> bool:
            reads = (x.reads_elsewhere if own in group else x.reads for own, x in pending.items())
            return frozenset[Value]().union(*reads).isdisjoint(group)

        while pending:
            shapes = dict.fromkeys(x.type.shape for x in pending.values())
            alike = ([x for x in pending if pending[x].type.shape == shape] for shape in shapes)
            ready = next(filter(are_ready, [*alike, *([x] for x in pending)]), None)
            if ready is not None:
                self.write({x: pending.pop(x) for x in ready})
            else:
                entangled = next(x for x in pending if not pending[x].reads.isdisjoint(pending))
                pending[entangled] = self.stored(pending[entangled])
