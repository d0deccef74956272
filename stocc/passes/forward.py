"""Forward mode: each value that moves with the parameters gets a tangent.

The tangent is that of a step *forward* in the given direction. On a kink that is one-sided, and the
derivative from the left is minus that in the opposite direction.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

from stocc.ir.build import broadcast, builder, equal, full, region, where
from stocc.ir.graph import Node, Region, Value
from stocc.ir.ops import OPS
from stocc.ir.structure import note
from stocc.passes.dependence import Dependence, is_continuous_draw
from stocc.passes.rewrite import Rewriter, fresh

# What a kernel reports of the point at which it was asked for a derivative.
ON_JUMP, ON_KINK = "on a jump", "on a kink"


class Forward(Rewriter):
    """Discrete draws are held fixed. A subclass can act on them, and carry state of its own."""

    def __init__(self, dependence: Dependence) -> None:
        super().__init__()
        self.dependence = dependence
        self.tangents: dict[Value, Value] = {}
        self.carried: Sequence[Value] = ()

    def tangent_of(self, value: Value) -> Value:
        return self.tangents[value] if value in self.dependence.moving else full(value.type)

    def discrete_draw(self, node: Node, draw: Value) -> None:
        """Called for each one whose law moves."""

    def node(self, node: Node) -> Sequence[Value]:
        if node.regions:
            return self._control_flow(node)
        results = super().node(node)
        moving = self.dependence.moving
        if not results or not any(value in moving for value in node.inputs):
            return results
        (result,), op, relevant = results, OPS[node.op], self.dependence.moves(node)
        if node.op == "draw" and not is_continuous_draw(node) and relevant:
            self.discrete_draw(node, result)
        if node.result in moving:
            self.tangents[node.result] = broadcast(self._tangent(node, result), result.shape)
        if op.jump or op.kink:
            both = [*self.inputs(node), *map(self.tangent_of, node.inputs)]
        if op.jump and relevant:
            note(op.jump(*both), ON_JUMP)
        if op.kink and relevant:
            on_kink, leaving = op.kink(*both)
            self.tangents[node.result] = where(on_kink, leaving, self.tangents[node.result])
            note(on_kink, ON_KINK)
        if node.result in moving and node.result.name:
            self.tangents[node.result].name = self.tangents[node.result].name or _primed(
                node.result
            )
        return results

    def _tangent(self, node: Node, result: Value) -> Value:
        op, inputs, moving = OPS[node.op], self.inputs(node), self.dependence.moving
        if op.tangent:
            return op.tangent(result, inputs, list(map(self.tangent_of, node.inputs)), **node.attrs)
        if node.op == "add" and not all(x in moving for x in node.inputs):
            return next(self.tangents[x] for x in node.inputs if x in moving)
        if op.linear:
            for position in op.smooth_operands(len(inputs)):
                inputs[position] = self.tangent_of(node.inputs[position])
            return self.emit(node, inputs)[0]
        if node.op == "draw":
            slopes = [None, *node.attrs["law"].slopes(result, *inputs[1:])]
        else:
            pairs = zip(op.slopes, node.inputs, strict=True)
            slopes = [rule(result, *inputs) if rule and x in moving else None for rule, x in pairs]
        terms = []
        for slope, operand in zip(slopes, node.inputs, strict=True):
            if slope is not None and operand in moving:
                tangent = self.tangents[operand]
                term = tangent * slope
                terms.append(where(equal(tangent, 0), 0, term) if op.singular else term)
        return functools.reduce(operator.add, terms)

    def _control_flow(self, node: Node) -> Sequence[Value]:
        """Tangents and the carried state go in and out beside the node's own values."""
        moving, lead = self.dependence.moving, int(node.op == "loop")
        places = [i for i, result in enumerate(node.results) if result in moving]
        draws = (inner for inner in node.walk() if inner.op == "draw")
        carries = any(self.dependence.moves(x) and not is_continuous_draw(x) for x in draws)
        outer, carried = self.carried, list(self.carried) if carries else []

        def extras(values: Sequence[Value]) -> list[Value]:
            return [
                *(self.tangent_of(values[i]) for i in places),
                *(self.carried if carries else ()),
            ]

        def receive(values: Sequence[Value], given: Sequence[Value]) -> None:
            for i, tangent in zip(places, given, strict=False):
                self.tangents[values[i]], tangent.name = tangent, _primed(values[i])
            self.carried = given[len(places) :] if carries else outer
            for new, old in zip(given[len(places) :], carried, strict=True):
                new.name = old.name

        def side(old: Region, *params: Value) -> list[Value]:
            self.carried = outer
            if lead:
                receive(old.params[1:], params[len(old.params) :])
            return [*self.run(old, *params[: len(old.params)]), *extras(old.results[lead:])]

        inputs = [*self.inputs(node), *(extras(node.inputs[1:]) if lead else ())]
        added = fresh(inputs[len(node.inputs) :])
        regions = [
            region([*fresh(x.params), *added], functools.partial(side, x)) for x in node.regions
        ]
        types = [value.type for value in regions[0].results[lead:]]
        results = builder().emit(node.op, inputs, node.attrs, types, regions)
        receive(node.results, results[len(node.results) :])
        return results[: len(node.results)]


def _primed(value: Value) -> str:
    return value.name and f"{value.name}'"
