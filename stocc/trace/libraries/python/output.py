"""What scripts do beside their work: clocks, messages, logs, plots and progress bars.

None of it is compiled. A value that comes from it is an error only if the result needs it.
"""

import datetime
import functools
import logging
import sys
import time
import uuid
import warnings
from typing import Any

import numpy as np

from stocc.errors import TraceError
from stocc.ir.build import FALSE, apply
from stocc.ir.flow import controls, dependences
from stocc.ir.graph import Graph, Region, Value, constant
from stocc.ir.ops.structure import Complaint, require
from stocc.ir.registry import define
from stocc.ir.types import FLOAT, INT, Type
from stocc.trace.interpreter.native import call_library, has_unknown
from stocc.trace.prelude import primitives
from stocc.trace.prelude.python.progress import ProgressBar
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import unavailable
from stocc.trace.state.recording import Unreachable, heap, recording
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Tracer

define("opaque", lambda **_: Type(FLOAT))  # Only the tracer sees it.
_PASS_IT_IN = "Pass its value in as an argument, or draw it with np.random."


def _opaque(cause: str, advice: str) -> Tracer:
    """A number that a kernel cannot know. It may decide anything but the result."""
    return Tracer(apply("opaque", cause=cause, advice=advice), python=True)


def _clock() -> Tracer:
    return _opaque("this clock, which differs from call to call", _PASS_IT_IN)


@handles(np.shares_memory, np.may_share_memory, spreads=0)
def _shares_memory(*_: Any, **__: Any) -> Any:
    unknown = _opaque("where these arrays lie in memory", "Compare their elements.")
    return call(bool, unknown)


for _name in ("time", "perf_counter", "monotonic", "process_time"):
    handles(getattr(time, _name), always=True)(_clock)
    handles(getattr(time, f"{_name}_ns"), always=True)(lambda: call(int, _clock()))
handles(time.sleep, always=True)(lambda _: None)


@handles(time.ctime, time.asctime, time.strftime, time.localtime, always=True)
@handles(datetime.datetime.now, datetime.datetime.today, datetime.date.today, always=True)
def _now(*_: Any, **__: Any) -> Any:
    return unavailable(
        "the time of day differs from call to call, and would be frozen", _PASS_IT_IN
    )


@handles(uuid.uuid1, uuid.uuid4, always=True)
def _new_name(*_: Any) -> Any:
    cause = "this UUID differs from call to call, and would be frozen"
    return unavailable(cause, "Number the objects with a counter.")


handles(primitives.unavailable, always=True)(
    lambda what: unavailable(f"{what} cannot be compiled", "Compute it outside the model.")
)


@handles(primitives.stop, always=True)
def _stop(cause: str) -> None:
    require(FALSE, Complaint((cause,), kind=TraceError))
    raise Unreachable


def drop_opaque(graph: Graph) -> None:
    """Refuse a result that depends on an opaque number, and else take out what does."""
    unknowns = [node for node in graph.walk() if node.op == "opaque"]
    later: dict[Value, list[Value]] = {}
    for source, target in dependences(graph) if unknowns else ():
        later.setdefault(source, []).append(target)
    tainted: set[Value] = set()
    for node in unknowns:
        pending = [node.result]
        while pending:
            if (value := pending.pop()) not in tainted:
                tainted.add(value)
                pending += later.get(value, ())
        if not tainted.isdisjoint(graph.results):
            cause = f"the result depends on {node.attrs['cause']}"
            raise TraceError(cause, node.attrs["advice"], node.source)
        node.op, node.inputs, node.attrs = "hold", (constant(0.0),), {}
    if unknowns:
        _silence(graph, tainted, False)


def _silence(region: Region, tainted: set[Value], is_tainted: bool) -> None:
    checks = {x for x in region.nodes if x.op == "check" and (is_tainted or x.inputs[0] in tainted)}
    region.nodes = [node for node in region.nodes if node not in checks]
    for node in region.nodes:
        decided = is_tainted or not tainted.isdisjoint(controls(node))
        if decided and node.op == "loop":
            node.inputs = constant(0, INT), *node.inputs[1:]
        for inner in node.regions:
            _silence(inner, tainted, decided)


def _left_out(name: str, /, *_: Any, **__: Any) -> None:
    recording().warnings.setdefault(
        f"`{name}` is left out of the compiled function", recording().source
    )


handles(print, always=True, spreads=0)(functools.partial(_left_out, "print"))
handles("pprint.pprint", "pprint.pp", always=True, spreads=0)(
    functools.partial(_left_out, "pprint")
)


@handles(("_TextIOBase", "write"), ("_IOBase", "flush"), always=True, spreads=1)
def _write(stream: Any, *text: Any) -> Any:
    if not any(stream is x for x in (sys.stdout, sys.stderr)):
        return call_library(stream.write if text else stream.flush, *text)
    return _left_out("sys.stdout")


@handles(open, always=True)
def _open(file: Any, mode: Any = "r", *args: Any, **options: Any) -> Any:
    if not (isinstance(mode, str) and set(mode) & set("wax")):
        return call_library(open, file, mode, *args, **options)
    _left_out("open")
    return unavailable("writing a file cannot be compiled", "Return the numbers instead.")


for _name in ("debug", "info", "warning", "error", "critical", "exception", "log"):
    _keys = getattr(logging, _name), (logging.Logger, _name), (logging.LoggerAdapter, _name)
    handles(*_keys, always=True, spreads=0)(lambda *_, **__: None)


@handles(warnings.warn, always=True, spreads=0)
def _warn(*args: Any, **options: Any) -> None:
    """One that only some runs would give is left out, unless a filter makes an error of it."""
    if has_unknown((args, options)):
        return
    with warnings.catch_warnings(record=heap().in_branch):
        call_library(warnings.warn, *args, **options)


@handles("matplotlib.pyplot.*", always=True, spreads=0)
def plotted(*_: Any, **__: Any) -> Any:
    _left_out("matplotlib")
    return unavailable("a plot cannot be compiled", "Return the numbers, and plot them outside.")


_BARS = (
    "tqdm.std.tqdm",
    "tqdm.auto.tqdm",
    "tqdm.asyncio.tqdm_asyncio",
    "tqdm.notebook.tqdm_notebook",
)
handles(*_BARS, always=True)(lambda *args, **options: call(ProgressBar, *args, **options))
handles("tqdm.std.tqdm.write", always=True, spreads=0)(lambda *_, **__: None)
handles("tqdm.std.trange", "tqdm.auto.trange", always=True)(
    lambda *args, **_: call(ProgressBar, call(range, *args))
)
