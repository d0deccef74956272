"""A derivative of 0 ± 0, for a result that does depend on the parameter.

Either no sample met the event that matters, or the result moves in steps, between which its slope
is 0. Both look like certainty, and both mislead.
"""

import contextlib
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stocc.derivatives.diagnostics.audit import exploring
from stocc.derivatives.diagnostics.oracle import Oracle
from stocc.derivatives.evaluation import Evaluation
from stocc.derivatives.programs.base import DerivedProgram
from stocc.errors import StoccError, warn
from stocc.ir.flow import dependences
from stocc.ir.registry import OPS
from stocc.model import warn_of_no_spread
from stocc.passes.analysis.dependence import reached
from stocc.runtime.moments import Moments

_NEARBY = 8
"""How much narrower than the oracle's the interval is in which a step counts."""
_MOST_PROBED = 10_000


class _Link(NamedTuple):
    """How one array of the result depends on one array of the parameters."""

    by_chance: bool
    """Through something that a draw decides."""
    by_steps: bool


_links: weakref.WeakKeyDictionary[DerivedProgram, dict[int, list[_Link]]] = (
    weakref.WeakKeyDictionary()
)


def warn_of_zeros(evaluation: Evaluation, entries: Sequence[Moments]) -> bool:
    """For a first derivative, whose `entries` have a last axis along the scalar parameters."""
    program = evaluation.kind
    if all(x.stderr.all() for x in entries) or not isinstance(program, DerivedProgram):
        return False
    for position in program.request.inputs:
        columns = program.variables([position])
        own = slice(columns[0], columns[-1] + 1) if columns else slice(0)
        for result, x in enumerate(entries):
            if x.mean[..., own].size and not (x.mean[..., own].any() or x.stderr[..., own].any()):
                link = _links_of(program, position)[result]
                if link.by_steps and _warn_of_steps(evaluation, own, result):
                    return True
                if link.by_chance and warn_of_no_spread(evaluation.run.samples):
                    return True
    return False


def _links_of(kind: DerivedProgram, position: int) -> list[_Link]:
    known = _links.setdefault(kind, {})
    if position not in known:
        graph, dependence = kind.plan.graph, kind.plan.dependence
        edges = list(dependences(graph))
        held = {x.result for x in graph.walk() if x.op == "stop_gradient"}
        own = reached(((a, b) for a, b in edges if b not in held), [graph.params[position + 1]])
        drawn = reached(edges, [x.result for x in graph.walk() if x.op == "draw"])
        steps = [x.result for x in graph.walk() if OPS[x.op].jump and dependence.moves(x)]
        stepped = reached(edges, [x for x in steps if x in own])
        # A draw may switch a tangent off, as at a kink or in a choice between two values.
        gated = own.keys() & drawn.keys() & dependence.moving.keys()
        jumps = [x.result for x in graph.walk() if dependence.jumps(x) and x.result in own]
        gated |= reached(edges, jumps).keys()
        known[position] = [_Link(x in gated, x in stepped) for x in graph.results]
    return known[position]


def _warn_of_steps(evaluation: Evaluation, columns: slice, result: int) -> bool:
    with contextlib.suppress(StoccError), np.errstate(all="ignore"):
        response = evaluation.response()
        run = exploring(response, evaluation.run._replace(progress=None))[0]
        oracle = Oracle(evaluation.program, evaluation.tuned, response, run)
        direction = np.zeros(response.point.size)
        direction[columns] = response.scales[columns]
        if (interval := oracle.interval_along(direction)) is None:
            return False
        found = oracle.difference(interval.narrowed(_NEARBY), min(run.samples, _MOST_PROBED))
        value, error = (np.ravel(response.by_result(x, 0)[result]) for x in found)
        if value.any():
            worst, single = int(np.argmax(np.abs(value))), np.count_nonzero(direction) == 1
            unit = interval.direction[columns][0]
            slope = found._replace(value=value / unit, error=error / abs(unit)).text(worst)
            across = f", over which its mean has the slope {slope}" if single else ""
            warn(
                "the slope is 0 in every sample, but the result moves in steps, and there are some "
                f'at or near this value{across}. method="difference" gives the slope across them.'
            )
            return True
    return False
