"""Gumbel-softmax, as a straight-through draw from a law that has already been decided.

The new probabilities are the one-hot vector of the largest Gumbel score, with a softmax's tangent.
"""

import math
from collections.abc import Container, Iterable, Sequence

from stocc.errors import DerivativeError
from stocc.ir import shaping
from stocc.ir.build import apply, builder, equal, exp, hold, log, where
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import FLOAT
from stocc.laws.copulas import exponentials
from stocc.passes.analysis.dependence import reached
from stocc.passes.multisample.couplings import first_largest, streams
from stocc.passes.multisample.groups import chances_of
from stocc.passes.rewrite import Rewriter
from stocc.passes.smoothing.tangents import category, shadow_edges


def relax(graph: Graph, temperatures: dict[Node, float], method: object) -> Graph:
    """The new draws ask for `method`, which is to be the straight-through rule."""
    return _Relaxer(temperatures, method)(graph)


def refuse_unrelaxed(graph: Graph, relaxed: Sequence[Node], moving: Iterable[Node]) -> None:
    """A draw whose tangent reaches neither a result nor a law would count for nothing."""
    if not relaxed:
        return
    writes = [(x.inputs[i], x.result) for x in graph.walk() if (i := _written_at(x, relaxed))]
    ends = [*graph.results, *(x for draw in moving for x in draw.inputs)]
    useful = reached(((b, a) for a, b in (*shadow_edges(graph), *writes)), ends)
    for draw in (x for x in relaxed if x.result not in useful):
        raise DerivativeError(
            "gumbel_softmax needs this draw to be used as a one-hot vector or as a number",
            'Write `draw == np.arange(count)` and compute with that, or use "carms".',
            draw.source,
        )


def _written_at(node: Node, relaxed: Container[Node]) -> int | None:
    """The operand that is a relaxed draw, as in `hot[draw] = 1`."""
    if node.op != "scatter" or node.result.dtype.kind != "f":
        return None
    draws = enumerate(map(category, node.inputs[2:]), 2)
    return next((i for i, draw in draws if draw is not None and draw.node in relaxed), None)


class _Relaxer(Rewriter):
    def __init__(self, temperatures: dict[Node, float], method: object) -> None:
        super().__init__()
        self.temperatures, self.method = temperatures, method

    def node(self, node: Node) -> Sequence[Value]:
        if node in self.temperatures:
            return self._relaxed(node)
        position, results = _written_at(node, self.temperatures), super().node(node)
        return [self._by_one_hot(node, position, *results)] if position else results

    def _by_one_hot(self, write: Node, position: int, result: Value) -> Value:
        """With the tangent of a write to every category, by as much as the draw is that one."""
        draw, (array, new, *indices) = category(write.inputs[position]), self.inputs(write)
        assert draw is not None
        wide = (*new.shape, draw.operands[1].shape[-1])
        new, *indices = (shaping.place(x, wide) for x in (new, *indices))
        hot = equal(indices[position - 2], each := shaping.coordinate(wide, -1))
        indices[position - 2] = each
        gain = hold(new if write.attrs["add"] else new - shaping.gather(array, *indices))
        spread = shaping.scatter(result, where(hot, gain, 0), *indices, add=True)
        return apply("straight", result, spread)

    def _relaxed(self, node: Node) -> Sequence[Value]:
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
        attrs = node.attrs | {"method": self.method}
        return builder().emit("draw", [counters, p], attrs, [node.result.type])
