"""Which estimator each draw gets, what is refused, and what bias is left.

The estimators that are not triples rewrite the program into a surrogate, one after another. The
derivative of that is then taken forward, in reverse or by Taylor's pass.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

from stocc.errors import DerivativeError
from stocc.ir.flow import dependences
from stocc.ir.graph import Graph, Node, Value
from stocc.methods import (
    DiCE,
    Enumerate,
    Method,
    Pathwise,
    Smooth,
    StraightThrough,
    Triples,
    name_of,
)
from stocc.passes.counters import assign_counters
from stocc.passes.dependence import Dependence, is_continuous_draw, is_pathwise, reached
from stocc.passes.dice import Surrogate
from stocc.passes.enumeration import enumerate_paths
from stocc.passes.guard import hidden_jumps
from stocc.passes.linearity import first_nonlinear
from stocc.passes.particles import resampling_bias
from stocc.passes.rewrite import Rewriter
from stocc.passes.scoring import pin_clipped, score_continuous
from stocc.passes.simplify import simplify
from stocc.passes.smoothing import smooth
from stocc.passes.surrogates import refuse_surrogates
from stocc.random.law import DiscreteLaw
from stocc.random.log_gamma import LOG_GAMMA
from stocc.results import Explanation, Row
from stocc.runtime.program import prepared

_SMOOTHING = (Smooth, StraightThrough)
_REASONS: dict[type, str] = {
    Triples: "its law moves, so one of its jumps may be picked and replayed",
    DiCE: "its law moves, so its score goes to the costs that it influences",
    Enumerate: "all its outcomes are summed, as asked",
    Pathwise: "its jumps are ignored, as asked",
    Smooth: "its jumps are averaged into a tangent, as asked",
    StraightThrough: "it has the tangent of its mean, as asked",
}


class Plan:
    def __init__(self, traced: Graph, wrt: Sequence[int], named: Method | None, order: int) -> None:
        self.wrt, self.order = wrt, order
        self.default = named or (Triples() if order == 1 else DiCE())
        numbered = assign_counters(traced)
        self._analyse(numbered, set())
        for version in (traced, self.graph):  # One shows a normal's mean, the other the coins.
            refuse_surrogates(version, wrt, ["magic_box", *["stop_gradient"] * (named is None)])
        if self.hidden and isinstance(self.default, DiCE):
            ends = [x for jump in self.hidden for x in jump.node.inputs]
            before = reached(((b, a) for a, b in dependences(self.graph)), ends)
            self._analyse(numbered, {x.node.source for x in before if x.node and x.op == "draw"})
        self._refuse()
        self.bias = self._bias()

    def _analyse(self, numbered: Graph, scored_lines: set[object]) -> None:
        def is_scored(draw: Node) -> bool:
            # A gamma draw's slope comes from a loop, which is expanded to the first order only.
            needed = draw.source in scored_lines or (
                self.order > 1 and draw.attrs["law"] is LOG_GAMMA
            )
            return needed or isinstance(draw.attrs.get("method"), DiCE)

        self.graph = prepared(score_continuous(numbered, is_scored, self.order))
        self.dependence = self.dependence_of(self.graph)
        self.hidden = hidden_jumps(self.graph, self.dependence, self.order)
        self.methods = {x: self.method_of(x) for x in self.graph.walk() if self.dependence.jumps(x)}

    def dependence_of(self, graph: Graph) -> Dependence:
        return Dependence(graph, [graph.params[i] for i in self.wrt])

    def method_of(self, draw: Node) -> Method:
        method: Method = draw.attrs.get("method", self.default)
        return DiCE() if is_continuous_draw(draw) and not isinstance(method, DiCE) else method

    def draws(self, *kinds: type, graph: Graph | None = None) -> list[Node]:
        """Those that get one of these estimators."""
        found = (
            self.methods if graph is None else filter(self.dependence_of(graph).jumps, graph.walk())
        )
        return [x for x in found if isinstance(self.method_of(x), kinds)]

    @property
    def triples(self) -> Triples | None:
        methods = [self.default, *self.methods.values()] if self.draws(Triples) else []
        return next((x for x in methods if isinstance(x, Triples)), None)

    @property
    def name(self) -> str:
        return "+".join(sorted({name_of(x) for x in self.methods.values() or [self.default]}))

    def _refuse(self) -> None:
        if self.hidden and not isinstance(self.default, (Pathwise, *_SMOOTHING)):
            error = self.hidden[0].error()
            if any(node.op == "ancestors" for node in self.graph.walk()):
                error.advice += (
                    "\nA test of whether to resample belongs inside stocc.stop_gradient."
                )
            raise error
        for draw in self.draws(Triples, *_SMOOTHING) if self.order > 1 else ():
            cause = f"the method {name_of(self.methods[draw])} has first derivatives only"
            raise DerivativeError(cause, 'Use "auto", "dice" or "enumerate".', draw.source)
        asked = [x for x in self.graph.walk() if isinstance(x.attrs.get("method"), Enumerate)]
        for draw in (*self.draws(Enumerate), *filter(is_continuous_draw, asked)):
            law = draw.attrs["law"]
            if getattr(type(law), "outcome", DiscreteLaw.outcome) is DiscreteLaw.outcome:
                advice = (
                    "Enumerate takes Bernoulli, binomial and categorical draws, each by method=."
                )
                raise DerivativeError(f"a {law} draw cannot be enumerated", advice, draw.source)

    def _bias(self) -> str | None:
        resampling = resampling_bias(self.graph, self.dependence)
        if ignored := [*self.draws(Pathwise), *(jump.node for jump in self.hidden)]:
            name = name_of(self.methods.get(ignored[0], self.default))
            return f"the {name} derivative ignores the jumps{on_line(ignored[0])}"
        smoothed = self.draws(*_SMOOTHING)
        if smoothed and (bend := first_nonlinear(self.graph, self.dependence, smoothed)):
            return f"the result is not proven linear in the smoothed draws{on_line(bend)}"
        if resampling is None:
            return None
        return (
            f"the result is not linear in the weights resampled{on_line(resampling)}, so the "
            "derivative is only consistent as the particles grow in number"
        )

    @functools.cached_property
    def _before_scores(self) -> dict[str, Graph]:
        graph = pin_clipped(self.graph, self.dependence) if self.order > 1 else self.graph
        if self.draws(*_SMOOTHING):
            graph = simplify(smooth(graph, [graph.params[i] for i in self.wrt], self.default))
            return {"smoothed": _Holder(self.draws(Pathwise, graph=graph))(graph)}
        return {"": _Holder(self.draws(Pathwise, graph=graph))(graph)}

    @functools.cached_property
    def surrogate(self) -> Surrogate | None:
        (graph,) = self._before_scores.values()
        scored = self.draws(DiCE, graph=graph)
        baselines = any(getattr(self.method_of(x), "baseline", None) for x in scored)
        return Surrogate(graph, scored, baselines) if scored else None

    @functools.cached_property
    def stages(self) -> dict[str, Graph]:
        """The last is the graph to differentiate. One without a name is not worth showing."""
        stages = dict(self._before_scores)
        (graph,) = stages.values()
        if self.surrogate:
            graph = stages["surrogate"] = simplify(self.surrogate.objective())
        if summed := self.draws(Enumerate, graph=graph):
            picked = self.draws(Triples, graph=graph)
            stages["enumerated"] = simplify(enumerate_paths(graph, summed, picked))
        return stages

    def explain(self) -> Explanation:
        rows = []
        for node in self.graph.walk():
            if node.op == "draw":
                line, text = (node.source.line, node.source.text) if node.source else (None, "")
                rows.append(Row(line, text, node.attrs["law"].name, *self._treatment(node)))
        return Explanation(tuple(dict.fromkeys(rows)))

    def _treatment(self, draw: Node) -> tuple[str, str]:
        resamplings = (x.source for x in self.graph.walk() if x.op == "ancestors")
        if draw.source in resamplings and draw.attrs["law"].name == "uniform":
            return "resample", "the new weights carry the derivative, and the indices none"
        if is_pathwise(draw):
            return "pathwise", "it is continuous, so its quantile is held while the parameter moves"
        if draw not in self.methods:
            relevant = draw.result in self.dependence.relevant
            return (
                "none",
                "its law has no tangent" if relevant else "the result does not depend on it",
            )
        compared = "a uniform that is only compared; " * getattr(draw.attrs["law"], "clips", False)
        return name_of(self.methods[draw]), compared + _REASONS[type(self.methods[draw])]


class _Holder(Rewriter):
    def __init__(self, draws: Sequence[Node]) -> None:
        super().__init__()
        self.draws = set(draws)

    def node(self, node: Node) -> Sequence[Value]:
        return self.held(node) if node in self.draws else super().node(node)


def on_line(node: Node) -> str:
    return f" on line {node.source.line}" if node.source else ""
