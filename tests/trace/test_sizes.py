"""Lists, arrays, queues and recursions of random size do what plain Python does."""

import textwrap

import pytest

from tests.references import assert_like_python, define
from tests.trace import size_table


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
def test_like_python(body):
    assert_like_python(program(body), 0.75, samples=12)
