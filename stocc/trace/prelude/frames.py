"""The tables of pandas that a model makes from what it has drawn. Their length may be random."""

import collections
import operator

import numpy as np

from stocc.trace.prelude import objects
from stocc.trace.prelude.primitives import is_a, is_fixed, refuse, unavailable


def is_missing(values):
    if values.dtype.kind == "f":
        return np.isnan(values)
    if values.dtype.kind == "O":
        return np.array([x is None or x != x for x in values], bool)
    return np.zeros(len(values), bool)


def column(items):
    """Among numbers, None is a missing value."""
    values = items
    if not isinstance(items, np.ndarray):
        values = np.array([np.nan if x is None else x for x in items])
    return objects.lifted(values).astype(object) if values.dtype.kind in "OU" else values.copy()


def series(data, index=None, name=None):
    if is_a(data, Series) or (isinstance(data, dict) and index is not None):
        refuse("a Series can be made only from a list, an array or a dict")
    values = column(data.values() if isinstance(data, dict) else data)
    labels = list(data) if isinstance(data, dict) else index
    return Series(values, labels_for(labels, len(values)), name)


def labels_for(index, length):
    if index is not None and len(index) != length:
        raise ValueError("the index and the values have different lengths")
    return np.arange(length) if index is None else np.array(index)


def of_columns(data, index):
    sized = [x for x in data.values() if not np.isscalar(x)]
    own = [x.index for x in sized if is_a(x, Series)]
    labels = (
        own[0] if own and index is None else labels_for(index, len(sized[0] if sized else index))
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
            raise SystemExit(f"no record has the key `{name}`; give the table `columns=`")
    return of_records(records, names, index)


def of_rows(rows, names, index):
    for row in rows:
        if len(row) != len(names):
            raise ValueError("the rows and the columns have different lengths")
    return of_columns({name: [row[i] for row in rows] for i, name in enumerate(names)}, index)


def aligned(index, other):
    """The values of something that stands beside a column with this index."""
    if not is_a(other, Series):
        return other
    if len(index) != len(other) or np.any(index != other.index):
        raise SystemExit("pandas would align these by their labels, which cannot be compiled here")
    return other.values


def place_of(index, label):
    places = np.flatnonzero(index == label)
    if len(places) > 1:
        raise SystemExit("this label stands more than once in the index")
    if len(places) == 0:
        raise KeyError(label)
    return places[0]


def with_values(values, rows, new):
    """A copy. Whole numbers become floats if the new ones are, as does a column of nothing."""
    if is_a(new, Series):
        refuse("a Series cannot be assigned here")
    is_wider = values.dtype.kind in "iu" and np.asarray(new).dtype.kind == "f"
    if values.dtype.kind == "b" and np.asarray(new).dtype.kind != "b":
        refuse("a number cannot be assigned in a column of truth values")
    values = values.astype(float) if is_wider else values.copy()
    values[rows] = new
    return values


def is_mask(key):
    return (is_a(key, Series) or isinstance(key, np.ndarray)) and key.dtype.kind == "b"


def operators(function):
    return (
        lambda self, other: self.like(function(self.values, aligned(self.index, other))),
        lambda self, other: self.like(function(aligned(self.index, other), self.values)),
    )


def reduction(function, if_empty):
    def method(self):
        values = self.present()
        return function(values) if len(values) else if_empty

    return method


class Positions:
    """`.iloc`"""

    def __init__(self, table):
        self.table = table

    def __getitem__(self, key):
        if type(key) is tuple:
            return self.table[self.table.names[key[1]]].at_positions(key[0])
        return self.table.at_positions(key)

    def __setitem__(self, key, new):
        rows, name = (key[0], self.table.names[key[1]]) if type(key) is tuple else (key, None)
        self.table.put(rows, name, new)


class Labelled(Positions):
    """`.loc`"""

    def __getitem__(self, key):
        table, rows = (self.table[key[1]], key[0]) if type(key) is tuple else (self.table, key)
        if isinstance(rows, slice):
            if rows != slice(None):
                refuse("a slice of labels cannot be compiled")
            return table
        return table[rows] if is_mask(rows) else table.at_positions(place_of(table.index, rows))

    def __setitem__(self, key, new):
        table, (rows, name) = self.table, key if type(key) is tuple else (key, None)
        if is_mask(rows):
            chosen = aligned(table.index, rows)
            if is_a(new, Series):
                own = new[chosen] if len(new) == len(table) else new
                new = aligned(table.index[chosen], own)
            table.put(chosen, name, new)
        elif not np.isscalar(rows):
            refuse("only one label, or a mask, can be assigned to")
        else:
            if not np.any(table.index == rows):
                table.lengthen(rows)
            table.put(place_of(table.index, rows), name, new)


class Table:
    __hash__ = None
    iloc = iat = property(lambda self: Positions(self))
    loc = at = property(lambda self: Labelled(self))
    empty = property(lambda self: len(self) == 0)

    def __len__(self):
        return len(self.index)

    def __bool__(self):
        raise ValueError("the truth of a table is ambiguous")

    def head(self, n=5):
        return self.at_positions(slice(n))

    def tail(self, n=5):
        return self.at_positions(slice(-n, None) if n else slice(0))

    def copy(self):
        return self.at_positions(slice(None))


class Series(Table):
    stands_for = "pandas.Series"

    def __init__(self, values, index, name, labels=()):
        self.values, self.index, self.name = values, index, name
        self.labels = labels
        """For a row of a table: its labels, which are known."""

    def __getattr__(self, name):
        if name not in self.labels:
            refuse(f"`{name}` of this pandas.Series cannot be compiled")
        return self[name]

    dtype = property(lambda self: self.values.dtype)
    shape = property(lambda self: (len(self),))
    size = property(len)
    __add__, __radd__ = operators(operator.add)
    __sub__, __rsub__ = operators(operator.sub)
    __mul__, __rmul__ = operators(operator.mul)
    __truediv__, __rtruediv__ = operators(operator.truediv)
    __pow__, __rpow__ = operators(operator.pow)
    __and__, __rand__ = operators(operator.and_)
    __or__, __ror__ = operators(operator.or_)
    __lt__, __gt__ = operators(operator.lt)
    __le__, __ge__ = operators(operator.le)
    __eq__, __ne__ = operators(operator.eq)[0], operators(operator.ne)[0]
    min, max = reduction(np.min, np.nan), reduction(np.max, np.nan)
    mean, median = reduction(np.mean, np.nan), reduction(np.median, np.nan)
    any, all = reduction(np.any, False), reduction(np.all, True)

    def like(self, values):
        return Series(values, self.index, self.name)

    def put(self, rows, name, new):
        if self.name is not None:
            refuse("this Series may be a column of a table, and cannot be written to")
        self.values = with_values(self.values, rows, new)

    def lengthen(self, label):
        self.index, self.values = np.append(self.index, label), np.append(self.values, np.nan)

    def __setitem__(self, key, new):
        self.loc[key] = new

    def reset_index(self, *, drop):
        if not drop:
            refuse("`reset_index` can be compiled only with drop=True")
        return Series(self.values, np.arange(len(self)), self.name)

    def order(self, ascending):
        """Equal values keep their order, which pandas leaves open."""
        if self.dtype.kind not in "iuf":
            refuse("only one column of numbers can be sorted by")
        return np.argsort(self.values if ascending else -self.values)

    def sort_values(self, *, ascending=True):
        return self.at_positions(self.order(ascending))

    def isin(self, values):
        return self.like(np.array([x in values for x in self], bool))

    def map(self, arg):
        return self.apply(arg.get if isinstance(arg, dict) else arg)

    def clip(self, lower=None, upper=None):
        return self.like(np.clip(self.values, lower, upper))

    def round(self, decimals=0):
        return self.like(np.round(self.values, decimals))

    def unique(self):
        return np.array(list(dict.fromkeys(self)))

    def nunique(self):
        return len(set(self.dropna()))

    def value_counts(self):
        counts = collections.Counter(self.dropna()).most_common()
        return series([count for _, count in counts], [label for label, _ in counts])

    def get(self, key, default=None):
        return self[key] if key in self else default

    def items(self):
        return zip(self.index.tolist(), self)

    def rolling(self, window):
        return Windows(self, window)

    def present(self):
        if self.dtype.kind in "OU":
            refuse("this cannot be compiled for a column of text or objects")
        return self.values[~is_missing(self.values)] if self.dtype.kind == "f" else self.values

    def at_positions(self, key):
        values = self.values[key]
        if not isinstance(values, np.ndarray):
            return values
        return Series(values.copy(), self.index[key], self.name)

    def __getitem__(self, key):
        if is_mask(key) or isinstance(key, slice):
            return self.at_positions(aligned(self.index, key))
        if is_fixed(key) and self.labels and key in self.labels:
            return self.values[self.labels.index(key)]
        if not np.isscalar(key):
            refuse("a list of labels cannot be compiled")
        return self.values[place_of(self.index, key)]

    def __iter__(self):
        yield from self.values.tolist()

    def __contains__(self, label):
        return bool(np.any(self.index == label))

    def __neg__(self):
        return self.like(-self.values)

    def __invert__(self):
        return self.like(~self.values)

    def __abs__(self):
        return self.like(abs(self.values))

    abs = __abs__

    def taking(self, new):
        self.values = new.values
        return self

    def __iadd__(self, other):
        return self.taking(self + other)

    def __isub__(self, other):
        return self.taking(self - other)

    def __imul__(self, other):
        return self.taking(self * other)

    def __itruediv__(self, other):
        return self.taking(self / other)

    def to_numpy(self):
        return self.values.copy()

    def tolist(self):
        return self.values.tolist()

    to_list = tolist

    def astype(self, dtype):
        if np.dtype(dtype).kind in "iu" and np.any(is_missing(self.values)):
            raise ValueError("a missing value cannot become an integer")
        return self.like(self.values.astype(dtype))

    def isna(self):
        return self.like(is_missing(self.values))

    def notna(self):
        return ~self.isna()

    def dropna(self):
        return self[self.notna()]

    def fillna(self, value):
        if self.dtype.kind in "biu":
            return self.copy()
        return self.like(np.where(is_missing(self.values), aligned(self.index, value), self.values))

    def count(self):
        return np.sum(~is_missing(self.values))

    def sum(self):
        return np.sum(self.fillna(0).values)

    def prod(self):
        return np.prod(self.fillna(1).values)

    def var(self, ddof=1):
        return np.var(self.present(), ddof=ddof) if self.count() > ddof else np.nan

    def std(self, ddof=1):
        return np.sqrt(self.var(ddof))

    def quantile(self, q=0.5):
        return np.quantile(self.present(), float(q)) if self.count() else np.nan

    def idxmax(self):
        return self.dropna().index[np.argmax(self.present())]

    def idxmin(self):
        return self.dropna().index[np.argmin(self.present())]

    def running(self, function, neutral):
        if self.dtype.kind != "f":
            return self.like(function(self.values))
        totals = function(self.fillna(neutral).values)
        return self.like(np.where(is_missing(self.values), np.nan, totals))

    def cumsum(self):
        return self.running(np.cumsum, 0)

    def cumprod(self):
        return self.running(np.cumprod, 1)

    def cummax(self):
        return self.running(np.maximum.accumulate, -np.inf)

    def cummin(self):
        return self.running(np.minimum.accumulate, np.inf)

    def shift(self, periods=1):
        places = np.arange(len(self)) - periods
        inside = (places >= 0) & (places < len(self))
        return self.like(np.where(inside, self.values[np.where(inside, places, 0)], np.nan))

    def diff(self, periods=1):
        if self.dtype.kind == "b":
            refuse("differences of truth values cannot be compiled")
        return self - self.shift(periods)

    def pct_change(self, periods=1):
        if np.any(is_missing(self.values)):
            raise SystemExit("what `pct_change` does with a missing value depends on the version")
        return self / self.shift(periods) - 1

    def apply(self, func):
        return self.like(column([func(x) for x in self]))


class Windows:
    def __init__(self, whole, width):
        self.whole, self.width = whole, width

    def each(self, function):
        found = np.full(len(self.whole), np.nan)
        for end in range(self.width, len(found) + 1):
            found[end - 1] = function(self.whole.values[end - self.width : end])
        return self.whole.like(found)

    def sum(self):
        return self.each(np.sum)

    def mean(self):
        return self.each(np.mean)

    def std(self):
        return self.each(lambda values: np.std(values, ddof=1))


class Groups:
    def __init__(self, keys, table):
        self.keys, self.table = keys, table

    def __getitem__(self, name):
        return Groups(self.keys, self.table[name])

    def each(self, function):
        if not is_a(self.table, Series):
            refuse("the groups can be reduced only one column at a time")
        keys = sorted(set(self.keys.dropna()))
        return series([function(self.table[self.keys == key]) for key in keys], keys)

    def size(self):
        return Groups(self.keys, self.keys).each(len)

    def count(self):
        return self.each(Series.count)

    def sum(self):
        return self.each(Series.sum)

    def mean(self):
        return self.each(Series.mean)

    def min(self):
        return self.each(Series.min)

    def max(self):
        return self.each(Series.max)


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
            raise SystemExit("tables with different columns cannot be joined here")
    return of_columns({x: [item for part in parts for item in part[x]] for x in names}, labels)


class DataFrame(Table):
    stands_for = "pandas.DataFrame"

    def __init__(self, data, index):
        self.data, self.index = data, index

    def relabel(self, names):
        self.data = dict(zip(names, list(self.data.values()), strict=True))

    names = columns = property(lambda self: tuple(self.data), relabel)
    shape = property(lambda self: (len(self), len(self.data)))
    values = property(lambda self: self.to_numpy())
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
        for place, own in enumerate(self.names):
            is_named = isinstance(new, dict) or is_a(new, Series)
            self.put(rows, own, new if np.isscalar(new) else new[own if is_named else place])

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
        if not self.data and not np.isscalar(new) and is_fixed(len(self)) and len(self) == 0:
            self.index = new.index if is_a(new, Series) else np.arange(len(new))
        values = column(np.full(len(self), new) if np.isscalar(new) else aligned(self.index, new))
        if values.shape != (len(self),):
            raise ValueError("the column and the index have different lengths")
        self.data[name] = values

    def __getattr__(self, name):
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
