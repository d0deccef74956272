"""Going through an iterable: as a compiled loop where its items can be had by number."""

from __future__ import annotations

import collections
import functools
import itertools
import operator
from collections.abc import Callable, Hashable, Iterator, MappingView
from typing import Any

from stocc.ir.build import FOREVER, where
from stocc.ir.graph import Value
from stocc.ir.growable import MOST_ITEMS
from stocc.trace import packing
from stocc.trace.branching import Truth, choose, negated, spread
from stocc.trace.calls import call, users_method
from stocc.trace.concrete import origin, unknown
from stocc.trace.frames import present
from stocc.trace.looping import MOST_COPIES, run_loop
from stocc.trace.native import stale_iterator, watched
from stocc.trace.numbers import as_tracer, is_number, wrap
from stocc.trace.recording import NO_ROLLS, Loosen, Roll, Unroll, heap, raised, recording, refusal
from stocc.trace.sizes import lists, lodging
from stocc.trace.trees import Variables
from stocc.trace.values import Array, Either, Lazy, Ragged, Spoiled, Tracer

Visit = Callable[[Any], Truth]
"""Takes an item, and says whether to stop."""


class Counted(Lazy):
    """Items by number. `item` takes a plain or a traced integer."""

    def __init__(self, count: int | Value, item: Callable[[Any], Any], rolls: bool = True) -> None:
        if isinstance(count, Value) and count.constant is not None and count is not FOREVER:
            count = int(count.constant)
        self.count = count
        self.item = item
        self.rolls = rolls
        """Whether a compiled loop is the better way through them."""

    def __len__(self) -> int:
        if isinstance(self.count, Value):
            advice = "Loop over it, or give the list a fixed length."
            raise unknown([self.count], "as the length of a list", advice)
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return (self.item(index) for index in range(len(self)))


class Once(Lazy):
    """An iterator of the tracer's. It can be gone through once, in whole or in part."""

    def __init__(self) -> None:
        self._spent = False
        self._rest: Iterator[Any] | None = None
        heap().born(self)

    def spend(self) -> None:
        if heap().in_branch and not heap().is_new(self):
            raise stale_iterator()
        if self._spent:
            raise refusal("this iterator has been gone through already", "Make it a list.")
        self._spent = True

    @property
    def begun(self) -> bool:
        return self._rest is not None

    def __iter__(self) -> Iterator[Any]:
        return self

    def __next__(self) -> Any:
        if self._rest is None:
            self._rest = iter(packing.items(collect(self)))
        return next(self._rest)


class Cursor(Once):
    """What `enumerate`, `zip` and `reversed` make of items by number."""

    def __init__(self, items: Counted) -> None:
        super().__init__()
        self.items = items


class Generated(Once):
    """A generator. Its body runs once, with the consumer's loop body in place of `yield`."""

    def __init__(self, run: Callable[[Visit], None]) -> None:
        super().__init__()
        self.run = run


def can_count(iterable: Any) -> bool:
    if isinstance(iterable, Cursor):
        return not iterable.begun
    by_number = isinstance(iterable, Counted | Array | Ragged) or lists.is_growing(iterable)
    return by_number or type(iterable) in (range, list, tuple)


def counted(iterable: Any) -> Counted:
    if isinstance(iterable, Counted):
        return iterable
    if isinstance(iterable, Cursor):
        iterable.spend()
        return iterable.items
    if isinstance(iterable, range):
        return stepping(iterable.start, iterable.step, len(iterable))
    if isinstance(iterable, Ragged):
        return Counted(iterable.length, functools.partial(call, operator.getitem, iterable))
    if lists.is_growing(iterable) or (recording().grows and _may_grow(iterable)):
        return _of_steady_length(iterable)
    iterable = lodging.snapshot(iterable)
    count, item = call(len, iterable), functools.partial(call, operator.getitem, iterable)
    if isinstance(iterable, Array):
        return Counted(count, item)

    loosen = Loosen(recording().source)

    def checked(index: Any) -> Any:
        if lists.is_growing(iterable) or (isinstance(count, int) and call(len, iterable) != count):
            cause = "this list changes its length while it is gone through"
            raise refusal(cause, "Use a copy.", [loosen] if recording().grows else [])
        return item(index)

    rolls = heap().overlay(iterable) is not None or (
        count > packing.SHORT and all(map(_is_flat, iterable))
    )
    if not rolls and _may_roll(Roll(recording().source), True) and all(map(_is_flat, iterable)):
        return _snapshot(iterable) or Counted(count, checked, rolls)
    return Counted(wrapped_count(count), checked, rolls)


def _of_steady_length(items: Any) -> Counted:
    now = lists.reader(items)
    length = now().length.value

    def item(index: Any) -> Any:
        if now().length.value is not length:
            raise refusal("this list changes its length while it is gone through", "Use a copy.")
        return lists.item(items, now(), as_tracer(index).value)

    return Counted(length, item)


def _may_roll(wish: Roll, granted: bool) -> bool:
    return NO_ROLLS not in recording().granted and (wish in recording().granted) == granted


def _snapshot(items: Any) -> Counted | None:
    """A short list of like numbers, packed for a loop that leaves it as it is."""
    first, packed = tuple(items), packing.pack(items)
    if packed is None or any(column.blurred for column in packed.columns):
        return None

    def item(index: Any) -> Any:
        now = packing.items(items)
        if len(now) != len(first) or not all(map(operator.is_, now, first)):
            raise refusal("this list changes while it is gone through")
        return packing.item([], packed, index.value) if isinstance(index, Tracer) else now[index]

    return Counted(len(first), item)


def _wishing_to_roll(visit: Visit, count: int) -> Visit:
    """Each copy of a body that draws would bring its samplers, and take long to compile."""
    wish, draws = Roll(recording().source), len(recording().draws)

    def watchful(item: Any) -> Truth:
        stop = visit(item)
        if len(recording().draws) > draws:
            raise refusal("this loop is better kept a loop", wishes=[wish])
        return stop

    return watchful if count > MOST_COPIES and _may_roll(wish, False) else visit


def wrapped_count(count: int | Tracer) -> int | Value:
    return count.value if isinstance(count, Tracer) else count


def _is_flat(item: Any) -> bool:
    return is_number(item) or (isinstance(item, tuple) and all(map(is_number, item)))


def stepping(start: Any, step: Any, count: int | Value) -> Counted:
    def item(index: Any) -> Any:
        if not any(isinstance(x, Tracer) for x in (start, step, index)):
            return start + index * step
        first, stride, number = (
            x.value if isinstance(x, Tracer) else x for x in (start, step, index)
        )
        if not isinstance(step, Tracer) and step == 1:
            return wrap(first + number if isinstance(start, Tracer) or start else number, True)
        return wrap(first + stride * number, python=True)

    return Counted(count, item)


def each(iterable: Any, visit: Visit, site: Hashable, unroll_up_to: float = 1) -> None:
    """Visit the items in order. `site` names this loop from one attempt at tracing to the next."""
    if isinstance(iterable, Either):
        spread(lambda chosen: each(chosen, visit, site, unroll_up_to), iterable)
    elif isinstance(iterable, Generated) and not iterable.begun:
        iterable.spend()
        iterable.run(visit)
    elif method := users_method(iterable, "__iter__"):
        each(_own_iterator(iterable, call(method)), visit, site, unroll_up_to)
    elif lodging.lodged(iterable):
        each(lodging.snapshot(iterable), visit, site, unroll_up_to)
    elif type(iterable) is list and recording().grows and _may_grow(iterable):
        _each_growing(iterable, visit)
    elif type(iterable) is list and not counted(iterable).rolls:
        _one_by_one(_live_items(iterable), _wishing_to_roll(visit, len(iterable)))
    elif can_count(iterable):
        _each_counted(counted(iterable), visit, site, unroll_up_to)
    else:
        stop = _one_by_one(_native_items(iterable), visit)
        if isinstance(stop, Value) and isinstance(iterable, Iterator):
            cause = "this iterator was left at a point that depends on the path taken"
            heap().replace(iterable, Spoiled(cause, "Make it a list.", recording().source))


def _may_grow(items: list[Any]) -> bool:
    return lists.is_growing(items) or Loosen(recording().source) in recording().granted


def _each_growing(items: list[Any], visit: Visit) -> None:
    """As Python goes through a list: to its end, wherever the body moves that."""

    now = lists.reader(items)

    def step(index: Value) -> Truth:
        stop = visit(lists.item(items, now(), index))
        return choose(stop, lambda: False, lambda: index + 1 < now().length.value)

    run_loop(where(now().length.value > 0, MOST_ITEMS, 0), step, None)


def _own_iterator(iterable: Any, iterator: Any) -> Any:
    if users_method(iterator, "__next__"):
        name = type(iterable).__name__
        raise refusal(f"`{name}` has a `__next__` of its own", "Write `__iter__` as a generator.")
    return iterator


def _each_counted(items: Counted, visit: Visit, site: Hashable, unroll_up_to: float) -> None:
    count = items.count
    unroll = Unroll(site, count) if isinstance(count, int) else None
    if unroll and (
        not items.rolls or unroll.steps <= unroll_up_to or unroll in recording().granted
    ):
        visit = visit if items.rolls else _wishing_to_roll(visit, unroll.steps)
        _one_by_one((functools.partial(items.item, i) for i in range(unroll.steps)), visit)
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
    while not lists.is_growing(items):
        if index >= call(len, items):
            return
        yield functools.partial(call, operator.getitem, items, index)
        index += 1
    raise refusal("this list grows while it is gone through", wishes=[Loosen(source)])


def _native_items(iterable: Any) -> Iterator[Callable[[], Any]]:
    if isinstance(iterable, Tracer):
        raise raised(TypeError("a number is not iterable"))
    packing.state(iterable)
    # A branch that is taken back refills the container, which its own iterator would not survive.
    if isinstance(iterable, dict | set | collections.deque | MappingView):
        yield from _container_items(iterable)
        return
    iterator, end = watched(iter, [iterable], {}, [iterable], deep=False), object()
    while (item := watched(next, [iterator, end], {}, [], deep=False)) is not end:
        yield functools.partial(present, item)


def _container_items(container: Any) -> Iterator[Callable[[], Any]]:
    size = len(container)
    for index in range(size):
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
    if lists.is_growing(items):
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
    wishes, _ = origin([index.value])
    short = all(isinstance(wish, Unroll) and 0 < wish.steps <= choices for wish in wishes)
    if short and not wishes <= recording().granted:
        raise refusal("an index changes from step to step", wishes=wishes)
