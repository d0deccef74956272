"""What is known of a draw while coins narrow it down, threshold by threshold."""

from __future__ import annotations

import math
from typing import NamedTuple

from stocc.ir import shaping
from stocc.ir.build import (
    apply,
    as_value,
    broadcast,
    builder,
    equal,
    floor,
    hold,
    loop,
    maximum,
    minimum,
    repeat,
    where,
)
from stocc.ir.graph import Node, Value
from stocc.ir.ops.markers import watched
from stocc.ir.ops.structure import note
from stocc.ir.types import BITS, BOOL, FLOAT, Type
from stocc.laws.continuous import UNIFORM
from stocc.laws.discrete import BELOW
from stocc.laws.law import ContinuousLaw
from stocc.passes.analysis.factors import factors
from stocc.passes.thresholds.conditions import ON_EDGE, THIN, TIED
from stocc.passes.thresholds.inversion import leading_axes

_FAR = 37.0
"""No standard draw with light tails gets there, and no distribution function underflows."""
_NUDGE = 1e-10
_TOUCHING, _TAIL, _THIN = 1e-13, 1e-6, 1e-3


class Interval(NamedTuple):
    """What is known of a draw, in terms of its distribution function."""

    low: Value
    high: Value
    below: Value
    """Whether it fell below the last threshold that mattered."""
    coins: Value

    def narrowed(self, draw: Node, counters: Value, threshold: Value, shared: bool) -> Interval:
        """`shared` says that the draw has other thresholds too."""
        law, threshold = draw.attrs["law"], threshold.astype(FLOAT)
        far = 1e300 if law.name == "cauchy" else _FAR
        held = hold(threshold)
        threshold = where(abs(held) < far, threshold, where(held > 0, far, -far))
        share, width = law.cdf(threshold), self.high - self.low
        share = self._watched(law, share, held) if shared else share
        chance = broadcast(
            (share - self.low) / where(hold(width) > 0, width, 1e-300), counters.shape
        )
        own = apply("counter", apply("fork", counters), self.coins)
        attrs = {**draw.attrs, "law": BELOW, "watched": True}
        (hit,) = builder().emit("draw", [own, chance], attrs, [Type(BOOL, counters.shape)])
        matters = (hold(chance) >= 0) & (hold(chance) <= 1)
        low, high = where(matters & ~hit, share, self.low), where(matters & hit, share, self.high)
        return Interval(low, high, where(matters, hit, self.below), self.coins + 1)

    def _watched(self, law: ContinuousLaw, share: Value, threshold: Value) -> Value:
        """Notes a threshold that lies on an end of the interval, and moves away from it."""
        held = hold(share)
        end = where(held + held < hold(self.low + self.high), self.low, self.high)
        meets = abs(held - hold(end)) < _TOUCHING
        # In a tail all shares are close together.
        inner = (held > _TAIL) & (held < 1 - _TAIL)
        share = watched(share, end, meets & inner, TIED)
        low, high = hold(self.low), hold(self.high)
        note(inner & ~meets & (low < held) & (held < high) & (high - low < _THIN), THIN)
        if law.positive:
            edge = meets & ~inner & (threshold < 1 + _TAIL)
            share = watched(share, end, edge, ON_EDGE)
        return share

    def _spread(self, counters: Value) -> list[Value]:
        return [*(broadcast(x, counters.shape) for x in self[:-1]), self.coins]

    def cut(self, draw: Node, counters: Value, thresholds: Value, shared: bool) -> Interval:
        if not (leading := leading_axes(thresholds, counters.shape)):
            return self.narrowed(draw, counters, thresholds, shared)
        whole, count = broadcast(thresholds, (*leading, *counters.shape)), math.prod(leading)
        rows = shaping.reshape(whole, (count, *counters.shape))
        if count > 2 and not any(x.op == "cumsum" for x in factors(thresholds)[0]):
            # In order, none falls between two others that are close, where few samples would.
            last = shaping.move_axis(rows, 0, -1)
            rows = shaping.move_axis(shaping.take_last(last, apply("argsort", hold(last))), -1, 0)

        def step(i: Value, *state: Value) -> Interval:
            return Interval(*state).narrowed(draw, counters, shaping.row(rows, i), shared)

        return Interval(*repeat(count, step, self._spread(counters)))

    def climbed(self, draw: Node, counters: Value, origin: Value, spacing: Value) -> Interval:
        """Cut a uniform draw at `origin + k * spacing` for every whole k, by bisection."""
        spacing = spacing * apply("copysign", 1.0, hold(spacing))
        bottom, top = (
            broadcast(floor(hold((end - origin) / spacing)).astype(FLOAT), counters.shape)
            for end in (0, 1)
        )

        def step(_: Value, least: Value, most: Value, *state: Value) -> list[Value]:
            middle, is_open = floor((least + most) / 2), least <= most
            threshold = where(is_open, origin + middle * spacing, -1.0)
            new = Interval(*state).narrowed(draw, counters, threshold, shared=True)
            # Rounding can put a rung just outside, where it decides nothing.
            below = hold(new.high) <= hold(threshold)
            below = where(equal(hold(new.low), hold(new.high)), new.below, below)
            least = where(is_open & ~below, middle + 1, least)
            most = where(is_open & below, middle - 1, most)
            return [shaping.reduce("or", least <= most), least, most, *new]

        return Interval(*loop(64, step, [bottom, top, *self._spread(counters)])[2:])

    def sample(self, draw: Node, counters: Value) -> Value:
        """An interval is empty only in a replay, which must still fall on the right side."""
        (u,) = builder().emit("draw", [counters], {"law": UNIFORM}, [draw.result.type])
        law, width = draw.attrs["law"], self.high - self.low
        share = (
            self.low + width * u + where(hold(width) > 0, 0.0, where(self.below, -_NUDGE, _NUDGE))
        )
        inside = minimum(maximum(hold(share), 2.0**-1000), 1 - 2.0**-53)
        quantile: Value = law.quantile(
            share if law is UNIFORM else where(equal(inside, hold(share)), share, inside)
        )
        return quantile


def whole_range() -> Interval:
    return Interval(as_value(0.0), as_value(1.0), as_value(False), as_value(0, BITS))
