"""Picking one change of the path along an arc, with a known chance.

The arc is halved again and again, and one half is kept at random. A half whose ends have the same
path may still hold two changes that cancel. So it keeps a chance too, which falls with its length,
and the weight of the pick makes up for that. No change is out of reach, so there is no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

from stocc.ir.build import (
    Builder,
    apply,
    as_value,
    equal,
    full,
    loop,
    maximum,
    repeat,
    unequal,
    where,
)
from stocc.ir.graph import Graph, Value, constant
from stocc.ir.shaping import gather, scatter
from stocc.ir.types import BITS, BOOL, Type
from stocc.passes.crossings.paths import Path, path_of
from stocc.passes.crossings.turning import Turn
from stocc.passes.rewrite import fresh

_HALVINGS, _MOST_FORKS = 40, 26
"""Of an arc of one radian. Where changes are dense, so long an arc costs time but no variance."""

# An interval has a claim of 1 if its ends differ both in a hidden jump and in their results.
# A pair that cancels across another decision has a chance in proportion to its length, so that
# claim must fall more slowly than the length does. Any other pair is nearly tangent to the
# threshold, and adds to the variance as the fourth power of its length.
_CLAIM, _FALL_IF_BENT, _FALL_IF_SMOOTH = 0.8, 0.6, 0.4
_SALT = 0x3C6EF372FE94F82B


class Bracket(NamedTuple):
    low: Value
    high: Value
    weight: Value
    """One over the chance of the pick and the length of the arc, or 0 if nothing was picked."""
    is_dense: Value
    """Whether the changes lie too close together to be told apart."""


class _State(NamedTuple):
    low: Value
    high: Value
    weight: Value
    claim: Value
    forks: Value
    """How often both halves held a change."""


def _claim(first: Path, second: Path, depth: Value, parent: Value) -> Value:
    bent, smooth = (
        gather(constant([_CLAIM * fall**k for k in range(_HALVINGS + 1)]), depth)
        for fall in (_FALL_IF_BENT, _FALL_IF_SMOOTH)
    )
    is_bent = unequal(first.jumps, second.jumps) | unequal(first.bends, second.bends)
    moved = where(equal(first.results, second.results), maximum(_FALL_IF_BENT * parent, bent), 1.0)
    return where(unequal(first.moving, second.moving), moved, where(is_bent, bent, smooth))


def _either(test: Value, first: Path, second: Path) -> Path:
    return Path(*(where(test, a, b) for a, b in zip(first, second, strict=True)))


def _halved(times: Value) -> Value:
    return gather(constant([0.5**k for k in range(_HALVINGS + 1)]), times)


def flips_by_scale(graph: Graph) -> Graph:
    """The graph that tells, for ever shorter arcs, whether a hidden jump differs at their ends."""
    made = Graph(fresh(graph.params[: -len(Turn._fields)]), name=graph.name)

    def step(index: Value, start: Value, flips: Value) -> list[Value]:
        angle = where(equal(index, 0), 0.0, _halved(index - 1))
        here = path_of(graph, [*made.params, *Turn.to(angle)])[1].moving
        start = where(equal(index, 0), here, start)
        return [start, scatter(flips, unequal(here, start), maximum(index - 1, 0))]

    with Builder().inside(made):
        blank = full(Type(BOOL, (_MOST_FORKS + 2,)))
        made.results = repeat(blank.size + 1, step, [as_value(0, BITS), blank])[1:]
    return made


def bracket(graph: Graph, arguments: Sequence[Value], halvings: Value) -> Bracket:
    """Within one radian that has been halved so many times.

    The first two steps run the ends of the arc, so that one copy of the program serves all.
    """
    arc = _halved(halvings)
    stream, width = apply("fork", arguments[0] ^ as_value(_SALT, BITS)), len(_State._fields)

    def unpacked(values: Sequence[Value]) -> tuple[_State, Path, Path]:
        paths, half = values[width:], len(Path._fields)
        return _State(*values[:width]), Path(*paths[:half]), Path(*paths[half:])

    def step(index: Value, *values: Value) -> list[Value]:
        old, before, after = unpacked(values)
        is_start, is_inside = equal(index, 0), index > 1
        angle = where(is_inside, (old.low + old.high) / 2, where(is_start, 0.0, arc))
        path, depth = path_of(graph, [*arguments, *Turn.to(angle)])[1], maximum(index - 1, 0)
        left = where(is_start, 0.0, _claim(before, path, depth, old.claim))
        right = where(is_inside, _claim(path, after, depth, old.claim), is_start.astype(float))
        whole = maximum(old.claim, left + right)
        lot = whole * apply("uniform", apply("counter", stream, index.astype(BITS)))
        goes_left, goes_on = lot < left, lot < left + right
        claim = where(goes_left, left, right)
        is_fork = unequal(before.jumps, path.jumps) & unequal(path.jumps, after.jumps) & is_inside
        new = _State(
            where(goes_left, old.low, angle),
            where(goes_left, angle, old.high),
            where(goes_on, old.weight * whole / claim, 0.0),
            claim,
            old.forks + is_fork.astype(int),
        )
        return [goes_on, *new, *_either(goes_left, before, path), *_either(goes_left, path, after)]

    start = [*_State(as_value(0.0), arc, 1 / arc, as_value(1.0), halvings), *Path.empty() * 2]
    end, before, after = unpacked(loop(_HALVINGS + 2 - halvings, step, start))
    weight = where(unequal(before.moving, after.moving), end.weight, 0.0)
    return Bracket(end.low, end.high, weight, end.forks > _MOST_FORKS)


def first_difference(graph: Graph, arguments: Sequence[Value], around: Bracket) -> Value:
    """The number of the first jump at which the ends part, by bisection on the paths' hashes."""

    def step(index: Value, same: Value, apart: Value) -> list[Value]:
        limit = where(equal(index, 0), apart, (same >> 1) + (apart >> 1) + (same & apart & 1))

        def run(end: Value, _: Value, hashes: Value) -> list[Value]:
            turn = Turn.to(where(equal(end, 0), around.low, around.high))
            count, path = path_of(graph, [*arguments, *turn], limit)
            return [count, hashes ^ path.jumps]

        count, hashes = repeat(2, run, [0, as_value(0, BITS)])
        same = where(equal(hashes, 0), limit, same)
        apart = where(equal(index, 0), count, where(equal(hashes, 0), apart, limit))
        return [apart - same > 1, same, apart]

    return loop(64, step, [0, 2**62])[0]
