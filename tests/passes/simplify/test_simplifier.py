"""What the simplifier leaves of small programs."""

import numpy as np
import pytest

import stocc
from tests.references import define


def ops(body):
    """The ops of the simplified graph, with the bodies of loops and branches in lists."""

    def listed(region):
        for node in region.nodes:
            if node.op not in ("counter", "fork", "cast"):
                yield node.op
                yield from (list(listed(inner)) for inner in node.regions if inner.nodes)

    lines = "".join(f"    {line}\n" for line in body.split("\n"))
    return list(listed(stocc.compile(define(f"def model(p):\n{lines}")).ir(0.5)))


@pytest.mark.parametrize(
    ("body", "left"),
    [
        pytest.param("return p * (math.sqrt(4) - 1)", [], id="folding"),
        pytest.param("return np.exp(p) + np.exp(p)", ["exp", "add"], id="common subexpressions"),
        pytest.param("y = np.exp(np.random.normal())\nreturn -p", ["negative"], id="dead code"),
        pytest.param("y = 1 / p\nreturn 0", ["not_equal", "check"], id="a check is not dead"),
        pytest.param("return p * 0", ["multiply"], id="NaN times zero is not zero"),
        pytest.param(
            "return np.random.normal() - np.random.normal()",
            ["draw", "draw", "subtract"],
            id="two draws are not one",
        ),
        pytest.param(
            "x = p\nfor _ in range(10**6):\n    x = x * np.exp(p)\nreturn x",
            ["exp", "loop", ["multiply"]],
            id="hoisting",
        ),
        pytest.param(
            "n = 0\nfor _ in range(99):\n    n += np.random.random() < p\nreturn n",
            ["loop", ["draw", "less", "add"]],
            id="a bounded count needs no test of overflow",
        ),
    ],
)
def test_what_is_left(body, left):
    assert ops(body) == left


def test_a_short_loop_that_draws_stays_one_loop():
    def counts(p):
        seen = []
        for day, rate in enumerate([1.0, 2.0, 4.0, 3.0, p]):
            seen.append(np.random.poisson(rate + day))
        return seen

    assert str(stocc.compile(counts).ir(0.5)).count("draw poisson") == 1
