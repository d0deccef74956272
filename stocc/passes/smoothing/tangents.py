"""Smoothing: a discrete draw's jumps are averaged into a tangent (Arya et al., section 2.4).

Integers have no tangents, so each one that such a draw reaches gets a float shadow that has. What
is left is a program with no jumps to pick, which either mode can differentiate.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from stocc.ir import shaping
from stocc.ir.build import apply, as_value, broadcast, builder, hold, where
from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS
from stocc.ir.types import BOOL, FLOAT
from stocc.laws.discrete import CATEGORICAL
from stocc.laws.law import DiscreteLaw
from stocc.passes.analysis.dependence import reached, smooth_edges
from stocc.passes.shadows import Shadows

_LOGIC: dict[str, Callable[..., Value]] = {
    "not": lambda a: 1 - a,
    "and": lambda a, b: a * b,
    "or": lambda a, b: a + b - a * b,
}


def smooth(
    graph: Graph, parameters: Iterable[Value], by_mean: dict[Node, bool], at_edges: object
) -> Graph:
    """`by_mean` says of each draw to smooth whether it has the tangent of its mean, or else that
    of its jumps. Results become floats. A parameter on a bound is left to the method `at_edges`,
    if there is one.
    """
    edges = shadow_edges(graph)
    others = {
        x.result
        for x in graph.walk()
        if x.op == "draw" and x.result.dtype.kind != "f" and x not in by_mean
    }
    moving = reached((edge for edge in edges if edge[1] not in others), parameters)
    return _Smoother(moving.keys(), by_mean, at_edges)(graph)


def shadow_edges(graph: Graph) -> list[tuple[Value, Value]]:
    """The pairs (from, to) along which a tangent flows, once integers have shadows."""
    return [*smooth_edges(graph), *_edges(graph)]


def category(value: Value) -> Value | None:
    """The categorical draw that this value is, in whatever arrangement."""
    if value.op in ("view", "reshape"):
        return category(value.operands[0])
    return value if value.node and value.node.attrs.get("law") is CATEGORICAL else None


def one_hot_operand(node: Node) -> int | None:
    """Where the node looks a category up or compares it, which is linear in its one-hot vector."""
    if node.op not in ("gather", "equal"):
        return None
    found = [i for i, x in enumerate(node.inputs) if category(x) is not None]
    return found[0] if len(found) == 1 and (found[0] or node.op == "equal") else None


def smooth_operands(node: Node) -> Sequence[int]:
    """The operands whose shadows make the shadow of a result that is no float."""
    op = OPS[node.op]
    if node.op == "draw":
        has_mean = type(node.attrs["law"]).mean is not DiscreteLaw.mean
        return range(1, len(node.inputs)) if has_mean else ()
    if node.op in _LOGIC:
        return range(len(node.inputs)) if node.result.dtype == BOOL else ()
    rounds = node.op == "cast" and node.inputs[0].dtype.kind == "f"
    if op.jump or rounds or node.attrs.get("by") in _LOGIC:
        return ()
    return op.smooth_operands(len(node.inputs))


def _edges(graph: Graph) -> Iterator[tuple[Value, Value]]:
    for node in (node for node in graph.walk() if node.results and not node.regions):
        positions = [] if node.result.dtype.kind == "f" else [*smooth_operands(node)]
        positions += [0] * (node.op == "select")
        positions += [x for x in [one_hot_operand(node)] if x is not None]
        yield from ((node.inputs[position], node.result) for position in positions)


class _Smoother(Shadows):
    def __init__(
        self, moving: Iterable[Value], by_mean: dict[Node, bool], at_edges: object
    ) -> None:
        self.moving = set(moving)
        super().__init__({x for x in self.moving if x.dtype.kind != "f"})
        self.by_mean, self.at_edges = by_mean, at_edges

    def alone(self, value: Value) -> Value:
        copy = self.copy_of(value)
        return copy if copy.dtype.kind == "f" else copy.astype(FLOAT)

    def run(self, old: Region, *arguments: Value) -> tuple[Value, ...]:
        results = super().run(old, *arguments)
        return tuple(map(self.beside, old.results)) if isinstance(old, Graph) else results

    def node(self, node: Node) -> Sequence[Value]:
        if node.regions:
            return self.control_flow(node)
        smoothed = node.op == "draw" and node.result in self.accompanied
        results = self._unmoved(node) if smoothed else super().node(node)
        if not results or node.result not in self.moving:
            return results
        (result,), is_float = results, node.result.dtype.kind == "f"
        proxy = self._proxy(node, result) if not is_float or node.op == "cast" else result
        if node.op == "select" and node.inputs[0] in self.moving:
            gap = hold(self.beside(node.inputs[1]) - self.beside(node.inputs[2]))
            proxy = proxy + self.beside(node.inputs[0]) * where(abs(gap) < math.inf, gap, 0)
        if (position := one_hot_operand(node)) is not None and node.inputs[position] in self.moving:
            proxy = proxy + self._by_chances(node, position)
        if proxy is result:
            return results
        if node.op == "scatter":  # The proxy has the right values, and is updated in place.
            self.shadows[node.result] = proxy
            return results
        exact = result if is_float else result.astype(FLOAT)
        float_shadow = apply("straight", exact, broadcast(proxy.astype(exact.dtype), exact.shape))
        self.shadows[node.result] = float_shadow
        return [float_shadow] if is_float else results

    def _unmoved(self, draw: Node) -> Sequence[Value]:
        law, (*others, p) = draw.attrs["law"], self.inputs(draw)
        if not self.at_edges or not law.may_leave(draw.inputs[-1]):
            return self.held(draw)
        operands = [*others, where(law.is_on_edge(p), p, hold(p))]
        attrs = draw.attrs | {"method": self.at_edges, "seldom": True}
        return builder().emit("draw", operands, attrs, [draw.result.type])

    def _smoothed_part(self, draw: Node, p: Value) -> Value:
        law: DiscreteLaw = draw.attrs["law"]
        jumps = self.at_edges and law.may_leave(draw.inputs[-1])
        return where(law.is_on_edge(p), hold(p), p) if jumps else p

    def _proxy(self, node: Node, result: Value) -> Value:
        """Something with the tangent that the result is to have."""
        operands, positions = self.inputs(node), smooth_operands(node)
        for position in (0,) if node.op == "cast" else positions:
            operands[position] = self.beside(node.inputs[position])
        if node.op == "draw":
            return self._of_draw(node, result, operands[1:])
        if node.op == "cast" or not positions:
            return operands[0] if node.op == "cast" else as_value(0.0)
        return (
            _LOGIC[node.op](*operands)
            if node.op in _LOGIC
            else apply(node.op, *operands, **node.attrs)
        )

    def _of_draw(self, node: Node, draw: Value, float_shadows: list[Value]) -> Value:
        law: DiscreteLaw = node.attrs["law"]
        *counts, parameter = float_shadows
        (low, high), held = law.bounds, hold(parameter)
        parameter = where(
            (held >= low) & (held <= high), self._smoothed_part(node, parameter), held
        )
        by_mean = law.shares or self.by_mean[node]
        mean = law.mean(*counts, parameter if by_mean else held)
        assert mean is not None
        if by_mean:
            return mean
        # The jumps of a rise, or of a fall where nothing can rise.
        fixed = [*self.inputs(node)[1:-1], held]
        up, down = law.rising(draw, *fixed), law.falling(draw, *fixed)
        rise, fall = ((x.to.astype(FLOAT) - draw) * x.weight for x in (up, down))
        return mean + where(held < high, rise, -fall) * parameter

    def _by_chances(self, node: Node, position: int) -> Value:
        """Σₖ pₖ · (the node's result for the category k)."""
        draw, shape = category(node.inputs[position]), node.result.shape
        assert draw is not None and draw.node
        p = self._smoothed_part(draw.node, self.copy_of(draw.operands[1]))
        count = p.shape[-1]

        def arranged(value: Value) -> Value:
            """The row of `p` for each element."""
            if value is draw:
                return shaping.positions(draw.shape) % max(p.size // count, 1)
            assert value.node
            return apply(value.op, arranged(value.operands[0]), **value.node.attrs)

        rows, table = arranged(node.inputs[position]), shaping.reshape(p, (p.size // count, count))
        operands = self.inputs(node)
        if node.op == "equal":
            other = operands[1 - position]
            found = shaping.gather(table, broadcast(rows, shape), broadcast(other, shape))
            return where((other >= 0) & (other < count), found, 0.0)
        wide = (*shape, count)
        indices = [shaping.place(x, wide) for x in operands[1:]]
        indices[position - 1] = each = shaping.coordinate(wide, -1)
        outcomes = shaping.gather(hold(operands[0]), *indices).astype(FLOAT)
        return shaping.reduce(
            "add", outcomes * shaping.gather(table, shaping.place(rows, wide), each), 1
        )
