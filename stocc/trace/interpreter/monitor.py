"""Following native code with Python's profiling hook, for what its arguments do not show.

A library may take entropy from the system, or run code of the user's, such as a `__post_init__` or
a `__lt__`. The hook sees both. All that such code can name is then guarded: the kernel is traced
again when any of it changes.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import gc
import inspect
import itertools
import os
import random
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from stocc.trace.interpreter.source import codes_within
from stocc.trace.state.environment import held_by
from stocc.trace.state.ownership import is_installed, is_library, is_users
from stocc.trace.state.recording import recording
from stocc.trace.state.snapshots import SHARED_GENERATORS, Snapshot, generator_state
from stocc.trace.state.values import UNBOUND

_ENTROPY = (os.urandom, getattr(os, "getrandom", None))
_SEED, _ENVIRONMENT = random.Random.seed.__code__, type(os.environ).__getitem__.__code__


class Monitor:
    """Watches the native code that runs within its `with` block."""

    def __init__(self, eager: bool) -> None:
        """Unless `eager`, the generators are looked at only if Python code runs."""
        self._states = _shared_states() if eager else None
        self._entropy: list[Any] = []
        """For each time that some was taken: the bits, or the `Random` seeded and its state."""
        self._taking: types.FrameType | None = None
        self._importing: types.FrameType | None = None

    def __enter__(self) -> Monitor:
        self.outer = sys.getprofile()
        sys.setprofile(self)
        return self

    def __exit__(self, *_: object) -> None:
        _install(self.outer)

    def drew(self, *outcome: Any) -> bool:
        """Whether the code drew. It may have left a new, unused generator in the `outcome`."""
        if self._entropy and not _only_seeds(self._entropy, Snapshot(outcome)):
            return True
        if self._states is None:
            return False
        now = _shared_states()
        moved = any(now[key] != state for key, state in self._states.items())
        return moved or recording().environment.generators_moved()

    def __call__(self, frame: types.FrameType, event: str, argument: Any) -> None:
        if self._importing:
            if event == "return" and frame is self._importing:
                self._importing = None
        elif event == "c_call":
            if argument in _ENTROPY:
                self._take(frame)
        elif event == "call":
            self._enter(frame)
        elif event == "return" and frame is self._taking:
            seeded = frame.f_locals["self"] if frame.f_code is _SEED else None
            self._entropy[-1] = (seeded, generator_state(seeded)) if seeded else argument

    def _take(self, frame: types.FrameType) -> None:
        if not _discards_entropy(frame):
            self._entropy.append(None)
            self._taking = frame if frame.f_globals.get("__name__") == "random" else None

    def _enter(self, frame: types.FrameType) -> None:
        code, module = frame.f_code, frame.f_globals.get("__name__")
        if str(module).startswith("stocc."):
            return
        self._states = self._states or _shared_states()
        if code.co_name == "_find_and_load":
            self._importing = frame
        elif code is _SEED and frame.f_locals["a"] is None:
            self._take(frame)
        elif code is _ENVIRONMENT:
            key = frame.f_locals["key"]
            recording().environment.guard(("environ", key), key, lambda: os.environ.get(key))
        elif not (is_library(module) or is_installed(code.co_filename)):
            _guard_frame(frame)


def _install(hook: Any) -> None:
    if hasattr(hook, "enable"):  # cProfile's hook is no Python function.
        hook.enable()
    else:
        sys.setprofile(hook)


@contextlib.contextmanager
def paused(monitor: Monitor) -> Iterator[None]:
    """While native code has called back into the tracer."""
    _install(monitor.outer)
    try:
        yield
    finally:
        sys.setprofile(monitor)


def _shared_states() -> dict[int, Any]:
    torch = getattr(sys.modules.get("torch"), "default_generator", None)
    return {id(x): generator_state(x) for x in (*SHARED_GENERATORS, torch) if x is not None}


def _only_seeds(entropy: list[Any], outcome: Snapshot) -> bool:
    """Whether all of it went into generators that have not drawn. Those are watched from now on."""
    unused, used = [], []
    for generator in outcome.generators:
        bits = getattr(generator, "_bit_generator", generator)
        seed = getattr(bits, "seed_seq", None)
        if isinstance(generator, random.Random):
            source: Any = generator, generator_state(generator)
            unused.append((source, generator))
        elif isinstance(seed, np.random.SeedSequence):
            spawned = seed.spawn_key or seed.n_children_spawned
            if spawned or generator_state(type(bits)(seed)) != generator_state(bits):
                used.append(seed.entropy)
            else:
                unused.append((seed.entropy, generator))
    recording().environment.watch_generators(x for source, x in unused if source in entropy)
    return all(x not in used and any(x == source for source, _ in unused) for x in entropy)


def _discards_entropy(frame: Any) -> bool:
    """A generator that is being copied, and `RandomState(seed)`, take entropy and overwrite it."""
    while frame.f_globals.get("__name__") == "random":
        frame = frame.f_back
    if frame.f_globals.get("__name__") in ("copy", "numpy.random._pickle"):
        return True
    before = (x for x in dis.get_instructions(frame.f_code) if x.offset < frame.f_lasti)
    loads = [x for x in before if x.opname.startswith("LOAD_")]
    if not loads or "RandomState" not in frame.f_code.co_names:
        return False
    last = loads[-1].argval
    seed = last if loads[-1].opname == "LOAD_CONST" else frame.f_locals.get(last)
    return isinstance(seed, int | np.integer | np.ndarray | list | tuple)


def _guard_frame(frame: types.FrameType) -> None:
    code, seen = frame.f_code, recording().environment.monitored
    if code.co_flags & inspect.CO_NESTED and frame.f_back and _made_by(code, frame.f_back.f_code):
        return
    given = [frame.f_locals.get(name) for name in code.co_varnames[: code.co_argcount]]
    if (key := (code, *map(type, given))) in seen:
        return
    seen.add(key)
    _guard_attributes(Snapshot(given), _names_in(code))
    if "__routed__" not in frame.f_globals:  # Otherwise its reads go through the tracer.
        for function in _functions_of(code, frame.f_globals, given[:1]):
            guard_function(function)


def _made_by(code: types.CodeType, caller: types.CodeType) -> bool:
    """A comprehension is guarded with the function that it stands in."""
    return code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>") and code in caller.co_consts


def _functions_of(code: types.CodeType, names: dict[str, Any], first: list[Any]) -> list[Any]:
    """A frame does not say which function it runs. Searching all of memory is the last resort."""

    def among(candidates: Any) -> list[Any]:
        return [x for x in candidates if type(x) is types.FunctionType and x.__code__ is code]

    classes = [base for x in first for base in (x if isinstance(x, type) else type(x)).__mro__]
    members = [x for cls in classes for x in vars(cls).values()]
    inner = [getattr(x, "fget", None) or x.__func__ for x in members if type(x) in _WRAPPERS]
    unique = [] if code.co_freevars else names.values()
    return among(itertools.chain(members, inner, unique)) or among(gc.get_referrers(code))


_WRAPPERS = (property, staticmethod, classmethod)


def guard_function(function: types.FunctionType) -> None:
    """Guard the globals, closure and defaults of a function that runs natively."""
    guard, code, names = recording().environment.guard, function.__code__, function.__globals__

    def own() -> tuple[Any, ...]:
        return function, function.__defaults__, function.__kwdefaults__

    found = [guard((id(function), "own"), function.__name__, own)]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        found.append(guard(id(cell), name, functools.partial(held_by, cell)))
    for step in (step for inner in codes_within(code) for step in dis.get_instructions(inner)):
        if step.opname in ("LOAD_GLOBAL", "STORE_GLOBAL"):
            fetch = functools.partial(names.get, step.argval, UNBOUND)
            found.append(guard((id(names), step.argval), step.argval, fetch))
    imported = [sys.modules[name] for name in code.co_names if name in sys.modules]
    for snapshot in (*found, Snapshot(imported)):
        _guard_attributes(snapshot, _names_in(code))


def _names_in(code: types.CodeType) -> set[str]:
    words = (word for x in codes_within(code) for word in (*x.co_names, *x.co_consts))
    return {word for word in words if isinstance(word, str) and word.isidentifier()}


def _guard_attributes(snapshot: Snapshot, names: set[str]) -> None:
    """Guard these attributes of the user's classes, modules and functions in the snapshot."""
    outside, pending, seen = recording().environment, list(snapshot.kept), set()
    while pending:
        owner = pending.pop()
        if id(owner) in seen or not is_users(owner):
            continue
        seen.add(id(owner))
        if isinstance(owner, type):
            outside.guard_methods(owner)
        for name in sorted(names):
            if not name.startswith("__"):
                fetch = functools.partial(inspect.getattr_static, owner, name, UNBOUND)
                if fetch() is not UNBOUND:
                    pending += outside.guard((id(owner), name), name, fetch).kept
