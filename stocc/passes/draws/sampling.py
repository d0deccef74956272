"""Replacing each draw by its law's sampler."""

from collections.abc import Sequence

from stocc.ir.graph import Graph, Node, Value
from stocc.passes.rewrite import Rewriter


def expand_draws(graph: Graph) -> Graph:
    return _Sampler()(graph)


class _Sampler(Rewriter):
    def node(self, node: Node) -> Sequence[Value]:
        if node.op == "draw":
            return [node.attrs["law"].sample(*self.inputs(node))]
        return super().node(node)
