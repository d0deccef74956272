"""Generated programs of containers, objects, aliases and exceptions, judged by plain Python.

A program takes its uniforms from a fixed table, from a drawn place on, and returns that place. So
plain Python can repeat each sample.
"""

from __future__ import annotations

import random
import re
import textwrap
import warnings
from unittest import mock

import numpy as np

import stocc
from tools.fuzz.judge import Verdict, compiled

_HEAD = """
from collections import Counter, defaultdict, deque

TABLE = np.random.default_rng(0).random(4099)

class Item:
    def __init__(self, value):
        self.value, self.other, self.parts = value, None, []

def adder(total):
    def add(x):
        nonlocal total
        total += x
        return total
    return add

def weigh(items):
    return sum((i + 1.5) * x for i, x in enumerate(items))

def model():
    first = place = int(np.random.random() * 4099)
    def r(n):
        nonlocal place
        place = (place * 31 + 7) % 4099
        return int(TABLE[place] * n)
    n = 1
"""
# For each variable: how it starts, what is done with it, and the number that sums it up.
_VARIABLES = {
    "xs": (
        ["[]", "[1, 2]", "[r(5) for _ in range(r(4))]"],
        "xs.append(N); n += xs.pop(); n += xs[r(3)]; xs[r(3)] = N; xs = xs[1:]; xs.remove(r(4)); "
        "xs.sort(); xs.insert(r(3), N); n += xs.count(r(4)); xs = xs + [N]; n += r(4) in xs",
        "weigh(xs)",
    ),
    "d": (
        ["{}", "{0: 1, 1: 2}", "Counter()", "defaultdict(int)"],
        "d[r(6)] = N; d[r(4)] += 1; n += d.get(r(6), 3); n += d.pop(r(6)); d = d.copy(); "
        "n += d.setdefault(r(6), N); n += d.popitem()[0]; n += r(6) in d; n += d[r(3)]; d.clear()",
        "weigh(d) + weigh(d.values())",
    ),
    "s": (
        ["set()", "{1, 2}"],
        "s.add(r(8)); s.discard(r(8)); s.remove(r(4)); n += r(8) in s; s |= {r(8), 3}; "
        "s = s - {r(8)}; n += len(s); n += min(s)",
        "weigh(sorted(s))",
    ),
    "rows": (
        ["[[], [1]]", "[[] for _ in range(r(3) + 1)]", "[deque() for _ in range(3)]"],
        "rows[r(3)].append(N); n += rows[r(3)].pop(); rows.append(rows[r(2)]); "
        "rows[r(2)] = rows[r(2)].copy(); rows[r(3)].clear(); n += len(rows[r(3)]); "
        "rows[r(2)].extend(rows[r(2)]); n += rows[r(2)] is rows[-1]; rows[r(2)][0] += 1",
        "weigh(weigh(x) for x in rows)",
    ),
    "groups": (
        ["defaultdict(list)", "{}"],
        "groups.setdefault(r(4), []).append(N); groups[r(4)].append(N); groups[r(4)] = [N]; "
        "n += groups[r(4)].pop(0); del groups[r(4)]; groups[r(4)] = groups[r(4)]",
        "weigh(key + weigh(x) for key, x in groups.items())",
    ),
    "items": (
        ["[Item(1)]\none = items[0]", "[Item(r(4)) for _ in range(r(3))]\none = Item(2)"],
        "items.append(Item(N)); items.append(one); one = items[r(3)]; one = Item(N); "
        "one.value += 1; items[r(3)].value = N; one.other = items[r(3)]; one.other = None; "
        "n += one.other.value; one = one.other or one; n += one in items; items.remove(one); "
        "one.parts.append(N); n += items[r(2)].parts.pop(); n += one is items[-1]",
        "weigh(x.value + weigh(x.parts) for x in items) + one.value",
    ),
    "calls": (
        ["[]", "[adder(1)]"],
        "calls.append(adder(N)); calls.append(lambda x, y=N: x * y); n += calls[r(3)](2); "
        "n += calls.pop()(1); calls.append(calls[r(2)]); calls.append(lambda x: x + n % 3)",
        "weigh(f(1) for f in calls)",
    ),
    "arrays": (
        ["[np.zeros(r(3))]", "[np.arange(r(4) + 0.0) for _ in range(r(3))]"],
        "arrays.append(np.ones(r(4))); arrays[r(2)][r(2)] = N; arrays[r(2)] += 1; "
        "arrays.append(arrays[r(2)]); n += int(arrays.pop().sum()); n += len(arrays[r(3)])",
        "weigh(weigh(x) for x in arrays)",
    ),
}
_ERRORS = "(LookupError, ValueError, AttributeError, ZeroDivisionError)"


def generate(seed: int) -> str:
    chooser = random.Random(seed)
    names = chooser.sample(sorted(_VARIABLES), chooser.choice([1, 1, 2]))
    actions = [x for name in names for x in _VARIABLES[name][1].split("; ")]

    def block(depth: int) -> str:
        return "\n".join(statement(depth) for _ in range(chooser.randint(1, 3 - (depth > 0))))

    def statement(depth: int) -> str:
        heads = ["if r(2):", "for _ in range(r(4)):", "for _ in range(3):", "while r(2):"]
        if depth < 2 and chooser.random() < 0.6 - 0.3 * depth:
            return f"{chooser.choice(heads)}\n{textwrap.indent(block(depth + 1), '    ')}"
        chosen = chooser.choices([*actions, "n += 6 // r(3)"], k=chooser.randint(1, 3))
        lines = (re.sub(r"\bN\b", chooser.choice(["r(5)", "n % 7", "2"]), x) for x in chosen)
        body = "".join(f"    {x}\n" for x in lines)
        return f"try:\n{body}except {_ERRORS}:\n    n += 100"

    starts = [f"{name} = {chooser.choice(_VARIABLES[name][0])}" for name in names]
    result = f"return first, n, {', '.join(_VARIABLES[name][2] for name in names)}"
    return _HEAD + textwrap.indent("\n".join([*starts, block(0), result]), "    ") + "\n"


def verdict(source: str) -> Verdict:
    try:
        with warnings.catch_warnings(action="ignore"):
            model = compiled(source)
            samples = np.transpose(model.sample(samples=40, seed=0))
    except (stocc.TraceError, stocc.LimitError) as error:
        return Verdict("refused", error.cause)
    except stocc.StoccError as error:  # Every error is caught in these programs.
        return Verdict("wrong", str(error))
    except Exception as error:
        return Verdict("crashed", repr(error))
    for ours in samples:
        with mock.patch("numpy.random.random", return_value=(ours[0] + 0.5) / 4099):
            theirs = model.py_func()
        if not np.allclose(ours, theirs, 1e-9):
            return Verdict("wrong", f"a sample is {ours}, and in Python {theirs}")
    return Verdict("right")
