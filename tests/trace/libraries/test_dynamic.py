"""Lists, arrays, queues and recursions of random size do what plain Python does."""

import textwrap

import pytest

import stocc
from tests.references import assert_like_python, define
from tests.trace.libraries import size_table

pytestmark = pytest.mark.narrow


def program(body):
    return define(size_table.PRELUDE + textwrap.indent(body, "    ") + "\n")


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(body, id=f"{topic.lower()}{number}")
        for topic in ("LISTS", "QUEUES", "OBJECTS", "ARRAYS", "RECURSIONS")
        for number, body in enumerate(getattr(size_table, topic))
    ],
)
@pytest.mark.sweep
def test_like_python(body):
    assert_like_python(program(body), 0.75, samples=12)


@pytest.mark.parametrize(
    "body",
    [
        "y = x if k else np.ones(2)\ny[0] = 5\nreturn weigh(x)",
        "y = x[1:]\nfor _ in range(k):\n    y = y[1:]\n    y += 1\nreturn weigh(x)",
        "def f(a):\n    a += 1\n    if u() < p:\n        f(b := a.copy())\n        return b[0]\n"
        "    return 0.0\nreturn f(np.zeros(2))",
    ],
)
def test_a_second_name_that_cannot_be_followed_is_refused(body):
    with pytest.raises(stocc.TraceError, match=r"changed|written to|cannot be a key"):
        stocc.compile(program(body))(0.75)


@pytest.mark.parametrize(
    "body",
    [
        "ys = xs if k else [1]\nys.append(2)\nreturn weigh(xs)",
        "a, ys = np.zeros(2), []\nfor v in xs:\n    a += v\n    ys.append(a)\nreturn weigh(ys)",
        "ys = [np.zeros(2) for _ in [0, *xs]]\nys[0][1] = 3\nreturn weigh(ys)",
        "cells = [Cell(a) for a in [0, *xs]]\nreturn len(set(cells[0] for _ in range(2)))",
    ],
)
def test_a_second_name_for_something_on_the_heap_is_followed(body):
    assert_like_python(program(body), 0.75, samples=12)
