"""Reverse mode: one sweep forward that stores what is needed, and one back with the cotangents.

The way back through a region is built as soon as the region is, on stand-in cotangents. What it
reads then says what the way forward must store.
"""

from collections.abc import Callable, Iterable, Sequence

from stocc.ir.build import apply, builder, cond, full, region
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.ops.growable import touches_growable
from stocc.ir.types import FLOAT, ROOM, Type
from stocc.passes.analysis.dependence import reached, smooth_edges
from stocc.passes.analysis.ranges import Ranges
from stocc.passes.autodiff.cotangents import Pull, Sums, root
from stocc.passes.autodiff.residuals import Step, split
from stocc.passes.autodiff.stacks import Stack, stacked_loop
from stocc.passes.autodiff.tapes import taped_loop
from stocc.passes.rewrite import Rewriter, fresh

_USUAL_STEPS = 16


class Adjoint(Rewriter):
    """`run` is the forward sweep, and `backward` the other.

    Cotangents start from the `ends`, and from the last parameter of each of the `draws`, for which
    `credit(node, operands)` gives one.
    """

    def __init__(
        self,
        graph: Graph,
        parameters: Iterable[Value],
        ends: Iterable[Value],
        draws: Sequence[Node] = (),
        credit: Callable[[Node, list[Value]], Value] | None = None,
    ) -> None:
        super().__init__()
        edges = list(smooth_edges(graph))
        useful = reached(((b, a) for a, b in edges), [*ends, *(x.inputs[-1] for x in draws)])
        self.active = reached(edges, parameters).keys() & useful.keys()
        self.draws, self.credit = set(draws), credit
        self.ranges = Ranges(graph)
        self.pulls: dict[Node, Callable[[Sums], None]] = {}
        self.depth = 0
        self.in_loops: set[Value] = set()
        """The new values that a loop's steps compute."""
        grows = any(map(touches_growable, graph.walk()))
        self.stack: Sequence[Value] = Stack.empty() if grows else ()
        self.final_stack = Value(Type(FLOAT, (ROOM,)), "stack")
        """The way back reads this, for which the caller puts what `stack` ends as."""

    def _matters(self, node: Node) -> bool:
        return any(x in self.draws or not self.active.isdisjoint(x.results) for x in node.walk())

    def node(self, node: Node) -> Sequence[Value]:
        if node.regions and self._matters(node):
            results = self._if(node) if node.op == "if" else self._loop(node)
        else:
            results = super().node(node)
        self.in_loops.update(results if self.depth else ())
        return results

    def backward(self, old: Region, sums: Sums) -> None:
        for node in reversed(old.nodes):
            builder().source = node.source
            if node in self.pulls:
                self.pulls[node](sums)
            elif node in self.draws and self.credit:
                sums.add(node.inputs[-1], self.credit(node, self.inputs(node)))
            elif not node.regions and any(x in self.active and x in sums for x in node.results):
                Pull(node, self.inputs(node), self.copy_of(node.result), sums)()

    def _from_outside(self, node: Node) -> list[Value]:
        """The active values that the node's regions read, whose sums go through them."""
        inside = {x for inner in node.walk() for x in inner.results}
        inside.update(x for inner in node.walk() for part in inner.regions for x in part.params)
        read = (
            x
            for part in node.regions
            for x in (*part.results, *(y for inner in part.nodes for y in inner.reads()))
        )
        roots = dict.fromkeys(root(x) for x in read if x in self.active)
        return [x for x in roots if x not in inside]

    def _step(
        self, old: Region, ends: list[Value], starts: list[Value], outside: list[Value], steps: int
    ) -> Step:
        """The way back goes from the sums of `ends` to those of `starts`, adding to `outside`."""

        def back(*given: Value) -> list[Value]:
            sums = Sums(self.active)
            for value, total in zip(outside, given[len(ends) :], strict=True):
                sums[value] = total
            for value, cotangent in zip(ends, given, strict=False):
                sums.add(value, cotangent)
            self.backward(old, sums)
            return [sums[x] for x in (*starts, *outside)]

        def ahead(*params: Value) -> list[Value]:
            self.stack = params[len(old.params) :] or self.stack
            return [*self.run(old, *params[: len(old.params)]), *self.stack]

        source, stack = builder().source, self.stack
        params = fresh([*old.params, *stack]) if old.params else ()
        self.in_loops.update(params)
        self.depth += bool(params)
        forward = region(params, ahead)
        self.depth -= bool(params)
        self.stack = stack
        backward = region([Value(x.type) for x in (*ends, *outside)], back)
        builder().source = source

        def outer_size(value: Value) -> int:
            return value.size // steps if value in self.in_loops and value not in params else 0

        return split(forward, backward, outer_size)

    def _if(self, node: Node) -> Sequence[Value]:
        places = [i for i, x in enumerate(node.results) if x in self.active]
        outside, (test,) = self._from_outside(node), self.inputs(node)
        sides = [
            self._step(x, [x.results[i] for i in places], [], outside, 1) for x in node.regions
        ]
        for side in sides:  # Each hands out what it stores, and nothing in place of the other's.
            with builder().inside(side.forward):
                for each in sides:
                    side.forward.results += tuple(
                        x if each is side else _nothing(x) for x in each.stored
                    )
        regions = [side.forward for side in sides]
        types = [x.type for x in regions[0].results]
        made = builder().emit("if", [test], node.attrs, types, regions)
        first = len(node.results) + len(self.stack)
        self.stack, middle = made[len(node.results) : first], first + len(sides[0].stored)
        self.in_loops.update(self.stack if self.depth else ())

        def pull(sums: Sums) -> None:
            given = [sums[x] for x in (*(node.results[i] for i in places), *outside)]
            totals = cond(
                test,
                lambda: sides[0].back(made[first:middle], given),
                lambda: sides[1].back(made[middle:], given),
            )
            for value, total in zip(outside, totals, strict=True):
                sums[value] = total

        self.pulls[node] = pull
        return made[: len(node.results)]

    def _loop(self, node: Node) -> Sequence[Value]:
        (body,), outside = node.regions, self._from_outside(node)
        pairs = enumerate(zip(body.params[1:], node.results, strict=True), 1)
        places = [i for i, pair in pairs if not self.active.isdisjoint(pair)]
        count = self.ranges.of(node.inputs[0])
        most = max(count.high, 0) if count.base is None else 2**63
        ends, starts = ([values[i] for i in places] for values in (body.results, body.params))
        step = self._step(body, ends, starts, outside, max(min(most, _USUAL_STEPS), 1))
        if self.stack:
            inputs = [*self.inputs(node), *self.stack]
            results, back = stacked_loop(step, inputs, node.attrs, self.final_stack)
            results, self.stack = results[: len(node.results)], results[len(node.results) :]
            self.in_loops.update(self.stack if self.depth else ())
        else:
            results, back = taped_loop(step, self.inputs(node), node.attrs, most)

        def pull(sums: Sums) -> None:
            totals = back([sums[x] for x in (*(node.results[i - 1] for i in places), *outside)])
            for value, total in zip(outside, totals[len(places) :], strict=True):
                sums[value] = total
            for i, total in zip(places, totals, strict=False):
                sums.add(node.inputs[i], total)

        self.pulls[node] = pull
        return results


def _nothing(like: Value) -> Value:
    return apply("empty", type=like.type) if like.shape else full(like.type)
