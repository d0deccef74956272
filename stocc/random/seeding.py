"""Generators made and seeded inside a model. All their draws come from the run's own stream."""

from __future__ import annotations

import functools
import random
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocc.errors import Source
from stocc.trace.recording import heap, recording, refusal
from stocc.trace.registry import handles
from stocc.trace.structures import SHARED_GENERATORS, generator_base
from stocc.trace.values import Stream, Traced


@dataclass(frozen=True, eq=False)
class Seed:
    source: Source | None


def note_draw(generator: Any) -> None:
    active = recording()
    active.draws.append((active.seeds.get(_key(generator)), active.source))


def generator_for(random_state: Any) -> Any:
    """What SciPy would draw from."""
    if random_state is None or generator_base(random_state):
        return random_state or SHARED_GENERATORS[0]
    return _make(np.random.RandomState, random_state)


def _key(generator: Any) -> Hashable:
    heap().born(generator)  # which keeps it, and so its id, for the whole trace
    return id(generator)


def seed(generator: Any, seed: Any = None, a: Any = None, version: int = 2) -> None:
    active, given = recording(), a if seed is None else seed
    if given is None:
        active.seeds.pop(_key(generator), None)
        return
    if type(given) is Stream:
        active.seeds[_key(generator)] = active.seeds.get(_key(given))
        return
    if heap().in_branch or isinstance(given, Traced):
        raise refusal(
            "a seed inside a loop or a branch, or one that is computed, would repeat draws",
            "Remove it: `seed=` on the call fixes all draws. Pass in what should stay the same.",
        )
    # Seeding `np.random` and `random` side by side is one act.
    shared = [active.seeds.get(id(other)) for other in SHARED_GENERATORS]
    together = any(generator is other for other in SHARED_GENERATORS) and not active.draws
    earlier = next(filter(None, shared), None) if together else None
    active.seeds[_key(generator)] = earlier or Seed(active.source)


def _make(cls: type, *args: Any, **kwargs: Any) -> Stream:
    made = Stream(cls)
    seed(made, *args, *kwargs.values())
    return made


for _cls in (np.random.Generator, np.random.RandomState, random.Random):
    handles(_cls, always=True)(functools.partial(_make, _cls))
for _name in ("default_rng", "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"):
    handles(getattr(np.random, _name), always=True)(functools.partial(_make, np.random.Generator))
handles(random.SystemRandom, always=True)(functools.partial(_make, random.Random))
handles(np.random.seed, always=True)(functools.partial(seed, SHARED_GENERATORS[0]))
handles((np.random.RandomState, "seed"), (random.Random, "seed"), always=True)(seed)


@handles((np.random.Generator, "spawn"), always=True)
def _spawn(generator: Any, n_children: int) -> list[Stream]:
    return heap().born([_make(np.random.Generator, generator) for _ in range(n_children)])  # type: ignore[no-any-return]
