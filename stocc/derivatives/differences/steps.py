"""The step of a difference, from a pilot on draws of its own.

A wide step has a bias, and a narrow one has a large variance wherever the result jumps. The pilot
halves the step until the bias is small beside the standard error that the whole run will have.
The bias at the step h is a third of what the difference gains from h to 2h.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stocc.derivatives.differences.response import AT_ONCE, Response
from stocc.derivatives.differences.stencils import CENTRAL, Array, Axis, nodes, stencil
from stocc.errors import DerivativeError, DomainError, LimitError, Source, StoccError
from stocc.runtime.launch import Run

_OTHER_KEY, _SHARE, _LEAST_PILOT, _MOST_PILOT = 0x9B05688C2B3E6C1F, 8, 256, 8192
_WIDEST = 0.1
"""The first step that is tried, as a share of the parameter's size."""
_NEAR_EDGE = 4
"""After so many halvings that leave the domain, a one-sided difference is the better one."""
_MANY_CHANGES = 30
_FOURTH_DIFFERENCE = {-2: 1.0, -1: -4.0, 0: 6.0, 1: -4.0, 2: 1.0}


class Choice(NamedTuple):
    axis: Axis
    size: float
    error: float
    """These two are the norms of the difference, and of its standard error in the whole run."""
    bias: float
    """Its norm as measured; where the pilot cannot see it, that of a mean of ordinary curvature."""

    @property
    def cost(self) -> float:
        return math.hypot(self.error, 2 * self.bias)


def choose_step(
    response: Response,
    direction: Array,
    order: int,
    run: Run,
    step: float | None,
    others: Sequence[Axis] = (),
) -> Choice:
    """For a derivative of this order along `direction`, and for a mixed one along `others` too.

    A given `step` gets only its side and its bias.
    """
    moved = direction != 0
    scale = float(np.min(response.scales[moved] / np.abs(direction[moved]))) if moved.any() else 1.0
    pilot = _Pilot(response, direction, order, run, others)
    if step is not None:
        return pilot.at(step, scale, pilot.side_at(step), may_double=False)
    best = pilot.descend(scale, *pilot.start(scale))
    # A small parameter need not be one that the result is sensitive to.
    if scale < 0.5 and np.count_nonzero(moved) == 1 and not best.error < 0.1 * best.size:
        away = int(np.sign(response.point @ direction))
        if pilot.quotients(2 * _WIDEST, away) is not None:
            wide = pilot.descend(1.0, _WIDEST, away)
            best = wide if wide.size and (wide.cost < best.cost or not best.size) else best
    return best


class _Pilot:
    def __init__(
        self, response: Response, direction: Array, order: int, run: Run, others: Sequence[Axis]
    ) -> None:
        self.response, self.direction, self.order = response, direction, order
        self.across = stencil(others) if others else [(0 * direction, 1.0)]
        count = min(max(run.samples // _SHARE, _LEAST_PILOT), _MOST_PILOT)
        count = min(count, max(AT_ONCE // max(response.width, 1), 16))
        self.run, self.samples = Run(run.key ^ _OTHER_KEY, count, run.workers), run.samples
        self.centre = self._draws(0.0)
        self.finite = np.isfinite(self.centre).all(0)
        self._changes: dict[float, Array | None] = {0.0: 0 * self.centre[:, self.finite]}
        self.failure: StoccError | None = None

    def _draws(self, offset: float) -> Array:
        points = ((offset * self.direction + x, weight) for x, weight in self.across)
        return np.sum([weight * self.response.draws(x, self.run) for x, weight in points], 0)  # type: ignore[no-any-return]

    def change(self, offset: float) -> Array | None:
        """Of each sample's result; None outside the model's domain."""
        if offset not in self._changes:
            try:
                draws = self._draws(offset)[:, self.finite]
                change = draws - self.centre[:, self.finite]
                self._changes[offset] = change if np.isfinite(change).all() else None
            except (DomainError, LimitError) as error:
                self._changes[offset], self.failure = None, error
        return self._changes[offset]

    def quotients(self, step: float, side: int) -> Array | None:
        return self._weighted(nodes(self.order, side), step)

    def _weighted(self, weights: dict[int, float], step: float) -> Array | None:
        total: Array = np.zeros(())
        for multiple, weight in weights.items():
            if (change := self.change(multiple * step)) is None:
                return None
            total = total + weight / step**self.order * change
        return total

    def start(self, scale: float) -> tuple[float, int]:
        """The widest step that stays inside the domain when it is doubled, and its side."""
        widest = float(f"{_WIDEST * scale:.0e}")
        steps = [widest / 2**k for k in range(_NEAR_EDGE)]
        for step in steps:
            if self.quotients(2 * step, CENTRAL) is not None:
                return step, self.side_at(2 * step)
        return next(
            (step, side)
            for step in [*steps, *(widest / 16**k for k in range(1, 5))]
            for side in self._open_sides(2 * step, step <= widest / 16**4)
        )

    def side_at(self, step: float) -> int:
        if self.quotients(step, CENTRAL) is None:
            return self._open_sides(step, True)[0]
        # `random() < p` takes any p, but a side on which nothing changes lies past an edge too.
        changed = {x: np.count_nonzero(np.any(self.change(x * step), 1)) for x in (1, -1)}
        side = max(changed, key=changed.__getitem__)
        is_edge = not changed[-side] and changed[side] >= _MANY_CHANGES
        return side if is_edge and self.quotients(step, side) is not None else CENTRAL

    def _open_sides(self, step: float, is_last: bool) -> list[int]:
        sides = [side for side in (1, -1) if self.quotients(step, side) is not None]
        if is_last and not sides:
            why = self.failure.cause if self.failure else "the result is not finite"
            raise DerivativeError(
                f"no difference can be taken, as the model fails on both sides of here: {why}",
                "Use a smaller step, or parameters that may each move alone, such as logits.",
                (self.failure and self.failure.source) or Source.of_caller(),
            )
        return sides

    def descend(self, scale: float, step: float, side: int) -> Choice:
        precision, tried = self.response.precision, list[Choice]()
        floor = scale * precision ** (0.6 if precision < 1e-10 else 0.45)
        while not tried or step >= floor:
            tried.append(last := self.at(step, scale, side, tried[-1].bias / 4 if tried else 0.0))
            if last.bias <= last.error / 3 + precision**0.45 * last.size:
                return last
            # Past the best step, rounding or the treads of a fine staircase take over.
            best = min(tried, key=lambda x: x.cost / x.size if x.size else math.inf)
            if best.bias < 0.05 * best.size and last.cost > 2 * best.cost:
                break
            step /= 2
        return best

    def at(
        self, step: float, scale: float, side: int, expected: float = 0.0, may_double: bool = True
    ) -> Choice:
        """`expected` is the bias that a wider step has let one expect."""
        own = self.quotients(step, side)
        if own is None:
            side = self._open_sides(step, True)[0]
            own = self.quotients(step, side)
        other = self.quotients(2 * step, side) if may_double else None
        ratio = 2.0 if other is not None else 0.5
        other = self.quotients(step / 2, side) if other is None else other
        assert own is not None
        biases = [own if other is None else (other - own) / (ratio**2 - 1)]
        if self.order == 1 and side == CENTRAL:
            # A kink at the centre, or a peak narrower than the step, leaves both steps alike.
            bend = self._weighted(_FOURTH_DIFFERENCE, step * min(ratio, 1))
            biases += [] if bend is None else [bend / 4]
        measured = [_norms(x, self.run.samples) for x in biases]
        (size, error), (seen, noise) = _norms(own, self.samples), measured[0]
        usual = min(max(size * (step / scale) ** 2, expected), seen + 2 * noise)
        bias = max([usual, *(seen for seen, noise in measured if seen > 3 * noise)])
        return Choice(Axis(self.direction, step, side, self.order), size, error, bias)


def _norms(draws: Array, samples: int) -> tuple[float, float]:
    """Of the mean, and of its standard error from so many samples."""
    return float(np.linalg.norm(draws.mean(0))), float(np.linalg.norm(draws.std(0))) / samples**0.5
