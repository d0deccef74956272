"""The ways of writing a draw: `Generator`, `np.random.*` and `RandomState`, and `random`."""

import functools
import inspect
import operator
import random
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stocc.ir.ops.structure import require
from stocc.random import composites, counts, dynamic, reals, selection  # noqa: F401
from stocc.random.drawing import SAMPLERS, as_result, number, positive
from stocc.random.seeding import note_draw
from stocc.trace.libraries.dynamic.rows import is_dynamic
from stocc.trace.libraries.operands import value
from stocc.trace.prelude.networkx import views
from stocc.trace.prelude.pandas.columns import Series
from stocc.trace.prelude.python import subclasses
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic.ragged import demand_equal
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import refusal
from stocc.trace.state.registry import closest, handles
from stocc.trace.state.structures import SHARED_GENERATORS


def _randint(low: Any, high: Any = None, size: Any = None, dtype: Any = int) -> Any:
    return as_result(value(counts.integers(low, high, size, dtype)), size, python=dtype is int)


LEGACY: dict[str, Callable[..., Any]] = {
    **SAMPLERS,
    "random_sample": reals.random,
    "rand": lambda *shape: dynamic.sampled(reals.random, shape or None),
    "randn": lambda *shape: dynamic.sampled(reals.standard_normal, shape or None),
    "randint": _randint,
}
del LEGACY["integers"], LEGACY["permuted"]


def _randrange(start: Any, stop: Any = None, step: Any = 1) -> Any:
    if type(step) is int and step == 1:
        return _randint(start, stop)
    return _choice(call(range, start, stop, step))


def _choice(seq: Any) -> Any:
    length = call(len, seq)
    require(value(length) > 0, "IndexError: cannot choose from an empty sequence")
    return call(operator.getitem, seq, _randint(length))


def _choices(population: Any, weights: Any = None, *, cum_weights: Any = None, k: Any = 1) -> Any:
    if cum_weights is not None:
        weights = call(np.diff, cum_weights, prepend=0)
    if weights is None:
        return call(list, call(map, lambda _: _choice(population), call(range, k)))
    if is_dynamic(weights):
        totals = dynamic.running_totals(weights)
        demand_equal(value(call(len, population)), totals.length - 1)
        picks = call(map, lambda _: dynamic.descend(totals), call(range, k))
        return call(list, call(map, lambda i: call(operator.getitem, population, i), picks))
    chances = selection.normalized(number(weights))
    if chances.shape != (operator.index(call(len, population)),):
        raise ValueError("the number of weights does not match the population")

    def one() -> Any:
        return call(operator.getitem, population, wrap(selection.pick(chances, None), python=True))

    return call(list, call(map, lambda _: one(), call(range, k)))


def _expovariate(lambd: Any = 1.0) -> Any:
    rate = number(lambd)
    require(rate > 0, "the rate = {} must be positive", rate)
    return reals.exponential(wrap(1 / rate))


def _gauss(mu: Any = 0.0, sigma: Any = 1.0) -> Any:
    return reals.normal(mu, sigma)


def _gammavariate(alpha: Any, beta: Any) -> Any:
    return reals.gamma(wrap(positive(alpha, "alpha")), wrap(positive(beta, "beta")))


def _weibullvariate(alpha: Any, beta: Any) -> Any:
    return as_result(number(alpha) * value(reals.weibull(wrap(positive(beta, "beta")))), None)


def _triangular(low: Any = 0.0, high: Any = 1.0, mode: Any = None) -> Any:
    middle = (low + high) / 2 if mode is None else mode
    return reals.triangular(call(min, low, high), middle, call(max, low, high))


STANDARD: dict[str, Callable[..., Any]] = {
    "random": lambda: reals.random(),
    "uniform": lambda a, b: reals.uniform(a, b),
    "vonmisesvariate": lambda mu, kappa: SAMPLERS["vonmises"](mu, kappa) % (2 * np.pi),
    "randint": lambda a, b: wrap(value(counts.integers(a, b, endpoint=True)), python=True),
    "randrange": _randrange,
    "getrandbits": lambda k: _randint(1 << k),
    "choice": _choice,
    "choices": _choices,
    "expovariate": _expovariate,
    "gauss": _gauss,
    "normalvariate": _gauss,
    "lognormvariate": lambda mu, sigma: reals.lognormal(mu, sigma),
    "gammavariate": _gammavariate,
    "betavariate": lambda alpha, beta: reals.beta(alpha, beta),
    "paretovariate": lambda alpha: reals.pareto(alpha) + 1.0,
    "weibullvariate": _weibullvariate,
    "triangular": _triangular,
    "sample": selection.sample,
    "shuffle": lambda x: dynamic.sampled(selection.shuffle, x),
    "binomialvariate": lambda n=1, p=0.5: counts.binomial(n, p),
}


def _is_sequence(args: tuple[Any, ...]) -> bool:
    """Whether the first is an object of which NumPy would make an array of the items."""
    cls = type(args[0]) if args else object
    is_numbered = cls in (views.Nodes, Series) or hasattr(cls, "twin_of")
    return is_numbered and not issubclass(cls, subclasses.Dict | subclasses.Set)


def draw_by_name(
    samplers: Mapping[str, Callable[..., Any]],
    generator: Any,
    name: str,
    /,
    *args: Any,
    **kwargs: Any,
) -> Any:
    if name not in samplers:
        nearest = closest(name, samplers)
        raise refusal(
            f"`{name}` of a generator cannot be compiled", f"The nearest that can is `{nearest}`."
        )
    try:
        inspect.signature(samplers[name]).bind(*args, **kwargs)
    except TypeError as mismatch:
        raise refusal(f"`{name}` cannot be compiled with these arguments: {mismatch}") from None
    note_draw(generator)
    if name in ("choice", "permutation") and samplers is not STANDARD and _is_sequence(args):
        args = call(list, args[0]), *args[1:]
    return dynamic.sampled(samplers[name], *args, **kwargs)


for _cls, _samplers in {
    np.random.Generator: SAMPLERS,
    np.random.RandomState: LEGACY,
    random.Random: STANDARD,
}.items():
    handles((_cls, "*"), always=True)(functools.partial(draw_by_name, _samplers))

handles(np.random.ranf, np.random.sample, always=True)(
    functools.partial(draw_by_name, LEGACY, SHARED_GENERATORS[0], "random")
)
