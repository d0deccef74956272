"""Spreading a run over the workers of an executor.

Each task is some whole blocks, so the sums are those of a local run, whoever makes them and however
often. A task names the graph and the large arguments by their digests. A worker that lacks one says
so, and the task goes out again with it.
"""

import collections
import concurrent.futures as futures
import contextlib
import sys
import uuid
from collections.abc import Sequence
from typing import Any

from stocc.backend.kernel import Kernel
from stocc.backend.llvm.cache import compiler_digest
from stocc.errors import DomainError, Source, StoccError, warn
from stocc.memory import demand_memory, within_memory
from stocc.runtime.launch import Observer, Part, Share, run_share
from stocc.runtime.program import Payload, PortableKernel, payload_of
from stocc.runtime.threads import TICK
from stocc.runtime.worker import CacheMiss, Task, abandon, run_task
from stocc.settings import config

_TASKS_EACH, _USUAL_WORKERS = 4, 64
_SMALL = 4096
"""An argument of fewer bytes goes with every task."""
_LARGE = 1 << 20


class _DaskExecutor:
    """Dask's own adapter never settles a future that the scheduler has cancelled."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, *call: Any) -> futures.Future[Any]:
        remote, local = self._client.submit(*call, pure=False), futures.Future[Any]()

        def settle(remote: Any) -> None:
            with contextlib.suppress(futures.InvalidStateError):  # The run has ended meanwhile.
                try:
                    local.set_result(remote.result())
                except BaseException as error:
                    local.set_exception(error)

        remote.add_done_callback(settle)
        return local

    def post(self, data: bytes) -> Any:
        """Workers pass it on among themselves. Unlike scattered data, it outlives them."""
        no_warning = {"distributed.admin.large-graph-warning-threshold": 2**62}
        with sys.modules["dask"].config.set(no_warning):
            return self._client.submit(bytes, data, pure=False)

    def abandon(self, token: str) -> None:
        with contextlib.suppress(Exception):  # What ended the run is the better error to show.
            self._client.run(abandon, token, on_error="ignore")


class Workers:
    """An executor, for the length of one call."""

    def __init__(self, executor: Any) -> None:
        dask = sys.modules.get("distributed")
        if dask and isinstance(executor, dask.Client):
            if executor.status == "closed":
                raise DomainError("the executor's Dask client is closed", source=Source.of_caller())
            executor, count = _DaskExecutor(executor), sum(executor.nthreads().values())
        elif isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
            cause = f"executor must be an Executor or a Dask Client, not {executor!r:.200}"
            raise DomainError(cause, source=Source.of_caller())
        else:
            count = getattr(executor, "_max_workers", 0)
        self.executor, self.count, self.broken = executor, count or _USUAL_WORKERS, False

    @within_memory
    def run(self, kernel: Kernel, arrays: Sequence[Any], share: Share, observer: Observer) -> Part:
        assert isinstance(kernel, PortableKernel)
        if self.broken:
            return run_share(kernel, arrays, share, config.threads, observer)
        errand = _Errand(self, kernel, arrays, share, observer)
        try:
            return errand.complete()
        finally:
            if errand.pending:
                for future in errand.pending:
                    future.cancel()
                self._abandon(errand.order.token)

    def posted(self, payload: Payload) -> Any:
        """What a task carries."""
        if isinstance(self.executor, _DaskExecutor) and len(payload.data) > _LARGE:
            return self.executor.post(payload.data)
        return payload.data

    def _abandon(self, token: str) -> None:
        abandon(token)
        if isinstance(self.executor, _DaskExecutor):
            self.executor.abandon(token)


class _Errand:
    """One run, from its first task to its last."""

    def __init__(
        self,
        workers: Workers,
        kernel: PortableKernel,
        arrays: Sequence[Any],
        whole: Share,
        observer: Observer,
    ) -> None:
        self.workers, self.kernel, self.arrays, self.observer = workers, kernel, arrays, observer
        large = {i: payload_of(x) for i, x in enumerate(arrays) if getattr(x, "nbytes", 0) > _SMALL}
        program = kernel.payload
        self.payloads = {x.digest: x for x in (program, *large.values())}
        inputs = [large[i].digest if i in large else x for i, x in enumerate(arrays)]
        self.order = Task(compiler_digest(), uuid.uuid4().hex, program.digest, inputs, whole)

        if whole.keep:
            row = sum(x.size * x.dtype.itemsize for x in kernel.results)
            demand_memory(whole.end * row, "this call", "Take the mean rather than every sample.")
        self.outputs, self.notes = whole.outputs(kernel.results), set[int]()
        step = whole.block * -(-whole.blocks // (_TASKS_EACH * workers.count))
        self.waiting = collections.deque(
            (whole._replace(first=first, end=min(first + step, whole.end)), CacheMiss(()))
            for first in range(0, whole.end, step)
        )
        self.pending: dict[futures.Future[Any], Share] = {}
        self.posted: dict[str, Any] = {}
        self.done = 0

    def complete(self) -> Part:
        self.observer.start(self.outputs)
        try:
            error = self._remotely()
        except futures.BrokenExecutor:
            self.workers.broken = True
            warn("the executor is broken, as when a worker dies; this process does the rest")
            error = self._locally()
        return Part(self.outputs, sorted(self.notes), error)

    def _remotely(self) -> StoccError | None:
        while self.waiting or self.pending:
            # No more tasks than workers are out, or each of them would ask for the graph.
            while self.waiting and len(self.pending) < self.workers.count:
                self._submit(*self.waiting[0])
                self.waiting.popleft()
            ready = futures.wait(self.pending, TICK, futures.FIRST_COMPLETED).done
            for future in [x for x in self.pending if x in ready or x.cancelled()]:
                answer, share = self._answer(future), self.pending.pop(future)
                if isinstance(answer, CacheMiss):
                    self.waiting.appendleft((share, answer))
                elif error := self._take(share, answer):
                    return error
            self.observer.tick(self.done, len(self.outputs[0]))
        return None

    def _submit(self, share: Share, lacking: CacheMiss) -> None:
        for digest in set(lacking.digests).difference(self.posted):
            self.posted[digest] = self.workers.posted(self.payloads[digest])
        order = self.order._replace(share=share).packed()
        enclosed = {digest: self.posted[digest] for digest in lacking.digests}
        self.pending[self.workers.executor.submit(run_task, order, enclosed)] = share

    def _answer(self, future: futures.Future[Any]) -> Part | CacheMiss:
        try:
            answer: Part | CacheMiss = future.result()
        except StoccError as error:  # It is no fault of the model's, so it has a worker's line.
            error.source = Source.of_caller()
            raise
        return answer

    def _locally(self) -> StoccError | None:
        for share in [*self.pending.values(), *(share for share, _ in self.waiting)]:
            part = run_share(self.kernel, self.arrays, share, config.threads, Observer())
            if error := self._take(share, part):
                return error
            self.observer.tick(self.done, len(self.outputs[0]))
        return None

    def _take(self, share: Share, part: Part) -> StoccError | None:
        for whole, own in zip(self.outputs, part.outputs, strict=not part.error):
            whole[share.first_row : share.first_row + len(own)] = own
        self.notes.update(part.notes)
        self.done += share.end - share.first
        return part.error
