"""Graphs as pictures and as networkx objects."""

from __future__ import annotations

import shutil
import subprocess
from typing import TYPE_CHECKING, Any

from stocc.ir.flow import controls, handovers
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.printer import Names, title

if TYPE_CHECKING:
    import networkx

_LARGEST_PICTURE = 400
_STYLE = [
    '  graph [ranksep="0.2"];',
    '  node [shape=box, fontname="monospace", fontsize="9", height="0.3"];',
    '  edge [arrowsize="0.6"];',
]


def to_networkx(graph: Graph) -> networkx.DiGraph:
    """One node for each value and each check. The state of a loop makes a cycle."""
    import networkx

    flow, names = networkx.DiGraph(name=graph.name), Names()

    def add(name: str, op: str, node: Node | None = None, **more: Any) -> None:
        line = node.source.line if node and node.source else None
        flow.add_node(name, op=op, stochastic=op == "draw", line=line, **more)

    def link(source: Value, target: str) -> None:
        if source.constant is None:
            flow.add_edge(names(source), target)

    for param in graph.params:
        add(names(param), "argument", label="argument")
    for number, node in enumerate(graph.walk()):
        targets = [names(x) for x in node.results] or [f"{node.op} {number}"]
        targets += [names(param) for region in node.regions for param in region.params]
        op = title(node) if node.op == "loop" else node.op
        for target in targets:
            add(target, op, node, label=title(node))
            for source in controls(node) if node.regions else node.inputs:
                link(source, target)
        for source, receiver in handovers(node):
            link(source, names(receiver))
    add("return", "return", label="")
    for result in graph.results:
        link(result, "return")
    return flow


def to_dot(graph: Graph) -> str:
    flow = to_networkx(graph)
    lines = [f"digraph {_quoted(graph.name)} {{", *_STYLE]
    for name, facts in flow.nodes(data=True):
        label = _quoted(f"{name}\n{facts['label']}".strip())
        style = ', shape=ellipse, style=filled, fillcolor="#ffe2a8"' if facts["stochastic"] else ""
        lines.append(f"  {_quoted(name)} [label={label}{style}];")
    lines += [f"  {_quoted(source)} -> {_quoted(target)};" for source, target in flow.edges]
    return "\n".join([*lines, "}"])


def to_svg(graph: Graph) -> str | None:
    """A picture by Graphviz. Without Graphviz, or for a large graph, notebooks show the text."""
    dot = shutil.which("dot")
    if dot is None or sum(1 for _ in graph.walk()) > _LARGEST_PICTURE:
        return None
    run = subprocess.run([dot, "-Tsvg"], input=to_dot(graph), capture_output=True, encoding="utf-8")
    return run.stdout if run.returncode == 0 else None


def _quoted(text: str) -> str:
    text = "".join(x if x.isprintable() or x == "\n" else ascii(x)[1:-1] for x in text)
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + escaped.replace("\n", "\\n") + '"'
