"""Which estimator each draw gets, what is refused, and what bias is left.

The estimators that are not triples rewrite the program into a surrogate, one after another. The
derivative of that is then taken forward, in reverse or by Taylor's pass.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

from stocc.derivatives.thresholds import versions
from stocc.errors import DerivativeError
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
from stocc.passes.dependence import Dependence, is_continuous_draw, is_pathwise
from stocc.passes.dice import Surrogate, blended, with_wholes
from stocc.passes.enumeration import enumerate_paths
from stocc.passes.linearity import first_nonlinear
from stocc.passes.particles import resampling_bias
from stocc.passes.rewrite import Rewriter
from stocc.passes.scoring import pin_clipped
from stocc.passes.simplify import simplify
from stocc.passes.smoothing import smooth
from stocc.passes.surrogates import refuse_surrogates
from stocc.random.law import DiscreteLaw
from stocc.results import Explanation, Row

_SMOOTHING = (Smooth, StraightThrough)
_REASONS: dict[type, str] = {
    Triples: "its law moves, so one of its jumps may be picked and replayed",
    DiCE: "its law moves, so its score goes to the costs that it influences",
    Enumerate: "all its outcomes are summed, as asked",
    Pathwise: "its jumps are ignored, as asked",
    Smooth: "its jumps are averaged into a tangent, as asked",
    StraightThrough: "it has the tangent of its mean, as asked",
}


_THRESHOLDS = {
    "split": "a coin decides the side, and the draw is made within it",
    "held": "the draws before it stay where they are, so it no longer moves",
    "ignored": "its jump is ignored, as asked",
}


class Plan:
    def __init__(
        self,
        traced: Graph,
        wrt: Sequence[int],
        named: Method | None,
        order: int,
        wary: bool = False,
    ) -> None:
        """A `wary` plan has the score where triples are not needed, for outcomes that are rare."""
        self.wrt, self.order, self.wary = wrt, order, wary
        self.default = named or (Triples() if order == 1 and not wary else DiCE())
        self.tolerant = isinstance(self.default, (Pathwise, *_SMOOTHING))
        """Whether hidden jumps are left in, and reported as a bias."""
        others = versions(traced, wrt, order, isinstance(self.default, DiCE))
        self.written = self.version = next(others)
        for graph in (
            traced,
            self.written.graph,
        ):  # One shows a normal's mean, the other the coins.
            refuse_surrogates(graph, wrt, ["magic_box", *["stop_gradient"] * (named is None)])
        # Another version has other draws that move, which would change what these ops mean.
        ops = {node.op for node in self.written.graph.walk()}
        self.resamples = "ancestors" in ops
        steered = not ops.isdisjoint(("ancestors", "stop_gradient", "magic_box"))
        if self.written.hidden and not (self.tolerant or steered):
            self.version = next((x for x in others if not x.hidden), self.written)
        self.graph, self.dependence, self.hidden = (
            self.version.graph,
            self.version.dependence,
            self.version.hidden,
        )
        self.methods = {x: self.method_of(x) for x in self.graph.walk() if self.dependence.jumps(x)}
        self.sums = named is None and not wary and self._is_linear()
        """Whether the jumps are summed exactly, as the straight-through rule then does."""
        if self.sums:
            self.default = StraightThrough()
            self.methods = dict.fromkeys(self.methods, self.default)
        self._refuse()
        self.bias = self._bias()

    def _is_linear(self) -> bool:
        free = (
            self.order == 1 and self.methods and not any("method" in x.attrs for x in self.methods)
        )
        if not free or len(self.draws(Triples)) < len(self.methods):
            return False
        return first_nonlinear(self.graph, self.dependence, self.methods) is None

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
    def seldom_jumps(self) -> bool:
        """Whether draws of another estimator jump where that one would miss an outcome."""
        if self.wary:
            return not all(map(is_continuous_draw, self.methods))
        return self.sums and any(x.attrs["law"].may_leave(x.inputs[-1]) for x in self.methods)

    @property
    def picks(self) -> bool:
        """Whether a sample usually has a jump."""
        return bool(self.draws(Triples))

    @property
    def triples(self) -> Triples | None:
        methods = [self.default, *self.methods.values()] if self.draws(Triples) else []
        methods += [Triples()] * self.seldom_jumps
        return next((x for x in methods if isinstance(x, Triples)), None)

    @property
    def name(self) -> str:
        if self.sums:
            return "summed"
        return "+".join(sorted({name_of(x) for x in self.methods.values() or [self.default]}))

    def _refuse(self) -> None:
        if self.hidden and not self.tolerant:
            stubborn = {jump.node.source for jump in self.written.with_splits().hidden}
            error = max(self.hidden, key=lambda jump: jump.node.source in stubborn).error()
            if self.resamples:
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
            graph = simplify(
                smooth(graph, [graph.params[i] for i in self.wrt], self.default, self.sums)
            )
            return {"smoothed": _Holder(self.draws(Pathwise, graph=graph))(graph)}
        return {"": _Holder(self.draws(Pathwise, graph=graph))(graph)}

    @functools.cached_property
    def surrogate(self) -> Surrogate | None:
        (graph,) = self._before_scores.values()
        found = self._surrogate_of(graph)
        return (
            self._surrogate_of(with_wholes(graph))
            if found and self.wary and found.divides
            else found
        )

    def _surrogate_of(self, graph: Graph) -> Surrogate | None:
        scored = self.draws(DiCE, graph=graph)
        baselines = any(getattr(self.method_of(x), "baseline", None) for x in scored)
        return Surrogate(graph, scored, baselines, self.wary) if scored else None

    @property
    def blends(self) -> bool:
        return self.surrogate is not None and len(self.surrogate.graph.results) > len(
            self.graph.results
        )

    @functools.cached_property
    def stages(self) -> dict[str, Graph]:
        """The last is the graph to differentiate. One without a name is not worth showing."""
        stages = dict(self._before_scores)
        (graph,) = stages.values()
        if self.surrogate:
            graph = self.surrogate.objective()
            graph = stages["surrogate"] = simplify(blended(graph) if self.blends else graph)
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
        split = {node.source for node in self.version.split}
        for source in (jump.node.source for jump in self.written.hidden if jump.node.source):
            how = "ignored" if self.hidden else "split" if source in split else "held"
            rows.append(Row(source.line, source.text, "threshold", how, _THRESHOLDS[how]))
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
        compared = "a draw against a threshold; " * getattr(draw.attrs["law"], "clips", False)
        if self.sums:
            return "summed", compared + "the result is linear in it, so all its jumps are summed"
        wary = "; where an outcome is rare, it jumps" * (self.wary and not is_continuous_draw(draw))
        return name_of(self.methods[draw]), compared + _REASONS[type(self.methods[draw])] + wary


class _Holder(Rewriter):
    def __init__(self, draws: Sequence[Node]) -> None:
        super().__init__()
        self.draws = set(draws)

    def node(self, node: Node) -> Sequence[Value]:
        return self.held(node) if node in self.draws else super().node(node)


def on_line(node: Node) -> str:
    return f" on line {node.source.line}" if node.source else ""
