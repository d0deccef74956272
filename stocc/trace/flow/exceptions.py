"""Exceptions that are raised on some paths only, and caught.

Such an exception is one more way out of a block. It is put in a variable, `pending`, and the rest
of the block is traced under the condition that there is none. That condition is a guard: a branch
that is opened in the middle of a statement, and merged where the block ends.
"""

from __future__ import annotations

import builtins
import contextlib
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stocc.ir.build import equal
from stocc.ir.graph import Region, Value
from stocc.ir.ops.structure import Complaint
from stocc.trace.flow import branching
from stocc.trace.flow.merging import Path
from stocc.trace.state.callbacks import callback
from stocc.trace.state.heap import Journal
from stocc.trace.state.recording import Raised, Unreachable, heap, raised, recording, refuse_poison
from stocc.trace.state.values import UNUSED, Either, Poison, Text

_CLASSES = vars(builtins) | {
    "LinAlgError": np.linalg.LinAlgError,
    "StatisticsError": statistics.StatisticsError,
}


class Thrown(Exception):
    """On every path to this point, an exception is pending."""


class Catcher(NamedTuple):
    """An open `try` or `with` statement."""

    kinds: tuple[Any, ...]
    frames: int
    """How many functions were running when it began."""


class _Guard(NamedTuple):
    test: Value
    failing: tuple[Path, Any, bool]
    region: Region
    journal: Journal
    opened: contextlib.ExitStack


@dataclass
class Block:
    depth: tuple[int, int] | None
    """The regions and journals that were open at its start; None if nothing can leave it."""
    guards: list[_Guard] = field(default_factory=list)


def _depth() -> tuple[int, int]:
    return len(recording().regions), heap().depth


def _can_leave() -> bool:
    """Inside a loop that a handler has built for itself, an exception can only stop the run."""
    blocks = recording().blocks
    if not blocks or blocks[-1].depth is None:
        return False
    return _depth() == tuple(x + len(blocks[-1].guards) for x in blocks[-1].depth)


def is_open() -> bool:
    """Whether a branch or a loop that starts here can be left by an exception."""
    return bool(recording().catching) and _can_leave()


def _is_caught(kind: type) -> bool:
    return is_open() and any(issubclass(kind, x.kinds) for x in recording().catching)


def _pending() -> Any:
    pending = vars(recording().exception)["pending"]
    if isinstance(pending, Poison):
        raise refuse_poison(pending)
    return pending


def set_pending(value: Any) -> None:
    if vars(cell := recording().exception)["pending"] is not value:
        heap().touch(cell)
        vars(cell)["pending"] = value


def _throw(failure: Raised) -> None:
    """The exception becomes a tuple of a class of its own, which merges as tuples do."""
    active, error = recording(), failure.error
    key: Any = type(error), failure.source, len(error.args), tuple(vars(error)), failure.deliberate
    if key not in active.thrown:
        active.thrown[key] = type("Exception", (tuple,), {"_fields": (), "key": key})
    set_pending(active.thrown[key]((*error.args, *vars(error).values())))
    for running in active.running[active.catching[-1].frames :]:
        running.abandon()


def as_failure(thrown: Any) -> Raised:
    kind, source, count, names, deliberate = thrown.key
    error = kind.__new__(kind)
    error.args = tuple(thrown[:count])
    vars(error).update(zip(names, thrown[count:], strict=True))
    return Raised(error, source, deliberate)


def _guard(test: Value, otherwise: Callable[[], Any]) -> None:
    active, source = recording(), recording().source
    failing = branching.attempt(Region(), lambda: otherwise() or UNUSED)
    opened = contextlib.ExitStack()
    region = opened.enter_context(active.inside(Region()))
    journal = opened.enter_context(heap().tentatively())
    active.blocks[-1].guards.append(_Guard(test, failing, region, journal, opened))
    active.source = source


@callback
def catch_check(ok: Callable[[], Value], complaint: Complaint, values: list[Value]) -> bool:
    """Make a check a guard, if it stands for an exception of Python's that would be caught."""
    name, _, first = complaint.pieces[0].partition(": ")
    kind = _CLASSES.get(name)
    if not (isinstance(kind, type) and _is_caught(kind)):
        return False
    parts: list[Any] = [first]
    for value, piece in zip(values, complaint.pieces[1:], strict=True):
        parts += ["…" if value.shape else (value, ""), piece]
    test, failure = ok(), raised(kind(Text(parts) if values else first))
    if test.constant is None:
        _guard(test, lambda: _throw(failure))
    elif not test.constant:
        raise failure
    return True


def block(run: Callable[[], Any], is_open: bool, outermost: bool = False) -> Any:
    """`run()`, to the end of its guards. An exception that leaves it is then pending."""
    active = recording()
    if not active.catching:
        return run()
    active.blocks.append(own := Block(_depth() if is_open else None))
    value, arrives, stopping = UNUSED, True, None
    try:
        try:
            value = run()
        except Thrown:
            pass
        except Unreachable as error:
            arrives, stopping = False, error
        except Raised as failure:
            is_caught = not failure.is_final and _is_caught(type(failure.error))
            if not own.guards and (outermost or not is_caught):
                raise
            _throw(failure) if is_caught else branching.fail(failure)
            arrives, stopping = is_caught, Unreachable()
        while own.guards:
            test, failing, region, journal, opened = own.guards.pop()
            opened.close()
            passing = Path(region, journal, journal.after), value, arrives
            value, arrives = branching.merged(test, [passing, failing]), True
    finally:
        for guard in reversed(own.guards):
            guard.opened.close()
        active.blocks.pop()
    if stopping and not arrives:
        raise stopping
    return value


def none_pending() -> bool | Value:
    pending = _pending()
    if not isinstance(pending, Either):
        return pending is None
    index = next((i for i, x in enumerate(pending.alternatives) if x is None), None)
    return index is not None and equal(pending.selector, index)


def go_on() -> None:
    """After a branch or a loop: what follows runs only if no exception has left it."""
    if (test := none_pending()) is False:
        raise Thrown
    if isinstance(test, Value):
        _guard(test, lambda: None)
        set_pending(None)


def caught(kinds: tuple[Any, ...], body: Callable[[], None], then: Callable[[Any], None]) -> None:
    """Run `body`, and then `then(failure)` or `then(None)` on each path that comes out of it."""
    active, outcome = recording(), None
    active.catching.append(Catcher(kinds, len(active.running)))
    try:
        block(body, True, outermost=True)
    except Raised as failure:
        outcome = failure
    finally:
        active.catching.pop()
    pending = _pending()
    set_pending(None)
    branching.spread(lambda x: then(outcome if x is None else as_failure(x)), pending)


@contextlib.contextmanager
def uncaught(wanted: bool = True) -> Iterator[None]:
    """Within this, an exception that is raised on some paths only stops the run."""
    catching = recording().catching
    outer, catching[:] = catching.copy(), catching * (not wanted)
    try:
        yield
    finally:
        catching[:] = outer
