"""What moves with the parameters, what is continuously random, and what the results depend on."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from stocc.ir.flow import dependences, handovers
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.registry import OPS
from stocc.laws.continuous import Placed
from stocc.laws.law import ContinuousLaw

Users: TypeAlias = dict[Value, list[Node | None]]
_HOLDING = ("hold", "stop_gradient")


def reached(edges: Iterable[tuple[Value, Value]], starts: Iterable[Value]) -> dict[Value, Value]:
    """Each value that can be reached, with the nearest start that reaches it."""
    import networkx  # It takes as long to import as all the rest.

    flow, origins = networkx.DiGraph(), {start: start for start in starts}
    flow.add_edges_from(edges)
    flow.add_edges_from(("start", start) for start in list(origins))
    for source, target in networkx.bfs_edges(flow, "start") if origins else ():
        origins.setdefault(target, origins.get(source, target))
    return origins


def is_continuous_draw(node: Node) -> bool:
    return isinstance(node.attrs.get("law"), ContinuousLaw)


def is_pathwise(node: Node) -> bool:
    """Whether this is a draw that moves with its law."""
    return is_continuous_draw(node) and not isinstance(node.attrs["law"], Placed)


def smooth_edges(graph: Graph) -> Iterator[tuple[Value, Value]]:
    """The pairs (from, to) along which a tangent flows."""
    for node in graph.walk():
        if node.regions:
            yield from handovers(node)
        elif is_pathwise(node):
            yield from ((parameter, node.result) for parameter in node.inputs[1:])
        elif node.results and node.result.dtype.kind == "f":
            for position in OPS[node.op].smooth_operands(len(node.inputs)):
                yield node.inputs[position], node.result


class Dependence:
    def __init__(self, graph: Graph, parameters: Iterable[Value]) -> None:
        smooth = list(smooth_edges(graph))
        held = [(node.inputs[0], node.result) for node in graph.walk() if node.op in _HOLDING]
        draws = [node.result for node in graph.walk() if is_continuous_draw(node)]
        self.moving = reached(smooth, parameters)
        """The values that have a tangent, each with a parameter that gives it one."""
        self.continuous = reached([*smooth, *held], draws)
        """The values that vary smoothly with a continuous draw, each with such a draw."""
        self._smooth, self._graph = smooth, graph
        self.relevant = reached(((b, a) for a, b in dependences(graph)), graph.results)
        """The values that the results depend on, checks apart."""

    @functools.cached_property
    def useful(self) -> dict[Value, Value]:
        """The values whose tangents reach a result, or a law."""
        laws = [x for node in self._graph.walk() if self.jumps(node) for x in node.inputs]
        return reached(((b, a) for a, b in self._smooth), [*self._graph.results, *laws])

    def moves(self, node: Node) -> bool:
        """Whether the node bears on the results, and has an operand with a tangent."""
        relevant = any(result in self.relevant for result in node.results)
        return relevant and any(value in self.moving for value in node.inputs)

    def jumps(self, node: Node) -> bool:
        """Whether this is a draw that stays where it is while its law moves."""
        return node.op == "draw" and not is_pathwise(node) and self.moves(node)


def users_of(graph: Graph, dependence: Dependence) -> Users:
    """The nodes that bear on the results by each value; None where a region hands it on."""
    users: defaultdict[Value, list[Node | None]] = defaultdict(list)
    for region in (graph, *(x for node in graph.walk() for x in node.regions)):
        for result in region.results:
            users[result].append(None)
        for node in region.nodes:
            if not dependence.relevant.keys().isdisjoint(node.results):
                for operand in set(node.inputs):
                    users[operand].append(node)
    return users
