"""Draws in a number that is itself random, and choices among a random number of things."""

import inspect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import as_value, cond, equal, hold, loop, repeat, where
from stocc.ir.graph import Value
from stocc.ir.ops.growable import blank, with_rows
from stocc.ir.ops.markers import at_rest
from stocc.ir.ops.structure import require
from stocc.ir.types import INT, Shape
from stocc.laws import discrete
from stocc.random import counts, reals, selection
from stocc.random.composites import within_draw
from stocc.random.drawing import draw, number, shape_for
from stocc.random.shuffling import is_always_shuffled
from stocc.trace.libraries.arithmetic import integer
from stocc.trace.libraries.dynamic.ordering import HALVINGS
from stocc.trace.libraries.dynamic.rows import (
    aligned,
    any_dynamic,
    as_ragged,
    is_dynamic,
    is_random,
    mapped,
    other_axis,
    random_shape,
    rank_of,
    settled,
)
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.numpy import grids, samplers
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.dynamic import lists, ragged
from stocc.trace.state.numbers import is_number, wrap
from stocc.trace.state.recording import OtherAxis, recording, refusal
from stocc.trace.state.values import Array, Ragged

_OF_VECTORS: dict[Any, tuple[str, ...]] = {
    counts.multinomial: ("pvals",),
    reals.dirichlet: ("alpha",),
    reals.multivariate_normal: ("mean", "cov"),
}
"""The parameters whose last axis belongs to one draw."""


def sampled(sampler: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """`sampler(*args, **kwargs)`, row by row if the number of rows is random."""
    if not recording().grows:
        return sampler(*args, **kwargs)
    given = dict(inspect.signature(sampler).bind(*args, **kwargs).arguments)
    try:
        if any(type(x) is grids.Grid for x in given.values()):
            raise other_axis()
        return _by_rows(sampler, given.copy(), args, kwargs)
    except OtherAxis:
        is_choice = sampler is selection.choice and given.get("size") is not None
        if sampler in _OF_VECTORS or (sampler in _CHOOSERS and not is_choice):
            raise
    size = given.pop("size", None)
    whole = {x: given.pop(x) for x in list(given) if is_choice or x in ("dtype", "endpoint")}

    def in_a_row(count: Any, *flat: Any) -> Any:
        return sampled(sampler, **dict(zip(given, flat, strict=True)), **whole, size=count)

    return call(grids.drawn, lambda *args: in_a_row(*args), size, tuple(given.values()))


def _by_rows(sampler: Callable[..., Any], given: dict[str, Any], args: Any, kwargs: Any) -> Any:
    signature = inspect.signature(sampler)
    if sampler in _CHOOSERS and (any_dynamic([*given.values()]) or _asks_for_many(given)):
        return _CHOOSERS[sampler](**given)
    size = given.pop("size", None)
    if "size" not in signature.parameters or not (
        random_shape(size) or any_dynamic([*given.values()])
    ):
        return sampler(*args, **kwargs)
    vectors = {x: given.pop(x) for x in _OF_VECTORS.get(sampler, ()) if x in given}

    has_random_width = any(is_dynamic(x) and not as_ragged(x).row for x in vectors.values())
    if has_random_width and size is None and sampler is not reals.multivariate_normal:
        return within_draw(getattr(samplers, sampler.__name__), *given.values(), *vectors.values())

    def one(*rows: Any, size: Any) -> Any:
        return sampler(**dict(zip([*given, *vectors], rows, strict=True)), size=size)

    return each(one, [*given.values()], size, [*vectors.values()])


def _asks_for_many(given: dict[str, Any]) -> bool:
    return bool(random_shape(given.get("size"))) or is_random(given.get("k", given.get("x")))


def each(one: Callable[..., Any], numbers: Sequence[Any], size: Any, vectors: Any = ()) -> Any:
    """`one(*numbers, *vectors, size=...)` for each row of the draws."""
    length, row = (None, ()) if size is None else _length_and_row(size)
    if any(is_dynamic(x) and not as_ragged(x).row for x in vectors):
        raise refusal("the parameters of this law must have a fixed length")
    whole = [as_ragged(x) if is_dynamic(x) else x for x in vectors]
    operands = [*aligned(numbers, 0 if length is None else 1 + len(row)), *whole]
    if length is not None and any(rank_of(x) > 1 + len(row) for x in operands[: len(numbers)]):
        raise ValueError("the size does not fit the shape of the parameters")
    return settled(mapped(lambda *rows: one(*rows, size=row or None), operands, length))


def _length_and_row(size: Any) -> tuple[Value, Shape]:
    if found := random_shape(size):
        ragged.demand_length(*found)
        return found
    first, *rest = shape_for(size)
    return as_value(first), tuple(rest)


def _shuffled(length: Value, count: Value) -> Ragged:
    """`count` different indices below `length`, by the exchanges of Fisher and Yates."""
    require(count >= 0, "ValueError: {} things cannot be chosen", count)
    require(count <= length, "ValueError: {} cannot be chosen from {} things", count, length)
    ragged.demand_length(length, ())

    def exchange(i: Value, order: Value) -> list[Value]:
        j = i + value(counts.integers(wrap(length - i, python=True)))
        first, second = shaping.gather(order, i), shaping.gather(order, j)
        return [shaping.scatter(shaping.scatter(order, first, j), second, i)]

    (order,) = repeat(count, exchange, [with_rows(blank(INT), 0, length, lambda i: i)])
    return ragged.holding(order, count, ())


def _unshuffled(length: Value, count: Value) -> Ragged:
    """As `orders.unshuffled`, for a random number of indices."""

    def floyd() -> list[Value]:
        require(count >= 0, "ValueError: {} things cannot be chosen", count)
        require(count <= length, "ValueError: {} cannot be chosen from {} things", count, length)
        ragged.demand_length(length, ())

        def step(i: Value, chosen: Value, taken: Value) -> list[Value]:
            top = length - count + i
            tried = value(counts.integers(wrap(top + 1, python=True)))
            index = where(shaping.gather(taken, tried) > 0, top, tried)
            return [shaping.scatter(chosen, index, i), shaping.scatter(taken, as_value(1), index)]

        return [repeat(count, step, [blank(INT), blank(INT)])[0]]

    def shuffled() -> list[Value]:
        return [ragged.elements(_shuffled(length, count))]

    return ragged.holding(cond(is_always_shuffled(length, count), shuffled, floyd)[0], count, ())


def running_totals(weights: Any) -> Ragged:
    """Zero, and then the sum up to each weight."""

    def checked(given: Any) -> Any:
        weight = number(given)
        require(weight >= 0, "the probability {} must not be negative or NaN", weight)
        cause = "a probability of zero moves, among a random number of them"
        return wrap(at_rest(weight, equal(hold(weight), 0), cause, "Keep it above zero."))

    if as_ragged(weights).row:
        raise ValueError("the probabilities must have one axis")
    totals: Ragged = call(np.append, 0.0, call(np.cumsum, mapped(checked, [as_ragged(weights)])))
    total = ragged.row_at(totals, totals.length - 1)
    require((total > 0) & (total < math.inf), "the probabilities sum to {}", total)
    return totals


def descend(totals: Ragged) -> Any:
    """An index, by one coin for each halving of the options."""

    def halve(_: Value, low: Value, high: Value) -> list[Value]:
        middle = (low + high) >> 1
        first, between, last = (ragged.row_at(totals, x) for x in (low, middle, high))
        lower = draw(discrete.BELOW, (), (between - first) / (last - first))
        low, high = where(lower, low, middle), where(lower, middle, high)
        return [high - low > 1, low, high]

    count = totals.length - 1
    return wrap(loop(where(count > 1, HALVINGS, 0), halve, [0, count])[0], python=True)


def _choice(
    a: Any, size: Any = None, replace: Any = True, p: Any = None, axis: int = 0, shuffle: Any = True
) -> Any:
    if axis != 0:
        raise refusal("a random number of choices can be made only along the first axis")
    is_count = is_number(a) or (isinstance(a, Array) and not a.shape)
    length = integer(call(operator.index, a) if is_count else call(len, a))
    if size is not None and not concrete(replace, "as `replace`"):
        count, row = _length_and_row(size)
        if row:
            raise refusal("this choice without replacement needs fixed sizes", "Choose in a loop.")
        take = _shuffled if concrete(shuffle, "as `shuffle`") else _unshuffled
        if p is None:
            index = settled(take(length, count))
        else:
            ragged.demand_equal(length, as_ragged(p).length)
            index = within_draw(samplers.successive, p, wrap(count, python=True))
    else:
        one = _picker(length, p)
        index = one() if size is None else each(lambda size: _several(one, size), [], size)
    if is_count:
        return index
    if size is not None and selection.holds_objects(a):
        return selection.taken(a, index)
    return call(operator.getitem, a if size is None else call(np.asarray, a), index)


def _picker(length: Value, p: Any) -> Callable[[], Any]:
    if p is None:
        return lambda: counts.integers(wrap(length, python=True))
    ragged.demand_equal(length, as_ragged(p).length)
    if not is_dynamic(p):
        chances = selection.probabilities(p)
        return lambda: wrap(selection.pick(chances, None))
    totals = running_totals(p)
    total = ragged.row_at(totals, totals.length - 1)
    require(abs(total - 1) <= 1e-6, "the probabilities sum to {}, not to 1", total)
    return lambda: descend(totals)


def _several(one: Callable[[], Any], shape: Shape | None) -> Any:
    if shape is None:
        return one()
    numbers = ragged.tabulated(as_value(math.prod(shape)), lambda _: value(one()))
    return call(np.reshape, settled(numbers), shape)


def _permutation(x: Any) -> Any:
    length = integer(x if is_random(x) else call(len, x))
    order = _shuffled(length, length)
    if selection.holds_objects(x):
        return selection.taken(x, order)
    return order if is_random(x) else call(operator.getitem, as_ragged(x), order)


def _sample(population: Any, k: Any) -> Any:
    order = settled(_shuffled(integer(call(len, population)), integer(k)))
    return call(list, call(map, lambda i: call(operator.getitem, population, i), order))


def _shuffle(x: Any) -> None:
    if isinstance(x, Ragged):
        x[:] = _permutation(x)
    else:
        lists.store(x, lists.of(_sample(x, call(len, x))))


def _categorical(p: Any = None, *, logits: Any = None, size: Any = None) -> Any:
    given = p if logits is None else logits
    if (p is None) == (logits is None) or not is_dynamic(given) or as_ragged(given).row:

        def one(row: Any, size: Any) -> Any:
            named = {"p": p, "logits": logits} | {"p" if logits is None else "logits": row}
            return selection.categorical(**named, size=size)

        return each(one, [], size, [given])
    if logits is not None:
        weights = call(np.exp, as_ragged(logits) - wrap(hold(value(call(np.max, logits)))))
        p = weights / call(np.sum, weights)
    return _choice(call(len, p), size, p=p)


_CHOOSERS: dict[Any, Callable[..., Any]] = {
    selection.choice: _choice,
    selection.categorical: _categorical,
    selection.permutation: _permutation,
    selection.sample: _sample,
    selection.shuffle: _shuffle,
}
