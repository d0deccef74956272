"""A draw that a loop only adds to is that draw plus a running offset.

A search such as `while r > rates[k]: r -= rates[k]` then compares the draw itself with a sum.
"""

from collections.abc import Sequence

from stocc.ir.build import as_value
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.rewrite import Rewriter


def separate_offsets(graph: Graph, dependence: Dependence) -> Graph | None:
    """None if no loop has such a state."""
    origins: dict[Value, Value] = {}
    for node in (x for x in graph.walk() if x.op == "loop"):
        (body,) = node.regions
        states = zip(node.inputs[1:], body.params[1:], body.results[1:], node.results, strict=True)
        for first, param, end, last in states:
            if first in dependence.continuous and not first.shape and first not in origins:
                chain = _chain(end, param, dependence)
                origins.update(dict.fromkeys([*chain, last] if chain else (), first))
    return _Separator(origins)(graph) if origins else None


def _chain(value: Value, start: Value, dependence: Dependence) -> list[Value]:
    """The values by which `start` becomes `value`, if every path only adds to it."""
    if value is start or value.node is None:
        return [value] * (value is start)
    carriers = [x for x in value.operands if x in dependence.continuous]
    if value.op == "if":
        carriers = [side.results[value.node.results.index(value)] for side in value.node.regions]
    elif value.op == "select":
        carriers = list(value.operands[1:])
    elif (
        value.op not in ("add", "subtract")
        or len(carriers) != 1
        or (value.op == "subtract" and carriers[0] is not value.operands[0])
    ):
        return []
    chains = [_chain(x, start, dependence) for x in carriers]
    return [value, *(x for chain in chains for x in chain)] if all(chains) else []


class _Separator(Rewriter):
    """The copy of a value on a chain is its offset. Other readers get the draw added."""

    def __init__(self, origins: dict[Value, Value]) -> None:
        super().__init__()
        self.origins = origins
        self.targets: dict[Region, Sequence[Value | None]] = {}
        """What receives each result of a region."""

    def whole(self, value: Value) -> Value:
        copy = self.copy_of(value)
        return self.whole(self.origins[value]) + copy if value in self.origins else copy

    def inputs(self, node: Node) -> list[Value]:
        if node.op == "loop":
            pairs = zip(node.inputs, node.regions[0].params, strict=True)
            return [as_value(0, x.dtype) if y in self.origins else self.whole(x) for x, y in pairs]
        on_chain = not node.regions and any(x in self.origins for x in node.results)
        return list(map(self.copy_of if on_chain else self.whole, node.inputs))

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        super().run(old, *arguments)
        pairs = zip(old.results, self.targets.get(old, [None] * len(old.results)), strict=True)
        return tuple(self.copy_of(x) if to in self.origins else self.whole(x) for x, to in pairs)

    def node(self, node: Node) -> Sequence[Value]:
        for region in node.regions:
            self.targets[region] = region.params if node.op == "loop" else node.results
        return super().node(node)
