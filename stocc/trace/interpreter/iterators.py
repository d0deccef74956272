"""The iterables and iterators of the tracer: items by number, cursors and generators."""

import functools
import operator
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from stocc.errors import TraceError
from stocc.ir.build import FOREVER, equal
from stocc.ir.graph import Value
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.flow.branching import Truth, branch
from stocc.trace.flow.termination import Progress
from stocc.trace.interpreter.frames import present, users_method
from stocc.trace.interpreter.native import adopt, call_library, stale_iterator, watched
from stocc.trace.prelude.python import iterators as recipes
from stocc.trace.state import packing
from stocc.trace.state.callbacks import call, unpacked
from stocc.trace.state.concrete import concrete, unknown
from stocc.trace.state.dynamic import lists, references
from stocc.trace.state.hints import NO_ROLLS, MakeDynamic, Roll, Suspend, Unroll
from stocc.trace.state.numbers import as_tracer, is_number, wrap
from stocc.trace.state.recording import Raised, Refusal, heap, recording, refusal
from stocc.trace.state.trees import Variables
from stocc.trace.state.values import UNUSED, Array, Either, Lazy, Ragged, Tracer

Visit = Callable[[Any], Truth]
"""Takes an item, and says whether to stop."""


class Counted(Lazy):
    """Items by number. `item` takes a plain or a traced integer."""

    def __init__(self, count: int | Value, item: Callable[[Any], Any], rolls: bool = True) -> None:
        if isinstance(count, Value) and count.constant is not None:
            count = FOREVER if count.number == FOREVER.number else int(count.constant)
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
        heap().born(self)
        self._progress, self._work = Progress(), -1

    def take(self) -> tuple[Any, Any]:
        """Whether there is one more item, and that item."""
        raise NotImplementedError

    def __iter__(self) -> Iterator[Any]:
        return self

    def __next__(self) -> Any:
        if self._work != recording().work:  # Only a library that drains it has no other limit.
            self._progress = Progress()
        recording().count_plain_step()
        if not (isinstance(self, Cursor) and isinstance(self.items.count, int)):
            self._progress.step()
        found, item = self.take()
        self._work = recording().work
        if not concrete(found, "to tell whether an iterator has ended"):
            raise StopIteration
        return item


class Cursor(Once):
    """An iterator over items by number, as `enumerate`, `zip` and `reversed` make."""

    def __init__(self, items: Counted) -> None:
        super().__init__()
        self._items = items
        self._spent = False
        self._state = heap().born(Variables())
        self._state.taken = 0

    @property
    def items(self) -> Counted:
        """Those that are left."""
        whole, taken = self._items, present(self._state.taken)
        if type(taken) is int and not taken:
            return whole
        left = whole.count
        if left is not FOREVER:
            left = left - (taken if type(taken) is int else taken.value)
        return Counted(left, lambda index: whole.item(index + taken), whole.rolls)

    def spend(self) -> None:
        if heap().in_branch and not heap().is_new(self):
            raise stale_iterator()
        if self._spent:
            raise refusal("this iterator has been gone through already", "Make it a list.")
        self._spent = True

    def take(self) -> tuple[Any, Any]:
        """The position is state like any other, so this may happen in a loop."""
        if self._spent:
            self.spend()
        taken, count = present(self._state.taken), self._items.count

        def advance() -> Any:
            heap().touch(self._state)
            self._state.taken = taken + 1
            return True, self._items.item(taken)

        more = count is FOREVER or as_tracer(taken).value < count
        return branch(more, advance, lambda: (False, UNUSED))  # type: ignore[no-any-return]


class Generated(Once):
    """A generator. Its body runs once, with the consumer's loop body in place of `yield`.

    Any other use of it asks the next attempt at tracing to suspend the generators of its `site`.
    """

    def __init__(self, run: Callable[[Visit], None], site: Hashable) -> None:
        super().__init__()
        self._run = run
        self.site = site
        self.spent = False
        self.named = False
        """Whether it outlives a loop that leaves it unfinished."""
        self._rest: Iterator[Any] | None = None

    def suspension(self) -> Refusal:
        cause = "this generator cannot be compiled one item at a time"
        return refusal(cause, "Go through it with one `for` loop.", [Suspend(self.site)])

    def run(self, visit: Visit) -> None:
        if self.spent or (heap().in_branch and not heap().is_new(self)):
            raise self.suspension()
        self.spent = True
        self._run(visit)

    def take(self) -> tuple[Any, Any]:
        raise self.suspension()

    def __next__(self) -> Any:
        """For a library that takes all the items at once, which `demand_lazy` makes sure of."""
        if self._rest is None:
            try:
                self._rest = iter(call(unpacked, self))
            except Raised:
                raise self.suspension() from None
            except Refusal as error:
                endless = any(isinstance(x, Unroll) and not x.steps for x in error.hints)
                raise self.suspension() if endless or not error.hints else error from None
        recording().ahead = None
        item = next(self._rest)
        recording().ahead = self
        return item


def demand_lazy() -> None:
    """The user's code must not go on while a generator has run further than Python's would have."""
    if ahead := recording().ahead:
        raise ahead.suspension()


def iterator_of(iterable: Any) -> Any:
    """Python's `iter`."""
    if isinstance(iterable, Once):
        return iterable
    if method := users_method(iterable, "__iter__"):
        return call(method)
    if can_count(iterable):
        return Cursor(counted(iterable))
    return call_library(iter, iterable)


def pull(iterator: Any) -> tuple[Any, Any]:
    """Whether an iterator has one more item, and that item."""
    if isinstance(iterator, Once):
        return iterator.take()
    if users_method(iterator, "__next__"):
        return call(recipes.pulled, iterator)  # type: ignore[no-any-return]
    item = watched(next, [iterator, UNUSED], {}, [iterator], deep=False, adopts=False)
    demand_lazy()
    return (False, item) if item is UNUSED else (True, present(adopt(item)))


def can_count(iterable: Any) -> bool:
    if isinstance(iterable, Either):
        return all(can_count(x) and not isinstance(x, Lazy) for x in iterable.alternatives)
    by_number = isinstance(iterable, Counted | Cursor | Array | Ragged)
    return by_number or lists.is_dynamic_list(iterable) or type(iterable) in (range, list, tuple)


def counted(iterable: Any) -> Counted:
    if isinstance(iterable, Counted):
        return iterable
    if isinstance(iterable, Cursor):
        iterable.spend()
        return iterable.items
    if isinstance(iterable, Either):
        count = wrapped_count(call(len, iterable))
        is_short = isinstance(count, int) and count <= packing.SHORT
        return Counted(count, functools.partial(call, operator.getitem, iterable), not is_short)
    if isinstance(iterable, range):
        return stepping(iterable.start, iterable.step, len(iterable))
    if isinstance(iterable, Ragged):
        return Counted(iterable.length, functools.partial(call, operator.getitem, iterable))
    if lists.is_dynamic_list(iterable) or (recording().grows and may_grow(iterable)):
        return _of_steady_length(iterable)
    iterable = references.snapshot(iterable)
    count, item = call(len, iterable), functools.partial(call, operator.getitem, iterable)
    if isinstance(iterable, Array):
        return Counted(count, item)

    loosen = MakeDynamic(recording().source)

    def checked(index: Any) -> Any:
        if lists.is_dynamic_list(iterable) or (
            isinstance(count, int) and call(len, iterable) != count
        ):
            cause = "this list changes its length while it is gone through"
            raise refusal(cause, "Use a copy.", [loosen] if recording().grows else [])
        return item(index)

    rolls = heap().overlay(iterable) is not None or (
        count > packing.SHORT and all(map(_is_flat, iterable))
    )
    if not rolls and may_roll(Roll(recording().source), True) and all(map(_is_flat, iterable)):
        return _snapshot(iterable) or Counted(count, checked, rolls)
    return Counted(wrapped_count(count), checked, rolls)


def _of_steady_length(items: Any) -> Counted:
    now = lists.reader(items)
    length = now().length.value

    def item(index: Any) -> Any:
        cause, advice = "this list changes its length while it is gone through", "Use a copy."
        if now().lease:
            require(equal(now().length.value, length), Complaint((cause,), advice, kind=TraceError))
        elif now().length.value is not length:
            raise refusal(cause, advice)
        return lists.item(items, now(), as_tracer(index).value)

    return Counted(length, item)


def may_roll(hint: Roll, applied: bool) -> bool:
    return NO_ROLLS not in recording().applied and (hint in recording().applied) == applied


def _snapshot(items: Any) -> Counted | None:
    """A short list of like numbers, packed for a loop that leaves it as it is."""
    first, packed = tuple(items), packing.pack(items)
    if packed is None or any(column.maybe_int for column in packed.columns):
        return None

    def item(index: Any) -> Any:
        now = packing.items(items)
        if len(now) != len(first) or not all(map(operator.is_, now, first)):
            raise refusal("this list changes while it is gone through")
        return packing.item([], packed, index.value) if isinstance(index, Tracer) else now[index]

    return Counted(len(first), item)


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


def may_grow(items: list[Any]) -> bool:
    return lists.is_dynamic_list(items) or MakeDynamic(recording().source) in recording().applied
