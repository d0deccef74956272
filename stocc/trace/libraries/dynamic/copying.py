"""`copy.deepcopy` of what lies on the kernel's heap.

Python copies a shared part once. That is known here for the parts that are met while tracing. A
referenced object is first copied as it is, and noted in a table; its own parts are copied later, so
links may go to any depth. For any other part the kernel refuses a second meeting.
"""

import collections
import copy
import functools
import operator
import types
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir.build import FOREVER
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.flow.branching import Truth, branch, spread
from stocc.trace.flow.looping import run_loop
from stocc.trace.interpreter.closures import StoredFunction
from stocc.trace.interpreter.frames import Closure, users_method
from stocc.trace.interpreter.iteration import each
from stocc.trace.interpreter.truth import truth
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.networkx import graphs
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic import hashing, lists, references
from stocc.trace.state.dynamic.fingerprints import by_identity
from stocc.trace.state.dynamic.placing import escaping, settle
from stocc.trace.state.heap import Reference
from stocc.trace.state.numbers import is_number, wrap
from stocc.trace.state.ownership import is_prelude
from stocc.trace.state.recording import FEW, Unreachable, heap, recording, refusal
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.trees import Fields
from stocc.trace.state.values import UNBOUND, Either, Ragged, Text, Unavailable

_ATOMS = (str, Text, Unavailable, Closure, StoredFunction, types.FunctionType, type, types.NoneType)
_CONTAINERS = (list, collections.deque, dict, set)
_HOOKS = "__deepcopy__ __reduce__ __reduce_ex__ __getstate__ __setstate__".split()
_BY_HAND = "Give the class a method that makes the copy."
_SHARED = Complaint(
    ("`copy.deepcopy` has met one part twice in a container of random size",),
    "Copy its parts in a loop.",
    kind=TraceError,
)


@dataclass(frozen=True)
class _Walk:
    seen: set[Any]
    made: dict[int, Any]
    """The copies that exist on every path to this point, by the id of their originals."""
    path: tuple[Hashable, ...]
    loops: int
    """How many were open when it began."""
    memo: dict[Any, Any]
    """The kernel's table of the copies of referenced objects."""
    shallow: list[Any]
    """Those of the copies that still hold their originals' parts."""

    def into(self, step: Any, every_time: bool = True) -> "_Walk":
        made = self.made if every_time else dict(self.made)
        return replace(self, made=made, path=(*self.path, step))

    @property
    def is_repeated(self) -> bool:
        return len(recording().open_loops) > self.loops


@handles_dynamic(copy.deepcopy)
def _deep_copy(thing: Any) -> Any:
    if isinstance(thing, graphs.Graph):
        return call(graphs.Graph.__deepcopy__, thing, None)
    if not _is_walked(thing) or not _reaches_heap(thing):
        return NotImplemented
    seen, memo, shallow = map(heap().born, (set[Any](), {}, []))
    walk = _Walk(
        seen, {}, ("deepcopy", recording().source), len(recording().open_loops), memo, shallow
    )
    made = _copy(thing, walk)

    def step() -> Truth:
        spread(lambda x: _deepen(x, walk.into(type(x), every_time=False)), call(shallow.pop))
        return truth(shallow)

    branch(truth(shallow), lambda: run_loop(FOREVER, lambda _: step(), None), lambda: None)
    return made


def _is_walked(thing: Any) -> bool:
    cls = type(thing)
    is_plain = trees.has_attributes(cls) and not issubclass(cls, trees.Variables)
    is_container = isinstance(thing, (tuple, *_CONTAINERS)) and bool(trees.kind_of(thing))
    return is_container or (is_plain and not is_prelude(cls.__module__))


def _reaches_heap(root: Any) -> bool:
    pending, met = [root], set()
    for thing in pending:
        if id(thing) in met:
            continue
        met.add(id(thing))
        if isinstance(thing, Either):
            pending += thing.alternatives
        elif _is_walked(thing):
            if heap().overlay(thing) is not None:
                return True
            keys, values = trees.fields(thing)
            pending += [*values, *keys] if isinstance(thing, dict | set) else values
    return False


def _copy(thing: Any, walk: _Walk) -> Any:
    if isinstance(thing, Either):
        return spread(lambda x: _copy(x, walk.into(type(x), every_time=False)), thing)
    if thing is UNBOUND or is_number(thing) or isinstance(thing, _ATOMS):
        return thing
    if id(thing) in walk.made:
        return walk.made[id(thing)][1]
    if isinstance(thing, types.MethodType):
        owner = _copy(thing.__self__, walk)
        return spread(functools.partial(types.MethodType, thing.__func__), owner)
    kind = trees.kind_of(thing) if _is_walked(thing) else None
    if kind and any(users_method(thing, name) for name in _HOOKS):
        raise refusal(f"`{type(thing).__name__}` says itself how it is copied", _BY_HAND)
    if kind and isinstance(thing, tuple):
        return trees.assemble(kind, (), [_copy(x, walk.into(i)) for i, x in enumerate(thing)])
    if kind and (reference := references.reference_of(thing)):
        return _noted(thing, reference, walk)
    if kind and walk.is_repeated and (hints := references.hints_for([thing]) - recording().applied):
        raise refusal("this may be met more than once while it is copied", _BY_HAND, hints)
    since = heap().now()
    if kind:
        made = heap().born(trees.blank(kind))
    else:
        made = call(np.copy if isinstance(thing, Ragged) else copy.deepcopy, thing)
    if made is thing:
        return made
    _demand_unmet(thing, walk.seen)
    walk.made[id(thing)] = thing, made
    if kind:
        _fill(made, thing, walk)
    settle(made, walk.path, since)
    return made


def _noted(thing: Any, reference: Reference, walk: _Walk) -> Any:
    identity, layout = wrap(by_identity(thing), python=True), reference.layout

    def again(found: Any) -> Any:
        if (own := references.reference_of(found)) is None or own.layout != layout:
            raise Unreachable
        return found

    def first() -> Any:
        if not layout.has_arena:
            made = references.new_record(layout, trees.fields(references.snapshot(thing)))
        else:
            made = references.new_record(layout, Fields(layout.keys, (0,) * len(layout.keys)))
            store = hashing if isinstance(thing, dict | set) else lists
            store.store(made, store.of(thing))
        call(operator.setitem, walk.memo, identity, made)
        call(walk.shallow.append, made)
        return made

    is_known = truth(call(operator.contains, walk.memo, identity))
    return branch(
        is_known, lambda: spread(again, call(operator.getitem, walk.memo, identity)), first
    )


def _deepen(made: Any, walk: _Walk) -> None:
    if record := references.as_reference(made):
        for key, old in zip(*trees.fields(references.snapshot(made)), strict=True):
            references.set_field(record, key, _copy(old, walk.into(key)))
        return
    parts = call(copy.copy, made)
    call(made.clear)
    _fill(made, parts, walk)


def _demand_unmet(thing: Any, seen: set[Any]) -> None:
    identity = wrap(by_identity(thing), python=True)
    require(~value(call(operator.contains, seen, identity)), _SHARED)
    call(seen.add, identity)


def _fill(made: Any, thing: Any, walk: _Walk) -> None:
    plain = references.snapshot(thing)
    if not isinstance(thing, _CONTAINERS):
        return _fill_object(made, plain, walk)
    is_fixed = heap().overlay(plain) is None and len(plain) <= FEW

    def visit(item: Any) -> Truth:
        inner = walk.into("item", every_time=is_fixed)
        if isinstance(thing, dict):
            key, new = _copy(item[0], inner.into("key")), _copy(item[1], inner)
            spread(lambda x: x is UNBOUND or call(operator.setitem, made, key, x), new)
        else:
            call(made.add if isinstance(thing, set) else made.append, _copy(item, inner))
        return False

    items = call(plain.items) if isinstance(thing, dict) else plain
    if not is_fixed:
        return each(items, visit, walk.path)
    for item in list(items):
        visit(item)


def _fill_object(made: Any, plain: Any, walk: _Walk) -> None:
    heap().sites[id(made)] = frozenset([walk.into(type(made)).path])
    recording().unborn.append(made)
    try:
        for name, old in zip(*trees.fields(plain), strict=True):
            call(object.__setattr__, made, name, _copy(old, walk.into(name)))
        escaping(made)
    finally:
        recording().unborn.pop()
