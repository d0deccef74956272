"""The series of a mean from draws at one point: ⟨w O⟩ / ⟨w⟩, with w = exp(S(θ) - S(θ + ε)).

A constant factor of w cancels. So each order of the action is taken from its mean over the first
draws, as is the observable, and an action of a million loses no digits to the exponential.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.derivatives.programs.base import beside_kinks
from stocc.errors import DomainError, Source, warn
from stocc.ir import shaping
from stocc.ir.build import Builder, apply, exp, hold
from stocc.ir.graph import Graph, Value
from stocc.ir.types import FLOAT, Type
from stocc.mcmc.density import Density, density_of, numbers
from stocc.mcmc.history import History
from stocc.mcmc.measuring import finished, series_of
from stocc.mcmc.roughness import refuse_singularities
from stocc.mcmc.sampling import Chain, name_of
from stocc.mcmc.support import refuse_moving_edges
from stocc.memory import within_memory
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.autodiff.monomials import Terms, as_order, series_terms
from stocc.passes.autodiff.taylor import Taylor
from stocc.passes.rewrite import fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.runtime.launch import Outcome, Run, launch
from stocc.series import Series
from stocc.trace.state.structures import as_array

_MOST_NUMBERS, _MOST_DRAWS = 1 << 20, 1 << 13
"""Of one batch."""


@within_memory
def reweight(
    action: Callable[..., Any],
    observable: Callable[..., Any],
    draws: Any,
    theta: Any,
    *,
    order: Any,
    args: Any = (),
) -> Series:
    """The Taylor series in `theta` of the observable's mean, from draws made at `theta`.

    `draws` is a `Chain`, an array with the samples first, or an iterable of states in their order.
    """
    point = numbers(theta, "theta")
    terms = series_terms(as_order(order), point.size)
    own_action = isinstance(draws, Chain) and draws._origin[0] == name_of(action)
    if own_action and draws._origin[1].shape == point.shape and (draws._origin[1] != point).any():
        raise _bad(f"this chain was run at theta = {draws._origin[1]}, not at {point}")

    batches = _batches(draws)
    first = next(batches, None)
    if first is None:
        raise _bad("there are no draws")
    density, inputs = density_of([action, observable], np.array(first[0, 0]), point, args)
    density.refuse_jumps(sum(terms[-1]), x_moves=False)
    chains, results = len(first), density.simplified.results
    room = chains * _length(chains, density.state.size)
    kernel = density.kernel_for((terms, room), lambda: _weigher(density, terms, room), room < 32)
    states = np.zeros((room, *density.state.shape), density.state.dtype)
    centres: list[Any] = [*np.zeros(len(terms) - 1), *(np.zeros(x.shape) for x in results[1:])]

    def weigh(batch: NDArray[Any]) -> tuple[list[NDArray[Any]], str | None]:
        run = Run(0, chains * batch.shape[1])
        states[: run.samples] = batch.reshape(run.samples, *states.shape[1:])

        def towards(sign: float) -> Outcome:
            return launch(kernel, [*inputs, states, sign, *centres], run, keep=True)

        outcome, caveat = beside_kinks(towards, 0, len(terms[0]))
        found = [x.reshape(chains, batch.shape[1], *x.shape[1:]) for x in outcome.results]
        if not np.isfinite(found[0][..., 0]).all():
            raise _bad(
                "the action is NaN or infinite at one of the draws, which it cannot have made"
            )
        return found, caveat

    (actions, _, *observed), _ = weigh(first)
    if terms[1:]:
        seen = first.reshape(-1, *first.shape[2:])
        refuse_moving_edges(density, inputs, seen)
        refuse_singularities(density, inputs, sum(terms[-1]), False, lambda n: _spread(seen, n))
    centres = [*actions.mean((0, 1))[1:], *(x[..., 0].mean((0, 1)) for x in observed)]
    history = History(chains, [(len(terms),), *((*x.shape, len(terms)) for x in results[1:])])
    caveat, moved, start = None, False, first[:, :1].copy()
    for batch in itertools.chain([first], batches):
        (_, *weighted), own = weigh(batch)
        history.add(weighted)
        caveat, moved = caveat or own, moved or bool((batch != start).any())
    if not moved:
        warn("all the draws are the same, so the errors of 0 mean nothing")
    weights, *sums = series_of(history, terms, "reweight", caveat)
    pairs = zip(sums, centres[len(terms) - 1 :], strict=True)
    return finished(density, [total / weights + centre for total, centre in pairs])


def _bad(cause: str) -> DomainError:
    return DomainError(cause, source=Source.of_caller())


def _spread(states: NDArray[Any], count: int) -> NDArray[Any]:
    return states[:: -(-len(states) // count)]


def _length(chains: int, size: int) -> int:
    return max(min(_MOST_NUMBERS // max(size, 1), _MOST_DRAWS) // chains, 1)


def _batches(draws: Any) -> Iterator[NDArray[Any]]:
    """Each has axes along the chains and along time."""
    chains, draws = (
        (draws.chains, draws.draws) if isinstance(draws, Chain) else (1, as_array(draws))
    )
    if isinstance(draws, np.ndarray) and draws.shape:
        whole = draws.reshape(chains, len(draws) // chains, *draws.shape[1:])
        length = _length(chains, draws[:1].size)
        for start in range(0, whole.shape[1], length):
            yield numbers(whole[:, start : start + length], "draws", "biu")
        return
    if not isinstance(draws, Iterable) or isinstance(draws, np.ndarray):
        raise _bad(f"draws must be a Chain, an array or an iterable of states, not {draws!r:.200}")
    batch: list[NDArray[Any]] = []
    shape = None
    for state in draws:
        batch.append(numbers(state, "each draw"))
        if batch[-1].shape != (shape := batch[0].shape if shape is None else shape):
            raise _bad(f"a draw has the shape {batch[-1].shape}, and the first had {shape}")
        if len(batch) == _length(1, batch[0].size):
            yield np.stack(batch)[None]
            batch = []
    if batch:
        yield np.stack(batch)[None]


def _weigher(density: Density, terms: Terms, room: int) -> Graph:
    """After the density's inputs it takes the draws, the Taylor pass's sign, the centre of each
    higher term of the action, and those of the observable. It returns S, w, and w times each
    centred part of the observable.
    """
    params, state = fresh(density.simplified.params), density.state
    draws, shift = Value(Type(state.dtype, (room, *state.shape)), "draws"), Value(Type(FLOAT))
    centres = [Value(Type(FLOAT, x.shape), "centre") for x in density.simplified.results[1:]]
    plain = Graph((*params, draws, shift, *centres))
    with Builder().inside(plain):
        x = shaping.row(draws, apply("sample_number", params[0]))
        action, *observed = density.observed(params, x)
        weight = exp(shift - (action - hold(action)))
        pairs = zip(observed, centres, strict=True)
        plain.results = (action, weight, *(weight * (x - centre) for x, centre in pairs))

    params, centres_given = fresh((*params, draws)), fresh(centres)
    sign, higher = Value(Type(FLOAT), "sign"), {m: Value(Type(FLOAT)) for m in terms[1:]}
    made = Graph((*params, sign, *higher.values(), *centres_given))
    with Builder().inside(made):
        taylor = Taylor(Dependence(plain, [plain.params[density.theta], shift]), terms, sign)
        taylor.seed([params[density.theta]])
        taylor.polynomials.known[zero := hold(0.0)] = higher
        made.results = tuple(map(taylor.stacked, taylor.run(plain, *params, zero, *centres_given)))
    return simplify(made)
