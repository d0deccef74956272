"""Symplectic integrators, as alternating kicks of the momentum and drifts of the state."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from stocc.errors import DomainError, Source
from stocc.ir.build import equal, repeat, where
from stocc.ir.graph import Operand, Value, constant
from stocc.ir.shaping import row


class Integrator(NamedTuple):
    order: int
    kicks: tuple[float, ...]
    """The first is shared by two steps."""
    drifts: tuple[float, ...]

    def advance(
        self, slope: Callable[[Value], Value], x: Value, p: Value, size: Value, steps: Operand
    ) -> Sequence[Value]:
        """A `size` for each coordinate acts as a diagonal mass matrix."""
        stages = len(self.kicks)

        def stage(index: Value, x: Value, p: Value) -> list[Value]:
            drift = where(index > 0, row(constant(self.drifts), (index - 1) % stages), 0.0)
            is_end = equal(index, 0) | equal(index, steps * stages)
            kick = row(constant(self.kicks), index % stages) * where(is_end, 0.5, 1.0)
            x = x + drift * size * p
            return [x, p - kick * size * slope(x)]

        return repeat(steps * stages + 1, stage, [x, p], fast_math=True)


def _omelyan() -> Integrator:
    """Of Omelyan, Mryglod and Folk (2003): the fourth order with five forces a step."""
    a, b, c, d = 0.08398315262876693, 0.2539785108410595, 0.6822365335719091, -0.03230286765269967
    return Integrator(4, (2 * a, c, 0.5 - a - c, 0.5 - a - c, c), (b, d, 1 - 2 * (b + d), d, b))


_INTEGRATORS = {"leapfrog": Integrator(2, (1.0,), (1.0,)), "omelyan4": _omelyan()}


def integrator_named(name: object) -> Integrator:
    if not isinstance(name, str) or name not in _INTEGRATORS:
        cause = f'integrator must be "omelyan4" or "leapfrog", not {name!r}'
        raise DomainError(cause, source=Source.of_caller())
    return _INTEGRATORS[name]
