"""Estimators of the first derivative. Forward mode takes one run for each scalar parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocc.derivatives.parameters import is_parameter, resolve, with_floats
from stocc.derivatives.program import DerivedProgram, Slope
from stocc.errors import DerivativeError, Source, warn
from stocc.ir.graph import Value
from stocc.methods import Pathwise, Triples
from stocc.model import (
    Inspectable,
    assembled,
    compile,
    in_precision,
    mean_estimate,
    picked,
    warn_of_nan,
)
from stocc.results import Estimate, Explanation, Triple
from stocc.runtime.options import DEFAULT_SAMPLES, plan_run
from stocc.trace import trees
from stocc.trace.tracing import Call, trace

_METHODS: dict[str, Triples | Pathwise] = {
    "auto": Triples(),
    "triples": Triples(),
    "pathwise": Pathwise(),
}


@dataclass(frozen=True)
class _Jacobian:
    """The runs of one call, one for each scalar parameter, and the structure to give them."""

    program: DerivedProgram
    parameters: Any
    slopes: list[Slope]
    samples: int

    @property
    def bias(self) -> str | None:
        return self.program.bias or next((x.caveat for x in self.slopes if x.caveat), None)

    def by_parameter(self, columns: Sequence[Any], result: Value | None = None) -> Any:
        """The structure of `wrt`, each leaf with its own axes after those of the columns."""
        remaining = iter(columns)

        def leaf(parameter: Any) -> Any:
            if not is_parameter(parameter):
                return None
            own = [next(remaining) for _ in range(np.size(parameter))]
            shape = (*np.shape(columns[0]), *np.shape(parameter))
            joined = np.stack(own, -1).reshape(shape) if own else np.zeros(shape)
            single = np.result_type(parameter) == np.float32
            return (in_precision(joined, result.type) if single and result is not None else joined)[
                ()
            ]

        return trees.map_leaves(leaf, self.parameters)

    def by_result(self, group: int, part: Callable[[Any, int], Any], leading: int = 0) -> Any:
        """The result's structure around that of `wrt`, from one group of the kernel's results."""
        results = self.program.trace.graph.results

        def leaf(position: int, _: Any, row: int | None) -> Any:
            found = (
                part(x.outcome.results[group * len(results) + position], x.sign)
                for x in self.slopes
            )
            return self.by_parameter([picked(x, row, leading) for x in found], results[position])

        return self.program.trace.form.assemble(iter(range(len(results))), leaf)


class Estimator(Inspectable):
    """Estimates a derivative of a model's expectation when called with the model's arguments."""

    _parts = False

    def __init__(self, function: Any, wrt: Any, method: Any, mode: str = "auto") -> None:
        if isinstance(function, Estimator):
            raise _unavailable("derivatives of derivatives are", "Only first derivatives are.")
        if mode not in ("auto", "forward"):
            raise _unavailable(f"mode={mode!r} is", 'Use "auto" or "forward".')
        self._method = _as_method(method)
        self._side = self._method.side if isinstance(self._method, Triples) else "auto"
        self._model = compile(function)
        self._several = isinstance(wrt, tuple | list)
        self._targets = resolve(wrt, self._model.__name__, self._model._signature)

    def __repr__(self) -> str:
        return (
            f"<stocc.Estimator of {self._model.__name__} in {', '.join(map(str, self._targets))}>"
        )

    def __call__(
        self, /, *args: Any, samples: int = DEFAULT_SAMPLES, seed: Any = None, **kwargs: Any
    ) -> Any:
        return self._estimate(self._run(args, kwargs, samples, seed, keep=False))

    def sample(
        self, /, *args: Any, samples: int = DEFAULT_SAMPLES, seed: Any = None, **kwargs: Any
    ) -> Any:
        """The single estimates, stacked on a new first axis."""
        jacobian = self._run(args, kwargs, samples, seed, keep=True)
        if caveat := next((x.caveat for x in jacobian.slopes if x.caveat), None):
            warn(caveat)
        return self._samples(jacobian)

    def explain(self, /, *args: Any, **kwargs: Any) -> Explanation:
        """Each draw, its line and its law, the estimator that it gets, and why."""
        program = self._inspected(args, kwargs)
        assert isinstance(program, DerivedProgram)
        return program.explain()

    def _estimate(self, jacobian: _Jacobian) -> Any:
        value = jacobian.by_result(1, lambda moments, sign: sign * moments.mean + 0.0)
        stderr = jacobian.by_result(1, lambda moments, _: moments.stderr)
        return Estimate(
            value, stderr, jacobian.samples, jacobian.program.method_name, jacobian.bias
        )

    def _samples(self, jacobian: _Jacobian) -> Any:
        return jacobian.by_result(1, lambda draws, sign: sign * draws, leading=1)

    def _prepare(
        self, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> tuple[DerivedProgram, list[Any], Call, Any]:
        model = self._model
        bound = model._bind(args, kwargs)
        arguments, places = with_floats(bound, self._targets, model._names)
        split = len(bound.args)
        request = Call(
            model.py_func,
            arguments[:split],
            dict(zip(bound.kwargs, arguments[split:], strict=True)),
        )
        moving = tuple(position for place in places for position in request.inputs[place])

        def make() -> DerivedProgram:
            traced = trace(request, model.__name__, model._names(bound), frozenset(moving))
            return DerivedProgram(traced, moving, self._method, self._parts)

        program, inputs = model._programs.get(request, (moving, self._method, self._parts), make)
        parameters = tuple(arguments[place] for place in places)
        return program, inputs, request, parameters if self._several else parameters[0]

    def _program(self, args: Sequence[Any], kwargs: dict[str, Any]) -> DerivedProgram:
        return self._prepare(args, kwargs)[0]

    def _run(
        self, args: Sequence[Any], kwargs: dict[str, Any], samples: Any, seed: Any, keep: bool
    ) -> _Jacobian:
        program, inputs, request, parameters = self._prepare(args, kwargs)
        run = plan_run(samples, seed, request.splitter.generators)
        directions = _unit_directions([np.shape(inputs[position]) for position in program.inputs])
        slopes = [
            program.slope(inputs, direction, run, keep, self._side) for direction in directions
        ]
        warn_of_nan(max(slope.outcome.lost for slope in slopes), run.samples)
        return _Jacobian(program, parameters, slopes, run.samples)


def _unit_directions(shapes: Sequence[tuple[int, ...]]) -> Iterator[list[Any]]:
    direction = [np.zeros(shape) for shape in shapes]
    if not any(part.size for part in direction):
        yield direction
    for part in direction:
        for position in range(part.size):
            part.flat[position] = 1
            yield direction
            part.flat[position] = 0


def _as_method(given: Any) -> Triples | Pathwise:
    method = _METHODS.get(given) if isinstance(given, str) else given
    method = method() if method in (Triples, Pathwise) else method
    if not isinstance(method, Triples | Pathwise):
        raise _unavailable(f"method={given!r} is", f"Use one of {', '.join(map(repr, _METHODS))}.")
    return method


def _unavailable(what: str, advice: str) -> DerivativeError:
    return DerivativeError(f"{what} not available", advice, Source.of_caller())


class _ValueAndGrad(Estimator):
    def _estimate(self, jacobian: _Jacobian) -> Any:
        value = mean_estimate(
            jacobian.program, jacobian.slopes[0].outcome.results, jacobian.samples
        )
        return value, super()._estimate(jacobian)

    def _samples(self, jacobian: _Jacobian) -> Any:
        values = assembled(
            jacobian.program.trace.form, jacobian.slopes[0].outcome.results, leading=1
        )
        return values, super()._samples(jacobian)


class _Triples(Estimator):
    _parts = True

    def __init__(self, function: Any, wrt: Any) -> None:
        super().__init__(function, wrt, Triples(side="right"))
        self._side = "auto"  # The paper's jumps, from the left only where there is no right.

    def __call__(self, /, *args: Any, samples: int = 1, seed: Any = None, **kwargs: Any) -> Any:
        return self._triple(self._run(args, kwargs, 1, seed, keep=True), 0)

    def _samples(self, jacobian: _Jacobian) -> Any:
        return self._triple(jacobian, slice(None))

    def _triple(self, jacobian: _Jacobian, which: int | slice) -> Triple:
        leading, form = int(which != 0), jacobian.program.trace.form
        return Triple(
            value=assembled(form, [x[which] for x in jacobian.slopes[0].outcome.results], leading),
            delta=jacobian.by_result(1, lambda draws, sign: sign * draws[which] + 0.0, leading),
            weight=jacobian.by_parameter(
                [x.sign * x.outcome.results[-1][which] for x in jacobian.slopes]
            ),
            jump=jacobian.by_result(2, lambda draws, _: draws[which], leading),
        )


def grad(f: Any, wrt: Any = 0, *, method: Any = "auto", mode: str = "auto") -> Estimator:
    """The derivative of the expectation of `f`, in the arguments that `wrt` names."""
    return Estimator(f, wrt, method, mode)


def value_and_grad(f: Any, wrt: Any = 0, *, method: Any = "auto", mode: str = "auto") -> Estimator:
    """The expectation of `f` and its derivative, from the same draws."""
    return _ValueAndGrad(f, wrt, method, mode)


def triple(f: Any, wrt: Any = 0) -> Estimator:
    """One sample of `f` with its stochastic derivative, as a `Triple`."""
    return _Triples(f, wrt)
