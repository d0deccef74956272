"""The plumbing of a pass that gives some values a shadow, such as a tangent."""

import functools
from collections.abc import Container, Sequence

from stocc.ir.build import builder, region
from stocc.ir.graph import Node, Region, Value
from stocc.passes.rewrite import Rewriter, fresh


class Shadows(Rewriter):
    """Shadows, and any state that a subclass carries, go through control flow."""

    def __init__(self, accompanied: Container[Value]) -> None:
        super().__init__()
        self.accompanied = accompanied
        self.shadows: dict[Value, Value] = {}
        self.carried: Sequence[Value] = ()

    def alone(self, value: Value) -> Value:
        """What stands in for the shadow of a value that has none."""
        raise NotImplementedError

    def carries(self, node: Node) -> bool:
        """Whether anything inside this node changes the carried state."""
        return False

    def beside(self, value: Value) -> Value:
        return self.shadows[value] if value in self.accompanied else self.alone(value)

    def control_flow(self, node: Node) -> Sequence[Value]:
        if node.op == "tabulate":  # Only the compiler's own routines have one, on held values.
            return Rewriter.node(self, node)
        lead, carries = int(node.op == "loop"), self.carries(node)
        places = [i for i, result in enumerate(node.results) if result in self.accompanied]
        outer, carried = self.carried, list(self.carried) if carries else []

        def extras(values: Sequence[Value]) -> list[Value]:
            return [*(self.beside(values[i]) for i in places), *(self.carried if carries else ())]

        def receive(values: Sequence[Value], given: Sequence[Value]) -> None:
            for i, shadow in zip(places, given, strict=False):
                self.shadows[values[i]], shadow.name = shadow, primed(values[i])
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


def primed(value: Value) -> str:
    return value.name and f"{value.name}'"
