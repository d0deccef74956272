"""Choosing step sizes and trajectory lengths during warm-up, by stochastic approximation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.errors import DomainError, Source
from stocc.mcmc.transitions import Vitals
from stocc.mcmc.walker import Stride, Walker, joined

MOST_STEPS = 1024
_ROUNDS, _MOST_PROBES, _LEAST_DRAWS = 50, 400, 20
_USUAL_ERROR = 0.04
"""The geometric mean of the energy error, at which about nine trajectories in ten are accepted."""
_GROWTH = 0.8
"""A trajectory is long enough where its squared distance grows as this power of its length."""
_LARGEST_ACTION = 2.0**46
"""Beyond this, rounding is as large as the changes of the action that decide a move."""
LEAST_STEPS = 3
"""With fewer, the lengths are too alike to keep clear of a resonance."""


def rounds(moves: int, most: int) -> list[int]:
    count = min(moves, most)
    return [(moves + i) // count for i in range(count)]


def warm_up(
    walker: Walker, stride: Stride, moves: int, sizes: bool, lengths: bool, growth: float = _GROWTH
) -> None:
    """`sizes` and `lengths` say what is tuned."""
    if sizes:
        _find_scale(walker, stride)
    plan, draws = rounds(moves, _ROUNDS if sizes or lengths else 1), []
    recent: list[Vitals] = []
    for done, count in enumerate(plan):
        learns_widths, found = sizes and stride.size.size > 1 and done < 0.7 * len(plan), []
        for part in walker.stretches(count, stride):
            found.append(part.vitals)
            draws += [part.records[0][:_LEAST_DRAWS]] * learns_widths
        vitals, gain = joined(found), min(1, 2.5 / (1 + done / 2) ** 0.75)
        wider, recent = _excess(walker, vitals), [vitals, *recent[: 8 // count]]
        if walker.scheme.integrator:
            longer = _shortfall(vitals, joined(recent), growth, stride.steps)
            if lengths:
                steps = stride.steps * math.exp(gain * (longer - wider * sizes))
                stride.steps = min(max(steps, LEAST_STEPS), MOST_STEPS)
            if not lengths or stride.steps == LEAST_STEPS:
                wider = min(wider, longer)
        if sizes:
            stride.size = stride.size * math.exp(gain * wider)
        if learns_widths:
            stride.size = _by_widths(stride.size, np.concatenate(draws[len(draws) // 2 :], 1))
    if recent and (lowest := recent[0].action.min()) < -_LARGEST_ACTION:
        raise _improper(f"the action fell to {lowest:.2g}, where rounding hides its changes")


def _improper(cause: str) -> DomainError:
    advice = "Check that exp(-action) has a finite integral: the action is minus the log density."
    return DomainError(cause, advice, Source.of_caller())


def _excess(walker: Walker, vitals: Vitals) -> float:
    """By how much the logarithm of the step size should rise."""
    if walker.scheme.integrator is None:
        best = 0.234 + 0.206 / (walker.state[0][0].size or 1)  # Gelman, Roberts and Gilks (1996)
        return 2.5 * (float(vitals.accepted.mean()) - best)
    with np.errstate(all="ignore"):
        room = np.log(_USUAL_ERROR / abs(vitals.error)) / walker.scheme.integrator.order
    return float(np.clip(np.nan_to_num(room, nan=-1), -1, 0.25).mean())


def _shortfall(vitals: Vitals, recent: Vitals, growth: float, steps: float) -> float:
    """The same for the trajectory's length. While many are rejected, more would be wasted."""
    if recent.accepted.mean() < 0.75:
        return -1.0 + float(recent.accepted.mean())
    # Free flight has the power 2. More only comes after a turn, and must not count for it.
    excess = np.minimum(vitals.growth, 2 * vitals.jump) - growth * vitals.jump
    found = excess.mean() / (recent.jump.mean() or 1) / 3
    # A field's slowest mode is lost among its many fast ones. For a single mode, this is the turn
    # at which the growth is about as wanted.
    if 0 < (stiffness := recent.stiffness.mean()) < math.inf:
        found = max(found, math.log((2.2 - 0.8 * growth) / (steps * math.sqrt(stiffness))))
    return float(np.clip(found, -0.7, 0.4))


def _find_scale(walker: Walker, stride: Stride) -> None:
    """Halve or double the step, from the start each time, until it is of the right order."""
    start, direction = walker.state, 0.0
    for _ in range(_MOST_PROBES):
        (part,) = walker.stretches(1, Stride(stride.size), counted=False)
        walker.state = start
        wanted = 1 if np.median(np.nan_to_num(abs(part.vitals.error), nan=9)) < 0.5 else -1
        if direction and wanted != direction:
            # Trajectories start out short, since the best length is the first of many that will do.
            stride.size = stride.size / (2 * stride.steps if walker.scheme.integrator else 1)
            return
        stride.size, direction = stride.size * 2.0**wanted, wanted
    if direction > 0:
        raise _improper("the action does not rise, however far the state moves")


def _by_widths(size: NDArray[Any], draws: NDArray[Any]) -> NDArray[Any]:
    """Steps in proportion to the spread of each coordinate. The boldest stays as it is."""
    if draws.size < _LEAST_DRAWS * size.size or draws.shape[1] < 4:
        return size
    with np.errstate(all="ignore"):
        parts = draws, *np.array_split(draws, 2, 1)
        room, early, late = (np.log(x.var(1).mean(0) / size**2) / 2 for x in parts)
        # Among many coordinates some seem narrow by chance, and a narrow step would keep them so.
        noise = (early - late).std() * math.sqrt(math.log(size.size) / 2)
        room -= np.median(room)
        room = np.where(room > noise, room, np.minimum(room + noise, 0))
    return size * np.exp(room - room.min()) if np.isfinite(noise) else size


def refine(stride: Stride, error: float, wanted: float, order: int, lengths: bool) -> None:
    """Shrink the step until the energy error should be as wanted. Trajectories stay as long."""
    factor = 0.5 if not math.isfinite(error) else min(wanted / (error or wanted), 1) ** (1 / order)
    factor = max(factor, stride.steps / MOST_STEPS if lengths else 0)
    stride.size, stride.steps = stride.size * factor, stride.steps / (factor if lengths else 1)
