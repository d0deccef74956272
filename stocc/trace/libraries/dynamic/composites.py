"""Registering the functions that the prelude writes in terms of others."""

import functools
import inspect
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import has_unknown

# These come first, since a function that has a handler there keeps it.
from stocc.trace.libraries.dynamic import creation, elementwise, grids, ordering, reductions  # noqa: F401
from stocc.trace.libraries.dynamic.rows import any_dynamic, on_dynamic
from stocc.trace.prelude.numpy import array_functions, numerics, spatial
from stocc.trace.state.callbacks import call
from stocc.trace.state.registry import DYNAMIC_HANDLERS, handles, handles_dynamic

_NEW = """nanprod nancumsum nanmedian nanargmax nanargmin ediff1d setdiff1d intersect1d union1d
    lexsort histogram2d ravel_multi_index compress extract putmask put ndenumerate logspace
    unwrap""".split()
"""These have no handler for fixed sizes either."""


_REDUCING = {"add": np.sum, "multiply": np.prod, "maximum": np.max, "minimum": np.min}


def _traced(function: Any) -> Any:
    return functools.partial(call, function)


for _name, _written in inspect.getmembers(array_functions, inspect.isfunction):
    if _name in _NEW:
        handles(getattr(np, _name))(_traced(_written))
    elif hasattr(np, _name) and getattr(np, _name) not in DYNAMIC_HANDLERS:
        on_dynamic(getattr(np, _name))(_traced(_written))


@handles_dynamic(np.unravel_index)
def _coordinates(indices: Any, shape: Any) -> Any:
    is_due = has_unknown(shape) or any_dynamic(indices)
    return call(array_functions.unravel_index, indices, shape) if is_due else NotImplemented


@on_dynamic((type(np.r_), "__getitem__"), (type(np.c_), "__getitem__"))
def _joined(joiner: Any, parts: Any) -> Any:
    return call(np.hstack if joiner.ndmin == 1 else np.column_stack, parts)


@on_dynamic((np.ufunc, "reduce"))
def _reduced(ufunc: Any, array: Any, axis: Any = 0) -> Any:
    own = _REDUCING.get(ufunc.__name__)
    return call(own, array, axis) if own else NotImplemented


handles("scipy.integrate.trapezoid")(_traced(np.trapezoid))
for _name in ("cdist", "pdist", "squareform", "euclidean", "cityblock"):
    handles(f"scipy.spatial.distance.{_name}")(_traced(getattr(spatial, _name)))
handles("scipy.spatial.distance_matrix")(_traced(spatial.distance_matrix))
handles("scipy.spatial.KDTree", "scipy.spatial.cKDTree")(_traced(spatial.KDTree))
handles("scipy.ndimage.label")(_traced(spatial.label))
for _name in ("entropy", "rankdata", "pearsonr", "linregress"):
    handles(f"scipy.stats.{_name}")(_traced(getattr(numerics, _name)))
