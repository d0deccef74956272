"""The estimators that give a discrete draw a tangent, or none. They are biased in general."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from stocc.ir.graph import Node
from stocc.methods.base import Assignment, Method, Rewrite, demand_positive, on_line
from stocc.methods.triples import Triples
from stocc.passes.multisample.groups import categories_of
from stocc.passes.rewrite import with_held_draws
from stocc.passes.simplify.simplifier import simplify
from stocc.passes.smoothing.gumbel_softmax import refuse_unrelaxed, relax
from stocc.passes.smoothing.linearity import first_nonlinear
from stocc.passes.smoothing.tangents import smooth

ONLY_CATEGORIES = (
    "It is for Bernoulli and categorical draws, and ARMS and DisARM for those with two outcomes. "
    'Use "auto".'
)


@dataclass(frozen=True)
class GumbelSoftmax(Method):
    """A categorical or Bernoulli draw keeps its value, and has the tangent of a softmax of its
    Gumbel scores at this temperature (Jang et al., 2017). Biased.
    """

    temperature: float = 0.5

    name = "gumbel_softmax"
    reason = "it has the tangent of a softmax, as asked"
    ignores_thresholds = True

    def __post_init__(self) -> None:
        demand_positive("temperature", self.temperature)

    def taken(self, asked: Sequence[Node], program: Assignment) -> list[Node]:
        return [draw for draw in asked if categories_of(draw)]

    def review(self, program: Assignment) -> None:
        program.demand_use(self, lambda draw: categories_of(draw) > 0, ONLY_CATEGORIES)
        refuse_unrelaxed(program.graph, program.draws(lambda x: x == self), program.methods)

    def bias(self, draws: dict[Node, Method], program: Assignment) -> str:
        return f"the draw{on_line(next(iter(draws)))} has the tangent of a softmax"

    def rewrite(self, draws: dict[Node, Method], program: Assignment) -> Rewrite:
        temperatures = {x: m.temperature for x, m in draws.items() if isinstance(m, GumbelSoftmax)}
        return Rewrite({"": relax(program.graph, temperatures, StraightThrough())})


@dataclass(frozen=True)
class _Smoothing(Method):
    after = (GumbelSoftmax,)
    ignores_thresholds = True

    def bias(self, draws: dict[Node, Method], program: Assignment) -> str | None:
        bend = first_nonlinear(program.graph, program.dependence, draws)
        if bend is None:
            return None
        return f"the result is not proven linear in the smoothed draws{on_line(bend)}"

    def rewrite(self, draws: dict[Node, Method], program: Assignment) -> Rewrite:
        # A law may begin to move only now, through the tangent of an earlier draw.
        asked = {x: program.asked(x) for x in program.graph.walk() if x.op == "draw"}
        by_mean = {
            x: not isinstance(m, Smooth) for x, m in asked.items() if isinstance(m, _Smoothing)
        }
        parameters = [program.graph.params[i] for i in program.wrt]
        at_edges = Triples() if isinstance(self, Summed) else None
        return Rewrite({"smoothed": simplify(smooth(program.graph, parameters, by_mean, at_edges))})


@dataclass(frozen=True)
class Smooth(_Smoothing):
    """Smoothed stochastic derivatives: a draw's jumps, averaged given its value, are its tangent.

    Unbiased only where the result is linear in each discrete draw.
    """

    name = "smooth"
    reason = "its jumps are averaged into a tangent, as asked"


@dataclass(frozen=True)
class StraightThrough(_Smoothing):
    """A discrete draw has the tangent of its mean. Unbiased only where `Smooth` is."""

    name = "straight_through"
    reason = "it has the tangent of its mean, as asked"


@dataclass(frozen=True)
class Summed(_Smoothing):
    """What "auto" takes for a result that is proven linear in each draw. The tangent of the mean is
    then the sum of all the jumps. At the edge of a range, triples know which side has a derivative.
    """

    name = "summed"
    reason = "the result is linear in it, so all its jumps are summed"

    def sometimes_jumps(self, draw: Node) -> bool:
        return bool(draw.attrs["law"].may_leave(draw.inputs[-1]))

    def bias(self, draws: dict[Node, Method], program: Assignment) -> None:
        return None


@dataclass(frozen=True)
class Pathwise(Method):
    """Ordinary automatic differentiation. It ignores every jump, and is biased if there is one."""

    name = "pathwise"
    reason = "its jumps are ignored, as asked"
    after = (Smooth,)
    highest_order = math.inf
    ignores_thresholds = True

    def bias(self, draws: dict[Node, Method], program: Assignment) -> str:
        return f"the pathwise derivative ignores the jumps{on_line(next(iter(draws)))}"

    def rewrite(self, draws: dict[Node, Method], program: Assignment) -> Rewrite:
        return Rewrite({"": with_held_draws(program.graph, draws)})
