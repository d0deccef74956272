"""A program that only notes where a discrete draw has a rare outcome."""

from collections.abc import Collection, Sequence

from stocc.ir.build import Builder, as_value
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.ops.structure import note
from stocc.ir.types import FLOAT, Type
from stocc.laws.law import DiscreteLaw
from stocc.passes.rewrite import Rewriter, fresh

_IMPOSSIBLE = 1e-300


def with_rarity_notes(graph: Graph, draws: Collection[Node]) -> Graph:
    """It takes one more argument: the probability below which an outcome is rare."""
    params, rarity = fresh(graph.params), Value(Type(FLOAT), "rarity")
    made = Graph((*params, rarity), name=graph.name)
    with Builder().inside(made):
        _Noter(draws, rarity).run(graph, *params)
        made.results = (rarity,)
    return made


class _Noter(Rewriter):
    def __init__(self, draws: Collection[Node], rarity: Value) -> None:
        super().__init__()
        self.draws, self.rarity = set(draws), rarity

    def node(self, node: Node) -> Sequence[Value]:
        if node.op == "note":
            return ()
        if node in self.draws and isinstance(law := node.attrs["law"], DiscreteLaw):
            parameters = self.inputs(node)[1:]
            impossible = law.is_rare(as_value(_IMPOSSIBLE), *parameters)
            note(law.is_rare(self.rarity, *parameters) & ~impossible, "a rare outcome")
        return super().node(node)
