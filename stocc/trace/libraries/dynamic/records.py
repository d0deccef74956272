"""Objects, dicts and short lists that a list of random length refers to: their items and copies."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.frames import present
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.prelude.python.functions import Partial
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic.references import as_reference, field, set_field, snapshot
from stocc.trace.state.recording import recording
from stocc.trace.state.registry import handles_dynamic
from stocc.trace.state.values import UNBOUND

_BY_NAME: dict[Any, Callable[..., Any]] = {
    operator.getitem: lambda key, found: present(found, KeyError(key)),
    operator.contains: lambda _, found: found is not UNBOUND,
    dict.get: lambda _, *rest: (*rest[:-1], None)[0] if rest[-1] is UNBOUND else rest[-1],
}
"""Each takes the key, and last what a dict has there. Only some of its layout may have that key."""


def on_snapshot(function: Any, thing: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A function that only reads a dict or a list."""
    if not (record := as_reference(thing)) or not isinstance(thing, list | dict):
        return NotImplemented
    if function in _BY_NAME and isinstance(thing, dict) and type(args[0]) is str:
        return spread(functools.partial(_BY_NAME[function], *args), field(record, args[0]))
    copy = snapshot(thing)
    return call(copy.get, *args) if function is dict.get else call(function, copy, *args, **kwargs)


def set_item(thing: Any, key: Any, new: Any) -> Any:
    record = as_reference(thing)
    if not record or not isinstance(thing, list | dict):
        return NotImplemented
    is_plain = not (has_unknown(key) or isinstance(key, slice))
    if not (is_plain and (type(thing) is list or type(key) is str or key in record.layout.keys)):
        packing.state(thing)  # which asks for a container that can do this
    return set_field(record, record.layout.keys[key] if type(thing) is list else key, new)


def copied(thing: Any) -> Any:
    if not as_reference(thing) or hasattr(thing, "__copy__"):
        return NotImplemented
    return snapshot(thing)


def _method(name: str, thing: Any, *args: Any) -> Any:
    return call(getattr(snapshot(thing), name), *args) if as_reference(thing) else NotImplemented


def _copying(function: Any, thing: Any, /, **options: Any) -> Any:
    return call(function, snapshot(thing), **options) if as_reference(thing) else NotImplemented


@handles_dynamic(functools.partial, spreads=0)
def _partial(*args: Any, **keywords: Any) -> Any:
    is_ours = recording().economise(math.inf)  # A library could not call it.
    return call(Partial, *args, **keywords) if is_ours else NotImplemented


handles_dynamic(operator.contains)(functools.partial(on_snapshot, operator.contains))
handles_dynamic((dict, "get"), spreads=2)(functools.partial(on_snapshot, dict.get))
for _name in ("keys", "values", "items", "copy"):
    handles_dynamic((dict, _name), spreads=1)(functools.partial(_method, _name))
for _function in (dataclasses.replace, dataclasses.asdict, dataclasses.astuple):
    handles_dynamic(_function, spreads=1)(functools.partial(_copying, _function))
