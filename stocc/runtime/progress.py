"""The progress bar of a call, with its running estimate."""

import importlib.util
import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stocc.errors import DomainError, Source
from stocc.runtime.moments import combine
from stocc.runtime.rounding import rounded

DELAY = 2.0
"""The seconds of running after which a call gets a bar that nobody asked for."""


class Headline(NamedTuple):
    """The number that the bar shows: `factor` times one element of one of a kernel's results."""

    result: int = 0
    element: int = 0
    factor: float = 1.0

    def text(self, sums: NDArray[Any], block: int) -> str:
        """From that element's sums, which are NaN for the blocks that are still to come."""
        sums = sums[np.isfinite(sums).all(1)]
        if len(sums) * block < 2:
            return ""
        mean, stderr, _ = combine(sums, len(sums) * block, block)
        return rounded(float(mean) * self.factor + 0.0, float(stderr) * abs(self.factor))


FIRST = Headline()


class Progress:
    """One bar serves all the runs of a call, and is closed with this context."""

    def __init__(self, wanted: Any) -> None:
        if wanted not in (None, True, False):
            cause = f"progress must be True, False or None, not {wanted!r}"
            raise DomainError(cause, source=Source.of_caller())
        self._wanted, self._began = wanted, math.inf
        self._bar: Any = None
        self._runs, self._total, self._unit = 0, 0, ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def begin(self, total: int, unit: str) -> None:
        self._began = min(self._began, time.monotonic())
        self._runs, self._total, self._unit = self._runs + 1, total, unit
        if self._bar is not None:
            self._bar.set_description(self._title(), refresh=False)
            self._bar.set_postfix_str("", refresh=False)
            self._bar.reset(total)

    def shows(self) -> bool:
        if self._wanted is None and time.monotonic() - self._began > DELAY:
            return self._bar is not None or _in_notebook() or _on_terminal()
        return bool(self._wanted)

    def update(self, done: int, estimate: Callable[[], str]) -> None:
        too_late = self._bar is None and not self._wanted and done == self._total
        if too_late or not self.shows():
            return
        if self._bar is None:
            self._bar = _bar_class()(
                desc=self._title(),
                total=self._total,
                initial=done,
                unit=f" {self._unit}",
                unit_scale=True,
                miniters=0,
                leave=bool(self._wanted),
            )
        self._bar.set_postfix_str(estimate(), refresh=False)
        self._bar.update(done - self._bar.n)

    def _title(self) -> str:
        return f"run {self._runs}" if self._runs > 1 else ""


def _on_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def _bar_class() -> Any:
    widgets = _in_notebook() and importlib.util.find_spec("ipywidgets")
    return importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
