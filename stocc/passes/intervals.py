"""What is known of a draw while coins narrow it down, threshold by threshold."""

from __future__ import annotations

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
from stocc.ir.types import BITS, BOOL, FLOAT, Type
from stocc.random.continuous import UNIFORM
from stocc.random.discrete import BELOW

_FAR = 37.0
"""No standard draw with light tails gets there, and no distribution function underflows."""
_NUDGE = 1e-10


class Interval(NamedTuple):
    """What is known of a draw, in terms of its distribution function."""

    low: Value
    high: Value
    below: Value
    """Whether it fell below the last threshold that mattered."""
    coins: Value

    def narrowed(self, draw: Node, counters: Value, threshold: Value) -> Interval:
        law, threshold = draw.attrs["law"], threshold.astype(FLOAT)
        far = 1e300 if law.name == "cauchy" else _FAR
        held = hold(threshold)
        threshold = where(abs(held) < far, threshold, where(held > 0, far, -far))
        share, width = law.cdf(threshold), self.high - self.low
        chance = broadcast(
            (share - self.low) / where(hold(width) > 0, width, 1e-300), counters.shape
        )
        own = apply("counter", apply("fork", counters), self.coins)
        attrs = {**draw.attrs, "law": BELOW}
        (hit,) = builder().emit("draw", [own, chance], attrs, [Type(BOOL, counters.shape)])
        matters = (hold(chance) >= 0) & (hold(chance) <= 1)
        low, high = where(matters & ~hit, share, self.low), where(matters & hit, share, self.high)
        return Interval(low, high, where(matters, hit, self.below), self.coins + 1)

    def cut(self, draw: Node, counters: Value, thresholds: Value) -> Interval:
        if counters.shape or not thresholds.shape:
            return self.narrowed(draw, counters, thresholds)
        flat = shaping.flatten(thresholds)
        return Interval(
            *repeat(
                flat.size,
                lambda i, *x: Interval(*x).narrowed(draw, counters, shaping.row(flat, i)),
                self,
            )
        )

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
            new = Interval(*state).narrowed(draw, counters, threshold)
            # Rounding can put a rung just outside, where it decides nothing.
            below = hold(new.high) <= hold(threshold)
            below = where(equal(hold(new.low), hold(new.high)), new.below, below)
            least = where(is_open & ~below, middle + 1, least)
            most = where(is_open & below, middle - 1, most)
            return [shaping.reduce("or", least <= most), least, most, *new]

        state = [*(broadcast(x, counters.shape) for x in self[:-1]), self.coins]
        return Interval(*loop(64, step, [bottom, top, *state])[2:])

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
