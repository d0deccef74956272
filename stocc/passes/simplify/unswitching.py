"""A second copy of a program, for arguments with which none of its draws ever jumps."""

import functools
import operator
from collections.abc import Sequence

from stocc.ir.build import FALSE, Builder, cond
from stocc.ir.graph import Graph, Value
from stocc.passes.analysis.invariants import split_by_key
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.simplifier import simplify

_MOST_NODES, _MOST_RESULTS = 1000, 256


def unswitched(graph: Graph) -> Graph:
    """It pays where the arguments alone say so, as that copy carries no pick and has no replay."""
    once, each = split_by_key(graph)
    nodes = list(each.walk())
    tests = list(dict.fromkeys(x.inputs[0] for x in nodes if x.op == "if" and "jumps" in x.attrs))
    is_small = len(nodes) <= _MOST_NODES and sum(x.size for x in graph.results) <= _MOST_RESULTS
    if not (tests and is_small and {x for node in once.nodes for x in node.results} >= {*tests}):
        return graph
    made, copy = Graph(fresh(graph.params), name=graph.name), Rewriter()
    key, *arguments = made.params

    def calm() -> Sequence[Value]:
        copy.copies.update(dict.fromkeys(tests, FALSE))
        return copy.run(each, key)

    with Builder().inside(made):
        copy.run(once, *arguments)
        jumps = functools.reduce(operator.or_, map(copy.copy_of, tests))
        made.results = cond(jumps, lambda: copy.run(each, key), calm)
    return simplify(made)
