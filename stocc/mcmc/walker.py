"""Running chains, a stretch at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stocc.mcmc.density import Density
from stocc.mcmc.transitions import Scheme, Vitals, stretch
from stocc.runtime.executors import Workers
from stocc.runtime.launch import Run, launch
from stocc.runtime.progress import Progress

_MOST_NUMBERS, _MOST_MOVES = 1 << 18, 2048
"""What one stretch may record."""


@dataclass
class Stride:
    size: NDArray[Any]
    steps: float = 1.0
    friction: float = 0.0


class Stretch(NamedTuple):
    """Each array has an axis along the chains, and then one along the moves."""

    vitals: Vitals
    projection: NDArray[Any]
    records: list[NDArray[Any]]
    on_kink: bool


class Tally:
    """The moves of one chain so far, for the progress bar."""

    def __init__(self, progress: Progress, total: int) -> None:
        self.progress, self.done = progress, 0
        self.estimate: Callable[[], str] = lambda: "warming up"
        progress.begin(total, "moves")

    def add(self, moves: int) -> None:
        self.done += moves
        self.progress.update(self.done, self.estimate)


class Walker:
    def __init__(
        self,
        density: Density,
        inputs: Sequence[Any],
        scheme: Scheme,
        x: Any,
        seeds: np.random.Generator,
        workers: Workers | None,
        tally: Tally,
    ) -> None:
        """`x` is one start for all the chains, or one for each."""
        self.inputs, self.scheme, self.seeds = inputs, scheme, seeds
        self.workers, self.tally = workers, tally
        shape, terms = (scheme.chains, *density.state.shape), len(scheme.terms or [0])
        higher = [np.zeros(shape)] * (terms - 1)
        self.state = [np.broadcast_to(x, shape), *higher]
        self.state += [seeds.standard_normal(shape), *higher] if scheme.persists else []

        recorded = density.simplified.results[1:] if scheme.terms else [density.state]
        row = scheme.chains * (terms * (1 + sum(x.size for x in recorded)) + len(Vitals._fields))
        self.room = min(max(_MOST_NUMBERS // row, 1), _MOST_MOVES)
        # Lanes that have no chain are wasted, and a long state can fill them by itself.
        few = scheme.chains < min(2 + math.prod(shape[1:]) // 4, 32)
        self.kernel = density.kernel_for(scheme, lambda: stretch(density, scheme, self.room), few)

    def stretches(self, moves: int, stride: Stride, counted: bool = True) -> Iterator[Stretch]:
        """Moves that only probe are not `counted` as progress."""
        for done in range(0, moves, self.room):
            count, parts = min(self.room, moves - done), len(self.state)
            settings = stride.size, round(stride.steps), stride.friction, count
            key = int.from_bytes(self.seeds.bytes(8), "little")
            run = Run(key, self.scheme.chains, self.workers)
            outcome = launch(self.kernel, [*self.inputs, *settings, *self.state], run, keep=True)
            self.state = outcome.results[:parts]
            vitals, projection, *records = (x[:, :count] for x in outcome.results[parts:])
            vitals = Vitals(*np.moveaxis(vitals, -1, 0))
            yield Stretch(vitals, projection, records, bool(outcome.notes))
            if counted:
                self.tally.add(count)


def joined(vitals: Sequence[Vitals]) -> Vitals:
    return Vitals(*(np.concatenate(parts, 1) for parts in zip(*vitals, strict=True)))
