"""The shape of every pass: a small interpreter that runs a graph by building another."""

import functools
from collections.abc import Container, Sequence

from stocc.ir.build import Builder, builder, hold, region
from stocc.ir.graph import Graph, Node, Region, Value


def fresh(values: Sequence[Value]) -> tuple[Value, ...]:
    return tuple(Value(value.type, value.name) for value in values)


class Rewriter:
    """Copies a graph into the current builder. A pass overrides `node` for what it changes."""

    def __init__(self) -> None:
        self.copies: dict[Value, Value] = {}

    def __call__(self, graph: Graph, into: Builder | None = None) -> Graph:
        result = Graph(fresh(graph.params), name=graph.name)
        with (into or Builder()).inside(result):
            result.results = self.run(graph, *result.params)
        return result

    def copy_of(self, value: Value) -> Value:
        return self.copies.get(value, value)

    def inputs(self, node: Node) -> list[Value]:
        return list(map(self.copies.get, node.inputs, node.inputs))

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        """Rewrite the nodes of a region in place of a call of it."""
        self.copies.update(zip(old.params, arguments, strict=True))
        into = builder()
        outer = into.source
        for node in old.nodes:
            into.source = node.source
            for before, after in zip(node.results, self.node(node), strict=True):
                self.copies[before] = after
                if after.constant is None:
                    after.name = after.name or before.name
        into.source = outer
        return tuple(map(self.copy_of, old.results))

    def node(self, node: Node) -> Sequence[Value]:
        if not node.regions:
            return self.emit(node, self.inputs(node))
        regions = [region(fresh(x.params), functools.partial(self.run, x)) for x in node.regions]
        return self.emit(node, self.inputs(node), regions)

    def held(self, draw: Node) -> Sequence[Value]:
        """The draw again, from a law that does not move."""
        counters, *parameters = self.inputs(draw)
        return self.emit(
            draw, [counters, *(hold(x) if x.dtype.kind == "f" else x for x in parameters)]
        )

    def emit(
        self, node: Node, inputs: Sequence[Value], regions: Sequence[Region] = ()
    ) -> Sequence[Value]:
        """The node again, on other operands."""
        return builder().emit(node.op, inputs, node.attrs, [x.type for x in node.results], regions)


def with_held_draws(graph: Graph, draws: Container[Node]) -> Graph:
    """The same program, in which the laws of these draws do not move."""

    class Holder(Rewriter):
        def node(self, node: Node) -> Sequence[Value]:
            return self.held(node) if node in draws else super().node(node)

    return Holder()(graph)
