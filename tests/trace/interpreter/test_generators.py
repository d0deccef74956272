"""Iterators are as lazy as Python's, and `with` sees errors."""

import collections
import contextlib
import functools
import heapq
import itertools
import operator

import numpy as np
import pytest

import stocc
from tests.references import assert_like_python, define

pytestmark = pytest.mark.narrow


def u():
    return np.random.random()


def walk(x, steps=4):
    for _ in range(steps):
        x += u()
        yield x


def drift(x):
    while True:
        x = x + u()
        yield x


def logged(log, steps=5):
    for i in range(steps):
        log[0] += 1
        yield i + u()


def arrivals(p):
    time = 0
    while True:
        time += 1
        if u() < p:
            yield time


def phases(p):
    yield p
    for i in range(3):
        if i == 1:
            continue
        yield from (i * u(), -p)
    else:
        try:
            yield 7.0
            raise KeyError
        except KeyError:
            yield 8.0


def forgiving(log):
    try:
        yield 1.0
        yield 2.0
    except ValueError:
        log[0] += 10
    finally:
        log[0] += 1


class Trail:
    def __init__(self):
        self.x = np.zeros(2)

    def __iter__(self):
        return walk(self.x)


class Guard:
    def __init__(self, log, swallows):
        self.log, self.swallows = log, swallows

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        self.log[0] += 1 if kind is None else 10 + 100 * isinstance(error, KeyError)
        return self.swallows


@contextlib.contextmanager
def rollback(log):
    old = log[0]
    try:
        yield old
    except ValueError:
        log[0] = old


MODULES = {x.__name__: x for x in (collections, functools, heapq, operator)}


def program(body):
    lines = ["x, log, t = np.zeros(2), [0], 0.0", *body.split("\n")]
    return define(
        "def model(p):\n" + "".join(f"    {line}\n" for line in lines),
        **globals() | vars(itertools) | MODULES,
    )


PROGRAMS = [
    "for i, y in enumerate(walk(x), 1):\n    t += i * y[0]\nreturn t",
    "for i, y in enumerate(Trail()):\n    t += i * y[0]\nreturn t",
    "for w, y in zip([1, 2, 3], walk(x)):\n    t += w * y[0]\nreturn t, x",
    "for y, w in zip(walk(x), range(2)):\n    t += w * y[0]\nreturn t, x",
    "for a, b in zip(walk(x, 40), drift(p)):\n    t += a[0] * b\nreturn t",
    "for a, b in zip(drift(p), walk(x, 40)):\n    t += a * b[0]\nreturn t",
    "g = logged(log, 6)\nreturn [a * b for a, b in zip(g, g, strict=True)], log",
    "return sum(map(lambda a, b: a[0] * b, walk(x), drift(p)))",
    "return dict(zip('abc', drift(p)))",
    "return sum(a * b * c for a, b, c in zip(drift(p), logged(log, 9), range(7))), log",
    "for i, k in zip(count(), {'a': 1, 'b': 2}):\n    t += i * u()\nreturn t",
    "return sum(islice(drift(p), 30))",
    "return list(islice(logged(log), 1, 4, 2)), log",
    "return list(islice(logged(log), 0)), list(islice(logged(log), 3, 2)), log",
    "return np.array(list(islice(drift(p), 20)))",
    "return sum(islice(count(3), 4)) * p",
    "return sum(takewhile(lambda y: y < 3, drift(p)))",
    "return next(dropwhile(lambda y: y < 2, logged(log))), log",
    "return sum(filterfalse(lambda y: y > 2, logged(log))), sum(compress(drift(p), [1, 0, 1]))",
    "return sum(y[0] for y in chain(walk(x), [x], walk(x)))",
    "return sum(chain.from_iterable(walk(x, n) for n in (1, 2)))",
    "return list(accumulate(y[0] for y in walk(x))), max(accumulate(logged(log), initial=p))",
    "return sum(b - a for a, b in islice(pairwise(drift(p)), 5))",
    "return sum(starmap(lambda i, y: i * y[0], enumerate(walk(x))))",
    "return functools.reduce(operator.add, walk(x))",
    "for a, b in zip_longest(walk(x, 2), logged(log, 3)):\n    t += b * log[0] + x[0]\nreturn t",
    "a, b = tee(logged(log))\nreturn next(a) + next(a) + next(b), log",
    "return next(cycle(logged(log))), log",
    "for k, _ in groupby(log[0] for _ in range(3)):\n    log[0] += 1\nreturn log",
    "return sum(x[0] * k for k in heapq.merge((1 for _ in walk(x)), [0]))",
    "g = drift(p)\nreturn next(g) * next(g) + g.__next__()",
    "g = drift(p)\nfor _ in range(50):\n    if u() < p:\n        t += next(g)\nreturn t",
    "g = arrivals(p)\nwhile t < 10:\n    t = next(g)\nreturn t",
    "g = phases(p)\nreturn [next(g, 0.0) for _ in range(9)]",
    "g = phases(p)\nwhile u() < 0.8:\n    t += next(g, 0.5)\nreturn t",
    "g = logged(log)\nfor y in g:\n    if y > 1.5:\n        break\nreturn log[0], sum(g), sum(g)",
    "g = map(lambda i: i * u(), range(5))\nnext(g)\nreturn sum(g)",
    "g = (i for i in range(9) if u() < p)\nreturn next(g, -1), next(g, -1)",
    "g = logged(log)\ntry:\n    while True:\n        t += next(g)\nexcept StopIteration:\n"
    "    return t",
    "return 2 in (int(y) for y in logged(log)), log",
    "d = {0: p}\nd.update((i + 1, d[i] + u()) for i in range(3))\nreturn d[3]",
    "d = collections.deque([p])\nd.extend(d[-1] + u() for _ in range(3))\nreturn d[-1]",
    "return collections.deque(logged(log, 30), maxlen=1)[0], log",
    "def f(i):\n    log[0] += 1\n    return i\n"
    "for _ in starmap(f, [(1,), (2,), (3,)]):\n    if u() < p:\n        break\nreturn log",
    "for time in count(0.0, 0.1):\n    if time >= 1:\n        break\n    t += p\nreturn t",
    # A list holds what its items have become.
    "return sum([y for y in walk(x)])",
    "return sum([y[:1] for y in walk(x, 30)])",
    "return max([y for y in walk(x)], key=lambda y: -y[0]) * 1, min([(y,) for y in walk(x[:1])])",
    "def f(i):\n    log[0] += 1\n    return i\n"
    "return min([f(i) for i in range(3)], key=lambda i: abs(i - log[0] + 1))",
    "return sum([x + u() for _ in range(int(5 * u()) + 1)])",
    "def g():\n    try:\n        with np.errstate(all='ignore'):\n            yield from drift(p)\n"
    "    finally:\n        pass\nreturn sum(a * b for a, b in zip(range(3), g()))",
    "return sum(map(operator.mul, map(float, range(40)), np.arange(40.0) * p))",
    # Errors
    "@contextlib.contextmanager\ndef quiet():\n    try:\n        yield\n    except KeyError:\n"
    "        log[0] = p\nwith quiet():\n    {}[1]\nreturn log",
    "try:\n    for y in forgiving(log):\n        raise ValueError\nexcept ValueError:\n"
    "    t = p\nreturn t, log",
    "for y in forgiving(log):\n    if u() < p:\n        break\nreturn y, log",
    "with Guard(log, True):\n    t += p\n    {}[1]\n    t += 1\nreturn t, log",
    "with Guard(log, True), Guard(log, False):\n    raise ValueError\nreturn log",
    "with Guard(log, False):\n    if u() < p:\n        return log\nreturn log",
    "with contextlib.suppress(IndexError):\n    t = p\n    t = log[3]\nreturn t",
    "with rollback(log) as old:\n    log[0] = p + old\n    raise ValueError\nreturn log",
    "for _ in range(9):\n    with rollback(log):\n        log[0] += 1\n"
    "        if u() < p:\n            break\nreturn log",
    "try:\n    try:\n        raise KeyError\n    except KeyError:\n        try:\n"
    "            raise ValueError\n"
    "        except ValueError:\n            pass\n        raise\nexcept KeyError:\n"
    "    return p\nexcept ValueError:\n    return -p",
]


@pytest.mark.parametrize("body", PROGRAMS)
def test_it_is_like_python(body):
    assert_like_python(program(body), 0.4, samples=12)


def test_the_cleanup_of_an_unfinished_generator_is_refused():
    model = stocc.compile(program("g = forgiving(log)\nnext(g)\nreturn log"))
    with pytest.raises(stocc.TraceError, match="left unfinished"):
        model(0.4)


def test_a_list_that_grows_in_the_last_step_is_not_cut_short():
    body = "for i, y in enumerate(log):\n    if i < 3:\n        log.append(y)\nreturn len(log)"
    with pytest.raises(stocc.TraceError, match="changes its length"):
        stocc.compile(program(body))(0.4)


def test_an_error_in_a_lazy_iterator_names_the_users_line():
    model = stocc.compile(program("return sum(a for a, _ in zip(logged(log), [1], strict=True))"))
    with pytest.raises(stocc.DomainError, match=r"unequal lengths\n.*line 3, in model"):
        model(0.4)


def test_a_derivative_goes_through_a_suspended_generator():
    body = "g = arrivals(p)\nfor _ in range(3):\n    t = next(g)\nreturn t"
    slope = stocc.grad(program(body))(0.5, samples=20_000, seed=1)
    assert abs(slope.value + 3 / 0.5**2) < 4 * slope.stderr < 1.5
