"""Functions that a container of random size holds: records on the kernel's heap.

Such a record has the function's defaults and, for each enclosing function, where its variables are.
"""

import copy
import functools
from typing import Any

from stocc.trace.flow.branching import spread
from stocc.trace.interpreter.frames import Closure, Frame, names_in
from stocc.trace.interpreter.source import Definition
from stocc.trace.state import trees
from stocc.trace.state.callbacks import call
from stocc.trace.state.dynamic import references
from stocc.trace.state.heap import Layout
from stocc.trace.state.hints import ByReference
from stocc.trace.state.recording import heap, recording
from stocc.trace.state.trees import Fields, Kind, Variables

_FIELDS = ("scopes", "defaults", "keyword_defaults")


class StoredFunction(Variables):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return call(self, *args, **kwargs)


def made(
    node: Definition, frame: Frame, defaults: tuple[Any, ...], by_name: dict[str, Any]
) -> Closure | StoredFunction:
    outer, site = frame.closure, (node, "function")
    closure = heap().born(Closure(node, outer.file, outer.outermost, frame, defaults, by_name))
    if recording().grows:
        heap().sites[id(closure)] = frozenset([site])
    if ByReference(site) not in recording().applied:
        return closure  # type: ignore[no-any-return]
    layout = Layout(Kind(StoredFunction), _FIELDS, (node, id(outer.outermost)))
    recording().templates[layout] = closure
    parts = tuple(_scopes(closure)), defaults, tuple(by_name.items())
    return references.new_record(layout, Fields(_FIELDS, parts))  # type: ignore[no-any-return]


def _enclosing(closure: Closure) -> list[Frame]:
    return [closure.parent, *_enclosing(closure.parent.closure)] if closure.parent else []


def _scopes(closure: Closure) -> list[Any]:
    """For each enclosing function: the record of its variables, or its frame, or None."""
    found, wanted = [], names_in(closure.definition)
    for frame in _enclosing(closure):
        found.append(None if wanted.isdisjoint(frame.scope.captured) else frame.holder)
        wanted -= frame.scope.local
    return found


def call_stored(function: StoredFunction, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    record = references.reference_of(function)
    assert record
    template = recording().templates[record.layout]
    scopes, defaults, by_name = trees.fields(references.snapshot(function)).values

    def restored(*holders: Any) -> Any:
        pairs = reversed([*zip(_enclosing(template), holders, strict=True)])
        parent = functools.reduce(_inside, pairs, None)
        own = template.definition, template.file, template.outermost
        return call(Closure(*own, parent, defaults, dict(by_name)), *args, **kwargs)

    return spread(restored, *scopes)


def _inside(parent: Frame | None, pair: tuple[Frame, Any]) -> Frame:
    """A frame that has only the variables which its inner functions share."""
    model, holder = pair
    frame = copy.copy(holder if isinstance(holder, Frame) else model)
    frame.holder = holder
    frame.closure = copy.copy(frame.closure)
    frame.closure.parent = parent
    return frame
