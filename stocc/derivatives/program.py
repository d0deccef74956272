"""The derivative of one traced program: its graph, its caveats, and how to run it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stocc.errors import DerivativeError, DomainError
from stocc.ir.graph import Graph, Node
from stocc.methods import Pathwise, Triples
from stocc.passes.dependence import Dependence, is_continuous_draw
from stocc.passes.forward import ON_JUMP, ON_KINK
from stocc.passes.guard import hidden_jumps
from stocc.passes.simplify import simplify
from stocc.passes.triples import CLIPPED, UNDEFINED, differentiate, jumping_draws
from stocc.results import Explanation, Row
from stocc.runtime.launch import Outcome, Run, launch
from stocc.runtime.program import Program
from stocc.trace.tracing import Trace


class Slope(NamedTuple):
    """The run for one direction. Its derivatives are to be multiplied by `sign`."""

    outcome: Outcome
    sign: int
    caveat: str | None = None


class DerivedProgram(Program):
    def __init__(
        self, trace: Trace, inputs: Sequence[int], method: Triples | Pathwise, parts: bool
    ) -> None:
        super().__init__(trace)
        self.inputs = inputs
        """The positions of the inputs that are differentiated."""
        self.method = method
        self.parts = parts
        self.dependence = Dependence(
            self.simplified, [self.simplified.params[i + 1] for i in inputs]
        )
        self.hidden = hidden_jumps(self.simplified, self.dependence)
        self.jumping = jumping_draws(self.simplified, self.dependence)
        if self.hidden and isinstance(method, Triples):
            raise self.hidden[0].error()

    def derive(self) -> dict[str, Graph]:
        wrt = [position + 1 for position in self.inputs]
        derived = differentiate(self.simplified, wrt, self.dependence, self.method, self.parts)
        return {"derived": derived, "optimized": simplify(derived)}

    @property
    def method_name(self) -> str:
        return type(self.method).__name__.lower()

    @property
    def bias(self) -> str | None:
        ignored = [*self.jumping, *(jump.node for jump in self.hidden)]
        if isinstance(self.method, Triples) or not ignored:
            return None
        return f"the pathwise derivative ignores the jumps{_on_line(ignored[0])}"

    def explain(self) -> Explanation:
        rows = []
        for node in self.simplified.walk():
            if node.op == "draw":
                line, text = (node.source.line, node.source.text) if node.source else (None, "")
                rows.append(Row(line, text, node.attrs["law"].name, *self._treatment(node)))
        return Explanation(tuple(dict.fromkeys(rows)))

    def _treatment(self, draw: Node) -> tuple[str, str]:
        if is_continuous_draw(draw):
            return "pathwise", "it is continuous, so its quantile is held while the parameter moves"
        if draw not in self.jumping:
            relevant = draw.result in self.dependence.relevant
            return (
                "none",
                "its law has no tangent" if relevant else "the result does not depend on it",
            )
        if isinstance(self.method, Pathwise):
            return "pathwise", "its jumps are ignored, as asked"
        compared = "a uniform that is only compared; " * draw.attrs["law"].clips
        return "triples", f"{compared}its law moves, so one of its jumps may be picked and replayed"

    def slope(
        self, inputs: Sequence[Any], direction: Sequence[Any], run: Run, keep: bool, side: str
    ) -> Slope:
        """The derivative in one direction, from the side asked for or else from one that exists."""

        def towards(sign: int) -> Slope:
            outcome = launch(self.kernel, [*inputs, *(sign * x for x in direction)], run, keep)
            jump = _noted(outcome, ON_JUMP)
            if jump is None:
                return Slope(outcome, sign)
            cause = f"the parameter is exactly at a threshold{_on_line(jump)}, which may be a jump"
            return Slope(outcome, sign, cause)

        first = towards(-1 if side == "left" else 1)
        undefined = _noted(first.outcome, UNDEFINED)
        if side != "auto" and undefined:
            cause = f"there is no derivative from the {side}: a parameter would leave its range"
            raise DomainError(cause, 'Use side="auto".', undefined.source)
        corner = undefined or _noted(first.outcome, CLIPPED) or _noted(first.outcome, ON_KINK)
        if side != "auto" or not corner:
            return first
        second = towards(-1)
        if undefined and _noted(second.outcome, UNDEFINED):
            cause = "whichever way the parameter moves, a probability or a rate leaves its range"
            raise DerivativeError(cause, "Take the derivative inside the range.", undefined.source)
        for topic in (UNDEFINED, CLIPPED):
            open_sides = [slope for slope in (first, second) if not _noted(slope.outcome, topic)]
            if len(open_sides) == 1:
                return open_sides[0]
        if first.caveat or self._agree(first.outcome, second.outcome, keep):
            return first
        return first._replace(
            caveat=f"there is a kink{_on_line(corner)}; this is the derivative from the right"
        )

    def _agree(self, right: Outcome, left: Outcome, keep: bool) -> bool:
        """Whether the runs in opposite directions give opposite derivatives."""
        count = len(self.simplified.results)
        for a, b in zip(right.results[count : 2 * count], left.results[count:], strict=False):
            a, b = (a, b) if keep else (a.mean, b.mean)
            if not np.allclose(a, -b, rtol=1e-6, atol=1e-12):
                return False
        return True


def _noted(outcome: Outcome, topic: str) -> Node | None:
    return next((node for node in outcome.notes if node.attrs["topic"] == topic), None)


def _on_line(node: Node) -> str:
    return f" on line {node.source.line}" if node.source else ""
