"""Convolutions and differences, as sums of shifted slices."""

import functools
import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from stocc.ir.build import full
from stocc.ir.types import Type
from stocc.trace.libraries.operands import promoted, real, value
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import new_array, wrap
from stocc.trace.state.recording import recording, refusal
from stocc.trace.state.registry import handles

_MOST_SLICES = 64
# How `np.pad` calls the boundaries of `scipy.signal` and `scipy.ndimage`.
_BOUNDARIES = {"fill": "constant", "constant": "constant", "wrap": "wrap", "grid-wrap": "wrap"}
_BOUNDARIES |= {"symm": "symmetric", "reflect": "symmetric", "mirror": "reflect", "nearest": "edge"}


def _slide(signal: Any, kernel: Any, margins: Any, boundary: str = "fill", fill: Any = 0) -> Any:
    """The sum of products at each place where the kernel lies within the padded signal."""
    x, weights = promoted(value(signal), value(kernel))
    if len(x.shape) != len(weights.shape) or not (x.size and weights.size):
        raise ValueError(f"cannot slide a kernel of shape {weights.shape} over one of {x.shape}")
    mode = _BOUNDARIES[boundary]
    options = {"constant_values": fill} if mode == "constant" else {}
    padded = call(np.pad, wrap(x), margins, mode, **options)
    if weights.size > _MOST_SLICES:
        windows = call(np.lib.stride_tricks.sliding_window_view, padded, weights.shape)
        return call(np.tensordot, windows, wrap(weights), len(weights.shape))
    shape = tuple(n - k + 1 for n, k in zip(padded.shape, weights.shape, strict=True))
    known, terms = recording().value_of(weights), []
    for corner in np.ndindex(weights.shape):
        if known is None or known[corner] or x.dtype.kind == "f":
            window = tuple(slice(i, i + n) for i, n in zip(corner, shape, strict=True))
            terms.append(padded[window] * wrap(weights)[corner])
    return functools.reduce(operator.add, terms) if terms else new_array(full(Type(x.dtype, shape)))


def _margins(kernel: Any, mode: str) -> list[tuple[int, int]]:
    return [
        {"full": (n - 1, n - 1), "same": (n // 2, (n - 1) // 2), "valid": (0, 0)}[mode]
        for n in value(kernel).shape
    ]


@handles("scipy.signal.convolve2d")
def _convolve_arrays(
    in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0
) -> Any:
    if mode == "valid" and value(in1).size < value(in2).size:
        in1, in2 = in2, in1
    return _slide(in1, call(np.flip, in2), _margins(in2, mode), boundary, fillvalue)


@handles("scipy.signal.correlate2d")
def _correlate_arrays(
    in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0
) -> Any:
    if mode == "valid" and value(in1).size < value(in2).size:
        return call(np.flip, _correlate_arrays(in2, in1, mode, boundary, fillvalue))
    margins = [pair[::-1] for pair in _margins(in2, mode)]
    return _slide(in1, in2, margins, boundary, fillvalue)


handles("scipy.signal.convolve", "scipy.signal.fftconvolve")(
    lambda a, b, mode="full", method=None: _convolve_arrays(a, b, mode)
)


@handles(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    kernel, signal = sorted((call(np.atleast_1d, x) for x in (v, a)), key=len)
    return _convolve_arrays(signal, kernel, mode)


def _filter(
    flips: bool, input: Any, weights: Any, *, mode: str = "reflect", cval: Any = 0.0
) -> Any:
    margins = [pair[::-1] if flips else pair for pair in _margins(weights, "same")]
    x, kernel = value(input), call(np.flip, weights) if flips else weights
    # SciPy sums in doubles, and gives the result the dtype of the input.
    exact = value(kernel).dtype.kind != "f" and x.dtype.kind != "f" and not value(cval).number
    wide = wrap(x.astype(int if exact else float))
    if x.dtype.kind == "b":
        raise refusal("filtering bools gives bools, not counts", "Convert with .astype(int).")
    return _slide(wide, kernel, margins, mode, cval).astype(x.dtype)


handles("scipy.ndimage.convolve")(functools.partial(_filter, True))
handles("scipy.ndimage.correlate")(functools.partial(_filter, False))


@handles(np.gradient)
def _gradient(f: Any, *spacings: Any, axis: Any = None) -> Any:
    x, axis = wrap(real(f)), concrete(axis, "as an axis")
    axes = range(x.ndim) if axis is None else normalize_axis_tuple(axis, x.ndim)
    if any(value(step).shape for step in spacings):
        raise refusal("`np.gradient` can be compiled only for even spacing", "Give it as a number.")
    found = []
    steps = spacings if spacings[1:] else (spacings or (1.0,)) * len(axes)
    for along, step in zip(axes, steps, strict=True):
        y = call(np.moveaxis, x, along, 0)
        if len(y) < 2:
            raise ValueError(f"an array of shape {x.shape} is too short for differences")
        parts = [y[1:2] - y[:1], (y[2:] - y[:-2]) / 2, y[-1:] - y[-2:-1]]
        found.append(call(np.moveaxis, call(np.concatenate, parts) / step, 0, along))
    return tuple(found) if found[1:] else found[0]
