"""Going through an iterable: as a compiled loop where its items can be had by number."""

import collections
import functools
import itertools
import operator
from collections.abc import Callable, Hashable, Iterator, MappingView
from typing import Any

from stocc.errors import TraceError
from stocc.ir.build import FOREVER, equal, where
from stocc.ir.graph import Value
from stocc.ir.ops.growable import MOST_ITEMS
from stocc.ir.ops.structure import Complaint, require
from stocc.trace.flow.branching import Truth, branch, choose, negated, spread, unwrapped
from stocc.trace.flow.looping import MOST_COPIES, run_loop
from stocc.trace.flow.termination import Progress, may_be_endless
from stocc.trace.interpreter.frames import present, users_method
from stocc.trace.interpreter.native import adopt, call_library, stale_iterator, watched
from stocc.trace.state import packing, trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, origin, unknown
from stocc.trace.state.dynamic import hashing, lists, references
from stocc.trace.state.hints import NO_ROLLS, MakeDynamic, Roll, Suspend, Unroll
from stocc.trace.state.numbers import as_tracer, is_number, wrap
from stocc.trace.state.recording import FEW, Raised, Refusal, heap, raised, recording, refusal
from stocc.trace.state.trees import Variables
from stocc.trace.state.values import UNUSED, Array, Either, Lazy, Poison, Ragged, Tracer

Visit = Callable[[Any], Truth]
"""Takes an item, and says whether to stop."""
_MOST_UNROLLED_NODES, _MOST_UNROLLED_WRITES = 3000, 500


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
                self._rest = iter(packing.items(collect(self)))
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
    if (method := users_method(iterable, "__iter__")) and not users_method(iterable, "__next__"):
        return _own_iterator(iterable, call(method))
    if can_count(iterable):
        return Cursor(counted(iterable))
    return call_library(iter, iterable)


def pull(iterator: Any) -> tuple[Any, Any]:
    """Whether an iterator has one more item, and that item."""
    if isinstance(iterator, Once):
        return iterator.take()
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
    if lists.is_dynamic_list(iterable) or (recording().grows and _may_grow(iterable)):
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
    if not rolls and _may_roll(Roll(recording().source), True) and all(map(_is_flat, iterable)):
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


def _may_roll(hint: Roll, applied: bool) -> bool:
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


def _offering_to_roll(visit: Visit, count: int) -> Visit:
    """Each copy of a body that draws would bring its samplers, and take long to compile."""
    hint, draws = Roll(recording().source), len(recording().draws)

    def watchful(item: Any) -> Truth:
        stop = visit(item)
        if len(recording().draws) > draws:
            raise refusal("this loop is better kept a loop", hints=[hint])
        return stop

    return watchful if count > MOST_COPIES and _may_roll(hint, False) else visit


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
        each(_own_iterator(iterable, call(method)), visit, site, unroll_up_to)
    elif references.as_reference(iterable):
        each(references.snapshot(iterable), visit, site, unroll_up_to)
    elif type(iterable) is list and recording().grows and _may_grow(iterable):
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
        if is_long and active.economise(count):
            raise refusal("this loop is too long to be unrolled", hints=hints)
        return stop

    return watchful


def _sparing_data(visit: Visit, count: int) -> Visit:
    """A loop that writes to the data of each node of a large graph is better run by the kernel."""
    written = len(heap().last_write)

    def watchful(item: Any) -> Truth:
        is_long = count > _MOST_UNROLLED_WRITES and len(heap().last_write) - written > FEW
        if is_long and recording().economise(count):
            raise refusal("this loop is too long to be unrolled")
        return visit(item)

    return watchful


def _may_grow(items: list[Any]) -> bool:
    return lists.is_dynamic_list(items) or MakeDynamic(recording().source) in recording().applied


def _each_dynamic(items: list[Any], visit: Visit) -> None:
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
