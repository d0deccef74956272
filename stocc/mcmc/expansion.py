"""The Hamiltonian expansion (Catumba, Ramos and Zaldivar): the state itself is a polynomial."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.errors import DerivativeError, DomainError, Source, warn
from stocc.mcmc.density import numbers
from stocc.mcmc.history import History
from stocc.mcmc.integrators import Integrator, integrator_named
from stocc.mcmc.measuring import finished, series_of
from stocc.mcmc.roughness import refuse_singularities
from stocc.mcmc.sampling import DEFAULT_WARMUP, Job
from stocc.mcmc.transitions import Scheme
from stocc.mcmc.tuning import refine, rounds, warm_up
from stocc.mcmc.walker import Stretch, Stride, Walker
from stocc.memory import within_memory
from stocc.passes.autodiff.monomials import Terms, as_order, series_terms
from stocc.runtime.options import DEFAULT_SAMPLES
from stocc.runtime.progress import Progress
from stocc.series import Series

_NEGLIGIBLE = 0.1
"""The bias that the step size is tuned for, in standard errors."""
_GROWTH = 1.5
"""Trajectories are shorter than a sampler's, since long ones amplify the higher orders."""
_REFINEMENTS, _MOST_WATCHED = 5, 1 << 20


@within_memory
def hamiltonian(
    action: Callable[..., Any],
    observable: Callable[..., Any],
    x0: Any,
    theta: Any,
    *,
    order: Any,
    step_size: Any = None,
    steps: int | None = None,
    integrator: str = "omelyan4",
    friction: float | None = None,
    args: Any = (),
    samples: int = DEFAULT_SAMPLES,
    warmup: int = DEFAULT_WARMUP,
    chains: int = 1,
    seed: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Series:
    """The Taylor series in `theta` of the observable's mean, for a smooth and convex action."""
    terms, found = (
        series_terms(as_order(order), numbers(theta, "theta").size),
        integrator_named(integrator),
    )
    if friction is not None and not (isinstance(friction, Real) and 0 < friction < math.inf):
        cause = f"friction must be a positive number or None, not {friction!r}"
        raise DomainError(cause, source=Source.of_caller())
    with Progress(progress) as bar:
        functions = [action, observable]
        job = Job.of(functions, x0, theta, args, samples, warmup, chains, seed, executor, bar)
        return _expand(job, terms, found, step_size, steps, friction)


def _expand(
    job: Job, terms: Terms, found: Integrator, step_size: Any, steps: int | None, friction: Any
) -> Series:
    job.density.refuse_jumps(sum(terms[-1]), x_moves=True)
    stride, start, left = job.stride("step_size", step_size, steps), job.x0, job.warmup
    if friction and step_size is None:  # Friction is a rate in the time of a unit mass.
        stride.size = np.ones(())
    # The modified energy that the integrator keeps moves a mean by at most this many errors.
    sensitivity = math.sqrt(job.samples * job.chains / 2)

    def refined(error: float) -> None:
        if step_size is None:
            refine(stride, error, _NEGLIGIBLE / sensitivity, found.order, steps is None)

    if step_size is None or steps is None:
        plain, left = job.walker(found, stride), job.warmup // 2
        warm_up(plain, stride, job.warmup - left, step_size is None, steps is None, _GROWTH)
        for _ in range(2):
            refined(_typical([x.vitals.error for x in plain.stretches(4, stride, False)]))
        start = plain.state[0]
        del plain

    stride.friction = float(friction or 0)
    scheme = Scheme(found, job.chains, stride.size.shape, terms, bool(friction))
    walker = Walker(job.density, job.inputs, scheme, start, job.seeds, job.workers, job.tally)
    for count in rounds(left, _REFINEMENTS if step_size is None else 1):
        refined(_typical([x.vitals.error for x in _checked(walker, count, stride)]))

    shapes = [(*x.shape, len(terms)) for x in job.density.simplified.results[1:]]
    history, squares, watched = History(job.chains, shapes), 0.0, []
    on_kink = concave = False
    job.tally.estimate = history.running_mean
    for part in _checked(walker, job.samples, stride):
        watched += [part.projection.copy()] * (history.length * job.chains < _MOST_WATCHED)
        history.add(part.records)
        squares, on_kink = squares + float((part.vitals.error**2).sum()), on_kink or part.on_kink
        concave = concave or bool((part.vitals.hump > 0).any())

    def visit(count: int) -> NDArray[Any]:
        sampler = job.walker(found, stride)
        sampler.state = walker.state[:1]
        moves = sampler.stretches(min(-(-count // job.chains), job.samples), stride, False)
        return np.concatenate([x.records[0].reshape(-1, *job.x0.shape) for x in moves])

    refuse_singularities(job.density, job.inputs, sum(terms[-1]), True, visit)
    _demand_bounded(np.concatenate(watched, 1), terms, 3.0 if concave else 1.5)

    error = math.sqrt(squares / (job.samples * job.chains))
    bias = (
        f"no accept step removes the energy error of {error:.1e}, which can move a mean by about "
        f"{error * sensitivity:.2g} of its errors"
    )
    if error * sensitivity > 1 and step_size is None:
        warn(f"the step could not be made small enough: {bias}")
    bias += "; and the action is not convex, so the series may not converge" * concave
    bias += "; and theta is on a kink or a threshold" * on_kink
    return finished(job.density, series_of(history, terms, "hamiltonian", bias))


def _typical(errors: list[NDArray[Any]]) -> float:
    with np.errstate(all="ignore"):
        return float(np.sqrt(np.mean(np.concatenate(errors, 1) ** 2)))


def _checked(walker: Walker, moves: int, stride: Stride) -> Iterator[Stretch]:
    for part in walker.stretches(moves, stride):
        if not (abs(part.vitals.error) < 1e100).all():
            raise DomainError(
                "a trajectory ran to where the action is not finite",
                "Take a smaller step_size. For an action with edges, use stocc.mcmc.reweight.",
                Source.of_caller(),
            )
        if not np.isfinite(part.projection).all():
            raise _divergence()
        yield part


def _divergence() -> DerivativeError:
    return DerivativeError(
        "the higher orders of the state grow without bound: the action is not convex enough for "
        "the Hamiltonian expansion",
        "Use stocc.mcmc.reweight on the draws of stocc.mcmc.hmc. If the action is convex, shorter "
        "trajectories or more friction will do.",
        Source.of_caller(),
    )


def tail_index(values: NDArray[Any]) -> float:
    """The power with which the chance of a large value falls."""
    sizes = np.sort(np.abs(values), None)[::-1]
    largest, usual = sizes[: max(sizes.size // 50, 10) + 1], sizes[sizes.size // 2]
    if sizes.size < 20 or not usual:
        return math.inf
    # Hill's estimate is blind to one burst that fills the whole tail.
    by_hill = float(np.log(largest[:-1] / largest[-1]).mean())
    return 1 / max(by_hill, math.log(sizes[0] / (8 * usual)) / math.log(sizes.size), 1e-300)


def _demand_bounded(projections: NDArray[Any], terms: Terms, least: float) -> None:
    """Where neighbouring trajectories part, the terms come in bursts that have no variance.

    A term of degree n has the tail of the nth power of one of the first, which must reach `least`.
    """
    indices = [(sum(m), tail_index(projections[..., i])) for i, m in enumerate(terms) if any(m)]
    if any(index < least / degree for degree, index in indices):
        raise _divergence()
    if any(index < 1 for _, index in indices):
        warn("a few samples carry the highest orders, so their errors may be far larger than shown")
