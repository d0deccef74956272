"""From a function and its arguments to a graph, and to the test of when it still applies."""

from __future__ import annotations

import contextlib
import functools
import gc
import itertools
import sys
import threading
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stocc.errors import DomainError, LimitError, Source, StoccError, TraceError, warn
from stocc.ir.graph import Graph, Value
from stocc.ir.ops.streams import KEY
from stocc.ir.printer import render
from stocc.ir.recursion import without_routines
from stocc.ir.verify import InvalidGraph, verify
from stocc.trace.flow.branching import describe
from stocc.trace.libraries.python.output import drop_opaque
from stocc.trace.outputs import Form, gather_outputs
from stocc.trace.state.callbacks import call
from stocc.trace.state.environment import Environment, Read, fingerprint
from stocc.trace.state.hints import (
    DYNAMIC,
    LEAN,
    NO_ROLLS,
    PATIENT,
    UNBOUNDED,
    ByReference,
    Preload,
    Resizable,
    Roll,
    Unroll,
)
from stocc.trace.state.recording import (
    ACTIVE,
    FEW,
    MOST_UNROLLED,
    Bulky,
    Raised,
    Recording,
    Refusal,
    TooLong,
    Unreachable,
)
from stocc.trace.state.structures import Splitter

_MOST_ATTEMPTS, _MOST_FRUGAL_STEPS = 200, 256
_PYTHON_DEPTH = 6000
_OF_THE_HEAP = (ByReference, Resizable)
_DYNAMIC = frozenset[Hashable]([DYNAMIC])
_deep = threading.RLock()


class Call:
    """A function with its arguments, split into what selects a kernel and what the kernel reads."""

    def __init__(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        self.splitter, self.given = Splitter(), (*args, *kwargs.values())
        self.keywords = tuple(kwargs)
        self.inputs: list[range] = []
        """For each argument, the positions of its run-time inputs."""
        structures = [self.splitter.split(function)]
        for argument in (*args, *kwargs.values()):
            first = len(self.splitter.inputs)
            structures.append(self.splitter.split(argument))
            self.inputs.append(range(first, len(self.splitter.inputs)))
        self.structures = tuple(structures)
        self.key: Hashable = (self.structures, self.keywords)


@dataclass(frozen=True)
class Trace:
    graph: Graph
    form: Form
    """How the results of the graph make up the function's result."""
    reads: list[Read]
    pinned: dict[int, bytes]
    is_frugal: bool = False
    """Whether there may be another trace, with its long loops unrolled."""
    consulted: frozenset[int] = frozenset()
    """Unless one of these inputs is differentiated, the trace is the same as if none were."""

    def inputs(self, call: Call) -> list[Any] | None:
        """The graph's arguments after the key; None if what was traced has changed since."""
        splitter = call.splitter.copy()
        if any(splitter.split(fetch()) != structure for fetch, structure in self.reads):
            return None
        same = all(fingerprint(splitter.inputs[i]) == old for i, old in self.pinned.items())
        return splitter.inputs if same else None


def trace(
    call: Call, name: str, names: Sequence[str], moving: frozenset[int], frugal: bool = True
) -> Trace:
    """`names` are those of the arguments. The inputs at `moving` must not be taken as constants.

    Fixed sizes are tried first, and then dynamic ones. Long loops are unrolled only if both fail.
    """
    consulted: set[int] = set()
    attempt = functools.partial(_attempt, call, name, names, moving, consulted)
    errors: dict[frozenset[Hashable], Refusal | TooLong] = {}
    strategies = [frozenset[Hashable](), _DYNAMIC]
    strategies = strategies if frugal else [x | {UNBOUNDED} for x in strategies]
    learnt: frozenset[Hashable] = frozenset()
    with deep_recursion():
        while strategies:
            search = _Search(attempt, strategy := strategies.pop(0), learnt)
            try:
                result, recording = search.run()
                break
            except Bulky:
                learnt = frozenset(x for x in search.applied if isinstance(x, _OF_THE_HEAP))
                later = [x for x in strategies if UNBOUNDED in x] or [frozenset([UNBOUNDED])]
                strategies = [_DYNAMIC | {LEAN}, _DYNAMIC | {PATIENT}, *later]
            except (Refusal, TooLong) as error:
                errors[strategy], learnt = error, frozenset()
                if search.economised and LEAN not in strategy:
                    strategies.append(strategy - {PATIENT} | {UNBOUNDED})
        else:
            # The first attempt with dynamic sizes has the most means, and so gets furthest.
            last = next(errors[x] for x in errors if DYNAMIC in x and LEAN not in x)
            kind = TraceError if isinstance(last, Refusal) else LimitError
            raise kind(last.cause, last.advice, last.source) from None
        _demand_repeatable(result.graph, attempt(search.applied, search)[0].graph)
    has_others = search.economised or any(UNBOUNDED in x for x in strategies)
    is_frugal = UNBOUNDED not in strategy and has_others
    result = replace(result, is_frugal=is_frugal, consulted=frozenset(consulted))
    for message, source in recording.warnings.items():
        warn(message, source)
    return result


class _Search:
    """Tracing again and again, each time with the hints of the last refusal."""

    def __init__(
        self, attempt: Any, strategy: frozenset[Hashable], learnt: frozenset[Hashable]
    ) -> None:
        self.attempt, self.strategy, self.applied = attempt, strategy, strategy | learnt
        self.economised = False

    def run(self) -> tuple[Trace, Recording]:
        for count in itertools.count():
            try:
                return self.attempt(self.applied, self)  # type: ignore[no-any-return]
            except Bulky:
                raise
            except Refusal as refusal:
                if count < _MOST_ATTEMPTS and (hints := self._affordable(refusal.hints)):
                    self.applied |= hints
                elif NO_ROLLS not in self.applied and any(
                    isinstance(x, Roll) for x in self.applied
                ):
                    self.applied = self.strategy | {NO_ROLLS}
                else:
                    raise
        raise AssertionError

    def _affordable(self, hints: frozenset[Hashable]) -> frozenset[Hashable]:
        hints -= self.applied
        loops = {x for x in hints if isinstance(x, Unroll)}
        longest = max((x.steps for x in loops), default=0)
        is_frugal, is_dynamic = UNBOUNDED not in self.strategy, DYNAMIC in self.strategy
        if is_frugal and is_dynamic and any(isinstance(x, _OF_THE_HEAP) for x in hints):
            self.economised |= bool(loops)
            return hints - loops
        if LEAN in self.strategy and hints - loops:
            return hints - loops
        if is_frugal and longest > (FEW if is_dynamic else _MOST_FRUGAL_STEPS):
            self.economised |= longest <= MOST_UNROLLED
            return frozenset()
        return frozenset() if longest > MOST_UNROLLED else hints


@contextlib.contextmanager
def deep_recursion() -> Iterator[None]:
    """Each level of the user's nesting takes a dozen of the compiler's frames.

    The collector rests meanwhile: it would go through the growing graphs again and again.
    """
    with _deep:
        limit, collects = sys.getrecursionlimit(), gc.isenabled()
        gc.disable()
        sys.setrecursionlimit(max(limit, _PYTHON_DEPTH))
        try:
            yield
        except RecursionError:
            cause = "the program nests its calls and branches too deeply"
            raise LimitError(cause, source=Source.of_caller()) from None
        finally:
            sys.setrecursionlimit(limit)
            if collects:
                gc.enable()


def _attempt(
    request: Call,
    name: str,
    names: Sequence[str],
    moving: frozenset[int],
    consulted: set[int],
    applied: frozenset[Hashable],
    search: _Search,
) -> tuple[Trace, Recording]:
    graph = Graph((Value(KEY, "key"),), name=name)
    environment = Environment(graph, request.splitter, moving)
    recording = Recording(applied, environment)
    recording.source = Source.of_caller()
    token = ACTIVE.set(recording)
    try:
        with recording.inside(graph):
            pairs = zip(request.structures, ["self", *names], strict=True)
            function, *arguments = (environment.build(*pair) for pair in pairs)
            environment.copy_keys()
            for position, given in enumerate((function, *arguments)):
                environment.settle(
                    getattr(given, "__self__", given) if position == 0 else given, position
                )
            for hint in sorted(
                (x for x in applied if isinstance(x, Preload)), key=lambda x: x.name
            ):
                environment.read(hint.place, hint.name, hint.fetch)
            split = len(arguments) - len(request.keywords)
            keywords = dict(zip(request.keywords, arguments[split:], strict=True))
            try:
                result = call(function, *arguments[:split], **keywords)
                recording.source = recording.returned or recording.source
                form, graph.results = gather_outputs(result)
            except Unreachable:
                form, graph.results = gather_outputs(np.nan)
            environment.review_changes()
            _review_seeds(recording)
        verify(graph := without_routines(graph))
        drop_opaque(graph)
    except Raised as failure:
        raise _as_error(failure) from failure.error
    except InvalidGraph as fault:
        if "scope" not in str(fault):
            raise
        cause = "a value from inside a branch or loop got out by a way that stocc cannot follow"
        advice = "Hand it on in a variable, a list, a dict or an attribute."
        raise TraceError(cause, advice, recording.source) from None
    finally:
        ACTIVE.reset(token)
        search.economised |= recording.economised
        consulted |= recording.consulted
    return Trace(graph, form, environment.reads, environment.pinned), recording


def _as_error(failure: Raised) -> StoccError:
    error = failure.error
    of_values = isinstance(error, ArithmeticError | AssertionError | LookupError | ValueError)
    kind = DomainError if of_values or failure.deliberate else TraceError
    if isinstance(error, MemoryError):
        return LimitError(f"this does not fit in memory: {error}", source=failure.source)
    complaint, values = describe(error)
    known = [np.str_("…") if x.constant is None else x.constant[()] for x in values]
    return kind(replace(complaint, formats=()).error(known, None).cause, source=failure.source)


def _review_seeds(recording: Recording) -> None:
    seeds = {id(seed): seed for seed, _ in recording.draws}
    fixed = [seed for seed in seeds.values() if seed is not None]
    if fixed and len(seeds) > 1:
        raise TraceError(
            "this fixed seed covers only some of the function's draws",
            "Draw what should stay fixed outside the function, and pass it in as an argument.",
            fixed[0].source,
        )
    if fixed:
        message = "this fixed seed has no effect in a compiled function; pass `seed=` to the call"
        recording.warnings[message] = fixed[0].source


def _demand_repeatable(first: Graph, second: Graph) -> None:
    """Two traces differ only if something unseen, such as a clock or a generator, went in."""

    def constants(graph: Graph) -> list[tuple[bytes, Source | None]]:
        reads = [(x, node.source) for node in graph.walk() for x in node.inputs]
        reads += [
            (x, node.source) for node in graph.walk() for r in node.regions for x in r.results
        ]
        reads += [(x, None) for x in graph.results]
        return [(x.constant.tobytes(), where) for x, where in reads if x.constant is not None]

    changed = [a[1] for a, b in zip(constants(first), constants(second), strict=False) if a != b]
    if changed or render(first) != render(second):
        raise TraceError(
            "the function uses a value that differs from one call to the next, unseen by stocc",
            "A draw or a clock there would be frozen. Draw with np.random, or pass the value in.",
            (changed[0] if changed else None) or Source.of_caller(),
        )
