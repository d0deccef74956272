"""Refusing what would not fit in the machine, before any of it is allocated."""

from __future__ import annotations

import functools
import os

from stocc.errors import LimitError, Source


@functools.cache
def _installed() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return float("inf")


def demand_memory(needed: int, what: str, advice: str, source: Source | None = None) -> None:
    if needed > _installed():
        sizes = f"{needed / 1e9:,.1f} GB, and the machine has {_installed() / 1e9:,.1f}"
        raise LimitError(f"{what} needs {sizes}", advice, source or Source.of_caller())
