"""Running the steps of a loop all at once: what differs between them gets a new first axis.

Many small products with one matrix become one large product that way.
"""

from collections.abc import Sequence

from stocc.ir import shaping
from stocc.ir.build import apply, broadcast, full, repeat
from stocc.ir.graph import Node, Region, Value
from stocc.ir.registry import OPS
from stocc.ir.types import Type
from stocc.passes.rewrite import Rewriter

_LEAST_MATRIX, _LARGEST = 1 << 12, 1 << 22


def is_worth_batching(body: Region, size: int) -> bool:
    own = {x for node in body.nodes for x in node.results}
    matrices = (node.inputs[1] for node in body.nodes if node.op == "matmul")
    large = any(x not in own and x.size >= _LEAST_MATRIX for x in matrices)
    return large and size * max(x.size for x in own) <= _LARGEST


def batched(body: Region, size: int, copies: dict[Value, Value]) -> list[Value]:
    """The stacked results. Each parameter of the body is the number of the step."""
    batcher = _Batcher(size, set(body.params), copies)
    batcher.run(body, *[shaping.positions((size,))] * len(body.params))
    return [batcher.stacked(x, x.shape) for x in body.results]


class _Batcher(Rewriter):
    def __init__(self, size: int, differing: set[Value], copies: dict[Value, Value]) -> None:
        self.size, self.differing, self.copies = size, differing, copies

    def stacked(self, value: Value, shape: Sequence[int]) -> Value:
        spread = shaping.place if value in self.differing else broadcast
        return spread(self.copy_of(value), (self.size, *shape))

    def aligned(self, values: Sequence[Value], shape: Sequence[int]) -> list[Value]:
        return [
            self.stacked(x, shape) if x.shape or x in self.differing else self.copy_of(x)
            for x in values
        ]

    def node(self, node: Node) -> Sequence[Value]:
        if self.differing.isdisjoint(node.reads()):
            return super().node(node)
        whole = self._whole(node) if len(node.results) == 1 and not node.regions else None
        results = self._step_by_step(node) if whole is None else [whole]
        self.differing.update(node.results)
        return results

    def _whole(self, node: Node) -> Value | None:
        first, own = node.inputs[0], node.result.shape
        array, shape = self.copy_of(first), (self.size, *own)
        if OPS[node.op].elementwise:
            return apply(node.op, *self.aligned(node.inputs, own), **node.attrs)
        match node.op:
            case "reshape":
                return shaping.reshape(array, shape)
            case "view":
                axes = ((a if a is None else a + 1, *rest) for a, *rest in node.attrs["axes"])
                return apply("view", array, shape=shape, axes=((0, 0, 1), *axes))
            case "reduce" | "cumsum":
                return apply(node.op, array, **node.attrs)
            case "gather":
                steps = [shaping.coordinate(shape, 0)] * (first in self.differing)
                return shaping.gather(array, *steps, *self.aligned(node.inputs[1:], own))
            case "matmul" if len(own) == 2 and node.inputs[1] not in self.differing:
                rows = shaping.reshape(array, (self.size * own[0], first.shape[1]))
                return shaping.reshape(apply("matmul", rows, self.copy_of(node.inputs[1])), shape)
            case "matmul":
                return apply("matmul", *(self.stacked(x, x.shape) for x in node.inputs))
        return None

    def _step_by_step(self, node: Node) -> Sequence[Value]:
        def step(index: Value, *tables: Value) -> list[Value]:
            copy = Rewriter()
            for x in dict.fromkeys(node.reads()):
                whole = self.copy_of(x)
                copy.copies[x] = shaping.row(whole, index) if x in self.differing else whole
            pairs = zip(tables, copy.node(node), strict=True)
            return [shaping.with_row(table, index, x) for table, x in pairs]

        tables = [full(Type(x.dtype, (self.size, *x.shape))) for x in node.results]
        return repeat(self.size, step, tables)
