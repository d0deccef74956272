"""A plan in words."""

from __future__ import annotations

from stocc.derivatives.plan import Plan
from stocc.ir.graph import Node
from stocc.methods import (
    DiCE,
    Enumerate,
    Grouped,
    GumbelSoftmax,
    Pathwise,
    Smooth,
    StraightThrough,
    Triples,
    name_of,
)
from stocc.passes.dependence import is_continuous_draw, is_pathwise
from stocc.passes.groups import applies
from stocc.results import Explanation, Row

_REASONS: dict[type, str] = {
    Triples: "its law moves, so one of its jumps may be picked and replayed",
    DiCE: "its law moves, so its score goes to the costs that it influences",
    Enumerate: "all its outcomes are summed, as asked",
    Pathwise: "its jumps are ignored, as asked",
    Smooth: "its jumps are averaged into a tangent, as asked",
    GumbelSoftmax: "it has the tangent of a softmax, as asked",
    StraightThrough: "it has the tangent of its mean, as asked",
}


_THRESHOLDS = {
    "split": "a coin decides the side, and the draw is made within it",
    "held": "the draws before it stay where they are, so it no longer moves",
    "ignored": "its jump is ignored, as asked",
}


def explain(plan: Plan) -> Explanation:
    rows = []
    for node in plan.graph.walk():
        if node.op == "draw":
            rows.append(row_of(node, *_treatment(plan, node)))
    split = {node.source for node in plan.version.split}
    for source in (jump.node.source for jump in plan.written.hidden if jump.node.source):
        how = "ignored" if plan.hidden else "split" if source in split else "held"
        rows.append(Row(source.line, source.text, "threshold", how, _THRESHOLDS[how]))
    return Explanation(tuple(dict.fromkeys(rows)))


def row_of(draw: Node, estimator: str, why: str) -> Row:
    line, text = (draw.source.line, draw.source.text) if draw.source else (None, "")
    return Row(line, text, draw.attrs["law"].name, estimator, why)


def _treatment(plan: Plan, draw: Node) -> tuple[str, str]:
    resamplings = (x.source for x in plan.graph.walk() if x.op == "ancestors")
    if draw.source in resamplings and draw.attrs["law"].name == "uniform":
        return "resample", "the new weights carry the derivative, and the indices none"
    if is_pathwise(draw):
        return "pathwise", "it is continuous, so its quantile is held while the parameter moves"
    if draw not in plan.methods:
        relevant = draw.result in plan.dependence.relevant
        return (
            "none",
            "its law has no tangent" if relevant else "the result does not depend on it",
        )
    compared = "a draw against a threshold; " * getattr(draw.attrs["law"], "clips", False)
    if plan.sums:
        return "summed", compared + "the result is linear in it, so all its jumps are summed"
    method, coupling = plan.methods[draw], plan.coupling
    if coupling and isinstance(method, Grouped):
        return name_of(
            method
        ), f"{compared}it is coupled across the {coupling.size} evaluations of a group"
    if method != (asked := draw.attrs.get("method", plan.default)) and isinstance(asked, Grouped):
        why = "only one layer outside loops and branches can be"
        return (
            "dice",
            f"{compared}not coupled, since {why if applies(asked, draw) else 'it has another law'}",
        )
    wary = "; where an outcome is rare, it jumps" * (plan.wary and not is_continuous_draw(draw))
    wary += "; what is linear in the draws is taken out of the cost" * bool(plan.sites)
    return name_of(plan.methods[draw]), compared + _REASONS[type(plan.methods[draw])] + wary
