"""Products of arrays. Each is a case of `einsum`, which contracts two operands at a time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from stocc.ir import shaping
from stocc.ir.build import apply
from stocc.ir.graph import Value
from stocc.ir.types import BOOL, INT
from stocc.trace.libraries.operands import cast, promoted, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import heap, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array


class _Term(NamedTuple):
    """An array with a label for each axis."""

    array: Value
    labels: Sequence[Hashable]

    def arranged(self, labels: Sequence[Hashable], sizes: dict[Hashable, int]) -> Value:
        """With these axes, broadcast along those it lacks, on the diagonal of those it repeats."""
        shape = tuple(sizes[label] for label in labels)
        if list(labels) == list(self.labels):
            return self.array
        axes = tuple((labels.index(label), 0, 1) for label in self.labels)
        return apply("view", self.array, shape=shape, axes=axes)

    def summed(self, keep: set[Hashable], sizes: dict[Hashable, int]) -> _Term:
        distinct = list(dict.fromkeys(self.labels))
        kept, lost = [x for x in distinct if x in keep], [x for x in distinct if x not in keep]
        return _Term(shaping.reduce("add", self.arranged(kept + lost, sizes), len(lost)), kept)


def _product(a: _Term, b: _Term, keep: set[Hashable], sizes: dict[Hashable, int]) -> _Term:
    a, b = a.summed(keep | set(b.labels), sizes), b.summed(keep | set(a.labels), sizes)
    stack = [x for x in a.labels if x in b.labels and x in keep]
    inner = [x for x in a.labels if x in b.labels and x not in keep]
    rows, columns = ([x for x in p.labels if x not in q.labels] for p, q in ((a, b), (b, a)))
    labels = stack + rows + columns
    if not inner or not rows + columns:
        both = a.arranged(labels + inner, sizes) * b.arranged(labels + inner, sizes)
        return _Term(shaping.reduce("add", both, len(inner)), labels)

    def matrices(term: _Term, first: list[Hashable], second: list[Hashable]) -> Value:
        sides = (math.prod(sizes[x] for x in group) for group in (first, second))
        shape = (*(sizes[x] for x in stack), *sides)
        return shaping.reshape(term.arranged(stack + first + second, sizes), shape)

    product = apply("matmul", matrices(a, rows, inner), matrices(b, inner, columns))
    return _Term(shaping.reshape(product, tuple(sizes[x] for x in labels)), labels)


def contract(
    operands: Sequence[Value], labels: Sequence[Sequence[Hashable]], result: Sequence[Hashable]
) -> Any:
    """Axes of length 1 broadcast, unless their label is a tuple."""
    operands, sizes = promoted(*operands), dict[Hashable, int]()
    for array, own in zip(operands, labels, strict=True):
        for label, length in zip(own, array.shape, strict=True):
            lengths = {sizes.get(label, length), length}
            lengths = lengths if isinstance(label, tuple) else lengths - {1}
            if len(lengths) > 1:
                shapes = " and ".join(str(x.shape) for x in operands)
                raise ValueError(f"the shapes {shapes} do not fit together in this product")
            sizes[label] = lengths.pop() if lengths else 1
    terms = []
    for array, own in zip(operands, labels, strict=True):
        full = [x for x, length in zip(own, array.shape, strict=True) if length == sizes[x]]
        numbers = array.astype(INT) if array.dtype == BOOL else array
        terms.append(_Term(shaping.reshape(numbers, tuple(sizes[x] for x in full)), full))
    total = terms.pop(0)
    while terms:
        factor = terms.pop(0)
        total = _product(total, factor, set(result).union(*(x.labels for x in terms)), sizes)
    return wrap(cast(total.summed(set(result), sizes).arranged(result, sizes), operands[0].dtype))


@handles(np.einsum, always=True)
def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        raise refusal("`np.einsum` can be compiled only with its subscripts in a string")
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    arrays, specs = [value(x) for x in operands], given.split(",")
    if len(specs) != len(arrays):
        raise ValueError(f"the subscripts {subscripts!r} are not for {len(arrays)} operands")

    def spelled(spec: str, rank: int) -> list[Hashable]:
        before, dots, after = spec.partition("...")
        unnamed = rank - len(before + after)
        if unnamed < 0 or (unnamed and not dots) or not f"a{before}{after}".isalpha():
            raise ValueError(f"the subscripts {spec!r} do not fit an array of {rank} axes")
        return [*before, *range(-unnamed, 0), *after]

    labels = [spelled(spec, len(x.shape)) for spec, x in zip(specs, arrays, strict=True)]
    counts = Counter(label for own in labels for label in own)
    if not arrow:
        wanted = "..." + "".join(sorted(x for x in counts if isinstance(x, str) and counts[x] == 1))
    unnamed = sum(isinstance(label, int) for label in counts)
    result = spelled(wanted, len(wanted.replace("...", "")) + unnamed)
    if len(set(result)) < len(result) or not counts.keys() >= set(result):
        raise ValueError(f"the result {wanted!r} must use subscripts of the operands, each once")
    made = contract(arrays, labels, result)
    if isinstance(made, Array):
        made.in_order = len(result) < 2
        if len(arrays) == 1 and len(result) == len(counts) and isinstance(operands[0], Array):
            heap().pair(made, operands[0].owner)  # NumPy gives a view.
    return made


_SUMMED = ("summed",)


@handles(np.matmul)
def _matmul(x1: Any, x2: Any) -> Any:
    a, b = value(x1), value(x2)
    if not a.shape or not b.shape:
        raise ValueError("`@` needs two arrays; multiply by a number with `*`")
    rows, columns = ["row"] * (len(a.shape) > 1), ["column"] * (len(b.shape) > 1)
    first, second = (range(2 - len(x.shape), 0) for x in (a, b))
    labels: list[list[Hashable]] = [[*first, *rows, _SUMMED], [*second, _SUMMED, *columns]]
    return contract([a, b], labels, [*max(first, second, key=len), *rows, *columns])


@handles(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    arrays, axes = [value(a), value(b)], concrete(axes, "as an axis")
    axes = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    summed = [normalize_axis_tuple(own, len(x.shape)) for x, own in zip(arrays, axes, strict=True)]
    if len(summed[0]) != len(summed[1]):
        raise ValueError("both arrays must have as many axes summed")
    labels: list[list[Hashable]] = [
        [(own.index(i),) if i in own else f"{side}{i}" for i in range(len(x.shape))]
        for side, x, own in zip("ab", arrays, summed, strict=True)
    ]
    return contract(arrays, labels, [x for own in labels for x in own if isinstance(x, str)])


def _over_last_axis(a: Any, b: Any, axis: int) -> Any:
    rank = len(value(b).shape)
    return _tensordot(a, b, (-1, max(axis, -rank)) if rank and value(a).shape else 0)


handles(np.dot)(lambda a, b: _over_last_axis(a, b, -2))
handles(np.inner)(lambda a, b: _over_last_axis(a, b, -1))
handles(np.vdot)(lambda a, b: _tensordot(call(np.ravel, a), call(np.ravel, b), 1))
handles(np.outer)(lambda a, b: _tensordot(call(np.ravel, a), call(np.ravel, b), 0))


@handles(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return call(np.diagonal, a, offset, axis1, axis2).sum(-1)


@handles(np.kron)
def _kronecker(a: Any, b: Any) -> Any:
    rank = max(len(value(a).shape), len(value(b).shape))
    x, y = (value(call(np.array, side, ndmin=rank)) for side in (a, b))
    product = contract([x, y], [range(0, 2 * rank, 2), range(1, 2 * rank, 2)], range(2 * rank))
    shape = tuple(m * n for m, n in zip(x.shape, y.shape, strict=True))
    return wrap(shaping.reshape(value(product), shape))


@handles(np.cross)
def _cross(a: Any, b: Any) -> Any:
    x, y = value(a), value(b)
    if x.shape[-1:] != (3,) or y.shape[-1:] != (3,):
        raise ValueError(f"a cross product needs vectors of 3, not shapes {x.shape} and {y.shape}")
    (x1, x2), (y1, y2) = ([wrap(shaping.along(z, -1, k, 3)) for k in (1, 2)] for z in (x, y))
    return x1 * y2 - x2 * y1


@handles(np.polyval)
def _polynomial(p: Any, x: Any) -> Any:
    total = call(np.zeros_like, x)
    for coefficient in call(np.asarray, p):
        total = total * x + coefficient
    return total
