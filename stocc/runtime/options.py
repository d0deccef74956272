"""The run options of a call."""

import functools
import math
import numbers
import random
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from stocc.errors import DomainError, LimitError, Source, warn
from stocc.runtime.executors import Workers
from stocc.runtime.launch import Run
from stocc.runtime.progress import Progress
from stocc.settings import config, whole_number

DEFAULT_SAMPLES = 10_000
_PILOT, _PILOT_KEY = 4096, 0x3C6EF372FE94F82B
_MARGIN = 1.4
"""Of the samples over what the pilot asks for, which has an error of its own."""
_Result = TypeVar("_Result")


def plan_run(
    samples: Any,
    seed: Any,
    generators: Sequence[Any],
    executor: Any = None,
    progress: Progress | None = None,
) -> Run:
    """`generators` are those among the arguments, the first of which seeds a run without a seed."""
    count = whole_number("samples", samples)
    if count > config.max_samples:
        raise LimitError(
            f"samples={count:,} is more than the limit of {config.max_samples:,}",
            "Raise stocc.config.max_samples if you mean it.",
            Source.of_caller(),
        )
    key = _key(generators[0] if seed is None and generators else seed)
    return Run(key, count, None if executor is None else Workers(executor), progress)


@functools.lru_cache(maxsize=256)
def _spread(seed: int) -> int:
    """So that near seeds give unrelated keys."""
    return _key(np.random.SeedSequence(seed))


def _key(seed: Any) -> int:
    if isinstance(seed, random.Random):
        return seed.getrandbits(64)
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes((seed or np.random).bytes(8), "little")
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        return _spread(int(seed))
    if isinstance(seed, np.random.SeedSequence):
        return int(seed.generate_state(1, np.uint64)[0])
    cause = f"seed must be an integer that is not negative, or a Generator, not {seed!r}"
    raise DomainError(cause, source=Source.of_caller())


def within_tolerance(
    measure: Callable[[Run], _Result],
    errors: Callable[[_Result], Any],
    run: Run,
    rtol: Any,
    atol: Any,
) -> _Result:
    """The run as it is, or with a tolerance one that a pilot has sized.

    The pilot has other draws and is thrown away, so where the run stops says nothing of its mean.
    `errors` gives the values and the standard errors of a result, as two flat arrays.
    """
    if rtol is None and atol is None:
        return measure(run)
    relative, absolute = (0 if x is None else x for x in (rtol, atol))
    if (
        not all(
            isinstance(x, numbers.Real) and 0 <= float(x) < math.inf for x in (relative, absolute)
        )
        or not relative + absolute
    ):
        cause = f"rtol={rtol!r} and atol={atol!r} must not be negative, and one must be positive"
        raise DomainError(cause, source=Source.of_caller())

    def excess(result: _Result) -> float:
        value, stderr = (float(np.abs(x).max(initial=0)) for x in errors(result))
        target = absolute + relative * value
        return stderr / target if target else math.inf if stderr else 0.0

    needed = (
        _PILOT
        * excess(measure(run._replace(key=run.key ^ _PILOT_KEY, samples=_PILOT))) ** 2
        * _MARGIN
    )
    if needed > config.max_samples:
        cause = f"this tolerance needs about {needed:.2g} samples, which is past the limit"
        raise LimitError(cause, "Loosen it, or raise stocc.config.max_samples.", Source.of_caller())
    result = measure(run._replace(samples=math.ceil(needed) if needed > _PILOT else _PILOT))
    if excess(result) > 1:
        warn(f"the error is {excess(result):.2f} times the tolerance, which the pilot misjudged")
    return result
