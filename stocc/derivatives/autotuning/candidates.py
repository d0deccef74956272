"""`method="auto"` between triples and the score: a pilot says which reaches a given error sooner.

The pilot has fixed draws of its own, and time is counted in operations. So the choice follows from
the program, its arguments and the number of samples, and adds no bias.
"""

import contextlib
import copy
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.derivatives.autotuning.control_variates import ControlFitter, Fit
from stocc.derivatives.programs.base import Derivative, DerivedProgram
from stocc.derivatives.programs.choice import derived_program
from stocc.derivatives.programs.reverse import ReverseProgram
from stocc.errors import StoccError
from stocc.laws.law import RARE
from stocc.methods.score import TunedScore
from stocc.passes.score.blending import Tuning
from stocc.passes.score.control_variates import Site
from stocc.runtime.launch import Run
from stocc.trace.tracing import deep_recursion

_LEAST_SAMPLES = 50 / RARE
"""Fewer would too seldom see the outcomes that are left to the score."""
_LEAST_WORK = 2 * 10**8
"""A smaller call is over sooner than a second kernel is compiled."""
_KEY, _SHARE, _LEAST_PILOT, _MOST_PILOT = 0xA54FF53A5F1D36F1, 100, 256, 4096
_OTHER_KEY = 0x510E527FADE682D1
_SIGHTINGS = 500
"""Of an outcome in the whole call, with which the score may be tried for it."""
_LEAST_GAIN = 1.3
"""In variance, for control variates to be worth the time that their sums take."""


class _Candidates:
    """The programs that take the score where one takes triples, or the plain score."""

    def __init__(self, program: DerivedProgram) -> None:
        self.plain = derived_program(program.trace, program.request._replace(method=TunedScore()))
        plan = self.plain.plan
        self.fitter = plan.is_all_scored and ControlFitter(
            program.trace, plan.graph, plan.dependence
        )
        self._controlled: dict[tuple[Site, ...], DerivedProgram] = {(): self.plain}

    def controlled(self, inputs: Sequence[Any], run: Run, rarity: float) -> DerivedProgram:
        sites, spans, weights = self.fitter.fit(inputs, run, rarity) if self.fitter else Fit(())
        return self.tuned(sites, Tuning(spans, weights))

    def tuned(self, sites: tuple[Site, ...], tuning: Tuning) -> DerivedProgram:
        with deep_recursion():  # Its lock gives all threads the same program.
            if sites not in self._controlled:
                plain, plan = self.plain, self.plain.plan.with_default(TunedScore(sites=sites))
                self._controlled[sites] = type(plain)(plain.trace, plain.request, plan)
            candidate = self._controlled[sites]
            candidate.prepare()
        candidate = copy.copy(candidate)
        candidate.tuning = tuning
        return candidate


_candidates: weakref.WeakKeyDictionary[DerivedProgram, _Candidates | None] = (
    weakref.WeakKeyDictionary()
)


def autotuned(program: Derivative, inputs: Sequence[Any], samples: int) -> Derivative:
    if not isinstance(program, DerivedProgram):
        return program
    request, plan = program.request, program.plan
    is_open = request.method is None and request.form == "tensor" and plan.order == 1
    is_open = is_open and not plan.crosses  # Nearly all of its time goes to the search.
    if not is_open or samples < _LEAST_SAMPLES or samples * program.work < _LEAST_WORK:
        return program
    if not plan.draws(lambda method: method.picks or method.holds_draws):
        return program
    pilot = Run(_KEY, min(max(samples // _SHARE, _LEAST_PILOT), _MOST_PILOT))
    try:
        with deep_recursion():
            if program not in _candidates:
                with contextlib.suppress(StoccError):
                    _candidates[program] = _Candidates(program)
            candidates = _candidates.setdefault(program, None)
        if candidates and not candidates.plain.plan.crosses:
            rarity = min(_SIGHTINGS / samples, RARE)
            candidate = candidates.controlled(inputs, pilot._replace(key=_OTHER_KEY), rarity)
            cost = _tune(candidate, inputs, pilot, rarity)
            own = _cost(program, program.with_baselines(inputs, pilot), pilot)
            # The candidate seldom replays, where triples run the program a second time.
            if 1.3 * cost < (2.5 if plan.usually_jumps else 1) * own:
                is_idle = (
                    candidate.scoring
                    and candidate.scoring.has_controls
                    and not candidate.tuning.whole
                )
                return (
                    candidates.tuned((), Tuning(rarity=candidate.tuning.rarity))
                    if is_idle
                    else candidate
                )
    except StoccError:
        pass  # If the fault is the model's, the run itself will meet it.
    return program


def _tune(candidate: DerivedProgram, inputs: Sequence[Any], run: Run, rarity: float) -> float:
    """Set its tuning, and return its cost with that."""
    baselines = candidate.baselines(inputs, run)

    def cost(**changes: Any) -> float:
        return _cost(
            candidate, candidate.tuned(inputs, baselines, candidate.tuning._replace(**changes)), run
        )

    least = cost(whole=1.0)
    candidate.tuning = candidate.tuning._replace(whole=1.0)
    if (
        rarity < RARE
        and candidate.plan.sometimes_jumps
        and (bolder := cost(rarity=rarity)) < 1.5 * least
    ):
        candidate.tuning, least = candidate.tuning._replace(rarity=rarity), bolder
    if not (candidate.scoring and candidate.scoring.blends):
        return least
    # The variance is a parabola in the weight of the whole, so three points give its least.
    parts, half = cost(whole=0.0), cost(whole=0.5)
    curve, slope = 2 * (parts + least) - 4 * half, 4 * half - 3 * parts - least
    whole = min(max(-slope / (2 * curve), 0.0), 1.0) if curve > 0 else 0.0
    if candidate.scoring.has_controls and parts < _LEAST_GAIN * (
        parts + whole * (slope + whole * curve)
    ):
        whole = 0.0
    candidate.tuning = candidate.tuning._replace(whole=whole)
    return parts + whole * (slope + whole * curve)


def _cost(program: DerivedProgram, inputs: Sequence[Any], run: Run) -> float:
    """The variance, times the runs of a sample. What rests on a few samples counts twice."""
    found = program.jacobian(inputs, run, keep=False).derivatives
    parameters = sum(program.trace.graph.params[i].size for i in program.wrt)
    results = sum(x.size for x in program.trace.graph.results)
    runs = 2 * results if isinstance(program, ReverseProgram) else parameters
    unsure = (np.where(2 * x.peak > x.stderr, x.peak, 0) for x in found)
    return float(sum(np.sum(x**2) for x in (*(x.stderr for x in found), *unsure)) * runs)
