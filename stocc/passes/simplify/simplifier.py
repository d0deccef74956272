"""Folding, common subexpressions, hoisting and dead code, in one pass run until it is idle."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

from stocc.ir.build import FALSE, TRUE, Builder, as_value, broadcast, builder, full, region, where
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS, has_effect
from stocc.ir.types import INT, Type
from stocc.passes.analysis.liveness import Liveness
from stocc.passes.analysis.ranges import Ranges
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.identities import simpler

_MOST_SPECULATED = 16
"""Up to this many operations, running both sides of an `if` is cheaper than branching."""


def simplify(graph: Graph) -> Graph:
    liveness = Liveness(graph)
    size = sum(1 + len(node.results) for node in filter(liveness.is_needed, graph.walk()))
    for _ in range(4):
        graph = _Simplifier(graph, liveness)(graph, _Folder())
        (liveness := Liveness(graph)).prune(graph)
        size, before = sum(1 + len(node.results) for node in graph.walk()), size
        if abs(size - before) <= size // 50:  # What is left is not worth another round.
            break
    return graph


class _Folder(Builder):
    """Builds each pure node at most once, and outside every loop that it does not depend on."""

    def __init__(self) -> None:
        super().__init__()
        self.built: dict[Hashable, tuple[Region, tuple[Value, ...]]] = {}
        self.home: dict[Value, Region] = {}
        self.rare: set[Region] = set()
        """The regions that seldom run. Hoisting from them would make their work certain."""

    def inside(self, region: Region) -> Any:
        self.home.update(dict.fromkeys(region.params, region))
        return super().inside(region)

    def emit(
        self,
        op: str,
        inputs: Sequence[Value],
        attrs: dict[str, Any],
        types: Sequence[Type],
        regions: Sequence[Region] = (),
    ) -> tuple[Value, ...]:
        if (op == "check" and inputs[0].equals(True)) or (op == "note" and inputs[0].equals(False)):
            return ()
        pure = OPS[op].infer is not None and not OPS[op].ordered
        if pure and (found := simpler(op, inputs, attrs, types[0])) is not None:
            return (found,)
        key = (op, *inputs, *attrs.values(), *types) if pure or op in ("draw", "check") else None
        if key in self.built and self.built[key][0] in self.regions:
            return self.built[key][1]
        # A write to a growable array takes memory, of which a path that skips it may have none.
        hoists = pure and not (op == "scatter" and types[0].grows)
        target = self._outermost_place(inputs) if hoists else self.regions[-1]
        if attrs.get("movable") and _is_function(regions[0]):
            inside = [x for node in regions[0].nodes for x in node.reads()]
            target = self._outermost_place([*inputs, *inside, *regions[0].results])
        self.regions.append(target)
        results = super().emit(op, inputs, attrs, types, regions)
        self.regions.pop()
        self.home.update(dict.fromkeys(results, target))
        if key:
            self.built[key] = target, results
        return results

    def _outermost_place(self, inputs: Sequence[Value]) -> Region:
        homes = set(map(self.home.get, inputs))
        target = self.regions[-1]
        for depth in range(len(self.regions) - 1, 0, -1):
            inner = self.regions[depth]
            if inner in homes or inner in self.rare:
                break
            if inner.params:  # Only the bodies of loops have any.
                target = self.regions[depth - 1]
        return target


def _is_function(body: Region) -> bool:
    return not any(has_effect(node) or OPS[node.op].ordered for node in body.walk())


class _Simplifier(Rewriter):
    def __init__(self, graph: Graph, liveness: Liveness) -> None:
        super().__init__()
        self.ranges, self.is_needed = Ranges(graph), liveness.is_needed

    def node(self, node: Node) -> Sequence[Value]:
        if not self.is_needed(node):
            return [full(result.type) for result in node.results]
        if node.op == "if":
            return self._if(node)
        if node.op == "loop":
            return self._loop(node)
        if len(node.inputs) == 2 and node.inputs[0].dtype == INT and OPS[node.op].elementwise:
            decided = self._by_range(node.op, *node.inputs)
            if decided is not None:
                return [broadcast(self.copy_of(decided), node.result.shape)]
        return super().node(node)

    def _by_range(self, op: str, a: Value, b: Value) -> Value | None:
        x, y = self.ranges.of(a), self.ranges.of(b)
        match op:
            case "less" if x.high < y.low or x.low >= y.high:
                return TRUE if x.high < y.low else FALSE
            case "less_equal" if x.high <= y.low or x.low > y.high:
                return TRUE if x.high <= y.low else FALSE
            case "equal" | "not_equal" if x.high < y.low or x.low > y.high:
                return FALSE if op == "equal" else TRUE
            case "min" | "max" if x.high <= y.low or y.high <= x.low:
                return a if (x.high <= y.low) == (op == "min") else b
        arithmetic, _, overflows = op.partition("_")
        return (
            FALSE if overflows == "overflows" and self.ranges.exact(arithmetic, a, b).fits else None
        )

    def _if(self, node: Node) -> Sequence[Value]:
        (test,) = self.inputs(node)
        if test.constant is not None:
            return self.run(node.regions[0 if test.constant else 1])
        if _can_speculate(
            node, [x for side in node.regions for x in side.nodes if self.is_needed(x)]
        ):
            sides = zip(node.regions, (test, ~test), strict=True)
            results = [_Speculator(self, taken).run(old) for old, taken in sides]
            return [where(test, a, b) for a, b in zip(*results, strict=True)]

        def side(old: Region) -> Sequence[Value]:
            if node.attrs.get("rare") and isinstance(folder := builder(), _Folder):
                folder.rare.add(folder.regions[-1])
            return self.run(old)

        regions = [region((), functools.partial(side, old)) for old in node.regions]
        pairs = zip(*(x.results for x in regions), strict=True)
        # What both sides return, neither has made.
        return [
            a if a is b else x
            for (a, b), x in zip(pairs, self.emit(node, [test], regions), strict=True)
        ]

    def _loop(self, node: Node) -> Sequence[Value]:
        (count, *initial), (body,) = self.inputs(node), node.regions
        if count.constant is not None and count.constant <= 0:
            return initial
        steady = [
            after in (param, before)
            for before, param, after in zip(
                node.inputs[1:], body.params[1:], body.results[1:], strict=True
            )
        ]

        def unless_steady(values: Sequence[Value]) -> list[Value]:
            return [a if same else b for same, a, b in zip(steady, initial, values, strict=True)]

        if count.equals(1) and not node.attrs:
            return self.run(body, as_value(0), *initial)[1:]
        new = region(fresh(body.params), lambda i, *state: self.run(body, i, *unless_steady(state)))
        return unless_steady(self.emit(node, [count, *initial], [new]))


def _can_speculate(node: Node, inner: list[Node]) -> bool:
    return (
        len(inner) <= (0 if node.attrs.get("rare") else _MOST_SPECULATED)
        and not any(result.shape for x in [node, *inner] for result in x.results)
        and all(
            x.op in ("check", "note") or (OPS[x.op].elementwise and not OPS[x.op].outside)
            for x in inner
        )
    )


class _Speculator(Rewriter):
    """Runs one side of an `if` whether it is taken or not, but for its effects."""

    def __init__(self, outer: _Simplifier, taken: Value) -> None:
        self.copies, self.is_needed = outer.copies, outer.is_needed
        self.taken = taken

    def node(self, node: Node) -> Sequence[Value]:
        if not self.is_needed(node):
            return [full(result.type) for result in node.results]
        inputs = self.inputs(node)
        if node.op in ("check", "note"):
            inputs[0] = inputs[0] | ~self.taken if node.op == "check" else inputs[0] & self.taken
        return self.emit(node, inputs)
