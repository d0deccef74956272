"""Edges of the support that no comparison shows, as where `sqrt(x - theta)` stops being a number.

Most such functions never meet the end of their domain, which no analysis could prove. So lines
through the draws are searched for an edge, and theta is changed to see whether that edge moves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.errors import DerivativeError, Source
from stocc.ir import shaping
from stocc.ir.build import Builder, apply
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.registry import OPS
from stocc.ir.types import FLOAT, Type
from stocc.mcmc.density import Density
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.rewrite import fresh
from stocc.runtime.launch import Run, launch

_LINES, _REACH, _HALVINGS = 256, 4.0, 36
_UNSEEN = 50.0
"""An edge before which the action has risen by this much bears on no mean."""


def refuse_moving_edges(density: Density, inputs: Sequence[Any], draws: NDArray[Any]) -> None:
    suspect = _suspect(density)
    if suspect is None:
        return
    rng, place = np.random.default_rng(0), density.theta - 1
    starts = draws[rng.permutation(len(draws))[:_LINES]]
    ways = _REACH * (starts - (np.roll(starts, 1, 0) if len(starts) > 1 else starts.mean()))
    kernel = density.kernel_for(ways.shape, lambda: _actions(density, len(ways)), few=True)

    def action(shares: Any, theta: Any = inputs[place]) -> Any:
        states = starts + (ways.T * shares).T
        given = [*inputs[:place], theta, *inputs[place + 1 :], states]
        return launch(kernel, given, Run(0, len(states)), keep=True).results[0]

    leaves, inside = ~np.isfinite(action(1.0)), np.zeros(len(starts))
    if not leaves.any():
        return
    for step in 0.5 ** np.arange(1, _HALVINGS):
        inside += step * np.isfinite(action(inside + step))
    seen = leaves & (action(0.99 * inside) < action(0.0) + _UNSEEN)
    theta, outside = np.asarray(inputs[place]), inside + 2.0 ** (4 - _HALVINGS)
    change = np.where(theta, theta, 1) * rng.uniform(0.01, 0.05, theta.shape)
    seen &= ~np.isfinite(action(outside))
    if any((seen & np.isfinite(action(outside, theta + x))).any() for x in (change, -change)):
        raise DerivativeError(
            "the action stops being finite at an edge that moves with theta, which reweighting "
            "cannot see",
            "Change variables so that the edge stays put: for x > theta, use x = theta + y.",
            suspect.source or Source.of_caller(),
        )


def _suspect(density: Density) -> Node | None:
    """A function with a bounded domain, of both the state and theta."""
    whole = density.simplified
    graph = Graph(whole.params, whole.nodes, whole.results[:1])
    partial = [node for node in graph.walk() if any(x.is_edge for x in OPS[node.op].singularities)]
    if not partial or density.state.dtype != FLOAT:
        return None
    by_x, by_theta = (Dependence(graph, [graph.params[i]]) for i in (density.x, density.theta))
    return next((node for node in partial if by_x.moves(node) and by_theta.moves(node)), None)


def _actions(density: Density, count: int) -> Graph:
    """After the density's inputs it takes a state for each sample."""
    params = fresh(density.simplified.params)
    states = Value(Type(FLOAT, (count, *density.state.shape)), "states")
    made = Graph((*params, states))
    with Builder().inside(made):
        x = shaping.row(states, apply("sample_number", params[0]))
        made.results = (density.action(params, x),)
    return made
