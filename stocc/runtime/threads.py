"""The threads that run kernels. The caller's own stays free to take an interrupt."""

from __future__ import annotations

import concurrent.futures
import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Result = TypeVar("_Result")
_MOST_THREADS, _MOST_KEPT = 1024, 1 << 25
TICK = 0.1
"""The seconds between two looks at a run."""
_PARTING = 0.5
_own = threading.local()
_pool = concurrent.futures.ThreadPoolExecutor(_MOST_THREADS, "stocc")


def _replace_pool() -> None:
    global _pool
    _pool = concurrent.futures.ThreadPoolExecutor(_MOST_THREADS, "stocc")


if hasattr(os, "register_at_fork"):  # A forked child has none of its parent's threads.
    os.register_at_fork(after_in_child=_replace_pool)


def scratch_memory(size: int) -> NDArray[np.uint8]:
    """A thread keeps what is not large, since fresh pages can take longer than a short run."""
    found: NDArray[np.uint8] = getattr(_own, "scratch", np.empty(0, np.uint8))
    if found.size < size:
        found = np.empty(size, np.uint8)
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
