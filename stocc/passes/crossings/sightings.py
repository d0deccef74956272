"""Which thresholds the search cannot see.

One at the end of a draw's range is never crossed, nor one whose continuous draws are faint beside
its discrete ones. Either flips when the parameters take a step, and never when the draws turn.
"""

from collections.abc import Collection, Sequence

from stocc.ir import shaping
from stocc.ir.build import Builder, as_value
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import BITS, FLOAT, Type
from stocc.passes.crossings.paths import Reporter, hashed
from stocc.passes.crossings.turning import Turn, turned
from stocc.passes.rewrite import fresh


def sides_by_threshold(graph: Graph, wrt: Sequence[int], hidden: Collection[Node]) -> Graph:
    """The graph that takes an angle last, and returns a hash of each hidden jump's sides."""
    made = Graph((*fresh(graph.params), Value(Type(FLOAT), "angle")), name=graph.name)
    program, tally = turned(graph, wrt, hidden), _Tally(hidden)
    with Builder().inside(made):
        tally.run(program, *made.params[:-1], *Turn.to(made.params[-1]))
        made.results = (shaping.stack([x.astype(FLOAT) for x in tally.carried[1:]]),)
    return made


class _Tally(Reporter):
    def __init__(self, hidden: Collection[Node]) -> None:
        super().__init__(())
        self.hidden, self.carried = hidden, [as_value(0), *[as_value(0, BITS)] * len(hidden)]

    def meet(self, node: Node, count: Value, /, *state: Value) -> Sequence[Value]:
        digest = shaping.reduce("add", hashed(self.copy_of(node.inputs[0]), as_value(0)))
        pairs = zip(self.hidden, state, strict=True)
        return [old + digest if own is node.attrs.get("of") else old for own, old in pairs]
