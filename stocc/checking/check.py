"""`stocc.check`."""

from typing import Any

import numpy as np

from stocc.checking.derivatives import DerivativeCheck
from stocc.checking.means import compare_means
from stocc.checking.report import REFUSED, Line, Report
from stocc.derivatives.estimator import Estimator
from stocc.errors import DerivativeError, DomainError, LimitError, TraceError
from stocc.memory import within_memory
from stocc.model import compile
from stocc.runtime.options import DEFAULT_SAMPLES, plan_run
from stocc.settings import whole_number

_LEAST_SAMPLES = 100


@within_memory
def check(
    f: Any, *args: Any, wrt: Any = 0, samples: int = DEFAULT_SAMPLES, seed: Any = None
) -> Report:
    """Compare the compiled mean with plain Python's, and the derivative with differences of means.

    Parameters
    ----------
    f : a function, a model or an estimator
        An estimator is checked with its own `wrt`, method, mode and order.
    *args
        The function's arguments. Bind keywords with `functools.partial`.
    wrt : a position, a name, or a tuple of them
        The parameters of the derivative. A function without arguments has only its mean checked.
    samples : int
        The size of each run, and so also how often the function runs as plain Python.
    seed : an int or a `Generator`, optional

    Returns
    -------
    Report
        It prints as a table. Its `ok` is false if anything disagrees, or the derivative is refused.
    """
    model = f._model if isinstance(f, Estimator) else compile(f)
    has_parameters = isinstance(f, Estimator) or args or model._signature.parameters or wrt != 0
    estimator = f if isinstance(f, Estimator) else Estimator(model, wrt) if has_parameters else None
    count = whole_number("samples", samples, _LEAST_SAMPLES)
    run = plan_run(count, seed, model._prepare(args, {})[2])
    lines, notes = compare_means(model, args, run)
    try:
        if estimator:
            with np.errstate(all="ignore"):
                derivative = DerivativeCheck(estimator, args, run)
                lines += derivative.lines()
            notes += derivative.notes
    except (DerivativeError, DomainError, LimitError, TraceError) as error:
        lines.append(Line("derivative", "", "", "", REFUSED))
        notes.append(f"The derivative is refused: {error}")
    return Report(tuple(lines), tuple(dict.fromkeys(notes)))
