"""Recursion as one loop, which every pass can take as it takes any other.

Each step runs the blocks in order, those whose turn it is. What a caller will need again waits on
stacks, which are growable arrays in the state of the loop: one for each value, indexed by depth.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

from stocc.errors import LimitError
from stocc.ir import shaping
from stocc.ir.blocks import Block, Call, Fork, Jump, blocks_of
from stocc.ir.build import (
    FOREVER,
    Builder,
    apply,
    as_value,
    builder,
    equal,
    full,
    loop,
    region,
    where,
)
from stocc.ir.graph import Graph, Region, Value
from stocc.ir.ops.growable import blank, row_places, with_rows
from stocc.ir.ops.streams import KEY
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import INT

DEEPEST = 100_000
_MOST_NUMBERS = 100_000_000
"""On one stack."""
_DONE = -1

State: TypeAlias = dict[Hashable, Value]


def without_routines(graph: Graph) -> Graph:
    if not any(node.op == "routine" for node in graph.walk()):
        return graph
    with Builder().inside(flat := Graph(graph.params, name=graph.name)):
        flat.results = tuple(_copy(graph, {}))
    return flat


def _as_loop(body: Region, routine: object, arguments: Sequence[Value]) -> Sequence[Value]:
    source = builder().source
    machine = _Machine(blocks_of(body, routine), body)
    (site,) = builder().emit("site", [], {}, [KEY])
    first = machine.initial() | dict(
        zip(machine.blocks[0].params, (apply("fork", site), *arguments), strict=True)
    )

    def step(_: Value, *values: Value) -> list[Value]:
        state = dict(zip(first, values, strict=True))
        for number, block in enumerate(machine.blocks):
            run = functools.partial(machine.run, block, state)
            state = _either(equal(state["turn"], number), run, dict, state)
        builder().source = source
        return [state["turn"] >= 0, *state.values()]

    last = dict(zip(first, loop(FOREVER, step, [*first.values()], limited=True), strict=True))
    return [last["result", position] for position in range(len(body.results))]


def _either(
    test: Value, if_true: Callable[[], State], if_false: Callable[[], State], state: State
) -> State:
    """The state, with the changes that one side or the other makes to it."""
    changes: list[State] = []

    def traced(side: Callable[[], State]) -> tuple[()]:
        changes.append({key: x for key, x in side().items() if x is not state[key]})
        return ()

    regions = [region((), functools.partial(traced, side)) for side in (if_true, if_false)]
    keys = list(changes[0] | changes[1])
    for side, changed in zip(regions, changes, strict=True):
        side.results = tuple(changed.get(key, state[key]) for key in keys)
    results = builder().emit("if", [test], {}, [state[key].type for key in keys], regions)
    return state | dict(zip(keys, results, strict=True))


class _Machine:
    def __init__(self, blocks: list[Block], body: Region) -> None:
        self.blocks = blocks
        self.body = body
        self.resumed = [block.end.then for block in blocks if isinstance(block.end, Call)]

    def initial(self) -> State:
        state: State = {"turn": as_value(0), "depth": as_value(0), "callers": blank(INT)}
        state |= {("result", i): full(x.type) for i, x in enumerate(self.body.results)}
        for block in self.blocks:
            if block not in self.resumed:
                state |= {x: full(x.type) for x in (*block.params, *block.needs)}
                continue
            for x in block.needs:
                state["stack", x] = blank(x.dtype)
                if x.type.grows:
                    state |= {("sizes", x): blank(INT), ("top", x): as_value(0)}
        return state

    def run(self, block: Block, state: State) -> State:
        state = state.copy()
        if block in self.resumed:
            results = (("result", position) for position in range(len(block.params)))
            held = {
                x: self._taken(state, key) for x, key in zip(block.params, results, strict=True)
            }
            held |= {x: self._popped(state, x) for x in block.needs}
        else:
            held = {x: self._taken(state, x) for x in (*block.params, *block.needs)}
        _copy(block, held)
        end = block.end
        if isinstance(end, Jump):
            return self._jumped(state, end, held)
        if isinstance(end, Fork):
            sides = (functools.partial(self._jumped, state, x, held) for x in end.sides)
            return _either(held.get(end.test, end.test), next(sides), next(sides), state)
        if isinstance(end, Call):
            return self._called(state, end, held)
        depth = state["depth"] - 1
        state |= {("result", i): held.get(x, x) for i, x in enumerate(end.values)}
        turn = where(depth < 0, _DONE, shaping.gather(state["callers"], depth))
        return state | {"depth": depth, "turn": turn}

    @staticmethod
    def _taken(state: State, key: Hashable) -> Value:
        """A growable array leaves its place, so that it can be updated without a copy."""
        value = state[key]
        if value.type.grows:
            state[key] = blank(value.dtype)
        return value

    def _jumped(self, state: State, jump: Jump, held: dict[Value, Value]) -> State:
        target = jump.target
        given: State = {x: held.get(y, y) for x, y in zip(target.params, jump.values, strict=True)}
        kept: State = {x: held[x] for x in target.needs}
        return state | kept | given | {"turn": as_value(self.blocks.index(target))}

    def _called(self, state: State, call: Call, held: dict[Value, Value]) -> State:
        builder().source = call.source
        depth = state["depth"]
        widest = max((x.size for x in call.then.needs if not x.type.grows), default=1)
        limit = min(DEEPEST, _MOST_NUMBERS // max(widest, 1))
        advice = "See that the recursion ends for these arguments, or give it a greatest depth."
        too_deep = Complaint((f"calls are nested over {limit:,} deep",), advice, kind=LimitError)
        require(depth < limit, too_deep)
        for x in call.then.needs:
            self._push(state, x, held[x], advice)
        callers = shaping.scatter(state["callers"], self.blocks.index(call.then), depth)
        state |= {"callers": callers, "depth": depth + 1}
        return self._jumped(state, Jump(self.blocks[0], call.arguments), held)

    @staticmethod
    def _push(state: State, name: Value, value: Value, advice: str) -> None:
        stack, depth = state["stack", name], state["depth"]
        if not value.type.grows:
            state["stack", name] = shaping.scatter(stack, value, row_places(depth, value.shape))
            return
        size, top = apply("extent", value), state["top", name]
        problem = f"the calls that are under way hold over {_MOST_NUMBERS:,} numbers"
        require(top + size <= _MOST_NUMBERS, Complaint((problem,), advice, kind=LimitError))
        state["stack", name] = with_rows(stack, top, size, functools.partial(shaping.gather, value))
        state["sizes", name] = shaping.scatter(state["sizes", name], size, depth)
        state["top", name] = top + size

    @staticmethod
    def _popped(state: State, name: Value) -> Value:
        stack, depth = state["stack", name], state["depth"]
        if not name.type.grows:
            return shaping.gather(stack, row_places(depth, name.shape))
        size = shaping.gather(state["sizes", name], depth)
        state["top", name] = top = state["top", name] - size
        return with_rows(blank(name.dtype), 0, size, lambda i: shaping.gather(stack, top + i))


def _copy(old: Region, held: dict[Value, Value]) -> list[Value]:
    """Build the region's nodes again, on the values that stand for their operands."""

    def again(inner: Region) -> Region:
        def body(*params: Value) -> list[Value]:
            held.update(zip(inner.params, params, strict=True))
            return _copy(inner, held)

        return region([Value(x.type, x.name) for x in inner.params], body)

    for node in old.nodes:
        inputs, regions = [held.get(x, x) for x in node.inputs], list(map(again, node.regions))
        builder().source = node.source
        if node.op == "routine":
            results = _as_loop(regions[0], node.attrs["name"], inputs)
        else:
            types = [x.type for x in node.results]
            results = builder().emit(node.op, inputs, node.attrs, types, regions)
        for before, after in zip(node.results, results, strict=True):
            after.name = before.name
        held.update(zip(node.results, results, strict=True))
    return [held.get(x, x) for x in old.results]
