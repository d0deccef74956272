"""Building text from traced values. What is more than a template with numbers is unavailable."""

import functools
import operator
import re
import string
from typing import Any, NoReturn

from stocc.ir.build import equal
from stocc.trace.flow.branching import negated, wrapped
from stocc.trace.interpreter.frames import users_method
from stocc.trace.interpreter.native import call_library, has_unknown
from stocc.trace.prelude import primitives
from stocc.trace.prelude.python import strings
from stocc.trace.state.callbacks import call, callback, unpacked
from stocc.trace.state.concrete import concrete, origin, traced_values, unavailable
from stocc.trace.state.dynamic import lists
from stocc.trace.state.hints import SPELL
from stocc.trace.state.recording import Refusal, recording, refuse_poison
from stocc.trace.state.registry import Method, handles
from stocc.trace.state.text import canonical
from stocc.trace.state.values import Either, Text, Traced, Tracer, Unavailable

_MOST_PARTS, _MOST_ALTERNATIVES = 24, 16
_PERCENT = re.compile(r"%(%|[ds])")


def is_spelling() -> bool:
    return SPELL in recording().applied


def _lost(*things: Any) -> Unavailable:
    """With the hints that might make the text known, in case it is needed after all."""
    traced = [x for x in things if isinstance(x, Traced) and not isinstance(x, Unavailable)]
    hints = origin([value for x in traced for value in traced_values(x)])[0]
    hints |= {SPELL} if recording().grows else set()
    cause = "this text is made of values that only the kernel knows, and is needed as text"
    return unavailable(cause, "Keep the numbers themselves, or a tuple of them.", hints)


def _natively(function: Any, *args: Any, **kwargs: Any) -> Any:
    try:
        return call_library(function, *concrete(args, "as text"), **concrete(kwargs, "as text"))
    except Refusal as error:
        recording().refused = None
        spelling = {SPELL} if recording().grows else set()
        return unavailable(error.cause, error.advice, error.hints | spelling)


def _shown(convert: Any, thing: Any = "", *more: Any, **options: Any) -> Any:
    if options:
        return _natively(convert, thing, *more, **options)
    if isinstance(thing, Tracer) and not has_unknown(more) and convert is not ascii:
        exact = not thing.maybe_int and (thing.python or convert is not repr)
        if is_spelling() and exact and thing.value.dtype.kind == "i" and not any(more):
            return call(strings.digits, thing)
        return Text([(thing.value, "".join(more))]) if exact else _lost(thing)
    if isinstance(thing, Text | strings.String) and convert in (str, format) and not any(more):
        return thing
    names = ["__format__"] * (convert is format) + ["__str__"] * (convert is not repr)
    inherited = (x for x in names if getattr(type(thing), x) is not getattr(object, x))
    name = next(inherited, "__repr__")
    if convert is not ascii and (method := users_method(thing, name)):
        if name == "__format__":
            return call(method, *more or [""])
        if not any(more):
            return call(method)
    return _natively(convert, thing, *more)


for _convert in (str, repr, ascii, format):
    handles(_convert, always=True)(functools.partial(_shown, _convert))


@callback
def concatenated(pieces: list[Any]) -> Any:
    has_letters = not any(isinstance(x, Text | Unavailable) for x in pieces)
    if is_spelling() and has_letters and has_unknown(pieces):
        return call(strings.joined, "", tuple(pieces))
    choices = [len(x.alternatives) for x in pieces if isinstance(x, Either)]
    if functools.reduce(operator.mul, choices[1:], 1) > _MOST_ALTERNATIVES:
        return _lost(*pieces)
    return functools.reduce(functools.partial(call, operator.add), pieces, "")


def text_operation(name: str, left: Any, right: Any) -> Any:
    """An operator with a `Text` on some side, or the `%` of a string."""
    both = all(isinstance(side, Text | str) for side in (left, right))
    if name == "mod" and isinstance(left, str):
        return _by_percent(left, right)
    if name in ("eq", "ne"):
        same: Any = False
        if both:
            (first, ours), (second, theirs) = canonical(left), canonical(right)
            same = first == second and functools.reduce(operator.and_, map(equal, ours, theirs))
        return wrapped(same if name == "eq" else negated(same))
    if name != "add" or not both:
        return _natively(getattr(operator, name), left, right)
    parts: list[Any] = []
    for part in (part for x in (left, right) for part in (x.parts if isinstance(x, Text) else [x])):
        if parts and isinstance(parts[-1], str) and isinstance(part, str):
            parts[-1] += part
        elif part != "":
            parts.append(part)
    return Text(parts) if len(parts) <= _MOST_PARTS else _lost(left, right)


def _by_percent(template: str, given: Any) -> Any:
    values = list(given) if type(given) is tuple else [given]
    if re.fullmatch(r"%\.\d+f", template) and isinstance(given, Tracer):
        return call(format, given, template[1:])
    pieces = _PERCENT.split(template)
    fields = [x for x in pieces[1::2] if x != "%"]
    whole = all(isinstance(x, Tracer) and x.value.dtype.kind == "i" for x in values)
    if not whole or len(fields) != len(values) or any("%" in x for x in pieces[::2]):
        return _natively(operator.mod, template, given)
    pieces[1::2] = ["%" if x == "%" else call(str, values.pop(0)) for x in pieces[1::2]]
    return concatenated(pieces)


@handles((str, "format"), spreads=1)
def _format(template: str, /, *args: Any, **kwargs: Any) -> Any:
    fields, pieces = list(string.Formatter().parse(template)), list[Any]()
    named = {str(i): x for i, x in enumerate(args)} | kwargs
    numbers = iter(range(len(fields)))
    for literal, field, spec, conversion in fields:
        name = field if field != "" else str(next(numbers))
        if name is not None and (name not in named or conversion or "{" in str(spec)):
            return _natively(template.format, *args, **kwargs)
        pieces += [literal] if name is None else [literal, call(format, named[name], spec)]
    return concatenated(pieces)


@handles((str, "join"))
def _join(separator: str, iterable: Any) -> Any:
    items = call(list, iterable)
    if is_spelling() and has_unknown(items):
        return call(strings.joined, separator, items)
    if lists.is_dynamic_list(items):
        return _lost(call(len, items))
    pieces = call(unpacked, items)
    if not has_unknown(pieces) or len(pieces) > _MOST_PARTS:
        return _natively(separator.join, pieces)
    if not all(isinstance(x, str | Text | Either | Unavailable) for x in pieces):
        raise TypeError("only text can be joined")
    return concatenated([x for piece in pieces for x in (separator, piece)][1:])


@handles((Text, "*"), always=True)
def _method(text: Text, name: str, /, *args: Any, **kwargs: Any) -> Any:
    return _natively(lambda plain, *rest: getattr(plain, name)(*rest, **kwargs), text, *args)


@handles(primitives.spelt, always=True)
def refuse_unspelt(text: Any) -> NoReturn:
    raise refuse_poison(_lost(text).poison)


def _of_letters(native: Any, written: Any, thing: Any) -> Any:
    if not recording().grows:
        return call_library(native, thing)
    return call(written, thing) if is_spelling() else _lost(thing)


for _native, _written in ((bin, strings.binary), (chr, strings.letter), (ord, strings.code_of)):
    handles(_native)(functools.partial(_of_letters, _native, _written))


def text_attribute(text: Text, name: str) -> Method:
    getattr("", name)
    return Method(text, name, Text)
