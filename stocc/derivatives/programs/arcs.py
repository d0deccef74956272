"""How long an arc the search for crossings starts from.

The search reaches a decision that flips and flips back between two ends only by a small chance.
That adds no bias, but if it were common, no error bar would hold. So a pilot on fixed draws of its
own halves the arc until it is rare.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.derivatives.planning.plan import Plan
from stocc.passes.crossings.search import flips_by_scale
from stocc.passes.crossings.turning import turned
from stocc.passes.simplify.simplifier import simplify
from stocc.runtime.launch import Run, launch
from stocc.runtime.program import Program
from stocc.trace.tracing import Trace, deep_recursion

_KEY, _SHARE, _LEAST_PILOT, _MOST_PILOT = 0x1F83D9ABFB41BD6B, 16, 64, 8192
_TOLERATED, _SIGHTINGS = 0.2, 3
"""Of flips that are undone, beside those that the ends show; and how many are more than chance."""


class ArcPilot:
    def __init__(self, trace: Trace, plan: Plan) -> None:
        with deep_recursion():
            graph = flips_by_scale(turned(plan.graph, plan.wrt, plan.crossed))
            self._program = Program(trace, simplify(graph))

    def halvings(self, inputs: Sequence[Any], run: Run) -> Any:
        pilot = Run(_KEY, min(max(run.samples // _SHARE, _LEAST_PILOT), _MOST_PILOT), run.workers)
        flips = launch(self._program.kernel, inputs, pilot, keep=True).results[0].astype(bool)
        shown, undone = flips[:, :-1].sum(0), (flips[:, 1:] & ~flips[:, :-1]).sum(0)
        is_too_long = (undone >= _SIGHTINGS) & (undone > _TOLERATED * shown)
        return np.int64(np.flatnonzero(is_too_long).max(initial=-1) + 1)
