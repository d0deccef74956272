"""All that a trace takes from outside: arguments, globals, closures and class attributes.

The traced code gets copies, in which floats and arrays are parameters of the graph. Each read is
kept, so that a later call can repeat it and see whether the same kernel still applies.
"""

from __future__ import annotations

import functools
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stocc.ir.graph import Graph, Value, constant
from stocc.trace import trees
from stocc.trace.heap import Contents, Packed
from stocc.trace.numbers import new_array
from stocc.trace.recording import Pin, heap, recording, refusal
from stocc.trace.structures import (
    Again,
    Applied,
    Container,
    Drawing,
    Fixed,
    Input,
    Opaque,
    Splitter,
    unpickled,
)
from stocc.trace.trees import Fields
from stocc.trace.values import UNBOUND, Array, Stream, Tracer


class Read(NamedTuple):
    fetch: Callable[[], Any]
    structure: Hashable


class Outside:
    def __init__(self, graph: Graph, arguments: Splitter, moving: frozenset[int]) -> None:
        self.graph = graph
        self.splitter = arguments.copy()
        self.moving = moving
        self.reads: list[Read] = []
        self.pinned: dict[int, bytes] = {}
        self._copies: list[Any] = []
        self._answers: dict[Hashable, Any] = {}
        self._shared: dict[int, tuple[str, Any, Contents]] = {}
        """The copies of what outlives a call, each with its name and its first contents."""
        self._consulted: set[tuple[int, str]] = set()
        self._arrays: list[tuple[Any, Array]] = []

    def read(self, place: Hashable, name: str, fetch: Callable[[], Any]) -> Any:
        """The traced code's copy of what `fetch` finds at `place`."""
        if place not in self._answers:
            structure = self.splitter.split(fetch())
            self.reads.append(Read(fetch, structure))
            # It was there before any open branch, wherever it is first read.
            with heap().backdated():
                self._answers[place] = self.build(structure, name, shared=True)
        return self._answers[place]

    def build(self, structure: Hashable, name: str, shared: bool = False) -> Any:
        if isinstance(structure, Fixed):
            return structure.value
        if isinstance(structure, Again):
            return self._copies[structure.position]
        if isinstance(structure, Applied):
            parts = self.build(structure.parts, name, shared)
            if structure.cls is functools.partial:
                return functools.partial(parts[0], *parts[1], **parts[2])
            return getattr(parts[1], parts[0]) if structure.cls is str else structure.cls(*parts)
        if isinstance(structure, Container):
            made = self._container(structure, name, shared)
        elif isinstance(structure, Input):
            made = self._input(structure, name)
        else:
            assert isinstance(structure, Drawing | Opaque)
            made = Stream(structure.base) if isinstance(structure, Drawing) else _copy(structure)
            if isinstance(made, Iterator):
                raise lasting_change(name)
            self._copies.append(made)
        if shared and heap().knows(made):
            self._shared[id(made)] = name, made, heap().contents(made)
        return made

    def _container(self, structure: Container, name: str, shared: bool) -> Any:
        kind, keys, items = structure
        made = None if issubclass(kind.type, tuple) else heap().born(trees.blank(kind))
        if made is not None:
            self._copies.append(made)
        pairs = zip(keys, items, strict=True)
        values = tuple(self.build(item, f"{name}_{key}".lstrip("_"), shared) for key, item in pairs)
        if made is None:
            return trees.assemble(kind, keys, values)
        trees.fill(made, Fields(keys, values))
        return made

    def _input(self, structure: Input, name: str) -> Any:
        position = len(self.graph.params) - 1
        given, value = self.splitter.inputs[position], Value(structure.type, name)
        self.graph.params += (value,)
        recording().inputs[value] = None if position in self.moving else Pin(position)
        pinned = Pin(position) in recording().granted
        if pinned:
            self.pinned[position] = fingerprint(given)
        if structure.cls in (float, np.generic):
            return given if pinned else Tracer(value, python=structure.cls is float)
        made: Any
        if structure.cls is np.ndarray:
            made = new_array(constant(given, value.dtype) if pinned else value)
            made.columns = {x: (i, dtype) for i, (x, dtype) in enumerate(structure.columns)}
            for other, copy in self._arrays:
                if np.may_share_memory(given, other):
                    heap().pair(made, copy)
            self._arrays.append((given, made))
        else:
            made = heap().born(list(given))
            if not pinned:
                heap().replace(made, Packed(float, (Tracer(value, python=True),), len(given)))
        self._copies.append(made)
        return made

    def consult(self, thing: Any, attribute: str, value: Any) -> None:
        """Note that an attribute was read, if it still is what the call found."""
        first = self._shared.get(id(thing), (None, None, None))[2]
        if isinstance(first, Fields) and first.get(attribute, UNBOUND) is value:
            self._consulted.add((id(thing), attribute))

    def refuse_lasting_changes(self) -> None:
        """Samples are independent, so none may leave anything behind for the next."""
        for key, (name, thing, first) in self._shared.items():
            if trees.has_attributes(type(thing)) and isinstance(first, Fields):
                # An attribute that each call sets before it reads it is a local in all but name.
                now = trees.fields(thing)
                changed = any(
                    (key, attribute) in self._consulted and now.get(attribute, None) is not value
                    for attribute, value in zip(*first, strict=True)
                )
            else:
                changed = key in heap().last_write
            if changed:
                recording().source = heap().last_write.get(key) or recording().source
                raise lasting_change(name)


def lasting_change(name: str) -> Exception:
    return refusal(
        f"this changes `{name}`, which outlives the call",
        "Each sample must start afresh. Make or copy the state inside the function, and return it.",
    )


def _copy(structure: Opaque) -> Any:
    return unpickled(structure.pickle) if structure.pickle else structure.thing


def fingerprint(given: Any) -> bytes:
    return np.asarray(given).tobytes()


def global_name(function: types.FunctionType, name: str) -> Any:
    """A name that is not local to `function` or to the functions traced inside it."""
    if name in function.__code__.co_freevars:
        assert function.__closure__
        cell = function.__closure__[function.__code__.co_freevars.index(name)]
        return recording().outside.read(id(cell), name, lambda: _held_by(cell))
    names, builtins = function.__globals__, getattr(function, "__builtins__", {})

    def fetch() -> Any:
        return names[name] if name in names else builtins.get(name, UNBOUND)

    return recording().outside.read((id(names), name), name, fetch)


def _held_by(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return UNBOUND


def function_defaults(function: types.FunctionType) -> tuple[tuple[Any, ...], dict[str, Any]]:
    if not (function.__defaults__ or function.__kwdefaults__):
        return (), {}
    by_position, by_name = recording().outside.read(
        (id(function), "defaults"),
        "default",
        lambda: (function.__defaults__, function.__kwdefaults__),
    )
    return by_position or (), by_name or {}
