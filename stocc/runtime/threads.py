"""The threads that run kernels. The caller's own stays free to take an interrupt."""

import concurrent.futures
import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stocc.memory import SMALL, address_room, commit, demand

_Result = TypeVar("_Result")
_MOST_THREADS, _MOST_KEPT = 1024, 1 << 25
TICK = 0.1
"""The seconds between two looks at a run."""
_PARTING = 0.5
_STACK, _ARENA, _BLAS_BUFFER = 1 << 23, 1 << 26, 1 << 25
"""The addresses that a new thread takes: its stack, malloc's arena, and what BLAS works in."""
_own = threading.local()
_afforded = {False: 0, True: 0}
"""The most threads that have run together, without BLAS and with it."""
_pool = concurrent.futures.ThreadPoolExecutor(_MOST_THREADS, "stocc")


def _replace_pool() -> None:
    global _pool
    _afforded.update({False: 0, True: 0})
    _pool = concurrent.futures.ThreadPoolExecutor(_MOST_THREADS, "stocc")


if hasattr(os, "register_at_fork"):  # A forked child has none of its parent's threads.
    os.register_at_fork(after_in_child=_replace_pool)


def affordable_threads(wanted: int, uses_blas: bool, besides: int) -> int:
    """As many as `ulimit` leaves room for. A BLAS that finds none ends the process."""
    if wanted <= (known := _afforded[uses_blas]):
        return wanted
    room, each = address_room(), _STACK + _ARENA + _BLAS_BUFFER * uses_blas
    if not known:  # A thread does without an arena, but BLAS does not without its buffer.
        least = each if uses_blas else _STACK
        demand(besides + least, room, "this call", "Raise that limit, or use smaller arrays.")
    # They leave half of the room to the rest of the program.
    more = min(max(room.size - besides, 0) / 2 / each, wanted - known)
    _afforded[uses_blas] = max(known + int(more), 1)
    return _afforded[uses_blas]


def scratch_memory(size: int) -> NDArray[np.uint8]:
    """A thread keeps what is not large, since fresh pages can take longer than a short run."""
    found: NDArray[np.uint8] = getattr(_own, "scratch", np.empty(0, np.uint8))
    if found.size < size:
        found = np.empty(size, np.uint8)
        if size >= SMALL and not commit(found.ctypes.data, size, rivals=16):
            raise MemoryError(f"a thread needs {size / 1e6:,.0f} MB to work in")
        if size <= _MOST_KEPT:
            _own.scratch = found
    return found


def run_together(
    tasks: Sequence[Callable[[], _Result]], cancel: Callable[[], None], tick: Callable[[], None]
) -> list[_Result]:
    """Run each task on a thread, and call `tick` now and then.

    After an interrupt, a task that is deep in a library's routine is left to end by itself.
    """
    futures = []
    try:
        for task in tasks:
            futures.append(start(task))
        # On some systems only a wait that times out lets an interrupt in.
        while concurrent.futures.wait(futures, TICK).not_done:
            tick()
        return [future.result() for future in futures]
    except BaseException:
        cancel()
        concurrent.futures.wait(futures, _PARTING)
        raise


def start(task: Callable[[], _Result]) -> concurrent.futures.Future[_Result]:
    return _pool.submit(task)
