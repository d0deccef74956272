"""A `DataFrame`: named columns with one index."""

import operator

import numpy as np

from stocc.trace.prelude.pandas.columns import (
    Groups,
    Series,
    Table,
    aligned,
    column,
    in_place,
    is_mask,
    is_missing,
    labels_for,
    own,
    place_of,
    series,
    with_values,
)
from stocc.trace.prelude.primitives import is_a, is_fixed, read_only, refuse, stop, unavailable


def of_columns(data, index):
    data = {name: own(items) for name, items in data.items()}
    sized = [x for x in data.values() if not np.isscalar(x)]
    given = [x.index for x in sized if is_a(x, Series)]
    labels = (
        given[0]
        if given and index is None
        else labels_for(index, len(sized[0] if sized else index))
    )
    made = DataFrame({}, labels)
    for name, items in data.items():
        made[name] = items
    return made


def of_records(records, names, index):
    return of_columns({name: [row.get(name) for row in records] for name in names}, index)


def of_varying_records(records, names, index):
    """pandas has a column only for a key that some record has."""
    for name in names:
        if not any([name in row for row in records]):
            stop(f"no record has the key `{name}`; give the table `columns=`")
    return of_records(records, names, index)


def of_rows(rows, names, index):
    for row in rows:
        if len(row) != len(names):
            raise ValueError("the rows and the columns have different lengths")
    return of_columns({name: [row[i] for row in rows] for i, name in enumerate(names)}, index)


class Names:
    stands_for = "builtins.tuple"
    hidden = ("names",)

    def __init__(self, names):
        self.names = names

    def __len__(self):
        return len(self.names)

    def __iter__(self):
        yield from self.names

    def __contains__(self, name):
        return name in self.names

    def __getitem__(self, key):
        return list(self.names[key]) if isinstance(key, slice) else self.names[key]

    def tolist(self):
        return list(self.names)


class Row:
    stands_for = "builtins.tuple"

    def __init__(self, label, values):
        self.Index, self.held = label, values

    def __getattr__(self, name):
        return self.held[name]


def by_column(function):
    def method(self, axis=0):
        if axis in (1, "columns"):
            return series([function(series(row)) for row in self.to_numpy()], self.index)
        return series({name: function(self[name]) for name in self.names})

    return method


def on_columns(function):
    def method(self, *args):
        if not all([np.isscalar(x) for x in args]):
            refuse("a whole table can be combined only with a number")
        return of_columns({name: function(self[name], *args) for name in self.names}, None)

    return method


def concat(objs, *, ignore_index=False):
    parts = list(objs)
    index = np.concatenate([np.asarray(x.index) for x in parts])
    labels = None if ignore_index else index
    if not hasattr(parts[0], "columns"):
        return series([item for part in parts for item in part], labels)
    names = tuple(parts[0].columns)
    for part in parts:
        if tuple(part.columns) != names:
            stop("tables with different columns cannot be joined here")
    return of_columns({x: [item for part in parts for item in part[x]] for x in names}, labels)


class DataFrame(Table):
    stands_for = "pandas.DataFrame"
    hidden = ("data", "index", "names")

    def __init__(self, data, index):
        self.data, self.index = data, index

    def relabel(self, names):
        self.data = dict(zip(names, list(self.data.values()), strict=True))

    def assign_attribute(self, name, new):
        if name == "index":
            self.relabel_rows(new)
        elif name == "columns":
            self.relabel(list(new))
        elif name in self.data:
            self[name] = new
        else:
            refuse(f"setting `.{name}` of this pandas.DataFrame cannot be compiled")

    def taking(self, new):
        self.data = new.data
        return self

    __iadd__, __isub__ = map(in_place, (operator.add, operator.sub))
    __imul__, __itruediv__ = map(in_place, (operator.mul, operator.truediv))
    names = property(lambda self: tuple(self.data))
    columns = property(lambda self: Names(self.names))
    shape = property(lambda self: (len(self), len(self.data)))
    values = property(lambda self: read_only(self.to_numpy()))
    sum, mean, min, max = map(by_column, (Series.sum, Series.mean, Series.min, Series.max))
    std, var, median, count = map(by_column, (Series.std, Series.var, Series.median, Series.count))

    __add__, __radd__ = map(on_columns, (Series.__add__, Series.__radd__))
    __sub__, __rsub__ = map(on_columns, (Series.__sub__, Series.__rsub__))
    __mul__, __rmul__ = map(on_columns, (Series.__mul__, Series.__rmul__))
    __truediv__, __lt__, __gt__ = map(
        on_columns, (Series.__truediv__, Series.__lt__, Series.__gt__)
    )
    cumsum, cumprod, diff = map(on_columns, (Series.cumsum, Series.cumprod, Series.diff))
    shift, fillna, pct_change = map(on_columns, (Series.shift, Series.fillna, Series.pct_change))

    def put(self, rows, name, new):
        if name is not None:
            old = self.data[name] if name in self.data else np.full(len(self), np.nan)
            self.data[name] = with_values(old, rows, new)
            return
        if not np.isscalar(rows):
            refuse("only one whole row can be assigned at a time")
        if not (isinstance(new, dict) or np.isscalar(new)) and len(new) != len(self.names):
            raise ValueError("the row and the columns have different lengths")
        for place, label in enumerate(self.names):
            is_named = isinstance(new, dict) or is_a(new, Series)
            self.put(rows, label, new if np.isscalar(new) else new[label if is_named else place])

    def lengthen(self, label):
        self.index = np.append(self.index, label)
        for name in self.names:
            self.data[name] = np.append(self.data[name], np.nan)

    def iterrows(self):
        for place, label in enumerate(self.index.tolist()):
            yield label, self.at_positions(place)

    def reset_index(self, *, drop):
        if not drop:
            refuse("`reset_index` can be compiled only with drop=True")
        return DataFrame(dict(self.data), np.arange(len(self)))

    def apply(self, func, axis=0):
        if axis in (1, "columns"):
            return series([func(row) for _, row in self.iterrows()], self.index)
        return series({name: func(self[name]) for name in self.names})

    def rename(self, *, columns):
        return DataFrame({columns.get(x, x): self.data[x] for x in self.names}, self.index)

    def drop(self, labels=None, *, columns=None):
        if columns is None:
            gone = [labels] if np.isscalar(labels) else labels
            kept = np.ones(len(self), bool)
            for label in gone:
                kept[place_of(self.index, label)] = False
            return self[kept]
        gone = self[[columns] if isinstance(columns, str) else list(columns)].names
        return self[[x for x in self.names if x not in gone]]

    def itertuples(self):
        for place, label in enumerate(self.index.tolist()):
            yield Row(label, {name: values[place] for name, values in self.data.items()})

    def sort_values(self, by, *, ascending=True):
        return self.at_positions(self[by].order(ascending))

    def to_csv(self, *_, **__):
        return unavailable("a file")

    describe = to_string = plot = to_csv

    def set_index(self, keys):
        return DataFrame({x: self.data[x] for x in self.names if x != keys}, self.data[keys])

    def at_positions(self, key):
        parts = {name: values[key] for name, values in self.data.items()}
        if np.isscalar(key):
            is_mixed = any([x.dtype.kind in "OUb" for x in self.data.values()])
            row = np.array(list(parts.values()), object if is_mixed else None)
            return Series(row, np.array(self.names), self.index[key], self.names)
        return DataFrame({name: x.copy() for name, x in parts.items()}, self.index[key])

    def __getitem__(self, key):
        if is_mask(key) or isinstance(key, slice):
            return self.at_positions(aligned(self.index, key))
        if isinstance(key, list):
            return DataFrame({name: self.data[name] for name in key}, self.index)
        return Series(self.data[key], self.index, key)

    def __setitem__(self, name, new):
        if not isinstance(name, str | int):
            refuse("only a whole column of this table can be assigned")
        new = own(new)
        if not self.data and not np.isscalar(new) and is_fixed(len(self)) and len(self) == 0:
            self.index = new.index if is_a(new, Series) else np.arange(len(new))
        values = column(np.full(len(self), new) if np.isscalar(new) else aligned(self.index, new))
        if values.shape != (len(self),):
            raise ValueError("the column and the index have different lengths")
        self.data[name] = values

    def __getattr__(self, name):
        if name == "index":
            return read_only(self.index)
        if name not in self.data:
            refuse(f"`{name}` of this pandas.DataFrame cannot be compiled")
        return self[name]

    def __iter__(self):
        yield from self.names

    def __contains__(self, name):
        return name in self.data

    def to_numpy(self):
        return np.stack(list(self.data.values()), 1)

    def dropna(self):
        kept = np.ones(len(self), bool)
        for values in self.data.values():
            kept = kept & ~is_missing(values)
        return self[kept]

    def groupby(self, by):
        if not isinstance(by, str | int):
            refuse("a table can be grouped only by one of its columns")
        return Groups(self[by], self)
