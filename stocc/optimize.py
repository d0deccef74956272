"""Minimising an expectation, by Adam (Kingma and Ba, 2015)."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stocc.derivatives.estimator import Estimator
from stocc.derivatives.parameters import as_parameters, is_parameter, with_labels
from stocc.errors import DerivativeError, DomainError, Source
from stocc.memory import import_scipy, within_memory
from stocc.runtime.options import plan_run
from stocc.settings import whole_number
from stocc.trace.state import trees

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MEMORY, _SQUARES_MEMORY = 0.9, 0.999
_MOST_REMEMBERED = 10**7
"""How many numbers the history's points may have together."""
_FINISHED, _STOPPED, _NOT_FINITE, _OUT_OF_RANGE = range(4)


def _bad(cause: str, advice: str = "") -> DomainError:
    return DomainError(cause, advice, Source.of_caller())


class _Layout:
    """Between a nest of parameters and one flat array."""

    def __init__(self, given: Any) -> None:
        self.model = as_parameters(given)

    def flat(self, nest: Any) -> NDArray[np.float64]:
        pairs = zip(trees.leaves(self.model), trees.leaves(nest), strict=True)
        return np.concatenate([[], *(np.ravel(x) for like, x in pairs if is_parameter(like))])

    def nest(self, flat: NDArray[Any]) -> Any:
        """Leading axes of `flat` become leading axes of each leaf."""
        start = 0

        def leaf(like: Any) -> Any:
            nonlocal start
            if not is_parameter(like):
                return like
            start += np.size(like)
            own = flat[..., start - np.size(like) : start].astype(np.result_type(like))
            own = own.reshape((*flat.shape[:-1], *np.shape(like)))
            return own if own.shape or type(like) is np.ndarray else type(like)(own)

        return trees.map_leaves(leaf, self.model)


def _limits(bounds: Any, model: Any) -> NDArray[np.float64]:
    """The lower and the upper bound of each scalar parameter, as two rows."""
    size = sum(np.size(x) for x in trees.leaves(model) if is_parameter(x))
    bounds = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if bounds is None or not size:
        return np.repeat([[-math.inf], [math.inf]], size, 1)
    if isinstance(bounds, dict):
        keys, parts = trees.fields(model) if trees.kind_of(model) else ((), ())
        if not bounds.keys() <= set(keys):
            raise _bad(
                f"the bounds name {sorted(bounds.keys() - set(keys))}, which x0 does not have"
            )
        return np.hstack([_limits(bounds.get(key), x) for key, x in zip(keys, parts, strict=True)])
    entries = list(bounds) if isinstance(bounds, Sequence | np.ndarray) else []
    parts = trees.fields(model).values if trees.kind_of(model) else (0.0,) * size
    nested = isinstance(bounds, np.ndarray) and bounds.ndim == 2
    if len(entries) == len(parts) and (
        nested or any(isinstance(x, Sequence | dict) for x in entries)
    ):
        return np.hstack([_limits(entry, x) for entry, x in zip(entries, parts, strict=True)])
    shape = np.shape(model) if is_parameter(model) else (size,)
    try:
        ends = zip(entries, (-math.inf, math.inf), strict=True)
        return np.array(
            [np.broadcast_to(far if x is None else x, shape).ravel() for x, far in ends], float
        )
    except (TypeError, ValueError):
        advice = "Give one pair (low, high), a pair for each entry, or a dict of such by name."
        raise _bad(f"the bounds {bounds!r} do not fit {size} parameters", advice) from None


def _notify(callback: Callable[..., Any], state: OptimizeResult) -> None:
    """As SciPy does: the whole state if the parameter is named for it, else the point."""
    try:
        whole = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        whole = False
    callback(intermediate_result=state) if whole else callback(state.x)


@within_memory
def minimize(
    f: Any,
    x0: Any,
    args: Any = (),
    *,
    method: Any = "auto",
    steps: int = 1000,
    samples: int = 256,
    learning_rate: float = 0.05,
    bounds: Any = None,
    seed: Any = None,
    callback: Callable[..., Any] | None = None,
) -> OptimizeResult:
    """Minimise the expectation of `f(x, *args)` over `x`, which may be a nest of arrays.

    The rate holds for half of the steps, and then falls to zero so that the point settles.
    """
    import_scipy("optimize")
    from scipy.optimize import OptimizeResult

    steps, args = whole_number("steps", steps), args if isinstance(args, tuple) else (args,)
    if not (isinstance(learning_rate, numbers.Real) and 0 < learning_rate < math.inf):
        raise _bad(f"learning_rate must be a positive number, not {learning_rate!r}")
    estimator, layout = Estimator(f, 0, method), _Layout(x0)
    low, high = _limits(bounds, layout.model)
    if not (low <= high).all():
        raise _bad(f"a lower bound is above its upper bound in {bounds!r}")
    x = np.clip(layout.flat(layout.model), low, high)
    generators = estimator._prepare((with_labels(x0, layout.nest(x)), *args), {}).generators
    seeds = np.random.default_rng(plan_run(samples, seed, generators).key)

    def evaluate(x: NDArray[np.float64], step: int) -> OptimizeResult:
        answer = estimator._prepare((with_labels(x0, layout.nest(x)), *args), {}).answer(
            plan_run(samples, seeds, []), False
        )
        mean, slope = answer.mean(), answer.derivative()
        if not isinstance(mean.value, np.floating):
            cause = "minimize needs a function that returns one number"
            raise DerivativeError(cause, "Return the loss alone.", Source.of_caller())
        return OptimizeResult(
            x=layout.nest(x),
            fun=float(mean),
            stderr=float(mean.stderr),
            jac=slope.value,
            bias=slope.bias,
            nit=step,
        )

    good, stride = evaluate(x, 0), -(-(steps + 1) * x.size // _MOST_REMEMBERED) or 1
    status, message, calls = _FINISHED, f"took all {steps} steps", 0
    points, values, momentum, squares = [], [], np.zeros_like(x), np.zeros_like(x)
    for step in range(steps + 1):
        try:
            calls += 1
            state = evaluate(x, step) if step else good
        except DomainError as error:
            status, message = _OUT_OF_RANGE, f"the model failed at step {step}; set bounds. {error}"
            break
        slope = layout.flat(state.jac)
        if not (np.isfinite(slope).all() and math.isfinite(state.fun)):
            status, message = _NOT_FINITE, f"the gradient or the value is not finite at step {step}"
            break
        good = state
        values.append((state.fun, state.stderr))
        points += [x] * (step % stride == 0)
        try:
            if callback and step:
                _notify(callback, OptimizeResult(state, x=layout.nest(x)))
        except StopIteration:
            status, message = _STOPPED, f"the callback stopped it at step {step}"
            break
        momentum = _MEMORY * momentum + (1 - _MEMORY) * slope
        squares = _SQUARES_MEMORY * squares + (1 - _SQUARES_MEMORY) * slope**2
        size = np.sqrt(squares / (1 - _SQUARES_MEMORY ** (step + 1)))
        direction = momentum / (1 - _MEMORY ** (step + 1)) / np.where(size > 0, size, 1)
        x = np.clip(x - learning_rate * min(1, 2 * (1 - step / steps)) * direction, low, high)
    funs, errors = np.reshape(values, (-1, 2)).T
    trail = layout.nest(np.reshape(points, (len(points), x.size)))
    history = OptimizeResult(x=trail, x_every=stride, fun=funs, stderr=errors)
    outcome = {"success": status == _FINISHED, "status": status, "message": message}
    return OptimizeResult(good, **outcome, nfev=calls, njev=calls, history=history)
