"""A time limit for kernels on the calling thread, which takes no interrupt while it runs one."""

import os
import threading
import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")
_PATIENCE = 0.05


class _Watchdog:
    """It cancels what it finds running twice in a row, and sleeps while there are no calls."""

    def __init__(self) -> None:
        self.running: set[Callable[[], None]] = set()
        self.called = False
        self.awake = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="stocc-watchdog", daemon=True)
        self._starting = threading.Lock()

    def wake(self) -> None:
        with self._starting:
            if self._thread.ident is None:
                self._thread.start()
        self.awake.set()

    def _watch(self) -> None:
        while self.awake.wait():
            self.called = False
            self._one_round()
            if not self.called:
                self.awake.clear()
                if self.running:
                    self.awake.set()

    def _one_round(self) -> None:
        before = self.running.copy()
        time.sleep(_PATIENCE)
        for cancel in before & self.running.copy():
            cancel()


_watchdog = _Watchdog()


def _replace_watchdog() -> None:
    global _watchdog
    _watchdog = _Watchdog()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_watchdog)


def run_briefly(task: Callable[[], _Result], cancel: Callable[[], None]) -> _Result:
    """Run the task here and now. It is cancelled if it takes a tenth of a second or so."""
    watchdog = _watchdog
    try:
        watchdog.running.add(cancel)
        watchdog.called = True
        if not watchdog.awake.is_set():
            watchdog.wake()
        return task()
    finally:
        watchdog.running.discard(cancel)
