"""The two operators of DiCE (Foerster et al., 2018), for objectives and laws of one's own."""

from typing import Any

import numpy as np

from stocc.ir.build import apply
from stocc.trace.interpreter.native import reachable
from stocc.trace.libraries.operands import lift, real
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.numbers import new_array, read, wrap
from stocc.trace.state.recording import ACTIVE, heap
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Traced


def stop_gradient(x: Any) -> Any:
    """`x` without its tangent. It may be a number, an array, or a nest of them."""
    return x if ACTIVE.get() is None else call(stop_gradient, x)


def magic_box(log_p: Any) -> Any:
    """1, with the derivative of `log_p`: a cost times this has the score-function gradient."""
    if ACTIVE.get() is None:
        return np.ones_like(log_p, np.result_type(log_p, 1.0) if np.isscalar(log_p) else float)[()]
    return call(magic_box, log_p)


def _stopped(leaf: Any) -> Any:
    if isinstance(leaf, Array):
        return new_array(apply("stop_gradient", read(leaf)))
    if not isinstance(leaf, Traced):
        return leaf
    number = lift(leaf)
    return wrap(apply("stop_gradient", number.value), number.python, number.maybe_int)


@handles(stop_gradient, always=True)
def _stop_gradient(x: Any) -> Any:
    reachable([x])
    made = trees.map_leaves(_stopped, x)
    for container in reachable([made]):
        heap().born(container)
    return made


handles(magic_box, always=True)(lambda log_p: wrap(apply("magic_box", real(log_p))))
