"""Running a model's function as plain Python, so that each run is one independent sample.

Each run gets its own copy of the arguments. A fixed seed inside the function is ignored, as it is
when compiled, and the caller's random streams are left as they were.
"""

import contextlib
import io
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stocc.runtime.progress import Progress
from stocc.runtime.seeding import copied, reseed, restoring
from stocc.trace.state.structures import SHARED_GENERATORS

_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def plain_results(
    function: Callable[..., Any],
    args: Sequence[Any],
    generators: Sequence[Any],
    samples: int,
    key: int,
) -> Iterator[Any]:
    """`generators` are all that the function can reach, among its arguments or elsewhere."""
    seeds = random.Random(key)
    generators = list({id(x): x for x in (*SHARED_GENERATORS, *generators)}.values())
    with contextlib.ExitStack() as stack, Progress(None) as bar:
        stack.enter_context(restoring(generators))
        for generator in generators:
            reseed(generator, seeds.getrandbits(32))
        stack.enter_context(_ignoring_seeds(function, seeds))
        bar.begin(samples, "plain runs")
        for done in range(1, samples + 1):
            own, given = copied((function, args), {id(x): x for x in generators})
            with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
                result = own(*given)
            bar.update(done, str)
            yield result


@contextlib.contextmanager
def _ignoring_seeds(function: Any, seeds: random.Random) -> Iterator[None]:
    """Under every name that a module has for them, the functions that take a seed are replaced."""
    default_rng = np.random.default_rng

    def fresh_rng(seed: Any = None) -> np.random.Generator:
        is_stream = isinstance(seed, np.random.Generator | np.random.BitGenerator)
        return default_rng(seed if is_stream else seeds.getrandbits(64))

    classes = [np.random.RandomState, random.Random]
    classes += [getattr(np.random, name) for name in _BIT_GENERATORS]
    substitutes = {id(cls): _unseeded(cls, seeds) for cls in classes}
    substitutes |= {
        id(default_rng): fresh_rng,
        id(np.random.seed): _ignore,
        id(random.seed): _ignore,
    }
    spaces = [getattr(function, "__globals__", {})] + [
        vars(module)
        for name, module in list(sys.modules.items())
        if hasattr(module, "__dict__") and not name.startswith(("numpy.random.", "stocc"))
    ]
    with contextlib.ExitStack() as stack:
        for space in spaces:
            for name, thing in list(space.items()):
                if id(thing) in substitutes:
                    stack.callback(space.__setitem__, name, thing)
                    space[name] = substitutes[id(thing)]
        yield


def _ignore(*args: Any, **kwargs: Any) -> None:
    """It stands for a function that would set a seed."""


def _unseeded(original: Any, seeds: random.Random) -> Any:
    """A subclass that takes the next of `seeds`, and that the original's objects belong to."""

    class Like(type(original)):  # type: ignore[misc]
        def __instancecheck__(cls, thing: Any) -> bool:
            return isinstance(thing, original)

    class Unseeded(original, metaclass=Like):  # type: ignore[misc]
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            super().__init__(seeds.getrandbits(32))

        def seed(self, *args: Any, **kwargs: Any) -> None:
            super().seed(seeds.getrandbits(32))

    return Unseeded
