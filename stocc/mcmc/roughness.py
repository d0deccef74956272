"""The poles and cusps of an action or an observable, probed at states that a chain has visited."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.derivatives.programs.probe import Probe
from stocc.errors import DerivativeError
from stocc.ir import shaping
from stocc.ir.build import Builder, exp, hold
from stocc.ir.graph import Graph, Value
from stocc.ir.types import FLOAT, INT, Type
from stocc.laws.continuous import NORMAL
from stocc.laws.discrete import INTEGERS
from stocc.mcmc.density import Density
from stocc.passes.draws.counters import assign_counters
from stocc.passes.rewrite import fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.random.drawing import draw
from stocc.runtime.launch import Run
from stocc.trace.tracing import deep_recursion

_MOST_STATES, _MOST_NUMBERS = 4096, 1 << 20
_probes: weakref.WeakKeyDictionary[Density, dict[Any, Probe]] = weakref.WeakKeyDictionary()


def refuse_singularities(
    density: Density,
    inputs: Sequence[Any],
    order: int,
    x_moves: bool,
    visit: Callable[[int], NDArray[Any]],
) -> None:
    """`visit(count)` gives up to that many states. It is called only if the signs leave a doubt.

    With `x_moves`, the series goes through the state, and the force takes one more order.
    """
    room = max(min(_MOST_STATES, _MOST_NUMBERS // max(density.state.size, 1)), 1)
    # A shift of the state stands for its higher terms.
    given = [*inputs[: density.x - 1], np.zeros(density.state.shape), *inputs[density.x :]]
    states = None
    for part, needed in (
        [("action", order + 1), ("observable", order)] if x_moves else [("", order)]
    ):
        probe = _probe(density, part, needed, room) if order else None
        unknown = np.array([-1, 0, 1])
        if probe is None or not probe.has_doubts([*given, unknown, 1]):
            continue
        states = visit(room)[:room] if states is None else states
        table = np.resize(states, (room, *density.state.shape))
        found = probe.finding([*given, table, len(states)], Run(0, 4 * len(states)), noted=True)
        if found:
            what = part or "action or the observable"
            cause = f"the {what} is not smooth enough here: {found.cause.replace('{}', '')}"
            advice = "Change variables so that the point stays put"
            advice += ", and use stocc.mcmc.reweight." if x_moves else " as theta moves."
            raise DerivativeError(cause, advice, found.node.source)


def _probe(density: Density, part: str, order: int, room: int) -> Probe:
    made = _probes.setdefault(density, {})
    if (part, order) not in made:
        with deep_recursion():
            graph, wrt = _sampled(density, part, room), [density.theta, *[density.x] * bool(part)]
            made[part, order] = Probe(graph, wrt, order, graph)
    return made[part, order]


def _sampled(density: Density, part: str, room: int) -> Graph:
    """One part at one of a table of states, or with no part, what reweighting averages."""
    params, state = fresh(density.simplified.params), density.state
    table, count = Value(Type(state.dtype, (room, *state.shape))), Value(Type(INT))
    graph = Graph((*params, table, count))
    with Builder().inside(graph):
        x = shaping.row(table, draw(INTEGERS, (), count - 1))
        if state.dtype == FLOAT:  # To the analyses, the state is a continuous draw.
            x = x + 0.0 * draw(NORMAL, ()) + params[density.x]
        action, *observed = density.observed(params, x)
        weight = exp(hold(action) - action)
        weighted = [weight, *(weight * x for x in observed)]
        graph.results = tuple({"action": [action], "observable": observed}.get(part, weighted))
    return simplify(assign_counters(graph))
