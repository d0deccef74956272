"""A function that calls itself, cut at those calls into blocks that jump to one another.

routine(*arguments) {body}   the results of the body
recur {arguments}            the routine that it stands in again, on the results of the region

Only the tracer sees these ops: `ir.recursion` turns the blocks into one loop.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stocc.errors import Source
from stocc.ir.build import apply, as_value, builder
from stocc.ir.graph import Node, Region, Value
from stocc.ir.ops.streams import KEY
from stocc.ir.registry import define
from stocc.ir.types import BITS

define("routine", effect=True)
define("recur", effect=True)


class Jump(NamedTuple):
    target: Block
    values: Sequence[Value] = ()


class Fork(NamedTuple):
    test: Value
    sides: tuple[Jump, Jump]


class Call(NamedTuple):
    arguments: Sequence[Value]
    then: Block
    source: Source | None


class Return(NamedTuple):
    values: Sequence[Value]


@dataclass(eq=False)
class Block(Region):
    end: Jump | Fork | Call | Return = field(default_factory=lambda: Return(()))
    needs: dict[Value, None] = field(default_factory=dict)
    """What earlier blocks of the same call made, and this or a later one reads."""

    def successors(self) -> list[Block]:
        if isinstance(self.end, Fork):
            return [side.target for side in self.end.sides]
        if isinstance(self.end, Return):
            return []
        return [self.end.target if isinstance(self.end, Jump) else self.end.then]

    def reads(self) -> Iterator[Value]:
        yield from (value for node in self.nodes for value in node.reads())
        if isinstance(self.end, Fork):
            yield from (self.end.test, *self.end.sides[0].values, *self.end.sides[1].values)
        else:
            yield from self.end.arguments if isinstance(self.end, Call) else self.end.values

    def made(self) -> set[Value]:
        return {*self.params, *(result for node in self.nodes for result in node.results)}


def blocks_of(body: Region, routine: object) -> list[Block]:
    """The first is the entry. It takes the key of the call's own draws before the parameters."""
    cutter, key = _Cutter(routine, body), Value(KEY, "call")
    cutter.cut(body, cutter.begin(Block((key, *body.params)), key), key).end = Return(body.results)
    own = set[Value]().union(*(block.made() for block in cutter.blocks))
    for block in cutter.blocks:
        foreign = own - block.made()
        block.needs = dict.fromkeys(x for x in block.reads() if x in foreign)
    known = -1
    while known != (known := sum(len(block.needs) for block in cutter.blocks)):
        for block in reversed(cutter.blocks):
            later = (x for other in block.successors() for x in other.needs)
            made = block.made()
            block.needs = dict.fromkeys(x for x in (*block.needs, *later) if x not in made)
    return cutter.blocks


class _Cutter:
    """A draw's counter follows from its place in the tree of calls, whatever the other calls do."""

    def __init__(self, routine: object, body: Region) -> None:
        self.routine = routine
        self.blocks: list[Block] = []
        self.room = 1 + sum(node.op == "site" for node in body.walk())
        """More counters than any block needs."""
        self.slots = itertools.count(0, self.room)

    def calls(self, node: Node) -> bool:
        return any(inner.attrs.get("routine") is self.routine for inner in node.walk())

    def forked(self, key: Value) -> Value:
        return apply("fork", apply("counter", key, as_value(next(self.slots), BITS)))

    def begin(self, block: Block, key: Value) -> Block:
        self.blocks.append(block)
        with builder().inside(block):
            first = apply("counter", key, as_value(next(self.slots), BITS))
            builder().emit("stream", [first], {}, [])
        return block

    def cut(self, region: Region, block: Block, key: Value) -> Block:
        """Add the region's nodes from this block on. Returns the block in which they end."""
        for node in region.nodes:
            if not self.calls(node):
                block.nodes.append(node)
                continue
            after = Block(node.results)
            {"recur": self._call, "if": self._if, "loop": self._loop}[node.op](
                node, block, after, key
            )
            block = self.begin(after, key)
        return block

    def _call(self, node: Node, block: Block, after: Block, key: Value) -> None:
        block.nodes += node.regions[0].nodes
        with builder().inside(block):
            block.end = Call((self.forked(key), *node.regions[0].results), after, node.source)

    def _if(self, node: Node, block: Block, after: Block, key: Value) -> None:
        def side(region: Region) -> Jump:
            if not region.nodes:
                return Jump(after, region.results)
            first = self.begin(Block(), key)
            self.cut(region, first, key).end = Jump(after, region.results)
            return Jump(first)

        block.end = Fork(node.inputs[0], (side(node.regions[0]), side(node.regions[1])))

    def _loop(self, node: Node, block: Block, after: Block, key: Value) -> None:
        (count, *initial), (body,) = node.inputs, node.regions
        head, index = Block(body.params), body.params[0]
        with builder().inside(block):
            block.end = Fork(count > 0, (Jump(head, (as_value(0), *initial)), Jump(after, initial)))
        # Each step has a run of counters: for its head, and three blocks or calls for each cut.
        width = self.room * (1 + 3 * sum(map(self.calls, body.walk())))
        with builder().inside(head):
            own = apply("counter", self.forked(key), (index * width).astype(BITS))
        outer, self.slots = self.slots, itertools.count(0, self.room)
        last, (again, *state) = self.cut(body, self.begin(head, own), own), body.results
        self.slots = outer
        with builder().inside(last):
            sides = Jump(head, (following := index + 1, *state)), Jump(after, state)
            last.end = Fork(again & (following < count), sides)
