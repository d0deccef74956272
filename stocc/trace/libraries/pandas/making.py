"""Tables that the model makes from traced values. They are those of `prelude.pandas.frames`."""

import math
import operator
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from stocc.trace.interpreter.native import adopt, call_library
from stocc.trace.libraries.dynamic.rows import specimens
from stocc.trace.prelude.pandas import frames
from stocc.trace.prelude.pandas.columns import Series, Table, aligned, series
from stocc.trace.state.callbacks import call, callback, unpacked
from stocc.trace.state.dynamic import hashing, references, stores
from stocc.trace.state.hints import ByReference
from stocc.trace.state.ownership import full_name
from stocc.trace.state.recording import heap, recording, refusal
from stocc.trace.state.registry import handles
from stocc.trace.state.values import Array, Ragged

_METHODS = {getattr(np, x): x for x in "sum prod mean min max any all cumsum cumprod".split()}
_ON_VALUES = {np.array, np.asarray, np.where, np.median, np.percentile, np.quantile, np.diff}
_ON_VALUES |= {np.count_nonzero, np.unique, np.histogram, np.sort, np.shape, np.size}


def _pandas(name: str) -> Any:
    return getattr(sys.modules["pandas"], name)


@handles("pandas.Series", "pandas.core.series.Series")
def _series(*args: Any, **options: Any) -> Any:
    if not recording().economise(math.inf):
        return call_library(_pandas("Series"), *args, **options)
    return call(series, *args, **options)


@handles("pandas.DataFrame", "pandas.core.frame.DataFrame")
def _frame(data: Any, index: Any = None, columns: Any = None) -> Any:
    if not recording().economise(math.inf):
        return call_library(_pandas("DataFrame"), data, index, columns)
    names = None if columns is None else call(unpacked, columns)
    if isinstance(data, dict):
        data = references.snapshot(data)
        whole = call(frames.of_columns, data, index)
        return whole if names is None else call(frames.DataFrame.__getitem__, whole, list(names))
    rows = [data] if isinstance(data, Array | Ragged) else specimens(call(list, data))
    if rows and all(isinstance(row, dict) for row in rows):
        keys = tuple(dict.fromkeys(key for row in rows for key in _keys(row)))
        make = frames.of_records if names else frames.of_varying_records
        return call(make, data, names or keys, index)
    if isinstance(data, Array | Ragged):
        matrix = data if call(np.ndim, data) == 2 else call(np.reshape, data, (-1, 1))
        width = call(np.shape, matrix)[1]
        if names is not None and len(names) != width:
            raise ValueError("the rows and the columns have different lengths")
        parts = (call(operator.getitem, matrix, (slice(None), i)) for i in range(width))
        return call(frames.of_columns, dict(zip(names or range(width), parts, strict=True)), index)
    if not all(type(row) in (list, tuple, Array, Ragged) for row in rows) or names is None:
        cause = "this table cannot be compiled"
        raise refusal(cause, "Make it from a dict of columns, or give `columns=`.")
    return call(frames.of_rows, data, names, index)


@handles("pandas.DataFrame.from_dict", "pandas.core.frame.DataFrame.from_dict")
def _from_dict(data: Any, orient: str = "columns") -> Any:
    if orient == "columns":
        return _frame(data)
    return _frame(call(list, call(call(getattr, data, "values"))), call(list, data))


handles("pandas.DataFrame.from_records", "pandas.core.frame.DataFrame.from_records")(
    lambda data, *, columns=None: _frame(data, None, columns)
)


@handles("pandas.concat", "pandas.core.reshape.concat.concat")
def _concat(*args: Any, **options: Any) -> Any:
    if not recording().economise(math.inf):
        return call_library(_pandas("concat"), *args, **options)
    return call(frames.concat, *args, **options)


@callback
def native_table(made: Any, site: Hashable, since: int) -> Any:
    """What an expression gives for a table that pandas has made. A hint makes it one of ours."""
    if heap().birth(made) <= since:
        return made
    sites = heap().sites.setdefault(id(made), frozenset([site]))
    if recording().applied.isdisjoint(map(ByReference, sites)):
        return made
    index = adopt(np.array(made.index, None if len(made) else int))
    if type(made) is _pandas("Series"):
        return call(series, _numbers(made), index, made.name)
    if type(made) is not _pandas("DataFrame") or not made.columns.is_unique:
        return made
    return call(frames.of_columns, adopt({x: _numbers(own) for x, own in made.items()}), index)


def _numbers(column: Any) -> Any:
    """A column that holds nothing yet is to take numbers."""
    return adopt(np.array(column, float if column.isna().all() else None))


def _keys(record: Any) -> list[Any]:
    """Those that a record may have."""
    if reference := references.as_reference(record):
        return references.keys_of(reference)
    if not hashing.is_table(record):
        return list(record)
    forms = [key.form for key in stores.within(hashing.of(record).rows.table, "key") if key.form]
    if not all(isinstance(form.thing, str) for form in forms):
        raise refusal("the columns of this table depend on the draws", "Give `columns=`.")
    return [form.thing for form in forms]


def _values(thing: Any) -> Any:
    return call(call(getattr, thing, "to_numpy")) if isinstance(thing, Table) else thing


@callback
def of_frames(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    first = next((x for x in args if isinstance(x, Table)), None)
    if function in _ON_VALUES:
        return call(function, *map(_values, args), **kwargs)
    if type(first) is Series and not kwargs:
        if isinstance(function, np.ufunc) and not function.signature and function.nout == 1:
            index = call(getattr, first, "index")
            values = call(function, *(call(aligned, index, x) for x in args))
            return call(Series.like, first, values)
        if len(args) == 1 and function in (np.std, np.var):
            return call(call(getattr, first, function.__name__), 0)
        if len(args) == 1 and function in _METHODS:
            return call(call(getattr, first, _METHODS[function]))
    cause = f"`{full_name(function)}` cannot be compiled for a table that the model has made"
    raise refusal(cause, "Take its numbers out with `.to_numpy()`.")
