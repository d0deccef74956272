"""`method="auto"` between triples and the score: a pilot says which reaches a given error sooner.

The pilot has fixed draws of its own, and time is counted in operations. So the choice follows from
the program, its arguments and the number of samples, and adds no bias.
"""

from __future__ import annotations

import contextlib
import copy
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.derivatives.choice import derived_program
from stocc.derivatives.program import DerivedProgram
from stocc.derivatives.reverse import ReverseProgram
from stocc.errors import StoccError
from stocc.random.law import RARE
from stocc.runtime.launch import Run
from stocc.trace.tracing import deep_recursion

_LEAST_SAMPLES = 50 / RARE
"""Fewer would too seldom see the outcomes that are left to the score."""
_LEAST_WORK = 2 * 10**8
"""A smaller call is over sooner than a second kernel is compiled."""
_KEY, _SHARE, _LEAST_PILOT, _MOST_PILOT = 0xA54FF53A5F1D36F1, 100, 256, 4096
_rivals: weakref.WeakKeyDictionary[DerivedProgram, DerivedProgram | None] = (
    weakref.WeakKeyDictionary()
)


def winner(program: DerivedProgram, inputs: Sequence[Any], samples: int) -> DerivedProgram:
    request = program.request
    is_open = request.method is None and request.form == "tensor" and program.plan.picks
    if not is_open or samples < _LEAST_SAMPLES or samples * program.work < _LEAST_WORK:
        return program
    pilot = Run(_KEY, min(max(samples // _SHARE, _LEAST_PILOT), _MOST_PILOT))
    try:
        with deep_recursion():  # Its lock gives all threads the same rival.
            if program not in _rivals:
                with contextlib.suppress(StoccError):
                    _rivals[program] = derived_program(program.trace, request, wary=True)
            rival = _rivals.setdefault(program, None)
        if rival:
            rival, price = _best_blend(rival, inputs, pilot)
            # The rival seldom replays, where triples run the program a second time.
            if 1.3 * price < 2.5 * _price(program, program.with_baselines(inputs, pilot), pilot):
                return rival
    except StoccError:
        pass  # If the fault is the model's, the run itself will meet it.
    return program


def _best_blend(
    rival: DerivedProgram, inputs: Sequence[Any], run: Run
) -> tuple[DerivedProgram, float]:
    """The variance is a parabola in the weight of the whole, so three points give its least."""
    given = rival.with_baselines(inputs, run)
    if not rival.plan.blends:
        return rival, _price(rival, given, run)
    parts, half, whole = (_price(rival, [*given[:-1], x], run) for x in (0.0, 0.5, 1.0))
    curve, slope = 2 * (parts + whole) - 4 * half, 4 * half - 3 * parts - whole
    best = copy.copy(rival)
    best.whole = min(max(-slope / (2 * curve), 0.0), 1.0) if curve > 0 else 0.0
    return best, parts + best.whole * (slope + best.whole * curve)


def _price(program: DerivedProgram, inputs: Sequence[Any], run: Run) -> float:
    """The variance, times the runs that a sample takes."""
    found = program.jacobian(inputs, run, keep=False).derivatives
    parameters = sum(program.trace.graph.params[i].size for i in program.wrt)
    results = sum(x.size for x in program.trace.graph.results)
    runs = 2 * results if isinstance(program, ReverseProgram) else parameters
    return float(sum(np.sum(x.stderr**2) for x in found) * runs)
