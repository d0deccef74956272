"""How each multi-sample estimator draws its group, and weighs the members against each other.

With sₙ the score of member n, each estimator is the mean over the members m of

    f(zₘ) · Σₙ Rₘₙ (sₘ - sₙ),

or for ARSM another sum of scores in that place. So a member needs no value of f but its own, and
is an ordinary draw with an unusual score. All draws are categorical here: `p` has a row for each.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stocc.ir import shaping
from stocc.ir.build import (
    apply,
    broadcast,
    equal,
    full,
    hold,
    log,
    maximum,
    minimum,
    repeat,
    unequal,
    where,
)
from stocc.ir.graph import Value, constant
from stocc.ir.ops.markers import as_one
from stocc.ir.types import BITS, FLOAT, INT, Shape, Type
from stocc.laws.copulas import copula_named, exponentials, group_sum
from stocc.laws.discrete import CATEGORICAL
from stocc.laws.law import uniform
from stocc.passes.multisample.unordered import without_replacement


class Group(NamedTuple):
    """Each array has a row for each member, and but for the weights a column for each draw."""

    members: Value
    scores: Value
    weights: Value | None = None
    """If the members do not count alike. Their mean is 1."""


def independent(counters: Value, p: Value, size: int) -> Group:
    each = streams(counters, (size, counters.size), 1)
    members = CATEGORICAL.sample(each, broadcast(hold(p), (size, *p.shape)))
    own = _scores(p, members)
    return Group(members, (size * own - group_sum(own)) / (size - 1))


def distinct(counters: Value, p: Value, size: int) -> Group:
    each = streams(counters, (size, counters.size), 1)
    members, weights, ratios = without_replacement(uniform(each), hold(p))
    return Group(members, _contrasts(p, members, ratios), size * weights)


def antithetic(
    sampler: Callable[[Value, Value, int, str], tuple[Value, Value]],
    counters: Value,
    p: Value,
    size: int,
    copula: str,
    clip: float | None,
) -> Group:
    members, together = sampler(counters, held := hold(p), size, copula)
    first, second = _pairs(_chances(held, members))
    ratios = where(together > 0, first * second / together, 0.0)
    ratios = ratios if clip is None else minimum(ratios, float(clip))
    places = np.zeros((size, size), int)
    places[np.triu_indices(size, 1)] = range(math.comb(size, 2))
    return Group(members, _contrasts(p, members, _rows(ratios, places + places.T) / (size - 1)))


def streams(counters: Value, shape: Shape, axis: int) -> Value:
    """Counters of this shape, forked from those of the draws, which run along `axis`."""
    keys = shaping.place(apply("fork", counters), shape, axis)
    return apply("counter", keys, shaping.positions(shape).astype(BITS))


def first_largest(x: Value) -> Value:
    return shaping.first_true(equal(x, shaping.place(shaping.reduce("maximum", x, 1), x.shape)))


def _rows(table: Value, which: NDArray[Any]) -> Value:
    shape = (*which.shape, table.shape[1])
    return shaping.gather(
        table, shaping.place(constant(which), shape), shaping.coordinate(shape, -1)
    )


def _pairs(x: Value) -> tuple[Value, Value]:
    """The rows of the first and of the second member of each pair."""
    first, second = np.triu_indices(x.shape[0], 1)
    return _rows(x, first), _rows(x, second)


def _chances(p: Value, members: Value) -> Value:
    return shaping.gather(p, shaping.coordinate(members.shape, 1), members)


def _scores(p: Value, members: Value) -> Value:
    mass = _chances(p, members)
    return as_one(mass / hold(mass))


def _contrasts(p: Value, members: Value, ratios: Value) -> Value:
    """`ratios` has two axes along the members, and may have one along the draws."""
    own, shape = _scores(p, members), (members.shape[0], *members.shape)
    differ = unequal(shaping.reshape(members, (shape[0], 1, shape[2])), members)
    gaps = shaping.reshape(own, (shape[0], 1, shape[2])) - own
    terms = where(differ, shaping.place(ratios, shape), 0.0) * gaps
    return shaping.reduce("add", shaping.move_axis(terms, 1, -1), 1)


def by_inversion(counters: Value, p: Value, size: int, kind: str) -> tuple[Value, Value]:
    """The members, and for each pair of them the chance of the two categories that they have.

    There is one ordering of the categories for each i < j: i first, then cyclically from j + 1 on,
    so that j is last. Each draw takes one at random, and so any two categories can meet.
    """
    copula, (count, categories) = copula_named(kind, size), p.shape
    shape, flipped = (size, count), None
    if categories == 2:  # The copula keeps small values apart, so the rarer outcome comes first.
        flipped = shaping.take_last(p, full(Type(INT, (count,)), 0)) > 0.5
        p = where(shaping.place(flipped, p.shape), shaping.flip(p), p)
    masses, ends = (hold(shaping.transpose(x, (1, 0))) for x in (p, apply("cumsum", p)))
    orderings = [constant(x) for x in np.triu_indices(categories, 1)]

    def of(table: Value, k: Value) -> Value:
        return shaping.gather(table, k, shaping.coordinate(k.shape or (count,), -1))

    def start_of(k: Value, below: Value, ordering: Value) -> Value:
        i, j = (shaping.gather(x, ordering) for x in orderings)
        cyclic = below - of(ends, j) + where(k <= j, 1.0, 0.0)
        return where(equal(k, i), 0.0, cyclic + where((k > j) | (k < i), of(masses, i), 0.0))

    u, chosen = (
        copula.sample(streams(counters, shape, 1)),
        (uniform(counters) * orderings[0].size).astype(INT),
    )

    def search(k: Value, best: Value, members: Value) -> list[Value]:
        """The category that the uniform is deepest in. Their starts alone tie at a tiny one."""
        mass = of(masses, k)
        past = u - start_of(k, of(ends, k) - mass, chosen)
        depth = minimum(past, mass - past)
        better = (mass > 0) & (depth > best)
        return [where(better, depth, best), where(better, k, members)]

    _, members = repeat(categories, search, [full(u.type, -1), broadcast(first_largest(p), shape)])
    mass = of(masses, members)
    below = of(ends, members) - mass

    def add(ordering: Value, total: Value) -> list[Value]:
        start = start_of(members, below, ordering)
        edges = (copula.prepared(minimum(maximum(x, 0), 1)) for x in (start, start + mass))
        (a, b), (c, d) = (zip(*map(_pairs, edge), strict=True) for edge in edges)
        both = copula.both_below
        return [total + ((both(c, d) - both(a, d)) - (both(c, b) - both(a, b)))]

    (total,) = repeat(orderings[0].size, add, [full(Type(FLOAT, (math.comb(size, 2), count)))])
    return members if flipped is None else members ^ flipped.astype(INT), total / orderings[0].size


def by_gumbels(counters: Value, p: Value, size: int, kind: str) -> tuple[Value, Value]:
    """Each category has a copula. A pair's chance is only estimated, by its share of the pairs."""
    u = copula_named(kind, size).sample(streams(counters, (size, *p.shape), 1))
    members = first_largest(p / maximum(-log(maximum(u, 1e-300)), 1e-300))
    alike = equal(shaping.reshape(members, (size, 1, counters.size)), members)
    first, second = _pairs(group_sum(alike.astype(FLOAT)))
    return members, first * second / (size * (size - 1))


def swapped(counters: Value, p: Value) -> Group:
    """A draw is the least πₖ / pₖ, with π uniform on the simplex. A member swaps two of the π."""
    categories = p.shape[-1]
    orders = np.tile(np.arange(categories), (math.comb(categories, 2) + 1, 1))
    for order, (i, j) in zip(orders[1:], itertools.combinations(range(categories), 2), strict=True):
        order[[i, j]] = j, i
    counts = orders != orders[0]
    counts[0], shape = True, (len(orders), *p.shape)

    def by_member(table: NDArray[Any]) -> Value:
        return broadcast(constant(table[:, None]), shape)

    def sums(x: Value) -> Value:
        return shaping.place(shaping.reduce("add", x, 1), x.shape)

    weights = exponentials(streams(counters, p.shape, 0))
    shares = shaping.gather(
        weights / sums(weights), shaping.coordinate(shape, 1), by_member(orders)
    )
    logs = p * where(hold(p) > 1e-300, 1 / hold(p), 0.0)
    terms = where(by_member(counts), 1 / categories - shares, 0.0) * (
        logs - sums(logs) / categories
    )
    return Group(first_largest(hold(p) / shares), len(orders) * shaping.reduce("add", terms, 1))
