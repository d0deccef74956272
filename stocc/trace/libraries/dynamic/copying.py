"""`copy.deepcopy` of what lies on the kernel's heap.

Python copies a shared part once. That is known here for the parts that are met while tracing. For
the others the kernel keeps a set of identities, and refuses one that it meets twice.
"""

import collections
import copy
import functools
import operator
import types
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from stocc.errors import TraceError
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.flow.branching import Truth, spread
from stocc.trace.interpreter.frames import Closure, users_method
from stocc.trace.interpreter.iteration import each
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.networkx import graphs
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic import references
from stocc.trace.state.dynamic.fingerprints import by_identity
from stocc.trace.state.dynamic.placing import escaping, settle
from stocc.trace.state.numbers import is_number, wrap
from stocc.trace.state.ownership import is_prelude
from stocc.trace.state.recording import FEW, heap, recording, refusal
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.values import UNBOUND, Either, Ragged, Text, Unavailable

_ATOMS = (str, Text, Unavailable, Closure, types.FunctionType, type, types.NoneType)
_CONTAINERS = (list, collections.deque, dict, set)
_HOOKS = "__deepcopy__ __reduce__ __reduce_ex__ __getstate__ __setstate__".split()
_BY_HAND = "Give the class a method that makes the copy."
_SHARED = Complaint(
    ("`copy.deepcopy` has met one object twice in a container of random size",),
    _BY_HAND,
    kind=TraceError,
)


@dataclass(frozen=True)
class _Walk:
    seen: set[Any]
    made: dict[int, Any]
    """The copies that exist on every path to this point, by the id of their originals."""
    path: tuple[Hashable, ...]
    layouts: frozenset[Hashable] = frozenset()

    def into(self, step: Any, every_time: bool = True) -> "_Walk":
        made = self.made if every_time else dict(self.made)
        return replace(self, made=made, path=(*self.path, step))


@handles_dynamic(copy.deepcopy)
def _deep_copy(thing: Any) -> Any:
    if isinstance(thing, graphs.Graph):
        return call(graphs.Graph.__deepcopy__, thing, None)
    if not _is_walked(thing) or not _reaches_heap(thing):
        return NotImplemented
    return _copy(thing, _Walk(heap().born(set()), {}, ("deepcopy", recording().source)))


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
    if isinstance(thing, Ragged):
        raise refusal("an array of random length cannot be copied here", "Use its `copy` method.")
    since = heap().now()
    made = heap().born(trees.blank(kind)) if kind else call(copy.deepcopy, thing)
    if made is thing:
        return made
    _demand_unmet(thing, walk.seen)
    walk.made[id(thing)] = thing, made
    if kind:
        _fill(made, thing, walk)
    settle(made, walk.path, since)
    return made


def _demand_unmet(thing: Any, seen: set[Any]) -> None:
    identity = wrap(by_identity(thing), python=True)
    require(~value(call(operator.contains, seen, identity)), _SHARED)
    call(seen.add, identity)


def _fill(made: Any, thing: Any, walk: _Walk) -> None:
    if reference := references.reference_of(thing):
        if reference.layout in walk.layouts:
            raise refusal("`copy.deepcopy` cannot follow links to any depth", _BY_HAND)
        walk = replace(walk, layouts=walk.layouts | {reference.layout})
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
