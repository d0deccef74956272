"""Which values a value is computed from, across the borders of regions."""

from collections.abc import Iterator

from stocc.ir.graph import Node, Region, Value


def handovers(node: Node) -> Iterator[tuple[Value, Value]]:
    """The pairs (from, to) in which a node with regions passes a value on unchanged."""
    if node.op == "loop":
        (body,) = node.regions
        for targets in (body.params[1:], node.results):
            yield from zip(node.inputs[1:], targets, strict=True)
            yield from zip(body.results[1:], targets, strict=True)
    elif node.results:
        for region in node.regions:
            yield from zip(region.results, node.results, strict=True)


def controls(node: Node) -> tuple[Value, ...]:
    """The values that decide which of a node's regions run, and how often."""
    if node.op == "loop":
        return node.inputs[0], node.regions[0].results[0]
    return node.inputs if node.regions else ()


def dependences(region: Region) -> Iterator[tuple[Value, Value]]:
    """Every pair (from, to) in which one value bears on another, by data or by control."""
    for node in region.walk():
        if node.regions:
            yield from handovers(node)
        for source in controls(node) if node.regions else node.inputs:
            for result in node.results:
                yield source, result
