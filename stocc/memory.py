"""Refusing what would not fit in memory, before any of it is allocated.

Three things limit a process: the machine, its container and `ulimit`. Past `ulimit` an allocation
fails, which `within_memory` turns into a `LimitError`. Past the others the process is killed once
it writes to the pages, so those must be looked up first. Small demands look nothing up.
"""

import ctypes
import functools
import importlib
import math
import mmap
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

from stocc.cores import allowed_cores, control_groups, text_of
from stocc.errors import LimitError, Source

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

SMALL = 1 << 25
"""A demand of fewer bytes is granted unseen."""
_MARGIN = 1 << 24
"""What is left over for Python itself."""
_SCIPY, _SCIPY_A_CORE, _MOST_CORES = 60 << 20, 40 << 20, 64
"""The addresses that SciPy's libraries take, and those of each thread that its BLAS starts."""
_NO_ROOM = "can't start new thread", "failed to map segment"
"""What is said when there is no room for a thread's stack, or for a library."""
_ROOT = Path("/")
_MAPPED, _RESIDENT, _DATA = 0, 1, 5
"""Columns of /proc/self/statm."""
_VERSIONS = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""A control group's limit, its use, and the prefix of the statistics that count its children."""


class Room(NamedTuple):
    size: float
    limit: str


@functools.cache
def _installed() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf


def _used(column: int) -> int:
    """By this process; 0 where the system does not say."""
    pages = text_of(Path("/proc/self/statm")).split()
    return int(pages[column]) * mmap.PAGESIZE if pages else 0


def _number(file: Path, otherwise: float) -> float:
    text = text_of(file).strip()
    return int(text) if text.isdigit() else otherwise


@functools.cache
def _limited_groups(root: Path) -> list[tuple[float, Path, str]]:
    return [
        (limit, group / use, prefix)
        for group in control_groups(root, "memory")
        for name, use, prefix in _VERSIONS
        if (limit := _number(group / name, math.inf)) < _installed()
    ]


def _container_room(wanted: float) -> float:
    """The least that a group has left. Cached files count as free, since they would make way."""
    least = math.inf
    for limit, use, prefix in _limited_groups(_ROOT):
        left = limit - _number(use, 0) - _MARGIN
        if left < wanted:
            cached = f"{prefix}active_file", f"{prefix}inactive_file"
            rows = (line.split() for line in text_of(use.with_name("memory.stat")).splitlines())
            left += sum(int(row[1]) for row in rows if row and row[0] in cached)
        least = min(least, left)
    return least


def address_room() -> Room:
    """What `ulimit` leaves. It counts pages that are only reserved, such as a thread's stack."""
    rooms = [Room(math.inf, "")]
    if sys.platform != "win32":
        import resource

        for kind, column, flag in (
            (resource.RLIMIT_AS, _MAPPED, "-v"),
            (resource.RLIMIT_DATA, _DATA, "-d"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(Room(limit - _used(column) - _MARGIN, f"`ulimit {flag}` leaves"))
    return min(rooms)


def room_for(wanted: float) -> Room:
    """The tightest of the limits. If that is beyond what is wanted, there may be more still."""
    container = Room(_container_room(wanted), "the container's limit leaves")
    return min(Room(_installed(), "the machine has"), container, address_room())


def demand(needed: int, room: Room, what: str, advice: str, source: Source | None = None) -> None:
    if needed > room.size:
        cause = f"{what} needs {_in_units(needed)}, and {room.limit} {_in_units(room.size)}"
        raise LimitError(cause, advice, source or Source.of_caller())


def demand_memory(needed: int, what: str, advice: str, source: Source | None = None) -> None:
    if needed >= SMALL:
        demand(needed, room_for(needed), what, advice, source)


def _in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size, 0) / 1e6:.0f} MB"


def import_scipy(module: str) -> Any:
    """As its BLAS loads, it waits for ever for addresses that `ulimit` denies it."""
    if sys.modules.keys().isdisjoint(("scipy.special", "scipy.linalg")):
        given = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
        cores = min(int(given) if given.isdigit() else _MOST_CORES, allowed_cores())
        advice = "Raise that limit, or set OPENBLAS_NUM_THREADS=1."
        demand(_SCIPY + _SCIPY_A_CORE * cores, address_room(), "loading SciPy", advice)
    return importlib.import_module(f"scipy.{module}")


def commit(address: int, size: int, rivals: int = 256) -> bool:
    """Whether pages that were just allocated can be written to.

    Unless there is room for as many `rivals`, they are written to here, piece by piece. Otherwise
    buffers, threads or workers that allocate together would each be promised the same pages.
    """

    def fits(wanted: int) -> bool:
        return wanted <= min(_container_room(wanted), _installed() - _used(_RESIDENT))

    if fits(rivals * size):
        return True
    for start in range(0, size, piece := _MARGIN // 4):
        if not fits(size - start):
            return False
        ctypes.memset(address + start, 0, min(piece, size - start))
    return True


def within_memory(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The function, but raising a `LimitError` where an allocation fails."""

    @functools.wraps(function)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return function(*args, **kwargs)
        except (MemoryError, RuntimeError, ImportError) as error:
            if not isinstance(error, MemoryError) and not any(x in str(error) for x in _NO_ROOM):
                raise
            # Its frames hold the memory that the next error needs.
            error.__context__, failure = None, error.with_traceback(None)
        cause = f"this does not fit in memory: {failure}".removesuffix(": ")
        advice = "Use smaller arrays or fewer threads, or keep fewer samples at a time."
        raise LimitError(cause, advice, Source.of_caller())

    return guarded
