"""The gradient in one run, with stochastic triples for the discrete draws.

A jump's weight is linear in the direction: w = w₁ · dp, with p the draw's parameter. So one jump is
picked by a rule that knows no direction, replayed, and w₁ · Δf goes back through p as a cotangent.

The first run also carries the tangent of one arbitrary direction. That is zero only where the whole
gradient is, so no jump is picked that no parameter could cause, and no replay takes a path that
cannot happen. It also shows which jumps have far more weight than the others of their site. Where
no draw needs it, it is dead code.

A tie in `max` may be a kink or not. The usual kernel only notes it. One that `follows` the
arbitrary direction can tell, and on a kink gives the gradient of the smooth piece on that side.
"""

from collections.abc import Sequence

from stocc.ir import shaping
from stocc.ir.build import (
    Builder,
    apply,
    as_value,
    cond,
    equal,
    full,
    hold,
    maximum,
    region,
    repeat,
    times,
    where,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.registry import OPS
from stocc.ir.types import BITS, FLOAT, Type
from stocc.laws.law import DiscreteLaw
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.autodiff.adjoint import Adjoint
from stocc.passes.autodiff.cotangents import Sums
from stocc.passes.autodiff.forward import note_corner
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.passes.triples.forward import Picker, jumping_draws, offers_of, replayed
from stocc.passes.triples.picking import Offer, Pick, Picks, Reservoir

_EVEN_SHARE, _LARGEST_SIZE = 0.75, 1e250


def gradient(
    graph: Graph, wrt: Sequence[int], dependence: Dependence, picks: Picks | None, follows: bool
) -> Graph:
    """The graph that takes, after the parameters, a sign and a cotangent for each result.

    It returns the results, then the gradient of their weighted sum in each parameter at `wrt`. If
    it `follows`, that is on a kink the gradient just beside it, in the direction times the sign,
    or in the one of `OTHER_DIRECTIONS` that stands in its place.
    """
    jumping = set(jumping_draws(graph, dependence)) if picks else set()
    first = _first_run(graph, wrt, dependence, picks if jumping else None, follows)
    parameters, ends = [first.params[i] for i in wrt], first.results[: len(graph.results)]
    draws = [node for node in first.walk() if node.attrs.get("offers")]
    # What was picked, and what the replays found, are known only when the way back begins.
    picked = fresh(first.results[len(ends) + 1 :])

    def credit(node: Node, operands: list[Value]) -> Value:
        def one(counter: Value, to: Value, amount: Value) -> Value:
            hit = equal(operands[0], counter)
            return where(node.attrs["law"].credited(hit, to, operands[-1]), amount, 0.0)

        if not picked[0].shape:
            return one(*picked)
        first, *others = (one(*(shaping.row(x, i) for x in picked)) for i in range(picked[0].size))
        return sum(others, first)

    *params, sign = fresh(first.params)
    seeds = [Value(x.type if x.dtype.kind == "f" else Type(FLOAT, x.shape), "seed") for x in ends]
    derived = Graph((*params, sign, *seeds), name=f"{graph.name}'")
    with Builder().inside(derived):
        adjoint, known = Adjoint(first, parameters, ends, draws, credit), Rewriter()
        results = adjoint.run(first, *params, sign)
        values = results[: len(ends)]
        known.copies.update(zip([adjoint.final_stack], adjoint.stack, strict=False))
        if picked:
            kept = Pick(*results[len(ends) :])
            amounts = _amounts(graph, params, jumping, values, seeds, kept)
            known.copies.update(zip(picked, (kept.counter, kept.to, amounts), strict=True))

        def backward() -> list[Value]:
            sums = Sums(adjoint.active)
            for end, seed in zip(ends, seeds, strict=True):
                sums.add(end, seed)
            adjoint.backward(first, sums)
            return [sums[x] for x in parameters]

        derived.results = (*values, *known.run(region((), backward)))
    return derived


def _first_run(
    graph: Graph, wrt: Sequence[int], dependence: Dependence, picks: Picks | None, follows: bool
) -> Graph:
    """The program, and after its results what was picked."""
    params, sign = fresh(graph.params), Value(Type(FLOAT), "sign")
    first = Graph((*params, sign), name=graph.name)
    with Builder().inside(first):
        run = _FirstRun(graph, params[0], dependence, picks, follows)
        for i in wrt:
            places = shaping.positions(graph.params[i].shape).astype(BITS)
            other = (abs(sign) - 1).astype(BITS)
            key = apply("fork", as_value(i, BITS) + (other << as_value(32, BITS)))
            spread = apply("uniform", apply("counter", key, places))
            speeds = where(abs(sign) > 1, 2 * spread - 1, sign * (0.5 + spread))
            run.tangents[graph.params[i]] = speeds.astype(graph.params[i].dtype)
        first.results = (*run.run(graph, *params), *(run.pick() if picks else ()))
    return simplify(first)


class _FirstRun(Picker):
    """It mostly picks evenly, since the scales of the parameters have no bearing on that rule."""

    def __init__(
        self, graph: Graph, key: Value, dependence: Dependence, picks: Picks | None, follows: bool
    ) -> None:
        super().__init__(graph, key, dependence, picks, _EVEN_SHARE)
        self.has_picks, self.follows = picks is not None, follows

    def corner(self, node: Node, result: Value) -> Value:
        operands, kink = self.inputs(node), OPS[node.op].kink
        if not self.follows:  # As if every element moved at a speed of its own.
            speeds = [
                (2 * shaping.positions(x.shape) + (i + 1)).astype(x.dtype)
                if x in self.accompanied
                else full(x.type)
                for i, x in enumerate(node.inputs)
            ]
            note_corner(node, operands, speeds)
            return result
        super().corner(node, result)
        if kink is None:
            return result
        # The rule for leaving is linear in the tangents near these, with that piece's slopes.
        pairs = zip(node.inputs, operands, strict=True)
        proxies = [apply("straight", self.beside(old), new) for old, new in pairs]
        on_kink, piece = kink(*map(hold, operands), *proxies, **node.attrs)
        if on_kink.equals(False):
            return result
        return where(on_kink, apply("straight", result, piece), result)

    def size_of(self, kept: Reservoir) -> Value:
        return kept.size

    def masses(self, sums: Sequence[tuple[Value, Value]]) -> Sequence[Value]:
        """Half goes to the sites alike, and half to their draws alike."""
        shares = [1 / len(self.sites) + len(x.draws) / len(self.numbers) for x in self.sites]
        return [
            where(count > 0, share, 0.0) for (_, count), share in zip(sums, shares, strict=True)
        ]

    def discrete_draw(self, node: Node, draw: Value) -> None:
        law: DiscreteLaw = node.attrs["law"]
        counters, *_, parameter = operands = self.inputs(node)
        if not (draw.size and self.has_picks):
            return
        assert draw.node
        draw.node.attrs = {**node.attrs, "offers": True}
        speed, (low, high) = self.beside(node.inputs[-1]), law.bounds
        moves = ~(abs(speed) <= where(equal(parameter, low), law.noise, 0.0))
        moves = moves & (parameter >= low) & (parameter <= high)
        part = as_value(1.0)
        if law.shares:  # Half by the chances, and half evenly, to reach the empty ones too.
            part = (parameter.astype(FLOAT) + 1 / parameter.shape[-1]) / 2

        def scaled(offer: Offer) -> Offer:
            size = offer.size * abs(speed).astype(FLOAT) / part
            # An infinite speed is for the way back to report, so it must not spoil the pick.
            size = where(size < _LARGEST_SIZE, maximum(size, 1 / _LARGEST_SIZE), 1.0)
            return Offer(
                offer.to, where(moves, offer.multiplicity * part, 0.0), offer.weight / part, size
            )

        jumps = law.jumps(draw, operands, full(parameter.type, 1), sided=False)
        self.offer(node, counters, list(map(scaled, offers_of(jumps))))


def _amounts(
    graph: Graph,
    params: Sequence[Value],
    draws: set[Node],
    values: Sequence[Value],
    seeds: Sequence[Value],
    kept: Pick,
) -> Value:
    """For each alternative, the cotangent of the parameter that it was picked from."""

    def amount(counter: Value, to: Value, factor: Value) -> Value:
        changes = zip(seeds, replayed(graph, params, draws, values, counter, to), strict=True)
        terms = (shaping.reduce("add", times(seed.astype(FLOAT), x)) for seed, x in changes)
        return sum(terms, as_value(0.0)) * factor * (kept.total / kept.to.size)

    def next_one(index: Value, amounts: Value) -> list[Value]:
        return [
            shaping.with_row(amounts, index, amount(*(shaping.row(x, index) for x in kept[1:])))
        ]

    def replays() -> Sequence[Value]:
        return repeat(kept.to.size, next_one, [zeros]) if kept.to.shape else [amount(*kept[1:])]

    zeros = full(kept.factor.type)
    return cond(kept.total > 0, replays, lambda: [zeros])[0]
