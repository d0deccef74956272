"""Branches whose test is only known when the kernel runs: both sides are traced, and merged."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from stocc.errors import TraceError
from stocc.ir.build import FALSE
from stocc.ir.graph import Region, Value
from stocc.ir.ops.structure import Complaint
from stocc.trace.flow import exceptions
from stocc.trace.flow.merging import Case, Merge, Path
from stocc.trace.state.recording import Raised, Unreachable, heap, recording, refuse_poison
from stocc.trace.state.trees import has_attributes
from stocc.trace.state.values import UNUSED, Either, Poison, Text, Traced, Tracer

Truth: TypeAlias = bool | Value


def branch(test: Truth, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    if not isinstance(test, Value):
        return if_true() if test else if_false()
    if test.constant is not None:
        return branch(bool(test.constant), if_true, if_false)
    active, source = recording(), recording().source
    active.count_branch()
    is_open = exceptions.is_open()
    sides = (functools.partial(exceptions.block, side, is_open) for side in (if_true, if_false))
    attempts = [attempt(Region(), side) for side in sides]
    active.source = source
    result = merged(test, attempts)
    if is_open:
        exceptions.go_on()
    return result


def merged(test: Value, attempts: list[tuple[Path, Any, bool]]) -> Any:
    """Make one `if` of two sides that have been traced."""
    active = recording()
    arriving = [Case(path, value) for path, value, arrives in attempts if arrives]
    if len(arriving) < 2:
        return _carry_on(test, attempts)
    changed = {key: thing for case in arriving for key, (thing, _) in case.path.changed.items()}

    merge = Merge([test])
    result = merge.value(arriving)
    contents = [
        (thing, merge.contents([case._replace(value=thing) for case in arriving]))
        for thing in changed.values()
    ]
    for path, _, _ in attempts:
        path.region.results = tuple(leaf.on(path) for leaf in merge.leaves)
    regions = [path.region for path, _, _ in attempts]
    results = active.emit("if", [test], {}, [leaf.type for leaf in merge.leaves], regions)
    for leaf, value in zip(merge.leaves, results, strict=True):
        leaf.value, value.name = value, leaf.name
    for thing, make in contents:
        heap().replace(thing, make())
    joined = result()
    merge.finish()
    if isinstance(joined, Poison):
        raise refuse_poison(joined)
    return joined


def _carry_on(test: Value, attempts: list[tuple[Path, Any, bool]]) -> Any:
    """A side that fails stops the run, so the other one needs no condition."""
    active = recording()
    regions = [Region() if arrives else path.region for path, _, arrives in attempts]
    active.emit("if", [test], {}, [], regions)
    for path, value, arrives in attempts:
        if arrives:
            active.regions[-1].nodes += path.region.nodes
            for thing, contents in path.changed.values():
                heap().replace(thing, contents)
            return value
    raise Unreachable


def attempt(region: Region, run: Callable[[], Any]) -> tuple[Path, Any, bool]:
    """Trace `run` into `region` and take its writes back. The flag says whether it can end."""
    value, arrives = UNUSED, False
    with recording().inside(region), heap().tentatively() as journal:
        try:
            value, arrives = run(), True
        except Raised as failure:
            fail(failure)
        except Unreachable:
            pass
    return Path(region, journal, journal.after), value, arrives


def fail(failure: Raised) -> None:
    """Make the kernel stop with the user's exception if it gets here."""
    complaint, values = describe(failure.error)
    recording().source = failure.source
    recording().emit("check", [FALSE, *values], {"complaint": complaint}, [])


def describe(error: BaseException) -> tuple[Complaint, list[Value]]:
    """The text of an exception, and the traced numbers that go in it."""
    parts: list[str | tuple[Value, str]] = [type(error).__name__]
    for position, argument in enumerate(error.args):
        parts.append(", " if position else ": ")
        if isinstance(argument, Text):
            parts += argument.parts
        elif isinstance(argument, Tracer):
            parts.append((argument.value, ""))
        else:
            parts.append("…" if isinstance(argument, Traced) else _described(argument))
    pieces, shown = [""], []
    for part in parts:
        if isinstance(part, str):
            pieces[-1] += part
        else:
            shown.append(part)
            pieces.append("")
    complaint = Complaint(tuple(pieces), formats=tuple(spec for _, spec in shown))
    return complaint, [value for value, _ in shown]


def _described(thing: Any) -> str:
    parts = thing if isinstance(thing, tuple) else (thing,)
    if any(isinstance(x, Traced) or has_attributes(type(x)) or heap().overlay(x) for x in parts):
        return "…"
    try:
        return str(thing)
    except TraceError:
        return "…"


def switch(index: Value, count: int, case: Callable[[int], Any], first: int = 0) -> Any:
    """`case(index)`, for an index from `first` up to `count`."""
    if count - first == 1:
        return case(first)
    middle = (first + count) // 2
    return branch(
        index < middle,
        lambda: switch(index, middle, case, first),
        lambda: switch(index, count, case, middle),
    )


def spread(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, for each alternative of the arguments that have several."""
    either = next((arg for arg in args if isinstance(arg, Either)), None)
    if either is None:
        return function(*args)

    def case(index: int) -> Any:
        chosen = either.alternatives[index]
        return spread(function, *(chosen if arg is either else arg for arg in args))

    return switch(either.selector, len(either.alternatives), case)


def spread_call(
    run: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any], count: int | None
) -> Any:
    """The same for the first `count` arguments, or for all of them and the keywords."""
    if count is not None:
        return spread(lambda *chosen: run(*chosen, *args[count:], **kwargs), *args[:count])

    def with_keywords(*chosen: Any) -> Any:
        return run(*chosen[: len(args)], **dict(zip(kwargs, chosen[len(args) :], strict=True)))

    return spread(with_keywords, *args, *kwargs.values())


def choose(test: Truth, if_true: Callable[[], Truth], if_false: Callable[[], Truth]) -> Truth:
    """`branch`, for sides that give truths."""
    return unwrapped(branch(test, lambda: wrapped(if_true()), lambda: wrapped(if_false())))


def any_of(tests: Iterable[Callable[[], Truth]]) -> Truth:
    """Each test runs only where those before it have failed."""
    found: Truth = False
    for test in tests:
        found = choose(found, lambda: True, test)
    return found


def all_of(tests: Iterable[Callable[[], Truth]]) -> Truth:
    holds: Truth = True
    for test in tests:
        holds = choose(holds, test, lambda: False)
    return holds


def wrapped(truth: Truth) -> bool | Tracer:
    """A truth as the user's code would hold it."""
    if isinstance(truth, Value):
        return Tracer(truth, python=True) if truth.constant is None else bool(truth.constant)
    return truth


def unwrapped(flag: bool | Tracer) -> Truth:
    return flag.value if isinstance(flag, Tracer) else flag


def negated(truth: Truth) -> Truth:
    return ~truth if isinstance(truth, Value) else not truth
