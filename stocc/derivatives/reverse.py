"""Reverse mode: one run for each scalar result."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.derivatives.forward import unit_directions
from stocc.derivatives.program import (
    DerivedProgram,
    Jacobian,
    each_part,
    noted,
    on_line,
    threshold_caveat,
)
from stocc.ir.graph import Graph, Value
from stocc.methods import Triples
from stocc.passes.dependence import Dependence
from stocc.passes.forward import ON_KINK
from stocc.passes.reverse import gradient
from stocc.runtime.launch import Outcome, Run, launch


class ReverseProgram(DerivedProgram):
    def differentiate(self, graph: Graph, dependence: Dependence, method: Triples | None) -> Graph:
        return gradient(graph, self.wrt, dependence, method)

    def jacobian(self, inputs: Sequence[Any], run: Run, keep: bool) -> Jacobian:
        results, lead = self.simplified.results, (run.samples,) * keep
        seeds = unit_directions([x.shape for x in results])
        outcomes = [launch(self.kernel, [*inputs, *seed], run, keep) for seed in seeds]

        def flat(*gradients: Any) -> Any:
            return np.concatenate([np.reshape(x, (*lead, -1)) for x in gradients], -1)

        rows = [each_part(flat, *outcome.results[len(results) :]) for outcome in outcomes]
        table = each_part(lambda *rows: np.stack(rows, -2), *rows)

        def block(result: Value, end: int) -> Any:
            own, shape = slice(end - result.size, end), (*lead, *result.shape)
            return each_part(lambda x: x[..., own, :].reshape(*shape, x.shape[-1]) + 0.0, table)

        found = list(map(block, results, itertools.accumulate(x.size for x in results)))
        lost = max(outcome.lost for outcome in outcomes)
        return Jacobian(outcomes[0].results[: len(results)], found, lost, _caveat(outcomes[0]))


def _caveat(outcome: Outcome) -> str | None:
    kink = noted(outcome, ON_KINK)
    advice = 'mode="forward" gives the derivative from either side'
    return threshold_caveat(outcome) or (
        f"there is a kink{on_line(kink)}; {advice}" if kink else None
    )
