"""Loops that stay loops.

The state of a loop is whatever its body writes. The body is traced again, on a state that stands
for all those seen so far, until a further step brings nothing new.

The first of these traces are drafts, in which each inner loop is traced only once. Their code is
thrown away. Without them the work would grow exponentially with the depth of the loops.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from stocc.errors import LimitError
from stocc.ir.build import FALSE, TRUE, as_value
from stocc.ir.graph import Operand, Region, Value
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import INT, Type
from stocc.trace.flow import exceptions
from stocc.trace.flow.branching import Truth, attempt, unwrapped, wrapped
from stocc.trace.flow.merging import MOST_ALTERNATIVES, Case, Merge, Path
from stocc.trace.state import packing
from stocc.trace.state.dynamic import garbage
from stocc.trace.state.dynamic.references import hints_for
from stocc.trace.state.heap import Contents, Layout, Packed
from stocc.trace.state.hints import MakeDynamic, Unroll
from stocc.trace.state.ownership import is_prelude
from stocc.trace.state.recording import Unreachable, heap, recording, refusal
from stocc.trace.state.trees import Fields

MOST_COPIES = 3
"""Of a body that draws, where it could stay a loop."""


_MOST_UNCOLLECTED = 10_000


class Plan(NamedTuple):
    """A joint state, and how to build each container's part of it."""

    merge: Merge
    contents: list[tuple[Any, Callable[[], Contents]]]
    entry: Path | None

    def install(self, values: list[Value] | tuple[Value, ...]) -> None:
        for leaf, value in zip(self.merge.leaves, values, strict=True):
            leaf.value, value.name = value, leaf.name
        for thing, make in self.contents:
            heap().replace(thing, make())
        self.merge.finish()


def run_loop(
    count: Operand, body: Callable[[Value], Truth], unroll: Unroll | None, limited: bool = False
) -> None:
    """Run `body(index)` up to `count` times, while it returns true. Its state is in the heap.

    `unroll` is the hint that would have this loop run while tracing instead.
    """
    if not (is_open := exceptions.is_open()):
        with exceptions.uncaught():
            return _Loop(count, body, unroll, limited).trace()

    def step(index: Value) -> Truth:
        exceptions.set_pending(None)
        again = exceptions.block(lambda: wrapped(body(index)), is_open)
        clear = exceptions.none_pending()
        if clear is True or clear is False:
            return clear and unwrapped(again)
        return clear & as_value(unwrapped(again))

    _Loop(count, step, unroll, limited).trace()
    exceptions.go_on()


def refuse_endless() -> NoReturn:
    """Make the kernel stop if it gets to this loop, which has no way out."""
    cause, advice = "this loop never ends", "Give it a `break`, or a test that changes."
    if not heap().in_branch:
        raise LimitError(cause, advice, recording().source)
    complaint = Complaint((cause,), advice, kind=LimitError)
    require(FALSE, complaint)
    raise Unreachable


class _Loop:
    def __init__(
        self, count: Operand, body: Callable[[Value], Truth], unroll: Unroll | None, limited: bool
    ) -> None:
        self.count = count
        self.body = body
        self.unroll = unroll
        self.limited = limited
        self.hints = frozenset([unroll] if unroll else [])
        self.source = recording().source
        self.written: dict[int, Any] = {}
        is_kept = getattr(unroll and unroll.loop, "keeps_items", False)
        is_many = isinstance(count, int) and count > _MOST_UNCOLLECTED
        self.is_long = limited or (is_many and not is_kept)
        self.collector = garbage.Collector() if self.may_collect() else None
        self.earlier_loops, self.makes = recording().loops_that_make, False
        self.growing: dict[int, tuple[list[Any], int]] = {}
        """The lists that gain a fixed number of items a step."""

    def trace(self) -> None:
        active, (plan, agreed) = recording(), _stateless()
        size, pairs, time = active.size(), heap().pairs, heap().now()
        within_draft, drafting = active.is_drafting, True
        for _ in range(2 * MOST_ALTERNATIVES):
            active.shrink(size)
            heap().forget_pairs(pairs, time)
            with active.draft(drafting) as shortcuts:
                start, end, again = self.step(plan)
            if end is not None and self.notice_growth(start, end, again):
                plan, agreed = _stateless()
                self.written.clear()
                pairs = heap().pairs
                continue
            plan = self.joined(start, end, again)
            found: list[object] = [list(self.written), plan.merge.signature, plan.merge.sharing()]
            found += [heap().pairs_among_older(pairs, time), self.collected(end)]
            if within_draft:
                active.shortcuts += shortcuts or [self] * (found != agreed)
                return self.emit(plan, start, end, again)
            if found == agreed and not shortcuts:
                return self.emit(plan, start, end, again)
            agreed, drafting = found, drafting and found != agreed
        advice = "Keep the state in numbers and arrays of fixed shape."
        hints = hints_for(plan.merge.stood_for()) - active.applied
        raise refusal("the state of this loop has no fixed form", advice, hints or self.hints)

    def step(self, plan: Plan) -> tuple[Path, Path | None, Truth]:
        """Trace the body once. The paths are those at its start and, if reached, at its end."""
        active = recording()
        index = Value(Type(INT), "step")
        params = [Value(leaf.type) for leaf in plan.merge.leaves]
        active.loop_params[index] = self.unroll, as_value(self.count)
        for param, leaf in zip(params, plan.merge.leaves, strict=True):
            assert plan.entry
            active.loop_params[param] = self.unroll, leaf.on(plan.entry)
        at_start: dict[int, tuple[Any, Contents]] = {}

        def run() -> Truth:
            plan.install(params)
            for thing in [*self.written.values(), *plan.merge.made()]:
                at_start[id(thing)] = thing, heap().contents(thing)
            if self.collector and self.collector.layouts:
                self.collector.collect(list(at_start.values()))
            return self.with_dynamic_lists(index, lambda: self.body(index))

        active.open_loops.append(self.unroll)
        end, again, arrives = attempt(Region((index, *params)), run)
        active.open_loops.pop()
        active.source = self.source
        start = Path(end.region, end.journal, at_start)
        return (start, end, again) if arrives else (start, None, False)

    def may_collect(self) -> bool:
        """Only the outer loops of the user's do, since each collector takes time to compile."""
        active = recording()
        is_users = not active.stack or not is_prelude(active.stack[-1].outermost.__module__)
        return active.grows and is_users and len(active.open_loops) <= self.is_long

    def collected(self, end: Path | None) -> list[Layout]:
        """The layouts of which this loop may leave much garbage."""
        active = recording()
        made = garbage.growing(end.changed.values()) if end else []
        if self.collector and (self.is_long or active.loops_that_make > self.earlier_loops):
            self.collector.watch(made)
        self.makes = bool(made)
        return self.collector.layouts.copy() if self.collector else []

    def joined(self, start: Path, end: Path | None, again: Truth) -> Plan:
        entry = Path(recording().regions[-1], start.journal)
        paths = [start, entry, *([end] if end else [])]
        self.written.update({key: x for key, (x, _) in (end.changed if end else {}).items()})
        merge = Merge(map(as_value, (self.count, again)), self.hints, loop=True)
        contents = [
            (thing, merge.contents([Case(path, thing) for path in paths]))
            for thing in self.written.values()
        ]
        return Plan(merge, contents, entry)

    def emit(self, plan: Plan, start: Path, end: Path | None, again: Truth) -> None:
        assert plan.entry
        leaves, region = plan.merge.leaves, start.region
        if self.limited and as_value(again).equals(True) and not recording().is_drafting:
            refuse_endless()
        region.results = (as_value(again), *(leaf.on(end or start) for leaf in leaves))
        inputs = [as_value(self.count, INT), *(leaf.on(plan.entry) for leaf in leaves)]
        attrs = {"limited": True} if self.limited else {}
        results = recording().emit("loop", inputs, attrs, [x.type for x in leaves], [region])
        if inputs[0].constant is not None and inputs[0].constant > 0:
            plan.merge.last = end
        plan.install(results)
        recording().loops_that_make += self.makes
        for items, gain in self.growing.values():
            packed = heap().overlay(items)
            if isinstance(packed, Packed) and isinstance(self.count, int):
                heap().replace(items, packed._replace(length=packed.length + gain * self.count))

    # A list that every step appends to gets room for all its items before the loop. In the body its
    # length is counted from the index, and so is no part of the state.

    def notice_growth(self, start: Path, end: Path, again: Truth) -> bool:
        """Whether some list turned out to grow, and has been made ready for it."""
        if not isinstance(self.count, int) or self.limited or as_value(again) is not TRUE:
            return False
        # A short loop is better unrolled, unless each copy of its body would bring a sampler.
        draws = any(node.op == "draw" for node in end.region.walk())
        if self.count <= (MOST_COPIES if draws else packing.SHORT) and not recording().grows:
            return False
        hints = frozenset([MakeDynamic(self.source)]) if recording().grows else self.hints
        if recording().grows and hints <= recording().applied:
            return False
        noticed = False
        for key, (items, after) in end.changed.items():
            before = heap().contents(items)
            if type(items) is not list or key in self.growing:
                continue
            gain = _length(after) - _length(before)
            roomy = self.with_room(items, before, after, end, gain) if gain > 0 else None
            if roomy:
                heap().replace(items, roomy._replace(hints=roomy.hints | hints))
                self.growing[key] = items, int(gain)
                noticed = True
        return noticed

    def with_room(
        self, items: list[Any], before: Contents, after: Contents, end: Path, gain: float
    ) -> Packed | None:
        if isinstance(before, Packed) and before.start is not None:
            return before  # An enclosing loop has made the room.
        with recording().inside(end.region):
            model = packing.pack(after.values) if isinstance(after, Fields) else after
        if not isinstance(model, Packed):
            return None
        packed: Contents | None = before
        if isinstance(before, Fields):
            packed = packing.pack(before.values) if before.values else model._replace(length=0)
            packing.remember_arrays(items, before.values, model._replace(hints=self.hints))
        if not isinstance(packed, Packed):
            return None
        assert isinstance(self.count, int)
        return packing.with_room(packed, packed.length + int(gain) * self.count)

    def with_dynamic_lists(self, index: Value, body: Callable[[], Truth]) -> Truth:
        opened = []
        for items, gain in self.growing.values():
            packed = heap().overlay(items)
            if isinstance(packed, Packed):
                start = index * gain + packing.length(packed)
                heap().replace(items, packed._replace(start=start, length=0))
                opened.append((items, packed, (start, gain)))
        again = body()
        for items, before, expected in opened:
            after = heap().overlay(items)
            # Otherwise the list stays as it is, and the merge finds its length at fault.
            steady = as_value(again) is TRUE
            if steady and isinstance(after, Packed) and (after.start, after.length) == expected:
                heap().replace(items, after._replace(start=before.start, length=before.length))
        return again


def _stateless() -> tuple[Plan, list[object]]:
    return Plan(Merge(), [], None), [[], [], (), [], []]


def _length(contents: Contents) -> float:
    if isinstance(contents, Fields):
        return len(contents.values)
    return contents.length if isinstance(contents, Packed) else float("nan")
