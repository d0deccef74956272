"""Running loops backwards where their state can grow, so that no checkpoint would hold it.

All the loops of the program then share one stack. Each step ends by pushing what the way back
needs, and the height at which it began. Integers lie among the floats as their bits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from stocc.errors import LimitError
from stocc.ir import shaping
from stocc.ir.build import apply, as_value, loop, repeat
from stocc.ir.graph import Value
from stocc.ir.ops.growable import blank, row_places
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.types import FLOAT, INT, Type
from stocc.passes.autodiff.residuals import Step
from stocc.passes.autodiff.tapes import Back
from stocc.passes.rewrite import Rewriter

MOST_NUMBERS = 100_000_000
_FULL = Complaint(
    (f"reverse mode would store over {MOST_NUMBERS:,} numbers for one sample",),
    'Use mode="forward", which stores none.',
    kind=LimitError,
)


class Stack(NamedTuple):
    numbers: Value
    height: Value

    @classmethod
    def empty(cls) -> Stack:
        return cls(blank(FLOAT), as_value(0))

    def pushed(self, values: Sequence[Value]) -> Stack:
        numbers, height = self
        for x in values:
            assert not x.type.grows
            bits = x if x.dtype.kind == "f" else apply("bitcast", x.astype(INT), dtype=FLOAT)
            numbers = shaping.scatter(numbers, bits, height + row_places(as_value(0), x.shape))
            height = height + x.size
        require(height <= MOST_NUMBERS, _FULL)
        return Stack(numbers, height)

    def top(self, types: Sequence[Type]) -> list[Value]:
        found, place = [], self.height - sum(x.size for x in types)
        for type in types:
            x = shaping.gather(self.numbers, place + row_places(as_value(0), type.shape))
            x = x if type.dtype.kind == "f" else apply("bitcast", x, dtype=INT)
            found.append(x.astype(type.dtype))
            place = place + type.size
        return found


def stacked_loop(
    step: Step, inputs: Sequence[Value], attrs: dict[str, Any], final: Value
) -> tuple[Sequence[Value], Back]:
    """The stack is the last of the state. `final` stands for its numbers on the way back."""

    def body(index: Value, _: Value, *state: Value) -> list[Value]:
        copy = Rewriter()
        again, *results, numbers, height = copy.run(step.forward, index, *state)
        stack = Stack(numbers, height).pushed([state[-1], *map(copy.copy_of, step.stored)])
        return [again, index + 1, *results, *stack]

    steps, *results = loop(inputs[0], body, [0, *inputs[1:]], **attrs)

    def undo(done: Value, height: Value, *cotangents: Value) -> list[Value]:
        below, *stored = Stack(final, height).top([Type(INT), *(x.type for x in step.stored)])
        return [below, *step.back(stored, cotangents, steps - 1 - done)]

    return results, lambda cotangents: repeat(steps, undo, [results[-1], *cotangents])[1:]
