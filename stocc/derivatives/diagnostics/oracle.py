"""Holding a derivative to differences of the model's own means.

For any width h, however large, (E f(θ + h) − E f(θ − h)) / 2h is the mean of the derivative at
θ + s, for s uniform on (−h, h). A derivative of a higher order has one such s for each order. Both
sides are sampled, so a gap between them is never the bias of a difference. It is a fault, unless
the mean itself jumps within the interval.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stocc.derivatives.differences.response import Response
from stocc.derivatives.differences.stencils import Array, Axis, stencil
from stocc.derivatives.programs.base import Derivative
from stocc.errors import DerivativeError, DomainError, LimitError
from stocc.ir.ops.streams import fork
from stocc.runtime.launch import Run
from stocc.runtime.moments import Moments
from stocc.runtime.rounding import rounded

OUTSIDE = (DomainError, LimitError, DerivativeError)
"""What a run raises where the parameters have left the model's domain."""
_WIDTH, _NARROWING, _MOST_NARROWINGS, _BESIDE = 0.05, 8, 8, 1e-10
_PAIRS, _TRIAL = 24, 64
_NEGLIGIBLE = 2e-4
"""A share of a value that counts as one more standard error."""


class Measured(NamedTuple):
    """Means and their standard errors, one for each number of the result."""

    value: Array
    error: Array

    def __sub__(self, other: Measured) -> Measured:
        error = np.hypot(np.hypot(self.error, other.error), _NEGLIGIBLE * other.value)
        return Measured(self.value - other.value, error)

    @property
    def sigmas(self) -> Array:
        """How many errors each value is from 0. What is not finite is not judged."""
        return np.nan_to_num(np.abs(self.value) / (self.error + 1e-300), nan=0.0)

    @property
    def is_suspect(self) -> bool:
        """Chance puts a value so far from 0 in fewer than 1 of 1,000 runs."""
        return self._exceeds(1.0, 1e-3)

    @property
    def is_certain(self) -> bool:
        """As above in 1 of 10,000, with room for errors that rest on few replicates."""
        return self._exceeds(1.3, 1e-4)

    def _exceeds(self, room: float, chance: float) -> bool:
        limit = room * math.sqrt(2 * math.log(max(self.value.size, 1) / chance))
        return bool(np.any(self.sigmas > limit))

    def text(self, element: int) -> str:
        value, error = float(self.value[element]) + 0.0, float(self.error[element])
        return f"{value:.7g}" if error < 1e-7 * abs(value) else rounded(value, error)


class Interval(NamedTuple):
    """The offsets (centre + s) · width · direction, for s between -1 and 1."""

    direction: Array
    width: float
    centre: int = 0
    """It is 1 at the edge of a domain, where the interval lies to one side."""

    def narrowed(self, factor: float) -> Interval:
        return self._replace(width=self.width / factor)


class Comparison(NamedTuple):
    interval: Interval
    average: Measured
    difference: Measured

    @property
    def gap(self) -> Measured:
        return self.average - self.difference


class Verdict(NamedTuple):
    comparison: Comparison
    """The one that decided."""
    agrees: bool
    jumps: bool = False
    """Whether the mean jumps: nearby if the derivative agrees, and else at the point itself."""


class Oracle:
    def __init__(
        self,
        program: Derivative,
        inputs: Sequence[Any],
        response: Response,
        run: Run,
        vector: Sequence[Any] = (),
    ) -> None:
        """`inputs` are the program's, with its baselines. `vector` is that of a product."""
        self.program, self.inputs, self.response, self.vector = program, inputs, response, vector
        self._run = run
        self._chooser = np.random.default_rng(run.key)

    def fresh(self, samples: int) -> Run:
        """A run on draws that no other has had."""
        key = int(fork(np.array([self._run.key], np.uint64))[0])
        self._run = self._run._replace(key=key)
        return self._run._replace(samples=max(samples, 2))

    def mixed_direction(self) -> Array:
        """Every parameter moves in proportion to its size, by a share that no other has."""
        scales = self.response.scales
        shares = self._chooser.uniform(0.5, 1, scales.size) * self._chooser.choice(
            [-1, 1], scales.size
        )
        return scales * (shares if scales.size > 1 else 1)

    def interval_along(self, direction: Array) -> Interval | None:
        """The widest inside the model's domain. At an edge the direction may have to change."""
        for interval in self._candidates(direction):
            try:
                if np.isfinite(self.difference(interval, _TRIAL).value).any():
                    return interval
            except OUTSIDE:
                continue
        return None

    def widened(self, interval: Interval) -> Interval:
        """One in which a tiny parameter grows to an ordinary size, and its rare outcome with it."""
        scales, signs = self.response.scales, np.where(self.response.point < 0, -1, 1)
        away = signs * np.abs(interval.direction) * np.maximum(1 / scales, 1)
        return Interval(away, _WIDTH / 2, 1)

    def _candidates(self, direction: Array) -> Iterator[Interval]:
        point = self.response.point
        inward = np.abs(direction) * np.where(point == 0, 1, -np.sign(point))
        yield from (Interval(direction, _WIDTH / 4**k) for k in range(2))
        yield from (Interval(x, _WIDTH / 2, 1) for x in (inward, np.abs(direction)))
        # Probabilities that must add up to 1 may only move so that they still do.
        parts = self.response.shifted(self.response.inputs, direction * (point != 0))
        shares = []
        for position in self.response.positions:
            old, new = np.atleast_1d(self.response.inputs[position], parts[position])
            total = old.sum(-1, keepdims=True)
            scaled = old * (new.sum(-1, keepdims=True) / np.where(total == 0, 1, total))
            shares.append(np.ravel(new - scaled))
        if (kept := np.concatenate([[], *shares])).any():
            yield Interval(kept, _WIDTH)
        yield Interval(direction, _WIDTH / 1000)

    def projected(self, entries: Sequence[Moments], direction: Array) -> Measured:
        """The derivative along a direction. Its entries' covariance is unknown, so the error is
        a bound.
        """
        weights = self.program.projection(direction, self.vector)[0].ravel()
        used = np.flatnonzero(weights)
        value, error = (
            np.concatenate([np.reshape(x[i], (-1, weights.size))[:, used] for x in entries])
            for i in (0, 1)
        )
        return Measured(value @ weights[used], error @ np.abs(weights[used]))

    def derivative(self, direction: Array, offset: Array, run: Run) -> Measured:
        inputs = self.response.shifted(self.inputs, offset)
        return self.projected(self.program.entries(inputs, run, self.vector), direction)

    def _axes(self, interval: Interval) -> list[Axis]:
        """One for each order. None reaches further than its share of the interval."""
        directions = self.program.projection(interval.direction, self.vector)[1]
        steps = [interval.width / len(directions)] * len(directions)
        if self.vector:
            steps[-1] /= np.abs(directions[-1] / self.response.scales).max(initial=0) or 1.0
        return list(map(Axis, directions, steps))

    def _middle(self, interval: Interval) -> Array:
        reaches = [x.step * x.direction for x in self._axes(interval)]
        return np.asarray(interval.centre * np.sum(reaches, 0))

    def difference(self, interval: Interval, samples: int) -> Measured:
        middle, run = self._middle(interval), self.fresh(samples)
        points = [(middle + offset, weight) for offset, weight in stencil(self._axes(interval))]
        sums, ends = [], []
        for quotients, draws in self.response.quotients(points, run):
            sums.append((len(draws), quotients.mean(0), quotients.var(0)))
            ends += [draws.min(0), draws.max(0)]
        counts, means, variances = map(np.array, zip(*sums, strict=True))
        mean = counts @ means / run.samples
        variance = counts @ (variances + (means - mean) ** 2) / run.samples
        # Changes that are too rare to have been seen may be as large as the result's whole range.
        weight = abs(points[0][1])
        unseen = 3 * weight * np.ptp(ends, 0) / run.samples
        rounding = weight * max(30 * self.response.precision, 1e-9) * np.abs(ends).max(0)
        return Measured(mean, np.sqrt(variance / run.samples + unseen**2 + rounding**2))

    def average(self, interval: Interval, samples: int) -> Measured:
        """The derivative's mean over the interval, from mirrored pairs of stratified points."""
        axes, middle = self._axes(interval), self._middle(interval)
        strata = [self._chooser.permutation(_PAIRS) + self._chooser.random(_PAIRS) for _ in axes]
        reaches = np.array([x.step * x.direction for x in axes])

        def pair(shares: Array) -> Array:
            runs = (self.fresh(samples // (2 * _PAIRS)) for _ in range(2))
            offsets = (middle + sign * shares @ reaches for sign in (1, -1))
            both = map(self.derivative, itertools.repeat(interval.direction), offsets, runs)
            return np.mean([x.value for x in both], 0)  # type: ignore[no-any-return]

        pairs = np.array([*map(pair, np.transpose(strata) * 2 / _PAIRS - 1)])
        return Measured(pairs.mean(0), pairs.std(0, ddof=1) / math.sqrt(_PAIRS))

    def compare(self, interval: Interval, samples: int, more: int) -> Comparison:
        """The difference gets `more` times the samples."""
        average = self.average(interval, samples)
        return Comparison(interval, average, self.difference(interval, more * samples))

    def judge(self, interval: Interval, samples: int, more: int) -> Verdict:
        """Compare the two sides, and follow a gap into narrower intervals on fresh draws.

        Beside a fault the difference stays as it is. Where the mean jumps or bends sharply it
        changes with the width, until that place lies outside the interval or fills it.
        """
        first = last = self.compare(interval, samples, more)
        for _ in range(_MOST_NARROWINGS):
            if not last.gap.is_certain:
                return Verdict(last, True, last is not first)
            narrower = self.compare(last.interval.narrowed(_NARROWING), samples, _NARROWING * more)
            change, worst = narrower.difference - last.difference, np.argmax(last.gap.sigmas)
            if change.sigmas[worst] < 3 or 2 * abs(change.value[worst]) < abs(
                last.gap.value[worst]
            ):
                if not narrower.gap.is_suspect:
                    last = self.compare(last.interval, 4 * samples, more)
                return Verdict(last, not last.gap.is_suspect)
            last = narrower
        return Verdict(first, False, True)

    def beside(self, claim: Measured, interval: Interval, samples: int) -> Measured:
        """The derivative just beside the point, as near to the claim as its two sides allow.

        An average cannot see a fault at one point, such as a tie or a zero.
        """
        nudge = max(_BESIDE, 100 * self.response.precision) * interval.direction
        run, signs = self.fresh(samples), (1, 2) if interval.centre else (1, -1)
        sides = [self.derivative(interval.direction, sign * nudge, run) for sign in signs]
        values, errors = (np.array([x[i] for x in sides]) for i in (0, 1))
        # The derivative may also drift between the point and two places on one side of it.
        drift = np.ptp(values, 0) * interval.centre
        nearest = np.clip(claim.value, values.min(0), values.max(0))
        return Measured(np.where(np.isnan(nearest), values[0], nearest), errors.max(0) + drift)
