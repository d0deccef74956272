"""What holds for the derivative of one traced program in either mode: refusals, bias, reasons."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stocc.ir.graph import Graph, Node
from stocc.methods import Method, Pathwise, Smooth, StraightThrough, Triples
from stocc.passes.dependence import Dependence, is_continuous_draw
from stocc.passes.forward import ON_JUMP
from stocc.passes.guard import hidden_jumps
from stocc.passes.linearity import first_nonlinear
from stocc.passes.particles import resampling_bias
from stocc.passes.simplify import simplify
from stocc.passes.smoothing import smooth
from stocc.passes.surrogates import refuse_surrogates
from stocc.passes.triples import jumping_draws
from stocc.results import Explanation, Row
from stocc.runtime.launch import Outcome, Run
from stocc.runtime.moments import Moments
from stocc.runtime.program import Program
from stocc.trace.tracing import Trace, deep_recursion

NAMES: dict[type, str] = {Triples: "triples", Pathwise: "pathwise", Smooth: "smooth"}
NAMES[StraightThrough] = "straight_through"


class Request(NamedTuple):
    """What selects a derived program, beside the call."""

    inputs: tuple[int, ...]
    """The positions of the inputs that are differentiated."""
    method: Method
    named: bool
    """Whether the user chose the method."""
    mode: str
    parts: bool
    """Whether triples are wanted as they are, and not summed to estimates."""


class Jacobian(NamedTuple):
    """Each entry is `Moments`, or the samples on a first axis."""

    values: list[Any]
    derivatives: list[Any]
    """One for each result, with a last axis along the scalar parameters."""
    lost: int
    caveat: str | None


def each_part(function: Callable[..., Any], *entries: Any) -> Any:
    """`function` of the samples, or of the means and of the errors."""
    if isinstance(entries[0], Moments):
        return Moments(*(function(*parts) for parts in zip(*entries, strict=True)))
    return function(*entries)


def agree(first: Sequence[Any], second: Sequence[Any], sign: int) -> bool:
    """Whether two runs on the same draws differ by this sign, and by no more than chance ties."""
    for a, b in zip(first, second, strict=True):
        slack = np.nan_to_num(a.stderr) / 4 if isinstance(a, Moments) else 0
        a, b = (x.mean if isinstance(x, Moments) else x for x in (a, b))
        rounding = 1e-12 + 1e-6 * np.abs(a).max(initial=0)
        if not np.all(np.abs(a - sign * b) <= slack + rounding):
            return False
    return True


class DerivedProgram(Program):
    def __init__(self, trace: Trace, request: Request) -> None:
        super().__init__(trace)
        self.request, self.method = request, request.method
        self.wrt = [position + 1 for position in request.inputs]
        graph = self.simplified
        for version in (trace.graph, graph):  # One shows a normal's mean, the other the coins.
            refuse_surrogates(
                version, self.wrt, ["magic_box", *["stop_gradient"] * (not request.named)]
            )
        self.dependence = Dependence(graph, [graph.params[i] for i in self.wrt])
        self.hidden = hidden_jumps(graph, self.dependence)
        self.jumping = jumping_draws(graph, self.dependence)
        if self.hidden and isinstance(self.method, Triples):
            error = self.hidden[0].error()
            if any(node.op == "ancestors" for node in graph.walk()):
                error.advice += (
                    "\nA test of whether to resample belongs inside stocc.stop_gradient."
                )
            raise error
        with deep_recursion():
            self.bias = self._bias()

    @property
    def smooths(self) -> bool:
        return isinstance(self.method, Smooth | StraightThrough)

    @property
    def picks(self) -> bool:
        return isinstance(self.method, Triples) and bool(self.jumping)

    def _bias(self) -> str | None:
        resampling = resampling_bias(self.simplified, self.dependence)
        ignored = [
            *self.jumping * isinstance(self.method, Pathwise),
            *(x.node for x in self.hidden),
        ]
        if ignored:
            return (
                f"the {NAMES[type(self.method)]} derivative ignores the jumps{on_line(ignored[0])}"
            )
        if self.smooths and (bend := first_nonlinear(self.simplified, self.dependence)):
            return f"the result is not proven linear in the smoothed draws{on_line(bend)}"
        if resampling is None:
            return None
        return (
            f"the result is not linear in the weights resampled{on_line(resampling)}, so the "
            "derivative is only consistent as the particles grow in number"
        )

    def derive(self) -> dict[str, Graph]:
        stages, graph, dependence = {}, self.simplified, self.dependence
        if self.smooths:
            by_mean = isinstance(self.method, StraightThrough)
            graph = simplify(smooth(graph, [graph.params[i] for i in self.wrt], by_mean))
            dependence = Dependence(graph, [graph.params[i] for i in self.wrt])
            stages["smoothed"] = graph
        triples = self.method if isinstance(self.method, Triples) else None
        derived = self.differentiate(graph, dependence, triples)
        return {**stages, "derived": derived, "optimized": simplify(derived)}

    def differentiate(self, graph: Graph, dependence: Dependence, method: Triples | None) -> Graph:
        """With no `method`, discrete draws are held fixed."""
        raise NotImplementedError

    def jacobian(self, inputs: Sequence[Any], run: Run, keep: bool) -> Jacobian:
        raise NotImplementedError

    def explain(self) -> Explanation:
        rows = []
        for node in self.simplified.walk():
            if node.op == "draw":
                line, text = (node.source.line, node.source.text) if node.source else (None, "")
                rows.append(Row(line, text, node.attrs["law"].name, *self._treatment(node)))
        return Explanation(tuple(dict.fromkeys(rows)))

    def _treatment(self, draw: Node) -> tuple[str, str]:
        resamplings = (x.source for x in self.simplified.walk() if x.op == "ancestors")
        if draw.source in resamplings and draw.attrs["law"].name == "uniform":
            return "resample", "the new weights carry the derivative, and the indices none"
        if is_continuous_draw(draw):
            return "pathwise", "it is continuous, so its quantile is held while the parameter moves"
        if draw not in self.jumping:
            relevant = draw.result in self.dependence.relevant
            why = "its law has no tangent" if relevant else "the result does not depend on it"
            return "none", why
        compared = "a uniform that is only compared; " * draw.attrs["law"].clips
        return NAMES[type(self.method)], compared + _TREATMENTS[type(self.method)]


_TREATMENTS: dict[type, str] = {
    Triples: "its law moves, so one of its jumps may be picked and replayed",
    Pathwise: "its jumps are ignored, as asked",
    Smooth: "its jumps are averaged into a tangent, as asked",
    StraightThrough: "it has the tangent of its mean, as asked",
}


def noted(outcome: Outcome, topic: str) -> Node | None:
    return next((node for node in outcome.notes if node.attrs["topic"] == topic), None)


def threshold_caveat(outcome: Outcome) -> str | None:
    jump = noted(outcome, ON_JUMP)
    if jump is None:
        return None
    return f"the parameter is exactly at a threshold{on_line(jump)}, which may be a jump"


def on_line(node: Node) -> str:
    return f" on line {node.source.line}" if node.source else ""
