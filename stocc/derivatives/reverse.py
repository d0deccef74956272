"""Reverse mode: one run for each scalar result."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.derivatives.forward import unit_directions
from stocc.derivatives.program import (
    DerivedProgram,
    Jacobian,
    agree,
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
    follows = False

    def differentiate(self, graph: Graph, dependence: Dependence, method: Triples | None) -> Graph:
        return gradient(graph, self.wrt, dependence, method, self.follows)

    @functools.cached_property
    def _beside_kinks(self) -> ReverseProgram:
        """Slower, and so compiled only once a run has met a tie."""
        other = ReverseProgram(self.trace, self.request)
        other.follows = True
        return other

    def _row(
        self, inputs: Sequence[Any], seed: Sequence[Any], run: Run, keep: bool
    ) -> tuple[Outcome, str | None]:
        outcome = launch(self.kernel, [*inputs, 1.0, *seed], run, keep)
        if outcome.notes:
            outcome = launch(self._beside_kinks.kernel, [*inputs, 1.0, *seed], run, keep)
        if kink := noted(outcome, ON_KINK):
            # Kinks often cancel, as in a softmax that subtracts the largest of equal logits.
            other = launch(self._beside_kinks.kernel, [*inputs, -1.0, *seed], run, keep)
            count = len(self.simplified.results)
            if not agree(outcome.results[count:], other.results[count:], 1):
                return outcome, f"there is a kink{on_line(kink)}; this is the gradient on one side"
        return outcome, threshold_caveat(outcome)

    def jacobian(self, inputs: Sequence[Any], run: Run, keep: bool) -> Jacobian:
        results, lead = self.simplified.results, (run.samples,) * keep
        seeds = unit_directions([x.shape for x in results])
        outcomes, caveats = zip(
            *(self._row(inputs, seed, run, keep) for seed in seeds), strict=True
        )

        def flat(*gradients: Any) -> Any:
            return np.concatenate([np.reshape(x, (*lead, -1)) for x in gradients], -1)

        rows = [each_part(flat, *outcome.results[len(results) :]) for outcome in outcomes]
        table = each_part(lambda *rows: np.stack(rows, -2), *rows)

        def block(result: Value, end: int) -> Any:
            own, shape = slice(end - result.size, end), (*lead, *result.shape)
            return each_part(lambda x: x[..., own, :].reshape(*shape, x.shape[-1]) + 0.0, table)

        found = list(map(block, results, itertools.accumulate(x.size for x in results)))
        lost = max(outcome.lost for outcome in outcomes)
        return Jacobian(
            outcomes[0].results[: len(results)], found, lost, next(filter(None, caveats), None)
        )
