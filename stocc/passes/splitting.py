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

from stocc.ir.build import (
    apply,
    as_value,
    hold,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.passes.companions import Companions
from stocc.passes.dependence import Dependence, Users, users_of
from stocc.passes.guard import COMPARISONS, HiddenJump, hidden_jumps
from stocc.passes.intervals import Interval, whole_range
from stocc.passes.inversion import ROUNDINGS, STEP, Bound, Cut, Inverter, can_split, preimages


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

    def cut_ahead(node: Node, cuts: list[Cut] | None) -> None:
        solved.extend([node] * bool(cuts))
        for draw, bound in cuts or ():
            ahead[draw].append(bound)

    def solve(jump: HiddenJump) -> None:
        node = jump.node
        seen.add(node)
        if node.op in ROUNDINGS:
            cut_ahead(node, inverter.ladders(node))
        if node.op not in (*COMPARISONS, "copysign") or node in tests:
            return
        sides = (node.inputs[1], as_value(0.0)) if node.op == "copysign" else node.inputs
        own = _only_compared(_source_of(node, dependence), users)
        if node in own:
            tests.update(own)
        elif sides[0] is not sides[1]:
            cut_ahead(node, inverter.cuts(*sides))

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
        self.carried = [x for _ in self.compared for x in whole_range()]

    def carries(self, node: Node) -> bool:
        return any(x in self.tests or x in self.compared for x in node.walk())

    def _place(self, draw: Node) -> slice:
        first = self.compared.index(draw) * len(Interval._fields)
        return slice(first, first + len(Interval._fields))

    def _keep(self, draw: Node, interval: Interval) -> None:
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
            self._keep(node, whole_range())
        if node in self.solved and node.op == "remainder":
            a, b = self.inputs(node)
            return [apply("straight", hold(a) % hold(b), a - b * (hold(a) // hold(b)))]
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

        (counters,), interval = self.inputs(draw), whole_range()

        def rung(bound: Bound, k: float) -> Value:
            return bound.compute(lambda x: as_value(k) if x is STEP else get(x))

        for bound in self.ahead[draw]:
            origin = rung(bound, 0.0)
            if STEP in bound.needs:
                interval = interval.climbed(draw, counters, origin, rung(bound, 1.0) - origin)
            else:
                interval = interval.cut(draw, counters, origin)
        return interval.sample(draw, counters)

    def _compare(self, node: Node, test: _Test) -> Sequence[Value]:
        (counters,), interval = (
            self.inputs(test.draw),
            Interval(*self.carried[self._place(test.draw)]),
        )
        for bound in test.bounds:
            interval = interval.cut(test.draw, counters, bound.compute(self.copy_of))
        self._keep(test.draw, interval)
        now = {test.draw.result: hold(interval.sample(test.draw, counters))}
        for step in (*test.chain, node):
            operands = [hold(now[x] if x in now else self.copy_of(x)) for x in step.inputs]
            (now[step.result],) = self.emit(step, operands)
        return [now[node.result]]
