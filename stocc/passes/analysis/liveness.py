"""Dead code: what neither a result nor an effect depends on."""

from collections import defaultdict

from stocc.ir.flow import controls, handovers
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS, has_effect


class Liveness:
    def __init__(self, graph: Graph) -> None:
        self.effects: set[Node] = set()
        self._handed: defaultdict[Value, list[Value]] = defaultdict(list)
        pending = [*graph.results, *self._survey(graph)]
        self.live: set[Value] = set()
        while pending:
            value = pending.pop()
            if value not in self.live:
                self.live.add(value)
                pending += self._handed.get(value, ())
                if node := value.node:
                    pending += controls(node) if node.regions else node.inputs

    def _survey(self, within: Region) -> list[Value]:
        """Returns what the effects need."""
        needed = []
        for node in within.nodes:
            known = len(self.effects)
            if node.regions:
                for source, target in handovers(node):
                    self._handed[target].append(source)
                for inner in node.regions:
                    needed += self._survey(inner)
            if has_effect(node) or len(self.effects) > known:
                self.effects.add(node)
                needed += controls(node) if node.regions else node.inputs
                needed += node.regions[0].results if node.regions and OPS[node.op].effect else ()
        return needed

    def is_needed(self, node: Node) -> bool:
        return node in self.effects or not self.live.isdisjoint(node.results)

    def prune(self, region: Region) -> None:
        """In place, so the graph must be the caller's own."""
        region.nodes = list(filter(self.is_needed, region.nodes))
        for node in region.nodes:
            if node.op in ("if", "loop"):
                self._prune_results(node)
            for inner in node.regions:
                self.prune(inner)

    def _prune_results(self, node: Node) -> None:
        # A loop's operands, parameters and results all have one entry before the state.
        lead = [0] if node.op == "loop" else []
        state = node.regions[0].params[1:] if lead else node.results
        pairs = enumerate(zip(state, node.results, strict=True))
        kept = [i for i, pair in pairs if not self.live.isdisjoint(pair)]
        places = [*lead, *(i + len(lead) for i in kept)]
        node.results = tuple(node.results[i] for i in kept)
        for region in node.regions:
            region.results = tuple(region.results[i] for i in places)
        if lead:
            node.inputs = tuple(node.inputs[i] for i in places)
            node.regions[0].params = tuple(node.regions[0].params[i] for i in places)
