"""All that a trace takes from outside: arguments, globals, closures and class attributes.

The traced code gets copies, in which floats and arrays are parameters of the graph. Each read is
kept, so that a later call can repeat it and see whether the same kernel still applies.
"""

import contextlib
import functools
import types
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stocc.errors import Source
from stocc.ir.graph import Graph, Value, constant
from stocc.trace.state import structures, trees
from stocc.trace.state.callbacks import CALLBACKS
from stocc.trace.state.foreign import Labels
from stocc.trace.state.heap import Contents, Packed
from stocc.trace.state.hints import Pin, Preload
from stocc.trace.state.numbers import new_array
from stocc.trace.state.ownership import is_prelude, is_users
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.snapshots import SHARED_GENERATORS, Snapshot, generator_state
from stocc.trace.state.trees import Fields, Variables
from stocc.trace.state.values import UNBOUND, Array, Foreign, GeneratorState, Stream, Tracer


class Read(NamedTuple):
    fetch: Callable[[], Any]
    structure: Hashable


class _Guard(NamedTuple):
    name: str
    fetch: Callable[[], Any]
    first: Snapshot
    source: Source | None


class Environment:
    def __init__(
        self, graph: Graph, arguments: structures.Splitter, moving: frozenset[int]
    ) -> None:
        self.graph = graph
        self.splitter = arguments.copy()
        self.moving = moving
        self.reads: list[Read] = []
        self.pinned: dict[int, bytes] = {}
        self._copies: list[Any] = []
        self._answers: dict[Hashable, Any] = {}
        self._shared: dict[int, tuple[str, Any]] = {}
        """The cells, and the copies of what outlives a call, each with its name."""
        self._cells: dict[Hashable, tuple[str, Variables]] = {}
        """By place, the globals and class attributes that the traced code has assigned."""
        self.used: set[int] = set()
        """The cells and the copies that were looked at, other than to change them."""
        self._only_writes = False
        self._parts: dict[int, list[int]] = {}
        self._arrays: list[tuple[Any, Array]] = []
        self._labels: dict[Labels, Labels] = {}
        self._starts: dict[int | None, GeneratorState] = {}
        """By position, where each generator stood at the call."""
        self._unloaded: list[tuple[Any, Any]] = []
        """The graphs whose stand-ins are still empty."""
        self._keyed: list[Any] = []
        self._guards: dict[Hashable, _Guard] = {}
        self._classes: set[type] = set()
        self._generators: dict[int, tuple[Any, Any]] = {}
        """Real generators that native code can reach, each with its first state."""
        self.drawing: dict[Hashable, Any] = {}
        """The real generators that the function draws from, by their states and by their ids."""
        self.hidden: set[int] = set()
        """The objects that could be neither copied nor compared."""
        self.monitored: set[Hashable] = set()
        """The user's code that has run natively, with the classes of its arguments."""
        self.older: dict[int, Any] = {}
        """The parts of libraries' objects that were there before some branch."""
        self.loans: list[tuple[Any, Any, Contents]] = []
        """What a library's object may hold, with the traced copy and its contents at the time."""

    def read(self, place: Hashable, name: str, fetch: Callable[[], Any]) -> Any:
        """The traced code's copy of what `fetch` finds at `place`."""
        if place in self._cells:
            return vars(self.use(self._cells[place][1])).get("value", UNBOUND)
        if place not in self._answers:
            structure = self.splitter.split(fetch())
            self.reads.append(Read(fetch, structure))
            # It was there before any open branch, wherever it is first read.
            with heap().backdated():
                self._answers[place] = self.build(structure, name, shared=True)
            self.copy_keys()
            if self._unloaded and (heap().in_branch or len(recording().regions) > 1):
                raise refusal(f"`{name}` must be read first", hints=[Preload(place, name, fetch)])
            self.settle(self._answers[place], (place, name))
        return self._answers[place]

    def settle(self, copy: Any, site: Hashable) -> None:
        if recording().grows:
            with heap().backdated(), recording().inside(self.graph):
                CALLBACKS["settle"](copy, site, -1, apart=True)
        while self._unloaded:
            CALLBACKS["load_graph"](graph := self._unloaded[0][0], self._unloaded.pop(0)[1])
            self.used.add(id(graph))

    def write(self, place: Hashable, name: str, fetch: Callable[[], Any], value: Any) -> None:
        """Each sample starts from the state at the time of the call, and leaves that as it was."""
        if place not in self._cells:
            first = self.read(place, name, fetch) if heap().in_branch else UNBOUND
            with heap().backdated():
                cell = heap().born(Variables())
            vars(cell).update({} if first is UNBOUND else {"value": first})
            self._cells[place] = self._shared[id(cell)] = name, cell
        cell = self._cells[place][1]
        heap().written(cell, recording().source)
        trees.fill(cell, Fields((), ()) if value is UNBOUND else Fields(("value",), (value,)))

    def is_assigned(self, place: Hashable) -> bool:
        return place in self._cells

    @contextlib.contextmanager
    def unread(self, only_writes: bool) -> Iterator[None]:
        self._only_writes = only_writes
        try:
            yield
        finally:
            self._only_writes = False

    def use(self, thing: Any) -> Any:
        if not self._only_writes:
            self.used.add(id(thing))
        return thing

    def copy_keys(self) -> None:
        """An object that is a key of a dict or set must be the copy that its other names give."""

        def copied(key: Any) -> Any:
            if type(key) is tuple:
                return tuple(map(copied, key))
            by_identity = trees.has_attributes(type(key)) and hash(key) == object.__hash__(key)
            return self.read(id(key), type(key).__name__, lambda: key) if by_identity else key

        while self._keyed:
            keys, values = trees.fields(container := self._keyed.pop())
            trees.fill(container, Fields(tuple(map(copied, keys)), values))

    def guard(self, place: Hashable, name: str, fetch: Callable[[], Any]) -> Snapshot:
        """Note that native code reads the real thing at `place`, so that all of it is fixed."""
        if place not in self._guards:
            first = Snapshot(fetch())
            self._guards[place] = _Guard(name, fetch, first, recording().source)
            self.watch_generators(first.generators)
            if first.hidden:
                refusal(f"code that a library calls uses `{name}`, {UNCOMPARABLE}", PASS_DATA)
            self._require(lambda: frozenset([Snapshot(fetch())]))
        return self._guards[place].first

    def guard_methods(self, cls: type) -> None:
        """Note that the kernel depends on which methods a class of the user's has."""
        if cls in self._classes or is_prelude(cls.__module__):
            return
        self._classes.add(cls)
        members = [vars(base) for base in cls.__mro__ if is_users(base)]

        def methods() -> frozenset[Hashable]:
            return frozenset(
                (name, x, type(x) is types.FunctionType and x.__code__)
                for own in members
                for name, x in own.items()
                if hasattr(type(x), "__get__") and isinstance(x, Hashable)
            )

        if members:
            self._require(methods)

    def guard_class_data(self, cls: type) -> None:
        """Note that native code may read any value that the user's class holds."""
        members = [vars(base) for base in cls.__mro__ if is_users(base)]

        def data() -> list[tuple[str, Any]]:
            items = (item for own in members for item in own.items())
            return [(k, x) for k, x in items if k[0] != "_" and not hasattr(type(x), "__get__")]

        if (cls, "data") not in self.monitored and data():
            self._require(lambda: frozenset([Snapshot(data())]))
        self.monitored.add((cls, "data"))

    def _require(self, fetch: Callable[[], frozenset[Hashable]]) -> None:
        self.reads.append(Read(fetch, structures.Fixed(frozenset, fetch())))

    def watch_generators(self, generators: Iterable[Any]) -> None:
        for generator in generators:
            if id(generator) not in self._generators and generator not in SHARED_GENERATORS:
                self._generators[id(generator)] = generator, generator_state(generator)

    def is_random(self, generator: Any) -> bool:
        """Whether a real generator has its state from outside or from entropy, not from a seed."""
        if generator in SHARED_GENERATORS or id(generator) in self._generators:
            return True
        states = [*map(generator_state, SHARED_GENERATORS)]
        return generator_state(generator) in [*states, *(x for _, x in self._generators.values())]

    def generators_moved(self) -> bool:
        return any(generator_state(x) != first for x, first in self._generators.values())

    def build(self, structure: Hashable, name: str, shared: bool = False) -> Any:
        if isinstance(structure, structures.Fixed):
            return structure.value
        if isinstance(structure, structures.Again):
            return self._copies[structure.position]
        if isinstance(structure, structures.Applied):
            parts = self.build(structure.parts, name, shared)
            if structure.cls is functools.partial:
                return functools.partial(parts[0], *parts[1], **parts[2])
            return getattr(parts[1], parts[0]) if structure.cls is str else structure.cls(*parts)
        if isinstance(structure, structures.Container):
            made = self._container(structure, name, shared)
        elif isinstance(structure, structures.Input):
            made = self._input(structure, name)
        else:
            assert isinstance(structure, structures.Drawing | structures.Opaque)
            made = (
                self._stream(structure)
                if isinstance(structure, structures.Drawing)
                else self._copy(structure, name)
            )
            if isinstance(made, Iterator):
                raise lasting_change(name)
            self._copies.append(made)
        if shared and isinstance(made, Foreign):
            self._shared[id(made._array)] = name, made
        if shared and heap().knows(made):
            self._shared[id(made)] = name, made
        return made

    def _stream(self, structure: structures.Drawing) -> Stream:
        first = self._starts.get(structure.copy_of, GeneratorState())
        self._starts[len(self._copies)] = first
        made = Stream(structure.base, first.copy())
        with heap().backdated():
            heap().born(made)
        return made

    def _copy(self, structure: structures.Opaque, name: str) -> Any:
        snapshot = structure.snapshot
        if snapshot is None:
            return structure.thing
        if (graph := CALLBACKS["graph_for"](structure.thing)) is not None:
            self._unloaded.append((graph, snapshot.copy()))
            return graph
        self.watch_generators(snapshot.generators)
        if not snapshot.hidden:
            with contextlib.suppress(Exception):
                made = snapshot.copy()
                if any(x not in SHARED_GENERATORS for x in snapshot.generators):
                    # A sampler may have drawn ahead, and then only moves a position of its own.
                    guard = _Guard(name, lambda: made, Snapshot(made), recording().source)
                    self._guards[id(made)] = guard
                return made
        self.hidden.update(map(id, snapshot.hidden or [structure.thing]))
        return structure.thing

    def _container(self, structure: structures.Container, name: str, shared: bool) -> Any:
        kind, keys, items, in_keys = structure
        self.watch_generators(in_keys.generators if in_keys else ())
        self.guard_methods(kind.type)
        if callable(kind.setting):
            self.watch_generators(Snapshot(kind.setting).generators)
        made = None if issubclass(kind.type, tuple) else heap().born(trees.blank(kind))
        if made is not None:
            self._copies.append(made)
        pairs = zip(keys, items, strict=True)
        values = tuple(self.build(item, f"{name}_{key}".lstrip("_"), shared) for key, item in pairs)
        if made is None:
            made = trees.assemble(kind, keys, values)
        else:
            trees.fill(made, Fields(keys, values))
        self._parts[id(made)] = list(map(id, values))
        self._keyed += [made] if in_keys else []
        return made

    def _input(self, structure: structures.Input, name: str) -> Any:
        position = len(self.graph.params) - 1
        given, value = self.splitter.inputs[position], Value(structure.type, name)
        self.graph.params += (value,)
        recording().inputs[value] = None if position in self.moving else Pin(position)
        pinned = Pin(position) in recording().applied
        if pinned:
            self.pinned[position] = fingerprint(given)
        if structure.cls in (float, np.generic):
            return given if pinned else Tracer(value, python=structure.cls is float)
        made: Any
        if structure.cls is np.ndarray:
            made = new_array(constant(given, value.dtype) if pinned else value)
            for other, copy in self._arrays:
                if np.may_share_memory(given, other):
                    heap().pair(made, copy)
            self._arrays.append((given, made))
            if structure.labels:
                made = heap().born(Foreign(made, self.interned(structure.labels)))
        else:
            made = heap().born(list(given))
            if not pinned:
                heap().replace(made, Packed(float, (Tracer(value, python=True),), len(given)))
        self._copies.append(made)
        return made

    def interned(self, labels: Labels) -> Labels:
        """One object for equal labels, so that they are merged where paths meet."""
        return self._labels.setdefault(labels, labels)

    def review_changes(self) -> None:
        """Warn of writes that are lost, and refuse those that native code would not have seen."""
        active, writes = recording(), heap().last_write
        # The parts of something that is read may be read too, by a loop or a library.
        read = self.used.copy()
        for key, parts in reversed(self._parts.items()):
            read.update(parts if key in read else ())
        for key, (name, thing) in self._shared.items():
            if key in writes and id(thing) not in read:
                message = f"the change to `{name}` is never read, and does not outlast a sample"
                active.warnings[f"{message}; return what you want to keep"] = writes[key]
        assigned = {name for name, _ in self._cells.values()}
        classes = {x[0] for x in self.monitored if isinstance(x, tuple) and x[1:] == ("data",)}
        for name in assigned:
            if any(self.is_assigned((id(x), name)) for cls in classes for x in cls.__mro__):
                raise unseen_change(name)
        met = self.splitter.met.items()
        written = {key for key, (i, _) in met if id(self._copies[i]) in heap().last_write}
        for name, fetch, snapshot, source in self._guards.values():
            active.source = source
            if Snapshot(fetch()) != snapshot:
                raise lasting_change(name)
            if name in assigned or not written.isdisjoint(snapshot.parts):
                raise unseen_change(name)


UNCOMPARABLE = "whose state stocc can neither copy nor compare"
PASS_DATA = "Take the data out of it beforehand, and pass those in as numbers, arrays or lists."


def lasting_change(name: str) -> Exception:
    return refusal(
        f"this changes `{name}`, which outlives the call, where stocc cannot follow it",
        "Each sample must start afresh. Make or copy the state inside the function, and return it.",
    )


def unseen_change(name: str) -> Exception:
    cause = f"this changes `{name}`, which outlives the call, and a library's callback reads it"
    return refusal(cause, "Pass it to that function as an argument.")


def fingerprint(given: Any) -> bytes:
    return np.asarray(given).tobytes()


def place_of_name(function: types.FunctionType, name: str) -> tuple[Hashable, str, Any]:
    """Of a name that is not local to `function` or to the functions traced inside it."""
    if name in function.__code__.co_freevars:
        assert function.__closure__
        cell = function.__closure__[function.__code__.co_freevars.index(name)]
        return id(cell), name, lambda: held_by(cell)
    names, builtins = function.__globals__, getattr(function, "__builtins__", {})
    return (id(names), name), name, lambda: names.get(name, builtins.get(name, UNBOUND))


def global_name(function: types.FunctionType, name: str) -> Any:
    place, _, fetch = place_of_name(function, name)
    if is_prelude(function.__module__):
        return fetch()
    return recording().environment.read(place, name, fetch)


def held_by(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return UNBOUND


def function_defaults(function: types.FunctionType) -> tuple[tuple[Any, ...], dict[str, Any]]:
    if is_prelude(function.__module__) or not (function.__defaults__ or function.__kwdefaults__):
        return function.__defaults__ or (), function.__kwdefaults__ or {}
    by_position, by_name = recording().environment.read(
        (id(function), "defaults"),
        "default",
        lambda: (function.__defaults__, function.__kwdefaults__),
    )
    return by_position or (), by_name or {}
