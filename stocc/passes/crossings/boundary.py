"""The term that the hidden jumps add to a derivative, as a surrogate.

A decision with margin g adds E[δ(g) · ∂g/∂θ · (f⁺ − f⁻)]. By Rice's formula that is the mean, over
an arc of length τ, of

    Σ over crossings  (f after − f before) · ∂g/∂θ · 3ġ / (τ · (ġ² + ġ₂² + ġ₃²)),

where ġ is the slope of g along the arc, and ġ₂ and ġ₃ are those in two more random directions. The
term is the same for any g that vanishes or has a pole on the same surface.

At the second order a kink is such a jump of the first derivative.
"""

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

from stocc.ir import shaping
from stocc.ir.build import (
    FALSE,
    Builder,
    apply,
    as_value,
    builder,
    cond,
    equal,
    full,
    hold,
    repeat,
    sqrt,
    times,
    unequal,
    where,
)
from stocc.ir.graph import Graph, Node, Value
from stocc.ir.ops.structure import flag, note
from stocc.ir.types import BITS, FLOAT, Type
from stocc.passes.crossings.paths import Slopes, margin_of, results_of, slopes_of
from stocc.passes.crossings.search import Bracket, bracket, first_difference
from stocc.passes.crossings.turning import Turn, turned
from stocc.passes.rewrite import Rewriter, fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.passes.thresholds.conditions import TIED

_DENSE = (
    "the decisions{} flip too often to be told apart as the draws vary, as they do in a chaotic "
    "system, or where rounding settles a comparison"
)
_UNEXPLAINED = "the result jumps{} where no margin crosses zero, and that jump is left out"
_TOPICS = (TIED, _DENSE, _UNEXPLAINED)

_BELOW, _ABOVE, _LOW, _HIGH, _ASIDE, _ASIDE_AGAIN, _ALONG, _IN_PARAMETERS = range(8)
"""The runs that measure a crossing. The first two lie just outside the bracket, and stand in for an
end that is exactly on the threshold and has no result there."""
_SALT = 0xA54FF53A5F1D36F1
_AT_ZERO = 1e-4
"""How near to zero a margin that has crossed must be. Single precision needs so much room."""


class _Crossing(NamedTuple):
    angle: Value
    """That end of the bracket at which the margin shows its slope. It may be stuck at the other."""
    factor: Value
    changes: Sequence[Value]


def boundary_term(
    graph: Graph, params: Sequence[Value], wrt: Sequence[int], order: int, hidden: Collection[Node]
) -> Graph:
    """A graph of these `params`, whose results are 0 and have the term as their derivatives.

    The last of them says how often the arc is halved before the search begins.
    """
    program = turned(graph, wrt, hidden)
    made = Graph(fresh(params), name=graph.name)
    types = [x.type if x.dtype.kind == "f" else Type(FLOAT, x.shape) for x in graph.results]
    with Builder().inside(made):
        builder().source = next(iter(hidden)).source
        own = made.params[: len(graph.params)]
        held = [hold(x) if i in wrt else x for i, x in enumerate(own)]
        around = bracket(program, held, made.params[-1])
        flag(around.is_dense, _DENSE)

        def term() -> Sequence[Value]:
            number = first_difference(program, held, around)
            angle, factor, changes = _measured(program, held, wrt, around, number)
            margin = margin_of(program, [*own, *Turn.to(angle)], number)
            step = times(_from_zero(margin), factor)
            if order > 1:
                changes = [_from_zero(x) / 2 for x in _changes(program, own, around)]
            return [times(x, step).astype(to.dtype) for x, to in zip(changes, types, strict=True)]

        terms = cond(around.weight > 0, term, lambda: list(map(full, types)))
        made.results = tuple(map(_from_zero, terms))
    return simplify(made)


def _from_zero(x: Value) -> Value:
    """0, with the derivatives of `x`."""
    return apply("straight", full(x.type), x)


def _changes(program: Graph, arguments: Sequence[Value], around: Bracket) -> Sequence[Value]:
    def run(end: Value, *before: Value) -> list[Value]:
        turn = Turn.to(where(equal(end, 0), around.low, around.high))
        results = results_of(program, [*arguments, *turn])
        return [x.astype(FLOAT) - old for x, old in zip(results, before, strict=True)]

    return repeat(2, run, [full(Type(FLOAT, x.shape)) for x in program.results])


def _measured(
    program: Graph, arguments: Sequence[Value], wrt: Sequence[int], around: Bracket, number: Value
) -> _Crossing:
    """One copy of the program and its tangents serves all the runs. Each fills a table's row."""
    count, half = len(arguments), len(program.results)
    directions = {i: _general_direction(arguments[i], i) for i in wrt}

    def read(table: Value, run: int) -> Slopes:
        row = [shaping.gather(table, run, i) for i in range(len(Slopes._fields) - 1)]
        return Slopes._make([*row, as_value(-1)])

    def is_high(table: Value) -> Value:
        low, high = (_distance(read(table, x)) for x in (_LOW, _HIGH))
        return high < low

    def step(run: Value, table: Value, other: Value, *ends: Value) -> list[Value]:
        at_high = equal(run, _ABOVE) | equal(run, _HIGH) | ((run > _HIGH) & is_high(table))
        by_noise, is_aside = run < _IN_PARAMETERS, equal(run, _ASIDE) | equal(run, _ASIDE_AGAIN)
        salt = apply("fork", run.astype(BITS) ^ as_value(_SALT, BITS))
        beyond = where(run < _LOW, around.high - around.low, 0.0)
        angle = where(at_high, around.high + beyond, around.low - beyond)
        turn = Turn(angle, as_value(0.0), salt, by_noise)
        direction = {i: where(by_noise, full(x.type), x) for i, x in directions.items()}
        direction[count] = (by_noise & ~is_aside).astype(FLOAT)
        direction[count + 1] = is_aside.astype(FLOAT)
        values, found = slopes_of(program, [*arguments, *turn], direction, number, other)
        table = shaping.with_row(table, run, shaping.stack(found[:-1]))
        is_chosen = equal(run, _LOW) | (equal(run, _HIGH) & is_high(table))
        kept = [
            where(equal(run, spare) | (equal(run, end) & equal(x, x)), x.astype(FLOAT), old)
            for spare, end, olds in ((_BELOW, _LOW, ends[:half]), (_ABOVE, _HIGH, ends[half:]))
            for x, old in zip(values, olds, strict=True)
        ]
        return [table, where(is_chosen, found.other, other), *kept]

    zeros = [full(Type(FLOAT, x.shape)) for x in program.results]
    blank = full(Type(FLOAT, (_IN_PARAMETERS + 1, len(Slopes._fields) - 1)))
    table, _, *ends = repeat(_IN_PARAMETERS + 1, step, [blank, -1, *zeros, *zeros])
    changes = [b - a for a, b in zip(ends[:half], ends[half:], strict=True)]
    along, moved = read(table, _ALONG), read(table, _IN_PARAMETERS)
    # In units of ġ, since beside a pole or a flat start the squares would leave the doubles.
    asides = [read(table, x).slope / along.slope for x in (_ASIDE, _ASIDE_AGAIN)]
    squares = sum((x * x for x in asides), as_value(1.0))
    has_crossed = unequal(along.slope, 0) & (_distance(along) < _AT_ZERO * sqrt(squares))
    is_jump = functools.reduce(
        lambda a, b: a | b,
        (shaping.reduce("or", abs(x) > 1e-6 * abs(a)) for x, a in zip(changes, ends, strict=False)),
        FALSE,
    )
    flag(is_jump & ~has_crossed & equal(along.size, along.size), _UNEXPLAINED)
    note(has_crossed & _move_apart(along, moved), TIED)
    factor = where(has_crossed, 3 * around.weight / (along.slope * squares), 0.0)
    return _Crossing(where(is_high(table), around.high, around.low), factor, changes)


def _distance(found: Slopes) -> Value:
    """The angle from the margin's zero or pole, by Newton's step."""
    distance = abs(found.margin / found.slope)
    return where(distance < float("inf"), distance, float("inf"))


def _move_apart(along: Slopes, moved: Slopes) -> Value:
    """Whether the parameters take two zeros to different angles."""
    first, second = moved.slope / along.slope, moved.other_slope / along.other_slope
    is_apart = abs(first - second) > 1e-4 * (abs(first) + abs(second)) + 1e-6
    return is_apart & unequal(along.other_slope, 0)


def _general_direction(parameter: Value, position: int) -> Value:
    key = apply("fork", as_value(position, BITS))
    spread = apply(
        "uniform", apply("counter", key, shaping.positions(parameter.shape).astype(BITS))
    )
    return where(equal(parameter, 0), 1, abs(parameter)) * (0.5 + spread).astype(parameter.dtype)


def with_boundary(derived: Graph, boundary: Graph) -> Graph:
    """The sum of two graphs that the same pass has derived, from a program and from its term."""
    made = Graph(fresh(derived.params), name=derived.name)
    with Builder().inside(made):
        own, added = Rewriter().run(derived, *made.params), _Quiet().run(boundary, *made.params)
        made.results = tuple(
            a + b.astype(a.dtype) if a.dtype.kind == "f" else a
            for a, b in zip(own, added, strict=True)
        )
    return made


class _Quiet(Rewriter):
    """The search lands on thresholds and kinks on purpose, so that is nothing to report."""

    def node(self, node: Node) -> Sequence[Value]:
        is_foreign = node.op == "note" and node.attrs["topic"] not in _TOPICS
        return () if is_foreign else super().node(node)
