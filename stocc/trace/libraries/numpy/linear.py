"""Filters and transforms that are linear along each axis. The library itself gives their matrix."""

import functools
import importlib
import operator
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import adopt
from stocc.trace.libraries.operands import as_array, real
from stocc.trace.prelude import primitives
from stocc.trace.prelude.numpy import complexes
from stocc.trace.state.callbacks import call
from stocc.trace.state.concrete import concrete
from stocc.trace.state.numbers import wrap
from stocc.trace.state.recording import refusal
from stocc.trace.state.registry import handles

_LONGEST = 2048
_BEFORE_AXIS = {f"np.fft.{x}": 1 for x in ("fft", "ifft", "rfft", "irfft")}
_BEFORE_AXIS |= {f"scipy.ndimage.{x}_filter1d": 1 for x in ("gaussian", "uniform")}
_BEFORE_AXIS |= {"scipy.ndimage.correlate1d": 1}
_BEFORE_AXIS |= {"scipy.signal.savgol_filter": 4, "scipy.integrate.simpson": 1}
"""How many arguments may stand between the data and the axis."""


def _named(name: str) -> Any:
    module, _, own = name.rpartition(".")
    return getattr(importlib.import_module(module.replace("np", "numpy", 1)), own)


def _product(matrix: Any, x: Any, axis: int) -> Any:
    if matrix.ndim == 1:
        return call(np.matmul, call(np.moveaxis, x, axis, -1), adopt(matrix))
    turned = call(np.matmul, call(np.moveaxis, x, axis, -1), adopt(matrix.T.copy()))
    return call(np.moveaxis, turned, -1, axis)


def _along(function: Any, x: Any, axis: int) -> Any:
    """`function` takes a matrix, and works on each of its columns."""
    is_complex = isinstance(x, complexes.Complex)
    parts = [call(getattr, x, name) for name in ("real", "imag")] if is_complex else [x]
    parts = [wrap(real(part)) for part in parts]
    if (length := parts[0].shape[axis]) > _LONGEST:
        raise refusal(f"this can be compiled for an axis of up to {_LONGEST:,} numbers")
    if np.any(function(np.zeros((length, 1)))):
        raise refusal("this can be compiled only where it maps zeros to zeros")
    matrices = [function(np.eye(length) * unit) for unit in (1, 1j)[: len(parts)]]

    if not np.all(np.isfinite(matrices)):
        raise refusal("this filter is unstable, and cannot be compiled at this length")
    for part in parts:
        call(primitives.demand, part, "this can be compiled only for finite numbers")

    def total(part: Any) -> Any:
        terms = (_product(part(m).copy(), x, axis) for m, x in zip(matrices, parts, strict=True))
        return functools.reduce(operator.add, terms)

    if not np.iscomplexobj(matrices[0]):
        return total(np.real)
    return call(complexes.made, total(np.real), total(np.imag))


def _of_axis(name: str, place: int, /, *args: Any, axis: Any = -1, **options: Any) -> Any:
    """The data are the argument at `place`."""
    before, after, options = concrete((args[:place], args[place + 1 :], options), f"by `{name}`")
    if options.keys() & {"output", "out", "zi"} or len(after) > _BEFORE_AXIS.get(name, 0):
        raise refusal(f"`{name}` cannot be compiled with these arguments")
    return _along(
        lambda x: _named(name)(*before, x, *after, axis=0, **options), args[place], int(axis)
    )


def _filter(name: str, input: Any, size: Any = None, /, **options: Any) -> Any:
    """One of `scipy.ndimage`, which runs along each axis in turn."""
    x = as_array(input)
    size = options.pop("sigma" if "gaussian" in name else "size", size)
    if x.dtype != float:
        raise refusal(f"`{name}` would round after each axis", "Convert with .astype(float).")
    widths = np.broadcast_to(3 if size is None else concrete(size, "as a width"), len(x.shape))
    for axis in np.flatnonzero(widths).tolist():
        own = widths[axis]
        x = _of_axis(f"{name}1d", 0, x, own.item(), axis=axis, **options)
    return x


def _of_plane(name: str, a: Any) -> Any:
    return _of_axis(name, 0, _of_axis(name, 0, a), axis=-2)


_TRANSFORMS: dict[str, Any] = {
    **{
        f"np.fft.{x}": functools.partial(_of_axis, f"np.fft.{x}", 0)
        for x in ("fft", "ifft", "rfft", "irfft")
    },
    **{f"np.fft.{x}2": functools.partial(_of_plane, f"np.fft.{x}") for x in ("fft", "ifft")},
}
for _name, _run in _TRANSFORMS.items():
    handles(_name, _name.replace("np.", "scipy."))(_run)
for _name in ("scipy.signal.savgol_filter", "scipy.signal.detrend", "scipy.integrate.simpson"):
    handles(_name)(functools.partial(_of_axis, _name, 0))
handles("scipy.signal.lfilter")(functools.partial(_of_axis, "scipy.signal.lfilter", 2))
for _name in ("scipy.ndimage.gaussian_filter", "scipy.ndimage.uniform_filter"):
    handles(_name)(functools.partial(_filter, _name))


@handles("scipy.ndimage.laplace")
def _laplace(input: Any, *, mode: Any = "reflect") -> Any:
    x = as_array(input)
    parts = (
        _of_axis("scipy.ndimage.correlate1d", 0, x, [1, -2, 1], axis=axis, mode=mode)
        for axis in range(len(x.shape))
    )
    return functools.reduce(operator.add, parts).astype(x.dtype)
