"""Stochastic derivatives (Arya et al., 2022), by pick and replay.

With the discrete draws held fixed, the tangent gives a smooth part δ, and each discrete draw some
jumps with weights w. The derivative of the expectation is the mean of

    δ + Σ w · (f(with that jump) - f).

The first run keeps one jump, with a chance in proportion to |w|. The second is the same program on
the same counters with that one draw forced, so it may branch and loop as it likes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from stocc.ir import shaping
from stocc.ir.build import (
    Builder,
    apply,
    as_value,
    broadcast,
    builder,
    cond,
    equal,
    fma,
    full,
    rarely,
    repeat,
    unequal,
    where,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.structure import note
from stocc.ir.types import BITS, FLOAT, INT, Shape, Type
from stocc.methods import Triples
from stocc.passes.dependence import Dependence
from stocc.passes.forward import Forward
from stocc.passes.rewrite import Rewriter, fresh
from stocc.random.law import DiscreteLaw, Jump

# A probability or a rate is on its bound and heading out, where the law is clipped or undefined.
CLIPPED, UNDEFINED = "clipped", "undefined"


class Reservoir(NamedTuple):
    """The jumps kept so far, one for each alternative, and the weight of all those seen."""

    total: Value
    counter: Value
    to: Value
    factor: Value
    """What the change is to be multiplied by, beside the total; see `Picker.factor`."""


def jumping_draws(graph: Graph, dependence: Dependence) -> list[Node]:
    return list(filter(dependence.jumps, graph.walk()))


def differentiate(
    graph: Graph,
    wrt: Sequence[int],
    dependence: Dependence,
    method: Triples | None,
    parts: bool,
) -> Graph:
    """The graph that takes a tangent for each parameter at `wrt`, after the parameters.

    It returns the results and then an estimate of each one's derivative; or with `parts`, the
    results, their tangents, their jumps, and last the jumps' weight. With no `method`, discrete
    draws are held fixed.
    """
    params = fresh(graph.params)
    directions = [Value(params[i].type, f"{params[i].name}'") for i in wrt]
    derived = Graph((*params, *directions), name=f"{graph.name}'")
    draws = set(jumping_draws(graph, dependence)) if method else set()
    with Builder().inside(derived):
        first = Picker(dependence, method) if draws and method else Forward(dependence)
        first.tangents.update(zip((graph.params[i] for i in wrt), directions, strict=True))
        values = first.run(graph, *params)
        deltas = [first.beside(result).astype(FLOAT) for result in graph.results]
        if isinstance(first, Picker):
            kept = Reservoir(*first.carried)
            weight, jumps = kept.total, _mean_jumps(graph, params, draws, values, kept)
        else:
            weight, jumps = as_value(0.0), [full(delta.type) for delta in deltas]
        if parts:
            derived.results = (*values, *deltas, *jumps, weight)
        elif draws:
            pairs = zip(deltas, jumps, strict=True)
            derived.results = (*values, *(delta + weight * jump for delta, jump in pairs))
        else:
            derived.results = (*values, *deltas)
    return derived


class Picker(Forward):
    """The first run."""

    def __init__(self, dependence: Dependence, method: Triples) -> None:
        super().__init__(dependence)
        self.sided = method.side != "auto"
        self.shape: Shape = (method.alternatives,) if method.alternatives > 1 else ()
        empty = [full(Type(dtype, self.shape)) for dtype in (BITS, INT, FLOAT)]
        self.carried = Reservoir(as_value(0.0), *empty)

    def discrete_draw(self, node: Node, draw: Value) -> None:
        law: DiscreteLaw = node.attrs["law"]
        counters, *_, moving = operands = self.inputs(node)
        if not draw.size:
            return
        speed = self.beside(node.inputs[-1])
        low, high = law.bounds

        def speed_in_range() -> Value:
            leaving = law.is_leaving(moving, speed)
            note(leaving, CLIPPED if law.clips else UNDEFINED)
            return where(leaving | ~((moving >= low) & (moving <= high)), 0.0, speed)

        inside = (fma(-moving, moving, moving) if high == 1 else moving) > 0
        on_edge = ~inside & unequal(speed, 0)
        usable = speed_in_range() if speed.shape else rarely(on_edge, speed_in_range, speed)
        jumps = law.jumps(draw, operands, usable, self.sided)
        self.offer(counters, jumps, [abs(as_value(jump.weight)) for jump in jumps])

    def factor(self, weight: Value, mass: Value) -> Value:
        return weight  # Only its sign is read, which spares a division in every step.

    def offer(self, counters: Value, jumps: list[Jump], masses: list[Value]) -> None:
        """Lay the new masses end to end before the old total, and keep the jump under a dart."""
        kept = Reservoir(*self.carried)
        shapes = [max(jump.to.shape, counters.shape, key=len) for jump in jumps]
        masses = [broadcast(mass, shape) for mass, shape in zip(masses, shapes, strict=True)]
        ends = [apply("cumsum", shaping.flatten(x)) if x.shape else x for x in masses]
        sums = [shaping.gather(x, x.size - 1) if x.shape else x for x in ends]
        total = sum(sums, kept.total)
        total.name = "weight"
        dart = self._darts(counters) * total
        for jump, mass, end, width in zip(jumps, masses, ends, sums, strict=True):
            hit = dart < width if jump is jumps[0] else (dart >= 0) & (dart < width)
            place = shaping.search(end, dart, right=True) if mass.shape else dart
            parts = shaping.place(counters, mass.shape), jump.to, as_value(jump.weight), mass
            counter, to, *sizes = (shaping.element(x, mass.shape, place) for x in parts)
            offered = [counter, to.astype(INT), self.factor(*sizes)]
            pairs = zip(offered, kept[1:], strict=True)
            kept = Reservoir(total, *(where(hit, new, old) for new, old in pairs))
            dart = dart - width
        for value, name in zip(kept[1:], ("picked", "forced", "signed"), strict=True):
            value.name = name
        self.carried = kept

    def _darts(self, counters: Value) -> Value:
        """One for each alternative, evenly spaced, so that together they cover the weight."""
        dart = apply("dart", shaping.element(counters, counters.shape, as_value(0)))
        return (dart + shaping.positions(self.shape) / self.shape[0]) % 1.0 if self.shape else dart


def _mean_jumps(
    graph: Graph,
    params: Sequence[Value],
    draws: set[Node],
    values: Sequence[Value],
    kept: Reservoir,
) -> Sequence[Value]:
    """The signed change of each result, averaged over the alternatives."""
    zeros = [full(Type(FLOAT, value.shape)) for value in values]

    def replay(counter: Value, to: Value, sign: Value) -> list[Value]:
        changes = replayed(graph, params, draws, values, counter, to)
        return [where(sign < 0, -change, change) for change in changes]

    def add_one(index: Value, *sums: Value) -> list[Value]:
        changes = replay(*(shaping.row(part, index) for part in kept[1:]))
        return [total + change / kept.to.size for total, change in zip(sums, changes, strict=True)]

    def replays() -> Sequence[Value]:
        return repeat(kept.to.size, add_one, zeros) if kept.to.shape else replay(*kept[1:])

    return cond((kept.total > 0) & (kept.total < math.inf), replays, lambda: zeros)


def replayed(
    graph: Graph,
    params: Sequence[Value],
    draws: set[Node],
    values: Sequence[Value],
    counter: Value,
    to: Value,
) -> list[Value]:
    """How the results change from `values` when the draw at `counter` jumps."""
    if any(node.attrs.get("limited") for node in graph.walk()):
        builder().emit("new_run", [], {}, [])
    others = _Replayer(draws, counter, to).run(graph, *params)
    return [_change(a, b) for a, b in zip(values, others, strict=True)]


def _change(before: Value, after: Value) -> Value:
    if before.dtype == INT:  # Exact also where the values are past 2⁵³.
        difference = (after - before).astype(FLOAT)
        rough = after.astype(FLOAT) - before.astype(FLOAT)
        return where(abs(rough) < 2.0**62, difference, rough)
    return after.astype(FLOAT) - before.astype(FLOAT)


class _Replayer(Rewriter):
    """The second run."""

    def __init__(self, draws: set[Node], counter: Value, to: Value) -> None:
        super().__init__()
        self.draws = draws
        self.counter = counter
        self.to = to

    def node(self, node: Node) -> Sequence[Value]:
        results = super().node(node)
        if node not in self.draws:
            return results
        picked = equal(self.copy_of(node.inputs[0]), self.counter)
        return [node.attrs["law"].jumped(results[0], picked, self.to)]
