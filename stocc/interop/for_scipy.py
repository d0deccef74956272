"""An expectation as the objective of one of SciPy's optimisers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.derivatives.estimator import Estimator
from stocc.errors import DerivativeError, Source
from stocc.interop.expectation import Expectation
from stocc.runtime.launch import Run
from stocc.runtime.moments import Moments
from stocc.runtime.options import plan_run
from stocc.storage import Stored


class Objective(Stored):
    """A line search needs a function, so the first call settles the seed of all."""

    def __init__(self, expectation: Expectation) -> None:
        self._expectation = expectation
        self._estimator = Estimator(expectation.model, 0, expectation.method or "auto")

    def __repr__(self) -> str:
        return f"<stocc.interop.to_scipy of {self._expectation.model.__name__}>"

    def __call__(self, x: Any, /, *args: Any, **kwargs: Any) -> tuple[float, NDArray[np.float64]]:
        point, expectation = np.array(x, float), self._expectation
        prepared = self._estimator._prepare((point[()], *args), kwargs)
        if sum(result.size for result in prepared.program.trace.graph.results) != 1:
            cause = "an optimiser needs a function that returns one number"
            raise DerivativeError(cause, "Return the loss alone.", Source.of_caller())
        if not expectation.is_fixed:
            expectation.seed = plan_run(1, expectation.seed, prepared.generators).key

        def measure(run: Run) -> list[Moments]:
            answer = prepared.answer(run, keep=False)
            answer.warn(keep=False)
            expectation.tell(answer.bias)
            return [*answer.jacobian.values, *answer.jacobian.derivatives]

        value, gradient = expectation.means(measure, expectation.seed)
        return float(value.item()), np.array(gradient, float).reshape(point.shape)
