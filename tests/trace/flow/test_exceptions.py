"""Exceptions that draws decide are caught as Python catches them, on the same uniforms."""

import numpy as np
import pytest

import stocc
from tests.references import assert_estimates, assert_like_python, exact_derivative, script

pytestmark = pytest.mark.narrow

PRELUDE = """
import contextlib, random

class Ruin(Exception):
    def __init__(self, step):
        super().__init__(f"ruined at {step}")
        self.step = step

def risky(log, k):
    log[0] += 1
    if k == 1:
        raise KeyError(k)
    log[0] += 10
    return 6 // k

class Tally:
    def __init__(self):
        self.entered = self.errors = 0
    def __enter__(self):
        self.entered += 1
    def __exit__(self, kind, error, _):
        self.errors += kind is not None
        self.entered += 10
"""

BODIES = """
try:
    return 6 / k
except ZeroDivisionError:
    return 5.0

x = 1
try:
    x = 2
    x = [3, 4][k]
    x += 10
except IndexError:
    x += 100
else:
    x += 1000
finally:
    x *= 2
return x

log, y = [0], -1
try:
    y = risky(log, k) + risky(log, 2 - k // 2)
except KeyError as error:
    y = 100 + error.args[0]
except ArithmeticError:
    y = 200
return y, log[0]

log = [0]
try:
    try:
        risky(log, k)
    except KeyError:
        log[0] += 100
        raise
    finally:
        log[0] += 1000
except (KeyError, ZeroDivisionError):
    log[0] *= 2
return log[0]

purse = 2
try:
    for step in range(30):
        for _ in range(3):
            purse += 1 if u() < 0.5 else -1
            if purse == 0:
                raise Ruin(step)
except Ruin as ruin:
    return -ruin.step
return purse

total = 0
for _ in range(20):
    try:
        total += {0: 1, 1: 5}[int(3 * u())]
        if total > 25:
            break
    except LookupError:
        total -= 1
        continue
    total += 1
return total

while True:
    try:
        return math.log(u() - 0.7)
    except ValueError:
        pass

xs, taken = [u() for _ in range(k)], 0.0
try:
    while True:
        taken += xs.pop()
except IndexError:
    return taken, len(xs)

x = 0
with contextlib.suppress(ZeroDivisionError):
    x = 1
    x = 8 // k
    x += 20
return x

tally = Tally()
try:
    with tally:
        np.arange(2.0)[k]
except IndexError:
    pass
return tally.entered, tally.errors

def pick():
    try:
        return 10 // k
    finally:
        log[0] += 1
log = [0]
try:
    y = pick()
except Exception:
    y = -1
return y, log[0]

items, n = iter([1, 2]), 0
try:
    for _ in range(k + 1):
        n += next(items)
except StopIteration:
    n = -n
return n

def steps():
    for i in range(3):
        try:
            yield 6 // (k - i)
        except ZeroDivisionError:
            yield 100
return sum(steps())

try:
    assert k != 1, "one"
    return sum(6 // (k - i) for i in range(-3, 1))
except AssertionError:
    return -1
except ZeroDivisionError as error:
    str(error)
    return -2
"""


@pytest.mark.parametrize("body", BODIES.strip().split("\n\n"), ids=lambda _: "")
def test_like_python(body):
    assert_like_python(script(body, PRELUDE), 0.75, samples=24)


@pytest.mark.parametrize("options", [{}, {"mode": "reverse"}, {"method": "score"}])
def test_a_derivative_goes_through_a_handler(options):
    def model(p):
        total = 0.0
        for _ in range(3):
            try:
                total += p / np.random.binomial(2, p)
            except ZeroDivisionError:
                total *= 3
        return total

    slope = stocc.grad(model, **options)(0.4, samples=200_000, seed=0)
    assert_estimates(slope, exact_derivative(model, 0.4), 0.03)


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("try:\n    return 1 / k\nexcept KeyError:\n    return 0", "ZeroDivisionError"),
        ("try:\n    return 1 / k\nexcept ZeroDivisionError:\n    raise", "ZeroDivisionError"),
        ("try:\n    return k * 2**62\nexcept Exception:\n    return 0", "leaves 64 bits"),
        (
            "def one():\n    try:\n        yield 1\n    except KeyError:\n        pass\n"
            "for _ in one():\n    {1: 1}[k]\nreturn 0",
            "KeyError",
        ),
    ],
)
def test_what_python_would_not_catch_stops_the_run(body, error):
    with pytest.raises(stocc.DomainError, match=error):
        stocc.compile(script(body, PRELUDE)).mean(0.5, samples=100, seed=0)
