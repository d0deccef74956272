"""Arrays of small integers, such as counts of neighbours, in as few bytes as their range needs."""

from collections.abc import Sequence

import numpy as np

from stocc.ir.build import builder
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import INT, DType, Type
from stocc.passes.analysis.ranges import Ranges
from stocc.passes.rewrite import Rewriter

_OPS = frozenset(
    "add subtract multiply min max minimum maximum select view reshape "
    "less less_equal equal not_equal".split()
)
_NARROW = [np.iinfo(x) for x in (np.int8, np.int16, np.int32)]


def narrowed(graph: Graph) -> Graph:
    small = any(
        node.result.shape and _source(node.result) is not None
        for node in graph.walk()
        if node.op == "cast"
    )
    return _Narrower(graph)(graph) if small else graph


def _source(value: Value) -> Value | None:
    """What this integer was widened from."""
    widens = value.op == "cast" and value.dtype == INT and value.operands[0].dtype.itemsize < 8
    return value.operands[0] if widens and value.operands[0].dtype.kind != "f" else None


class _Narrower(Rewriter):
    """A narrow result is widened again at once, which is dead code if its readers are narrow."""

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.ranges = Ranges(graph)

    def node(self, node: Node) -> Sequence[Value]:
        inputs = self.inputs(node)
        if node.op == "cast" and (source := _source(inputs[0])) is not None:
            return [source.astype(node.result.dtype)]
        wide = [x for x in inputs if x.dtype == INT and x.shape]
        is_open = node.op in _OPS and wide and not any(_source(x) is None for x in wide)
        if not is_open or node.result.type.grows or (dtype := self._dtype(node)) is None:
            return super().node(node)
        operands = [
            (x if (y := _source(x)) is None else y).astype(dtype) if x.dtype == INT else x
            for x in inputs
        ]
        type = Type(dtype, node.result.shape) if node.result.dtype == INT else node.result.type
        return [builder().emit(node.op, operands, node.attrs, [type])[0].astype(node.result.dtype)]

    def _dtype(self, node: Node) -> DType | None:
        ranges = [self.ranges.of(x) for x in (*node.inputs, node.result) if x.dtype == INT]
        low, high = min(x.low for x in ranges), max(x.high for x in ranges)
        return next((x.dtype for x in _NARROW if x.min <= low and high <= x.max), None)
