"""Estimators of the first derivative."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocc.derivatives.forward import ForwardProgram
from stocc.derivatives.parameters import is_parameter, resolve, with_floats
from stocc.derivatives.program import NAMES, DerivedProgram, Jacobian, Request
from stocc.derivatives.reverse import ReverseProgram
from stocc.errors import DerivativeError, Source, warn
from stocc.ir.graph import Value
from stocc.methods import Method, Triples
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
from stocc.trace.tracing import Call, Trace, trace

_METHODS: dict[str, Method] = {"auto": Triples()} | {name: cls() for cls, name in NAMES.items()}
_FORWARD_RUNS, _FORWARD_RUNS_WITH_JUMPS = 4, 32
"""How many forward runs one reverse run is worth. With jumps, each forward run picks one that its
own parameter causes, where reverse mode has one for all."""
_FEW_PICKS = 30


@dataclass(frozen=True)
class Answer:
    """The runs of one call, and the structure to give them."""

    program: DerivedProgram
    parameters: Any
    jacobian: Jacobian
    samples: int

    def by_parameter(self, table: Any, result: Value | None = None) -> Any:
        """The structure of `wrt`, each leaf with its own axes in place of the table's last."""
        start = 0

        def leaf(parameter: Any) -> Any:
            nonlocal start
            if not is_parameter(parameter):
                return None
            start += np.size(parameter)
            own = table[..., start - np.size(parameter) : start]
            own = own.reshape((*table.shape[:-1], *np.shape(parameter)))
            if result is not None and np.result_type(parameter) == np.float32:
                return in_precision(own, result.type)[()]
            return own.astype(float, copy=False)[()]

        return trees.map_leaves(leaf, self.parameters)

    def by_result(self, part: Callable[[Any], Any], leading: int = 0, group: int = 0) -> Any:
        """The result's structure around that of `wrt`, from one group of the derivatives."""
        results = self.program.trace.graph.results

        def leaf(position: int, _: Any, row: int | None) -> Any:
            table = part(self.jacobian.derivatives[group * len(results) + position])
            return self.by_parameter(picked(table, row, leading), results[position])

        return self.program.trace.form.assemble(iter(range(len(results))), leaf)

    def mean(self) -> Estimate:
        return mean_estimate(self.program, self.jacobian.values, self.samples)

    def derivative(self) -> Estimate:
        value, stderr = self.by_result(lambda x: x.mean), self.by_result(lambda x: x.stderr)
        bias = self.program.bias or self.jacobian.caveat
        return Estimate(value, stderr, self.samples, NAMES[type(self.program.method)], bias)


class Estimator(Inspectable):
    """Estimates a derivative of a model's expectation when called with the model's arguments."""

    _parts = False

    def __init__(self, function: Any, wrt: Any, method: Any, mode: str = "auto") -> None:
        if isinstance(function, Estimator):
            raise _unavailable("derivatives of derivatives are", "Only first derivatives are.")
        if mode not in ("auto", "forward", "reverse"):
            raise _unavailable(f"mode={mode!r} is", 'Use "auto", "forward" or "reverse".')
        self._method, self._named = _as_method(method), method != "auto"
        if getattr(self._method, "side", "auto") != "auto":
            if mode == "reverse":
                advice = 'A one-sided derivative is not linear in the direction. Use side="auto".'
                raise _unavailable(f"{self._method} in reverse mode is", advice)
            mode = "forward"
        self._mode = mode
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
        answer = self._run(args, kwargs, samples, seed, keep=False)
        warn_of_nan(answer.jacobian.lost, answer.samples)
        _warn_of_few_picks(answer)
        return self._estimate(answer)

    def sample(
        self, /, *args: Any, samples: int = DEFAULT_SAMPLES, seed: Any = None, **kwargs: Any
    ) -> Any:
        """The single estimates, stacked on a new first axis."""
        answer = self._run(args, kwargs, samples, seed, keep=True)
        warn_of_nan(answer.jacobian.lost, answer.samples)
        if answer.jacobian.caveat:
            warn(answer.jacobian.caveat)
        return self._samples(answer)

    def explain(self, /, *args: Any, **kwargs: Any) -> Explanation:
        """Each draw, its line and its law, the estimator that it gets, and why."""
        program = self._inspected(args, kwargs)
        assert isinstance(program, DerivedProgram)
        return program.explain()

    def _estimate(self, answer: Answer) -> Any:
        return answer.derivative()

    def _samples(self, answer: Answer) -> Any:
        return answer.by_result(np.asarray, leading=1)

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

        wanted = Request(moving, self._method, self._named, self._mode, self._parts)

        def make() -> DerivedProgram:
            traced = trace(request, model.__name__, model._names(bound), frozenset(moving))
            return _derived(traced, wanted)

        program, inputs = model._programs.get(request, wanted, make)
        parameters = tuple(arguments[place] for place in places)
        return program, inputs, request, parameters if self._several else parameters[0]

    def _program(self, args: Sequence[Any], kwargs: dict[str, Any]) -> DerivedProgram:
        return self._prepare(args, kwargs)[0]

    def _run(
        self, args: Sequence[Any], kwargs: dict[str, Any], samples: Any, seed: Any, keep: bool
    ) -> Answer:
        program, inputs, request, parameters = self._prepare(args, kwargs)
        run = plan_run(samples, seed, request.splitter.generators)
        return Answer(program, parameters, program.jacobian(inputs, run, keep), run.samples)


def _derived(traced: Trace, request: Request) -> DerivedProgram:
    if request.mode == "reverse":
        return ReverseProgram(traced, request)
    program = ForwardProgram(traced, request)
    parameters = sum(traced.graph.params[i].size for i in program.wrt)
    worth = _FORWARD_RUNS_WITH_JUMPS if program.picks else _FORWARD_RUNS
    if request.mode == "auto" and parameters > worth * sum(x.size for x in traced.graph.results):
        return ReverseProgram(traced, request)
    return program


def _warn_of_few_picks(answer: Answer) -> None:
    """A parameter none of whose jumps was picked would show as 0 ± 0."""
    if isinstance(answer.program, ReverseProgram) and answer.program.picks:
        errors = [x.stderr for x in answer.jacobian.derivatives if x.stderr.size]
        picks = answer.samples * getattr(answer.program.method, "alternatives", 1)
        if any(picks < _FEW_PICKS * x.shape[-1] and (x == 0).any() for x in errors):
            warn(
                f"{picks:,} picked jumps are few for {errors[0].shape[-1]:,} parameters: the "
                "gradient is unbiased, but an error of 0 may mean that a parameter had none"
            )


def _as_method(given: Any) -> Method:
    method = _METHODS.get(given) if isinstance(given, str) else given
    method = method() if isinstance(method, type) and method in NAMES else method
    if not isinstance(method, Method):
        raise _unavailable(f"method={given!r} is", f"Use one of {', '.join(map(repr, _METHODS))}.")
    return method


def _unavailable(what: str, advice: str) -> DerivativeError:
    return DerivativeError(f"{what} not available", advice, Source.of_caller())


class _ValueAndGrad(Estimator):
    def _estimate(self, answer: Answer) -> Any:
        return answer.mean(), answer.derivative()

    def _samples(self, answer: Answer) -> Any:
        traced = answer.program.trace
        pairs = zip(answer.jacobian.values, traced.graph.results, strict=True)
        values = [draws.astype(result.dtype, copy=False) for draws, result in pairs]
        return assembled(traced.form, values, leading=1), super()._samples(answer)


class _Triples(Estimator):
    _parts = True

    def __init__(self, function: Any, wrt: Any) -> None:
        super().__init__(function, wrt, Triples(side="right"))

    def __call__(self, /, *args: Any, samples: int = 1, seed: Any = None, **kwargs: Any) -> Any:
        answer = self._run(args, kwargs, 1, seed, keep=True)
        warn_of_nan(answer.jacobian.lost, 1)
        return self._triple(answer, 0)

    def _samples(self, answer: Answer) -> Any:
        return self._triple(answer, slice(None))

    def _triple(self, answer: Answer, which: int | slice) -> Triple:
        leading, jacobian = int(which != 0), answer.jacobian
        return Triple(
            value=assembled(
                answer.program.trace.form, [x[which] for x in jacobian.values], leading
            ),
            delta=answer.by_result(lambda draws: draws[which], leading),
            weight=answer.by_parameter(jacobian.derivatives[-1][which]),
            jump=answer.by_result(lambda draws: draws[which], leading, group=1),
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
