"""Scripts as they are: globals, class attributes, text, clocks, logs, plots and progress bars."""

import pytest

import stocc
from tests.references import assert_like_python, script

pytestmark = pytest.mark.narrow

PRELUDE = """
import datetime, logging, time
from tqdm import tqdm, trange

RATE, LOG, CALLS = 0.5, [], 0
logger = logging.getLogger("model")

class Agent:
    made = 0
    def __init__(self):
        self.number = Agent.made
        Agent.made += 1
    def __str__(self):
        return f"agent {self.number}"

class Child(Agent):
    pass

def flip():
    return u() < RATE
"""

BODIES = """
global RATE
RATE = p
LOG.clear()
for _ in range(20):
    LOG.append(flip())
    RATE *= 0.9
return sum(LOG), RATE

global FRESH
if k:
    FRESH = 2 * p
else:
    FRESH = 1.0
return FRESH

Agent.made = 0
for _ in range(k):
    Child()
Agent.scale = p
return Agent().number, Child.made, Child().scale

flip.count = 0
for _ in range(9):
    flip.count += flip()
return flip.count

items = iter([1, 2])
if k:
    next(items)
where = np.array(np.where(np.random.random((2, 3)) < p))
return next(items), where.size, where.T.sum(0), where[1].sum()

return {"0": p, "1": 2 * p, "2": 7}[str(k)]

return f"node-{k}" == "node-0", "a%d" % k != "a1", "{}:{x}".format(k, x=k - 1) == "0:-1"

name = "none"
for i in range(9):
    if u() < 0.3:
        name = f"agent {i}"
Agent.made = 4
return name == str(Agent()), name == "none", name == 4

began, log = time.time(), []
for i in range(k + 20):
    log.append(f"{i}: {u():.2f} {[k, p]} " + ", ".join(str(x) for x in (k, p)).upper())
    logger.debug("step %d of %s", i, log[-1])
    if time.perf_counter() - began > 1e12:
        raise TimeoutError
    time.sleep(0)
logging.debug(f"{datetime.datetime.now():%H} %.1f" % (len(log) / (time.time() - began + 1)))
return len(log)

total = 0.0
bar = tqdm(range(20), disable=True)
for i, j in enumerate(bar):
    total += i * j * u()
    bar.set_description(f"{total}")
with tqdm(total=3, disable=True) as other:
    other.update(k)
return total + sum(trange(3, disable=True))
"""


@pytest.mark.parametrize("body", BODIES.strip().split("\n\n"), ids=lambda _: "")
def test_like_python(body):
    assert_like_python(script(body, PRELUDE), 0.75, samples=12)


def test_each_sample_starts_from_the_state_of_the_call_and_leaves_it():
    body = "global CALLS\nCALLS += 1\nLOG.append(1)\n"
    body += "return CALLS + len(LOG) + Agent().number * Agent().number"
    model = stocc.compile(script(body, PRELUDE))
    names = model.py_func.__globals__
    assert set(model.sample(0.5, samples=9)) == {2}
    assert (names["CALLS"], names["LOG"], names["Agent"].made) == (0, [], 0)
    model.py_func(0.5)
    assert set(model.sample(0.5, samples=9)) == {10}


@pytest.mark.parametrize(
    "body",
    ["global CALLS\nCALLS += 1", "LOG.append(k)", "Agent.made += k", "global RATE\nRATE = p"],
)
def test_a_change_that_is_never_read_warns(body):
    with pytest.warns(stocc.StoccWarning, match="is never read"):
        stocc.compile(script(f"{body}\nreturn k", PRELUDE))(0.5)


def test_a_plot_is_left_out():
    body = (
        "import matplotlib.pyplot as plt\nfig, (a, b) = plt.subplots(2)\n"
        "a.plot([k, p])\nplt.show()\nreturn 2 * p"
    )
    with pytest.warns(stocc.StoccWarning, match="matplotlib"):
        assert stocc.compile(script(body))(0.5) == 1


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return k + time.time()", "depends on this clock"),
        ("t, n = time.time(), 0\nwhile time.time() < t + 1:\n    n += 1\nreturn n", "this clock"),
        ("x = np.full(2, u())\nreturn np.shares_memory(x, x[1:])", "lie in memory"),
        ("return datetime.datetime.now().second", "time of day"),
        ("return len(f'{u():.2f}'.strip('0'))", "as text"),
        ("return f'{k}{k}' == '11'", "as text"),
        ("x = np.zeros(1)\nx += datetime.date.today().day\nreturn x", "time of day"),
        ("global RATE\nRATE = 2\nreturn sorted([Keyed(), Keyed()])[0].x", "callback reads it"),
    ],
)
def test_a_result_that_needs_what_is_not_compiled_is_refused(body, cause):
    keyed = "class Keyed:\n    x = 1\n    def __lt__(self, other):\n        return RATE > 1\n"
    with pytest.raises(stocc.TraceError, match=cause):
        stocc.compile(script(body, PRELUDE + keyed))(0.5)
