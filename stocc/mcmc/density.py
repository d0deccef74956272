"""An action and an observable, traced, as functions that other graphs are built from."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stocc.backend.kernel import Kernel
from stocc.errors import DerivativeError, DomainError, Source, TraceError
from stocc.ir.build import Builder, as_value, hold
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.shaping import reshape
from stocc.ir.types import FLOAT
from stocc.laws.continuous import NORMAL
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.analysis.guard import hidden_jumps
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.passes.triples.reverse import gradient
from stocc.random.drawing import draw
from stocc.runtime.launch import Run, launch
from stocc.runtime.program import Program, Programs, kernel_of, lazy
from stocc.trace.state.callbacks import call
from stocc.trace.tracing import Call, Trace, deep_recursion, trace

_densities = Programs()
_NAMES = ("action", "observable", "x", "theta", "args", "args")
_PAIR: Callable[..., Any] = lambda action, observable, x, theta, first, second: (  # noqa: E731
    call(action, x, theta, *first),
    None if observable is None else call(observable, x, theta, *second),
)


def numbers(given: Any, name: str, kinds: str = "f") -> NDArray[Any]:
    """A new array. It keeps a dtype of these kinds other than floats, and is else of doubles."""
    try:
        array = np.array(given)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        cause = f"{name} must be a number or an array of numbers, not {given!r:.200}"
        raise DomainError(cause, source=Source.of_caller())
    return array if array.dtype.kind in kinds.strip("f") else array.astype(float, copy=False)


class Density(Program):
    """The graph's first result is the action, and the others are the observable's."""

    def __init__(self, traced: Trace, x: int, theta: int) -> None:
        for node in (node for node in traced.graph.walk() if node.op == "draw"):
            cause = "an action or an observable cannot draw random numbers"
            raise TraceError(cause, "Make what is random a part of x.", node.source)
        if (
            traced.form.parts[0].kind
            or traced.form.parts[0].fixed
            or traced.graph.results[0].size != 1
        ):
            raise TraceError(
                "the action must return one number", "Sum its terms.", Source.of_caller()
            )
        super().__init__(traced)
        self.x, self.theta = x, theta
        """Their positions among the graph's parameters."""
        self.state = traced.graph.params[x].type
        self._kernels: dict[Hashable, Kernel] = {}

    def _part(self, results: slice) -> Graph:
        whole = self.simplified
        return Graph(whole.params, whole.nodes, whole.results[results], whole.name)

    @lazy
    def _action(self) -> Graph:
        return simplify(_Unchecked()(self._part(slice(1))))

    @lazy
    def _gradient(self) -> Graph:
        dependence = Dependence(self._action, [self._action.params[self.x]])
        return simplify(_Unchecked()(gradient(self._action, [self.x], dependence, None, False)))

    def _at(self, params: Sequence[Value], x: Value) -> list[Value]:
        return [*params[: self.x], x, *params[self.x + 1 :]]

    def action(self, params: Sequence[Value], x: Value) -> Value:
        """At a state that may never be visited, so that nothing is checked."""
        (found,) = Rewriter().run(self._action, *self._at(params, x))
        return reshape(found, ()).astype(FLOAT)

    def slope(self, params: Sequence[Value], x: Value) -> Value:
        seed = self._gradient.params[-1]
        one = reshape(as_value(1, seed.dtype), seed.shape)
        return Rewriter().run(self._gradient, *self._at(params, x), as_value(1.0), one)[1]

    def observed(self, params: Sequence[Value], x: Value) -> list[Value]:
        """The action and the observable at a state that is visited, with all their checks."""
        first, *others = Rewriter().run(self.simplified, *self._at(params, x))
        return [value.astype(FLOAT) for value in (reshape(first, ()), *others)]

    def kernel_for(self, purpose: Hashable, build: Callable[[], Graph], few: bool) -> Kernel:
        if (purpose, few) not in self._kernels:
            with deep_recursion():
                self._kernels[purpose, few] = kernel_of(build(), few)
        return self._kernels[purpose, few]

    def demand_finite(self, inputs: Sequence[Any]) -> None:
        kernel = self.kernel_for("start", lambda: self._part(slice(1)), few=True)
        found = launch(kernel, inputs, Run(0, 1), keep=True).results[0].item()
        if not np.isfinite(found):
            node = self.simplified.results[0].node
            cause, advice = f"the action is {found} at x0", "Start where the density is positive."
            raise DomainError(cause, advice, (node and node.source) or Source.of_caller())

    def refuse_jumps(self, order: int, x_moves: bool) -> None:
        """With `x_moves`, the series goes through the state, and the force takes one more order."""
        for part, needed in ((slice(1), order + x_moves), (slice(1, None), order)):
            own = self._part(part)
            graph = Graph(fresh(own.params))
            with Builder().inside(graph):
                x = graph.params[self.x]
                x = x + draw(NORMAL, x.shape) if x.dtype == FLOAT else hold(x)
                graph.results = Rewriter().run(own, *self._at(graph.params, x))
            moving = [graph.params[i] for i in (self.theta, *[self.x] * x_moves)]
            for jump in hidden_jumps(graph, Dependence(graph, moving), needed) if needed else ():
                raise _refusal(jump.node, "action" if part.stop else "observable", x_moves)


def _refusal(node: Node, what: str, x_moves: bool) -> DerivativeError:
    if x_moves:
        cause = f"the {what} is not smooth enough in x here for the Hamiltonian expansion"
        advice = "Use stocc.mcmc.reweight, or a change of variables that removes the edge."
    else:
        cause = f"the {what} has an edge here that moves with theta, which reweighting cannot see"
        advice = "Change variables so that the edge stays put: for x < theta, use x = theta * y."
    return DerivativeError(cause, advice, node.source)


class _Unchecked(Rewriter):
    def node(self, node: Node) -> Sequence[Value]:
        return () if node.op in ("check", "note") else super().node(node)


def density_of(
    functions: Sequence[Any], x: NDArray[Any], theta: NDArray[Any], args: Any
) -> tuple[Density, list[Any]]:
    """From the action and perhaps an observable: the density, and the inputs of its graph."""
    for function in (x for x in functions if not callable(x)):
        cause = f"an action or an observable must be a function, not {function!r:.200}"
        raise TraceError(cause, source=Source.of_caller())
    functions, args = [*functions, None][:2], args if isinstance(args, tuple) else (args,)
    takers = [f is not None and _takes(f, 2 + len(args)) for f in functions]
    data = [args if takes or not any(takers) else () for takes in takers]
    given = [own if own.shape or own.dtype != FLOAT else own[()] for own in (x, theta)]
    request = Call(_PAIR, [*functions, *given, *data], {})
    places = request.inputs[2][0], request.inputs[3][0]

    def make() -> Density:
        traced = trace(
            request, getattr(functions[0], "__name__", "action"), _NAMES, frozenset(places)
        )
        return Density(traced, places[0] + 1, places[1] + 1)

    return _densities.get(request, None, make)


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
