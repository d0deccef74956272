"""The builtins that convert, inspect and print."""

import importlib
import operator
import re
import typing
from typing import Any

import numpy as np

from stocc.ir.build import apply
from stocc.ir.types import FLOAT, INT
from stocc.trace.flow.branching import wrapped
from stocc.trace.interpreter.frames import users_method
from stocc.trace.interpreter.truth import truth
from stocc.trace.libraries.arithmetic import integer, to_integer
from stocc.trace.libraries.python.maths import scalar
from stocc.trace.libraries.python.rounding import MOST_DIGITS, round_float, round_integer
from stocc.trace.prelude.python import strings
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete, fixed_integer
from stocc.trace.state.dynamic.fingerprints import of_reference
from stocc.trace.state.numbers import as_tracer, is_python, wrap
from stocc.trace.state.ownership import is_prelude
from stocc.trace.state.recording import refusal, refuse_poison
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Ragged, Selection, Text, Traced, Tracer, Unavailable

_ARGUMENTS: dict[str, list[Any]] = {"ndarray": [0], "partial": [int], "cKDTree": [[[0]]]}
"""What it takes to make a specimen of these classes."""

handles(bool, always=True)(lambda thing=False: wrapped(truth(thing)))
handles(operator.index)(
    lambda number: wrap(
        integer(Tracer(scalar(number)) if isinstance(number, Array) else number), True
    )
)
handles(divmod)(lambda a, b: (a // b, a % b))
handles(pow)(lambda base, exp: base**exp)
handles(callable)(lambda thing: not isinstance(thing, Traced) and callable(thing))
handles(typing.cast, always=True, spreads=0)(lambda _, val: val)


@handles(id, always=True)
def _id(thing: Any) -> Any:
    if isinstance(thing, Traced) and not isinstance(thing, Array):
        concrete(thing, "as an object")
    found = of_reference(thing)
    return id(thing) if found is None else wrap(found & (2**63 - 1), python=True)


@handles(int)
def _int(thing: Any, *base: Any) -> Any:
    if isinstance(thing, Text | strings.String):
        return call(strings.integer, thing, *base)
    return wrap(to_integer(scalar(thing)), python=True)


@handles(float, always=True)
def _float(thing: Any = 0.0) -> Any:
    if isinstance(thing, Text) and len(thing.parts) == 1 and not isinstance(thing.parts[0], str):
        number, spec = thing.parts[0]
        if (not spec and number.dtype in (INT, FLOAT)) or re.fullmatch(r"\.\d+f", spec):
            exact = wrap(number.astype(FLOAT), python=True)
            return call(float, call(round, exact, int(spec[1:-1]))) if spec else exact
    if method := users_method(thing, "__float__"):
        return call(method)
    return wrap(scalar(thing).astype(FLOAT), True) if isinstance(thing, Traced) else float(thing)


@handles(round)
def _round(number: Any, ndigits: Any = None) -> Any:
    x = scalar(number)
    if ndigits is None:
        return wrap(to_integer(apply("rint", x) if x.dtype.kind == "f" else x), python=True)
    digits, python = fixed_integer(ndigits, "as a number of digits"), is_python(number)
    if python and x.dtype == FLOAT and 0 < abs(digits) <= MOST_DIGITS:
        return wrap(round_float(x, digits), True, as_tracer(number).maybe_int)
    if python and x.dtype == INT and -18 <= digits < 0:
        return wrap(round_integer(x, digits), python=True)
    return wrap(scalar(call(np.round, Tracer(x), digits)), python)


def _specimens(thing: Any) -> list[Any]:
    """Plain values of each class that `thing` can have."""
    if isinstance(thing, Tracer):
        number = thing.value.dtype.type(0)
        return [number.item() if thing.python else number, *([0] * thing.maybe_int)]
    if isinstance(thing, Array | Ragged | Selection):
        return [np.zeros(1)]
    if isinstance(thing, Unavailable):
        raise refuse_poison(thing.poison)
    if original := getattr(type(thing), "twin_of", None):
        return [original.__new__(original)]
    if name := is_prelude(type(thing).__module__) and getattr(thing, "stands_for", None):
        module, _, cls = name.rpartition(".")
        return [getattr(importlib.import_module(module), cls)(*_ARGUMENTS.get(cls, ()))]
    return [""] if isinstance(thing, Text) else [thing]


def _inspecting(question: Any) -> None:
    @handles(question, always=True)
    def answer(thing: Any, *more: Any) -> Any:
        answers = {question(specimen, *more) for specimen in _specimens(thing)}
        if len(answers) > 1:
            advice = "Give it one type on all paths: start from 0.0 rather than 0."
            raise refusal("whether this is an int or a float depends on the path taken", advice)
        return answers.pop()


for _question in (isinstance, type, np.isscalar):
    _inspecting(_question)
