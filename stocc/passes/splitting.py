"""Removing a hidden jump by splitting its draw at the threshold.

First a coin says on which side of the threshold the draw falls, and then the draw is made within
that side. The law is the same. But the jump is now the coin's, which every estimator can handle,
and the draw moves with the threshold without ever crossing it. Several thresholds narrow the
interval one after another.

Where the thresholds can be computed first, that happens at the draw. A draw that is only compared
can be narrowed at each comparison instead, so its thresholds may come from anywhere.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from stocc.ir import shaping
from stocc.ir.build import (
    apply,
    as_value,
    broadcast,
    builder,
    equal,
    hold,
    maximum,
    minimum,
    repeat,
    where,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.types import BITS, BOOL, FLOAT, Type
from stocc.passes.companions import Companions
from stocc.passes.dependence import Dependence, Users, users_of
from stocc.passes.guard import COMPARISONS, HiddenJump, hidden_jumps
from stocc.passes.inversion import Bound, Inverter, can_split, preimages
from stocc.random.continuous import UNIFORM
from stocc.random.discrete import BELOW

_FAR = 37.0
"""No standard draw with light tails gets there, and no distribution function underflows."""
_NUDGE = 1e-10


class _Test(NamedTuple):
    """A comparison of a draw that is only compared, and the way from the draw to it."""

    draw: Node
    chain: tuple[Node, ...]
    bounds: list[Bound]


def split_draws(graph: Graph, parameters: Sequence[Value], order: int) -> tuple[Graph, list[Node]]:
    """The graph without the jumps that splitting removes, and the comparisons that had them."""
    dependence = Dependence(graph, parameters)
    inverter, users = Inverter(graph, dependence), users_of(graph, dependence)
    ahead: defaultdict[Node, list[Bound]] = defaultdict(list)
    tests: dict[Node, _Test] = {}
    solved: list[Node] = []
    seen: set[Node] = set()

    def solve(jump: HiddenJump) -> None:
        node = jump.node
        seen.add(node)
        if node.op not in (*COMPARISONS, "copysign") or node in tests:
            return
        sides = (node.inputs[1], as_value(0.0)) if node.op == "copysign" else node.inputs
        own = _only_compared(_source_of(node, dependence), users)
        if node in own:
            tests.update(own)
        elif sides[0] is not sides[1] and (cuts := inverter.cuts(*sides)):
            solved.append(node)
            for draw, bound in cuts:
                ahead[draw].append(bound)

    # A draw that is split moves, which can hide further jumps.
    while new := [x for x in hidden_jumps(graph, dependence, order) if x.node not in seen]:
        for jump in new:
            solve(jump)
        dependence = Dependence(graph, [*parameters, *(draw.result for draw in ahead)])
    if ahead.keys() & {test.draw for test in tests.values()}:
        return graph, []
    return _Splitter(inverter, ahead, set(solved), tests)(graph), [*solved, *tests]


def _source_of(comparison: Node, dependence: Dependence) -> list[Node]:
    draws = (dependence.continuous[x].node for x in comparison.inputs if x in dependence.continuous)
    return [draw for draw in draws if draw and can_split(draw) and not draw.result.shape]


def _only_compared(draws: list[Node], users: Users) -> dict[Node, _Test]:
    """All the comparisons of the first of these draws that has no other use."""
    for draw in draws:
        chains, found = {draw.result: tuple[Node, ...]()}, list[Node]()
        pending, used = [draw.result], False
        while pending and not used:
            for user in users[value := pending.pop()]:
                if user and user.op == "hold":
                    used |= not all(
                        x and x.op in COMPARISONS and len(set(x.inputs)) == 1
                        for x in users[user.result]
                    )
                elif user and user.op in COMPARISONS:
                    found.append(user)
                elif (
                    user
                    and not user.regions
                    and user.result not in chains
                    and preimages(user, user.inputs.index(value), Bound.of(value))
                ):
                    chains[user.result] = (*chains[value], user)
                    pending.append(user.result)
                else:
                    used = True
        if not used and all(sum(x in chains for x in node.inputs) == 1 for node in found):
            return {node: _test(draw, node, chains) for node in found}
    return {}


def _test(draw: Node, comparison: Node, chains: dict[Value, tuple[Node, ...]]) -> _Test:
    value, other = comparison.inputs[:: 1 if comparison.inputs[0] in chains else -1]
    bounds = [Bound.of(other)]
    for node in reversed(chains[value]):
        position = next(i for i, x in enumerate(node.inputs) if x in chains)
        bounds = [x for bound in bounds for x in preimages(node, position, bound) or ()]
    return _Test(draw, chains[value], bounds)


class _Interval(NamedTuple):
    """What is known of a draw, in terms of its distribution function."""

    low: Value
    high: Value
    below: Value
    """Whether it fell below the last threshold that mattered."""
    coins: Value

    def narrowed(self, draw: Node, counters: Value, threshold: Value) -> _Interval:
        law, threshold = draw.attrs["law"], threshold.astype(FLOAT)
        far = 1e300 if law.name == "cauchy" else _FAR
        held = hold(threshold)
        threshold = where(abs(held) < far, threshold, where(held > 0, far, -far))
        share, width = law.cdf(threshold), self.high - self.low
        chance = broadcast(
            (share - self.low) / where(hold(width) > 0, width, 1e-300), counters.shape
        )
        own = apply("counter", apply("fork", counters), self.coins)
        attrs = {**draw.attrs, "law": BELOW}
        (hit,) = builder().emit("draw", [own, chance], attrs, [Type(BOOL, counters.shape)])
        matters = (hold(chance) >= 0) & (hold(chance) <= 1)
        low, high = where(matters & ~hit, share, self.low), where(matters & hit, share, self.high)
        return _Interval(low, high, where(matters, hit, self.below), self.coins + 1)

    def cut(self, draw: Node, counters: Value, thresholds: Value) -> _Interval:
        if counters.shape or not thresholds.shape:
            return self.narrowed(draw, counters, thresholds)
        flat = shaping.flatten(thresholds)
        return _Interval(
            *repeat(
                flat.size,
                lambda i, *x: _Interval(*x).narrowed(draw, counters, shaping.row(flat, i)),
                self,
            )
        )

    def sample(self, draw: Node, counters: Value) -> Value:
        """An interval is empty only in a replay, which must still fall on the right side."""
        (u,) = builder().emit("draw", [counters], {"law": UNIFORM}, [draw.result.type])
        law, width = draw.attrs["law"], self.high - self.low
        share = (
            self.low + width * u + where(hold(width) > 0, 0.0, where(self.below, -_NUDGE, _NUDGE))
        )
        inside = minimum(maximum(hold(share), 2.0**-1000), 1 - 2.0**-53)
        quantile: Value = law.quantile(
            share if law is UNIFORM else where(equal(inside, hold(share)), share, inside)
        )
        return quantile


def _whole() -> _Interval:
    return _Interval(as_value(0.0), as_value(1.0), as_value(False), as_value(0, BITS))


class _Splitter(Companions):
    """Carries the interval of each draw that is only compared."""

    def __init__(
        self,
        inverter: Inverter,
        ahead: dict[Node, list[Bound]],
        solved: set[Node],
        tests: dict[Node, _Test],
    ) -> None:
        super().__init__(())
        self.inverter, self.ahead, self.solved, self.tests = inverter, ahead, solved, tests
        self.compared = list(dict.fromkeys(test.draw for test in tests.values()))
        self.carried = [x for _ in self.compared for x in _whole()]

    def carries(self, node: Node) -> bool:
        return any(x in self.tests or x in self.compared for x in node.walk())

    def _place(self, draw: Node) -> slice:
        first = self.compared.index(draw) * len(_Interval._fields)
        return slice(first, first + len(_Interval._fields))

    def _keep(self, draw: Node, interval: _Interval) -> None:
        self.carried = list(self.carried)
        self.carried[self._place(draw)] = interval

    def node(self, node: Node) -> Sequence[Value]:
        if node.regions:
            return self.control_flow(node)
        if node in self.ahead:
            return [self._split_ahead(node)]
        if node in self.tests:
            return self._compare(node, self.tests[node])
        if node in self.compared:
            self._keep(node, _whole())
        if node in self.solved:
            *kept, last = self.inputs(node)
            return self.emit(
                node, [*(kept if node.op == "copysign" else map(hold, kept)), hold(last)]
            )
        return super().node(node)

    def _split_ahead(self, draw: Node) -> Value:
        early: dict[Value, Value] = {}

        def get(value: Value) -> Value:
            if self.inverter.is_before(value, draw):
                return self.copy_of(value)
            if value not in early:
                assert value.node
                early[value] = self.emit(value.node, list(map(get, value.operands)))[0]
            return early[value]

        (counters,), interval = self.inputs(draw), _whole()
        for bound in self.ahead[draw]:
            interval = interval.cut(draw, counters, bound.compute(get))
        return interval.sample(draw, counters)

    def _compare(self, node: Node, test: _Test) -> Sequence[Value]:
        (counters,), interval = (
            self.inputs(test.draw),
            _Interval(*self.carried[self._place(test.draw)]),
        )
        for bound in test.bounds:
            interval = interval.cut(test.draw, counters, bound.compute(self.copy_of))
        self._keep(test.draw, interval)
        now = {test.draw.result: hold(interval.sample(test.draw, counters))}
        for step in (*test.chain, node):
            operands = [hold(now[x] if x in now else self.copy_of(x)) for x in step.inputs]
            (now[step.result],) = self.emit(step, operands)
        return [now[node.result]]
