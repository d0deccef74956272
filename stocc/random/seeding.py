"""Generators made and seeded inside a model. All their draws come from the run's own stream.

So a copy of a generator cannot repeat the draws of its original, as it would in plain Python.
Either may draw after the copy is made, but not both.
"""

import functools
import random
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stocc.errors import Source
from stocc.ir.graph import Value
from stocc.laws.discrete import INTEGERS
from stocc.trace.interpreter.native import call_library
from stocc.trace.state.concrete import unavailable
from stocc.trace.state.ownership import overrides
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.snapshots import GENERATORS, generator_state
from stocc.trace.state.structures import SHARED_GENERATORS, generator_base
from stocc.trace.state.values import GeneratorState, Stream, Traced, Tracer, Unavailable

_LEAST_SEEDS = 10**6 - 1
_KEEPING = ("cast", "add", "trunc", "hold", "reshape", "drawn")
"""Ops that leave a seed as varied as it was."""


@dataclass(frozen=True, eq=False)
class Seed:
    source: Source | None


class FreshSeed(np.random.SeedSequence):
    """The class of the stream that stands in for a seed sequence with the system's entropy."""


def note_draw(generator: Any) -> None:
    active = recording()
    _advance(generator)
    active.draws.append((active.seeds.get(_key(generator)), active.source))


_SHARE_DRAWS = "To give two runs the same numbers, draw them once and pass them to both."


def _advance(generator: Any) -> None:
    active, cls = recording(), generator.__class__
    if own := overrides(cls) - {"__init__"}:
        cause = f"`{cls.__name__}` is a generator with a `{min(own)}` of its own"
        raise refusal(cause, "Keep a plain generator in an attribute of your class instead.")
    if type(generator) is Stream:
        state = generator._state
        repeats = state.point or state.repeats
        state.point.append(active.source)
        state.point = []
    else:
        repeats = _is_real_copy(generator)
        if _key(generator) not in active.seeds and not active.environment.is_random(generator):
            active.seeds[_key(generator)] = Seed(active.source)  # Native code has seeded it.
    if repeats:
        raise refusal(
            "this generator starts from the same state as another, and would repeat its draws",
            _SHARE_DRAWS,
            filter(None, active.open_loops),
        )


def _is_real_copy(generator: Any) -> bool:
    """One within a library's object is the real thing, which never moves while it is traced."""
    drawing, bits = recording().environment.drawing, getattr(generator, "bit_generator", generator)
    if id(bits) in drawing:
        return False
    drawing[id(bits)] = bits
    return drawing.setdefault(generator_state(bits), bits) is not bits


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
    if type(generator) is Stream and type(given) is not Stream:
        generator._state.point, generator._state.repeats = [], False
    if given is None:
        active.seeds.pop(_key(generator), None)
        return
    if type(given) is Stream:
        active.seeds[_key(generator)] = active.seeds.get(_key(given))
        if type(generator) is Stream:
            is_seed = given.__class__ is FreshSeed
            generator._state = _copied_state(given) if is_seed else given._state
        return
    if isinstance(given, Tracer) and _is_fresh(given.value, generator):
        active.seeds.pop(_key(generator), None)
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


def _is_fresh(number: Value, generator: Any) -> bool:
    """Whether a seed is as good as the system's entropy, and no other generator has it.

    That is a wide draw made for this very seed, or a clock that is read once.
    """
    active, nodes = recording(), list(recording().regions[-1].nodes)
    while number.node in nodes and (wanted := [x for x in number.operands if x.constant is None]):
        if len(wanted) > 1 or number.op not in _KEEPING or number.dtype.itemsize < 4:
            break
        number = wanted[0]
    if number.op == "opaque" and not heap().in_branch:
        # `random` and NumPy make different streams of one seed.
        name: Hashable = "clock", isinstance(generator, random.Random)
    elif number.op == "draw" and number.node in nodes and _span(number) >= _LEAST_SEEDS:
        name = number
    else:
        return False
    return active.seeds.setdefault(("seed", name), seed := object()) is seed


def _span(draw: Value) -> float:
    assert draw.node
    highest = draw.node.attrs["law"] is INTEGERS and draw.node.inputs[-1].number
    return highest or 0


def _make(cls: type, *args: Any, **kwargs: Any) -> Stream:
    made: Stream = heap().born(Stream(cls))
    seed(made, *args, *kwargs.values())
    return made


for _cls in GENERATORS:
    handles(_cls, always=True)(functools.partial(_make, _cls))
for _name in ("default_rng", "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"):
    handles(getattr(np.random, _name), always=True)(functools.partial(_make, np.random.Generator))
handles(random.SystemRandom, always=True)(functools.partial(_make, random.Random))
handles(np.random.seed, always=True)(functools.partial(seed, SHARED_GENERATORS[0]))
handles((np.random.RandomState, "seed"), (random.Random, "seed"), always=True)(seed)


@handles((np.random.Generator, "spawn"), always=True)
def _spawn(generator: Any, n_children: int) -> list[Stream]:
    _advance(generator)
    children = [_make(np.random.Generator, generator) for _ in range(n_children)]
    for child in children:
        child._state = GeneratorState()
    return heap().born(children)  # type: ignore[no-any-return]


@handles(*((cls, "__deepcopy__") for cls in GENERATORS), (random.Random, "__copy__"), always=True)
def _copy(generator: Stream) -> Stream:
    made = _make(generator.__class__, generator)
    made._state = _copied_state(generator)
    return made


def _copied_state(original: Stream) -> GeneratorState:
    active, state = recording(), original._state.copy()
    state.repeats |= bool(active.open_loops or active.routines) and not heap().is_new(original)
    return state


@handles(np.random.SeedSequence, always=True)
def _seed_sequence(entropy: Any = None, **options: Any) -> Any:
    if entropy is None:
        return _make(FreshSeed)
    return call_library(np.random.SeedSequence, entropy, **options)


@handles((FreshSeed, "spawn"), always=True)
def _spawn_seeds(_: Stream, n_children: int) -> list[Stream]:
    return heap().born([_make(FreshSeed) for _ in range(n_children)])  # type: ignore[no-any-return]


@handles((FreshSeed, "*"), always=True)
def _entropy(*_: Any, **__: Any) -> Unavailable:
    cause = "this reads the system's entropy, which would be frozen in the compiled model"
    return unavailable(cause, "Make a generator from the seed sequence, and draw from that.")


@handles((np.random.Generator, "bit_generator"), always=True)
def _bits(generator: Stream) -> Stream:
    """One stream stands in for a generator and for its bits."""
    return generator


@handles((np.random.Generator, "__copy__"), (np.random.RandomState, "__copy__"), always=True)
def _shallow_copy(generator: Stream) -> Stream:
    """NumPy's shallow copies draw from the original's own bits."""
    return _make(generator.__class__, generator)


@handles(
    *((cls, name) for cls in GENERATORS for name in ("get_state", "getstate", "jumped")),
    *((cls, name) for cls in GENERATORS for name in ("set_state", "setstate", "advance")),
    *((np.random.Generator, name) for name in ("state", "seed_seq")),
    always=True,
)
def _by_state(*_: Any, **__: Any) -> None:
    raise refusal("the state of a generator cannot be saved, restored or moved", _SHARE_DRAWS)
