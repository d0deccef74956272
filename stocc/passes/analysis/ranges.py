"""The range of each integer, which proves most checks of indices and overflow needless."""

from typing import NamedTuple

from stocc.ir.graph import Graph, Node, Region, Value
from stocc.ir.types import BOOL, INT

_LEAST, _MOST = -(2**63), 2**63 - 1
_LONGEST_LOOP = 2**50
"""More steps than a loop can take in a month."""


class Range(NamedTuple):
    """From `low` to `high`, counted from `base` if there is one. An array's holds each element."""

    low: int
    high: int
    base: Value | None = None

    @property
    def fits(self) -> bool:
        return self.low >= _LEAST and self.high <= _MOST


ANY = Range(_LEAST, _MOST)
_MOST_STATE = 48


class Ranges:
    def __init__(self, graph: Graph) -> None:
        self._found: dict[Value, Range] = {}
        self._visit(graph)

    def of(self, value: Value) -> Range:
        if value.dtype == BOOL:
            return Range(0, 1)
        if value.constant is not None and value.dtype == INT and value.size:
            if not value.shape:
                return Range(number := int(value.constant), number)
            return Range(int(value.constant.min()), int(value.constant.max()))
        return self._found.get(value, ANY)

    def exact(self, op: str, a: Value, b: Value) -> Range:
        """The range of a sum, difference or product, were it not to wrap round."""
        x, y = self.of(a), self.of(b)
        if op == "add" and (x.base is None or y.base is None):
            return Range(x.low + y.low, x.high + y.high, y.base if x.base is None else x.base)
        if op == "subtract" and y.base is None:
            return Range(x.low - y.high, x.high - y.low, x.base)
        x, y = _absolute(x), _absolute(y)
        if op != "multiply":
            return Range(2 * _LEAST, 2 * _MOST)
        corners = [i * j for i in (x.low, x.high) for j in (y.low, y.high)]
        return Range(min(corners), max(corners))

    def _visit(self, region: Region) -> None:
        for node in region.nodes:
            if node.op == "loop":
                self._loop(node)
                continue
            for inner in node.regions:
                self._visit(inner)
            for position, result in enumerate(node.results):
                if result.type.dtype == INT:
                    found = self._range(node, position)
                    self._found[result] = found if found.fits else ANY

    def _range(self, node: Node, position: int) -> Range:
        ranges = [self.of(value) for value in node.inputs]
        plain = list(map(_absolute, ranges))
        match node.op:
            case "if":
                return _union(*(self.of(region.results[position]) for region in node.regions))
            case "select":
                return _union(*ranges[1:])
            case "add" | "subtract" | "multiply":
                return self.exact(node.op, *node.inputs)
            case "min" | "minimum":
                return Range(min(x.low for x in plain), min(x.high for x in plain))
            case "max" | "maximum":
                return Range(max(x.low for x in plain), max(x.high for x in plain))
            case "remainder" if plain[1].low > 0:
                return Range(0, plain[1].high - 1)
            case "draw" if (highest := node.attrs["law"].highest(*node.inputs[1:])) is not None:
                found = _absolute(self.of(highest))
                return Range(0, found.high) if found.low >= 0 else ANY
            case "iota":
                return Range(0, node.attrs["length"] - 1)
            case "cast" | "view" | "reshape" | "gather" if node.inputs[0].size:
                return plain[0]
        return ANY

    def _loop(self, node: Node) -> None:
        """State that each step moves by a bounded amount is bounded by the count times that."""
        (count, *initial), (body,) = node.inputs, node.regions
        index, *state = body.params
        steps = max(0, min(_absolute(self.of(count)).high, _LONGEST_LOOP))
        self._found[index] = Range(0, max(steps - 1, 0))
        integers = [i for i, value in enumerate(state) if value.dtype == INT and not value.shape]
        if integers and len(body.results) > _MOST_STATE:  # Its body is not worth two visits.
            self._found.update({x: ANY for i in integers for x in (state[i], node.results[i])})
            integers = []
        if integers:
            self._found.update({state[i]: Range(0, 0, state[i]) for i in integers})
            self._visit(body)
        moves = [(i, self.of(initial[i]), self.of(body.results[i + 1])) for i in integers]
        for i, first, step in moves:
            if step.base is state[i]:
                low, high = steps * min(step.low, 0), steps * max(step.high, 0)
                found = Range(first.low + low, first.high + high, first.base)
            else:
                found = _union(_absolute(first), _absolute(step))
            self._found[state[i]] = self._found[node.results[i]] = found if found.fits else ANY
        self._visit(body)


def _absolute(found: Range) -> Range:
    return found if found.base is None else ANY


def _union(*ranges: Range) -> Range:
    if any(found.base is not ranges[0].base for found in ranges):
        return ANY
    return Range(min(x.low for x in ranges), max(x.high for x in ranges), ranges[0].base)
