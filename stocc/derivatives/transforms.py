"""The transforms, each from a model, a plain function or an estimator to an estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.derivatives.diagnostics.review import review
from stocc.derivatives.estimator import Estimator, Measurer, Prepared
from stocc.derivatives.parameters import is_parameter
from stocc.derivatives.programs.base import Derivative
from stocc.derivatives.refusals import offering_differences
from stocc.errors import DerivativeError, DomainError, Source
from stocc.methods import Triples
from stocc.model import assembled, warn_of_nan
from stocc.passes.autodiff.monomials import Terms, as_order, series_terms
from stocc.results import Triple, flat_errors
from stocc.runtime.launch import Run
from stocc.runtime.moments import MOST_BLOCKS, of_draws, replicas, replicas_of_draws
from stocc.series import Origin, Series
from stocc.trace.state import trees


class _ValueAndGrad(Estimator):
    def _measurer(self, args: Sequence[Any], kwargs: dict[str, Any], keep: bool) -> Measurer:
        prepared = self._prepare(args, kwargs)

        def measure(run: Run) -> tuple[Any, Any]:
            answer = prepared.answer(run, keep)
            if self._inner:
                return self._inner._measurer(args, kwargs, keep)[0](run), answer.derivatives(keep)
            return answer.draws() if keep else answer.mean(), answer.derivatives(keep)

        return measure, prepared.generators

    def _errors(self, result: Any) -> Sequence[Any]:
        return flat_errors(result[1])


class _OfModel(Estimator):
    """A transform that takes no estimator."""

    def _nest(self, inner: Estimator) -> None:
        advice = "Give it the model. `grad` and `hessian` take an estimator."
        raise DerivativeError(
            f"a {self._form} of an estimator is not available", advice, Source.of_caller()
        )


class _Triples(_OfModel):
    _form = "triple"

    def __call__(self, /, *args: Any, samples: int = 1, seed: Any = None, **kwargs: Any) -> Any:
        return super().__call__(*args, samples=1, seed=seed, **kwargs)

    def _result(self, prepared: Prepared, run: Run, keep: bool) -> Triple:
        answer, which = prepared.answer(run, keep=True), slice(None) if keep else 0
        answer.warn(keep=True) if keep else warn_of_nan(answer.jacobian.lost, 1)
        return Triple(
            value=trees.map_leaves(
                lambda x: x[which] if isinstance(x, np.ndarray) else x, answer.draws()
            ),
            delta=answer.by_result(lambda draws: draws[which], keep),
            weight=answer.by_parameter(answer.jacobian.derivatives[-1][which]),
            jump=answer.by_result(lambda draws: draws[which], keep, group=1),
        )


class _Product(_OfModel):
    _form = "product"

    def _program(self, args: Sequence[Any], kwargs: dict[str, Any], samples: int) -> Derivative:
        return super()._program(args, {k: x for k, x in kwargs.items() if k != "vector"}, samples)

    def _measurer(self, args: Sequence[Any], kwargs: dict[str, Any], keep: bool) -> Measurer:
        if "vector" not in kwargs:
            raise TypeError("a Hessian-vector product needs `vector=`, in the form of `wrt`")
        vector = kwargs.pop("vector")
        prepared = self._prepare(args, kwargs)
        prepared = prepared.times(_flattened(vector, prepared.parameters[0]))
        return lambda run: self._result(prepared, run, keep), prepared.generators


def _flattened(vector: Any, model: Any) -> Any:
    """The numbers of `vector`, in the order of those of `model`, whose form it must have."""
    try:
        if trees.kind_of(model):
            keys, parts = trees.fields(model)
            given = trees.fields(vector) if trees.kind_of(vector) else (range(len(vector)), vector)
            named = dict(zip(*given, strict=True))
            if named.keys() <= set(keys):
                return np.concatenate([[], *map(_flattened, map(named.get, keys), parts)])
        elif not is_parameter(model):
            return []
        elif vector is not None and np.shape(vector) == np.shape(model):
            return np.ravel(np.asarray(vector, float))
    except TypeError:
        pass
    cause = f"the vector {vector!r} does not have the form of the parameter {model!r}"
    raise DomainError(cause, source=Source.of_caller())


class _Taylor(_OfModel):
    _form = "series"

    def __init__(self, function: Any, order: Any, wrt: Any, method: Any) -> None:
        super().__init__(function, wrt, method)
        self._order = as_order(order)

    def _errors(self, result: Any) -> Sequence[Any]:
        return list(np.concatenate([flat_errors(result.coefficient(*m)) for m in result.terms], 1))

    def _terms(self, variables: int) -> Terms:
        return series_terms(self._order, variables)

    def _result(self, prepared: Prepared, run: Run, keep: bool) -> Any:
        # A few samples make too few blocks for the errors, and are cheap to keep.
        few = run.samples <= 16 * MOST_BLOCKS
        with offering_differences(prepared.program.request):
            program = (evaluation := prepared.evaluation(run)).program
            outcome, caveat = program.coefficients(evaluation.tuned, run, keep or few)
        terms = program.request.terms
        assert terms
        warn_of_nan(outcome.lost, run.samples)
        if keep:
            return assembled(program.trace.form, outcome.results, leading=1)
        if few:
            found = [replicas_of_draws(draws) for draws in outcome.results]
        else:
            found = [replicas(sums, run.samples, outcome.block) for sums in outcome.sums]
        entries = [*map(of_draws, outcome.results)] if few else outcome.results
        review(evaluation, entries, bias := program.bias or caveat)
        origin = Origin(terms, run.samples, program.name, bias)
        return Series(assembled(program.trace.form, found), origin)


def grad(f: Any, wrt: Any = 0, *, method: Any = "auto", mode: str = "auto") -> Estimator:
    """The derivative of the expectation of `f`, in the arguments that `wrt` names."""
    return Estimator(f, wrt, method, mode)


def value_and_grad(f: Any, wrt: Any = 0, *, method: Any = "auto", mode: str = "auto") -> Estimator:
    """The expectation of `f` and its derivative, from the same draws."""
    return _ValueAndGrad(f, wrt, method, mode)


def hessian(f: Any, wrt: Any = 0, *, method: Any = "auto") -> Estimator:
    """The second derivatives of the expectation of `f`."""
    return Estimator(Estimator(f, wrt, method), wrt)


def hvp(f: Any, wrt: Any = 0, *, method: Any = "auto") -> Estimator:
    """The Hessian times the `vector=` of the call, at the cost of a few gradients."""
    return _Product(f, wrt, method)


def taylor(f: Any, order: Any, wrt: Any = 0, *, method: Any = "auto") -> Estimator:
    """The expectation of `f` as a `Series`, to a total degree or to one for each parameter."""
    return _Taylor(f, order, wrt, method)


def triple(f: Any, wrt: Any = 0) -> Estimator:
    """One sample of `f` with its stochastic derivative, as a `Triple`."""
    return _Triples(f, wrt, Triples(side="right"))
