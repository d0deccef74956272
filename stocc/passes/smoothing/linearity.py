"""Whether the results are linear in each discrete draw, so that smoothing adds no bias.

A product is linear in each if no draw influences two of its factors.
"""

from collections.abc import Container, Sequence

from stocc.ir.graph import Graph, Node
from stocc.ir.registry import OPS
from stocc.ir.types import BOOL
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.analysis.influence import Influence
from stocc.passes.smoothing.tangents import one_hot_operand


def first_nonlinear(graph: Graph, dependence: Dependence, draws: Container[Node]) -> Node | None:
    """The first node that bears on the results and is not proven linear in these draws."""
    influence = Influence(graph, draws)
    relevant = (x for x in graph.walk() if not dependence.relevant.keys().isdisjoint(x.results))
    return next((node for node in relevant if not _is_linear(node, influence)), None)


def _is_linear(node: Node, influence: Influence) -> bool:
    if node.regions:
        return not influence.deciding(node)
    groups = _factors(node)
    others = [x for i, x in enumerate(node.inputs) if not any(i in group for group in groups)]
    sets = [influence.of(*(node.inputs[i] for i in group)) for group in groups]
    return not influence.of(*others) and sum(map(len, sets)) == len(frozenset().union(*sets))


def _factors(node: Node) -> Sequence[Sequence[int]]:
    """Groups of operands. The node is linear in each group while the others are fixed."""
    logical = node.result.dtype == BOOL and node.op in ("and", "or", "not")
    if logical or node.op in ("multiply", "matmul"):
        return [[i] for i in range(len(node.inputs))]
    if node.op == "select":
        return [[0], [1, 2]]
    if (position := one_hot_operand(node)) is not None:
        return [[0], [position]] if node.op == "gather" else [[position]]
    if node.op == "divide" or node.attrs.get("by") == "add":
        return [[0]]
    op = OPS[node.op]
    narrows = (
        node.op == "cast" and node.result.dtype.kind != "f" and node.inputs[0].dtype.kind == "f"
    )
    return [op.smooth_operands(len(node.inputs))] if op.linear and not narrows else []
