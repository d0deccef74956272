"""What runs on a worker: it keeps what it was sent, compiles for its own processor, and sums."""

import collections
import os
import pickle
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stocc.backend.kernel import build_kernel
from stocc.backend.llvm.cache import compiler_digest
from stocc.errors import StoccError
from stocc.memory import within_memory
from stocc.runtime.launch import Observer, Part, Share, run_share
from stocc.trace.tracing import deep_recursion

_MOST_PAYLOADS, _MOST_BYTES = 64, 1 << 28
"""What a worker keeps, beyond what its latest task needs."""
_kept: collections.OrderedDict[str, tuple[Any, int]] = collections.OrderedDict()
_abandoned: collections.deque[str] = collections.deque(maxlen=256)
_lock = threading.Lock()


def _replace_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_lock)


class Task(NamedTuple):
    compiler: str
    token: str
    """The same for all the tasks of a run."""
    program: str
    inputs: list[Any]
    """A string among them is the digest of an array."""
    share: Share

    def packed(self) -> bytes:
        """So that an executor which looks into arguments leaves it as it is."""
        return pickle.dumps(tuple(self))


@dataclass(frozen=True)
class CacheMiss:
    digests: tuple[str, ...]


class _Abandoned(Exception):
    """Nobody waits for this task any more."""


class _Listener(Observer):
    def __init__(self, token: str) -> None:
        self.token = token

    def tick(self, done: int, rows: int) -> None:
        if self.token in _abandoned:
            raise _Abandoned


def abandon(token: str) -> None:
    """Stop this run's tasks in this process."""
    _abandoned.append(token)


@within_memory
def run_task(packed: bytes, enclosed: Mapping[str, bytes]) -> Part | CacheMiss:
    """It takes one thread, since the executor decides how many tasks run at once."""
    order = Task(*pickle.loads(packed))
    if order.compiler != compiler_digest():
        advice = "Install the same one everywhere, and restart the workers."
        raise StoccError("a worker has another version of stocc than this process", advice)
    needed = dict.fromkeys([order.program, *(x for x in order.inputs if isinstance(x, str))])
    with _lock:
        if lacking := tuple(x for x in needed if x not in _kept and x not in enclosed):
            return CacheMiss(tuple({*lacking, *enclosed}))
        found = {x: _unpacked(x, enclosed, x == order.program) for x in needed}
        while len(_kept) > len(needed) and (
            len(_kept) > _MOST_PAYLOADS or sum(size for _, size in _kept.values()) > _MOST_BYTES
        ):
            _kept.popitem(last=False)
    arrays = [found[x] if isinstance(x, str) else x for x in order.inputs]
    try:
        return run_share(found[order.program], arrays, order.share, 1, _Listener(order.token))
    except _Abandoned:
        return Part([], [])


def _unpacked(digest: str, enclosed: Mapping[str, bytes], is_program: bool) -> Any:
    if digest not in _kept:
        with deep_recursion():
            thing = pickle.loads(enclosed[digest])
            _kept[digest] = build_kernel(thing) if is_program else thing, len(enclosed[digest])
    _kept.move_to_end(digest)
    return _kept[digest][0]
