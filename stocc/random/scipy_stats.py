"""The distributions of `scipy.stats`, frozen or not. SciPy is never imported for them."""

import functools
import inspect
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stocc.ir import matrices, shaping
from stocc.ir.build import TRUE, as_value, broadcast, equal, exp, floor, hold, log, where
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.random import counts, dynamic, reals, selection
from stocc.random.densities import FAMILIES, Family, gammaln, xlogy
from stocc.random.drawing import as_result, not_negative, number, scaled, shape_for, vector, whole
from stocc.random.seeding import generator_for, note_draw
from stocc.trace.interpreter.native import adopt, call_library, has_unknown
from stocc.trace.libraries.dynamic.rows import any_dynamic, random_shape
from stocc.trace.libraries.operands import common_shape, value
from stocc.trace.prelude.numpy import numerics, samplers
from stocc.trace.state.callbacks import call
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import recording, refusal
from stocc.trace.state.registry import Method, closest, handles


class Frozen(NamedTuple):
    """A distribution with its parameters, which SciPy could not hold if they are traced."""

    maker: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __getattr__(self, name: str) -> Method:
        if name.startswith("_") or name == "py_func":
            raise AttributeError(name)
        return Method(self, name)


class _OfNumbers:
    """The methods of a family, given its parameters."""

    def __init__(self, family: Family, /, *args: Any, **kwargs: Any) -> None:
        optional = {"loc": 0} if family.discrete else {"loc": 0, "scale": 1}
        names = dict.fromkeys(family.shapes.split(), inspect.Parameter.empty) | optional
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters = [inspect.Parameter(name, kind, default=x) for name, x in names.items()]
        bound = inspect.Signature(parameters).bind(*args[: len(names)], **kwargs)
        bound.apply_defaults()
        given = {name: value(x) for name, x in bound.arguments.items()}
        self.shape = common_shape(*(x.shape for x in given.values()))
        self.family, self.size = family, args[len(names) :]
        self.loc, self.scale = given.pop("loc"), given.pop("scale", as_value(1)).astype(float)
        self.shapes = list(given.values())

    def rvs(self, size: Any = None) -> Any:
        (size,) = self.size or [size]
        shape = shape_for(size, self.shape)
        standard = value(self.family.draw(*map(wrap, self.shapes), size=shape or None))
        if self.family.discrete:
            return as_result(standard + whole(wrap(self.loc)), None)
        spread = not_negative(wrap(self.scale), "the scale")
        standard = standard.operands[0] if standard.op == "drawn" else standard
        if (
            standard.op == "placed"
            and standard.operands[1].equals(1)
            and standard.operands[2].equals(0)
        ):
            standard = standard.operands[0]
        return as_result(scaled(standard, spread, self.loc.astype(float)), None, python=False)

    def _where_valid(self, result: Value) -> Any:
        tests = [
            *self.family.valid(*(hold(x.astype(float)) for x in self.shapes)),
            hold(self.scale) > 0,
        ]
        result = where(functools.reduce(operator.and_, tests, TRUE), result, math.nan)
        return wrap(broadcast(result, common_shape(result.shape, self.shape)))

    def _offset(self, x: Any) -> Value:
        common_shape(number(x).shape, self.shape)
        return number(x) if self.loc.equals(0) else number(x) - self.loc

    def logpdf(self, x: Any) -> Any:
        offset, shapes = self._offset(x), [x.astype(float) for x in self.shapes]
        z = offset / self.scale
        result = self.family.log_density(z, *shapes) - log(self.scale)
        low, high = self.family.support(*shapes)
        inside = equal(z, floor(z)) if self.family.discrete else TRUE
        if low is not None:  # Leaving the scale out shows that it cannot move this end.
            inside = inside & (offset >= 0 if low == 0 else z >= low)
        if high is not None:
            inside = inside & ((offset if self.scale.equals(1) else z) <= high)
        outside = where(equal(hold(z), hold(z)), -math.inf, math.nan)
        return self._where_valid(where(inside, result, outside))

    def pdf(self, x: Any) -> Any:
        return wrap(exp(value(self.logpdf(x))))

    def _reals(self) -> list[Value]:
        return [x.astype(float) for x in self.shapes]

    def _tail(self, name: str, x: Any) -> Any:
        return self._where_valid(
            getattr(self.family, name)(self._offset(x) / self.scale, *self._reals())
        )

    cdf = functools.partialmethod(_tail, "cdf")
    sf = functools.partialmethod(_tail, "sf")

    def ppf(self, q: Any) -> Any:
        assert self.family.ppf
        level = number(q)
        standard = where(
            abs(hold(level) - 0.5) <= 0.5, self.family.ppf(level, *self._reals()), math.nan
        )
        return self._where_valid(self.loc + self.scale * standard)

    def _summed(self, function: Any, x: Any) -> Any:
        """For a discrete law, from its probabilities."""
        shapes = [x.astype(float) for x in self.shapes]
        low, high = (math.inf if x is None else x for x in self.family.support(*shapes))
        given = [x, *map(wrap, (self.loc, as_value(low), as_value(high), *shapes))]
        shape = common_shape(number(x).shape, self.shape)

        def mass(k: Any, *own: Any) -> Any:
            return wrap(exp(as_value(self.family.log_density(number(k), *map(number, own)))))

        one = functools.partial(function, lambda *args: mass(*args))
        found = call(samplers.several, one, shape, given) if shape else call(one, *given)
        return self._where_valid(number(found))

    def methods(self) -> dict[str, Callable[..., Any]]:
        density = "pmf" if self.family.discrete else "pdf"
        more = {x: getattr(self, x) for x in ("cdf", "sf", "ppf") if getattr(self.family, x)}
        for name in ("cdf", "sf", "ppf") if self.family.discrete else ():
            more[name] = functools.partial(self._summed, getattr(numerics, f"discrete_{name}"))
        return {"rvs": self.rvs, density: self.pdf, f"log{density}": self.logpdf, **more}


def _methods(
    density: str, rvs: Callable[..., Any], logarithm: Callable[[Value], Value]
) -> dict[str, Callable[..., Any]]:
    return {
        "rvs": rvs,
        density: lambda x: wrap(exp(logarithm(number(x)))),
        f"log{density}": lambda x: wrap(logarithm(number(x))),
    }


def _squeezed(x: Value) -> Value:
    return shaping.reshape(x, tuple(length for length in x.shape if length != 1))


def _multivariate_normal(mean: Any = None, cov: Any = 1) -> dict[str, Callable[..., Any]]:
    spread = number(cov)
    size = (spread.shape or (1,))[0] if mean is None else number(mean).size
    centre = broadcast(as_value(0.0), (size,)) if mean is None else shaping.flatten(number(mean))
    cov = cov if spread.shape[1:] else call(np.eye, size) * wrap(spread)

    def logarithm(x: Value) -> Value:
        points = shaping.reshape(x, (*x.shape, 1)) if size == 1 and len(x.shape) < 2 else x
        common_shape(points.shape, centre.shape)
        factor = value(call(np.linalg.cholesky, (call(np.transpose, cov) + cov) / 2), float)
        white = value(wrap(points - centre) @ call(np.linalg.inv, wrap(factor)).T)
        volume = shaping.reduce("add", log(matrices.diagonal(factor)))
        squares = shaping.reduce("add", white * white, 1)
        return _squeezed(-0.5 * (squares + size * math.log(2 * math.pi)) - volume)

    def rvs(size: Any = 1) -> Any:
        return wrap(_squeezed(value(reals.multivariate_normal(wrap(centre), cov, size))))

    return _methods("pdf", rvs, logarithm)


def _dirichlet(alpha: Any) -> dict[str, Callable[..., Any]]:
    weights = vector(alpha, "alpha")
    require(weights > 0, "the concentration {} must be positive", weights)

    def logarithm(x: Value) -> Value:
        if x.shape[:1] == (weights.size - 1,):
            x = value(call(np.concatenate, [wrap(x), 1 - wrap(x).sum(0, keepdims=True)]))
        parts = shaping.move_axis(x, 0, -1)
        common_shape(parts.shape, weights.shape)
        total = shaping.reduce("add", parts, 1)
        require((parts >= 0) & (parts <= 1), "the share {} is not in [0, 1]", parts)
        require(abs(total - 1) <= 1e-9, "the shares sum to {}, not to 1", total)
        terms = shaping.reduce("add", xlogy(weights - 1, parts) - gammaln(weights), 1)
        return _squeezed(terms + gammaln(shaping.reduce("add", weights)))

    return _methods("pdf", lambda size=1: reals.dirichlet(alpha, size), logarithm)


def _multinomial(n: Any, p: Any) -> dict[str, Callable[..., Any]]:
    def logarithm(x: Value) -> Value:
        trials, chances = number(n), counts.completed(p)
        common_shape(x.shape, chances.shape)
        terms = shaping.reduce("add", xlogy(x, chances) - gammaln(x + 1), 1)
        counted = shaping.reduce("and", (x >= 0) & equal(x, floor(x)), 1)
        possible = counted & equal(shaping.reduce("add", x, 1), trials)
        return where(possible, terms + gammaln(trials + 1), -math.inf)

    return _methods("pmf", lambda size=None: counts.multinomial(n, p, size), logarithm)


OF_VECTORS: dict[str, Callable[..., dict[str, Callable[..., Any]]]] = {
    "multivariate_normal": _multivariate_normal,
    "dirichlet": _dirichlet,
    "multinomial": _multinomial,
}


def _family_name(maker: Any) -> str:
    """By its class, since users can make a distribution of their own under any name."""
    cls = type(maker)
    return cls.__name__.removesuffix("_gen") if cls.__module__.startswith("scipy.") else ""


def _apply(frozen: Frozen, name: str, /, *args: Any, **kwargs: Any) -> Any:
    family = _family_name(frozen.maker)
    if family == "rv_sample" and name == "rvs" and not frozen.args:
        note_draw(generator_for(kwargs.pop("random_state", None)))
        table = adopt((frozen.maker.xk.copy(), frozen.maker.pk.copy()))
        options = frozen.kwargs | kwargs
        return dynamic.sampled(selection.choice, table[0], *args, p=table[1], **options)
    given = [*frozen.args, *frozen.kwargs.values(), *args, *kwargs.values()]
    if family in FAMILIES and recording().grows:
        count = len(FAMILIES[family].shapes.split()) + (1 if FAMILIES[family].discrete else 2)
        if name == "rvs" and len(frozen.args) == count + 1:
            frozen, args = frozen._replace(args=frozen.args[:count]), frozen.args[count:]
        size = (args[0] if args else kwargs.get("size")) if name == "rvs" else None
        if any_dynamic(given) or random_shape(size):
            return _row_by_row(frozen, name, size, args, kwargs)
    if family in OF_VECTORS:
        methods = OF_VECTORS[family](*frozen.args, **frozen.kwargs)
    elif family in FAMILIES:
        methods = _OfNumbers(FAMILIES[family], *frozen.args, **frozen.kwargs).methods()
    else:
        near = closest(family, [*FAMILIES, *OF_VECTORS])
        cause = f"the distribution `{family or type(frozen.maker).__name__}` cannot be compiled"
        raise refusal(cause, f"The nearest that can is `scipy.stats.{near}`.")
    if name not in methods:
        cause = f"`scipy.stats.{family}.{name}` cannot be compiled"
        raise refusal(cause, f"The nearest method that can is `{closest(name, methods)}`.")
    if name == "rvs":
        state = args[1] if args[1:] else kwargs.pop("random_state", None)
        note_draw(generator_for(state))
        return methods[name](*args[:1], **kwargs)
    return methods[name](*args, *kwargs.values())


def _row_by_row(frozen: Frozen, name: str, size: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    points = [] if name == "rvs" else [*args, *kwargs.values()]
    first, second = len(frozen.args), len(frozen.args) + len(frozen.kwargs)

    def one(*rows: Any, size: Any) -> Any:
        named = dict(zip(frozen.kwargs, rows[first:second], strict=True))
        own = Frozen(frozen.maker, rows[:first], named)
        if name == "rvs":
            return _apply(own, name, size, *(args[1:] or [kwargs.get("random_state")]))
        return _apply(own, name, *rows[second:])

    return dynamic.each(one, [*frozen.args, *frozen.kwargs.values(), *points], size)


_MAKERS = ("rv_generic", "multi_rv_generic")


@handles(*((cls, "*") for cls in _MAKERS), always=True)
def _unfrozen(maker: Any, name: str, /, *args: Any, **kwargs: Any) -> Any:
    if name == "__call__":
        traced = has_unknown((args, kwargs))
        return (
            Frozen(maker, args, kwargs) if traced else call_library(maker.__call__, *args, **kwargs)
        )
    if name != "rvs" and not has_unknown((args, kwargs)):
        return call_library(getattr(maker, name), *args, **kwargs)
    own = {x: kwargs.pop(x) for x in ("x", "k", "q", "size", "random_state") if x in kwargs}
    split = int(name != "rvs" and not own)
    return _apply(Frozen(maker, args[split:], kwargs), name, *args[:split], **own)


@handles(("rv_frozen", "*"), ("multi_rv_frozen", "*"), always=True)
def _frozen(plain: Any, name: str, /, *args: Any, **kwargs: Any) -> Any:
    if name != "rvs" and not has_unknown((args, kwargs)):
        return call_library(getattr(plain, name), *args, **kwargs)
    if name == "rvs" and len(args) < 2 and kwargs.get("random_state") is None:
        kwargs["random_state"] = plain.random_state  # That of a copy repeats the original's draws.
    if hasattr(plain, "dist"):
        frozen = Frozen(plain.dist, *adopt((plain.args, dict(plain.kwds)), borrowed=True))
    else:
        make = OF_VECTORS.get(_family_name(plain._dist), lambda: None)
        given = tuple(getattr(plain, x) for x in inspect.signature(make).parameters)
        frozen = Frozen(plain._dist, adopt(given, borrowed=True), {})
    return _apply(frozen, name, *args, **kwargs)


handles((Frozen, "*"), always=True)(_apply)
