"""Finding out early that a costly `while` loop will not end.

Where a few numbers decide when a loop ends, and no draw does, they are run alone first. If they
pass the limit on steps, the error comes without the rest of the body having run that often.
"""

from collections import defaultdict
from collections.abc import Sequence

from stocc.ir.build import builder
from stocc.ir.flow import controls, handovers
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS
from stocc.ir.types import BITS
from stocc.passes.analysis.liveness import Liveness
from stocc.passes.rewrite import Rewriter

_LEAST_RATIO = 16
"""Of the body's work to that of its test, which bounds what is lost on a loop that ends."""


def with_dry_runs(graph: Graph) -> Graph:
    loops = {x for x in graph.walk() if x.attrs.get("limited") and _is_worth_a_dry_run(x)}
    return _DryRuns(loops)(graph) if loops else graph


def _is_worth_a_dry_run(loop: Node) -> bool:
    (body,) = loop.regions
    inside, handed = set(body.walk()), defaultdict(list)
    for source, target in (x for n in (loop, *inside) if n.regions for x in handovers(n)):
        handed[target].append(source)
    pending, seen, needed = [body.results[0]], set(), set()
    while pending:
        if (value := pending.pop()) in seen:
            continue
        seen.add(value)
        pending += handed.get(value, ())
        if (node := value.node) and node in inside:
            if value.shape or value.dtype == BITS or node.op == "loop":
                return False
            needed.add(node)
            pending += controls(node) if node.regions else node.inputs
    if any(x.type.grows for x in seen) or any(x.shape for x in seen.intersection(body.params)):
        return False
    return _work(body) >= _LEAST_RATIO * (1 + sum(_own_work(x) for x in needed))


def _own_work(node: Node) -> float:
    return max((x.size for x in (*node.inputs, *node.results) if not x.type.grows), default=1)


def _work(region: Region) -> float:
    total = 0.0
    for node in region.nodes:
        steps = node.inputs[0].number if node.op == "loop" and "limited" not in node.attrs else 1
        total += (steps or 1) * max(map(_work, node.regions)) if node.regions else _own_work(node)
    return total


class _WithoutEffects(Rewriter):
    def node(self, node: Node) -> Sequence[Value]:
        return () if OPS[node.op].effect and not node.results else super().node(node)

    def emit(
        self, node: Node, inputs: Sequence[Value], regions: Sequence[Region] = ()
    ) -> Sequence[Value]:
        attrs = {name: x for name, x in node.attrs.items() if name != "limited"}
        return builder().emit(node.op, inputs, attrs, [x.type for x in node.results], regions)


class _DryRuns(Rewriter):
    def __init__(self, loops: set[Node]) -> None:
        super().__init__()
        self.loops = loops

    def node(self, node: Node) -> Sequence[Value]:
        if node in self.loops:
            copier, alone = _WithoutEffects(), Graph(())
            copier.copies = dict(self.copies)
            with builder().inside(alone):
                copier.node(node)
            alone.nodes[-1].attrs = {"limited": True, "dry": True}
            Liveness(alone).prune(alone)
            builder().regions[-1].nodes += alone.nodes
        return super().node(node)
