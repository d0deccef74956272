"""An expectation as a function with a rule for JAX's reverse mode.

The mean and the pullback are pure callbacks of their arguments and a seed. Fresh seeds come from a
callback with an effect, which JAX neither merges with its twin nor lifts out of a loop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback

from stocc.errors import DomainError, TraceError
from stocc.interop.application import Application, Mean, Pullback, static_needed
from stocc.interop.expectation import Expectation, no_second_derivative
from stocc.runtime.options import plan_run
from stocc.storage import Stored

_SEEDS = jax.ShapeDtypeStruct((2, 2), np.uint32)
"""One for the mean and one for the pullback, in halves, since JAX may have no 64 bits."""


class JaxFunction(Stored):
    def __init__(self, expectation: Expectation) -> None:
        self._expectation, self.__name__ = expectation, expectation.model.__name__

    def __repr__(self) -> str:
        return f"<stocc.interop.to_jax of {self.__name__}>"

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        application = Application(self._expectation, args, kwargs, _is_array)
        arrays = application.arrays
        try:
            mean = Mean(application, [*map(_stand_in, arrays)])
        except (DomainError, TraceError) as error:
            if any(_is_traced(x) and not x.shape and x.dtype.kind in "biu" for x in arrays):
                error.add_note(str(static_needed("was taken to be 1")))
            raise
        if self._expectation.is_fixed:
            seeds = np.zeros(_SEEDS.shape, _SEEDS.dtype)
        else:
            # The operands make `vmap` ask for the seeds of each row.
            rows = [jnp.ravel(jax.lax.stop_gradient(x))[:1] for x in arrays if _is_traced(x)]
            seeds = io_callback(_FreshSeeds(mean.seed), _SEEDS, _anchor(), *rows)
        return mean.result(_differentiable(mean)(seeds, *arrays))


def _anchor() -> Any:
    """Differentiating a loop lifts out what no step changes, effects too, unless it reads a `Ref`.

    Each call has its own, since a computation that fails takes the `Ref`s that it reads with it.
    """
    with jax.core.eval_context():
        ref = jax.new_ref(jnp.zeros(()))
    return ref[...]


@dataclass(frozen=True)
class _FreshSeeds:
    """Those of one source are equal, so that JAX compiles their call once."""

    source: Any

    def __call__(self, *_: Any) -> Any:
        keys = [plan_run(1, self.source, []).key for _ in range(2)]
        return np.array(keys, np.uint64).view(np.uint32).reshape(_SEEDS.shape)


def _differentiable(mean: Mean) -> Any:
    application = mean.application
    floats = [x for x in application.arrays if jnp.issubdtype(x.dtype, jnp.floating)]
    outputs = [jax.ShapeDtypeStruct(x, jnp.result_type(float, *floats)) for x in mean.shapes]

    def seed_of(halves: Any) -> Any:
        fixed = application.expectation.is_fixed
        return mean.seed if fixed else int.from_bytes(np.asarray(halves).tobytes(), "little")

    def value(seeds: Any, *arrays: Any) -> Any:
        arrays = tuple(map(jnp.asarray, arrays))
        return _on_host(lambda seeds, x: mean(seed_of(seeds[0]), x), outputs, seeds, arrays)

    def forward(seeds: Any, *primals: Any) -> Any:
        arrays, moving = [jnp.asarray(x.value) for x in primals], [x.perturbed for x in primals]
        pullback = Pullback(application, [*map(_stand_in, arrays)], moving)
        return value(seeds.value, *arrays), (jax.tree_util.Partial(pullback), seeds.value, arrays)

    def backward(residuals: Any, given: Any) -> Any:
        held, seeds, arrays = residuals
        moving = held.func.moving
        cotangents = [
            np.zeros(x.shape, x.dtype) if isinstance(x, jax.custom_derivatives.SymbolicZero) else x
            for x in given
        ]
        wanted = [
            jax.ShapeDtypeStruct(x.shape, x.dtype)
            for x, moves in zip(arrays, moving, strict=True)
            if moves
        ]

        def pull(seeds: Any, arrays: Any, cotangents: Any) -> Any:
            return held(cotangents, seed_of(seeds[1]), arrays)

        found = iter(_on_host(pull, wanted, seeds, arrays, cotangents))
        return None, *(next(found) if moves else None for moves in moving)

    function = jax.custom_vjp(value)
    function.defvjp(forward, backward, symbolic_zeros=True)
    return function


def _on_host(function: Callable[..., Any], results: Sequence[Any], *operands: Any) -> Any:
    """At once if the operands are known, so that an error arrives as itself."""
    narrows = not jax.config.jax_enable_x64

    def run(*known: Any) -> list[Any]:
        found = function(*jax.tree.map(lambda x: _widened(x, narrows), known))
        return [np.asarray(x, like.dtype) for x, like in zip(found, results, strict=True)]

    if not any(map(_is_traced, jax.tree.leaves(operands))):
        return [*map(jnp.asarray, run(*operands))]

    def refuse(*_: Any) -> Any:
        raise no_second_derivative()

    later = jax.custom_jvp(lambda *x: jax.pure_callback(run, results, *x, vmap_method="sequential"))
    later.defjvp(refuse)
    return later(*operands)


def _is_array(thing: Any) -> bool:
    return isinstance(thing, jax.Array)


def _is_traced(thing: Any) -> bool:
    return isinstance(thing, jax.core.Tracer)


def _stand_in(array: Any) -> Any:
    known = np.ones(np.shape(array), jnp.result_type(array)) if _is_traced(array) else array
    return _widened(known, not jax.config.jax_enable_x64)


def _widened(array: Any, narrows: bool) -> Any:
    """If JAX `narrows` every Python or NumPy integer to int32, it would wrap round early."""
    found = np.asarray(array)
    return found.astype(np.int64) if found.dtype == np.int32 and narrows else found
