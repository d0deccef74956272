"""The baselines of DiCE, from a pilot run.

The pilot has draws of its own, and is averaged into nothing. Given it, the samples are independent
and unbiased, so their standard error is the whole error.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.ir.graph import Graph
from stocc.passes.score.dice import Surrogate, Table
from stocc.passes.simplify.simplifier import simplify
from stocc.runtime.launch import Run, launch
from stocc.runtime.program import Program
from stocc.trace.tracing import Trace

_LEAST_SAMPLES, _ENOUGH, _MOST_SAMPLES = 8, 256, 2048
_LEAST_SEEN = 8
"""A step that fewer of the pilot's runs reach takes the cost to come of an earlier one."""
_OTHER_KEY = 0xBB67AE8584CAA73B


class Pilot(Program):
    is_pilot = True

    def __init__(self, trace: Trace, surrogate: Surrogate) -> None:
        super().__init__(trace, surrogate.graph)
        self.surrogate = surrogate

    def derive(self) -> dict[str, Graph]:
        return {"pilot": simplify(self.surrogate.pilot())}

    def baselines(self, inputs: Sequence[Any], run: Run) -> list[NDArray[Any]]:
        """As `Surrogate.objective` takes them."""
        samples = max(min(run.samples // 2, _ENOUGH), run.samples // 64, _LEAST_SAMPLES)
        samples = min(samples, _MOST_SAMPLES)
        pilot = Run(run.key ^ _OTHER_KEY, samples, run.workers)
        found = launch(self.kernel, inputs, pilot, keep=False).results
        means = iter(np.nan_to_num(x.mean * samples, posinf=0, neginf=0) for x in found)
        return [
            x
            for table in self.surrogate.tables.values()
            for x in _means(table, next(means), next(means))
        ]


def _means(table: Table, sums: NDArray[Any], counts: NDArray[Any]) -> list[NDArray[Any]]:
    counts = counts.reshape(-1, *[1] * (sums.ndim - 1))
    if table.cost.loop is None:
        return [sums / np.maximum(counts, 1)]
    steps = table.rows[-1]
    sums, counts = (x.reshape(len(x) // steps, steps, *x.shape[1:]) for x in (sums, counts))
    to_come = np.cumsum(sums[:, ::-1], 1)[:, ::-1] / np.maximum(counts, 1)
    each = sums / np.maximum(counts, 1)
    # The last row holds all later steps too, so its sum says nothing of a single one.
    known = np.maximum((counts > _LEAST_SEEN - 0.5).sum(1, keepdims=True) - 1, 0)
    rows = np.minimum(np.arange(steps).reshape(1, -1, *[1] * (sums.ndim - 2)), known)
    each = np.take_along_axis(each, np.minimum(rows, max(steps - 2, 0)), 1)
    to_come = np.take_along_axis(to_come, rows, 1)
    return [x.reshape(table.type.shape) for x in (each, to_come)]
