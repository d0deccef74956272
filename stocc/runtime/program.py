"""A traced function on its way to a kernel, and the cache of those that a function has."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from stocc.backend.kernel import Kernel, build_kernel, lower
from stocc.errors import Source, TraceError
from stocc.ir.flow import dependences
from stocc.ir.graph import Graph, Value
from stocc.ir.registry import OPS
from stocc.laws.continuous import UNIFORM
from stocc.passes.analysis.dependence import reached
from stocc.passes.draws.coins import recognize_coins
from stocc.passes.draws.counters import assign_counters
from stocc.passes.draws.sampling import expand_draws
from stocc.passes.simplify.simplifier import simplify
from stocc.runtime.launch import Outcome, Run, launch
from stocc.trace.tracing import Call, Trace, deep_recursion

_MOST_SIGNATURES, _MOST_VARIANTS = 64, 8
_Kept = TypeVar("_Kept")
_forking = contextlib.ExitStack()

if hasattr(os, "register_at_fork"):  # Else a child could wait for a compiler that it does not have.
    os.register_at_fork(
        before=lambda: _forking.enter_context(deep_recursion()),
        after_in_parent=lambda: _forking.pop_all().close(),
        after_in_child=lambda: _forking.pop_all().close(),
    )


class lazy(Generic[_Kept]):
    """An attribute that is compiled on first use, once, however many threads ask.

    In Python 3.11 `functools.cached_property` has a lock of its own, which two threads would take
    before and after the compiler's.
    """

    def __init__(self, make: Callable[[Any], _Kept]) -> None:
        self._make, self._name, self.__doc__ = make, make.__name__, make.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Kept:
        if instance is None:
            return self  # type: ignore[return-value]
        with deep_recursion():
            if self._name not in vars(instance):
                vars(instance)[self._name] = self._make(instance)
        found: _Kept = vars(instance)[self._name]
        return found


class Payload(NamedTuple):
    """Something pickled for a worker."""

    digest: str
    data: bytes


def payload_of(thing: Any) -> Payload:
    data = pickle.dumps(thing, pickle.HIGHEST_PROTOCOL)
    return Payload(hashlib.sha256(data).hexdigest(), data)


@dataclass(frozen=True, kw_only=True)
class PortableKernel(Kernel):
    """It keeps the last graphs that suit any processor."""

    stages: dict[str, Graph]

    @classmethod
    def of(cls, stages: dict[str, Graph]) -> PortableKernel:
        needed = {name: stages[name] for name in ("scheduled", "lowered")}
        return cls(**vars(build_kernel(needed)), stages=needed)

    @lazy
    def payload(self) -> Payload:
        return payload_of(self.stages)


def prepared(numbered: Graph) -> Graph:
    """From a graph whose draws have their counters, the one that estimators start from."""
    with deep_recursion():
        return simplify(recognize_coins(simplify(numbered)))


def kernel_of(graph: Graph, few: bool) -> Kernel:
    """For a graph that the library has built, whose draws have their counters."""
    with deep_recursion():
        return PortableKernel.of(lower(simplify(expand_draws(graph)), few))


class Program:
    is_pilot = False

    def __init__(self, trace: Trace, simplified: Graph | None = None) -> None:
        self.trace = trace
        with deep_recursion():
            self.simplified = simplified or simplify(assign_counters(trace.graph))

    def derive(self) -> dict[str, Graph]:
        """The stages that an estimator adds."""
        return {}

    def run(self, inputs: Sequence[Any], run: Run, keep: bool) -> Outcome:
        return launch(self.kernel, inputs, run, keep)

    @lazy
    def is_random(self) -> bool:
        """Whether a draw bears on the results."""
        return not self._drawn.isdisjoint(self.simplified.results)

    @lazy
    def has_random_cutoff(self) -> bool:
        """Whether the results depend on a comparison or a kink of drawn values, coins apart."""
        graph = self.simplified
        cutoffs = [
            node.result
            for node in graph.walk()
            if (OPS[node.op].jump or OPS[node.op].kink) and node.attrs.get("by") != "add"
            if node.op != "cast" and not self._drawn.isdisjoint(node.inputs)
            if not any(x.node and x.node.attrs.get("law") is UNIFORM for x in node.inputs)
        ]
        return not reached(dependences(graph), cutoffs).keys().isdisjoint(graph.results)

    @lazy
    def _drawn(self) -> set[Value]:
        draws = [node.result for node in self.simplified.walk() if node.op == "draw"]
        return set(reached(dependences(self.simplified), draws))

    @lazy
    def _upper_stages(self) -> dict[str, Graph]:
        return {"traced": self.trace.graph, "simplified": self.simplified, **self.derive()}

    @property
    def ir(self) -> Graph:
        return list(self._upper_stages.values())[-1]

    @lazy
    def stages(self) -> dict[str, Graph]:
        sampled = simplify(expand_draws(self.ir))
        return {**self._upper_stages, "sampled": sampled, **lower(sampled, False, self.is_pilot)}

    @lazy
    def kernel(self) -> Kernel:
        return PortableKernel.of(self.stages)


_Program = TypeVar("_Program", bound=Program)


class Programs:
    """The most recently used, by what selects a kernel and then by the globals that were read."""

    def __init__(self) -> None:
        self._found: OrderedDict[Hashable, list[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def traces(self, call: Call) -> list[Trace]:
        """Those of the model itself that apply to this call."""
        with self._lock:
            variants = tuple(self._found.get((call.key, None), ()))
        return [x.trace for x in variants if x.trace.inputs(call) is not None]

    def get(
        self, call: Call, purpose: Hashable, make: Callable[[], _Program]
    ) -> tuple[_Program, list[Any]]:
        """The program for this call, and its inputs."""
        key = call.key, purpose
        with self._lock:
            variants = self._found.setdefault(key, [])
            self._found.move_to_end(key)
            if len(self._found) > _MOST_SIGNATURES:
                self._found.popitem(last=False)
        for program in tuple(variants):
            if (inputs := program.trace.inputs(call)) is not None:
                return program, inputs
        program = make()
        variants[:] = [program, *variants[: _MOST_VARIANTS - 1]]
        inputs = program.trace.inputs(call)
        if inputs is None:
            cause = "a global that the function reads changed while it was being compiled"
            raise TraceError(cause, "Pass it in as an argument.", Source.of_caller())
        return program, inputs
