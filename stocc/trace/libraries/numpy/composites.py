"""The functions that `prelude.numpy.numerics` writes in terms of others, and sparse products."""

import functools
import sys
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import adopt
from stocc.trace.libraries.operands import as_array
from stocc.trace.prelude.numpy import numerics
from stocc.trace.state.callbacks import call
from stocc.trace.state.registry import handles


def _register(name: Any, written: Any) -> None:
    handles(name)(functools.partial(call, written))


for _function in (np.polyfit, np.correlate):
    _register(_function, getattr(numerics, _function.__name__))
for _name in ("gmean", "hmean", "sem", "zscore", "skew", "kurtosis"):
    _register(f"scipy.stats.{_name}", getattr(numerics, _name))


def is_sparse(thing: Any) -> bool:
    return bool((sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(thing))


def sparse_product(left: Any, right: Any) -> Any:
    """The matrix is a table of its entries, read like any other array."""
    if not is_sparse(left):
        return call(np.transpose, sparse_product(right.T, call(np.transpose, as_array(left))))
    entries, x = left.tocoo(), as_array(right)
    if left.ndim != 2 or len(x.shape) not in (1, 2) or x.shape[0] != left.shape[1]:
        raise ValueError(f"the shapes {left.shape} and {x.shape} cannot be multiplied")
    table = adopt((entries.row.astype(int), entries.col.astype(int), entries.data))
    return call(numerics.sparse_product, *table, left.shape[0], x)


handles(("_spbase", "dot"))(sparse_product)
