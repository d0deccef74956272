"""Objects, dicts and short lists that a list of random length refers to: their items and copies."""

import dataclasses
import functools
import operator
from typing import Any

from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic.references import as_reference, set_field, snapshot
from stocc.trace.state.registry import handles_dynamic


def on_snapshot(function: Any, thing: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A function that only reads a dict or a list."""
    if not as_reference(thing) or not isinstance(thing, list | dict):
        return NotImplemented
    return call(function, snapshot(thing), *args, **kwargs)


def set_item(thing: Any, key: Any, new: Any) -> Any:
    record = as_reference(thing)
    if not record or not isinstance(thing, list | dict):
        return NotImplemented
    key = concrete(key, "as the key of an item in a list of random length")
    return set_field(record, record.layout.keys[key] if type(thing) is list else key, new)


def copied(thing: Any) -> Any:
    if not as_reference(thing) or hasattr(thing, "__copy__"):
        return NotImplemented
    return snapshot(thing)


def _method(name: str, thing: Any, *args: Any) -> Any:
    return call(getattr(snapshot(thing), name), *args) if as_reference(thing) else NotImplemented


def copying(function: Any, thing: Any, /, **options: Any) -> Any:
    return call(function, snapshot(thing), **options) if as_reference(thing) else NotImplemented


handles_dynamic(operator.contains)(functools.partial(on_snapshot, operator.contains))
for _name in ("get", "keys", "values", "items", "copy"):
    handles_dynamic((dict, _name), spreads=1)(functools.partial(_method, _name))
for _function in (dataclasses.replace, dataclasses.asdict, dataclasses.astuple):
    handles_dynamic(_function, spreads=1)(functools.partial(copying, _function))


@handles_dynamic(dict, spreads=1)
def _dict(*args: Any, **entries: Any) -> Any:
    return copying(dict, *args, **entries) if args else NotImplemented
