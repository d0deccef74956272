"""Checks that can fail only under one condition, behind a single branch on that condition."""

from collections import Counter, defaultdict

from stocc.ir.build import Builder, builder
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS

_LEAST_GROUP = 3


def group_checks(graph: Graph) -> None:
    """In place. A group stands where its last check stood, with what only its checks need."""
    uses = Counter(graph.results)
    for node in graph.walk():
        uses.update([*node.inputs, *(x for region in node.regions for x in region.results)])
    for region in [x for node in graph.walk() for x in node.regions]:
        groups: defaultdict[tuple[int, Value], list[Node]] = defaultdict(list)
        stretch = 0  # No check moves past a loop, which might never end without it.
        for node in region.nodes:
            stretch += bool(node.regions)
            if node.op == "check" and node.inputs[0].op == "or":
                groups[stretch, node.inputs[0].operands[0]].append(node)
        for (_, safe), checks in groups.items():
            if len(checks) >= _LEAST_GROUP:
                _move(region, checks, safe, uses)


def _move(region: Region, checks: list[Node], safe: Value, uses: Counter[Value]) -> None:
    moved, inside = set(checks), Counter(x for check in checks for x in check.inputs)
    for node in reversed(region.nodes):
        is_pure = OPS[node.op].elementwise and node.result is not safe
        if is_pure and 0 < inside[node.result] == uses[node.result]:
            moved.add(node)
            inside.update(node.inputs)
    with Builder().inside(guard := Region()):
        sides = Region((), [x for x in region.nodes if x in moved]), Region()
        builder().emit("if", [~safe], {"rare": True}, [], sides)
    uses[safe] += 1
    last = region.nodes.index(checks[-1])
    earlier = [x for x in region.nodes[:last] if x not in moved]
    region.nodes = [*earlier, *guard.nodes, *region.nodes[last + 1 :]]
