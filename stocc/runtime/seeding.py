"""Seeding real generators for runs in plain Python, and giving each run its own arguments."""

import contextlib
import copy
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def copied(things: Any, shared: dict[int, Any]) -> Any:
    """What cannot be copied is passed as it is."""
    try:
        return copy.deepcopy(things, dict(shared))
    except Exception:
        return tuple(copied(x, shared) for x in things) if type(things) is tuple else things


def reseed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed(seed if seed < 2**32 else divmod(seed, 2**32))
    elif not isinstance(generator, random.SystemRandom):
        generator.seed(seed)


@contextlib.contextmanager
def restoring(generators: Sequence[Any]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for generator in generators:
            if isinstance(generator, np.random.Generator):
                bits = generator.bit_generator
                stack.callback(setattr, bits, "state", bits.state)
            elif isinstance(generator, np.random.RandomState):
                stack.callback(generator.set_state, generator.get_state(legacy=False))
            elif not isinstance(generator, random.SystemRandom):
                stack.callback(generator.setstate, generator.getstate())
        yield
