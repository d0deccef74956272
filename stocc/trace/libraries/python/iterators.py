"""The builtins that make iterables, and those that go through them."""

import functools
import operator
from collections.abc import Callable, MappingView
from typing import Any

import numpy as np

from stocc.ir.build import as_value, maximum, minimum, unequal
from stocc.ir.ops.structure import require
from stocc.trace.flow.branching import branch, choose, negated, spread, wrapped
from stocc.trace.interpreter.frames import present, users_method
from stocc.trace.interpreter.iteration import collect, each, fold
from stocc.trace.interpreter.iterators import (
    Counted,
    Cursor,
    Generated,
    Once,
    Visit,
    can_count,
    counted,
    iterator_of,
    pull,
    stepping,
)
from stocc.trace.interpreter.native import call_library, has_unknown
from stocc.trace.interpreter.truth import truth
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.operands import value
from stocc.trace.libraries.python.lazy import begun, is_lazy
from stocc.trace.prelude.networkx import graphs, views
from stocc.trace.prelude.python import iterators as recipes
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.dynamic import lists
from stocc.trace.state.hints import Suspend
from stocc.trace.state.numbers import as_tracer, common_kind, is_number, own_arithmetic, wrap
from stocc.trace.state.recording import heap, raised, recording
from stocc.trace.state.registry import handles
from stocc.trace.state.values import UNBOUND, Array, Either, Ragged, Selection, Tracer

_SIZED = (str, dict, set, frozenset, MappingView)


@handles(range)
def _range(*bounds: Any) -> Counted:
    numbers = [integer(wrap(value(x)) if isinstance(x, Array) else x) for x in bounds]
    start, stop, step = [*([as_value(0)] * (len(numbers) == 1)), *numbers, as_value(1)][:3]
    require(unequal(step, 0), "ValueError: the step of a range must not be zero")
    span = stop if start.equals(0) else stop - start
    count = span if step.equals(1) else -(-span // step)
    return stepping(wrap(start, python=True), wrap(step, python=True), maximum(count, 0))


def _stands_apart(iterables: Any) -> bool:
    return any(isinstance(x, Either) and not can_count(x) for x in iterables)


def _is_graph_view(iterable: Any) -> bool:
    """Its items cannot change while it is gone through, so they may be taken at once."""
    if isinstance(iterable, views.Nodes):
        return call(getattr, iterable, "wanted") is False
    return isinstance(iterable, graphs.Graph | views.Neighbours)


def _has_random_length(iterable: Any) -> bool:
    return isinstance(iterable, Ragged | Counted) or lists.is_dynamic_list(iterable)


@handles(enumerate, always=True, spreads=0)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    if _stands_apart([iterable]):
        return call(recipes.enumerated, iterable, start)
    if is_lazy(iterable) and not can_count(iterable):
        return call(recipes.enumerated, begun(iterable), start)
    if not can_count(iterable):
        return call_library(enumerate, iterable, start)
    items = counted(iterable)
    numbers = stepping(start, 1, items.count)
    return Cursor(Counted(items.count, lambda i: (numbers.item(i), items.item(i)), items.rolls))


@handles(zip, always=True, spreads=0)
def _zip(*iterables: Any, strict: bool = False) -> Any:
    if _stands_apart(iterables):
        return spread(functools.partial(_zip, strict=strict), *iterables)
    iterables = tuple(_list(x) if _is_graph_view(x) else x for x in iterables)
    if any(map(_has_random_length, iterables)):
        iterables = tuple(_list(x) if isinstance(x, _SIZED) else x for x in iterables)
    if any(is_lazy(x) and not can_count(x) for x in iterables):
        others = tuple(map(iterator_of, iterables[1:]))
        return call(recipes.zipped, begun(iterables[0]), others, strict)
    if not iterables or not all(map(can_count, iterables)):
        return call_library(zip, *iterables, strict=strict)
    columns = [counted(iterable) for iterable in iterables]
    count = as_value(columns[0].count)
    for column in columns[1:]:
        if strict:
            require(~unequal(count, column.count), "ValueError: zip() got unequal lengths")
        count = minimum(count, column.count)
    rolls = all(column.rolls for column in columns)
    return Cursor(Counted(count, lambda i: tuple(column.item(i) for column in columns), rolls))


@handles(reversed, always=True)
def _reversed(sequence: Any) -> Any:
    if method := users_method(sequence, "__reversed__"):
        return call(method)
    if isinstance(sequence, Cursor) or not can_count(sequence):
        return call_library(reversed, sequence)
    items = counted(sequence)
    backwards = stepping(wrap(as_value(items.count) - 1, python=True), -1, items.count)
    return Cursor(Counted(items.count, lambda i: items.item(backwards.item(i)), items.rolls))


def _passing_on(iterable: Any, relay: Callable[[Visit, Any], Any]) -> Generated | None:
    """None where the generator has to be one that can be suspended."""
    site = "relay", recording().source
    if Suspend(site) in recording().applied:
        return None
    return Generated(lambda visit: each(iterable, lambda item: relay(visit, item), site, 4), site)


@handles(map, always=True, spreads=0)
def _map(function: Any, *iterables: Any) -> Any:
    if len(iterables) == 1:
        items = begun(iterables[0])
        made = _passing_on(items, lambda visit, item: visit(call(function, item)))
        return made or call(recipes.mapped, function, items)
    rows = call(zip, *iterables)
    made = _passing_on(rows, lambda visit, row: visit(call(function, *row)))
    return made or call(recipes.starmap, function, rows)


@handles(filter, always=True)
def _filter(test: Any, iterable: Any) -> Any:
    def relay(visit: Visit, item: Any) -> Any:
        kept = truth(item if test is None else call(test, item))
        return choose(kept, lambda: visit(item), lambda: False)

    items = begun(iterable)
    return _passing_on(items, relay) or call(recipes.filtered, test, items, True)


@handles(list, always=True)
def _list(iterable: Any = ()) -> list[Any]:
    if isinstance(iterable, range | tuple) or (
        type(iterable) is list and heap().overlay(iterable) is None
    ):
        return heap().born([*iterable])  # type: ignore[no-any-return]
    return collect(iterable)


@handles(tuple, unpacked, always=True)
def _tuple(iterable: Any = ()) -> tuple[Any, ...]:
    return iterable if type(iterable) is tuple else tuple(packing.items(_list(iterable)))


@handles(next, always=True)
def _next(iterator: Any, *default: Any) -> Any:
    if (method := users_method(iterator, "__next__")) and not default:
        return call(method)
    if not (method or isinstance(iterator, Once)):
        return call_library(next, iterator, *default)
    if not isinstance(iterator, Generated):
        found, item = pull(iterator)
        return branch(
            truth(found),
            lambda: item,
            lambda: default[0] if default else present(UNBOUND, StopIteration()),
        )
    first = fold(iterator, UNBOUND, lambda _, item: item, until=lambda _: True)
    return spread(
        lambda x: default[0] if x is UNBOUND and default else present(x, StopIteration()), first
    )


@handles(sum, always=True)
def _sum(iterable: Any, /, start: Any = 0) -> Any:
    if isinstance(iterable, Selection):
        return start + call(np.sum, iterable, axis=0)
    return fold(iterable, start, lambda total, item: call(operator.add, total, item))


@handles(any, always=True)
def _any(iterable: Any) -> Any:
    return fold(iterable, False, lambda _, item: wrapped(truth(item)), until=truth)


@handles(all, always=True)
def _all(iterable: Any) -> Any:
    return fold(iterable, True, lambda _, x: wrapped(truth(x)), lambda x: negated(truth(x)))


def _extreme(name: str, args: tuple[Any, ...], key: Any, default: Any) -> Any:
    if len(args) == 1 and isinstance(args[0], Selection) and key is None:
        return call(getattr(np, name), args[0])

    def better(best: Any, item: Any) -> Any:
        if best is UNBOUND:
            return item
        if key is None and is_number(best) and is_number(item) and has_unknown((best, item)):
            a, b = as_tracer(best), as_tracer(item)
            if _are_alike(a, b):
                return _extreme_number(name, a, b)
        ranks = (item[0], best[0]) if key else (item, best)
        beats = call(operator.lt if name == "min" else operator.gt, *ranks)
        return branch(truth(beats), lambda: item, lambda: best)

    items = args if len(args) > 1 else args[0]
    ranked = call(map, lambda item: (call(key, item), item), items) if key else items
    found = fold(ranked, UNBOUND, lambda best, item: spread(better, best, item))

    def finish(chosen: Any) -> Any:
        if chosen is UNBOUND and default is UNBOUND:
            raise raised(ValueError(f"{name}() of an empty sequence"))
        return default if chosen is UNBOUND else chosen[1] if key else chosen

    return spread(finish, found)


def _are_alike(a: Tracer, b: Tracer) -> bool:
    """Whether one number can stand for both. A branch on floats would be a jump."""
    kinds = {x.value.dtype.kind for x in (a, b)}
    return bool(kinds & {"f", "b"}) or own_arithmetic(a) == own_arithmetic(b)


def _extreme_number(name: str, a: Tracer, b: Tracer) -> Any:
    dtype, python, maybe_int = common_kind([a, b])
    pick = minimum if name == "min" else maximum
    return wrap(pick(a.value.astype(dtype), b.value.astype(dtype)), python, maybe_int)


@handles(min, always=True)
def _min(*args: Any, key: Any = None, default: Any = UNBOUND) -> Any:
    return _extreme("min", args, key, default)


@handles(max, always=True)
def _max(*args: Any, key: Any = None, default: Any = UNBOUND) -> Any:
    return _extreme("max", args, key, default)


@handles(sorted, always=True)
def fixed_sorted(iterable: Any, /, *, key: Any = None, reverse: bool = False) -> list[Any]:
    items = list(packing.items(_list(iterable)))
    ranks = [call(key, item) for item in items] if key else items
    if not has_unknown(ranks):
        order = call_library(sorted, range(len(items)), key=ranks.__getitem__, reverse=reverse)
        return heap().born([items[index] for index in order])  # type: ignore[no-any-return]
    if key is None and len(items) > 4 and all(map(is_number, items)):
        ordered = call(np.sort, items)[:: -1 if reverse else 1]
        return call(ordered.tolist) if all(as_tracer(x).python for x in items) else _list(ordered)
    # Exchanging neighbours keeps equal items in their order, as Python does.
    rows = list(zip(ranks, items, strict=True))
    for end in range(1, len(rows)):
        for i in range(end, 0, -1):
            rows[i - 1 : i + 1] = _in_order(rows[i - 1], rows[i], reverse, key is None)
    return heap().born([item for _, item in rows])  # type: ignore[no-any-return]


def _in_order(first: Any, second: Any, reverse: bool, by_value: bool) -> Any:
    if by_value and is_number(first[0]) and is_number(second[0]):
        pair = call(min, first[0], second[0]), call(max, second[0], first[0])
        return [(x, x) for x in (pair[::-1] if reverse else pair)]
    swap = truth(call(operator.gt if reverse else operator.lt, second[0], first[0]))
    return branch(swap, lambda: (second, first), lambda: (first, second))


@handles((list, "sort"), always=True)
def _sort(items: list[Any], *, key: Any = None, reverse: bool = False) -> None:
    call(operator.setitem, items, slice(None), call(sorted, items, key=key, reverse=reverse))
