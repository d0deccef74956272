"""The samplers that `prelude.samplers` writes as programs, under NumPy's names and arguments."""

import math
from typing import Any

from stocc.random.drawing import number, sampler, shape_for
from stocc.trace.prelude import samplers
from stocc.trace.state.callbacks import call
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import recording


def _drawn(one: Any, size: Any, *given: Any) -> Any:
    parameters, noted = list(map(number, given)), len(recording().draws)
    shape = shape_for(size, *(x.shape for x in parameters))
    if size is None and not shape:
        draws = call(one, *(wrap(x, python=True) for x in parameters))
    else:
        draws = call(samplers.several, one, shape, tuple(map(wrap, parameters)))
    del recording().draws[noted:]  # They are the caller's generator's, which has been noted.
    return draws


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
