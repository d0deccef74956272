"""The audit: the first sizeable call of each kind holds its derivative to differences of means.

A screen of two or four short runs of the model clears nearly every call. Only a call that it does
not clear pays for the oracle, which has no bias and so gives the verdict. All sizes are counted in
operations, and all draws follow from the call's key, so the clock decides nothing.
"""

import contextlib
import weakref
from collections.abc import Sequence

import numpy as np

from stocc.derivatives.diagnostics.oracle import OUTSIDE, Interval, Measured, Oracle
from stocc.derivatives.diagnostics.rarity import hides_from_differences
from stocc.derivatives.differences.response import Response
from stocc.derivatives.evaluation import Evaluation
from stocc.derivatives.programs.base import DerivedProgram
from stocc.errors import LimitError, StoccError, warn
from stocc.runtime.launch import Run
from stocc.runtime.moments import Moments
from stocc.settings import config

LEAST_SAMPLES = 1000
_OTHER_KEY = 0x1F83D9ABFB41BD6B
_SHARE = 0.1
"""Of the call's work, what one difference of the screen may take."""
_WHILE_COMPILING = 10**7
"""Operations that count for little beside the time in which a derivative compiles."""
_PER_NUMBER = 40
"""What it costs to keep a number of a sample, and to take its difference."""
_LEAST_SCREEN, _MOST_SMALL_SCREEN, _STEPS_PILOT, _STEPS_ROOM = 32, 30_000, 16, 256

_findings: weakref.WeakKeyDictionary[DerivedProgram, str | None] = weakref.WeakKeyDictionary()


def audit(evaluation: Evaluation, entries: Sequence[Moments]) -> None:
    """Warn of a disagreement that this call shows, or that an earlier one of its kind did."""
    kind = evaluation.kind
    if not isinstance(kind, DerivedProgram) or _findings.get(kind, "") is None or not config.audit:
        return
    if kind not in _findings and evaluation.run.samples >= LEAST_SAMPLES:
        finding = None
        # These ops ask for something else than the derivative of the mean.
        if not any(x.op in ("stop_gradient", "magic_box") for x in kind.trace.graph.walk()):
            with contextlib.suppress(StoccError), np.errstate(all="ignore"):
                finding = _examine(evaluation, entries)
        _findings[kind] = finding
    if finding := _findings.get(kind):
        warn(finding)


def _examine(evaluation: Evaluation, entries: Sequence[Moments]) -> str | None:
    program, run, response = evaluation.program, evaluation.run, evaluation.response()
    assert isinstance(program, DerivedProgram)
    if not (response.width and response.point.size):
        return None
    run, steps = exploring(response, run._replace(key=run.key ^ _OTHER_KEY, progress=None))
    oracle = Oracle(program, evaluation.tuned, response, run, evaluation.vector)
    direction = oracle.mixed_direction()
    order = len(program.projection(direction, evaluation.vector)[1])
    if not order or (interval := oracle.interval_along(direction)) is None:
        return None
    work = program.work * max(steps / 100, 1)
    spare = min(_WHILE_COMPILING / (work + _PER_NUMBER * response.width), 2 * _MOST_SMALL_SCREEN)
    share = _SHARE * run.samples * work / (work + _PER_NUMBER * response.width)
    screen = max(int((share + spare) / 2**order), _LEAST_SCREEN)
    claim = oracle.projected(entries, interval.direction)
    if _is_cleared(oracle, claim, interval, screen):
        return None
    samples = max(run.samples, screen)
    verdict = oracle.judge(interval, samples, more=2)
    interval, ours, theirs = verdict.comparison
    reference = "differences of the mean give"
    if verdict.agrees:
        ours, theirs = claim, oracle.beside(claim, interval, samples)
        reference = "just beside this point it is"
        if not (ours - theirs).is_certain:
            return None
    elif hides_from_differences(evaluation, interval, samples):
        return None
    worst = int(np.argmax((ours - theirs).sigmas))
    return _message(response, interval, order, (claim, theirs), worst, reference, verdict.jumps)


def exploring(response: Response, run: Run) -> tuple[Run, int]:
    """The run with a limit on its steps, and about how many a sample takes.

    A little way from the user's parameters a loop may never end, and that must not take long.
    """
    if not any(x.attrs.get("limited") for x in response.program.simplified.walk()):
        return run, 0
    steps = 128
    while steps * _STEPS_ROOM < config.max_steps:
        try:
            response.draws(0 * response.point, Run(run.key, _STEPS_PILOT, run.workers, None, steps))
            return run._replace(max_steps=steps * _STEPS_ROOM), steps // 2
        except LimitError:
            steps *= 4
    return run, steps


def _is_cleared(oracle: Oracle, claim: Measured, interval: Interval, samples: int) -> bool:
    try:
        wide = oracle.difference(interval, samples)
        if not (claim - wide).is_suspect:
            return True
        narrow = oracle.difference(interval.narrowed(2), samples)
    except OUTSIDE:
        return True
    # The narrower difference has a third of the bias by which the two differ, or on one side all
    # of it. Where they differ greatly, that says nothing.
    bias = np.minimum(1.5 * np.abs(wide.value - narrow.value), 0.25 * np.abs(narrow.value))
    gap = claim - narrow
    return not gap._replace(value=np.maximum(np.abs(gap.value) - bias, 0)).is_suspect


def _message(
    response: Response,
    interval: Interval,
    order: int,
    numbers: tuple[Measured, Measured],
    element: int,
    reference: str,
    jumps: bool,
) -> str:
    if response.point.size == 1:
        unit, where = interval.direction[0] ** order, f"at {response.point[0]:.6g}"
    else:
        unit, where = 1.0, "along a random direction of the parameters"
    ours, theirs = (Measured(x.value / unit, x.error / abs(unit)).text(element) for x in numbers)
    which = f" of number {element} of the result" if response.width > 1 else ""
    why = "The mean jumps here" if jumps else "The mean may move in steps, or by rare events"
    return (
        f"the audit found the derivative{which} to be {ours} {where}, but {reference} {theirs}. "
        f'{why}. stocc.check shows more, and method="difference" gives the difference.'
    )
