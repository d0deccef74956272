"""Choosing the way to a derivative from the sizes of a program."""

from stocc.derivatives.planning.plan import Plan, plan_for
from stocc.derivatives.programs.base import DerivedProgram, Request
from stocc.derivatives.programs.forward import ForwardProgram
from stocc.derivatives.programs.higher import HessianProgram, ProductProgram, TaylorProgram
from stocc.derivatives.programs.reverse import ReverseProgram
from stocc.errors import DerivativeError, Source
from stocc.methods import Crossings, DiCE
from stocc.passes.autodiff.monomials import too_many_terms
from stocc.trace.tracing import Trace, deep_recursion

_FORWARD_RUNS, _FORWARD_RUNS_WITH_JUMPS = 4, 32
"""How many forward runs one reverse run is worth. With jumps, each forward run picks one that its
own parameter causes, where reverse mode has one for all."""
_MOST_EXPANDED = 4000
"""Beyond this many values times terms, a Hessian by Taylor's pass takes too long to compile. An
array counts as six, for its loops."""


def derived_program(traced: Trace, request: Request) -> DerivedProgram:
    order = {"product": 2, "series": max(map(sum, request.terms or [()]))}.get(
        request.form, len(request.orders)
    )
    with deep_recursion():
        wrt = [i + 1 for i in request.inputs]
        plan = plan_for(traced.graph, wrt, request.method, order)
        is_general = isinstance(request.method, Crossings)
        if request.form == "series" and (is_general or not request.method) and plan.usually_jumps:
            # Taylor's pass replays no jump.
            plan = plan_for(traced.graph, wrt, DiCE(), order, is_general)
    parameters = sum(traced.graph.params[i].size for i in plan.wrt)
    results = sum(x.size for x in traced.graph.results)
    if request.form == "product":
        return ProductProgram(traced, request, plan)
    if order == 1 and request.form != "series":
        return _first_order(plan, request.mode, parameters / max(results, 1))(traced, request, plan)
    taylor = TaylorProgram(traced, request, plan)
    if request.form == "tensor" and order == 2 and request.mode != "forward":
        size = len(taylor.terms or ()) * sum(6 if x.shape else 1 for x in plan.dependence.moving)
        large = size > _MOST_EXPANDED and parameters > _FORWARD_RUNS * results
        if request.mode == "reverse" or not taylor.terms or large:
            return HessianProgram(traced, request, plan)
    if not taylor.terms:
        raise too_many_terms(parameters)
    return taylor


def _first_order(plan: Plan, mode: str, ratio: float) -> type[DerivedProgram]:
    """`ratio` is that of the parameters to the results."""
    method = plan.replaying or plan.default
    if "reverse" in method.modes:
        worth = _FORWARD_RUNS_WITH_JUMPS if plan.usually_jumps else _FORWARD_RUNS
        return (
            ReverseProgram
            if mode == "reverse" or (mode == "auto" and ratio > worth)
            else ForwardProgram
        )
    if mode == "reverse":
        advice = 'A one-sided derivative is not linear in the direction. Use side="auto".'
        raise DerivativeError(f"{method} has no reverse mode", advice, Source.of_caller())
    return ForwardProgram
