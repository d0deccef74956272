"""Python's `bool(x)`, for anything that the traced program can hold."""

import operator
from collections.abc import MappingView
from typing import Any

from stocc.ir.build import equal, unequal
from stocc.ir.graph import Value
from stocc.ir.ops.structure import require
from stocc.ir.shaping import reshape
from stocc.ir.types import BOOL
from stocc.trace.flow.branching import Truth, spread, unwrapped, wrapped
from stocc.trace.interpreter.frames import users_method
from stocc.trace.interpreter.iterators import Counted
from stocc.trace.interpreter.native import watched
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic import references
from stocc.trace.state.numbers import read
from stocc.trace.state.recording import heap, raised, refuse_poison
from stocc.trace.state.values import Array, Either, Ragged, Tracer, Unavailable

_AMBIGUOUS = "the truth of an array is ambiguous; use its .any() or .all()"


def nonzero(value: Value) -> Value:
    return value if value.dtype == BOOL else unequal(value, 0)


def truth(thing: Any) -> Truth:
    if isinstance(thing, bool):
        return thing
    if isinstance(thing, Either):
        return unwrapped(spread(lambda chosen: wrapped(truth(chosen)), thing))
    if isinstance(thing, Unavailable):
        raise refuse_poison(thing.poison)
    if isinstance(thing, Ragged):
        require(equal(thing.length, 1), f"ValueError: {_AMBIGUOUS}")
        thing = call(operator.getitem, thing, 0)
    if isinstance(thing, Array):
        if read(thing).size != 1:
            raise raised(ValueError(_AMBIGUOUS))
        thing = Tracer(reshape(read(thing), ()))
    if isinstance(thing, Tracer):
        return unwrapped(wrapped(nonzero(thing.value)))
    if method := users_method(thing, "__bool__") or users_method(thing, "__len__"):
        return truth(call(method))
    if references.as_reference(thing) and not isinstance(thing, list | dict):
        return True
    if isinstance(thing, Counted | MappingView) or heap().overlay(thing) is not None:
        return truth(call(len, thing))
    return bool(watched(bool, [thing], {}, [], deep=False))
