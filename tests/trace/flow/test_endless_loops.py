"""A loop that cannot end is refused after little work, and one that is only long is not."""

import itertools

import pytest

import stocc
from stocc.trace.flow import termination
from tests.references import define

pytestmark = pytest.mark.narrow

HELPERS = """
def noise():
    while True:
        yield np.random.normal(size=2000).sum()
"""


def model(body):
    lines = "".join(f"    {line}\n" for line in ["i, t, d = 0, 0.0, {}", *body.split("\n")])
    return stocc.compile(define(f"{HELPERS}\ndef model(p):\n{lines}", **vars(itertools)))


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(termination, "MOST_WORK", 2000)


HEAVY = "t += np.random.normal(size=2000).sum()"


@pytest.mark.parametrize(
    "body",
    [
        f"while True:\n    {HEAVY}",
        f"while i < 10:\n    {HEAVY}\nreturn t",
        f"for i in count():\n    {HEAVY}",
        f"for i, j in zip(count(), count(1)):\n    {HEAVY}",
        f"if np.random.random() < p:\n    while 1:\n        {HEAVY}\nreturn t",
        "return sum(noise())",
        "return max(x * p for x in noise())",
        "return len(list(enumerate(noise())))",
        "return len(set(count()))",
        "return len(set(str(k) for k in map(abs, cycle([1]))))",
        "while True:\n    d[str(i)] = p\n    i += 1",
        "while i != 7:\n    d[str(i)] = p\n    i += 2\nreturn len(d)",
        "for _, k in enumerate(cycle('ab')):\n    t += p\nreturn t",
        "return sum(repeat(1))",
        "return len(set(cycle([1, 2])))",
        f"while i != 7:\n    i += 2\n    {HEAVY}\nreturn t",
        f"while p > 0:\n    p += 1\n    {HEAVY}\nreturn t",
        f"for i in count():\n    {HEAVY}\n    if i < 0:\n        break\nreturn t",
    ],
)
def test_an_endless_loop_is_refused(body):
    with pytest.raises(stocc.LimitError, match=r"line \d+"):
        model(body).mean(0.5, seed=0)


@pytest.mark.parametrize(
    "body",
    [
        "while i < 900:\n    d[str(i)] = p\n    i += 1\nreturn len(d)",
        "while True:\n    d[str(i)] = p\n    i += 1\n    if i == 900:\n        return len(d)",
        "s = ['a'] * 900\nwhile s:\n    d[s.pop() + str(i)] = p\n    i += 1\nreturn len(d)",
        "for _, k in zip(range(900), cycle('ab')):\n    i += 1\nreturn i",
        "if p > 1:\n    while True:\n        pass\nreturn 900",
    ],
)
def test_a_loop_that_nears_its_end_may_take_more_work(body):
    assert model(body)(0.5) == 900


def test_a_dry_run_takes_nothing_from_the_limit():
    compiled = model(f"while i < p:\n    i += 1\n    {HEAVY}\nreturn i, t")
    stocc.config.max_steps = 100
    assert compiled(99.0)[0] == 99
    with pytest.raises(stocc.LimitError):
        compiled(100.0)
