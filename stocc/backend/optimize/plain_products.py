"""Products in `fast_math` loops that need no guard against zero times infinity."""

from collections.abc import Sequence

import numpy as np

from stocc.ir.graph import Graph, Node, Value
from stocc.passes.rewrite import Rewriter

_POLYNOMIAL = frozenset(
    "add subtract multiply times multiply_add negative select cast view reshape gather hold".split()
)


def with_plain_products(graph: Graph) -> Graph:
    """A polynomial of the state and the arguments is finite, unless the trajectory is lost."""
    loops = [node for node in graph.walk() if node.attrs.get("fast_math")]
    finite = {*graph.params, *(x for loop in loops for x in loop.regions[0].params)}

    def is_finite(x: Value) -> bool:
        known = x.constant is not None and bool(np.isfinite(x.constant).all())
        return known or x in finite or x.dtype.kind != "f"

    for node in graph.walk() if loops else ():
        if node.op in _POLYNOMIAL and all(map(is_finite, node.inputs)):
            finite.add(node.result)
    plain = {x for loop in loops for x in loop.walk() if x.op == "times" and x.result in finite}
    return _Unguarder(plain)(graph) if plain else graph


class _Unguarder(Rewriter):
    def __init__(self, products: set[Node]) -> None:
        super().__init__()
        self.products = products

    def node(self, node: Node) -> Sequence[Value]:
        if node not in self.products:
            return super().node(node)
        a, b = self.inputs(node)
        return [a * b]
