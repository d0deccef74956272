"""The graph of a stretch of one chain. The chains are the samples of its kernel."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from stocc.ir import shaping
from stocc.ir.build import Builder, apply, as_value, exp, hold, log, repeat, sqrt, where
from stocc.ir.graph import Graph, Value
from stocc.ir.types import BITS, FLOAT, INT, Shape, Type
from stocc.laws.continuous import NORMAL, UNIFORM
from stocc.laws.discrete import INTEGERS
from stocc.mcmc.density import Density
from stocc.mcmc.integrators import Integrator
from stocc.passes.analysis.dependence import Dependence
from stocc.passes.autodiff.monomials import Terms
from stocc.passes.autodiff.taylor import Taylor
from stocc.passes.draws.counters import assign_counters
from stocc.passes.rewrite import fresh
from stocc.passes.simplify.simplifier import simplify
from stocc.random.drawing import draw

MOST_WIDTHS = 1024
"""A state up to this size gets a step size for each coordinate. A larger one is a field."""
_MANY = 16
"""Among so many coordinates, one slow mode no longer shows in the distance moved."""


class Scheme(NamedTuple):
    """What selects a kernel."""

    integrator: Integrator | None
    """None for a random walk."""
    chains: int
    widths: Shape
    """That of the step size."""
    terms: Terms | None = None
    """With these the state is a polynomial, and every move is accepted."""
    persists: bool = False
    """Whether the momentum is part of the state."""


class Vitals(NamedTuple):
    """What each move reports, for tuning and for warnings."""

    error: Any
    """In the energy."""
    accepted: Any
    action: Any
    jump: Any = 0.0
    """The squared distance moved, in steps."""
    growth: Any = 0.0
    """How that grows with the logarithm of the trajectory's length."""
    stiffness: Any = 0.0
    """The action's curvature when all of many coordinates move together, in steps."""
    hump: Any = 0.0
    """For an expansion: how far the action is above its chord, which a convex one never is."""


def stretch(density: Density, scheme: Scheme, room: int) -> Graph:
    """After the density's inputs it takes the step size, the steps, the friction, the number of
    moves, and each part of the state for all chains. It returns those parts, then a row for each
    move: of the vitals, of a projection of the state, and of the state or else the observable.
    A polynomial is one part for each term, and has a last axis in a row.
    """
    plain = _Mover(density, scheme).graph(room)
    count, terms = 1 + scheme.persists, scheme.terms or ((),)
    params, parts = fresh(plain.params[:-count]), plain.params[-count:]
    given = [[Value(Type(FLOAT, (scheme.chains, *x.shape))) for _ in terms] for x in parts]
    made = Graph((*params, *(x for own in given for x in own)), name=plain.name)
    with Builder().inside(made):
        chain = apply("sample_number", params[0])
        state = [[shaping.row(x, chain) for x in own] for own in given]
        moving = [plain.params[density.theta], *parts] if scheme.terms else []
        taylor = Taylor(Dependence(plain, moving), terms, as_value(1.0))
        taylor.seed([params[density.theta]] * bool(moving))
        for first, *higher in state:
            taylor.polynomials.known[first] = dict(zip(terms[1:], higher, strict=True))
        results = taylor.run(plain, *params, *(own[0] for own in state))
        vitals, *rows = results[count:]
        ends = (term for x in results[:count] for term in taylor.unstacked(x))
        made.results = (*ends, vitals, *(map(taylor.stacked, rows) if scheme.terms else rows))
    return simplify(made)


def _total(x: Value) -> Value:
    return shaping.reduce("add", hold(x))


class _Mover:
    def __init__(self, density: Density, scheme: Scheme) -> None:
        self.density, self.scheme, self.shape = density, scheme, density.state.shape
        self.params = fresh(density.simplified.params)
        self.size, self.friction = Value(Type(FLOAT, scheme.widths), "size"), Value(Type(FLOAT))
        self.steps = Value(Type(INT), "steps")

    def graph(self, room: int) -> Graph:
        count = Value(Type(INT), "moves")
        state = [Value(self.density.state, name) for name in "xp"[: 1 + self.scheme.persists]]
        made = Graph((*self.params, self.size, self.steps, self.friction, count, *state))
        observables = [x.shape for x in self.density.simplified.results[1:]]
        shapes = [(len(Vitals._fields),), (), *(observables if self.scheme.terms else [self.shape])]

        def body(index: Value, action: Value, *carried: Value) -> list[Value]:
            vitals, *new = self.move(action, *carried[: len(state)])
            _, *observed = self.density.observed(self.params, new[0])
            rows = [
                shaping.stack([*map(as_value, vitals)]),
                self.projection(new[0]),
                *(observed if self.scheme.terms else new[:1]),
            ]
            pairs = zip(carried[len(state) :], rows, strict=True)
            return [vitals.action, *new, *(shaping.with_row(a, index, b) for a, b in pairs)]

        with Builder().inside(made):
            records = [apply("empty", type=Type(FLOAT, (room, *shape))) for shape in shapes]
            made.results = repeat(count, body, [self.action(state[0]), *state, *records])[1:]
        return simplify(assign_counters(made))

    def action(self, x: Value) -> Value:
        return self.density.action(
            [hold(p) if p.dtype == FLOAT else p for p in self.params], hold(x)
        )

    def projection(self, x: Value) -> Value:
        """On an arbitrary direction."""
        if not self.scheme.terms:
            return as_value(0.0)
        places = shaping.positions(self.shape).astype(BITS)
        return shaping.reduce("add", x * apply("uniform", apply("counter", 1, places)))

    def move(self, action: Value, x: Value, *momentum: Value) -> tuple[Any, ...]:
        """The vitals, and the new state."""
        gained, progress = as_value(0.0), []
        if momentum:
            y, p, gained = self.with_friction(x, *momentum)
            momentum = (p,)
        elif self.scheme.integrator:
            length = 1 + draw(INTEGERS, (), 2 * self.steps - 2)
            y, p, gained = self.trajectory(x, draw(NORMAL, self.shape), length)
            moved = (y - x) / self.size
            progress = [_total(moved * moved), 2 * length * _total(moved * p)]
        else:
            y = x + self.size * draw(NORMAL, self.shape)
        new = self.action(y)
        error = new - action + gained
        if self.scheme.terms:
            hump = self.action((x + y) / 2) - (action + new) / 2 - 1e-9 * (1 + abs(new))
            return Vitals(error, 1.0, new, hump=hump), y, *momentum
        taken = (log(draw(UNIFORM, ())) < -error) & (new > -math.inf)
        progress = [where(taken, own, 0.0) for own in progress]
        vitals = Vitals(error, taken.astype(FLOAT), where(taken, new, action), *progress)
        if self.scheme.integrator and x.size >= _MANY:
            shift = self.size / math.sqrt(x.size)
            vitals = vitals._replace(
                stiffness=self.action(x + shift) + self.action(x - shift) - 2 * action
            )
        return vitals, where(taken, y, x)

    def trajectory(self, x: Value, p: Value, steps: Value) -> Sequence[Value]:
        """Its end, and the kinetic energy gained."""
        assert self.scheme.integrator
        before = _total(p * p)
        x, p = self.scheme.integrator.advance(
            lambda x: self.density.slope(self.params, x), x, p, self.size, steps
        )
        return x, p, (_total(p * p) - before) / 2

    def with_friction(self, x: Value, p: Value) -> Sequence[Value]:
        kept = exp(-self.friction * self.size)

        def step(_: Value, x: Value, p: Value, gained: Value) -> list[Value]:
            p = kept * p + sqrt(1 - kept * kept) * draw(NORMAL, self.shape)
            x, p, more = self.trajectory(x, p, as_value(1))
            return [x, p, gained + more]

        return repeat(self.steps, step, [x, p, 0.0])
