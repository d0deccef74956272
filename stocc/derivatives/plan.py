"""Which estimator each draw gets, what is refused, and what bias is left.

The estimators that are not triples rewrite the program into a surrogate, one after another. The
derivative of that is then taken forward, in reverse or by Taylor's pass.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence

from stocc.derivatives.thresholds import versions
from stocc.errors import DerivativeError, Source, warn
from stocc.ir.graph import Graph, Node, Value
from stocc.laws.law import DiscreteLaw
from stocc.methods import (
    CARMS,
    DiCE,
    Difference,
    Enumerate,
    Grouped,
    GumbelSoftmax,
    Method,
    Pathwise,
    Smooth,
    StraightThrough,
    Triples,
    name_of,
)
from stocc.passes.blending import blended, with_wholes
from stocc.passes.controls import Site
from stocc.passes.dependence import Dependence, is_continuous_draw
from stocc.passes.dice import Surrogate
from stocc.passes.enumeration import enumerate_paths
from stocc.passes.groups import Coupling, applies, averaged, categories_of, couple
from stocc.passes.linearity import first_nonlinear
from stocc.passes.particles import resampling_bias
from stocc.passes.relaxing import refuse_unrelaxed, relax
from stocc.passes.rewrite import Rewriter
from stocc.passes.scoring import pin_clipped
from stocc.passes.simplify import simplify
from stocc.passes.smoothing import smooth
from stocc.passes.surrogates import refuse_surrogates

_SMOOTHING = (Smooth, StraightThrough, GumbelSoftmax)
_STEERING = ("ancestors", "stop_gradient", "magic_box")


class Plan:
    sites: tuple[Site, ...] = ()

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
        steered = not ops.isdisjoint(_STEERING)
        if self.written.hidden and not (self.tolerant or steered):
            self.version = next((x for x in others if not x.hidden), self.written)
        self.graph, self.dependence, self.hidden = (
            self.version.graph,
            self.version.dependence,
            self.version.hidden,
        )
        self.methods = {x: self.method_of(x) for x in self.graph.walk() if self.dependence.jumps(x)}
        self.coupling = self._coupling_of(self.graph)
        uncoupled = {x: self.methods[x] for x in self.draws(Grouped) if x not in self._coupled}
        self.methods |= dict.fromkeys(uncoupled, DiCE())
        self.sums = named is None and not wary and self._is_linear()
        """Whether the jumps are summed exactly, as the straight-through rule then does."""
        if self.sums:
            self.default = StraightThrough()
            self.methods = dict.fromkeys(self.methods, self.default)
        self._group_size = 1
        self._refuse()
        if not self.coupling:
            _warn_of_no_group(uncoupled)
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
        if isinstance(method, Grouped | GumbelSoftmax) and not applies(method, draw):
            return DiCE()
        return DiCE() if is_continuous_draw(draw) and not isinstance(method, DiCE) else method

    def _coupling_of(self, graph: Graph) -> Coupling | None:
        asked = self.draws(Grouped, graph=graph)
        if not asked:
            return None
        method = self.method_of(asked[0])
        assert isinstance(method, Grouped)
        for draw in (x for x in asked if self.method_of(x) != method):
            cause = f"one program cannot have both the methods {method} and {self.method_of(draw)}"
            raise DerivativeError(cause, "Name one of them for both draws.", draw.source)
        found = Coupling.of(graph, self.dependence_of(graph), method, asked)
        return found if found.draws else None

    @property
    def _coupled(self) -> Sequence[Node]:
        return self.coupling.draws if self.coupling else ()

    def draws(self, *kinds: type, graph: Graph | None = None) -> list[Node]:
        """Those that get one of these estimators."""
        if graph is None:
            return [x for x, method in self.methods.items() if isinstance(method, kinds)]
        found = filter(self.dependence_of(graph).jumps, graph.walk())
        return [x for x in found if isinstance(self.method_of(x), kinds)]

    @property
    def seldom_jumps(self) -> bool:
        """Whether draws of another estimator jump where that one would miss an outcome."""
        if self.wary:
            return not all(map(is_continuous_draw, self.methods))
        draws = self.methods if self.sums else self._coupled
        return any(x.attrs["law"].may_leave(x.inputs[-1]) for x in draws)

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
        for draw in self.draws(Triples, Grouped, *_SMOOTHING) if self.order > 1 else ():
            cause = f"the method {name_of(self.methods[draw])} has first derivatives only"
            raise DerivativeError(cause, 'Use "auto", "dice" or "enumerate".', draw.source)
        self._refuse_idle_methods()
        refuse_unrelaxed(self.graph, self.draws(GumbelSoftmax), self.methods)
        asked = [x for x in self.graph.walk() if isinstance(x.attrs.get("method"), Enumerate)]
        for draw in (*self.draws(Enumerate), *filter(is_continuous_draw, asked)):
            law = draw.attrs["law"]
            if getattr(type(law), "outcome", DiscreteLaw.outcome) is DiscreteLaw.outcome:
                advice = (
                    "Enumerate takes Bernoulli, binomial and categorical draws, each by method=."
                )
                raise DerivativeError(f"a {law} draw cannot be enumerated", advice, draw.source)

    def _refuse_idle_methods(self) -> None:
        draws = [x for x in self.graph.walk() if x.op == "draw"]
        cases = [(x.attrs["method"], [x], x.source) for x in draws if "method" in x.attrs]
        for method, among, source in [(self.default, draws, None), *cases]:
            if isinstance(method, Difference):
                cause = "a difference is taken of the whole program, and not of one draw"
                raise DerivativeError(cause, "Name it in the call of stocc.grad.", source)
            if isinstance(method, Grouped | GumbelSoftmax) and not any(
                applies(method, x) for x in among
            ):
                raise DerivativeError(
                    f"the method {name_of(method)} has no draw that it applies to",
                    "It is for Bernoulli and categorical draws, and ARMS and DisARM for those with "
                    'two outcomes. Use "auto".',
                    source or Source.of_caller(),
                )

    def _bias(self) -> str | None:
        resampling = resampling_bias(self.graph, self.dependence)
        if ignored := [*self.draws(Pathwise), *(jump.node for jump in self.hidden)]:
            name = name_of(self.methods.get(ignored[0], self.default))
            return f"the {name} derivative ignores the jumps{on_line(ignored[0])}"
        for draw, method in self.methods.items():
            if isinstance(method, GumbelSoftmax):
                return f"the draw{on_line(draw)} has the tangent of a softmax"
            if isinstance(method, CARMS) and (method.sampler == "gumbel" or method.clip):
                how = "estimated from the group" if method.sampler == "gumbel" else "clipped"
                return f"the weights of the pairs drawn{on_line(draw)} are {how}"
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
        name, methods = "", {x: self.method_of(x) for x in self.draws(GumbelSoftmax, graph=graph)}
        if methods:
            graph = relax(graph, {x: getattr(own, "temperature", 1) for x, own in methods.items()})
        if self.draws(*_SMOOTHING):
            parameters = [graph.params[i] for i in self.wrt]
            name, graph = "smoothed", simplify(smooth(graph, parameters, self.default, self.sums))
        graph = _Holder(self.draws(Pathwise, graph=graph))(graph)
        if coupling := self._coupling_of(graph):
            name, graph, self._group_size = (
                "coupled",
                simplify(couple(graph, coupling)),
                coupling.size,
            )
        return {name: graph}

    @functools.cached_property
    def surrogate(self) -> Surrogate | None:
        (graph,) = self._before_scores.values()
        found = self._surrogate_of(graph)
        if found and (self.sites or (self.wary and found.divides)):
            return self._surrogate_of(with_wholes(graph, self.sites))
        return found

    @property
    def scored(self) -> Graph | None:
        """The graph that the score is taken of, if no draw has another estimator."""
        steered = any(x.op in _STEERING for x in self.graph.walk())
        alone = len(self.draws(DiCE)) == len(self.methods) and not steered
        return next(iter(self._before_scores.values())) if alone else None

    def controlled(self, sites: tuple[Site, ...]) -> Plan:
        """The same plan, with control variates from these draws of the `scored` graph."""
        plan = copy.copy(self)
        plan.sites = sites
        for built in ("surrogate", "stages"):
            vars(plan).pop(built, None)
        return plan

    def _surrogate_of(self, graph: Graph) -> Surrogate | None:
        scored = self.draws(DiCE, Grouped, graph=graph)
        baselines = any(getattr(self.method_of(x), "baseline", "auto") for x in scored)
        return Surrogate(graph, scored, baselines, self.wary, self.order) if scored else None

    @property
    def blends(self) -> bool:
        if self.surrogate is None:
            return False
        (graph,) = self._before_scores.values()
        return len(self.surrogate.graph.results) > len(graph.results)

    @functools.cached_property
    def stages(self) -> dict[str, Graph]:
        """The last is the graph to differentiate. One without a name is not worth showing."""
        stages = dict(self._before_scores)
        (graph,) = stages.values()
        if self.surrogate:
            graph = self.surrogate.objective()
            graph = stages["surrogate"] = simplify(blended(graph) if self.blends else graph)
            if self._group_size > 1:
                graph = stages["averaged"] = simplify(averaged(graph, self._group_size))
        if summed := self.draws(Enumerate, graph=graph):
            picked = self.draws(Triples, graph=graph)
            stages["enumerated"] = simplify(enumerate_paths(graph, summed, picked))
        return stages


def _warn_of_no_group(asked: dict[Node, Method]) -> None:
    if draw := next((x for x in asked if x.result.size and categories_of(x) > 1), None):
        warn(
            f"{name_of(asked[draw])} couples only a first layer of draws outside loops and "
            "branches, so these get the plain score. Make independent draws as one array.",
            draw.source,
        )


class _Holder(Rewriter):
    def __init__(self, draws: Sequence[Node]) -> None:
        super().__init__()
        self.draws = set(draws)

    def node(self, node: Node) -> Sequence[Value]:
        return self.held(node) if node in self.draws else super().node(node)


def on_line(node: Node) -> str:
    return f" on line {node.source.line}" if node.source else ""
