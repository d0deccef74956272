"""A model's draws as a function of its scalar parameters, on common random numbers.

A draw is a pure function of its counter, so runs with one key stay aligned at any two points.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from stocc.derivatives.differences.stencils import Array, Stencil
from stocc.errors import DerivativeError, Source
from stocc.ir.ops.streams import counter
from stocc.ir.types import FLOAT32
from stocc.model import Model
from stocc.runtime.launch import Run
from stocc.runtime.program import Program
from stocc.trace.tracing import Call

AT_ONCE = 1 << 18
"""How many numbers of a run are held at a time."""


class Response:
    def __init__(
        self, model: Model, call: Call, names: Callable[[], list[str]], positions: Sequence[int]
    ) -> None:
        """`positions` are those of the parameters among the inputs."""
        self._model, self._call, self._names, self.positions = model, call, names, positions
        self.program, self.inputs = model._program_for(call, names)
        graph = self.program.trace.graph
        self.shapes = [x.shape for x in graph.results]
        self.width = sum(x.size for x in graph.results)
        dtypes = [x.dtype for x in (*graph.results, *(graph.params[i + 1] for i in positions))]
        self.precision = float(np.finfo(np.float32 if FLOAT32 in dtypes else float).eps)

    def around(self, inputs: Sequence[Any]) -> Self:
        other = copy.copy(self)
        other.inputs = list(inputs)
        return other

    @property
    def point(self) -> Array:
        return np.concatenate([[], *(np.ravel(self.inputs[i]) for i in self.positions)])

    @property
    def scales(self) -> Array:
        """The size of each parameter, or 1 where it has none."""
        sizes = np.abs(self.point)
        return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)

    def shifted(self, inputs: Sequence[Any], offset: Array) -> list[Any]:
        """These inputs, with the parameters moved and in their own types."""
        found, start = list(inputs), 0
        for position in self.positions:
            given = np.asarray(old := inputs[position])
            own = offset[start : (start := start + given.size)].reshape(given.shape)
            if own.any():
                new = np.asarray(given + own, given.dtype)
                found[position] = new if isinstance(old, np.ndarray) else type(old)(new.tolist())
        return found

    def program_at(self, inputs: Sequence[Any]) -> tuple[Program, Sequence[Any]]:
        """A parameter that selects a kernel has the function traced again at each value."""
        if self.program.trace.pinned.keys().isdisjoint(self.positions):
            return self.program, inputs
        call = copy.copy(self._call)
        call.splitter = call.splitter.copy()
        call.splitter.inputs = list(inputs[: len(call.splitter.inputs)])
        program, inputs = self._model._program_for(call, self._names)
        if [x.shape for x in program.trace.graph.results] != self.shapes:
            cause = "the shape of the result changes with the parameter, so it has no difference"
            raise DerivativeError(cause, "Return a result of one shape.", Source.of_caller())
        return program, inputs

    def draws(self, offset: Array, run: Run) -> Array:
        """A row for each sample, with all the numbers of its result."""
        program, inputs = self.program_at(self.shifted(self.inputs, offset))
        results = program.run(inputs, run, keep=True).results
        return np.concatenate([x.reshape(run.samples, -1) for x in results], 1, dtype=float)

    def quotients(self, stencil: Stencil, run: Run) -> Iterator[tuple[Array, Array]]:
        """For a piece of the run at a time, the weighted sums, and the draws at the first point."""
        rows = max(AT_ONCE // max(self.width, 1), 1)
        for first in range(0, run.samples, rows):
            key = counter(run.key, first) % 2**64
            piece = run._replace(key=key, samples=min(rows, run.samples - first))
            origin = self.draws(stencil[0][0], piece)
            # The weights add up to 0, and this way draws that agree give exactly 0.
            with np.errstate(all="ignore"):
                total = np.zeros_like(origin)
                for offset, weight in stencil[1:]:
                    total += weight * (self.draws(offset, piece) - origin)
            yield total, origin

    def by_result(self, table: Array, axis: int) -> list[Array]:
        """An axis along all the numbers of the result, as the axes of each of its arrays."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])
        before, after = table.shape[:axis], table.shape[axis + 1 :]
        parts = zip(np.split(table, ends[:-1], axis), self.shapes, strict=True)
        return [part.reshape((*before, *shape, *after)) for part, shape in parts]
