"""Where paths meet: one state that stands for the states that each of them left.

Numbers become results of the `if`, or state of the loop. Containers of one shape are merged field
by field. Anything else becomes an `Either`. What cannot be merged becomes poison, not an error,
so a variable that is never read again needs no analysis of liveness to be harmless.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Hashable, Iterable, MappingView, Sequence
from dataclasses import dataclass, field
from types import MethodType
from typing import Any, NamedTuple

from stocc.ir.build import equal, full, where
from stocc.ir.graph import Region, Value
from stocc.ir.types import FLOAT32, Type
from stocc.trace.flow import dynamic_merging
from stocc.trace.state import packing, trees
from stocc.trace.state.concrete import origin
from stocc.trace.state.dynamic import lists
from stocc.trace.state.dynamic.references import hints_for, reference_of
from stocc.trace.state.heap import Contents, DynamicList, HashTable, Journal, Packed, Reference
from stocc.trace.state.hints import SPELL, WIDEN, KeepApart, Unroll
from stocc.trace.state.numbers import (
    as_tracer,
    common_kind,
    identity,
    is_number,
    new_array,
    own_arithmetic,
)
from stocc.trace.state.ownership import is_users
from stocc.trace.state.recording import FEW, heap, recording, refusal
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import UNBOUND, UNUSED, Array, Either, Poison, Ragged, Text, Tracer

MOST_ALTERNATIVES = 64
"""How many strings and other plain values one variable may choose between."""
_MOST_SIZES = 8
"""And how many lengths of a list or array, in a loop."""
_SHORT_LOOP = 8


@dataclass(eq=False)
class Path:
    """One way of reaching the merge point."""

    region: Region
    journal: Journal
    changed: dict[int, tuple[Any, Contents]] = field(default_factory=dict)

    def contents(self, thing: Any) -> Contents:
        if isinstance(thing, Array) and thing.lens:
            whole = self.contents(thing.owner)
            if isinstance(whole, Reference):
                cause = "this view of an array on the heap outlives the branch that made it"
                return Poison(cause, "Copy it.", recording().source)
            if not isinstance(whole, Fields):
                return whole
            with recording().inside(self.region):
                return Fields(range(1), (Tracer(thing.lens(whole.values[0].value)),))
        found = self.changed.get(id(thing))
        return found[1] if found else heap().contents(thing)


class Case(NamedTuple):
    """A value on one path, while the selectors of its guard have the given values."""

    path: Path
    value: Any
    guard: tuple[tuple[Value, int], ...] = ()


@dataclass(eq=False)
class Leaf:
    """A number or array that the graph carries across."""

    type: Type
    cases: list[Case]
    name: str
    value: Value | None = None
    """Its stand-in past the merge point; set before the state is built."""

    def on(self, path: Path) -> Value:
        """The value to hand over at the end of `path`."""
        with recording().inside(path.region):
            result = None
            for _, number, guard in (case for case in self.cases if case.path is path):
                value = as_tracer(number).value.astype(self.type.dtype)
                tests = [equal(selector, index) for selector, index in guard]
                if result is not None:
                    value = where(functools.reduce(operator.and_, tests), value, result)
                result = value
            return full(self.type) if result is None else result


Maker = Callable[[], Any]


class Merge:
    """Plans the joint state. Each plan is a function that builds its part from the leaves."""

    def __init__(
        self, deciding: Iterable[Value] = (), hints: Iterable[Hashable] = (), loop: bool = False
    ) -> None:
        self.deciding = list(deciding)
        """The values that choose the path."""
        self.leaves: list[Leaf] = []
        self.signature: list[Any] = []
        """Equal for two merges that have the same plan."""
        self.source = recording().source
        self.hints = frozenset(hints)
        self.loop = loop
        self.last: Path | None = None
        """If set before building, the only path by which the merge point is reached."""
        self._records: dict[Hashable, _Record] = {}
        self._open: list[set[tuple[int, int]]] = []
        """The containers whose contents are being planned, each with its path."""
        self.copies: dict[Hashable, dict[int, Ragged]] = {}
        """By path and owner, the copies of arrays that were made to be merged by their rows."""

    def value(self, cases: Sequence[Case], name: str = "") -> Maker:
        cases = [case for case in cases if case.value is not UNUSED]
        first = cases[0].value if cases else UNUSED
        # One path alone may have made a value, and then it does not exist on the others.
        shared = len({id(case.path) for case in cases}) > 1
        if all(case.value is first for case in cases) and shared and self._is_from_before(cases):
            return self.constant(first)
        groups = self._grouped([part for case in cases for part in _alternatives(case)])
        if isinstance(groups, Poison):
            return self.constant(groups)
        if len(groups) < 2:
            return self._alike(groups[0], name) if groups else self.constant(UNUSED)
        numbers = [as_tracer(group[0].value) for group in groups if is_number(group[0].value)]
        if numbers[1:] and any("int" in own_arithmetic(number) for number in numbers):
            recording().mixes_integers = True
        numbered = [c._replace(value=n) for n, group in enumerate(groups) for c in group]
        selector = self._leaf(numbered, f"{name}_is")
        makers = [self._alike(group, name) for group in groups]

        def make() -> Any:
            reached = [n for n, g in enumerate(groups) if any(c.path is self.last for c in g)]
            if len(reached) == 1:
                return makers[reached[0]]()
            return Either(selector().value, [maker() for maker in makers])

        return make

    def _is_from_before(self, cases: Sequence[Case]) -> bool:
        """In a loop, the first path is the start of the body, which made its own stand-ins."""
        return not self.loop or any(case.path.region is recording().regions[-1] for case in cases)

    def contents(self, things: Sequence[Case], name: str = "") -> Callable[[], Contents]:
        """Merge what the containers hold, each on its path."""
        held = [case._replace(value=case.path.contents(case.value)) for case in things]
        poison = [case.value for case in held if isinstance(case.value, Poison)]
        if poison:
            return self.constant(poison[0])
        if any(isinstance(case.value, DynamicList) for case in held):
            return dynamic_merging.of_lists(self, things, held, name)
        if any(isinstance(case.value, HashTable) for case in held):
            return dynamic_merging.of_tables(self, things, held, name)
        if any(isinstance(case.value, Packed) for case in held):
            return self._packed(things, held, name)
        keys: Sequence[Any] = held[0].value.keys
        named = trees.has_attributes(type(things[0].value))
        if named:
            keys = tuple(dict.fromkeys(key for case in held for key in case.value.keys))
        elif any(case.value.keys != keys for case in held):
            return self._resized(things, held, name)
        self.signature.append(keys)
        makers = []
        for position, key in enumerate(keys):
            items = [x.get(key, UNBOUND) if named else x.values[position] for _, x, _ in held]
            cases = [case._replace(value=item) for case, item in zip(held, items, strict=True)]
            makers.append(self.value(cases, key if isinstance(key, str) else name))
        return lambda: _bound(keys, [maker() for maker in makers])

    def made(self) -> list[Any]:
        return [record.made for record in self._records.values() if record.made is not None]

    def stood_for(self) -> list[Any]:
        """The containers that new ones are to stand for."""
        return [case.value for record in self._records.values() for case in record.cases]

    def forget_made(self) -> None:
        """Have the next building make containers of its own."""
        for record in self._records.values():
            record.made = None

    def finish(self) -> None:
        """Relate the containers that were built to those that they stand for."""
        made = [record for record in self._records.values() if record.made is not None]
        for record in made:
            for path, alias, hints in record.aliases:
                if self.last in (None, path):
                    heap().pair(record.made, alias, hints)
        for first, second in self._meeting(made):
            heap().pair(first.made, second.made, self.hints | {KeepApart(self.source)})

    def sharing(self) -> tuple[object, ...]:
        """Which of the merged containers may be the same as which others."""
        records = list(self._records.values())
        pairs = [(records.index(a), records.index(b)) for a, b in self._meeting(records)]
        older = [{id(alias) for _, alias, _ in record.aliases} for record in records]
        return *pairs, *older

    @staticmethod
    def _meeting(records: list[_Record]) -> list[tuple[_Record, _Record]]:
        return [
            (first, second)
            for position, first in enumerate(records)
            for second in records[:position]
            if not first.near.isdisjoint(second.sources)
        ]

    def constant(self, value: Any) -> Maker:
        self.signature.append(Poison if isinstance(value, Poison) else identity(value))
        return lambda: value

    def _resized(self, things: Sequence[Case], held: Sequence[Case], name: str) -> Maker:
        cls = type(things[0].value)
        if recording().grows and cls in lists.SEQUENCES:
            return dynamic_merging.of_lists(self, things, held, name)
        if recording().grows and issubclass(cls, dict | set) and not self._may_unroll():
            return dynamic_merging.of_tables(self, things, held, name)
        poison = Poison(
            f"the length or the keys of this {cls.__name__} depend on the path taken",
            "Give it all its entries first and change their values, or use a list.",
            self.source,
            self.hints | origin(self.deciding)[0],
        )
        return self.constant(poison)

    def _may_unroll(self) -> bool:
        """Whether this is a short loop, whose keys may be known once it is unrolled."""
        steps = [x.steps for x in self.hints - recording().applied if isinstance(x, Unroll)]
        return bool(steps and steps[0]) and not recording().economise(steps[0] * FEW / _SHORT_LOOP)

    def _grouped(self, cases: list[Case]) -> list[list[Case]] | Poison:
        """Sort the cases into groups, each of which one value can stand for."""
        apart = KeepApart(self.source) in recording().applied
        kinds = [_kind(case) for case in cases]
        new = [heap().is_new(case.value, case.path.journal) for case in cases]
        made = {kind for kind, is_new in zip(kinds, new, strict=True) if is_new}
        groups: dict[Hashable, list[Case]] = {}
        plain = set()
        for case, kind, is_new in zip(cases, kinds, new, strict=True):
            value = case.value
            if isinstance(value, Poison):
                return value
            if kind is None and is_new and self.loop:
                cause = f"a {type(value).__name__} made in one step of a loop is used after it"
                hints = heap().by_reference([value]) - recording().applied or self.hints
                return Poison(cause, "Make it outside the loop.", self.source, hints)
            by_value = (
                is_number(value)
                or isinstance(value, tuple | MethodType | Text)
                or reference_of(value)
                or _is_view(value)
            )
            merged = by_value or kind in made or (isinstance(value, Array | Ragged) and not apart)
            key = kind if kind and merged else identity(value)
            groups.setdefault(key, []).append(case)
            plain.update([key] if isinstance(value, str) or by_value else [])
        sizes = {k for k, x in zip(kinds, cases, strict=True) if isinstance(x.value, Array | list)}
        if self.loop and len(sizes) > _MOST_SIZES:
            cause = "the shape of this changes from step to step of a loop"
            advice = "Only the first axis of an array can vary."
            return Poison(cause, advice, self.source, self.hints)
        if self.loop and len(plain) > MOST_ALTERNATIVES:
            cause = f"this takes over {MOST_ALTERNATIVES} different forms in a loop"
            is_text = recording().grows and any(isinstance(x.value, str) for x in cases)
            hints = frozenset([SPELL] * is_text) - recording().applied or self.hints
            return Poison(cause, "Keep the state in numbers.", self.source, hints)
        return list(groups.values())

    def _alike(self, cases: list[Case], name: str) -> Maker:
        first = cases[0].value
        if is_number(first):
            same = all(identity(case.value) == identity(first) for case in cases)
            if same and not isinstance(first, Tracer):
                return self.constant(first)
            return self._leaf(cases, name)
        if isinstance(first, MethodType) and _kind(cases[0]):
            self.signature.append(id(first.__func__))
            owner = self.value([case._replace(value=case.value.__self__) for case in cases], name)
            function = first.__func__
            return lambda: x if isinstance(x := owner(), Poison) else MethodType(function, x)
        if _is_view(first):
            self.signature.append(type(first))
            whole = self.value([x._replace(value=trees.viewed(x.value)) for x in cases], name)
            return lambda: _view_of(whole(), type(first).__name__.rpartition("_")[2])
        if isinstance(first, Text):
            self.signature.append(template := first.template)
            columns = zip(*(case.value.numbers for case in cases), strict=True)
            numbers = [
                self._leaf(
                    [case._replace(value=x) for case, x in zip(cases, own, strict=True)], name
                )
                for own in columns
            ]
            return lambda: Text.filled(template, [number().value for number in numbers])
        if reference_of(first):
            return dynamic_merging.of_references(self, cases, name)
        if isinstance(first, Array | Ragged) and any(
            isinstance(x, Ragged) or x.shape != cases[0].value.shape for _, x, _ in cases
        ):
            return dynamic_merging.of_arrays(self, cases, name)
        kind = trees.kind_of(first)
        if kind and isinstance(first, tuple):
            self.signature.append((kind, len(first)))
            parts = [
                self.value([case._replace(value=case.value[i]) for case in cases], name)
                for i in range(len(first))
            ]
            return lambda: trees.assemble(kind, (), [part() for part in parts])
        old = not any(heap().is_new(case.value, case.path.journal) for case in cases)
        if _kind(cases[0]) is None or (old and all(case.value is first for case in cases)):
            return self.constant(first)
        return self._record(cases, name)

    def _leaf(self, cases: list[Case], name: str) -> Callable[[], Tracer]:
        numbers = [as_tracer(case.value) for case in cases]
        dtype, python, maybe_int = common_kind(numbers)
        leaf = Leaf(Type(dtype, numbers[0].value.shape), cases, name)
        self.leaves.append(leaf)
        self.signature.append((leaf.type, python, maybe_int))

        def make() -> Tracer:
            assert leaf.value is not None
            last = [x for x, case in zip(numbers, cases, strict=True) if case.path is self.last]
            if python and last and all(x.value.dtype == FLOAT32 for x in last):
                return Tracer(leaf.value.astype(FLOAT32))
            return Tracer(leaf.value, python, maybe_int)

        return make

    def _record(self, cases: list[Case], name: str) -> Maker:
        """A new container. Two names for one container on every path stay names for one."""
        key = tuple((id(path), id(value), guard) for path, value, guard in cases)
        if key not in self._records:
            record = self._records[key] = _Record(cases, self.hints | {KeepApart(self.source)})
            self._enter(cases)
            record.contents = self.contents(cases, name)
            self._open.pop()
        self.signature.append(list(self._records).index(key))
        return self._records[key].make

    def _enter(self, cases: list[Case]) -> None:
        """A circle through a choice comes back under ever more conditions, and so never closes."""
        self._open.append({(id(path), id(value)) for path, value, _ in cases})
        if self._open.count(self._open[-1]) > 2:
            cause = "an object leads back to itself on some paths only"
            raise refusal(cause, "Keep the objects in a list.", hints_for([x.value for x in cases]))

    def _packed(self, things: Sequence[Case], held: list[Case], name: str) -> Maker:
        model: Packed = next(x for _, x, _ in held if isinstance(x, Packed))
        given = held.copy()
        for position, (path, contents, guard) in enumerate(held):
            if isinstance(contents, Fields):
                with recording().inside(path.region):
                    held[position] = Case(path, packing.pack(contents.values), guard)
                packing.remember_arrays(things[position].value, contents.values, model)

        def form(packed: Packed | None) -> Hashable:
            shapes = [column.value.shape for column in packed.columns] if packed else []
            return packed and (packed.item, packed.length, packed.start, *shapes)

        if any(form(case.value) != form(model) for case in held):
            return self._resized(things, given, name)
        self.signature.append(form(model))
        columns = [
            self.value([case._replace(value=case.value.columns[i]) for case in held], name)
            for i in range(len(model.columns))
        ]
        return lambda: model._replace(columns=tuple(column() for column in columns))


class _Record:
    """The plan of a new container that stands for others."""

    contents: Callable[[], Contents]

    def __init__(self, cases: list[Case], hints: frozenset[Hashable]) -> None:
        self.cases = cases
        self.made: Any = None
        self.sources: set[tuple[int, int]] = set()
        self.near: set[tuple[int, int]] = set()
        """The sources and their aliases, each with its path."""
        self.aliases: list[tuple[Path, Any, frozenset[Hashable]]] = []
        """Those of them that were there before the paths parted."""
        for path, value, _ in cases:
            owner = value.owner if isinstance(value, Array) else value
            self.sources.add((id(path), id(owner)))
            for alias, more in [(owner, frozenset()), *heap().aliases(owner)]:
                self.near.add((id(path), id(alias)))
                if not heap().is_new(alias, path.journal):
                    self.aliases.append((path, alias, hints | more))

    def _sites(self) -> frozenset[Hashable]:
        return frozenset(x for case in self.cases for x in heap().sites.get(id(case.value), ()))

    def make(self) -> Any:
        first = self.cases[0].value
        if self.made is None and isinstance(first, Array):
            self.made = new_array(full(Type(first.dtype, first.shape)))
            self.made.frozen = next((x.frozen for _, x, _ in self.cases if x.frozen), None)
            heap().sites[id(self.made)] = self._sites()
            self.made.in_order = all(x.in_order for _, x, _ in self.cases)
            heap().replace(self.made, self.contents())
        elif self.made is None:
            kind = trees.kind_of(first)
            assert kind
            self.made = heap().born(trees.blank(kind))
            heap().sites[id(self.made)] = self._sites()
            heap().replace(self.made, self.contents())
        return self.made


def _alternatives(case: Case) -> list[Case]:
    if not isinstance(case.value, Either):
        return [case]
    selector = case.value.selector
    options = enumerate(case.value.alternatives)
    return [Case(case.path, value, (*case.guard, (selector, n))) for n, value in options]


def _kind(case: Case) -> Hashable:
    """What values share if one can stand for them all; None if only equal ones can be merged."""
    value = case.value
    if is_number(value):
        number = as_tracer(value)
        own = own_arithmetic(number)
        # A whole column of a list cannot be an alternative.
        widens = number.value.shape or WIDEN in recording().applied
        return "number", number.value.shape, own == "bool" if widens else own
    if _is_view(value):
        return "view", type(value).__name__
    if isinstance(value, Text):
        return Text, value.template
    if record := reference_of(value):
        return record.layout
    if isinstance(value, Ragged):
        return Ragged, value.row, value.dtype
    if isinstance(value, Array):
        by_rows = recording().grows and value.shape and not Type(value.dtype, value.shape).grows
        return (
            (Ragged, value.shape[1:], value.dtype) if by_rows else (Array, value.shape, value.dtype)
        )
    if isinstance(value, MethodType) and is_users(value.__func__):
        return MethodType, value.__func__
    kind = trees.kind_of(value)
    if kind is None or trees.has_attributes(kind.type):
        return kind
    if recording().grows and kind.type in lists.SEQUENCES:
        return kind
    contents = trees.fields(value) if isinstance(value, tuple) else case.path.contents(value)
    if recording().grows and isinstance(value, dict | set):
        # Records of different forms stay alternatives, and keep the type of each field.
        keys = contents.keys if isinstance(contents, Fields) and isinstance(value, dict) else ()
        return (kind, keys) if 0 < len(keys) <= FEW and {*map(type, keys)} == {str} else kind
    if isinstance(contents, Packed):
        return kind, range(contents.length)
    return kind, contents.keys if isinstance(contents, Fields) else None


def _is_view(thing: Any) -> bool:
    return isinstance(thing, MappingView) and trees.kind_of(trees.viewed(thing)) is not None


def _view_of(whole: Any, name: str) -> Any:
    if isinstance(whole, Either):
        return Either(whole.selector, [_view_of(x, name) for x in whole.alternatives])
    return whole if isinstance(whole, Poison) else getattr(whole, name)()


def _bound(keys: Sequence[Any], values: list[Any]) -> Fields:
    if not any(value is UNBOUND for value in values):
        return Fields(keys, tuple(values))
    kept = [pair for pair in zip(keys, values, strict=True) if pair[1] is not UNBOUND]
    return Fields(tuple(key for key, _ in kept), tuple(value for _, value in kept))
