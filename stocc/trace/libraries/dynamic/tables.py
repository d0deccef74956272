"""Dicts and sets whose keys only the kernel knows. Their methods are in `prelude.python.tables`."""

import collections
import dataclasses
import functools
import operator
import types
from collections.abc import Callable, ItemsView, KeysView, MappingView, ValuesView
from typing import Any

from stocc.errors import TraceError
from stocc.ir.build import as_value
from stocc.ir.graph import Value
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.flow.branching import branch
from stocc.trace.interpreter.iteration import prefer_plain
from stocc.trace.interpreter.iterators import Counted
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.interpreter.truth import truth
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.python.lazy import is_lazy
from stocc.trace.prelude import primitives
from stocc.trace.prelude.python import tables
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call, callback
from stocc.trace.state.dynamic import hashing, lists, stores
from stocc.trace.state.dynamic.fingerprints import fingerprint, mixed_in
from stocc.trace.state.dynamic.references import as_reference, snapshot
from stocc.trace.state.heap import HashTable
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import FEW, heap, recording
from stocc.trace.state.registry import handles, handles_dynamic
from stocc.trace.state.values import Either, Text, Tracer

_METHODS: dict[type, Any] = {
    collections.defaultdict: tables.DefaultDict,
    collections.OrderedDict: tables.OrderedDict,
    collections.Counter: tables.Counter,
    dict: tables.Dict,
    set: tables.Set,
    KeysView: tables.Keys,
    ValuesView: tables.Values,
    ItemsView: tables.Items,
}
_BY_KEY = {"get", "pop", "setdefault", "add", "discard", "remove", "move_to_end"}
_OPERATORS = {
    getattr(operator, x): f"__{x}__" for x in ("getitem", "setitem", "delitem", "contains")
}
_COLLISION = Complaint(
    ("two keys that differ have the same `__hash__`",),
    "Hash all that `__eq__` compares: `hash((self.x, self.y))`.",
    kind=TraceError,
)


def _methods(thing: Any) -> Any:
    return next((x for cls, x in _METHODS.items() if isinstance(thing, cls)), None)


def _bound(thing: Any, name: str) -> Any:
    found = getattr(_methods(thing), name, None)
    whole = trees.viewed(thing) if isinstance(thing, MappingView) else thing
    return types.MethodType(found, whole) if isinstance(found, types.FunctionType) else None


@callback
def special_method(thing: Any, name: str) -> Any:
    whole = trees.viewed(thing) if isinstance(thing, MappingView) else thing
    return _bound(thing, name) if hashing.is_table(whole) else None


@callback
def table_method(function: Any, args: tuple[Any, ...]) -> Callable[..., Any] | None:
    """What stands in for a method or a subscript of a dict or set, if it must be a table."""
    if isinstance(function, types.BuiltinFunctionType) and function in _OPERATORS:
        (owner, key, *_), name = args, _OPERATORS[function]
        is_due = _is_ours(owner) and (hashing.is_table(owner) or _needs_table(owner, key, name))
        return getattr(_methods(owner), name, None) if is_due else None
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if name in ("keys", "values", "items") and hashing.is_table(owner):
        return lambda: function()
    if not _is_ours(owner) or not (method := _bound(owner, name)):
        return None
    if name in _BY_KEY:
        is_due = bool(args) and _needs_table(owner, args[0], name)
    else:
        is_due = any(map(_has_unknown_keys, args))
    return method if is_due or hashing.is_table(owner) else None


def _is_ours(thing: Any) -> bool:
    return isinstance(thing, dict | set) and bool(trees.kind_of(thing)) and not as_reference(thing)


def _is_unknown(key: Any, within: tuple[Any, ...] = ()) -> bool:
    """A choice between plain keys is not: each is taken on a path of its own."""
    if isinstance(key, Either):
        return any(map(_is_unknown, key.alternatives))
    if has_unknown(key):
        return True
    is_object = dataclasses.is_dataclass(key) or trees.has_attributes(type(key))
    by_fields = is_object and type(key).__hash__ is not vars(object)["__hash__"]
    parts = key if isinstance(key, tuple) else trees.fields(key).values if by_fields else ()
    inner = (x for x in parts if not any(x is other for other in within))
    return any(has_unknown(x) or _is_unknown(x, (*within, key)) for x in inner)


def _needs_table(owner: Any, key: Any, name: str) -> bool:
    """A small dict can be searched key by key, and then keeps the type of each value."""
    if hashing.is_table(owner) or not _is_unknown(key):
        return hashing.is_table(owner)
    if isinstance(key, Tracer):
        prefer_plain(key, max(len(owner), 8))
    is_known = isinstance(key, Tracer) and (id(owner), key.value) in recording().found_keys
    reads = name in ("get", "__contains__") or (
        name == "__getitem__" and not hasattr(owner, "default_factory")
    )
    if reads or (name == "__setitem__" and is_known):
        return recording().economise(len(owner)) or not isinstance(key, Tracer | tuple | Text)
    can_search = name in ("__getitem__", "__setitem__") and len(owner) > 0
    return not can_search or recording().economise(FEW + 1)


def _has_unknown_keys(items: Any) -> bool:
    """For the argument of a constructor or of `update`."""
    if isinstance(items, dict | set | MappingView):
        return hashing.is_table(trees.viewed(items) if isinstance(items, MappingView) else items)
    if type(items) in (list, tuple) and heap().overlay(items) is None:
        keys = (x[0] if type(x) is tuple and x else x for x in items)
        return any(has_unknown(key) or _is_unknown(key) for key in keys)
    return has_unknown(items) or is_lazy(items)


def _is_passing(items: Any) -> bool:
    """Whether these must be collected before one can tell if their keys are known."""
    is_mapping = call(isinstance, items, dict) is True
    return isinstance(items, Counted) or (is_lazy(items) and not is_mapping)


def _construct(cls: type, /, *args: Any, **named: Any) -> Any:
    leading = args[:1] * (cls is collections.defaultdict)
    given = tuple(map(snapshot, args[len(leading) :]))
    if len(given) == 1 and type(given[0]) is cls and hashing.is_table(given[0]) and not named:
        return NotImplemented if leading else _copied(given[0])
    given = tuple(call(list, x) if _is_passing(x) else x for x in given)
    by_pairs = issubclass(cls, dict) and cls is not collections.Counter
    if not any(
        _has_unknown_keys(x) or (not by_pairs and not isinstance(x, dict) and has_unknown(x))
        for x in given
    ):
        is_same = all(map(operator.is_, given, args[len(leading) :]))
        return NotImplemented if is_same else call(cls, *leading, *given, **named)
    made = call(cls, *leading)
    return call(tables.filled, made, _methods(made), *given, **named)


for _cls in list(_METHODS)[:5]:
    handles_dynamic(_cls)(functools.partial(_construct, _cls))


@handles_dynamic(frozenset)
def _frozen(iterable: Any = ()) -> Any:
    items = call(set, iterable)
    return call(tables.FrozenSet, items) if hashing.is_table(items) else frozenset(items)


@handles_dynamic(dict.fromkeys)
def _from_keys(keys: Any, value: Any = None) -> Any:
    return call(tables.from_keys, keys, value) if _has_unknown_keys(keys) else NotImplemented


@handles_dynamic(reversed)
def _reversed(thing: Any) -> Any:
    is_due = isinstance(thing, dict | MappingView) and _has_unknown_keys(thing)
    return call(reversed, call(list, thing)) if is_due else NotImplemented


def _copied(owner: Any) -> Any:
    kind, table = trees.kind_of(owner), hashing.of(owner)
    assert kind
    made = heap().born(trees.blank(kind))
    heap().replace(made, table._replace(rows=lists.owned(table.rows)))
    stores.share_arrays(made, owner)
    return made


def copied_table(thing: Any) -> Any:
    return _copied(thing) if hashing.is_table(thing) else NotImplemented


@handles_dynamic(hash)
def _hash(thing: Any) -> Any:
    return wrap(fingerprint(thing), python=True) if recording().is_hashing else NotImplemented


@handles(primitives.hashed_on, always=True, spreads=0)
def _hashed_on(start: Any, item: Any) -> Any:
    return wrap(mixed_in(integer(start), fingerprint(item)), python=True)


def _find(owner: Any, table: HashTable, key: Any) -> Value:
    def compare() -> None:
        same = truth(call(operator.eq, hashing.part(owner, table, row, "key"), key))
        require(as_value(same), _COLLISION)

    row = hashing.find(table, key)
    if recording().has_own_hashes:
        branch(row >= 0, compare, lambda: None)
    return row


def _reading(primitive: Any, read: Callable[..., Any]) -> None:
    def run(owner: Any, *args: Any) -> Any:
        found = read(owner, hashing.of(owner), *args)
        return wrap(found, python=True) if isinstance(found, Value) else found

    handles(primitive, always=True, spreads=1)(run)


def _writing(primitive: Any, change: Callable[..., HashTable]) -> None:
    def run(owner: Any, *args: Any) -> None:
        hashing.store(owner, change(owner, table := hashing.of(owner), *args), table)

    handles(primitive, always=True, spreads=1)(run)


handles(primitives.copied, always=True)(_copied)
_reading(primitives.size, lambda _, table: table.size)
_reading(primitives.end, lambda _, table: table.end)
_reading(primitives.version, lambda _, table: table.version)
_reading(primitives.find, _find)
_reading(primitives.is_in_use, lambda _, table, row: hashing.is_in_use(table, integer(row)))
_reading(primitives.key_at, lambda x, table, row: hashing.part(x, table, integer(row), "key"))
_reading(primitives.value_at, lambda x, table, row: hashing.part(x, table, integer(row), "value"))
_writing(primitives.insert, hashing.inserted)
_writing(primitives.remove, lambda _, table, row: hashing.removed(table, integer(row)))
_writing(primitives.clear, lambda _, table: hashing.cleared(table))
_writing(
    primitives.set_value, lambda x, table, row, new: hashing.with_value(x, table, integer(row), new)
)
