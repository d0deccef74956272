"""How many cores this process may keep busy."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, container_limit() or allowed or 1)


@functools.cache
def container_limit(root: Path = Path("/")) -> int | None:
    """The least CPU quota of this process's control groups and those above them, rounded up."""
    quotas = filter(None, map(_quota, _groups(root)))
    return min(map(math.ceil, quotas), default=None)


def _groups(root: Path) -> Iterator[Path]:
    """A container often sees its own group at the top, whatever the group's path says."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for place in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / place


def _quota(group: Path) -> float | None:
    """In cores, by the files of either version of control groups."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    try:
        quota, period = map(int, " ".join(_text(group / name) for name in names).split())
    except ValueError:
        return None
    return quota / period if quota > 0 and period > 0 else None


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
