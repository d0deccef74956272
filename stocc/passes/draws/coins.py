"""A uniform draw that is only compared, and only once, is a Bernoulli draw."""

from collections import defaultdict
from collections.abc import Sequence

from stocc.ir.build import builder, equal, hold
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.types import BOOL, FLOAT, FLOAT32, Type
from stocc.laws.continuous import UNIFORM
from stocc.laws.discrete import BELOW
from stocc.passes.rewrite import Rewriter


def recognize_coins(graph: Graph) -> Graph:
    return _Recognizer(graph)(graph)


class _Recognizer(Rewriter):
    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.uses: defaultdict[Value, int] = defaultdict(int)
        self.loop_of: dict[Node, Region] = {}
        self._survey(graph, graph)

    def _survey(self, region: Region, loop: Region) -> None:
        for value in (*region.results, *(x for node in region.nodes for x in node.inputs)):
            self.uses[value] += 1
        for node in region.nodes:
            self.loop_of[node] = loop
            for inner in node.regions:
                self._survey(inner, inner if inner.params else loop)

    def _lone_uniform(self, value: Value, comparison: Node) -> Node | None:
        """The uniform draw that `value` is, if this comparison is all that ever sees it."""
        while value.node and self.uses[value] == 1 and _only_rounds(value.node):
            value = value.operands[0]
        draw = value.node
        if draw is None or draw.attrs.get("law") is not UNIFORM or self.uses[value] != 1:
            return None
        once = self.loop_of[draw] is self.loop_of[comparison]
        return draw if once and value.shape == comparison.result.shape else None

    def node(self, node: Node) -> Sequence[Value]:
        for side in (0, 1) if node.op in ("less", "less_equal") else ():
            if draw := self._lone_uniform(node.inputs[side], node):
                bound = self.copy_of(node.inputs[1 - side]).astype(FLOAT)
                inputs, type = [*self.inputs(draw), bound], Type(BOOL, draw.result.shape)
                (below,) = builder().emit("draw", inputs, {"law": BELOW}, [type])
                # Nothing is above NaN, as nothing is below it.
                return [~below & equal(hold(bound), hold(bound)) if side else below]
        return super().node(node)


def _only_rounds(node: Node) -> bool:
    """Whether this is a step in making a uniform of single precision."""
    if node.op == "cast":
        return node.result.dtype in (FLOAT, FLOAT32)
    return node.op == "min" and node.inputs[1].equals(1 - 2.0**-24)
