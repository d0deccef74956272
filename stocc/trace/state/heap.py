"""Every write of the traced program, so that a branch can be taken back and its effects merged.

Frames, lists, dicts, objects and arrays are all containers here. They really are written to; the
journal of each open branch keeps what they held before.
"""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from stocc.errors import Source
from stocc.ir.graph import Value
from stocc.trace.state import trees
from stocc.trace.state.callbacks import CALLBACKS
from stocc.trace.state.hints import ByReference
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import Array, Poison, Ragged, Tracer


class Packed(NamedTuple):
    """A list of like items, held as one array for each number in an item.

    Its length is `start + length`; only a loop that appends to it sets `start`.
    """

    item: type
    """`float` for numbers, `Array`, or a class of tuples of numbers."""
    columns: tuple[Tracer, ...]
    length: int
    start: Value | None = None
    hints: frozenset[Hashable] = frozenset()
    """What would let it be an ordinary list."""


class Layout(NamedTuple):
    """What the objects in one column store have in common."""

    kind: trees.Kind
    keys: tuple[Any, ...]
    site: Hashable = None
    """Where they were made, if they must not share their store with others of that kind."""
    has_arena: bool = False
    """Whether they are containers of any size, whose fields only say where their items lie."""


class Reference(NamedTuple):
    """An object whose fields lie in the column store of its layout; see `dynamic.references`."""

    layout: Layout
    number: Tracer


class Lease(NamedTuple):
    """The place of a referenced container in the arena that it shares with others."""

    owner: Reference
    room: Value
    top: Value
    """Where the arena's free rows begin."""


class DynamicList(NamedTuple):
    """A list or deque of random length: a stretch of a column store, as in `dynamic.stores`."""

    table: dict[Any, Tracer | None]
    start: Tracer
    length: Tracer
    lease: Lease | None = None


class HashTable(NamedTuple):
    """A dict or set whose keys only the kernel knows; see `dynamic.hashing`."""

    rows: DynamicList
    end: Value
    """One past the last row that is in use."""
    size: Value
    version: Value
    """How often a key has come or gone."""


Overlay: TypeAlias = Packed | DynamicList | HashTable | Reference | Poison
Contents: TypeAlias = Fields | Overlay


@dataclass
class Journal:
    """What one branch or loop body did to the containers that were there before it."""

    opened: int
    before: dict[int, tuple[Any, Contents]] = field(default_factory=dict)
    after: dict[int, tuple[Any, Contents]] = field(default_factory=dict)


class Heap:
    def __init__(self) -> None:
        self._clock = itertools.count(1)
        self._births: dict[int, tuple[Any, int]] = {}
        self._journals: list[Journal] = []
        self._backdating = False
        self._overlays: dict[int, Overlay] = {}
        self._aliases: defaultdict[int, dict[int, tuple[Any, frozenset[Hashable]]]]
        self._aliases = defaultdict(dict)
        self._delegates: dict[Layout, Array] = {}
        self._pairs: list[tuple[int, int]] = []
        self.last_write: dict[int, Source | None] = {}
        self.sites: dict[int, frozenset[Hashable]] = {}
        """For an object, a list or a dict, the expressions that may have made it."""

    def born(self, thing: Any) -> Any:
        """Record that `thing` was made just now, unless it is known already."""
        if id(thing) not in self._births:
            self._births[id(thing)] = thing, 0 if self._backdating else next(self._clock)
        return thing

    def stand_in(self, record: Reference) -> Any:
        kind = record.layout.kind
        if kind.type is Ragged:
            return CALLBACKS["referenced_rows"](record)
        return self.overlaid(_unfilled(kind) if kind.type is Array else trees.blank(kind), record)

    def overlaid(self, thing: Any, record: Reference) -> Any:
        self._overlays[id(self.born(thing))] = record
        return thing

    def birth(self, thing: Any) -> int:
        return self._births.get(id(thing), (thing, 0))[1]

    def now(self) -> int:
        return next(self._clock)

    @contextlib.contextmanager
    def backdated(self) -> Iterator[None]:
        """What the block makes and writes was there before every branch."""
        journals, was = self._journals, self._backdating
        self._journals, self._backdating = [], True
        try:
            yield
        finally:
            self._journals, self._backdating = journals, was

    def knows(self, thing: Any) -> bool:
        return id(thing) in self._births

    def is_new(self, thing: Any, journal: Journal | None = None) -> bool:
        """Whether `thing` was made inside that branch, or else inside the innermost open one."""
        opened = journal.opened if journal else self._journals[-1].opened if self._journals else 0
        return self.birth(thing) > opened

    @property
    def journal(self) -> Journal:
        """That of the innermost open branch."""
        return self._journals[-1]

    def written_since(self, journal: Journal) -> list[Any]:
        """What was there before that open branch, and has been written to in it."""
        inner = [x for x in self._journals if x.opened >= journal.opened]
        things = (thing for each in inner for thing, _ in each.before.values())
        return [thing for thing in things if not self.is_new(thing, journal)]

    @property
    def depth(self) -> int:
        return -1 if self._backdating else len(self._journals)

    @property
    def in_branch(self) -> bool:
        return bool(self._journals)

    def overlay(self, thing: Any) -> Overlay | None:
        """What stands in for the container's real contents, if anything."""
        return self._overlays.get(id(thing))

    def contents(self, thing: Any) -> Contents:
        if id(thing) in self._overlays:
            return self._overlays[id(thing)]
        if isinstance(thing, Array):
            return Fields(range(1), (thing.held,))
        return trees.fields(thing) if trees.kind_of(thing) else Fields((), ())

    def touch(self, thing: Any, before: Contents | None = None) -> None:
        """Announce a write to `thing`, or one already made if it held `before`."""
        if self._journals and not self.is_new(thing):
            journal = self._journals[-1].before
            if id(thing) not in journal:
                journal[id(thing)] = thing, self.contents(thing) if before is None else before

    def replace(self, thing: Any, contents: Contents) -> None:
        self.touch(thing)
        self._restore(thing, contents)

    def _restore(self, thing: Any, contents: Contents) -> None:
        self._overlays.pop(id(thing), None)
        if not isinstance(contents, Fields):
            self._overlays[id(thing)] = contents
            if isinstance(contents, HashTable):  # Native iterators must not see the old items.
                thing.clear()
        elif isinstance(thing, Array):
            (thing.held,) = contents.values
        elif trees.kind_of(thing):
            trees.fill(thing, contents)

    @contextlib.contextmanager
    def tentatively(self) -> Iterator[Journal]:
        """Undo the block's writes when it ends. The journal keeps their outcome."""
        journal = Journal(next(self._clock))
        self._journals.append(journal)
        try:
            yield journal
        finally:
            self._journals.pop()
            for key, (thing, before) in journal.before.items():
                journal.after[key] = thing, self.contents(thing)
                self._restore(thing, before)

    # Where paths meet, one new container can stand for several. On some path it *is* each of them,
    # so they are aliases: a write to one leaves the other unknown.

    def delegate(self, thing: Any) -> Any:
        """An array on the kernel's heap has many stand-ins, so one object speaks for its layout."""
        overlay = self.overlay(thing)
        if not (isinstance(thing, Array) and isinstance(overlay, Reference)):
            return thing
        return self._delegates.setdefault(overlay.layout, _unfilled(overlay.layout.kind))

    def pair(self, first: Any, second: Any, hints: frozenset[Hashable] = frozenset()) -> None:
        first, second = self.delegate(first), self.delegate(second)
        if first is not second:
            if id(second) not in self._aliases[id(first)]:
                self._pairs.append((id(first), id(second)))
            self._aliases[id(first)][id(second)] = second, hints
            self._aliases[id(second)][id(first)] = first, hints

    @property
    def pairs(self) -> int:
        return len(self._pairs)

    def pairs_among_older(self, first: int, time: int) -> list[tuple[int, int]]:
        """Of the pairings from the `first` on, those of things that were both there at `time`."""
        later = self._pairs[first:]
        return [x for x in later if all(self._births.get(key, (0, 0))[1] < time for key in x)]

    def forget_pairs(self, keep: int, time: int) -> None:
        """Take back the latest pairings, which belong to a trace of a loop's body since `time`.

        Those among older things stay, as they hold when the next step begins.
        """
        lasting = self.pairs_among_older(keep, time)
        for first, second in set(self._pairs[keep:]).difference(lasting):
            del self._aliases[first][second], self._aliases[second][first]
        self._pairs[keep:] = lasting

    def aliases(self, thing: Any) -> list[tuple[Any, frozenset[Hashable]]]:
        return list(self._aliases.get(id(self.delegate(thing)), {}).values())

    def written(self, thing: Any, source: Source | None, before: Contents | None = None) -> None:
        """Like `touch`, for a write of the user's."""
        self.touch(thing, before)
        self.last_write[id(thing)] = source
        for alias, hints in self.aliases(thing):
            # A packed list is the alias of the arrays in it; growing it does nothing to them.
            if isinstance(alias, Array) == isinstance(thing, Array) or isinstance(thing, Array):
                # An array is better kept apart, since each one on the heap takes new memory.
                last = (
                    frozenset()
                    if hints and isinstance(thing, Array)
                    else self.by_reference([thing, alias])
                )
                self.replace(alias, _stale(source, hints | last))

    def by_reference(self, things: Iterable[Any]) -> frozenset[ByReference]:
        """The hints that would make references of these things."""
        return frozenset(ByReference(x) for thing in things for x in self.sites.get(id(thing), ()))


def _unfilled(kind: trees.Kind) -> Array:
    return Array(kind.setting[0], kind.setting[1], None, None)


def _stale(source: Source | None, hints: frozenset[Hashable]) -> Poison:
    return Poison(
        "this object may have been changed under another name, depending on the path taken",
        "Copy it where the second name is bound, or use one name for it.",
        source,
        hints,
    )
