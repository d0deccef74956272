"""The fingerprint of a key: a whole number is its own, and any other key has a 64-bit hash."""

import dataclasses
import enum
import functools
import hashlib
import operator
from typing import Any

import numpy as np

from stocc.ir.build import apply, as_value, equal, hold, where
from stocc.ir.graph import Value
from stocc.ir.types import FLOAT, INT
from stocc.trace.state import trees
from stocc.trace.state.callbacks import CALLBACKS, call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic import references
from stocc.trace.state.dynamic.stores import Form
from stocc.trace.state.heap import Reference
from stocc.trace.state.hints import SPELL
from stocc.trace.state.numbers import as_tracer, identity, is_number
from stocc.trace.state.ownership import is_users
from stocc.trace.state.recording import heap, raised, recording, refusal, refuse_poison
from stocc.trace.state.text import canonical
from stocc.trace.state.values import Array, Either, Poison, Ragged, Text, Traced

_WORD = np.dtype(np.uint64)


def fingerprint(key: Any) -> Value:
    """Equal for keys that Python takes for equal."""
    if isinstance(key, Poison):
        raise refuse_poison(key)
    if isinstance(key, Either):
        prints = list(map(fingerprint, key.alternatives))
        for index, other in enumerate(prints[1:], 1):
            prints[0] = where(equal(key.selector, index), other, prints[0])
        return prints[0]
    if isinstance(key, enum.Enum) and isinstance(key, int | str):
        key = key.value
    if is_number(key):
        return _of_number(as_tracer(key).value)
    if isinstance(key, str) and SPELL in recording().applied:  # as `prelude.python.strings` has it
        return functools.reduce(mixed_in, [*map(ord, key), -1], as_value(0))
    if isinstance(key, Text) and SPELL in recording().applied:
        concrete(key, "as a key")
    if isinstance(key, str | Text):
        pieces, codes = canonical(key)
        return _mixed(repr(pieces), codes)
    if isinstance(key, tuple) and trees.kind_of(key):
        return _mixed("tuple", [fingerprint(x) for x in key])
    if type(key) is frozenset:  # as `prelude.python.tables.FrozenSet` has it
        zero = as_value(0)
        total = functools.reduce(operator.xor, (mixed_in(zero, fingerprint(x)) for x in key), zero)
        return mixed_in(total, fingerprint("frozenset"))
    if isinstance(key, Array | Ragged) or type(key).__hash__ is None:
        raise raised(TypeError(f"unhashable type: {type(key).__name__}"))
    return _of_object(concrete(key, "as a key") if isinstance(key, Traced) else key)


def _of_number(x: Value) -> Value:
    if x.dtype.kind != "f":
        return x.astype(INT)
    x = hold(x.astype(FLOAT))
    whole = where(abs(x) < 2.0**63, x, 0.5).astype(INT)
    other = _mixed("float", [apply("bitcast", x, dtype=INT)])
    return where(equal(whole.astype(FLOAT), x), whole, other)


def _of_object(key: Any) -> Value:
    cls = type(key)
    own = next(x for x in cls.__mro__ if "__eq__" in vars(x) or "__hash__" in vars(x))
    if is_users(own) and dataclasses.is_dataclass(own) and not _is_written_out(own):
        names = [x.name for x in dataclasses.fields(own) if x.compare]
        return _mixed(str(_serial(cls)), [fingerprint(call(getattr, key, x)) for x in names])
    if trees.has_attributes(cls) and is_users(cls.__hash__):
        return _by_own_hash(key)
    if own is not object and not isinstance(key, enum.Enum | bytes | type | None):
        cause = f"a {cls.__name__} cannot be a key of a dict or set that draws have changed"
        raise refusal(cause, "Use numbers, text, tuples, frozen dataclasses or plain objects.")
    return by_identity(key)


def by_identity(thing: Any) -> Value:
    if (found := of_reference(thing)) is not None:
        return found
    return _mixed(str(_serial(Form(object, identity(thing), thing=thing))), [])


def _by_own_hash(key: Any) -> Value:
    """While the user's `__hash__` runs, `hash` gives fingerprints. It need not tell keys apart."""
    active = recording()
    before, active.is_hashing, active.has_own_hashes = active.is_hashing, True, True
    try:
        return fingerprint(call(type(key).__hash__, key))
    finally:
        active.is_hashing = before


def of_reference(thing: Any) -> Value | None:
    """None for an object that is the same one on every path."""
    if isinstance(found := CALLBACKS["escaping"](thing), Reference):
        return _mixed(str(_serial(found.layout)), [found.number.value])
    if isinstance(thing, Array) and thing.frozen and thing.frozen.hints:
        raise refuse_poison(thing.frozen)
    if twins := [x for x, _ in heap().aliases(thing) if type(x) is type(thing)]:
        cause = "which object this is depends on the path taken"
        raise refusal(
            cause, "Use a number or a name for it.", references.hints_for([thing, *twins])
        )
    return None


def _is_written_out(cls: type) -> bool:
    methods = (vars(cls).get(name) for name in ("__eq__", "__hash__"))
    return any(x is not None and x.__code__.co_filename != "<string>" for x in methods)


def _serial(thing: Any) -> int:
    tags = recording().tags
    return tags.setdefault(("key", thing), len(tags) + 1)


def _mixed(name: str, numbers: list[Any]) -> Value:
    mixed = as_value(int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()), _WORD)
    return functools.reduce(mixed_in, numbers, mixed.astype(INT))


def mixed_in(start: Value, number: Any) -> Value:
    return apply("fork", start.astype(_WORD) ^ as_value(number, INT).astype(_WORD)).astype(INT)
