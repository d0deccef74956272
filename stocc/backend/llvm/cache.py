"""Machine code on disk, from one process to the next.

An entry is a checksum and then the code. The checksum covers the entry's name too, so a file that
is torn, damaged or in the wrong place is never loaded. Any trouble with the disk is only a miss.
"""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from pathlib import Path

from stocc.settings import config

MOST_BYTES = 1 << 27
_OURS = re.compile(r"[0-9a-f]{64}\.(kernel|\w+\.part)")
_CHECKSUM = hashlib.sha256().digest_size


@functools.cache
def compiler_digest() -> str:
    """Of the package's own source."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for file in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def entry_for(*facts: str) -> Path | None:
    """Where the code that these facts decide belongs. None if there is no cache to be trusted."""
    if (root := config.cache_dir) is None:
        return None
    try:
        (folder := root / "kernels").mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            return None
        name = hashlib.sha256("\0".join([compiler_digest(), *facts]).encode()).hexdigest()
    except (OSError, ValueError):
        return None
    return folder / f"{name}.kernel"


def _is_private(status: os.stat_result) -> bool:
    """Whoever can write an entry can run code in this process."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _checksum(entry: Path, code: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + code).digest()


def load(entry: Path) -> bytes | None:
    try:
        with entry.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, code = file.read(_CHECKSUM), file.read(MOST_BYTES)
    except OSError:
        return None
    if checksum != _checksum(entry, code):
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return code


def store(entry: Path, code: bytes) -> None:
    """Others see the whole entry or none of it."""
    with contextlib.suppress(OSError):
        handle, part = tempfile.mkstemp(".part", f"{entry.stem}.", entry.parent)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(entry, code) + code)
            os.replace(part, entry)
        finally:
            Path(part).unlink(missing_ok=True)
        _trim(entry.parent)


def _trim(folder: Path) -> None:
    """Keep what was used last."""
    found, total = [], 0
    for file in os.scandir(folder):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            if _OURS.fullmatch(file.name):
                found.append((file.stat().st_mtime_ns, file.stat().st_size, file.path))
    for _, size, path in sorted(found, reverse=True):
        if (total := total + size) > MOST_BYTES:
            Path(path).unlink(missing_ok=True)
