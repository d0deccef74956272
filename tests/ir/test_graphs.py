"""Printing, verifying and exporting graphs."""

import shutil
import xml.etree.ElementTree as ET

import networkx
import numpy as np
import pytest

import stocc
from stocc.ir.build import Builder, cond
from stocc.ir.graph import Graph, Value
from stocc.ir.types import BOOL, FLOAT, Type
from stocc.ir.verify import InvalidGraph, verify
from tests.references import define

FAILURES = """def model(p):
    failures = 0.0
    while np.random.random() > p:
        failures += 1
    return failures
"""


def test_the_text_has_the_users_names_and_lines():
    text = str(stocc.compile(define(FAILURES)).ir(0.5))
    assert text.startswith("graph model(%key: u64, %p: f64):")
    assert "%failures: f64 = while %step with %failures.1 = 0.0:  # line 3" in text
    assert "draw uniform(" in text


def test_networkx_shows_draws_lines_and_the_cycle_of_a_loop():
    flow = stocc.compile(define(FAILURES)).ir(0.5).to_networkx()
    (draw,) = (name for name, stochastic in flow.nodes(data="stochastic") if stochastic)
    assert (flow.nodes[draw]["op"], flow.nodes[draw]["line"]) == ("draw", 3)
    assert networkx.has_path(flow, "%p", draw) and networkx.has_path(flow, draw, "return")
    assert not networkx.is_directed_acyclic_graph(flow)


def test_the_users_text_stays_text():
    def function(table):
        assert table['"]; <b>\\'] > 0, '"; } @evil'
        return table['"]; <b>\\'] * np.random.random()

    function.__name__ = 'a"b<c'
    model, table = stocc.compile(function), {'"]; <b>\\': 2.0}
    assert model.ir(table).to_dot().startswith('digraph "a\\"b<c" {')
    assert "evil" not in model.llvm(table)
    picture = model.ir(table)._repr_svg_()
    assert ET.fromstring(picture).tag.endswith("svg") if shutil.which("dot") else picture is None


def built(body):
    graph = Graph((Value(Type(FLOAT), "x"),))
    with Builder().inside(graph):
        graph.results = (body(*graph.params),)
    return graph


def leaking(x):
    inside = []
    cond(x > 0, lambda: inside.append(x * 2) or [], list)
    return inside[0]


def mistyped(x):
    y = x * 2
    y.type = Type(BOOL)
    return y


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (leaking, "out of its scope"),
        (mistyped, "multiply is ill-typed"),
        (lambda x: cond(x > 0, lambda: [x], lambda: [1])[0], "if is ill-typed"),
    ],
)
def test_the_verifier_finds_broken_graphs(body, fault):
    with pytest.raises(InvalidGraph, match=fault):
        verify(built(body))
