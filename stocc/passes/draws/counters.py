"""Giving each draw its counter, which makes it a pure function.

Each step of a loop takes a run of counters from the loop's stream, one for each draw in its body
and one for each inner loop, whose stream is forked from that counter. So no two draws share a
counter, and a draw keeps its counter whatever was drawn, or skipped, before it.
"""

import itertools
from collections.abc import Iterator, Sequence

from stocc.ir.build import apply, region
from stocc.ir.graph import Graph, Node, Operand, Region, Value
from stocc.ir.shaping import positions
from stocc.ir.types import BITS
from stocc.passes.rewrite import Rewriter, fresh


def assign_counters(graph: Graph) -> Graph:
    return _Numberer()(graph)


def advanced(counter: Value, steps: Operand) -> Value:
    return apply("counter", counter, steps.astype(BITS) if isinstance(steps, Value) else steps)


def _slots(body: Region) -> int:
    def own(node: Node) -> int:
        if node.op == "if":
            return sum(map(_slots, node.regions))
        return any(inner.op == "site" for inner in node.walk())

    return sum(map(own, body.nodes))


class _Numberer(Rewriter):
    first: Value
    """The first counter of the current step."""
    slots: Iterator[int]

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        if isinstance(old, Graph):
            self.first, self.slots = arguments[0], itertools.count()
        outer = self.first, self.slots
        results = super().run(old, *arguments)
        self.first, self.slots = outer
        return results

    def _next_counter(self) -> Value:
        return advanced(self.first, next(self.slots))

    def node(self, node: Node) -> Sequence[Value]:
        if node.op == "stream":
            (self.first,), self.slots = self.inputs(node), itertools.count()
            return ()
        if node.op == "site":
            counter, shape = self._next_counter(), node.result.shape
            return [advanced(apply("fork", counter), positions(shape)) if shape else counter]
        if node.op != "loop" or not (width := _slots(node.regions[0])):
            return super().node(node)
        stream = apply("fork", self._next_counter())
        outer = self.first, self.slots

        def body(index: Value, *state: Value) -> Sequence[Value]:
            self.first, self.slots = advanced(stream, index * width), itertools.count()
            return self.run(node.regions[0], index, *state)

        inner = region(fresh(node.regions[0].params), body)
        self.first, self.slots = outer
        return self.emit(node, self.inputs(node), [inner])
