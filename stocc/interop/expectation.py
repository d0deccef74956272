"""A model with its run options, as all the frameworks hold it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stocc.derivatives.estimator import Estimator
from stocc.errors import DerivativeError, Source, warn
from stocc.methods import Difference, as_method
from stocc.model import compile
from stocc.runtime.launch import Run
from stocc.runtime.moments import Moments
from stocc.runtime.options import DEFAULT_SAMPLES, plan_run, within_tolerance
from stocc.runtime.progress import Progress
from stocc.storage import Stored
from stocc.trace.state.structures import generator_base


class Expectation(Stored):
    def __init__(
        self,
        f: Any,
        *,
        method: Any = "auto",
        samples: int = DEFAULT_SAMPLES,
        seed: Any = None,
        rtol: float | None = None,
        atol: float | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> None:
        if isinstance(f, Estimator):
            cause = "a framework takes the model, and not an estimator of its derivative"
            raise DerivativeError(cause, source=Source.of_caller())
        self.model, self.method = compile(f), None if method == "auto" else as_method(method)
        if not self.model._is_compiled:
            self.method = self.method or Difference()
        self.samples, self.seed, self.rtol, self.atol = samples, seed, rtol, atol
        self.executor, self.progress, self._told = executor, progress, set[str]()
        # Bad options fail here, on the user's line, and not inside a framework's callback.
        plan_run(samples, seed if self.is_fixed else 0, [], executor, Progress(progress))

    @property
    def is_fixed(self) -> bool:
        """Whether every call has the same draws."""
        return self.seed is not None and generator_base(self.seed) is None

    def means(self, measure: Callable[[Run], Sequence[Moments]], seed: Any) -> list[Any]:
        with Progress(self.progress) as bar:
            run = plan_run(self.samples, seed, [], self.executor, bar)
            found = within_tolerance(measure, _flat_errors, run, self.rtol, self.atol)
        return [x.mean for x in found]

    def tell(self, bias: str | None) -> None:
        """A framework's gradient has no `bias` to print, so one that was not asked for warns."""
        if bias and bias not in self._told and self.method is None:
            self._told.add(bias)
            warn(f"the gradient is biased: {bias}")


def _flat_errors(found: Sequence[Moments]) -> list[Any]:
    return [np.concatenate([[], *(np.ravel(x[i]) for x in found)]) for i in (0, 1)]


def no_second_derivative() -> DerivativeError:
    cause = "a framework gets only the first derivatives of an expectation"
    return DerivativeError(cause, "Use stocc.hessian or stocc.hvp.", Source.of_caller())
