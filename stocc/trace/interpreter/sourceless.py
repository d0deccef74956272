"""Functions whose source cannot be read run as they are, on traced values.

They get globals of their own, in which modules and functions lead back to the tracer. So their
draws and their `math` are seen, and only their control flow needs `stocc.cond` and its kin.
"""

import dis
import types
from typing import Any

from stocc.trace.interpreter.native import watched
from stocc.trace.interpreter.source import codes_within
from stocc.trace.state.callbacks import call
from stocc.trace.state.environment import function_defaults, global_name, lasting_change
from stocc.trace.state.recording import recording
from stocc.trace.state.values import UNBOUND, Traced


class Routed:
    """A module, class or function, whose attributes and calls go through the tracer."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return routed(call(self._target, *args, **kwargs))

    def __getattr__(self, name: str) -> Any:
        return Routed(getattr)(self._target, name)


def routed(thing: Any) -> Any:
    if isinstance(thing, type) and issubclass(thing, BaseException | super):
        return thing
    code = isinstance(thing, types.ModuleType) or callable(thing)
    has_state = not isinstance(thing, type | types.ModuleType) and hasattr(thing, "__len__")
    return Routed(thing) if code and not has_state and not isinstance(thing, Traced) else thing


def unrouted(thing: Any) -> Any:
    return thing._target if type(thing) is Routed else thing


def call_sourceless(
    function: types.FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    if "__routed__" not in function.__globals__:
        function = _rebuilt(function)
    args, kwargs = tuple(map(routed, args)), {name: routed(x) for name, x in kwargs.items()}
    roots = [function, args, *kwargs.values(), *function.__globals__["__routed__"]]
    recording().sourceless.append(function.__name__)
    try:
        return unrouted(watched(function, args, kwargs, roots))
    finally:
        recording().sourceless.pop()


def _rebuilt(function: types.FunctionType) -> types.FunctionType:
    code, names = function.__code__, {}
    for step in (step for inner in codes_within(code) for step in dis.get_instructions(inner)):
        rebinds = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if step.opname == "STORE_GLOBAL" or rebinds:
            raise lasting_change(step.argval)
        if step.opname == "LOAD_GLOBAL":
            names[step.argval] = routed(global_name(function, step.argval))
    names = {name: value for name, value in names.items() if value is not UNBOUND}
    names |= {"__routed__": list(names.values()), "__name__": function.__globals__.get("__name__")}
    free = [global_name(function, name) for name in code.co_freevars]
    cells = tuple(
        types.CellType(value if name == "__class__" else routed(value))
        for name, value in zip(code.co_freevars, free, strict=True)
    )
    defaults, keyword_defaults = function_defaults(function)
    rebuilt = types.FunctionType(code, names, function.__name__, defaults, cells)
    rebuilt.__kwdefaults__ = keyword_defaults
    return rebuilt
