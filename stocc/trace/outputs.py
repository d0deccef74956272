"""The result of a traced function as results of the graph, and back."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stocc.ir.graph import Value
from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.frames import present
from stocc.trace.libraries.operands import lift
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import origin
from stocc.trace.state.dynamic import hashing, lists, references
from stocc.trace.state.numbers import as_tracer, is_number, read, wrap
from stocc.trace.state.ownership import is_prelude
from stocc.trace.state.recording import heap, raised, refusal, refuse_poison
from stocc.trace.state.values import UNUSED, Array, Either, Foreign, Ragged, Unavailable

Leaves = Iterator[Any]


class Form(NamedTuple):
    """The containers around the numbers and arrays of a result."""

    kind: trees.Kind | None = None
    """None for a leaf."""
    keys: Sequence[Any] = ()
    parts: tuple[Form, ...] = ()
    python: bool = False
    """For a leaf, whether it is a Python number."""
    rows: int | None = None
    """For a packed list, its length. `parts` is then the form of one item."""
    fixed: tuple[Any] | None = None
    """For a string or None, that value."""

    def assemble(self, leaves: Leaves, leaf: Callable[[Any, Form, int | None], Any]) -> Any:
        """The result, with `leaf(next(leaves), form, row)` for each number or array."""
        return self._assemble(leaves, leaf, None)

    def _assemble(self, leaves: Leaves, leaf: Callable[..., Any], row: int | None) -> Any:
        if self.fixed:
            return self.fixed[0]
        if self.kind is None:
            return leaf(next(leaves), self, row)
        if self.rows is not None:
            (item,) = self.parts
            columns = [next(leaves) for _ in item.parts or [item]]
            return [item._assemble(iter(columns), leaf, row) for row in range(self.rows)]
        parts = [part._assemble(leaves, leaf, row) for part in self.parts]
        return trees.assemble(self.kind, self.keys, parts)


def gather_outputs(result: Any) -> tuple[Form, tuple[Value, ...]]:
    values: list[Value] = []
    form = _form(result, values, ())
    if not values and result is not UNUSED:
        raise refusal(f"the function returns {result!r}", "Return a number or an array.")
    return form, tuple(values)


def _form(thing: Any, values: list[Value], within: tuple[int, ...]) -> Form:
    thing = present(thing)
    if isinstance(thing, Either):
        thing = _resolved(thing)
    if isinstance(thing, Unavailable):
        raise refuse_poison(thing.poison)
    if isinstance(thing, Foreign):
        thing = call(np.asarray, thing)
    if isinstance(thing, Ragged) or lists.is_dynamic_list(thing):
        length = thing.length if isinstance(thing, Ragged) else lists.of(thing).length.value
        if length.constant is None:
            advice = "Reduce it to a sum or to counts (np.bincount with minlength=), or pad it."
            raise refusal("the length of this result is random", advice, origin([length])[0])
        thing = call(np.array if isinstance(thing, Ragged) else list, _items(thing, length.number))
    if hashing.is_table(thing):
        advice = "Return the entries that you want one by one, or count in an array."
        raise refusal(
            "the keys of this result are random", advice, origin([hashing.of(thing).size])[0]
        )
    if is_prelude(type(thing).__module__):
        name = getattr(thing, "stands_for", "object").rpartition(".")[2]
        advice = "Return real numbers that you take from it, in a fixed number."
        raise refusal(f"this {name} cannot be a result", advice)
    thing = references.snapshot(thing)
    if is_number(thing) or isinstance(thing, Array):
        values.append(read(thing) if isinstance(thing, Array) else as_tracer(thing).value)
        return Form(python=not isinstance(thing, Array) and as_tracer(thing).python)
    if thing is None or thing is UNUSED or isinstance(thing, str):
        return Form(fixed=(None if thing is UNUSED else thing,))
    kind = trees.kind_of(thing)
    if kind is None or kind.type is set or id(thing) in within:
        raise _unfit(thing)
    if packed := packing.state(thing):
        values += [column.value for column in packed.columns]
        parts = tuple(Form(python=column.python) for column in packed.columns)
        item = (
            Form(trees.Kind(packed.item), (), parts) if issubclass(packed.item, tuple) else parts[0]
        )
        return Form(kind, (), (item,), rows=packed.length)
    keys, items = trees.fields(thing)
    return Form(kind, keys, tuple(_form(item, values, (*within, id(thing))) for item in items))


def _items(sequence: Any, count: int) -> list[Any]:
    return [call(operator.getitem, sequence, index) for index in range(count)]


def _resolved(either: Either) -> Any:
    """One value for all the alternatives. A path that returns None fails when it is taken."""

    def numeric(chosen: Any) -> Any:
        if chosen is None:
            raise raised(TypeError("the result is None for some draws; return a number instead"))
        if isinstance(chosen, str):
            raise _unfit(chosen)
        if isinstance(chosen, Foreign):
            return call(np.asarray, chosen)
        kind = trees.kind_of(chosen)
        if kind is None:
            return chosen
        packing.unpack(chosen)
        return heap().born(trees.assemble(kind, *trees.fields(chosen)))

    joined = spread(numeric, either)
    if not isinstance(joined, Either):
        return joined
    if all(is_number(x) or isinstance(x, Array) for x in joined.alternatives):
        return wrap(lift(joined).value)
    raise refusal("the form of the result depends on the path taken", "Return one form on all.")


def _unfit(thing: Any) -> Exception:
    return refusal(
        f"a result cannot hold this {type(thing).__name__}",
        "Return numbers and arrays, or tuples, lists, dicts and dataclasses of them.",
    )
