"""One run of a kernel: on the calling thread if it is brief, else on all threads or on workers."""

from __future__ import annotations

import array
import contextlib
import functools
import math
import struct
import time
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stocc.backend.abi import CANCELLED, FINISHED, PARTS, Control, Job, Team
from stocc.backend.kernel import MOST_LANES, Kernel
from stocc.backend.llvm.machine import Machine
from stocc.backend.loops.dialect import ALIGNMENT
from stocc.errors import StoccError
from stocc.ir.graph import Node
from stocc.ir.ops.structure import too_many_steps
from stocc.ir.types import FLOAT, Type
from stocc.memory import SMALL, demand, room_for, within_memory
from stocc.runtime.adjacent import side_by_side
from stocc.runtime.blas_threads import single_threaded_blas
from stocc.runtime.moments import block_size, combine, of_one
from stocc.runtime.progress import FIRST, Headline, Progress
from stocc.runtime.threads import affordable_threads, run_together, scratch_memory, start
from stocc.runtime.watchdog import run_briefly
from stocc.settings import config

if TYPE_CHECKING:
    from stocc.runtime.executors import Workers

_LEAST_SHARED, _BRIEF = 2e-4, 1e-2
"""In seconds, the work that is worth a second thread, and the wait that is worth no handover."""
_paces: weakref.WeakKeyDictionary[Machine, float] = weakref.WeakKeyDictionary()
"""The seconds that a sample last took. They decide which thread runs, and so no result."""
_FIELDS, _CONTROL, _TEAM = tuple(Job), bytes(8 * len(Control)), bytes(8 * Team.SIZE)
_DOUBLE = struct.Struct("<d")


class Run(NamedTuple):
    """The key and the number of samples decide the draws."""

    key: int
    samples: int
    workers: Workers | None = None
    progress: Progress | None = None
    max_steps: int | None = None
    """A lower limit than `config.max_steps`, for a run that only explores."""


class Outcome(NamedTuple):
    results: list[Any]
    """For each result its samples, or its `Moments`."""
    notes: list[Node]
    lost: int
    """How many samples had a NaN."""
    sums: Sequence[Any] = ()
    """What the moments were combined from, for blocks of this many samples."""
    block: int = 0


class Share(NamedTuple):
    """Some whole blocks of a run: the samples from `first` to before `end`."""

    key: int
    first: int
    end: int
    block: int
    keep: bool
    max_steps: int

    @property
    def blocks(self) -> int:
        return -(-(self.end - self.first) // self.block)

    @property
    def first_row(self) -> int:
        """Where it starts in the outputs of the whole run."""
        return self.first if self.keep else self.first // self.block

    def outputs(self, results: Sequence[Type]) -> list[NDArray[Any]]:
        if self.keep:
            if self.end - self.first == 1:
                return side_by_side(results)
            return [np.empty((self.end - self.first, *x.shape), x.dtype) for x in results]
        blocks = self.blocks
        return [np.empty((blocks, 3, *x.shape)) for x in results]


class Part(NamedTuple):
    """What came of a share."""

    outputs: list[NDArray[Any]]
    notes: list[int]
    error: StoccError | None = None


class Observer:
    """Hears from a share that is not brief, on the thread that waits for it."""

    def start(self, outputs: Sequence[NDArray[Any]]) -> None:
        """Before anything is written to these."""

    def tick(self, done: int, rows: int) -> None:
        """About `done` samples are done, in the first `rows` of the outputs."""


class _Reporter(Observer):
    def __init__(self, progress: Progress, share: Share, headline: Headline) -> None:
        self.progress, self.share, self.headline = progress, share, headline
        self.sums = self.before = np.empty((0, 3))
        progress.begin(share.end, "samples")

    def start(self, outputs: Sequence[NDArray[Any]]) -> None:
        sums = outputs[self.headline.result]
        if sums.size and not self.share.keep:
            self.sums = sums.reshape(len(sums), 3, -1)[..., self.headline.element]
            self.sums[:] = np.nan
            self.before = self.sums.copy()

    def tick(self, done: int, rows: int) -> None:
        now = self.sums.copy()
        # Blocks end out of order, and sums that are still growing would skew the estimate.
        settled = (now == self.before).all(1) | (done == self.share.end)
        settled[min(rows, self.share.end // self.share.block) :] = False
        whole, self.before = now[settled], now
        self.progress.update(done, lambda: self.headline.text(whole, self.share.block))


def launch(
    kernel: Kernel, inputs: Sequence[Any], run: Run, keep: bool, headline: Headline = FIRST
) -> Outcome:
    samples = run.samples
    if samples == 1 and not keep:  # Sums would take several times the memory of a large gradient.
        outcome = launch(kernel, inputs, run, keep=True)
        return outcome._replace(results=list(map(of_one, outcome.results)))
    elements = sum([type.size for type in kernel.results])
    block = block_size(samples, MOST_LANES if kernel.across else 1, elements)
    share = Share(run.key, 0, samples, block, keep, run.max_steps or config.max_steps)
    arrays = [_as_input(x, type) for x, type in zip(inputs, kernel.inputs, strict=True)]
    observer = _Reporter(run.progress, share, headline) if run.progress else Observer()
    if run.workers:
        part = run.workers.run(kernel, arrays, share, observer)
    else:
        part = run_share(kernel, arrays, share, config.threads, observer)
    if part.error:
        raise part.error
    if run.progress and run.progress.shows():
        observer.tick(samples, samples)
    notes = [kernel.module.notes[i] for i in part.notes]
    *results, flags = part.outputs
    if keep:
        return Outcome(results, notes, int(np.count_nonzero(flags)))
    some = np.count_nonzero(flags)
    lost = round(float(combine(flags, samples, block).mean) * samples) if some else 0
    return Outcome([combine(sums, samples, block) for sums in results], notes, lost, results, block)


def _crew(kernel: Kernel, share: Share, most_threads: int) -> tuple[int, int]:
    """The teams, and the threads in each. Where memory is short they are fewer."""
    keep, scratch = share.keep, kernel.module.scratch
    teams = min(most_threads, share.blocks)
    rows = share.end - share.first if keep else 3 * share.blocks
    outputs = rows * sum([x.size * (x.dtype.itemsize if keep else 8) for x in kernel.results])
    if (wanted := teams * scratch + outputs) >= SMALL:
        advice = "Use smaller arrays, or take the mean rather than every sample."
        demand(scratch + outputs, room := room_for(wanted), "this call", advice)
        if wanted > room.size:
            teams = int((room.size - outputs) // scratch)

    # Threads that have no block of their own help with the long loops of one that has.
    members = min(most_threads // teams, PARTS) if kernel.machine.assist else 1
    threads = affordable_threads(teams * members, kernel.uses_blas, teams * scratch + outputs)
    return min(teams, threads), max(threads // teams, 1)


@within_memory
def run_share(
    kernel: Kernel, arrays: Sequence[Any], share: Share, most_threads: int, observer: Observer
) -> Part:
    module, samples = kernel.module, share.end - share.first
    threads, members = _crew(kernel, share, most_threads)
    job = _Job(kernel, arrays, share)
    expected = _paces.get(kernel.machine, math.inf) * samples
    crew = (1, 1) if expected < _LEAST_SHARED else (threads, members)
    with single_threaded_blas() if kernel.uses_blas else contextlib.nullcontext():
        reports = []
        if expected < _BRIEF * threads * members:
            reports = run_briefly(lambda: job.here(*crew), job.cancel)
        if not reports or {x.status for x in reports} - {FINISHED} == {CANCELLED}:
            crew = threads, members
            reports = job.on_threads(*crew, observer)
    _paces[kernel.machine] = crew[1] * sum([x.seconds for x in reports]) / samples
    notes = len(module.notes)
    for status, words, _ in reports:
        if status > 0:
            values = np.array(words[notes:], np.uint64)
            return Part([], [], _error(module.faults[status - 1], values, share.max_steps))
    return Part(job.outputs, [i for i in range(notes) if any(x.words[i] for x in reports)])


class _Report(NamedTuple):
    status: int
    words: array.array[int]
    seconds: float


class _Job:
    """It holds all that the kernel points to, so threads may outlast an interrupted caller."""

    def __init__(self, kernel: Kernel, arrays: Sequence[Any], share: Share) -> None:
        self.kernel, self.arrays, self.share = kernel, arrays, share
        self.outputs, skipped = share.outputs(kernel.results), share.first_row
        header = {
            Job.SAMPLES: share.end,
            Job.BLOCK: share.block,
            Job.MAX_STEPS: share.max_steps,
            Job.KEEP: share.keep,
        }
        self.words = array.array("Q", [*map(header.__getitem__, _FIELDS), share.key])
        self.words.extend(map(_word, [*arrays, *kernel.module.constants]))
        # The kernel writes as if the outputs began with the run's first block.
        self.words.extend(
            [(_word(x) - skipped * (x.nbytes // len(x))) % 2**64 for x in self.outputs]
        )
        self.control = self._fresh_control()

    def _fresh_control(self) -> array.array[int]:
        control = array.array("q", _CONTROL)
        control[Control.NEXT_BLOCK] = self.share.first // self.share.block
        return control

    def cancel(self) -> None:
        self.control[Control.CANCEL] = 1

    def work(self, team: array.array[int] | None = None) -> _Report:
        module, team = self.kernel.module, team or array.array("q", _TEAM)
        try:
            scratch = scratch_memory(module.scratch + ALIGNMENT)
            values = max([len(node.inputs) for node in module.faults], default=1)
            report = array.array("Q", bytes(8 * (len(module.notes) + values)))
            began = time.perf_counter()
            status = self.kernel.machine.function(
                self.words.buffer_info()[0],
                self.control.buffer_info()[0],
                -(-_word(scratch) // ALIGNMENT) * ALIGNMENT,
                report.buffer_info()[0],
                team.buffer_info()[0],
            )
            if status > 0:
                self.cancel()
            return _Report(status, report, time.perf_counter() - began)
        finally:
            team[Team.ROUND] = -1

    def help(self, team: array.array[int], first: int) -> None:
        assert self.kernel.machine.assist
        self.kernel.machine.assist(team.buffer_info()[0], first)

    def _tasks(self, teams: Sequence[array.array[int]], members: int) -> list[Callable[[], Any]]:
        """Those that lead a team, and then those that help."""
        leaders: list[Callable[[], Any]] = [functools.partial(self.work, team) for team in teams]
        return leaders + [
            functools.partial(self.help, team, n * PARTS // members)
            for team in teams
            for n in range(1, members)
        ]

    def here(self, threads: int, members: int) -> list[_Report]:
        """The calling thread leads the first team, since waking another takes a while."""
        if threads * members == 1:
            return [self.work()]
        teams = [array.array("q", _TEAM) for _ in range(threads)]
        own, *others = self._tasks(teams, members)
        try:
            leaders = [*map(start, others)][: threads - 1]
            report = own()
            # One that has not begun has nothing left to do, but to dismiss its helpers.
            return [report, *(x.result() for x in leaders if members > 1 or not x.cancel())]
        except BaseException:
            self.cancel()
            teams[0][Team.ROUND] = -1
            raise

    def on_threads(self, threads: int, members: int, observer: Observer) -> list[_Report]:
        self.control, share = self._fresh_control(), self.share
        teams = [array.array("q", _TEAM) for _ in range(threads)]

        def tick() -> None:
            taken = self.control[Control.NEXT_BLOCK] - share.first // share.block
            blocks = min(max(taken - threads, 0), share.blocks - 1)
            observer.tick(blocks * share.block, blocks)

        observer.start(self.outputs)
        return run_together(self._tasks(teams, members), self.cancel, tick)[:threads]


def _as_input(given: Any, type: Type) -> Any:
    """A Python float, or an array as the kernel reads it."""
    if isinstance(given, float) and type.dtype == FLOAT:
        return float(given)
    found = np.asarray(given, type.dtype, "C")
    return found if found.flags.aligned else found.copy()


def _word(given: Any) -> int:
    """A number's bits, or an array's address."""
    if isinstance(given, float):
        return int.from_bytes(_DOUBLE.pack(given), "little")
    return int(given.ctypes.data) if given.shape else int.from_bytes(given.tobytes(), "little")


def _error(node: Node, report: NDArray[Any], limit: int) -> StoccError:
    if node.op == "loop":
        return too_many_steps(limit, node.source)
    values = [report[i : i + 1].view(x.dtype)[0] for i, x in enumerate(node.inputs[1:])]
    error: StoccError = node.attrs["complaint"].error(values, node.source)
    return error
