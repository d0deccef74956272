"""The laws that the prelude draws as programs of simpler draws."""

import math
from typing import Any

from stocc.random.drawing import number, sampler, shape_for
from stocc.trace.prelude.numpy import samplers
from stocc.trace.state.callbacks import call
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import recording


def within_draw(program: Any, *args: Any) -> Any:
    """Its draws are those of the caller's generator, which has been noted."""
    noted = len(recording().draws)
    draws = call(program, *args)
    del recording().draws[noted:]
    return draws


def _drawn(one: Any, size: Any, *given: Any) -> Any:
    parameters = list(map(number, given))
    shape = shape_for(size, *(x.shape for x in parameters))
    if size is None and not shape:
        return within_draw(one, *(wrap(x, python=True) for x in parameters))
    return within_draw(samplers.several, one, shape, tuple(map(wrap, parameters)))


@sampler
def noncentral_chisquare(df: Any, nonc: Any, size: Any = None) -> Any:
    return _drawn(samplers.noncentral_chisquare, size, df, nonc)


@sampler
def wald(mean: Any, scale: Any, size: Any = None) -> Any:
    return _drawn(samplers.wald, size, mean, scale)


@sampler
def vonmises(mu: Any, kappa: Any, size: Any = None) -> Any:
    centre = number(mu)
    shape = shape_for(size, centre.shape, number(kappa).shape)
    angle = _drawn(samplers.vonmises, shape or size, kappa)
    return (
        angle if centre.equals(0) else (angle + wrap(centre, True) + math.pi) % math.tau - math.pi
    )
