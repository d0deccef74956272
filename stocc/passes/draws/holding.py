"""Continuous draws for the score function.

The tracer writes a draw as arithmetic on one in standard form, along which it moves. Here it
becomes one draw of the whole law again, and stays where it is.
"""

from collections.abc import Callable, Sequence

from stocc.ir.build import as_value, broadcast, builder, equal, exp, hold, log
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.ops.markers import at_rest
from stocc.laws.continuous import Placed
from stocc.laws.discrete import BELOW
from stocc.laws.law import ContinuousLaw
from stocc.laws.log_gamma import LOG_GAMMA
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.analysis.factors import factors, may_vanish, reciprocal
from stocc.passes.rewrite import Rewriter


def score_continuous(graph: Graph, wanted: Callable[[Node], bool], order: int) -> Graph:
    """Of the draws that are `wanted`, those for which the score function holds to this order."""
    return _Scorer(
        lambda x: x.op == "draw" and getattr(x.attrs["law"], "smoothness", 0) >= order and wanted(x)
    )(graph)


class _Scorer(Rewriter):
    def __init__(self, wanted: Callable[[Node], bool]) -> None:
        super().__init__()
        self.wanted = wanted

    def node(self, node: Node) -> Sequence[Value]:
        if node.attrs.get("law") is LOG_GAMMA and self.wanted(node):
            return [self._placed(node, as_value(1.0), as_value(0.0))]
        if node.op != "placed":
            return super().node(node)
        standard, (_, scale, shift) = node.inputs[0], self.inputs(node)
        if standard.node and self.wanted(standard.node):
            return [self._placed(standard.node, scale, shift)]
        logarithm = standard.operands[0].node if standard.op == "exp" else None
        if logarithm and logarithm.attrs.get("law") is LOG_GAMMA and self.wanted(logarithm):
            scale = at_rest(scale, equal(hold(scale), 0), "a scale of 0 has no score function")
            return [shift + exp(self._placed(logarithm, as_value(1.0), log(scale)))]
        return super().node(node)

    def _placed(self, draw: Node, scale: Value, shift: Value) -> Value:
        return held_draw(draw, self.inputs(draw), draw.attrs["law"], scale, shift)


def held_draw(
    draw: Node, operands: Sequence[Value], law: ContinuousLaw, scale: Value, shift: Value
) -> Value:
    """`shift + scale * z` as one draw, where z has this law, and the operands of the old draw."""
    (counters, *own), type, (over, under) = operands, draw.result.type, factors(scale)
    by_rate = any(map(may_vanish, under)) and not any(map(may_vanish, over))
    scale = reciprocal(scale) if by_rate else scale
    placement = (broadcast(x, type.shape) if x.shape else x for x in (scale, shift))
    attrs = draw.attrs | {"law": Placed(law, by_rate)}
    return builder().emit("draw", [counters, *placement, *own], attrs, [type])[0]


def pin_clipped(graph: Graph, dependence: Dependence) -> Graph:
    """The chance of `u < q` has kinks at 0 and 1. A continuous q must not be seen beyond them."""
    return _Pinner(dependence)(graph)


class _Pinner(Rewriter):
    def __init__(self, dependence: Dependence) -> None:
        super().__init__()
        self.continuous = dependence.continuous

    def node(self, node: Node) -> Sequence[Value]:
        if node.attrs.get("law") is not BELOW or node.inputs[1] not in self.continuous:
            return super().node(node)
        counters, chance = self.inputs(node)
        cause = "this chance passes 0 or 1, where its slope jumps: it has first derivatives only"
        return self.emit(
            node, [counters, at_rest(chance, (hold(chance) < 0) | (hold(chance) > 1), cause)]
        )
