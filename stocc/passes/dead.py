"""Dead code: what neither a result nor an effect depends on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from stocc.ir.build import builder, region
from stocc.ir.flow import controls, dependences
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops import OPS, has_effect
from stocc.passes.rewrite import Rewriter, fresh


def remove_dead_code(graph: Graph) -> Graph:
    pruner = _Pruner(graph)
    return graph if all(map(pruner.is_whole, graph.walk())) else pruner(graph)


class _Pruner(Rewriter):
    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.effects: set[Node] = set()
        pending = [*graph.results, *self._needed_for_effects(graph)]
        sources = defaultdict(list)
        for source, target in dependences(graph):
            sources[target].append(source)
        self.live: set[Value] = set()
        while pending:
            value = pending.pop()
            if value not in self.live:
                self.live.add(value)
                pending += sources.get(value, ())

    def _needed_for_effects(self, within: Region) -> list[Value]:
        needed = []
        for node in within.nodes:
            known = len(self.effects)
            for inner in node.regions:
                needed += self._needed_for_effects(inner)
            if has_effect(node) or len(self.effects) > known:
                self.effects.add(node)
                needed += controls(node) if node.regions else node.inputs
                needed += node.regions[0].results if node.regions and OPS[node.op].effect else ()
        return needed

    def is_whole(self, node: Node) -> bool:
        """Whether nothing of the node is dead."""
        return self.live.issuperset(node.results) and (bool(node.results) or node in self.effects)

    def node(self, node: Node) -> Sequence[Value]:
        if node not in self.effects and self.live.isdisjoint(node.results):
            return node.results
        if node.op not in ("if", "loop"):
            return super().node(node)
        # A loop's operands, parameters and results all have one entry before the state.
        lead = [0] if node.op == "loop" else []
        state = node.regions[0].params[1:] if lead else node.results
        kept = [
            i for i, pair in enumerate(zip(state, node.results, strict=True)) if self.live & {*pair}
        ]
        places = [*lead, *(i + len(lead) for i in kept)]

        def pruned(old: Region) -> Region:
            params = fresh(old.params)
            new = region(params, lambda *_: self.run(old, *params))
            new.params = tuple(params[i] for i in places) if lead else ()
            new.results = tuple(new.results[i] for i in places)
            return new

        inputs = [self.copy_of(node.inputs[i]) for i in (places if lead else [0])]
        regions = [pruned(old) for old in node.regions]
        types = [node.results[i].type for i in kept]
        made = dict(
            zip(kept, builder().emit(node.op, inputs, node.attrs, types, regions), strict=True)
        )
        return [made.get(i, old) for i, old in enumerate(node.results)]
