"""Plain values for code that cannot do with traced ones, or the reason why there are none."""

import operator
from collections.abc import Hashable, MappingView
from typing import Any

import numpy as np

from stocc.ir.flow import controls
from stocc.ir.graph import Node, Value
from stocc.trace.state import trees
from stocc.trace.state.callbacks import callback
from stocc.trace.state.heap import DynamicList, HashTable, Packed
from stocc.trace.state.numbers import read
from stocc.trace.state.recording import Refusal, heap, recording, refusal, refuse_poison
from stocc.trace.state.values import (
    Array,
    Either,
    Foreign,
    Poison,
    Ragged,
    Selection,
    Text,
    Traced,
    Unavailable,
)

_FIXED = "Sizes and choices of this kind must be fixed, or follow from the arguments alone."
_NO_SOURCE = (
    "The source of `{}` cannot be read, so its `if`, `while` and `for` cannot depend on draws or "
    "on float arguments. Define it in a file or a notebook, or use stocc.cond, stocc.while_loop "
    "and stocc.fori_loop."
)


@callback
def concrete(thing: Any, purpose: str, advice: str = _FIXED) -> Any:
    """`thing` with plain numbers and arrays for traced ones, also in lists, tuples and dicts."""
    if isinstance(thing, Foreign) and heap().overlay(thing) is None and thing._labels.known:
        real = thing._labels.around(concrete(thing._array, purpose, advice))
        return getattr(real, thing._indexer) if thing._indexer else real
    if isinstance(thing, Traced):
        values = traced_values(thing)
        known = recording().value_of(values[0]) if isinstance(thing, Array) else None
        if known is None:
            raise unknown(values, purpose, advice)
        return np.array(known)
    if isinstance(thing, slice):
        return slice(*concrete((thing.start, thing.stop, thing.step), purpose, advice))
    if isinstance(thing, set | MappingView) and heap().overlay(_whole(thing)) is not None:
        thing = _whole(thing)
    is_plain_set = isinstance(thing, set) and heap().overlay(thing) is None
    kind = trees.kind_of(thing) if isinstance(thing, list | tuple | dict | set) else None
    if kind is None or is_plain_set:
        return thing
    overlay = heap().overlay(thing)
    if isinstance(overlay, Poison):
        raise refuse_poison(overlay)
    if isinstance(overlay, Packed):
        raise unknown([column.value for column in overlay.columns], purpose, advice)
    if isinstance(overlay, HashTable):
        raise unknown([overlay.size], purpose, advice)
    if overlay is not None:
        size = overlay.length if isinstance(overlay, DynamicList) else overlay.number
        raise unknown([size.value], purpose, advice)
    keys, items = trees.fields(thing)
    return trees.assemble(kind, keys, [concrete(item, purpose, advice) for item in items])


def _whole(thing: Any) -> Any:
    return trees.viewed(thing) if isinstance(thing, MappingView) else thing


def fixed_integer(thing: Any, purpose: str) -> int:
    return operator.index(concrete(thing, purpose))


def traced_values(thing: Traced) -> list[Value]:
    if isinstance(thing, Foreign):
        parts = (x for x in vars(thing).values() if isinstance(x, Traced))
        return [value for part in parts for value in traced_values(part)]
    if isinstance(thing, Unavailable):
        raise refuse_poison(thing.poison)
    if isinstance(thing, Text):
        return [part[0] for part in thing.parts if not isinstance(part, str)]
    if isinstance(thing, Either):
        return [thing.selector]
    if isinstance(thing, Ragged):
        return [thing.length]
    if isinstance(thing, Selection):
        return [thing.mask]
    return [read(thing) if isinstance(thing, Array) else thing.value]


def unknown(values: list[Value], purpose: str, advice: str) -> Refusal:
    hints, reason = origin(values)
    if recording().sourceless:
        advice = _NO_SOURCE.format(recording().sourceless[-1])
    return refusal(f"a value that {reason} is needed {purpose}", advice, hints)


def unavailable(cause: str, advice: str, hints: frozenset[Hashable] = frozenset()) -> Unavailable:
    """One for each line and cause, so that the steps of a loop agree on it."""
    active = recording()
    made = Unavailable(Poison(cause, advice, active.source, hints))
    return active.unavailable.setdefault((cause, active.source), made)


def unknown_length(length: Value, what: str) -> Refusal:
    hints, reason = origin([length])
    advice = "Loop over it, index it, or reduce it. The manual's page on sizes lists what works."
    return refusal(f"this cannot be compiled for {what} whose length {reason}", advice, hints)


def origin(values: list[Value]) -> tuple[frozenset[Hashable], str]:
    """What would make these values known while tracing, if anything, and why they are not."""
    active = recording()
    hints: set[Hashable] = set()
    reason = "changes from step to step of a compiled loop"
    pending, seen = list(values), set[Value | Node]()
    while pending:
        value = pending.pop()
        node = value.node
        if value in seen or active.value_of(value) is not None:
            continue
        seen.add(value)
        if value in active.inputs:
            if (pin := active.inputs[value]) is None:
                return frozenset(), f"depends on `{value.name}`, which is differentiated,"
            hints.add(pin)
            active.consulted.add(pin.position)
        elif value in active.loop_params:
            unroll, initial = active.loop_params[value]
            hints.update([unroll] if unroll else [])
            pending += [initial] if initial is not None else []
        elif node is not None and node.op in ("draw", "opaque"):
            where = f" on line {node.source.line}" if node.source else ""
            what = "draw" if node.op == "draw" else "reading"
            return frozenset(), f"depends on the {what}{where}"
        elif node is not None and node.regions:
            position = node.results.index(value) + (node.op == "loop")
            pending += [*controls(node), *(region.results[position] for region in node.regions)]
            pending += node.regions[0].params[position : position + 1]
        else:
            pending += value.operands
    return frozenset(hints), reason
