"""Going through an iterable: as a compiled loop where its items can be had by number."""

import collections
import functools
import itertools
import operator
from collections.abc import Callable, Hashable, Iterator, MappingView
from typing import Any

from stocc.ir.build import FOREVER, where
from stocc.ir.graph import Value
from stocc.ir.ops.growable import MOST_ITEMS
from stocc.trace.flow.branching import Truth, branch, choose, negated, spread, unwrapped
from stocc.trace.flow.looping import MOST_COPIES, run_loop
from stocc.trace.flow.termination import Progress, may_be_endless
from stocc.trace.interpreter.frames import present, users_method
from stocc.trace.interpreter.iterators import (
    Counted,
    Generated,
    Once,
    Visit,
    can_count,
    counted,
    demand_lazy,
    may_grow,
    may_roll,
)
from stocc.trace.interpreter.native import watched
from stocc.trace.prelude.python import iterators as recipes
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import origin
from stocc.trace.state.dynamic import hashing, lists, references
from stocc.trace.state.hints import MakeDynamic, Roll, Unroll
from stocc.trace.state.recording import FEW, heap, raised, recording, refusal
from stocc.trace.state.trees import Variables
from stocc.trace.state.values import Either, Poison, Tracer

_MOST_UNROLLED_NODES, _MOST_UNROLLED_WRITES = 3000, 500


def _offering_to_roll(visit: Visit, count: int) -> Visit:
    """Each copy of a body that draws would bring its samplers, and take long to compile."""
    hint, draws = Roll(recording().source), len(recording().draws)

    def watchful(item: Any) -> Truth:
        stop = visit(item)
        if len(recording().draws) > draws:
            raise refusal("this loop is better kept a loop", hints=[hint])
        return stop

    return watchful if count > MOST_COPIES and may_roll(hint, False) else visit


def each(iterable: Any, visit: Visit, site: Hashable, unroll_up_to: float = 1) -> None:
    """Visit the items in order. `site` names this loop from one attempt at tracing to the next."""
    if isinstance(iterable, Either):
        spread(lambda chosen: each(chosen, visit, site, unroll_up_to), iterable)
    elif isinstance(iterable, Generated):
        iterable.run(visit)
    elif isinstance(iterable, Once) and not can_count(iterable):

        def step() -> Truth:
            found, item = iterable.take()
            return choose(unwrapped(found), lambda: negated(visit(item)), lambda: False)

        repeat_while(step, site)
    elif isinstance(iterable, dict | set | MappingView) and _becomes_table(iterable):
        each(iterable, visit, site, unroll_up_to)
    elif method := users_method(iterable, "__iter__"):
        each(_own_iterator(call(method)), visit, site, unroll_up_to)
    elif references.as_reference(iterable):
        each(references.snapshot(iterable), visit, site, unroll_up_to)
    elif type(iterable) is list and recording().grows and may_grow(iterable):
        if heap().overlay(iterable) is None and len(iterable) > FEW:  # This is done only once.
            heap().replace(iterable, lists.of(iterable))
        _each_dynamic(iterable, visit)
    elif type(iterable) is list and not counted(iterable).rolls:
        visit = _frugal(_offering_to_roll(visit, len(iterable)), len(iterable))
        _one_by_one(_live_items(iterable), visit)
    elif can_count(iterable):
        _each_counted(counted(iterable), visit, site, unroll_up_to)
    else:
        stop = _each_native(iterable, visit)
        if isinstance(stop, Value) and isinstance(iterable, Iterator):
            cause = "this iterator was left at a point that depends on the path taken"
            heap().replace(iterable, Poison(cause, "Make it a list.", recording().source))


def repeat_while(step: Callable[[], Truth], site: Hashable) -> None:
    """Run `step` until it returns false."""
    unroll, source = Unroll(site, 0), recording().source
    again: Truth = True
    progress = Progress()
    while unroll in recording().applied and again is True:
        recording().count_plain_step()
        progress.step()
        again = step()
    recording().source = source
    branch(again, lambda: run_loop(FOREVER, lambda _: step(), unroll, True), lambda: None)


def _becomes_table(iterable: Any) -> bool:
    whole = trees.viewed(iterable) if isinstance(iterable, MappingView) else iterable
    is_due = MakeDynamic(recording().source) in recording().applied and trees.kind_of(whole)
    return bool(is_due and not hashing.is_table(whole) and hashing.of(whole))


def _frugal(visit: Visit, count: int) -> Visit:
    """For a loop that is unrolled: it is refused as soon as its code threatens to be long."""
    active, steps = recording(), itertools.count(1)
    nodes, hints = active.nodes, [MakeDynamic(active.source)] * active.grows

    def watchful(item: Any) -> Truth:
        stop = visit(item)
        is_long = (active.nodes - nodes) * count > _MOST_UNROLLED_NODES * next(steps)
        has_remedy = count > FEW or not active.applied.issuperset(hints)
        if is_long and has_remedy and active.economise(count):
            raise refusal("this loop is too long to be unrolled", hints=hints)
        return stop

    return watchful


def _sparing_data(visit: Visit, count: int) -> Visit:
    """The kernel should run a loop over a large graph that writes to it, or lies in another."""
    written = len(heap().last_write)

    def watchful(item: Any) -> Truth:
        is_long = count > _MOST_UNROLLED_WRITES and len(heap().last_write) - written > FEW
        is_long |= count > 2 * FEW and bool(recording().open_loops)
        if is_long and recording().economise(count):
            raise refusal("this loop is too long to be unrolled")
        return visit(item)

    return watchful


def _each_dynamic(items: list[Any], visit: Visit) -> None:
    """As Python goes through a list: to its end, wherever the body moves that."""

    now = lists.reader(items)

    def step(index: Value) -> Truth:
        stop = visit(lists.item(items, now(), index))
        return choose(stop, lambda: False, lambda: index + 1 < now().length.value)

    run_loop(where(now().length.value > 0, MOST_ITEMS, 0), step, None)


def _own_iterator(iterator: Any) -> Any:
    return call(recipes.stepped, iterator) if users_method(iterator, "__next__") else iterator


def _each_counted(items: Counted, visit: Visit, site: Hashable, unroll_up_to: float) -> None:
    count = items.count
    unroll = Unroll(site, count) if isinstance(count, int) else None
    if unroll and (
        not items.rolls or unroll.steps <= unroll_up_to or unroll in recording().applied
    ):
        visit = visit if items.rolls else _offering_to_roll(visit, unroll.steps)
        visit = _frugal(visit, unroll.steps)
        stop = _one_by_one((functools.partial(items.item, i) for i in range(unroll.steps)), visit)
        if unroll.steps and (recording().grows or not items.rolls) and stop is False:
            items.item(unroll.steps - 1)  # which refuses if the last step made a list longer
    else:

        def step(index: Value) -> Truth:
            return negated(visit(items.item(Tracer(index, python=True))))

        run_loop(count, step, unroll, limited=count is FOREVER)


def _one_by_one(items: Iterator[Callable[[], Any]], visit: Visit) -> Truth:
    stop: Truth = False
    for fetch in items:
        recording().count_plain_step()
        stop = choose(stop, lambda: True, lambda: visit(fetch()))  # noqa: B023
        if stop is True:
            break
    return stop


def _live_items(items: list[Any]) -> Iterator[Callable[[], Any]]:
    """As Python goes through a list: by index, seeing what the body does to it."""
    index, source = 0, recording().source
    while not lists.is_dynamic_list(items):
        if index >= call(len, items):
            return
        yield functools.partial(call, operator.getitem, items, index)
        index += 1
    raise refusal("this list grows while it is gone through", hints=[MakeDynamic(source)])


def _each_native(iterable: Any, visit: Visit) -> Truth:
    if isinstance(iterable, Tracer):
        raise raised(TypeError("a number is not iterable"))
    packing.state(iterable)
    # A branch that is taken back refills the container, which its own iterator would not survive.
    if isinstance(iterable, dict | set | collections.deque | MappingView):
        return _one_by_one(_container_items(iterable), _frugal(visit, len(iterable)))
    iterator, end = watched(iter, [iterable], {}, [iterable], deep=False), object()
    advance = functools.partial(watched, next, [iterator, end], {}, [], deep=False)
    progress = Progress() if may_be_endless(iterator) else None
    is_graph = type(iterable).__module__.startswith("networkx.") and hasattr(iterable, "__len__")
    if is_graph:
        visit = _frugal(_sparing_data(visit, len(iterable)), len(iterable))
    stop: Truth = False
    while stop is not True and (item := _unless(stop, advance)) is not end:
        demand_lazy()
        recording().count_plain_step()
        if progress:
            progress.step()
        stop = choose(stop, lambda: True, lambda: visit(present(item)))
    return stop


def _unless(stop: Truth, advance: Callable[[], Any]) -> Any:
    """A library's iterator may call the user's code, whose writes count if the loop goes on."""
    if stop is False:
        return advance()
    with heap().tentatively() as journal:
        item = advance()

    def commit() -> None:
        for thing, contents in journal.after.values():
            heap().replace(thing, contents)

    if journal.after:
        branch(stop, lambda: None, commit)
    return item


def _container_items(container: Any) -> Iterator[Callable[[], Any]]:
    size, hint = len(container), MakeDynamic(recording().source)
    is_view = isinstance(container, MappingView)
    for index in range(size + 1):
        if hashing.is_table(trees.viewed(container) if is_view else container):
            raise refusal("this container changes while it is gone through", "Use a copy.", [hint])
        if index == size:
            return
        if len(container) != size:
            raise raised(RuntimeError("the container changed size during iteration"))
        yield functools.partial(present, next(itertools.islice(container, index, None)))


def fold(
    iterable: Any,
    initial: Any,
    step: Callable[[Any, Any], Any],
    until: Callable[[Any], Truth] = lambda total: False,
) -> Any:
    """`functools.reduce`, as a loop that may be compiled and may stop early."""
    state = heap().born(Variables())
    state.total = initial

    def visit(item: Any) -> Truth:
        total = step(present(state.total), item)
        heap().touch(state)
        state.total = total
        return until(total)

    each(iterable, visit, ("fold", recording().source), unroll_up_to=4)
    return present(state.total)


def append(items: Any, new: Any) -> None:
    if lists.is_dynamic_list(items):
        lists.store(items, lists.appended(items, lists.of(items), new))
    else:
        packing.append(items, new)


def collect(iterable: Any, into: list[Any] | None = None) -> list[Any]:
    """Append the items to a list, by default a new one."""
    made: list[Any] = heap().born([]) if into is None else into

    def visit(item: Any) -> bool:
        append(made, item)
        return False

    each(iterable, visit, ("collect", recording().source), unroll_up_to=packing.SHORT)
    return made


def prefer_plain(index: Any, choices: int) -> None:
    """Ask for the loops that make `index` traced to be unrolled, if they are short."""
    hints, _ = origin([index.value])
    short = all(isinstance(hint, Unroll) and 0 < hint.steps <= choices for hint in hints)
    if (
        short
        and not hints <= recording().applied
        and not any(recording().economise(x.steps) for x in hints if isinstance(x, Unroll))
    ):
        raise refusal("an index changes from step to step", hints=hints)
