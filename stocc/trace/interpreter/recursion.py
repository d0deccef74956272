"""Functions that call themselves to a depth that tracing cannot follow.

Such a function is traced like the body of a loop, again until nothing is new. Its state is its
arguments, its result, and whatever older thing it writes to; each call hands all of that on.
"""

from collections.abc import Callable, Iterable
from typing import Any

from stocc.ir.graph import Region, Value
from stocc.trace.flow.branching import attempt
from stocc.trace.flow.exceptions import uncaught
from stocc.trace.flow.looping import Plan
from stocc.trace.flow.merging import Case, Merge, Path
from stocc.trace.interpreter.frames import Frame, present
from stocc.trace.state import trees
from stocc.trace.state.dynamic.references import hints_for, reference_of
from stocc.trace.state.heap import Contents, Journal
from stocc.trace.state.hints import LEAN, Recurse
from stocc.trace.state.recording import Unreachable, heap, recording, refusal
from stocc.trace.state.trees import Fields, Variables
from stocc.trace.state.values import UNUSED, Array, Either, Poison, Ragged

_DEEPEST_FOLLOWED = 80
# Under a test that only the kernel can decide, each call that is followed is code for the kernel.
_DEEPEST_IN_BRANCHES, _MOST_IN_BRANCHES = 16, 100
_MOST_ROUNDS = 10
_RESULT = "result'"


def enter(frame: Frame, run: Callable[[Frame], Any]) -> Any:
    """`run(frame)`, or what stands for it if the function's calls of itself are compiled."""
    active, closure = recording(), frame.closure
    definition = closure.definition
    key = definition, id(closure.parent and closure.parent.holder), id(closure.outermost)
    if key in active.routines:
        return active.routines[key].call(frame)
    if Recurse(definition) in active.applied:
        active.routines[key] = routine = _Routine(frame, run)
        try:
            with uncaught():
                return routine.trace()
        finally:
            del active.routines[key]
    depth = sum(outer.definition is definition for outer in active.stack)
    regions, count = active.entered[definition] if depth else (len(active.regions), 0)
    in_branches = len(active.regions) > regions
    active.entered[definition] = regions, count + in_branches
    too_deep = (
        depth > _DEEPEST_IN_BRANCHES if in_branches else len(active.stack) > _DEEPEST_FOLLOWED
    )
    if depth and (too_deep or count > (0 if LEAN in active.applied else _MOST_IN_BRANCHES)):
        cause = f"`{closure.__name__}` calls itself to a depth that is not fixed"
        raise refusal(cause, "Write it as a `while` loop.", [Recurse(definition)])
    return run(frame)


class _Routine:
    def __init__(self, frame: Frame, run: Callable[[Frame], Any]) -> None:
        self.frame = frame
        self.run = run
        self.source = recording().source
        self.box = heap().born(Variables())
        self.written: dict[int, Any] = {id(self.box): self.box}
        self.plan = Plan(Merge(), [], None)
        self.calls: list[Path] = []
        self.changes: set[type] = set()
        """The classes of the arguments that it writes to."""
        self.journal = Journal(0)

    def hand_over(self, arguments: dict[str, Any], result: Any = UNUSED) -> None:
        names = {name: arguments.get(name, UNUSED) for name in self.frame.names} | {_RESULT: result}
        heap().replace(self.box, Fields(tuple(names), tuple(names.values())))

    def trace(self) -> Any:
        self.hand_over(self.frame.names)
        active, agreed, time = recording(), None, heap().now()
        size, pairs = active.size(), heap().pairs
        for _ in range(_MOST_ROUNDS):
            active.shrink(size)
            heap().forget_pairs(pairs, time)
            start, end = self.round()
            self.plan = self.joined(start, end)
            merge = self.plan.merge
            found = [list(self.written), merge.signature, merge.sharing(), self.changes.copy()]
            found.append(heap().pairs_among_older(pairs, time))
            if found == agreed:
                return self.emit(start, end)
            agreed = found
        raise refusal(
            f"what `{self.frame.closure.__name__}` hands to itself, or returns, has no fixed form",
            "Use numbers, arrays, and flat lists, tuples and objects.",
            hints_for(self.plan.merge.stood_for()),
        )

    def round(self) -> tuple[Path, Path | None]:
        """Trace the body once. The paths are those at its start and, if reached, at its end."""
        params = [Value(leaf.type) for leaf in self.plan.merge.leaves]
        at_start: dict[int, tuple[Any, Contents]] = {}
        self.calls = []

        def body() -> None:
            self.journal = heap().journal
            self.plan.install(params)
            made = self.plan.merge.made()
            at_start.update(
                {id(x): (x, heap().contents(x)) for x in (*self.written.values(), *made)}
            )
            given = {name: vars(self.box)[name] for name in self.frame.names}
            result = self.run(self.frame.with_arguments(given))
            poison = [x for x in made if isinstance(heap().overlay(x), Poison)]
            self.changes.update(type(x) for x in made if id(x) in heap().last_write)
            self.changes.update(map(type, poison))
            self.hand_over({}, result)

        end, _, arrives = attempt(Region(tuple(params)), body)
        recording().source = self.source
        self.written.update({key: thing for key, (thing, _) in end.changed.items()})
        return Path(end.region, end.journal, at_start), end if arrives else None

    def joined(self, start: Path, end: Path | None) -> Plan:
        entry = Path(recording().regions[-1], start.journal)
        paths, merge = [start, entry, *self.calls, *([end] if end else [])], Merge(loop=True)
        contents = [
            (thing, merge.contents([Case(path, thing) for path in paths]))
            for thing in self.written.values()
        ]
        return Plan(merge, contents, entry)

    def call(self, frame: Frame) -> Any:
        self.hand_over(frame.names)
        self.written.update({id(x): x for x in heap().written_since(self.journal)})
        reached = _contents_within(self.written.values())
        self.calls.append(path := Path(Region(), self.journal, reached))
        types = [leaf.type for leaf in self.plan.merge.leaves]
        results = recording().emit("recur", [], {"routine": self}, types, [path.region])
        if not self.plan.contents:
            raise Unreachable  # For now: nothing is known yet of what it returns.
        self.plan.merge.forget_made()
        self.plan.install(results)
        # The call worked on copies of what this one made, and may have returned those.
        own = (
            x for x, _ in reached.values() if heap().is_new(x, self.journal) and not reference_of(x)
        )
        for thing in own:
            if type(thing) in self.changes:
                heap().replace(thing, self.changed_by_call(thing))
            for made in (x for x in self.plan.merge.made() if type(x) is type(thing)):
                heap().pair(made, thing, hints_for([thing]))
        return self.result()

    def changed_by_call(self, thing: Any) -> Poison:
        what = "array" if isinstance(thing, Array) else type(thing).__name__
        cause = f"this {what} may have been changed by a recursive call"
        advice = "Return what is new, or change something that was made before the first call."
        return Poison(cause, advice, recording().source, hints_for([thing]))

    def result(self) -> Any:
        if vars(self.box)[_RESULT] is UNUSED:
            raise Unreachable
        return present(vars(self.box)[_RESULT])

    def emit(self, start: Path, end: Path | None) -> Any:
        assert self.plan.entry
        leaves = self.plan.merge.leaves
        for path in (*self.calls, end or start):
            path.region.results = tuple(leaf.on(path) for leaf in leaves)
        arguments = [leaf.on(self.plan.entry) for leaf in leaves]
        types = [leaf.type for leaf in leaves]
        results = recording().emit("routine", arguments, {"name": self}, types, [start.region])
        self.plan.install(results)
        return self.result()


def _contents_within(roots: Iterable[Any]) -> dict[int, tuple[Any, Contents]]:
    """What these containers hold now, and those in them."""
    found: dict[int, tuple[Any, Contents]] = {}
    pending = list(roots)
    while pending:
        thing = pending.pop()
        if isinstance(thing, tuple | Either):
            pending += thing.alternatives if isinstance(thing, Either) else thing
        elif isinstance(thing, Array | Ragged):
            found[id(thing.owner)] = thing.owner, heap().contents(thing.owner)
        elif trees.kind_of(thing) and id(thing) not in found:
            found[id(thing)] = thing, (contents := heap().contents(thing))
            pending += contents.values if isinstance(contents, Fields) else ()
    return found
