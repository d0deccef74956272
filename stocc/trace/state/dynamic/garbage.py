"""Reusing the memory of objects that nothing refers to any more, by marking and sweeping.

A loop collects between its steps. Whatever it has made can then be reached only through its own
state, so that state is all the roots there are. What was there before the loop counts as alive.
Objects keep their numbers; the items of containers are moved together.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, MappingView, Sequence
from types import MethodType
from typing import Any, NamedTuple

from stocc.ir import shaping
from stocc.ir.build import FOREVER, TRUE, as_value, cond, equal, full, loop, repeat, where
from stocc.ir.graph import Operand, Value
from stocc.ir.ops.growable import blank
from stocc.ir.types import INT, Type
from stocc.trace.state.dynamic import references, stores
from stocc.trace.state.dynamic.lists import number
from stocc.trace.state.dynamic.stores import Cells, ColumnStore, Form, Key
from stocc.trace.state.heap import Contents, DynamicList, HashTable, Layout, Reference
from stocc.trace.state.numbers import as_tracer
from stocc.trace.state.recording import heap, recording
from stocc.trace.state.trees import Fields, Variables, viewed
from stocc.trace.state.values import Array, Either, Ragged

LEAST_ROWS = 1 << 15
"""So many are made, at least, between one collection and the next."""

_ALIVE, _FREE = 1, 2

_Root = tuple[Value, Reference] | tuple[DynamicList, Value]
"""A reference and the test of whether it counts, or the rows of a store and their number."""


class _Marks(NamedTuple):
    """An object's code is its number and its layout in one."""

    by_code: Value
    pending: Value
    left: Value
    """How many codes are pending."""


def growing(changed: Iterable[tuple[Any, Contents]]) -> list[Layout]:
    """The layouts that get new objects or items by these writes, which have been taken back."""
    after = {id(thing): contents for thing, contents in changed}
    found = []
    name: Any
    for name, home in recording().homes.items():
        now, before = after.get(id(home)), heap().overlay(home)
        grows = isinstance(now, DynamicList) and isinstance(before, DynamicList)
        if grows and name[1:] != ("free",) and not _is_same(now.length.value, before.length.value):  # type: ignore[union-attr]
            found.append(name if isinstance(name, Layout) else name[0])
    return list(dict.fromkeys(found))


def _is_same(first: Value, second: Value) -> bool:
    return first is second or (first.number is not None and first.number == second.number)


class Collector:
    """For one loop. It is made before that begins."""

    def __init__(self) -> None:
        self.layouts: list[Layout] = []
        self._first: dict[Hashable, Value] = {}
        """For each store, where the rows begin that the loop adds."""
        self._used: Operand = 0
        self._state = heap().born(Variables())
        self._state.next_time = LEAST_ROWS

    def watch(self, layouts: Iterable[Layout]) -> None:
        for layout in (x for x in layouts if x not in self.layouts):
            self.layouts.append(layout)
            self._used = self._used + _in_use(layout)
            for name in _stores_of(layout):
                self._first[name] = references.home(name)[1].length.value

    def collect(self, state: Sequence[tuple[Any, Contents]]) -> None:
        """At the start of a step, if enough has been made since the last time."""
        homes = {id(x) for x in recording().homes.values()}
        roots = [x for thing, held in state if id(thing) not in homes for x in _roots(held)]
        written = {id(thing) for thing, _ in state}
        others = [
            name
            for name in list(recording().homes)
            if isinstance(name, Layout) and name not in self.layouts
            if any(id(references.home(x)[0]) in written for x in _stores_of(name))
        ]
        before = {name: references.home(name)[1] for name in self._names()}
        for layout in self.layouts:
            before[layout, "free"] = references.with_free_column(before[layout, "free"])
        used = sum(map(_in_use, self.layouts)) - self._used
        due = as_tracer(self._state.next_time).value

        def sweep() -> list[Operand]:
            marks, after = self._marked(roots, others), dict(before)
            for layout in self.layouts:
                self._sweep(layout, marks, after)
            left = sum(_in_use(x, after) for x in self.layouts) - self._used
            looked_at = sum((x[1] for x in roots if isinstance(x[0], DynamicList)), self._used)
            looked_at += sum(map(_in_use, others))
            return [2 * left + looked_at + LEAST_ROWS, *_numbers(after)]

        due, *numbers = cond(used > due, sweep, lambda: [due, *_numbers(before)], rare=True)
        heap().touch(self._state)
        self._state.next_time = number(due)
        rest = iter(numbers)
        for name, old in before.items():
            start, length = number(next(rest)), number(next(rest))
            table = stores.with_columns(old.table, rest)
            heap().replace(references.home(name)[0], DynamicList(table, start, length))

    def _names(self) -> list[Hashable]:
        return [x for layout in self.layouts for x in (*_stores_of(layout), (layout, "free"))]

    def _code(self, layout: Layout, row: Value) -> Value:
        return row * len(self.layouts) + self.layouts.index(layout)

    def _marked(self, roots: Sequence[_Root], others: Sequence[Layout]) -> Value:
        marks = _Marks(blank(INT), blank(INT), as_value(0))
        for layout in self.layouts:
            marks = self._with_older(layout, marks)
        for layout in others:
            count = references.home(layout)[1].length.value
            marks = _each(count, lambda row, m, x=layout: self._within(x, row, m), marks)  # type: ignore[misc]
        for first, second in roots:
            if isinstance(second, Reference):
                marks = self._reach(second.layout, second.number.value, first, marks)  # type: ignore[arg-type]
            else:
                marks = self._among(first.table, first.start.value, second, marks)  # type: ignore[union-attr]

        def step(_: Value, *state: Value) -> list[Value]:
            now = _Marks(*state)._replace(left=state[2] - 1)
            code = shaping.gather(now.pending, now.left)
            row, which = code // len(self.layouts), code % len(self.layouts)
            for index, layout in enumerate(self.layouts):
                now = _when(
                    equal(which, index),
                    lambda m, x=layout: self._within(x, row, m),  # type: ignore[misc]
                    now,
                )
            return [now.left > 0, *now]

        return loop(where(marks.left > 0, FOREVER, 0), step, marks)[0]

    def _with_older(self, layout: Layout, marks: _Marks) -> _Marks:
        free = references.home((layout, "free"))[1]

        def note_free(index: Value, marks: _Marks) -> _Marks:
            code = self._code(layout, references.free_row(free, index))
            return marks._replace(by_code=shaping.scatter(marks.by_code, as_value(_FREE), code))

        marks = _each(free.length.value, note_free, marks)
        return _each(self._first[layout], lambda row, m: self._reach(layout, row, TRUE, m), marks)

    def _reach(self, layout: Layout, row: Value, counts: Value, marks: _Marks) -> _Marks:
        if layout not in self.layouts:
            return marks
        code = self._code(layout, row)

        def note(marks: _Marks) -> _Marks:
            by_code = shaping.scatter(marks.by_code, as_value(_ALIVE), code)
            return _Marks(by_code, shaping.scatter(marks.pending, code, marks.left), marks.left + 1)

        return _when(counts & equal(shaping.gather(marks.by_code, code), 0), note, marks)

    def _within(self, layout: Layout, row: Value, marks: _Marks) -> _Marks:
        """Reach what one object refers to."""
        table = references.home(layout)[1].table
        if not layout.has_arena:
            return self._from_row(table, row, marks)
        count = _field(table, "end" if "end" in layout.keys else "length", row)
        items = references.home((layout, "items"))[1].table
        return self._among(items, _field(table, "start", row), count, marks)

    def _links(self, table: ColumnStore) -> list[Key]:
        linking = (key for key in table if key.form and key.form.cls is Reference)
        return [key for key in linking if key.form and key.form.detail in self.layouts]

    def _among(self, table: ColumnStore, start: Value, count: Value, marks: _Marks) -> _Marks:
        if not self._links(table):
            return marks
        return _each(count, lambda index, m: self._from_row(table, start + index, m), marks)

    def _from_row(self, table: ColumnStore, row: Value, marks: _Marks) -> _Marks:
        for key in self._links(table):
            layout: Any = key.form and key.form.detail
            other = shaping.gather(as_tracer(table[key]).value, row)
            marks = self._reach(layout, other, stores.holds(table, key, row), marks)
        return marks

    def _sweep(self, layout: Layout, marks: Value, after: dict[Hashable, DynamicList]) -> None:
        rows, free = after[layout], after[layout, "free"]
        first = self._first[layout]
        # A field that an object has not been given must read as missing.
        added = {
            k: x for k, x in rows.table.items() if not k.form and k.place[0] not in layout.keys
        }

        def mark_of(row: Value) -> Value:
            return shaping.gather(marks, self._code(layout, row))

        def step(index: Value, count: Value, stack: Value, *tags: Value) -> Sequence[Value]:
            row = first + index

            def release() -> list[Value]:
                cleared = (shaping.scatter(x, as_value(0), row) for x in tags)
                return [count + 1, shaping.scatter(stack, row, count), *cleared]

            return cond(equal(mark_of(row), 0), release, lambda: [count, stack, *tags])

        state = [free.length.value, *stores.columns(free.table), *stores.columns(added)]
        count, stack, *tags = repeat(rows.length.value - first, step, state)
        after[layout, "free"] = DynamicList(
            stores.with_columns(free.table, [stack]), free.start, number(count)
        )
        after[layout] = rows._replace(table=rows.table | stores.with_columns(added, tags))
        if layout.has_arena:
            self._compact(layout, lambda row: equal(mark_of(row), _ALIVE), after)

    def _compact(
        self, layout: Layout, is_alive: Callable[[Value], Value], after: dict[Hashable, DynamicList]
    ) -> None:
        """The items go to new columns, in the order of their containers, and from there back."""
        rows, arena = after[layout], after[layout, "items"]
        first = self._first[layout, "items"]
        headers = {x: rows.table[x] for x in (_key("start"), _key("room")) if x in rows.table}
        if not headers:
            return

        def step(row: Value, top: Value, *columns: Value) -> Sequence[Value]:
            now = stores.with_columns(headers, columns)
            start, length = _field(now, "start", row), _field(rows.table, "length", row)

            def move() -> list[Value]:
                new: Cells = {_key("start"): number(first + top), _key("room"): number(length)}
                items = _copied(arena.table, start, columns[len(headers) :], top, length)
                return [top + length, *stores.columns(stores.with_cells(now, row, new)), *items]

            return cond(is_alive(row) & (start >= first), move, lambda: [top, *columns])

        spare = [full(Type(x.dtype, x.shape)) for x in stores.columns(arena.table)]
        top, *columns = repeat(rows.length.value, step, [0, *stores.columns(headers), *spare])
        after[layout] = rows._replace(table=rows.table | stores.with_columns(headers, columns))
        kept = stores.with_columns(arena.table, columns[len(headers) :])
        back = _copied(kept, as_value(0), stores.columns(arena.table), first, top)
        after[layout, "items"] = DynamicList(
            stores.with_columns(arena.table, back), arena.start, number(first + top)
        )


def _copied(
    source: ColumnStore, start: Value, target: Sequence[Value], to: Value, count: Value
) -> Sequence[Value]:
    def step(index: Value, *columns: Value) -> list[Value]:
        cells: Cells = stores.cells_at(source, start + index)
        return stores.columns(
            stores.with_cells(stores.with_columns(source, columns), to + index, cells)
        )

    return repeat(count, step, target)


def _key(name: str) -> Key:
    return Key((name,), Form(float, False))


def _field(table: ColumnStore, name: str, row: Value) -> Value:
    column = table.get(_key(name))
    return as_value(0) if column is None else shaping.gather(column.value, row)


def _stores_of(layout: Layout) -> list[Hashable]:
    return [layout, (layout, "items")] if layout.has_arena else [layout]


def _in_use(layout: Layout, contents: dict[Hashable, DynamicList] | None = None) -> Value:
    def length(name: Hashable) -> Value:
        return (contents[name] if contents else references.home(name)[1]).length.value

    return sum(map(length, _stores_of(layout)), -length((layout, "free")))


def _numbers(contents: dict[Hashable, DynamicList]) -> list[Value]:
    parts = ((x.start.value, x.length.value, *stores.columns(x.table)) for x in contents.values())
    return [value for part in parts for value in part]


def _each(count: Value, visit: Callable[[Value, _Marks], _Marks], marks: _Marks) -> _Marks:
    if count.equals(0):
        return marks
    return _Marks(*repeat(count, lambda index, *state: visit(index, _Marks(*state)), marks))


def _when(test: Value, visit: Callable[[_Marks], _Marks], marks: _Marks) -> _Marks:
    return _Marks(*cond(test, lambda: visit(marks), lambda: marks))


def _roots(thing: Any, counts: Value = TRUE) -> Iterator[_Root]:
    """Of the contents of a container, or of one value in them."""
    if isinstance(thing, HashTable):
        yield thing.rows, thing.end
    elif isinstance(thing, DynamicList):
        yield thing, thing.length.value
    elif isinstance(thing, Either):
        for index, alternative in enumerate(thing.alternatives):
            yield from _roots(alternative, counts & equal(thing.selector, index))
    elif isinstance(thing, MethodType):
        yield from _roots(thing.__self__, counts)
    elif isinstance(thing, MappingView):
        yield from _roots(viewed(thing), counts)
    elif isinstance(thing, tuple):
        for part in thing.values if isinstance(thing, Fields) else thing:
            yield from _roots(part, counts)
    elif isinstance(thing, Array | Ragged) and thing.owner is not thing:
        yield from _roots(thing.owner, counts)
    elif found := references.reference_of(thing):
        yield counts, found
