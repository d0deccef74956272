"""A truncated Taylor polynomial with errors.

Each coefficient is held as replicas: its mean, and the mean as each block of samples would move it.
A function of series is applied to every replica, which keeps their correlations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from stocc.errors import DomainError, Source
from stocc.extras import optional
from stocc.ir import shaping
from stocc.ir.build import Builder, apply
from stocc.ir.graph import Graph, Value
from stocc.ir.interpret import interpret
from stocc.ir.types import FLOAT, Type
from stocc.passes.autodiff.monomials import Terms
from stocc.passes.autodiff.taylor import compose
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.results import Estimate
from stocc.runtime.autocorrelation import gamma_method, skewness_and_freedom
from stocc.runtime.launch import Run, launch
from stocc.runtime.program import kernel_of
from stocc.storage import Stored
from stocc.tables import as_html
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call
from stocc.trace.tracing import Call, trace

_MOST_INTERPRETED = 300
"""For more replicas, compiling takes less time."""


@dataclass(frozen=True, eq=False)
class Origin(Stored):
    """What the series of one run share."""

    terms: Terms
    samples: int
    method: str
    bias: str | None
    chains: int = 0
    """If the blocks are stretches of Markov chains, chain after chain: how many chains."""
    block: int = 1


def _bad(cause: str, advice: str = "") -> DomainError:
    return DomainError(cause, advice, Source.of_caller())


class Series(NDArrayOperatorsMixin, Stored):
    """It has the structure of the function's result. Indexing, arithmetic and NumPy's functions on
    series of one run give series again, with the right errors.
    """

    def __init__(self, data: Any, origin: Origin) -> None:
        self._data = data
        """Arrays whose last two axes run along the terms and the replicas, or a nest of them."""
        self._origin = origin

    @property
    def terms(self) -> Terms:
        """The exponents of each term, one for each parameter."""
        return self._origin.terms

    @property
    def shape(self) -> tuple[int, ...]:
        return self._array().shape[:-2]

    def coefficient(self, *index: int) -> Estimate:
        """That of the term with these exponents, one for each parameter."""
        return self._combined(np.equal(np.arange(len(self.terms)), self._position(index)))

    def derivative(self, *index: int) -> Estimate:
        """The derivative of these orders, one for each parameter."""
        own = np.equal(np.arange(len(self.terms)), self._position(index))
        return self._combined(own * float(math.prod(map(math.factorial, index))))

    def __call__(self, offset: Any) -> Estimate:
        """The polynomial, this far from the point of the expansion."""
        steps = np.concatenate([np.ravel(x) for x in trees.leaves(offset)]).astype(float)
        if steps.size != len(self.terms[0]):
            raise _bad(f"the offset {offset!r} must have {len(self.terms[0])} numbers")
        return self._combined(np.prod(steps ** np.array(self.terms), axis=1))

    def _position(self, index: tuple[int, ...]) -> int:
        if index not in self.terms:
            advice = f"Give one order for each parameter. The highest term is {self.terms[-1]}."
            raise _bad(f"this series has no term {index}", advice)
        return self.terms.index(index)

    def _combined(self, weights: NDArray[Any]) -> Estimate:
        used, origin = np.flatnonzero(weights), self._origin

        def analysed(data: NDArray[Any]) -> tuple[Any, ...]:
            replicas = weights[used] @ data[..., used, :]
            mean, moves = replicas[..., 0] + 0.0, replicas[..., 1:] - replicas[..., :1]
            count = moves.shape[-1]
            if origin.chains:
                moves = moves.reshape(*mean.shape, origin.chains, count // origin.chains)
                error, time = gamma_method(moves)
                return mean, error, time * origin.block, *skewness_and_freedom(moves, time)
            scale = count / (count - 1) if count > 1 else math.nan
            return mean, np.sqrt(scale * (moves**2).sum(-1))

        found = {id(x): analysed(x) for x in trees.leaves(self._data) if isinstance(x, np.ndarray)}

        def part(i: int) -> Any:
            return trees.map_leaves(lambda x: found[id(x)][i] if id(x) in found else x, self._data)

        estimate = Estimate(part(0), part(1), origin.samples, origin.method, origin.bias)
        if not origin.chains:
            return estimate
        return replace(estimate, autocorrelation_time=part(2), _skewness=part(3), _freedom=part(4))

    def plot(self, radius: float, ax: Any = None) -> Any:
        """Draw the polynomial of one parameter, with a band of two errors. Returns the axes."""
        plt = optional("matplotlib.pyplot", "plot", "a plot")

        if len(self.terms[0]) != 1:
            raise _bad("only a series in one parameter can be plotted")
        ax, offsets = ax or plt.gca(), np.linspace(-radius, radius, 101)
        points = [Series(self._array(), self._origin)(offset) for offset in offsets]
        values, errors = (
            np.reshape([getattr(x, part) for x in points], (101, -1)).T
            for part in ("value", "stderr")
        )
        for value, error in zip(values, errors, strict=True):
            (line,) = ax.plot(offsets, value)
            ax.fill_between(
                offsets, value - 2 * error, value + 2 * error, color=line.get_color(), alpha=0.25
            )
        ax.set_xlabel("offset")
        return ax

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(term) for term, _ in rows) + 2
        lines = [term.ljust(width) + text.replace("\n", "\n" + " " * width) for term, text in rows]
        return "\n".join(filter(None, [*lines, self._caveat()]))

    def _repr_html_(self) -> str:
        return as_html([("term", "coefficient"), *self._rows()], self._caveat())

    def _rows(self) -> list[tuple[str, str]]:
        def title(m: tuple[int, ...]) -> str:
            names = [f"ε{i}" for i in range(len(m))] if m[1:] else ["ε"]
            powers = (name + f"^{n}" * (n > 1) for name, n in zip(names, m, strict=False) if n)
            return " ".join(powers) or "1"

        return [(title(m), str(replace(self.coefficient(*m), bias=None))) for m in self.terms]

    def _caveat(self) -> str:
        return f"(biased: {self._origin.bias})" if self._origin.bias else ""

    def _array(self) -> NDArray[Any]:
        if isinstance(self._data, list | tuple):
            return np.stack([part._array() for part in self])
        if not isinstance(self._data, np.ndarray):
            raise TypeError(f"this series is a {type(self._data).__name__}; take one of its parts")
        return self._data

    def __len__(self) -> int:
        return (
            len(self._data) if not isinstance(self._data, np.ndarray) else len(np.empty(self.shape))
        )

    def __iter__(self) -> Iterator[Series]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Series:
        if not isinstance(self._data, np.ndarray):
            return Series(self._data[key], self._origin)
        places = np.arange(math.prod(self.shape)).reshape(self.shape)[key]
        return Series(self._data.reshape(-1, *self._data.shape[-2:])[places], self._origin)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and _has_field(self._data, name):
            return Series(getattr(self._data, name), self._origin)
        if name in ("sum", "mean", "prod", "cumsum", "reshape", "dot"):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a Series has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        kwargs.pop("out", None)  # A series never changes, so `+=` makes a new one.
        if method != "__call__" or ufunc.signature:
            return _apply(ufunc if method == "__call__" else getattr(ufunc, method), args, kwargs)
        # All the replicas go through at once, as one more axis.
        spread = [
            x if isinstance(x, Series) or np.isscalar(x) else np.asarray(x)[..., None] for x in args
        ]
        return _apply(ufunc, spread, kwargs, at_once=True)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _apply(function, args, kwargs)


def _apply(function: Callable[..., Any], args: Any, kwargs: Any, at_once: bool = False) -> Series:
    """Trace the function, and run the polynomials through what Taylor's pass makes of it."""
    given = [x for x in trees.leaves((args, kwargs)) if isinstance(x, Series)]
    origin, arrays = given[0]._origin, [x._array() for x in given]
    if any(x._origin is not origin for x in given):
        advice = "Return all that you need from one function, and take the parts of its series."
        raise _bad("the correlations of series from different runs are not known", advice)
    # The graph's inputs: each term of each series, with the replicas on a last axis.
    inputs = [term for x in arrays for term in np.moveaxis(x, -2, 0)]

    def traced(*values: Any) -> Any:
        remaining = iter(values)
        filled = trees.map_leaves(
            lambda x: next(remaining) if isinstance(x, Series) else x, (args, kwargs)
        )
        return call(function, *filled[0], **filled[1])

    points = [(x[..., 0, :] if at_once else x[..., 0, 0]).copy()[()] for x in arrays]
    request = Call(lambda *values: traced(*values), points, {})
    found = trace(request, "series", ["series"] * len(given), frozenset(range(len(given))))
    graph = simplify(compose(found.graph, origin.terms))
    if at_once:
        results = [np.swapaxes(x, -1, -2) for x in interpret(graph, [0, *inputs])]
    else:
        results = _for_each_replica(graph, inputs)
    return Series(found.form.assemble(iter(results), lambda data, *_: data), origin)


def _for_each_replica(graph: Graph, inputs: list[NDArray[Any]]) -> list[NDArray[Any]]:
    count, inputs = inputs[0].shape[-1], [np.moveaxis(x, -1, 0) for x in inputs]
    if count <= _MOST_INTERPRETED:
        rows = [interpret(graph, [0, *case]) for case in zip(*inputs, strict=True)]
        return [np.stack(x, -1) for x in zip(*rows, strict=True)]
    (key,), tables = fresh(graph.params[:1]), [Value(Type(FLOAT, x.shape)) for x in inputs]
    with Builder().inside(Graph((key, *tables))) as made:
        own = (shaping.row(x, apply("sample_number", key)) for x in tables)
        made.results = Rewriter().run(graph, key, *own)
    assert isinstance(made, Graph)
    outcome = launch(kernel_of(made, few=False), inputs, Run(0, count), keep=True)
    return [np.moveaxis(x, 0, -1) for x in outcome.results]


def _has_field(data: Any, name: str) -> bool:
    return name in getattr(data, "_fields", getattr(data, "__dataclass_fields__", ()))
