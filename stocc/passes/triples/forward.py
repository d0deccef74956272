"""Stochastic derivatives (Arya et al., 2022), by pick and replay.

With the discrete draws held fixed, the tangent gives a smooth part δ, and each discrete draw some
jumps with weights w. The derivative of the expectation is the mean of

    δ + Σ w · (f(with that jump) - f).

The first run keeps one jump, with a known chance; see `picking`. The second is the same program on
the same counters with that one draw forced, so it may branch and loop as it likes.
"""

import math
from collections.abc import Sequence

from stocc.ir import shaping
from stocc.ir.build import (
    Builder,
    apply,
    as_value,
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
from stocc.ir.ops.structure import note
from stocc.ir.types import FLOAT, INT, Shape, Type
from stocc.laws.law import DiscreteLaw, Jump
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.autodiff.forward import Forward
from stocc.passes.draws.counters import advanced
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.triples import picking
from stocc.passes.triples.picking import Offer, Pick, Picks, Reservoir

# A probability or a rate is on its bound and heading out, where the law is clipped or undefined.
CLIPPED, UNDEFINED = "clipped", "undefined"
_EVEN_SHARE = 1 / 6
"""Of the samples, those that pick evenly. They raise the mean square by a fifth at most."""


def jumping_draws(graph: Graph, dependence: Dependence) -> list[Node]:
    return list(filter(dependence.jumps, graph.walk()))


def differentiate(
    graph: Graph, wrt: Sequence[int], dependence: Dependence, picks: Picks | None, parts: bool
) -> Graph:
    """The graph that takes a tangent for each parameter at `wrt`, after the parameters.

    It returns the results and then an estimate of each one's derivative; or with `parts`, the
    results, their tangents, their jumps, and last the jumps' weight. Those are the
    paper's, picked in proportion to |w| alone. With no `picks`, discrete draws are held fixed.
    """
    params = fresh(graph.params)
    directions = [Value(params[i].type, f"{params[i].name}'") for i in wrt]
    derived = Graph((*params, *directions), name=f"{graph.name}'")
    draws = set(jumping_draws(graph, dependence)) if picks else set()
    with Builder().inside(derived):
        first = (
            Picker(graph, params[0], dependence, picks, 0 if parts else _EVEN_SHARE)
            if draws
            else Forward(dependence)
        )
        first.tangents.update(zip((graph.params[i] for i in wrt), directions, strict=True))
        values = first.run(graph, *params)
        deltas = [first.beside(result).astype(FLOAT) for result in graph.results]
        if isinstance(first, Picker):
            kept = first.pick()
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
    """The first run. It carries each site's reservoir, only through what holds that site."""

    def __init__(
        self,
        graph: Graph,
        key: Value,
        dependence: Dependence,
        picks: Picks | None,
        even_share: float,
    ) -> None:
        """With an `even_share` of 0, all chances are in proportion to the weights."""
        super().__init__(dependence)
        self.sites = picking.sites_of(graph, jumping_draws(graph, dependence) if picks else ())
        self.numbers = {x: n for n, site in enumerate(self.sites) for x in site.draws}
        picks = picks or Picks()
        self.sided, self.even_share = picks.side != "auto", even_share
        self.shape: Shape = (picks.alternatives,) if picks.alternatives > 1 else ()
        self.last_counter = advanced(key, as_value(-1))
        """No draw has it. Its uniform chooses the rule, and its second uniform the site."""
        self.evenly = apply("uniform", self.last_counter) < even_share
        self.even_shares = [float(round(even_share))] * len(self.sites)
        """Of each site. While its jumps are all alike, one rule is enough."""
        empty = [*Reservoir.empty(self.shape)]
        self.carried = empty * len(self.sites)
        self.owners = [n for n in range(len(self.sites)) for _ in empty]
        """The site of each value that is carried."""

    def node(self, node: Node) -> Sequence[Value]:
        inside = {self.numbers[x] for x in node.walk() if x in self.numbers}
        if not inside:
            return super().node(node)
        carried, owners = list(self.carried), self.owners
        places = [i for i, site in enumerate(owners) if site in inside]
        self.carried, self.owners = [carried[i] for i in places], [owners[i] for i in places]
        results = super().node(node)
        for i, value in zip(places, self.carried, strict=True):
            carried[i] = value
        self.carried, self.owners = carried, owners
        return results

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
        self.offer(node, counters, offers_of(law.jumps(draw, operands, usable, self.sided)))

    def offer(self, node: Node, counters: Value, offers: Sequence[Offer]) -> None:
        site = self.numbers[node]
        if self.sites[site].repeats or any(x.size.shape for x in offers):
            self.even_shares[site] = self.even_share
        self.carried = Reservoir(*self.carried).offered(counters, offers, self._rule(site))

    def _rule(self, site: int) -> Value:
        """Whether this sample picks evenly there."""
        share = self.even_shares[site]
        return self.evenly if 0 < share < 1 else as_value(share == 1)

    def size_of(self, kept: Reservoir) -> Value:
        return abs(kept.weight)  # So no loop needs to carry it.

    def masses(self, sums: Sequence[tuple[Value, Value]]) -> Sequence[Value]:
        """Of the sites, from the weight and the number of each one's jumps."""
        weights = [weight for weight, _ in sums]
        return picking.with_floor(weights) if self.even_share else weights

    def pick(self) -> Pick:
        """After the run."""
        kept, sums, width = [], [], len(Reservoir._fields)
        for site, share in enumerate(self.even_shares):
            own, rule = Reservoir(*self.carried[site * width :][:width]), self._rule(site)
            factor = own._replace(size=self.size_of(own)).factor(rule, share)
            kept.append([own.counter, own.to, factor])
            sums.append(own.sums(rule))
        return picking.pick_among(
            kept, self.masses(sums), picking.pick_uniforms(self.last_counter, self.shape)
        )


def offers_of(jumps: Sequence[Jump]) -> list[Offer]:
    """The jumps of one draw count as one. Each is its weight's part of the same derivative."""
    weights = [as_value(jump.weight) for jump in jumps]
    sizes = list(map(_magnitude, weights))
    size = sum(sizes[1:], sizes[0])
    if len(jumps) == 1:
        return [Offer(jumps[0].to, unequal(size, 0).astype(FLOAT), weights[0], size)]
    return [
        Offer(jump.to, where(equal(own, 0), 0.0, own / size), where(weight < 0, -size, size), size)
        for jump, weight, own in zip(jumps, weights, sizes, strict=True)
    ]


def _magnitude(weight: Value) -> Value:
    """It is a scalar where an array of weights differs only in sign, as that of coins does."""
    if weight.op == "multiply" and weight.shape:
        return _magnitude(weight.operands[0]) * _magnitude(weight.operands[1])
    if weight.op == "select":
        _, first, second = weight.operands
        if first.number is not None and second.equals(-first.number):
            return abs(first)
    return abs(weight)


def _mean_jumps(
    graph: Graph, params: Sequence[Value], draws: set[Node], values: Sequence[Value], kept: Pick
) -> Sequence[Value]:
    """The change of each result times its factor, averaged over the alternatives."""
    zeros = [full(Type(FLOAT, value.shape)) for value in values]

    def replay(counter: Value, to: Value, factor: Value) -> list[Value]:
        changes = replayed(graph, params, draws, values, counter, to)
        return [factor * change for change in changes]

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
