"""A plan in words."""

from stocc.derivatives.planning.plan import Plan
from stocc.ir.graph import Node
from stocc.methods import Crossings
from stocc.passes.analysis.dependence import is_pathwise
from stocc.results import Explanation, Row

_THRESHOLDS = {
    "split": "a coin decides the side, and the draw is made within it",
    "held": "the draws before it stay where they are, so it no longer moves",
    "crossings": Crossings.reason,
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
        how = "crossings" if plan.crosses else how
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
    method, asked = plan.methods[draw], plan.asked(draw)
    return method.name, compared + ((asked != method and asked.why_not(draw)) or method.why(draw))
