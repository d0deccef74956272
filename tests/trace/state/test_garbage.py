"""The memory of objects is reused, and nothing that is still in use is lost."""

import numpy as np
import pytest

import stocc
from stocc.ir.ops import growable
from stocc.trace.state.dynamic import garbage
from tests.references import assert_like_python, script
from tests.trace.libraries.test_containers import PRELUDE

pytestmark = pytest.mark.narrow

LONG = """
line, total, left = deque(), 0.0, 120
while (left := left - 1):
    one = Node(p * u())
    while u() < 0.6:
        one.children.append(Node(u()))
    if u() < 0.3:
        one.mark = u()
    line.append(one)
    if len(line) > 3 + r(3):
        old = line.popleft()
        total += weigh(x.value for x in old.children) + getattr(old, "mark", 5) * old.value
return total

first = last = None
total, left = 0.0, 120
while (left := left - 1):
    new = Node(u())
    new.next = None
    if first is None:
        first = new
    else:
        last.next = new
    last = new
    while first is not None and u() < 0.6:
        total += left * first.value
        first = first.next
return total

owners, total, left = {}, 0.0, 120
keeper = Node(0.0)
while (left := left - 1):
    one = Node(np.arange(r(4) + 1.0) * u())
    one.seen.update([r(9), r(9)])
    owners[one] = lambda x=u(): x
    keeper.children[:] = [one, Node(np.ones(1 + r(2)))]
    if len(owners) > 3:
        old = next(iter(owners))
        total += owners.pop(old)() * weigh(old.value) * sum(old.seen)
return total, weigh(keeper.children[0].value)
""".strip().split("\n\n")


@pytest.mark.parametrize("body", LONG, ids=["queue", "links", "keys"])
def test_a_long_run_fits_in_little_memory(body, monkeypatch):
    monkeypatch.setattr(garbage, "LEAST_ROWS", 8)
    monkeypatch.setattr(growable, "MOST_ITEMS", 110)
    assert_like_python(script(body, PRELUDE), 0.75, samples=2)


def test_without_the_collector_that_run_does_not_fit(monkeypatch):
    monkeypatch.setattr(growable, "MOST_ITEMS", 110)
    with pytest.raises(stocc.LimitError):
        stocc.compile(script(LONG[0], PRELUDE))(0.75)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_tangents_move_with_their_items(mode, monkeypatch):
    monkeypatch.setattr(garbage, "LEAST_ROWS", 4)
    body = """
line, total, left = deque(), 0.0, 30
while (left := left - 1):
    line.append([p * left for _ in range(k + 1)])
    if len(line) > 2:
        total += sum(line.popleft()) / (k + 1)
return total"""
    slope = stocc.grad(script(body, PRELUDE), mode=mode)(0.5, samples=20, seed=0)
    np.testing.assert_allclose(slope.value, sum(range(3, 30)))
