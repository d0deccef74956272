"""How many cores this process may keep busy, and the control groups that limit it."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    return min(allowed := allowed_cores(), container_limit() or allowed)


@functools.cache
def container_limit(root: Path = Path("/")) -> int | None:
    """The least CPU quota of this process's control groups and those above them, rounded up."""
    quotas = filter(None, map(_quota, control_groups(root, "cpu")))
    return min(map(math.ceil, quotas), default=None)


def control_groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's and those above them, since a container often sees its own at the top."""
    for line in text_of(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for place in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / place


def _quota(group: Path) -> float | None:
    """In cores, by the files of either version of control groups."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    try:
        quota, period = map(int, " ".join(text_of(group / name) for name in names).split())
    except ValueError:
        return None
    return quota / period if quota > 0 and period > 0 else None


def text_of(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
