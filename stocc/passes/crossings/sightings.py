"""Whether a search that found no flip could have missed one.

Where the draws that turn are faint beside those that do not, samples fall on both sides of a
threshold, and yet none is ever taken across it.
"""

from collections.abc import Collection, Sequence

from stocc.ir.build import apply, equal
from stocc.ir.graph import Graph, Node, Value
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.crossings.decisions import Decisions
from stocc.passes.rewrite import Rewriter
from stocc.passes.thresholds.conditions import Site, note_sides

FLIPPED, TAKEN = "a hidden jump flipped", "a side was taken"


def with_sides_noted(graph: Graph, dependence: Dependence, hidden: Collection[Node]) -> Graph:
    """Of the sides of `floor` and its like, the even ones count as one and the odd as another."""
    return _Noter(Decisions(graph, dependence, hidden))(graph)


class _Noter(Rewriter):
    def __init__(self, decisions: Decisions) -> None:
        super().__init__()
        self.decisions = decisions
        self.numbers = {node: i for i, node in enumerate(decisions.hidden)}

    def node(self, node: Node) -> Sequence[Value]:
        results = super().node(node)
        if node in self.numbers:
            self.copies[node.result] = results[0]
            for side, *_ in self.decisions.sides(node, self.copy_of):
                is_even = equal(apply("remainder", side.astype(float), 2.0), 0)
                note_sides(is_even, ~is_even, TAKEN, Site(self.numbers[node], "decision"))
        return results
