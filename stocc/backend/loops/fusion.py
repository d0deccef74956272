"""Which arrays are computed where they are read, and never stored."""

import math
from collections import defaultdict
from collections.abc import Hashable

from stocc.ir.graph import Node, Region, Value
from stocc.ir.registry import OPS

_REARRANGING = ("view", "reshape", "iota")
_CHEAP = (
    "add",
    "subtract",
    "multiply",
    "xor",
    "cast",
    "counter",
    "less",
    "equal",
    "select",
    "gather",
)
_MANY = frozenset(["once", "again"])
_LIGHT = ("add", "subtract", "multiply", "multiply_add", "times", "negative", "cast")
_LARGE, _MOST_REPEATED = 1 << 13, 24


def fused_arrays(program: Region) -> set[Value]:
    """An array is fused if one loop reads it, each element once, or if it costs next to nothing."""
    fused: set[Value] = set()
    for node in program.walk():
        if node.op in _REARRANGING or _is_counting(node, fused):
            fused.add(node.result)
    _fuse_single_readers(program, fused)
    return fused


def _is_counting(node: Node, free: set[Value]) -> bool:
    """Whether this is arithmetic on positions alone, such as the counters of an array of draws."""

    def counts(value: Value) -> bool:
        if value.op in ("view", "reshape"):
            return counts(value.operands[0])
        return not value.shape or value in free

    return (
        node.op in _CHEAP
        and bool(node.result.shape)
        and node.result.dtype.kind != "f"
        and all(map(counts, node.inputs))
    )


def _light_arrays(region: Region) -> dict[Value, float]:
    """The loads and steps that an element takes, counted from arrays that are stored anyway."""
    costs: dict[Value, float] = {}
    for node in (x for x in region.nodes if OPS[x.op].elementwise or x.op == "view"):
        own = 0 if node.op in ("view", "hold") else 1 if node.op in _LIGHT else math.inf
        if node.result not in region.results:
            costs[node.result] = own + sum(costs.get(x, 1) for x in set(node.inputs) if x.shape)
    return costs


def _is_worth_it(array: Value, readers: set[Hashable], costs: dict[Value, float]) -> bool:
    """An array that outgrows the nearest cache is sooner computed again than stored and loaded."""
    repeats = len(readers) - 1
    is_large = array.size >= _LARGE and _MANY.isdisjoint(readers)
    return not repeats or (is_large and repeats * costs.get(array, math.inf) <= _MOST_REPEATED)


def _fuse_single_readers(region: Region, fused: set[Value]) -> None:
    readers: defaultdict[Value, set[Hashable]] = defaultdict(set)
    costs = _light_arrays(region)
    for result in region.results:
        readers[result].add("result")
    for node in reversed(region.nodes):
        each = OPS[node.op].elementwise or node.op in ("gather", "tabulate")
        if each and node.result.shape and _is_worth_it(node.result, readers[node.result], costs):
            fused.add(node.result)
        lazy = len(node.results) == 1 and node.result in fused
        loops: set[Hashable] = readers[node.result] if lazy else {node}
        for position, operand in enumerate(node.inputs):
            readers[operand] |= _reading(node, position, loops)
        for inner in node.regions:
            _fuse_single_readers(inner, fused)
            for operand in (*inner.results, *(x for part in inner.nodes for x in part.reads())):
                readers[operand] |= _MANY


def _reading(
    node: Node, position: int, loops: set[Hashable]
) -> set[Hashable] | frozenset[Hashable]:
    """The loops that read an operand, given those that read the node's result."""
    if OPS[node.op].elementwise or (node.op in ("gather", "scatter") and position):
        return loops
    if node.op == "matmul" or (
        node.op in ("view", "gather") and node.result.size > node.inputs[0].size
    ):
        return _MANY
    return _MANY if _MANY & loops else {(node, position, loop) for loop in loops}
