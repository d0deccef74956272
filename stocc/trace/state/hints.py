"""Specialisation hints. A refusal may carry some, and tracing then starts again with them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stocc.errors import Source


class Unroll(NamedTuple):
    """Run this loop of the user's while tracing."""

    loop: Hashable
    steps: int


class Roll(NamedTuple):
    """Keep the loop over a short list on this line a loop, since its body draws."""

    source: Source | None


NO_ROLLS = "no rolls"
"""Take back every `Roll`."""


DYNAMIC = "dynamic"
"""Let containers and arrays have sizes that only the kernel knows."""

LEAN = "lean"
"""Take almost nothing item by item, since that has made the code too long."""

PATIENT = "patient"
"""Let the code be as long as it gets."""

UNBOUNDED = "unbounded"
"""The last resort: unroll loops and search containers item by item, however long they are."""


@dataclass(frozen=True)
class MakeDynamic:
    """Give a random length to the lists that the loop on this line builds or goes through."""

    source: Source | None


@dataclass(frozen=True)
class ByReference:
    """Keep the objects that this expression makes by number, so that a list can refer to them."""

    site: Hashable


@dataclass(frozen=True)
class Resizable:
    """Let the referenced lists or dicts from this expression have any length or keys."""

    site: Hashable


@dataclass(frozen=True)
class Recurse:
    """Compile this function's calls of itself, instead of following them."""

    definition: Hashable


@dataclass(frozen=True)
class Suspend:
    """Make the generators from here ones that can be resumed for each item."""

    site: Hashable


@dataclass(frozen=True)
class BuildList:
    """Build the list of this comprehension before reducing it."""

    site: Hashable


@dataclass(frozen=True)
class RunNatively:
    """Leave the context manager that this call makes to `contextlib`."""

    site: Hashable


WIDEN = "widen"
"""Where a narrow integer meets another number, let one of 64 bits stand for both."""


SPELL = "spell"
"""Keep text that draws have a part in as a list of its letters."""


class Pin(NamedTuple):
    """Treat this run-time input as a constant, and trace again when it changes."""

    position: int


@dataclass(frozen=True)
class Preload:
    """Read this global before anything else, since it takes loops of its own to set up."""

    place: Hashable
    name: str
    fetch: Callable[[], Any] = field(compare=False)


class KeepApart(NamedTuple):
    """Where paths meet on this line, keep distinct arrays distinct."""

    source: Source | None
