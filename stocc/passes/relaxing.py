"""Gumbel-softmax, as a straight-through draw from a law that has already been decided.

The new probabilities are the one-hot vector of the largest Gumbel score, with a softmax's tangent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from stocc.ir import shaping
from stocc.ir.build import apply, builder, equal, exp, hold, log, where
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import FLOAT
from stocc.methods import StraightThrough
from stocc.passes.couplings import first_largest, streams
from stocc.passes.groups import chances_of
from stocc.passes.rewrite import Rewriter
from stocc.random.copulas import exponentials


def relax(graph: Graph, temperatures: dict[Node, float]) -> Graph:
    return _Relaxer(temperatures)(graph)


class _Relaxer(Rewriter):
    def __init__(self, temperatures: dict[Node, float]) -> None:
        super().__init__()
        self.temperatures = temperatures

    def node(self, node: Node) -> Sequence[Value]:
        if node not in self.temperatures:
            return super().node(node)
        (counters, p), shape = self.inputs(node), node.result.shape
        p = chances_of(node, p)
        possible, waits = (
            hold(p) > 1e-300,
            exponentials(streams(shaping.flatten(counters), p.shape, 0)),
        )
        scores = (
            where(possible, log(where(possible, p, 1.0) / waits), -math.inf)
            / self.temperatures[node]
        )
        weights = exp(scores - shaping.place(shaping.reduce("maximum", hold(scores), 1), p.shape))
        soft = weights / shaping.place(shaping.reduce("add", weights, 1), p.shape)
        hot = equal(
            shaping.place(first_largest(hold(scores)), p.shape), shaping.coordinate(p.shape, 1)
        )
        p = apply("straight", hot.astype(FLOAT), soft)
        if node.attrs["law"].shares:
            p = shaping.reshape(p, (*shape, p.shape[-1]))
        else:
            p = shaping.reshape(shaping.along(p, 1, 1, 1), shape)
        attrs = node.attrs | {"method": StraightThrough()}
        return builder().emit("draw", [counters, p], attrs, [node.result.type])
