"""Which arrays are computed where they are read, and never stored."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

from stocc.ir.graph import Node, Region, Value
from stocc.ir.ops import OPS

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


def _fuse_single_readers(region: Region, fused: set[Value]) -> None:
    readers: defaultdict[Value, set[Hashable]] = defaultdict(set)
    for result in region.results:
        readers[result].add("result")
    for node in reversed(region.nodes):
        each = OPS[node.op].elementwise or node.op in ("gather", "tabulate")
        if each and node.result.shape and len(readers[node.result]) == 1:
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
    return {(node, position, loop) for loop in loops}
