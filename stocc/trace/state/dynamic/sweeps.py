"""Loops over the rows of arrays of random length, each fused with those that made its rows.

Fusing saves the arrays in between. It also puts a draw beside what is done with it, which is where
the estimators look for `random(n) < p`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from stocc.ir import shaping
from stocc.ir.build import TRUE, as_value
from stocc.ir.graph import Node, Operand, Region, Value
from stocc.ir.ops.growable import blank, row_places
from stocc.ir.types import INT, DType, Shape, Type
from stocc.trace.state.recording import recording


@contextlib.contextmanager
def sweep(count: Value) -> Iterator[Sweep]:
    """The block is the body of a loop of `count` steps."""
    loop = Sweep(count)
    with recording().inside(loop.body):
        yield loop
    loop.close()


class Sweep:
    def __init__(self, count: Value) -> None:
        self.index = Value(Type(INT), "row")
        self.body = Region((self.index,), [], (TRUE,))
        self._outer = recording().regions[-1]
        self._node = Node("loop", (count,), {}, (self.body,), (), recording().source)
        self._reads: list[Node] = []

    def carry(self, initial: Operand) -> Value:
        """A new part of the state, as it is when a step begins."""
        first = as_value(initial)
        param, final = Value(first.type), Value(first.type)
        final.node = self._node
        self._node.inputs += (first,)
        self._node.results += (final,)
        self.body.params += (param,)
        self.body.results += (param,)
        return param

    def hand_on(self, param: Value, new: Value) -> Value:
        """Make `new` the next value of that part. Returns its value after the loop."""
        position, results = self.body.params.index(param), list(self.body.results)
        results[position] = new
        self.body.results = tuple(results)
        return self._node.results[position - 1]

    def column(self, dtype: DType) -> Value:
        with recording().inside(self._outer):
            return self.carry(blank(dtype))

    def keep(self, row: Value) -> Value:
        """The column of this value's rows, one from each step."""
        column = self.column(row.dtype)
        made = self.hand_on(column, shaping.scatter(column, row, row_places(self.index, row.shape)))
        recording().rows[made] = row
        return made

    def read(self, column: Value, shape: Shape) -> Value:
        """This step's row of a column that has exactly one for each."""
        row = shaping.gather(column, row_places(self.index, shape))
        if row.node and column in recording().rows and recording().rows[column].shape == shape:
            self._reads.append(row.node)
        return row

    def close(self) -> None:
        nodes = self._outer.nodes
        makers = {read.inputs[0].node for read in self._reads}
        for position in reversed([i for i, node in enumerate(nodes) if node in makers]):
            if self._can_absorb(nodes[position], nodes[position + 1 :]):
                self._absorb(nodes.pop(position))
        nodes.append(self._node)

    def _can_absorb(self, maker: Node, between: list[Node]) -> bool:
        inside = [node for node in self.body.nodes if node not in self._reads]
        needed = {x for node in (*between, *inside) for x in node.reads()}
        return needed.union(self._node.inputs, self.body.results).isdisjoint(maker.results)

    def _absorb(self, maker: Node) -> None:
        (earlier,) = maker.regions
        for read in self._reads:
            if read.inputs[0].node is maker:
                _make_copy(read, recording().rows[read.inputs[0]])
        index = earlier.params[0]
        index.node = Node("", (), {}, (), (index,), maker.source)
        _make_copy(index.node, self.index)
        self.body.nodes[:0] = [index.node, *earlier.nodes]
        self.body.params += earlier.params[1:]
        self.body.results += earlier.results[1:]
        self._node.inputs += maker.inputs[1:]
        self._node.results += maker.results
        for result in maker.results:
            result.node = self._node


def _make_copy(node: Node, original: Value) -> None:
    node.op, node.inputs, node.attrs = "reshape", (original,), {"shape": original.shape}
