"""The samplers that choose among things."""

import math
import operator
from typing import Any

import numpy as np

from stocc.ir import shaping
from stocc.ir.build import as_value, broadcast, exp, hold
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.ir.types import FLOAT32, INT
from stocc.laws import discrete
from stocc.laws.continuous import UNIFORM
from stocc.random.counts import integers
from stocc.random.drawing import as_result, draw, number, sampler, shape_for
from stocc.random.shuffling import successive, unshuffled, without_replacement
from stocc.trace.interpreter.native import has_unknown
from stocc.trace.libraries.dynamic.objects import dtype_for
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.numpy import objects
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, fixed_integer
from stocc.trace.state.numbers import is_number, new_array, wrap, write
from stocc.trace.state.recording import refusal
from stocc.trace.state.values import Array


def normalized(weights: Value) -> Value:
    """Weights along the last axis, as probabilities."""
    if not weights.shape or not weights.shape[-1]:
        raise ValueError("there must be a list of at least one probability")
    require(weights >= 0, "the probability {} must not be negative or NaN", weights)
    total = shaping.reduce("add", weights, 1)
    require((total > 0) & (total < math.inf), "the probabilities sum to {}", total)
    return weights / shaping.place(total, weights.shape)


def probabilities(given: Any) -> Value:
    """As NumPy takes them: summing to one within the root of their dtype's rounding."""
    p = number(given)
    chances = normalized(p)
    slack = math.sqrt(np.finfo(FLOAT32 if value(given).dtype == FLOAT32 else float).eps)
    total = shaping.reduce("add", p, 1)
    advice = "Divide them by their sum."
    require(abs(total - 1) <= slack, "the probabilities sum to {}, not to 1", total, advice=advice)
    return chances


def pick(p: Value, size: Any) -> Value:
    shape = shape_for(size, p.shape[:-1])
    return draw(
        discrete.CATEGORICAL, shape, broadcast(p, (*shape, p.shape[-1])) if p.shape[1:] else p
    )


def categorical(p: Any = None, *, logits: Any = None, size: Any = None) -> Any:
    if (p is None) == (logits is None):
        raise TypeError("give one of `p` and `logits`")
    if logits is None:
        return as_result(pick(probabilities(p), size), size)
    scores = number(logits)
    top = shaping.reduce("maximum", hold(scores), min(1, len(scores.shape)))
    require(abs(top) < math.inf, "the largest logit is {}", top)
    return as_result(pick(normalized(exp(scores - shaping.place(top, scores.shape))), size), size)


def holds_objects(options: Any) -> bool:
    """Whether NumPy would make an array of these that holds them as they are."""
    return dtype_for(options) is not None


def taken(options: Any, places: Any) -> Any:
    return call(objects.taken, options, places, dtype_for(options))


def _is_numeric(options: Any) -> bool:
    if holds_objects(options):
        return False
    if isinstance(options, list | tuple) and not packing.state(options):
        return all(map(_is_numeric, options))
    return is_number(options) or isinstance(options, Array | range) or has_unknown(options)


@sampler
def choice(
    a: Any,
    size: Any = None,
    replace: bool = True,
    p: Any = None,
    axis: int = 0,
    shuffle: bool = True,
) -> Any:
    is_count = is_number(a) or (isinstance(a, Array) and not a.shape)
    numeric = _is_numeric(a)
    length = (
        call(operator.index, a) if is_count else value(a).shape[axis] if numeric else call(len, a)
    )
    chances = None if p is None else probabilities(p)
    if chances is not None and chances.shape != (operator.index(length),):
        raise ValueError(f"{length} options do not fit probabilities of shape {chances.shape}")
    if not concrete(replace, "as `replace`") and size is not None:
        shape = shape_for(size)
        if chances is None:
            take = without_replacement if concrete(shuffle, "as `shuffle`") else unshuffled
            drawn = take(value(length, INT), math.prod(shape))
        else:
            drawn = successive(chances, math.prod(shape))
        index = as_result(shaping.reshape(drawn, shape), size)
    elif chances is None:
        index = integers(length, size=size)
    else:
        index = as_result(pick(chances, size), size, python=False)
    if is_count:
        return index if size is not None else wrap(value(index), python=True)
    if numeric:
        return call(np.take, a, index, axis)
    if size is not None and holds_objects(a):
        return taken(a, index)
    if size is not None:
        raise refusal("an array cannot hold these options", "Choose among their indices.")
    return call(operator.getitem, a, index)


@sampler
def permutation(x: Any, axis: int = 0) -> Any:
    if is_number(x):
        x = call(np.arange, fixed_integer(x, "as the length of an array"))
    if holds_objects(x):
        return taken(x, permutation(call(len, x)))
    if not _is_numeric(x):
        raise refusal("an array cannot hold these items", "Permute their indices, or use shuffle.")
    length = value(x).shape[axis]
    return call(np.take, x, new_array(without_replacement(as_value(length), length)), axis)


@sampler
def shuffle(x: Any, axis: int = 0) -> None:
    if isinstance(x, Array):
        write(x, value(permutation(x, axis)))
    else:
        call(operator.setitem, x, slice(None), sample(x, call(len, x)))


def sample(population: Any, k: Any) -> Any:
    """`random.sample`."""
    length, count = call(len, population), fixed_integer(k, "as the length of a list")
    order = new_array(without_replacement(value(length, INT), count))
    return call(list, call(map, lambda i: call(operator.getitem, population, i), order))


@sampler
def permuted(x: Any, *, axis: Any = None) -> Any:
    numbers = shaping.flatten(value(x)) if axis is None else value(x)
    order = call(np.argsort, wrap(draw(UNIFORM, numbers.shape)), axis or 0)
    return call(np.take_along_axis, wrap(numbers), order, axis or 0).reshape(value(x).shape)
