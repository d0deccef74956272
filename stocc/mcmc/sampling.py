"""The samplers: a random walk, and Hamiltonian Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stocc.errors import DomainError, Source, warn
from stocc.mcmc.density import Density, density_of, numbers
from stocc.mcmc.history import History, warn_if_short
from stocc.mcmc.integrators import Integrator, integrator_named
from stocc.mcmc.transitions import MOST_WIDTHS, Scheme
from stocc.mcmc.tuning import LEAST_STEPS, warm_up
from stocc.mcmc.walker import Stride, Tally, Walker
from stocc.memory import demand_memory, within_memory
from stocc.runtime.autocorrelation import gamma_method
from stocc.runtime.executors import Workers
from stocc.runtime.options import DEFAULT_SAMPLES, plan_run
from stocc.runtime.progress import Progress
from stocc.settings import whole_number
from stocc.storage import Stored

DEFAULT_WARMUP = 1000
_LEAST_ACCEPTANCE, _WATCHED = 0.02, 16


@dataclass(frozen=True, repr=False, eq=False)
class Chain(Stored):
    draws: NDArray[Any]
    """Samples first, chain after chain."""
    acceptance: float
    chains: int
    autocorrelation_time: float
    """The longest among the action and some coordinates."""
    step_size: Any
    """As it was given or tuned; for a random walk, its scale."""
    steps: int
    _origin: tuple[str, NDArray[Any]] = field(kw_only=True)
    """The action's name, and theta."""

    def __len__(self) -> int:
        return len(self.draws)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.draws, dtype, copy=copy)

    def __repr__(self) -> str:
        return (
            f"<stocc.mcmc.Chain of {self.chains} × {len(self) // self.chains:,} draws, acceptance "
            f"{self.acceptance:.2f}, autocorrelation time {self.autocorrelation_time:.3g}>"
        )


def name_of(action: Any) -> str:
    code = getattr(getattr(action, "py_func", action), "__code__", None)
    return f"{code.co_filename}:{code.co_firstlineno}:{code.co_name}" if code else str(id(action))


class Job(NamedTuple):
    """What a call asks for, checked."""

    density: Density
    inputs: list[Any]
    x0: NDArray[Any]
    samples: int
    warmup: int
    chains: int
    seeds: np.random.Generator
    workers: Workers | None
    tally: Tally

    @classmethod
    def of(
        cls,
        functions: Sequence[Any],
        x0: Any,
        theta: Any,
        args: Any,
        samples: Any,
        warmup: Any,
        chains: Any,
        seed: Any,
        executor: Any,
        progress: Progress,
    ) -> Job:
        run, start = plan_run(samples, seed, [], executor), numbers(x0, "x0")
        counts = whole_number("warmup", warmup, 0), whole_number("chains", chains)
        plan_run((run.samples + counts[0]) * counts[1], 0, [])
        demand_memory(start.nbytes * counts[1], "the state of the chains", "Run fewer chains.")
        if not start.size or not np.isfinite(start).all():
            raise DomainError(
                f"x0 must hold finite numbers, not {x0!r:.200}", source=Source.of_caller()
            )
        density, inputs = density_of(functions, start, numbers(theta, "theta"), args)
        density.demand_finite(inputs)
        seeds, tally = np.random.default_rng(run.key), Tally(progress, run.samples + counts[0])
        return cls(density, inputs, start, run.samples, *counts, seeds, run.workers, tally)

    def stride(self, name: str, size: Any, steps: Any) -> Stride:
        """From what was given. What is None gets a value to start tuning from."""
        found = np.ones(self.x0.shape * (self.x0.size <= MOST_WIDTHS))
        found = found if size is None else numbers(size, name)
        if found.shape not in ((), self.x0.shape) or not np.all((found > 0) & (found < math.inf)):
            cause = (
                f"{name} must be a positive number, or one for each coordinate, not {size!r:.200}"
            )
            raise DomainError(cause, source=Source.of_caller())
        return Stride(found, LEAST_STEPS if steps is None else whole_number("steps", steps))

    def walker(self, integrator: Integrator | None, stride: Stride) -> Walker:
        scheme = Scheme(integrator, self.chains, stride.size.shape)
        return Walker(
            self.density, self.inputs, scheme, self.x0, self.seeds, self.workers, self.tally
        )


@within_memory
def metropolis(
    action: Callable[..., Any],
    x0: Any,
    theta: Any,
    *,
    scale: Any = None,
    args: Any = (),
    samples: int = DEFAULT_SAMPLES,
    warmup: int = DEFAULT_WARMUP,
    chains: int = 1,
    seed: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Chain:
    """Draws from the density `exp(-action(x, theta))`, by a random walk with normal steps."""
    with Progress(progress) as bar:
        job = Job.of([action], x0, theta, args, samples, warmup, chains, seed, executor, bar)
        stride = job.stride("scale", scale, 1)
        return _sample(job, name_of(action), None, stride, scale is None, False)


@within_memory
def hmc(
    action: Callable[..., Any],
    x0: Any,
    theta: Any,
    *,
    step_size: Any = None,
    steps: int | None = None,
    integrator: str = "omelyan4",
    args: Any = (),
    samples: int = DEFAULT_SAMPLES,
    warmup: int = DEFAULT_WARMUP,
    chains: int = 1,
    seed: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Chain:
    """Draws from the density `exp(-action(x, theta))`, by Hamiltonian Monte Carlo."""
    found = integrator_named(integrator)
    with Progress(progress) as bar:
        job = Job.of([action], x0, theta, args, samples, warmup, chains, seed, executor, bar)
        stride = job.stride("step_size", step_size, steps)
        return _sample(job, name_of(action), found, stride, step_size is None, steps is None)


def _sample(
    job: Job, name: str, integrator: Integrator | None, stride: Stride, sizes: bool, lengths: bool
) -> Chain:
    advice = "Take fewer at a time: `reweight` also reads draws from a generator."
    demand_memory(job.chains * job.samples * job.x0.nbytes, "keeping these draws", advice)
    walker = job.walker(integrator, stride)
    warm_up(walker, stride, job.warmup, sizes, lengths)

    draws, accepted = np.empty((job.chains, job.samples, *job.x0.shape)), 0.0
    watched = np.unique(np.linspace(0, job.x0.size - 1, _WATCHED).astype(int))
    history = History(job.chains, [(), watched.shape])
    job.tally.estimate = lambda: f"acceptance {accepted / (job.chains * history.length):.2f}"
    for vitals, _, (states,), _ in walker.stretches(job.samples, stride):
        draws[:, history.length : history.length + states.shape[1]] = states
        history.add([vitals.action, states.reshape(*states.shape[:2], -1)[..., watched]])
        accepted += float(vitals.accepted.sum())

    replicas = np.vstack(history.replicas())
    deviations = (replicas[:, 1:] - replicas[:, :1]).reshape(len(replicas), job.chains, -1)
    time = history.bin * float(gamma_method(deviations)[1].max())
    acceptance = accepted / (job.chains * job.samples)
    if acceptance < _LEAST_ACCEPTANCE:
        warn(f"the acceptance is only {acceptance:.2g}: take smaller steps, or a longer warm-up")
    else:
        warn_if_short(time, job.samples, job.chains)
    origin = name, np.array(job.inputs[job.density.theta - 1])
    settings = stride.size[()], round(stride.steps)
    return Chain(
        draws.reshape(-1, *job.x0.shape), acceptance, job.chains, time, *settings, _origin=origin
    )
