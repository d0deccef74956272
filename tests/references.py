"""What stocc is held to: plain Python on the same uniforms, and exact sums over every path."""

import itertools
import linecache
import math
import textwrap
from unittest import mock

import numpy as np
import scipy.stats

import stocc
from stocc.ir import interpret as interpreting
from stocc.ir.ops import streams
from stocc.passes.draws.counters import assign_counters
from stocc.passes.draws.sampling import expand_draws
from stocc.runtime.options import plan_run
from stocc.trace.state import trees

_numbers = itertools.count()


def define(source, name="model", **names):
    """A function from text, whose source can be found as a notebook's can."""
    file = f"<program {next(_numbers)}>"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    names |= {"np": np, "math": math, "stocc": stocc, "__name__": "program"}
    exec(compile(source, file, "exec"), names)
    return names[name]


def script(body, prelude="", **names):
    """A function of `p` with this body, in which `u()` is a uniform and `k` is 0, 1 or 2."""
    head = "def u():\n    return np.random.random()\n\ndef model(p):\n    k = int(3 * u())\n"
    return define(f"{prelude}\n{head}{textwrap.indent(body, '    ')}\n", **names)


def sample_keys(seed, samples):
    run = np.full(samples, plan_run(samples, seed, []).key, np.uint64)
    return streams.fork(streams.counter(run, np.arange(samples, dtype=np.uint64)))


def interpreted(graph, inputs, seed, samples):
    """Each result of a graph without draws, stacked over the samples of a run."""
    rows = [interpreting.interpret(graph, [key, *inputs]) for key in sample_keys(seed, samples)]
    return [np.array(column) for column in zip(*rows)]


class _Recorder(interpreting._Interpreter):
    def __init__(self):
        super().__init__()
        self.uniforms = []

    def evaluate(self, node, inputs):
        results = super().evaluate(node, inputs)
        self.uniforms += results if node.op == "uniform" else ()
        return results


def plain_samples(model, args, seed, samples, before=None):
    """The plain function, with `np.random.random` giving the uniforms that the samples get."""
    program, inputs, _ = model._prepare(args, {})
    graph = expand_draws(assign_counters(program.trace.graph))
    for key in sample_keys(seed, samples):
        recorder = _Recorder()
        with np.errstate(all="ignore"):
            recorder.run(graph, [key, *(np.asarray(x)[()] for x in inputs)])
        uniforms = iter(recorder.uniforms)

        def random(size=None, uniforms=uniforms):
            if size is None:
                return float(next(uniforms))
            drawn = [next(uniforms)]
            while len(drawn) * np.size(drawn[0]) < np.prod(size):  # A random size goes by rows.
                drawn.append(next(uniforms))
            return np.reshape(drawn, size)

        if before:
            before()
        with mock.patch("numpy.random.random", random), np.errstate(all="ignore"):
            result = model.py_func(*trees.map_leaves(_fresh, args))
        assert next(uniforms, None) is None, "the graph draws more than the function does"
        yield result


def _fresh(leaf):
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


def assert_like_python(function, *args, samples=40, rtol=1e-11, dtypes=False, before=None):
    """The kernel gives, sample for sample, what the plain function gives."""
    model = stocc.compile(function)
    compiled = trees.leaves(model.sample(*args, samples=samples, seed=5))
    for sample, result in enumerate(plain_samples(model, args, 5, samples, before)):
        expected = trees.leaves(result)
        assert len(expected) == len(compiled)
        for ours, theirs in zip(compiled, expected):
            if theirs is None or isinstance(theirs, str):
                assert ours == theirs
                continue
            theirs = np.asarray(theirs)
            assert ours[sample].shape == theirs.shape
            assert not dtypes or ours.dtype == theirs.dtype
            tolerance = 2e-5 if ours.dtype == np.float32 else rtol
            if ours.dtype.kind == "f" or theirs.dtype.kind == "f":
                np.testing.assert_allclose(ours[sample], theirs, tolerance, tolerance)
            else:
                np.testing.assert_array_equal(ours[sample], theirs)


def assert_estimates(estimate, exact, within):
    """Right to four standard errors, which are themselves at most `within`."""
    assert estimate.bias is None
    pairs = zip(*map(trees.leaves, (estimate.value, estimate.stderr)), strict=True)
    value, stderr = np.concatenate([np.reshape(pair, (2, -1)) for pair in pairs], axis=1)
    exact = np.concatenate([np.ravel(leaf) for leaf in trees.leaves(exact)])
    assert np.all(stderr <= within), estimate
    assert np.all(np.abs(value - exact) <= 4 * stderr + 1e-7 * (1 + np.abs(exact))), (
        estimate,
        exact,
    )


class _Paths:
    """Answers each draw from a list of choices, and notes those that are still to be tried."""

    def __init__(self, choices, pending):
        self.choices, self.pending = choices, pending
        self.step, self.probability = 0, 1.0

    def choose(self, chances):
        if self.step == len(self.choices):
            first, *others = [k for k, chance in enumerate(chances) if chance > 0]
            self.pending += [[*self.choices, k] for k in others]
            self.choices.append(first)
        chosen = self.choices[self.step]
        self.step, self.probability = self.step + 1, self.probability * chances[chosen]
        return chosen

    def random(self, size=None):
        return _Uniform(self, size)

    def binomial(self, n, p):
        return self.choose([math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)])

    def randint(self, low, high=None):
        low, high = (0, low) if high is None else (low, high)
        return low + self.choose([1 / (high - low)] * (high - low))

    def choice(self, a, p):
        chosen = self.choose(np.divide(p, np.sum(p)))
        return chosen if isinstance(a, int) else a[chosen]

    def poisson(self, rate):
        return self.choose(scipy.stats.poisson.pmf(range(40), rate))


class _Uniform:
    __array_ufunc__ = None

    def __init__(self, paths, size):
        self.paths, self.size = paths, size

    def __lt__(self, bound):
        chances = np.clip(np.broadcast_to(bound, () if self.size is None else self.size), 0, 1)
        hits = np.reshape([self.paths.choose([1 - p, p]) == 1 for p in chances.flat], chances.shape)
        return hits[()] if self.size or isinstance(bound, np.generic) else bool(hits)

    def __gt__(self, bound):
        return (self < bound) ^ True


def expectation(function, *args, most_paths=math.inf):
    """The exact mean of a plain function with few paths; None if it has more than allowed."""
    pending, total, names = [[]], 0.0, ("random", "binomial", "randint", "choice", "poisson")
    current = mock.Mock()
    forwarded = {
        name: lambda *a, name=name, **k: getattr(current.paths, name)(*a, **k) for name in names
    }
    with mock.patch.multiple("numpy.random", **forwarded):
        for count in itertools.count():
            if not pending or count > most_paths:
                return None if pending else total
            current.__dict__["paths"] = paths = _Paths(pending.pop(), pending)
            result = np.array(function(*args), float)
            total = total + paths.probability * result


def slope(function, at, step=1e-5):
    return (function(at + step) - function(at - step)) / (2 * step)


def exact_derivative(function, p, *args):
    return slope(lambda x: expectation(function, x, *args), p)


def exact_derivatives(function, p, order, reach=0.06, most_paths=math.inf):
    """The mean and its derivatives, from a polynomial through exact means nearby."""
    nodes = np.polynomial.chebyshev.chebpts1(11)
    means = [expectation(function, p + reach * x, most_paths=most_paths) for x in nodes]
    if means[0] is None:
        return None
    fit = np.polynomial.polynomial.polyfit(nodes, means, 10)
    return [fit[n] * math.factorial(n) / reach**n for n in range(order + 1)]
