"""`method="auto"` between triples and the score: a pilot says which reaches a given error sooner.

The pilot has fixed draws of its own, and time is counted in operations. So the choice follows from
the program, its arguments and the number of samples, and adds no bias.
"""

from __future__ import annotations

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

_LEAST_SAMPLES = 50 / RARE
"""Fewer would too seldom see the outcomes that are left to the score."""
_LEAST_WORK = 2 * 10**8
"""A smaller call is over sooner than a second kernel is compiled."""
_KEY, _SHARE, _LEAST_PILOT, _MOST_PILOT = 0xA54FF53A5F1D36F1, 32, 256, 20_000
_rivals: weakref.WeakKeyDictionary[DerivedProgram, DerivedProgram | None] = (
    weakref.WeakKeyDictionary()
)


def winner(program: DerivedProgram, inputs: Sequence[Any], samples: int) -> DerivedProgram:
    request = program.request
    is_open = request.method is None and request.form == "tensor" and program.plan.triples
    if not is_open or samples < _LEAST_SAMPLES or samples * program.work < _LEAST_WORK:
        return program
    pilot = Run(_KEY, min(max(samples // _SHARE, _LEAST_PILOT), _MOST_PILOT))
    try:
        if program not in _rivals:
            _rivals[program] = None
            _rivals[program] = derived_program(program.trace, request, wary=True)
        rival = _rivals[program]
        # The rival seldom replays, where triples run the program a second time.
        if rival and _price(rival, inputs, pilot, 1.5) < _price(program, inputs, pilot, 2.5):
            return rival
    except StoccError:
        pass  # If the fault is the model's, the run itself will meet it.
    return program


def _price(program: DerivedProgram, inputs: Sequence[Any], run: Run, simulations: float) -> float:
    """Variance times work."""
    found = program.jacobian(program.with_baselines(inputs, run), run, keep=False).derivatives
    parameters = sum(program.trace.graph.params[i].size for i in program.wrt)
    results = sum(x.size for x in program.trace.graph.results)
    runs = 2 * results if isinstance(program, ReverseProgram) else parameters
    return float(sum(np.sum(x.stderr**2) for x in found) * runs * simulations)
