"""The verifier: each value is defined once, before its uses and in their scope, with its type."""

from collections.abc import Iterable

from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.registry import OPS
from stocc.ir.types import BITS, BOOL, INT, Type


class InvalidGraph(Exception):
    """A graph that breaks the rules of the IR."""


def verify(graph: Graph) -> None:
    _verify_region(graph, set(), set())


def _verify_region(region: Region, visible: set[Value], defined: set[Value]) -> None:
    own: list[Value] = []

    def define(values: Iterable[Value]) -> None:
        for value in values:
            if value in defined or value.constant is not None:
                raise InvalidGraph(f"{value} is defined twice")
            defined.add(value)
            visible.add(value)
            own.append(value)

    def use(values: Iterable[Value]) -> None:
        for value in values:
            if value not in visible and value.constant is None:
                raise InvalidGraph(f"{value} is used out of its scope")

    define(region.params)
    for node in region.nodes:
        use(node.inputs)
        for inner in node.regions:
            _verify_region(inner, visible, defined)
        _demand(all(x.node is node for x in node.results), f"{node.op} has another's result")
        _verify_types(node)
        define(node.results)
    use(region.results)
    visible.difference_update(own)


def _verify_types(node: Node) -> None:
    inputs, results = _types(node.inputs), _types(node.results)
    regions = [(_types(region.params), _types(region.results)) for region in node.regions]
    _demand(node.op in OPS, f"there is no op {node.op}")
    match node.op:
        case "if":
            right = inputs == [Type(BOOL)] and regions == [([], results)] * 2
        case "loop":
            body = ([Type(INT), *results], [Type(BOOL), *results])
            right = inputs == body[0] and regions == [body]
        case "tabulate":
            right = not inputs and regions == [([Type(INT)], [Type(results[0].dtype)])]
        case "draw":
            right = inputs[0] == Type(BITS, results[0].shape)
        case "check" | "note":
            right = inputs[0] == Type(BOOL) and not any(type.shape for type in inputs)
        case _:
            infer = OPS[node.op].infer
            try:
                right = infer is None or results == [infer(*inputs, **node.attrs)]
            except TypeError as error:
                raise InvalidGraph(f"{node.op}: {error}") from None
    if not right:
        raise InvalidGraph(f"{node.op} is ill-typed: {node.inputs} -> {node.results}")


def _types(values: Iterable[Value]) -> list[Type]:
    return [value.type for value in values]


def _demand(condition: bool, problem: str) -> None:
    if not condition:
        raise InvalidGraph(problem)
