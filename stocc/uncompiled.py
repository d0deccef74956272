"""`stocc.plain`: a model that Python runs as it is, with the calls of a compiled one."""

import concurrent.futures
import functools
import random
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from stocc.errors import DomainError, Source, StoccError, warn
from stocc.ir.build import Builder, full
from stocc.ir.graph import Graph, Value
from stocc.ir.ops.streams import KEY, counter, fork
from stocc.ir.types import FLOAT, Type
from stocc.memory import demand_memory
from stocc.model import Model
from stocc.runtime.launch import Outcome, Run
from stocc.runtime.moments import Moments, block_size, combine, of_one
from stocc.runtime.program import Program
from stocc.runtime.seeding import copied, reseed, restoring
from stocc.trace.outputs import Form
from stocc.trace.state import structures, trees
from stocc.trace.tracing import Call, Trace

_streams = threading.RLock()
"""The global streams serve one sample at a time."""
_FEW_IN_A_TASK, _MOST_IN_A_TASK, _MANY = 16, 256, 100


class PlainModel(Model):
    _is_compiled = False

    def _program_for(self, call: Call, names: Callable[[], list[str]]) -> tuple[Program, list[Any]]:
        return _PlainProgram(self, call), list(call.splitter.inputs)

    def _warn_if_constant(self, program: Program, moments: Sequence[Moments], samples: int) -> None:
        if samples >= _MANY and not any(x.stderr.any() for x in moments):
            warn("all samples agree. If the function sets a seed of its own, take that out.")


def plain(f: Callable[..., Any]) -> Model:
    """A model that runs `f` in Python, uncompiled, and so takes any code.

    It has the calls and the run options of a compiled model, and its derivatives are differences.
    Each sample gets a copy of the arguments, and seeds the global streams of NumPy and `random` and
    any generator among the arguments. The caller's streams are left as they were.
    """
    return PlainModel(f.py_func if isinstance(f, Model) else f)


class _PlainProgram(Program):
    """Its graph only has the types of the inputs and the results."""

    def __init__(self, model: Model, call: Call) -> None:
        self.model, self.call = model, call
        twice = _samples(model, call.given, call.keywords, [0, 0])
        form, (first, second) = twice[0][0], (numbers for _, numbers in twice)
        if not all(map(functools.partial(np.array_equal, equal_nan=True), first, second)):
            warn(
                "two runs with one seed differ, so the function draws from a generator of its own "
                "or keeps a state. Its seeds will not repeat, and its differences will be noisy."
            )
        given = [Value(Type(np.asarray(x).dtype, np.shape(x))) for x in call.splitter.inputs]
        with Builder().inside(graph := Graph((Value(KEY), *given), name=model.__name__)):
            graph.results = tuple(full(Type(FLOAT, x.shape)) for x in first)
        super().__init__(Trace(graph, form, [], {}), graph)

    def run(self, inputs: Sequence[Any], run: Run, keep: bool) -> Outcome:
        types = [x.type for x in self.trace.graph.results]
        width = sum(x.size for x in types)
        demand_memory(8 * width * run.samples * keep, "this call", "Take the mean instead.")
        block = block_size(run.samples, 1, width)
        parts: list[list[Any]] = [[] for _ in types]
        lost, waiting = 0, list[list[Any]]()
        if run.progress:
            run.progress.begin(run.samples, "samples")
        for done, (form, numbers) in enumerate(self._each(inputs, run), 1):
            if form != self.trace.form or [x.shape for x in numbers] != [x.shape for x in types]:
                cause = "the form or the shape of the result differs from one sample to another"
                raise DomainError(cause, "Return a fixed number of numbers.", Source.of_caller())
            waiting.append(numbers)
            lost += any(np.isnan(x).any() for x in numbers)
            if len(waiting) == block or done == run.samples:
                for own, draws in zip(
                    parts, map(np.array, zip(*waiting, strict=True)), strict=True
                ):
                    own.append(draws if keep or run.samples == 1 else _sums(draws)[None])
                waiting.clear()
            if run.progress:
                run.progress.update(done, str)
        tables = list(map(np.concatenate, parts))
        if keep or run.samples == 1:
            return Outcome(tables if keep else [*map(of_one, tables)], [], lost)
        moments = [combine(x, run.samples, block) for x in tables]
        return Outcome(moments, [], lost, tables, block)

    def _each(self, inputs: Sequence[Any], run: Run) -> Iterator[tuple[Form, list[Any]]]:
        call, size = self.call, _FEW_IN_A_TASK
        moved = {i for i, x in enumerate(call.splitter.inputs) if inputs[i] is not x}
        given = [
            x if moved.isdisjoint(own) else _with_inputs(x, form, iter(inputs[own.start :]))
            for x, form, own in zip(call.given, call.structures[1:], call.inputs, strict=True)
        ]
        if run.workers:
            size = min(_MOST_IN_A_TASK, -(-run.samples // (4 * run.workers.count)))
        places = (
            np.arange(x, min(x + size, run.samples), dtype=np.uint64)
            for x in range(0, run.samples, size)
        )
        keys = (fork(counter(np.uint64(run.key), x)).tolist() for x in places)
        task = functools.partial(_samples, self.model, given, call.keywords)
        if not run.workers:
            for some in keys:
                yield from task(some)
            return
        pending: list[concurrent.futures.Future[Any]] = []
        try:
            for some in keys:
                pending.append(run.workers.executor.submit(task, some))
                if len(pending) > 2 * run.workers.count:
                    yield from pending.pop(0).result()
            while pending:
                yield from pending.pop(0).result()
        finally:
            for future in pending:
                future.cancel()


def _sums(draws: Any) -> Any:
    distances = draws - draws[0].astype(float)
    return np.array([draws[0], distances.sum(0), (distances**2).sum(0)])


def _with_inputs(thing: Any, structure: Hashable, inputs: Iterator[Any]) -> Any:
    """A parameter with other values for its floats and arrays."""
    if isinstance(structure, structures.Input):
        return structure.labels.around(next(inputs)) if structure.labels else next(inputs)
    if not isinstance(structure, structures.Container):
        return thing
    parts = zip(trees.fields(thing).values, structure.items, strict=True)
    return trees.assemble(structure.kind, structure.keys, [_with_inputs(*x, inputs) for x in parts])


def _samples(
    model: Model, given: Sequence[Any], keywords: Sequence[str], keys: list[int]
) -> list[tuple[Form, list[Any]]]:
    found, split = [], len(given) - len(keywords)
    generators = Call(model.py_func, given, {}).splitter.generators  # A worker has its own.
    streams = list({id(x): x for x in (*structures.SHARED_GENERATORS, *generators)}.values())
    with _streams, restoring(streams):
        for key in keys:
            seeds = random.Random(key)
            for stream in streams:
                reseed(stream, seeds.getrandbits(64))
            function, own = copied((model.py_func, tuple(given)), {id(x): x for x in streams})
            try:
                result = function(*own[:split], **dict(zip(keywords, own[split:], strict=True)))
            except ValueError as error:  # A difference then stays on the other side.
                if isinstance(error, StoccError):
                    raise
                raise DomainError(f"ValueError: {error}", source=Source.of_error(error)) from error
            numbers: list[Any] = []
            found.append((_form_of(result, numbers), numbers))
    return found


def _form_of(result: Any, numbers: list[Any]) -> Form:
    if result is None or isinstance(result, str):
        return Form(fixed=(result,))
    if (kind := trees.kind_of(result)) and kind.type is not set:
        keys, parts = trees.fields(result)
        return Form(kind, keys, tuple(_form_of(part, numbers) for part in parts))
    if (array := np.array(result)).dtype.kind not in "biuf":
        advice = "Return numbers and arrays, or tuples, lists, dicts and dataclasses of them."
        raise DomainError(
            f"a result cannot hold this {type(result).__name__}", advice, Source.of_caller()
        )
    numbers.append(array)
    return Form(python=not array.shape)
