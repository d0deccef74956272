"""One run of a kernel, on all threads."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stocc.backend.interface import PARTS, Control, Job, Team
from stocc.backend.kernel import MOST_LANES, Kernel
from stocc.backend.memory import ALIGNMENT
from stocc.errors import StoccError
from stocc.ir.graph import Node
from stocc.ir.structure import too_many_steps
from stocc.memory import demand_memory
from stocc.runtime.blas_threads import single_threaded_blas
from stocc.runtime.moments import block_size, combine, of_one
from stocc.runtime.threads import run_together, scratch_memory
from stocc.settings import config


class Run(NamedTuple):
    """What decides the draws."""

    key: int
    samples: int


class Outcome(NamedTuple):
    results: list[Any]
    """For each result its samples, or its `Moments`."""
    notes: list[Node]
    lost: int
    """How many samples had a NaN."""
    sums: Sequence[Any] = ()
    """What the moments were combined from, for blocks of this many samples."""
    block: int = 0


def launch(kernel: Kernel, inputs: Sequence[Any], run: Run, keep: bool) -> Outcome:
    module, samples = kernel.module, run.samples
    if samples == 1 and not keep:  # Sums would take several times the memory of a large gradient.
        outcome = launch(kernel, inputs, run, keep=True)
        return outcome._replace(results=list(map(of_one, outcome.results)))
    elements = sum(type.size for type in kernel.results)
    block = block_size(samples, MOST_LANES if kernel.across else 1, elements)
    blocks = -(-samples // block)
    threads = min(config.threads, blocks)
    shapes = [(samples, *x.shape) if keep else (blocks, 3, *x.shape) for x in kernel.results]
    dtypes = [type.dtype if keep else np.dtype(float) for type in kernel.results]
    rows = samples if keep else 3 * blocks
    row = sum(x.size * d.itemsize for x, d in zip(kernel.results, dtypes, strict=True))
    advice = "Use smaller arrays or fewer threads, or take the mean rather than every sample."
    demand_memory(threads * module.scratch + rows * row, "this call", advice)

    outputs = [np.empty(shape, dtype) for shape, dtype in zip(shapes, dtypes, strict=True)]
    arrays = [
        np.require(x, type.dtype, ["C", "A"]) for x, type in zip(inputs, kernel.inputs, strict=True)
    ]
    limit = config.max_steps
    header = {Job.SAMPLES: samples, Job.BLOCK: block, Job.MAX_STEPS: limit, Job.KEEP: keep}
    words = [
        *(header[field] for field in Job),
        run.key,
        *map(_word, [*arrays, *module.constants, *outputs]),
    ]
    job, control = np.array(words, np.uint64), np.zeros(len(Control), np.int64)
    reported = len(module.notes) + max((len(node.inputs) for node in module.faults), default=0)

    def cancel() -> None:
        control[Control.CANCEL] = 1

    def work(team: NDArray[Any]) -> tuple[int, NDArray[Any]]:
        try:
            scratch = scratch_memory(module.scratch + ALIGNMENT)
            start, report = (
                -(-_word(scratch) // ALIGNMENT) * ALIGNMENT,
                np.zeros(reported, np.uint64),
            )
            addresses = _word(job), _word(control), start, _word(report), _word(team)
            if (status := kernel.machine.function(*addresses)) > 0:
                cancel()
            return status, report
        finally:
            team[Team.ROUND] = -1

    # Threads that have no block of their own help with the long loops of one that has.
    teams, assist = np.zeros((threads, Team.SIZE), np.int64), kernel.machine.assist
    members = min(config.threads // threads, PARTS) if assist else 1
    tasks: list[Callable[[], Any]] = [functools.partial(work, team) for team in teams]
    tasks += [
        functools.partial(_help, assist, team, n * PARTS // members)
        for team in teams
        for n in range(1, members)
    ]

    # The threads hold what the job points to, in case they outlast an interrupted caller.
    work.memory = arrays, outputs  # type: ignore[attr-defined]
    with single_threaded_blas() if kernel.uses_blas else contextlib.nullcontext():
        reports = run_together(tasks, cancel)[:threads]
    for status, report in reports:
        if status > 0:
            raise _error(module.faults[status - 1], report[len(module.notes) :], limit)
    notes = [node for i, node in enumerate(module.notes) if any(report[i] for _, report in reports)]
    *results, flags = outputs
    if keep:
        return Outcome(results, notes, int(flags.sum()))
    lost = round(float(combine(flags, samples, block).mean) * samples) if flags.any() else 0
    return Outcome([combine(sums, samples, block) for sums in results], notes, lost, results, block)


def _help(assist: Any, team: NDArray[Any], first: int) -> None:
    assist(_word(team), first)


def _word(array: NDArray[Any]) -> int:
    """A number's bits, or an array's address."""
    if array.shape:
        return int(array.__array_interface__["data"][0])
    return int.from_bytes(array.tobytes(), "little")


def _error(node: Node, report: NDArray[Any], limit: int) -> StoccError:
    if node.op == "loop":
        return too_many_steps(limit, node.source)
    values = [report[i : i + 1].view(x.dtype)[0] for i, x in enumerate(node.inputs[1:])]
    error: StoccError = node.attrs["complaint"].error(values, node.source)
    return error
