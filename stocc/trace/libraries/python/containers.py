"""Items of lists, tuples and dicts, also by a traced index or key."""

import collections
import functools
import math
import operator
from collections.abc import Callable, MappingView
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir import shaping
from stocc.ir.build import FALSE, as_value, where
from stocc.ir.graph import Operand, Value
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.flow.branching import branch, spread, switch, wrapped
from stocc.trace.interpreter.frames import present, users_method
from stocc.trace.interpreter.iteration import append, collect, fold, prefer_plain
from stocc.trace.interpreter.iterators import Counted
from stocc.trace.interpreter.native import has_unknown, watched
from stocc.trace.interpreter.truth import truth
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.numpy import indexing
from stocc.trace.libraries.operands import value
from stocc.trace.libraries.python.text import refuse_unspelt
from stocc.trace.prelude.python import strings
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.concrete import concrete
from stocc.trace.state.heap import Packed
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import Unreachable, heap, raised, recording, refusal, refuse_poison
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Selection, Text, Traced, Tracer, Unavailable

_SEQUENCES = (list, tuple, str, range, collections.deque)


@handles(len, always=True)
def _length(thing: Any) -> Any:
    if isinstance(thing, Text):
        refuse_unspelt(thing)
    if isinstance(thing, Selection):
        return call(int, call(np.sum, wrap(thing.mask)))
    if isinstance(thing, Counted):
        return wrap(as_value(thing.count), python=True)
    if method := users_method(thing, "__len__"):
        return call(method)
    packed = packing.state(thing)
    return wrap(as_value(packing.length(packed)), python=True) if packed else len(thing)


def _position(index: Any, length: Operand) -> Value:
    """An index into a list, checked, and counted from its start."""
    i, n = integer(index), as_value(length)
    problem = "IndexError: index {} is out of range for a sequence of length {}"
    require((i >= -n) & (i < n), problem, i, n)
    return where(i < 0, i + n, i)


def _packed_for(items: Any, index: Any) -> Packed | None:
    """The packed form in which to reach this index, if that is better than item by item."""
    packed = packing.state(items)
    if packed or not isinstance(index, Tracer):
        return packed
    if len(items) > packing.SHORT and not any(isinstance(item, Array) for item in items):
        packed = packing.pack(items)
    if packed is None:
        prefer_plain(index, max(len(items), packing.SHORT))
    return packed


def _at_traced(items: Any, index: Tracer, act: Callable[[int], Any]) -> Any:
    position = _position(index, len(items))
    if not len(items):
        raise Unreachable
    if not recording().grows and type(items) is list and recording().economise(len(items)):
        raise refusal("this list is too long for a branch on each item")
    return switch(position, len(items), act)


@handles(operator.getitem, always=True)
def get_item(thing: Any, key: Any) -> Any:
    if isinstance(thing, Text):
        return call(getattr, thing, "__getitem__")(key)
    if isinstance(thing, Traced):
        return indexing.get(thing, key)
    if method := users_method(thing, "__getitem__"):
        return call(method, key)
    if isinstance(thing, dict):
        return _get_entry(thing, key)
    if isinstance(thing, Counted):
        return thing.item(wrap(_position(key, thing.count), python=True))
    if not isinstance(thing, _SEQUENCES):
        return _by_library(thing, "__getitem__", key)
    key = wrap(value(key)) if isinstance(key, Array) and not key.shape else key
    if isinstance(key, slice):
        return _slice(thing, concrete(key, "as the bound of a slice of a list"))
    if packed := _packed_for(thing, key):
        return packing.item(thing, packed, _position(key, packing.length(packed)))  # type: ignore[arg-type]
    if isinstance(key, Tracer):
        return _at_traced(thing, key, lambda index: present(thing[index]))
    return present(thing[key])


def _by_library(thing: Any, name: str, *args: Any) -> Any:
    if isinstance(thing, type) or not hasattr(thing, name):
        return getattr(operator, name)(thing, *args)
    if isinstance(thing, np.ndarray) and isinstance(args[0], Tracer) and name == "__getitem__":
        return get_item(thing.tolist(), args[0])  # an array of strings or objects
    return call(getattr(thing, name), *args)


def _slice(items: Any, key: slice) -> Any:
    packed = packing.state(items)
    chosen = range(packed.length)[key] if packed and packed.start is None else range(0)
    if packed and len(chosen) > packing.SHORT and packed.item is not Array:
        columns = tuple(
            Tracer(
                shaping.along(x.value, 0, chosen.start, len(chosen), chosen.step),
                x.python,
                x.maybe_int,
            )
            for x in packed.columns
        )
        made = heap().born([])
        heap().replace(made, packed._replace(columns=columns, length=len(chosen)))
        return made
    part = packing.items(items)[key]
    return heap().born(part) if isinstance(part, list) else part


@handles(operator.setitem, always=True, spreads=2)
def set_item(thing: Any, key: Any, new: Any) -> Any:
    if isinstance(thing, Traced):
        return spread(lambda chosen: indexing.put(thing, key, chosen), new)
    if method := users_method(thing, "__setitem__"):
        return call(method, key, new)
    if isinstance(thing, dict) and has_unknown(key):
        return _search(thing, key, lambda found: set_item(thing, found, new), _new_key)
    if isinstance(thing, list) and not isinstance(key, slice):
        packed = _packed_for(thing, key)
        if packed:
            packed = packing.with_item(thing, packed, _position(key, packing.length(packed)), new)
        if packed:
            return packing.store(thing, packed)
        packing.unpack(thing)
    if isinstance(thing, list | collections.deque) and isinstance(key, Tracer):
        return _at_traced(thing, key, lambda index: set_item(thing, index, new))
    if isinstance(thing, list | dict | collections.deque):
        new = call(unpacked, new) if isinstance(key, slice) else new
        watched(operator.setitem, [thing, concrete(key, "as an index"), new], {}, [thing], False)
    else:
        _by_library(thing, "__setitem__", key, new)
    return None


def _search(entries: Any, key: Any, found: Callable[[Any], Any], absent: Callable[[], Any]) -> Any:
    """Compare a traced key with each of a dict's own."""
    packing.state(entries)
    if isinstance(key, Tracer):
        prefer_plain(key, max(len(entries), packing.SHORT))
    if not entries and absent is _new_key:
        concrete(key, "as a new key of a dict", _ALL_KEYS)
    is_known = isinstance(key, Tracer) and (id(entries), key.value) in recording().found_keys
    may_grow = absent is _new_key and not is_known
    if not recording().grows and recording().economise(math.inf if may_grow else len(entries)):
        raise refusal("this dict is better kept as a hash table")
    keys = list(entries)

    def search(position: int) -> Any:
        if position == len(keys):
            return absent()
        hit = truth(call(operator.eq, key, keys[position]))
        return branch(hit, lambda: found(keys[position]), lambda: search(position + 1))

    return search(0)


_ALL_KEYS = "Give the dict all its keys at the start, or count in an array."


def _new_key() -> None:
    problem = ("a key that depends on a draw cannot be added to a dict",)
    require(FALSE, Complaint(problem, _ALL_KEYS, kind=TraceError))
    raise Unreachable


def _natively(read: Any, entries: dict[Any, Any], key: Any, *more: Any) -> Any:
    """A key may have a `__hash__` and an `__eq__` of the user's, which must be watched."""
    if type(key) in (str, int):
        return read(entries, key, *more)
    return watched(read, [entries, key, *more], {}, [], deep=False, adopts=False)


def _get_entry(entries: dict[Any, Any], key: Any) -> Any:
    if not has_unknown(key):
        packing.state(entries)
        if _natively(dict.__contains__, entries, key) and trees.kind_of(entries):
            return present(_natively(operator.getitem, entries, key))
        return present(watched(operator.getitem, [entries, key], {}, [entries], deep=False))

    def absent() -> Any:
        if isinstance(entries, collections.Counter):
            return 0
        if hasattr(entries, "__missing__"):
            raise refusal(f"`{type(entries).__name__}` makes up what it lacks, for a drawn key")
        raise raised(KeyError(key))

    grows = isinstance(entries, collections.defaultdict)
    own = functools.partial(get_item, entries)
    found = _search(entries, key, own, _new_key if grows else absent)
    if type(entries) is dict and isinstance(key, Tracer):
        recording().found_keys.add((id(entries), key.value))
    return found


@handles((dict, "get"), always=True, spreads=2)
def _get_or_default(entries: dict[Any, Any], key: Any, default: Any = None) -> Any:
    if has_unknown(key):
        return _search(entries, key, functools.partial(get_item, entries), lambda: default)
    packing.state(entries)
    return present(_natively(dict.get, entries, key, default))


@handles(operator.contains, always=True)
def _contains(container: Any, item: Any) -> Any:
    if isinstance(container, str) and isinstance(item, strings.String):
        container = call(strings.concatenated, container, "")
    if isinstance(container, Unavailable):
        raise refuse_poison(container.poison)
    if method := users_method(container, "__contains__"):
        return wrapped(truth(call(method, item)))
    if (
        isinstance(container, dict | set)
        and has_unknown(item)
        and recording().economise(len(container))
    ):
        raise refusal("this is better kept as a hash table")
    if isinstance(container, Array):
        return call(bool, call(np.any, container == item))
    if isinstance(container, range) and isinstance(item, Tracer):
        low, high = (container[0], container[-1]) if container else (1, 0)
        x: Any = item
        inside = (x >= min(low, high)) & (x <= max(low, high)) & bool(container)
        return call(bool, inside & ((x - container.start) % container.step == 0))
    searched = isinstance(container, list | tuple | collections.deque | Counted | MappingView)
    if has_unknown(item) or (searched and has_unknown(call(list, container))):
        return call(
            any, call(map, lambda other: other is item or call(operator.eq, other, item), container)
        )
    packing.state(container)
    return watched(operator.contains, [container, item], {}, [container], deep=False)


handles((list, "append"), always=True, spreads=1)(append)


@handles((list, "extend"), always=True)
def _extend(items: list[Any], more: Any) -> None:
    collect(call(list, more) if more is items else more, into=items)


@handles((list, "count"), (tuple, "count"), always=True)
def _count(items: Any, wanted: Any) -> Any:
    return fold(items, 0, lambda total, item: total + call(bool, call(operator.eq, item, wanted)))


@handles((list, "index"), (tuple, "index"), always=True)
def _index(items: Any, wanted: Any) -> Any:
    def search(position: int) -> Any:
        if position == len(packing.items(items)):
            raise raised(ValueError("the value is not in the sequence"))
        item = get_item(items, position)
        hit = item is wanted or truth(call(operator.eq, item, wanted))
        return branch(hit, lambda: position, lambda: search(position + 1))

    return search(0)
