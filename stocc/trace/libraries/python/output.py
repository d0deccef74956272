"""What scripts do beside their work: clocks, messages, logs, plots and progress bars.

None of it is compiled. A value that comes from it is an error only if the result needs it.
"""

import datetime
import functools
import logging
import time
from typing import Any

from stocc.errors import TraceError
from stocc.ir.build import apply
from stocc.ir.flow import controls, dependences
from stocc.ir.graph import Graph, Region, Value, constant
from stocc.ir.registry import define
from stocc.ir.types import FLOAT, INT, Type
from stocc.trace.prelude.progress import ProgressBar
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import unavailable
from stocc.trace.state.recording import recording
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Tracer

define("clock", lambda: Type(FLOAT))  # Only the tracer sees it.
_PASS_IT_IN = "Pass its value in as an argument, or draw it with np.random."

for _name in ("time", "perf_counter", "monotonic", "process_time"):
    handles(getattr(time, _name), always=True)(lambda: Tracer(apply("clock"), python=True))
    handles(getattr(time, f"{_name}_ns"), always=True)(lambda: call(int, call(time.time)))
handles(time.sleep, always=True)(lambda _: None)


@handles(time.ctime, time.asctime, time.strftime, time.localtime, always=True)
@handles(datetime.datetime.now, datetime.datetime.today, datetime.date.today, always=True)
def _now(*_: Any, **__: Any) -> Any:
    return unavailable(
        "the time of day differs from call to call, and would be frozen", _PASS_IT_IN
    )


def stop_clocks(graph: Graph) -> None:
    """Refuse a result that depends on a clock, and else take out what does."""
    clocks = [node for node in graph.walk() if node.op == "clock"]
    later: dict[Value, list[Value]] = {}
    for source, target in dependences(graph) if clocks else ():
        later.setdefault(source, []).append(target)
    timed: set[Value] = set()
    for clock in clocks:
        pending = [clock.result]
        while pending:
            if (value := pending.pop()) not in timed:
                timed.add(value)
                pending += later.get(value, ())
        if not timed.isdisjoint(graph.results):
            cause = "the result depends on this clock, which differs from call to call"
            raise TraceError(cause, _PASS_IT_IN, clock.source)
        clock.op, clock.inputs = "hold", (constant(0.0),)
    if clocks:
        _silence(graph, timed, False)


def _silence(region: Region, timed: set[Value], is_timed: bool) -> None:
    checks = {x for x in region.nodes if x.op == "check" and (is_timed or x.inputs[0] in timed)}
    region.nodes = [node for node in region.nodes if node not in checks]
    for node in region.nodes:
        decided = is_timed or not timed.isdisjoint(controls(node))
        if decided and node.op == "loop":
            node.inputs = constant(0, INT), *node.inputs[1:]
        for inner in node.regions:
            _silence(inner, timed, decided)


def _left_out(name: str, /, *_: Any, **__: Any) -> None:
    recording().warnings.setdefault(
        f"`{name}` is left out of the compiled function", recording().source
    )


handles(print, always=True, spreads=0)(functools.partial(_left_out, "print"))
handles("pprint.pprint", "pprint.pp", always=True, spreads=0)(
    functools.partial(_left_out, "pprint")
)
for _name in ("debug", "info", "warning", "error", "critical", "exception", "log"):
    _keys = getattr(logging, _name), (logging.Logger, _name), (logging.LoggerAdapter, _name)
    handles(*_keys, always=True, spreads=0)(lambda *_, **__: None)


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
