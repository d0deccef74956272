"""The state of one trace, and the ways in which tracing stops short."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stocc.errors import LimitError, Source, TraceError
from stocc.ir.build import Builder
from stocc.ir.graph import Region, Value, constant
from stocc.ir.registry import OPS
from stocc.ir.types import Type
from stocc.memory import demand_memory
from stocc.trace.state.callbacks import CALLBACKS
from stocc.trace.state.heap import Heap
from stocc.trace.state.hints import DYNAMIC, LEAN, PATIENT, UNBOUNDED, WIDEN, Pin, Unroll
from stocc.trace.state.trees import Kind, Variables, assemble
from stocc.trace.state.values import Poison, Tracer, Unavailable

if TYPE_CHECKING:
    from stocc.trace.state.environment import Environment

MOST_NODES = 100_000
MOST_UNROLLED = 10_000
"""The longest loop that is unrolled to give its body plain values."""
FEW = 32
"""Up to so many steps or items are cheap to take one by one."""
_FEWEST, _MOST_BRANCHES = 3, 400
MOST_PLAIN_STEPS = 1_000_000
_LARGEST_FOLDED = 1 << 24


class Refusal(TraceError):
    hints: frozenset[Hashable] = frozenset()


class OtherAxis(Refusal):
    """An axis other than the first has a random length."""

    TEXT = (
        "this can be compiled only where no axis but the first has a random length",
        "Put that axis first, or loop over it.",
    )


class Bulky(Refusal):
    """The code is growing with the data rather than with the source."""


class TooLong(LimitError):
    """Tracing has unrolled too much."""


class Raised(Exception):
    """The traced code raised, as it would in plain Python on reaching this point."""

    def __init__(
        self, error: BaseException, source: Source | None, deliberate: bool = False
    ) -> None:
        self.error = error
        self.deliberate = deliberate
        """Whether by a `raise` of the user's."""
        self.source = source
        self.is_final = False
        """Whether it is on its way through a generator, whose handlers must not see it."""


class Unreachable(Exception):
    """Every path to this point has failed a check."""


class Recording(Builder):
    """Builds the graph of one trace. What depends on constants alone it computes at once."""

    def __init__(self, applied: frozenset[Hashable], environment: Environment) -> None:
        super().__init__()
        self.applied = applied
        self.environment = environment
        self.heap = Heap()
        self.known: dict[Value, NDArray[Any]] = {}
        self.inputs: dict[Value, Pin | None] = {}
        self.consulted: set[int] = set()
        """The inputs of which it has mattered whether they may be taken as constants."""
        self.loop_params: dict[Value, tuple[Unroll | None, Value | None]] = {}
        self.open_loops: list[Unroll | None] = []
        self.stack: list[Any] = []
        """The functions being traced, outermost first."""
        self.running: list[Any] = []
        """The interpreter of each of them."""
        self.catching: list[Any] = []
        """The open `try` and `with` statements. `flow.exceptions` has these three."""
        self.blocks: list[Any] = []
        self.thrown: dict[Hashable, type] = {}
        self.exception = assemble(Kind(Variables), ["pending"], [None])
        self.sourceless: list[str] = []
        self.refused: Refusal | None = None
        self.warnings: dict[str, Source | None] = {}
        self.seeds: dict[Hashable, Any] = {}
        self.draws: list[tuple[Any, Source | None]] = []
        """For each draw, the fixed seed that covers it, if any, and its line."""
        self.returned: Source | None = None
        """The last `return` traced."""
        self.grows = DYNAMIC in applied
        self.is_frugal = UNBOUNDED not in applied
        self.few = _FEWEST if LEAN in applied else FEW
        self.is_drafting = False
        self.shortcuts: list[Any] = []
        self.branches = 0
        """How many there are in the code."""
        self.economised = False
        """Whether the trace would have gone another way, had it not been frugal."""
        self.site: Hashable = None
        """The expression that is making an object."""
        self.unborn: list[Any] = []
        """The objects whose `__init__` is running."""
        self.is_hashing = self.has_own_hashes = False
        """Whether a `__hash__` of the user's is making a fingerprint, and whether one ever has."""
        self.record_sites: dict[Hashable, set[Hashable]] = {}
        self.found_keys: set[tuple[int, Value]] = set()
        """The traced keys that are known to be in some dict."""
        self.tags: dict[Hashable, int] = {}
        self.counts: dict[Value, Tracer] = {}
        self.homes: dict[Hashable, Any] = {}
        """For each layout of referenced objects, the container whose column store holds them."""
        self.templates: dict[Hashable, Any] = {}
        """For each layout of stored functions, one of them as it was made."""
        self.twins: dict[type, type] = {}
        """For subclasses of containers; see `interpreter.subclasses`."""
        self.loops_that_make = 0
        """How many loops have put something on the kernel's heap."""
        self.rows: dict[Value, Value] = {}
        """For a column that a sweep has made, what each step put in it."""
        self.routines: dict[Hashable, Any] = {}
        """The recursive functions being traced."""
        self.entered: dict[Hashable, tuple[int, int]] = {}
        """By function: the regions open at its outermost call, and its calls in further ones."""
        self.unavailable: dict[Hashable, Unavailable] = {}
        self.nodes = 0
        self.mixes_integers = False
        """Whether some number is a narrow integer on some paths only."""
        self.plain_steps = 0
        self.work = 0
        """About how many expressions tracing has evaluated."""
        self.gaps: dict[Hashable, float] = {}
        """For each test on plain numbers, how far it last was from changing."""
        self.ahead: Any = None
        """The generator that has run to its end for a library that is still taking its items."""

    def catches(self, ok: Callable[[], Value], complaint: Any, values: Sequence[Value]) -> bool:
        return bool(self.catching and CALLBACKS["catch_check"](ok, complaint, values))

    def value_of(self, value: Value) -> NDArray[Any] | None:
        return self.known.get(value) if value.constant is None else value.constant

    def emit(
        self,
        op: str,
        inputs: Sequence[Value],
        attrs: dict[str, Any],
        types: Sequence[Type],
        regions: Sequence[Region] = (),
    ) -> tuple[Value, ...]:
        if op == "check" and inputs[0].equals(True):
            return ()
        evaluate, known = OPS[op].evaluate, [self.value_of(value) for value in inputs]
        data = None
        self.work += 2
        if any(x.grows for x in (*types, *(value.type for value in inputs))):
            pass
        elif types and types[0].size > _LARGEST_FOLDED:
            needed, what = types[0].size * types[0].dtype.itemsize, f"an array of {types[0]}"
            demand_memory(needed, what, "Use a smaller array.", self.source)
        elif evaluate and all(operand is not None for operand in known):
            with np.errstate(all="ignore"):
                data = np.asarray(evaluate(*known, **attrs), types[0].dtype)
            self.work += data.size >> 13
            # An array made of scalars and counting stays a formula, which costs no memory.
            if not data.shape or any(x.shape and x.constant is not None for x in inputs):
                return (constant(data),)
        self.nodes += 1
        if self.nodes > MOST_NODES:
            raise TooLong(f"the program has over {MOST_NODES:,} operations", _ROLL, self.source)
        results = super().emit(op, inputs, attrs, types, regions)
        if data is not None:
            self.known[results[0]] = data
        return results

    def economise(self, count: float) -> bool:
        """Whether so many steps or items are too many to take one by one."""
        self.economised |= self.is_frugal and count > self.few
        return self.is_frugal and count > self.few

    def count_branch(self) -> None:
        self.branches += 1
        if self.branches > _MOST_BRANCHES and self.applied.isdisjoint((LEAN, PATIENT, UNBOUNDED)):
            self.economised = True
            self.refused = Bulky("this program has too many branches", "", self.source)
            raise self.refused

    @contextlib.contextmanager
    def draft(self, is_drafting: bool) -> Iterator[list[Any]]:
        """Gives the list of the loops that the block does not trace in full."""
        outer = self.is_drafting, self.shortcuts
        self.is_drafting, self.shortcuts = is_drafting, []
        try:
            yield self.shortcuts
        finally:
            self.is_drafting, self.shortcuts = outer

    def size(self) -> tuple[int, int, int]:
        """To `shrink` to, when a body is traced again."""
        return self.nodes, self.branches, len(self.draws)

    def shrink(self, size: tuple[int, int, int]) -> None:
        self.nodes, self.branches, draws = size
        del self.draws[draws:]

    def count_plain_step(self) -> None:
        self.plain_steps += 1
        self.work += 4
        if self.plain_steps > MOST_PLAIN_STEPS:
            cause = f"tracing ran more than {MOST_PLAIN_STEPS:,} steps of loops"
            raise TooLong(cause, _ROLL, self.source)


_ROLL = "A loop over a range or an array, with its state in numbers and arrays, stays a loop."

ACTIVE: ContextVar[Recording | None] = ContextVar("recording", default=None)


def recording() -> Recording:
    active = ACTIVE.get()
    if active is None:
        raise TraceError(
            "a traced value outlived the function that it belongs to",
            "Return it from the function.",
            Source.of_caller(),
        )
    return active


def heap() -> Heap:
    return recording().heap


def refusal(cause: str, advice: str = "", hints: Iterable[Hashable] = ()) -> Refusal:
    """The error for the current line. It is noted too, in case a library swallows it."""
    active = recording()
    active.refused = Refusal(cause, advice, active.source)
    active.refused.hints = frozenset(hints) or frozenset([WIDEN] * active.mixes_integers)
    return active.refused


def refuse_poison(poison: Poison) -> Refusal:
    where = poison.source
    since = f"That goes back to line {where.line}: {where.text}\n" if where else ""
    return refusal(poison.cause, since + poison.advice, poison.hints)


def raised(error: BaseException) -> Raised:
    return Raised(error, recording().source)
