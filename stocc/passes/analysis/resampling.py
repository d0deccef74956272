"""How a result uses a resampling whose weights move.

The indices carry no derivative; the new weights do. So whatever depends on the indices must meet
the weights, particle by particle, and the derivative is unbiased only if it is linear in them.
"""

import enum
import functools
import operator

from stocc.errors import DerivativeError
from stocc.ir.flow import controls
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS
from stocc.passes.analysis.dependence import Dependence


class Use(enum.Flag):
    NONE = 0
    BARE = enum.auto()
    """It depends on the indices, and has not met the weights."""
    POOLED = enum.auto()
    """The same, and summed over the particles, so that it is too late."""
    EXTREME = enum.auto()
    """The same, but the largest or least of them: a shift that cancels, if weights are about."""
    EACH = enum.auto()
    """It has one particle's weight in each element."""
    SUMMED = enum.auto()
    """It has weights of many particles."""
    BENT = enum.auto()
    """It is not linear in the weights."""


_WEIGHTED = Use.EACH | Use.SUMMED


def resampling_bias(graph: Graph, dependence: Dependence) -> Node | None:
    """A resampling in whose weights the results are not linear."""
    steps = [x for x in graph.walk() if x.op in ("ancestors", "reweighted")]
    steps = [x for x in steps if x.inputs[1] in dependence.moving]
    if not steps:
        return None
    follower = _Follower(set(steps))
    follower.visit(graph)
    use = follower.of(*graph.results)
    if use & (Use.BARE | Use.POOLED) or any(_only_extreme(follower.of(x)) for x in graph.results):
        raise DerivativeError(
            "the result uses the indices of this resampling without its new weights",
            "The weights carry the derivative. Multiply each particle's term by its weight.",
            steps[0].source,
        )
    return steps[0] if use & (Use.BENT | Use.EXTREME) else None


def _only_extreme(use: Use) -> bool:
    return Use.EXTREME in use and not use & _WEIGHTED


class _Follower:
    def __init__(self, steps: set[Node]) -> None:
        self.steps = steps
        self.counts = {node.result.size for node in steps}
        self.uses: dict[Value, Use] = {}

    def of(self, *values: Value) -> Use:
        return functools.reduce(
            operator.or_, (self.uses.get(x, Use.NONE) for x in values), Use.NONE
        )

    def visit(self, region: Region) -> None:
        for node in region.nodes:
            if node.op == "loop":
                found = self._loop(node)
            elif node.regions:
                for side in node.regions:
                    self.visit(side)
                found = [
                    self.of(*x) for x in zip(*(side.results for side in node.regions), strict=True)
                ]
            else:
                found = [self._use(node) for _ in node.results]
            decided = self.of(*controls(node))
            extra = decided & ~_WEIGHTED | (Use.BENT if decided & _WEIGHTED else Use.NONE)
            self.uses.update((x, use | extra) for x, use in zip(node.results, found, strict=True))

    def _loop(self, node: Node) -> list[Use]:
        (body,), before = node.regions, None
        state = [self.of(x) for x in node.inputs[1:]]
        while state != before:
            self.uses.update(zip(body.params[1:], state, strict=True))
            self.visit(body)
            before, state = (
                state,
                [a | self.of(b) for a, b in zip(state, body.results[1:], strict=True)],
            )
        return state

    def _per_particle(self, value: Value) -> bool:
        return any(value.size % count == 0 for count in self.counts)

    def _use(self, node: Node) -> Use:
        uses, op = [self.of(x) for x in node.inputs], OPS[node.op]
        if node in self.steps:
            # The weights that went in decide how good those are that come out.
            given = uses[1]
            late = Use.POOLED if given & (Use.BARE | Use.POOLED) else Use.NONE
            return late | (
                Use.BARE if node.op == "ancestors" else Use.EACH | given & (Use.BENT | Use.EXTREME)
            )
        use, weighted = self.of(*node.inputs), [i for i, x in enumerate(uses) if x & _WEIGHTED]
        product = node.op in ("multiply", "matmul") or (node.op == "divide" and weighted == [0])
        linear = op.smooth_operands(len(uses)) if op.linear or node.attrs.get("by") == "add" else ()
        if len(weighted) > 1 if product else not set(weighted) <= set(linear):
            use |= Use.BENT
        # A factor meets a weight, and so does a term that is added to its logarithm.
        carriers = [x for x in uses if Use.EACH in x and Use.BARE not in x]
        if any(product or node.op == "select" or Use.BENT in x for x in carriers):
            use &= ~Use.BARE
        pools = node.op in ("reduce", "matmul") and not self._per_particle(node.result)
        if pools and any(map(self._per_particle, node.inputs)):
            late = Use.EXTREME if node.attrs.get("by") in ("minimum", "maximum") else Use.POOLED
            use |= (Use.SUMMED if Use.EACH in use else Use.NONE) | (
                late if Use.BARE in use else Use.NONE
            )
            use &= ~(Use.EACH | Use.BARE)
        return use
