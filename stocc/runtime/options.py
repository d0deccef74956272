"""The run options of a call."""

from __future__ import annotations

import numbers
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from stocc.errors import DomainError, LimitError, Source
from stocc.runtime.launch import Run
from stocc.settings import config, whole_number

DEFAULT_SAMPLES = 10_000


def plan_run(samples: Any, seed: Any, generators: Sequence[Any]) -> Run:
    """`generators` are those among the arguments, the first of which seeds a run without a seed."""
    count = whole_number("samples", samples)
    if count > config.max_samples:
        raise LimitError(
            f"samples={count:,} is more than the limit of {config.max_samples:,}",
            "Raise stocc.config.max_samples if you mean it.",
            Source.of_caller(),
        )
    return Run(_key(generators[0] if seed is None and generators else seed), count)


def _key(seed: Any) -> int:
    if isinstance(seed, random.Random):
        return seed.getrandbits(64)
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes((seed or np.random).bytes(8), "little")
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        seed = np.random.SeedSequence(int(seed))  # so that near seeds give unrelated keys
    if isinstance(seed, np.random.SeedSequence):
        return int(seed.generate_state(1, np.uint64)[0])
    cause = f"seed must be an integer that is not negative, or a Generator, not {seed!r}"
    raise DomainError(cause, source=Source.of_caller())
