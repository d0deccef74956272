"""Running a loop backwards.

A loop with a bound that is small enough writes a row of a tape in each step. Any other is run
again, a tape's length at a time, from checkpoints of its state. Counters make that exact.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from stocc.ir import shaping
from stocc.ir.build import FOREVER, apply, builder, equal, log, loop, maximum, repeat, where
from stocc.ir.graph import Operand, Value
from stocc.ir.types import INT, Type
from stocc.memory import demand_memory
from stocc.passes.autodiff.residuals import Rerun, Step
from stocc.passes.rewrite import Rewriter

_BUDGET = 8 << 20
"""Bytes that a tape may take before checkpoints are worth their time."""
_LEAST_ROWS, _MOST_ROWS, _LEAST_SLOTS, _MOST_SLOTS = 8, 4096, 32, 1024

Back = Callable[[Sequence[Value]], Sequence[Value]]


def _bytes(values: Sequence[Value]) -> int:
    return sum(x.size * x.dtype.itemsize for x in values)


def _room(rows: int, values: Sequence[Value]) -> list[Value]:
    return [apply("empty", type=Type(x.dtype, (rows, *x.shape))) for x in values]


def _written(tapes: Sequence[Value], row: Value | int, values: Sequence[Value]) -> list[Value]:
    return [shaping.with_row(tape, row, x) for tape, x in zip(tapes, values, strict=True)]


def _demand(needed: int) -> None:
    advice = 'Keep less in its state, or use mode="forward", which has no tape.'
    demand_memory(needed, "the tape of this loop", advice, builder().source)


def taped_loop(
    step: Step, inputs: Sequence[Value], attrs: dict[str, Any], most: int
) -> tuple[Sequence[Value], Back]:
    """The results of a loop of at most `most` steps, and what takes cotangents back through it."""
    (count, *initial), row, state = inputs, _bytes(step.stored), _bytes(inputs[1:])
    rows = max(_LEAST_ROWS, min(_BUDGET // max(row, 1), _MOST_ROWS), state // max(row, 1))
    slots = min(max(_BUDGET // max(state, 1), _LEAST_SLOTS), _MOST_SLOTS)
    checkpointed = rows * row + slots * state
    whole = most * row <= max(_BUDGET, checkpointed)
    _demand(most * row if whole else checkpointed)

    def body(index: Value, *carried: Value) -> list[Value]:
        copy = Rewriter()
        results = copy.run(step.forward, index, *carried[: len(initial)])
        stored = [copy.copy_of(x) for x in step.stored if whole]
        return [*results, index + 1, *_written(carried[len(initial) + 1 :], index, stored)]

    room = _room(max(most, 1), step.stored) if whole else []
    ends = loop(count, body, [*initial, 0, *room], **attrs)
    results, (steps, *tapes) = ends[: len(initial)], ends[len(initial) :]
    if whole:
        return results, lambda cotangents: _unwound(step, tapes, steps, steps, cotangents)
    return results, lambda cotangents: _from_checkpoints(
        step, initial, steps, cotangents, rows, slots
    )


def _unwound(
    step: Step, tapes: Sequence[Value], rows: Value, end: Value, cotangents: Sequence[Value]
) -> Sequence[Value]:
    """Back through the steps before `end`, which fill the first `rows` of the tapes."""

    def body(done: Value, *cotangents: Value) -> Sequence[Value]:
        stored = [shaping.row(tape, rows - 1 - done) for tape in tapes]
        return step.back(stored, cotangents, end - 1 - done)

    return repeat(rows, body, cotangents)


def _from_checkpoints(
    step: Step,
    initial: Sequence[Value],
    steps: Value,
    cotangents: Sequence[Value],
    rows: int,
    slots: int,
) -> Sequence[Value]:
    """The checkpoints are a stack. Each turn runs on from the top one, and then either pushes
    another, or, if it has reached the steps still to be undone, undoes those on its tape.
    """
    count = len(initial)

    def turn(_: Value, end: Value, top: Value, starts: Value, *rest: Value) -> list[Value]:
        saved, start = rest[:count], shaping.row(starts, top)
        length, free = end - start, slots - 1 - top
        arrives = (length <= rows) | equal(free, 0)
        # Spread the free slots evenly, but for as many as halving the length would take.
        halvings = (log(length / rows) / math.log(2)).astype(INT) + 1
        stride = maximum(-(-length // maximum(free - halvings, 2)), rows)
        ahead = where(arrives, length, stride)
        unrecorded = maximum(ahead - rows, 0)

        def advance(index: Value, *carried: Value) -> list[Value]:
            copy = Rerun()
            _, *state = copy.run(step.forward, start + index, *carried[:count])
            stored = [copy.copy_of(x) for x in step.stored]
            return [*state, *_written(carried[count:], maximum(index - unrecorded, 0), stored)]

        first = [*(shaping.row(x, top) for x in saved), *_room(rows, step.stored)]
        reached = repeat(ahead, advance, first)
        saved = repeat(~arrives, lambda _, *x: _written(x, top + 1, reached[:count]), saved)
        undone = where(arrives, ahead - unrecorded, 0)
        cotangents = _unwound(step, reached[count:], undone, end, rest[count:])
        starts = shaping.with_row(starts, top + 1, start + ahead)
        top = where(arrives, top - equal(undone, length), top + 1)
        return [end > undone, end - undone, top, starts, *saved, *cotangents]

    starts = _written(_room(slots + 1, [steps]), 0, [steps * 0])
    state: list[Operand] = [
        steps,
        0,
        *starts,
        *_written(_room(slots, initial), 0, initial),
        *cotangents,
    ]
    return loop(where(steps > 0, FOREVER, 0), turn, state)[3 + count :]
