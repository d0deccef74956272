"""Which values differ from lane to lane. All others are computed once, as plain numbers."""

from stocc.ir.flow import controls, handovers
from stocc.ir.graph import Graph, Node, Region, Value


def varying_values(graph: Graph) -> set[Value]:
    """A buffer counts if each lane has its own, which is so only where lanes are samples."""
    varying: set[Value] = set()

    def visit(region: Region, across: bool, diverged: bool) -> None:
        for node in region.nodes:
            differs = not varying.isdisjoint(controls(node) if node.regions else node.inputs)
            if opens_lanes(node):
                varying.update(node.regions[0].params)
            elif node.regions:
                varying.update(to for source, to in handovers(node) if source in varying or differs)
            elif differs:
                varying.update(node.results)
            if node.op == "store" and across and (differs or diverged):
                varying.add(node.inputs[0])
            for inner in node.regions:
                visit(inner, across or bool(node.attrs.get("across")), diverged or differs)

    size = -1
    while size < len(varying):
        size = len(varying)
        visit(graph, False, False)
    return varying


def opens_lanes(node: Node) -> bool:
    return bool(node.attrs.get("lanes") or node.attrs.get("across"))
