"""Wrapping a program in its loop over samples, and choosing what the vector lanes run along."""

import functools
import math
import operator
from collections.abc import Sequence

from stocc.backend.loops import gemm
from stocc.backend.optimize.lookup_tables import LookupTables
from stocc.ir import shaping
from stocc.ir.build import FALSE, Builder, apply, builder, region, unequal
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops.growable import touches_growable
from stocc.ir.types import BITS, INT, Type
from stocc.passes.analysis.invariants import split_by_key
from stocc.passes.rewrite import fresh

_SMALL = 4096
"""Arrays up to this size leave the lanes to the samples."""
_BLAS_SIDE = 24
"""From this side on, BLAS multiplies square matrices faster than lanes of samples do."""
_MOST_IN_SEQUENCE = 1 << 21


def over_samples(graph: Graph, few: bool, brief: bool = False) -> Graph:
    """Takes the run's key in place of a sample's. What needs no key comes first, and runs once.

    Each sample gets one more result, last: whether any of the others is NaN. With `few`,
    the samples are known to be too few to fill the lanes.
    """
    once, each = split_by_key(graph)
    scheduled = Graph(fresh(graph.params), name=graph.name)
    copy = _Numbering(scheduled)

    def body(sample: Value) -> Sequence[Value]:
        copy.sample = sample
        results = copy.run(each, apply("fork", apply("counter", run_key, sample.astype(BITS))))
        lost = [shaping.reduce("or", unequal(x, x)) for x in results if x.dtype.kind == "f"]
        return *results, functools.reduce(operator.or_, lost, FALSE)

    with Builder().inside(scheduled):
        run_key, *arguments = scheduled.params
        copy.run(once, *arguments)
        copy.shared = {*once.params, *(x for node in once.nodes for x in node.results)}
        inner = region([Value(Type(INT), "sample")], body)
        has_lanes = not few and not any(map(touches_growable, each.walk()))
        attrs = {"across": has_lanes and _runs_across(each), "brief": brief}
        builder().emit("samples", [], attrs, [], [inner])
    return scheduled


class _Numbering(LookupTables):
    sample: Value

    def node(self, node: Node) -> Sequence[Value]:
        return [self.sample] if node.op == "sample_number" else super().node(node)


def _runs_across(each: Region) -> bool:
    """Whether a lane should be a sample, rather than an element. The processor has no say in it."""
    tapes = [node.result.type for node in each.walk() if node.op == "empty"]
    if sum(tape.size for tape in tapes) > _MOST_IN_SEQUENCE:
        return False
    types = {x.type for node in each.walk() for x in node.results}.difference(tapes)
    largest = max((type.size for type in types), default=0)
    products = [gemm.dimensions(x) for x in each.walk() if x.op == "matmul" and gemm.suits_blas(x)]
    if largest <= _SMALL and all(min(sides) < _BLAS_SIDE for sides in products):
        return True
    in_sequence, side_by_side = _work(each)
    return largest <= _MOST_IN_SEQUENCE and in_sequence > side_by_side / 8


def _work(within: Region) -> tuple[float, float]:
    """A rough count of the operations on numbers and short arrays, and of those on long ones."""
    short = long = 0.0
    for node in within.nodes:
        for inner in node.regions:
            inner_short, inner_long = (_steps(node) * work for work in _work(inner))
            parallel = node.op == "tabulate"
            short, long = (
                short + inner_short * (not parallel),
                long + inner_long + inner_short * parallel,
            )
        touched = (
            node.inputs[1:] if node.op in ("gather", "scatter") else (*node.inputs, *node.results)
        )
        free = node.regions or node.op in ("view", "reshape", "iota", "empty")
        size = 1 if free else max((x.size for x in touched), default=1)
        size = max(size, math.prod(gemm.dimensions(node)) // 8) if node.op == "matmul" else size
        short, long = (short + size, long) if size < 16 else (short, long + size)
    return short, long


def _steps(node: Node) -> float:
    if node.op == "tabulate":
        return node.result.size
    count = node.inputs[0].constant if node.op == "loop" else 1
    fixed = count is not None and (node.op != "loop" or node.regions[0].results[0].equals(True))
    return float(count) if fixed and count is not None else 10.0
