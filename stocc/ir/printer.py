"""Graphs as text, with the user's variable names."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from stocc.ir.graph import Graph, Node, Region, Value


class Names:
    """A distinct name for each value, given on first sight."""

    def __init__(self) -> None:
        self._names: dict[Value, str] = {}
        self._uses: Counter[str] = Counter()

    def __call__(self, value: Value) -> str:
        if value.constant is not None:
            text = np.array2string(value.constant, separator=", ", threshold=8, edgeitems=2)
            return " ".join(text.split()) if value.shape else str(value.constant[()])
        if value not in self._names:
            stem = re.sub(r"[^\w']+", "_", value.name)
            count = self._uses[stem]
            self._uses[stem] += 1
            self._names[value] = f"%{stem}.{count}" if stem and count else f"%{stem or count}"
        return self._names[value]

    def listed(self, values: Iterable[Value]) -> str:
        return ", ".join(map(self, values))

    def typed(self, values: Iterable[Value]) -> str:
        return ", ".join(f"{self(value)}: {value.type}" for value in values)


def render(graph: Graph) -> str:
    names = Names()
    header = f"graph {graph.name}({names.typed(graph.params)}):"
    return "\n".join([header, *_body(graph, names, "return {}")])


def title(node: Node) -> str:
    """The op, as it reads best."""
    if node.op == "loop":
        return "while" if node.inputs[0].equals(2**63 - 1) else "for"
    return f"draw {node.attrs['law']}" if node.op == "draw" else node.op


def _body(region: Region, names: Names, ending: str = "yield {}", skip: int = 0) -> Iterator[str]:
    for node in region.nodes:
        for line in _lines(node, names):
            yield f"  {line}"
    if region.results[skip:] or not region.nodes:
        yield "  " + ending.format(names.listed(region.results[skip:])).strip()


def _lines(node: Node, names: Names) -> Iterator[str]:
    target = f"{names.typed(node.results)} = " if node.results else ""
    line = f"  # line {node.source.line}" if node.source else ""
    if node.op == "if":
        yield f"{target}if {names(node.inputs[0])}:{line}"
        yield from _body(node.regions[0], names)
        if node.regions[1].nodes or node.results:
            yield "else:"
            yield from _body(node.regions[1], names)
    elif node.op == "loop":
        yield from _loop_lines(node, names, target, line)
    elif node.regions:
        yield f"{target}{node.op} {names.listed(node.regions[0].params)}:{line}"
        yield from _body(node.regions[0], names)
    else:
        shown = {k: v for k, v in node.attrs.items() if k not in ("law", "dtype", "shape", "type")}
        operands = [*map(names, node.inputs), *(f"{k}={v}" for k, v in shown.items())]
        yield f"{target}{title(node)}({', '.join(operands)}){line}"


def _loop_lines(node: Node, names: Names, target: str, line: str) -> Iterator[str]:
    (count, *initial), (body,) = node.inputs, node.regions
    (index, *state), again = body.params, body.results[0]
    header = f"{title(node)} {names(index)}" + (
        "" if title(node) == "while" else f" < {names(count)}"
    )
    if state:
        pairs = zip(state, initial, strict=True)
        header += " with " + ", ".join(f"{names(x)} = {names(start)}" for x, start in pairs)
    yield f"{target}{header}{' in lanes' if node.attrs.get('lanes') else ''}:{line}"
    yield from _body(body, names, skip=1)
    if not again.equals(True):
        yield f"  again if {names(again)}"
