"""A `Series`, and what it shares with a table."""

import collections
import operator

import numpy as np

from stocc.trace.prelude.numpy import objects
from stocc.trace.prelude.primitives import is_a, is_fixed, is_within, read_only, refuse, stop


def is_missing(values):
    if values.dtype.kind == "f":
        return np.isnan(values)
    if values.dtype.kind == "O":
        return np.array([x is None or x != x for x in values], bool)
    return np.zeros(len(values), bool)


def is_foreign(thing):
    return hasattr(thing, "to_numpy") and hasattr(thing, "iloc") and not is_within(thing, Table)


def own(thing):
    """A Series that pandas has made, as one of these."""
    if not is_foreign(thing):
        return thing
    if thing.ndim != 1:
        refuse("a table cannot stand beside a column")
    return series(thing.to_numpy(), np.array(thing.index))


def column(items):
    """Among numbers, None is a missing value."""
    if isinstance(items, dict | set) or is_foreign(items):
        refuse("a column can be made only from a list, an array or a Series")
    values = items
    if not isinstance(items, np.ndarray):
        values = np.array([np.nan if x is None else x for x in items])
    return objects.lifted(values).astype(object) if values.dtype.kind in "OU" else values.copy()


def series(data, index=None, name=None):
    if is_a(data, Series) or (isinstance(data, dict) and index is not None):
        refuse("a Series can be made only from a list, an array or a dict")
    values = column(list(data.values()) if isinstance(data, dict) else data)
    labels = list(data) if isinstance(data, dict) else index
    return Series(values, labels_for(labels, len(values)), name)


def labels_for(index, length):
    if index is not None and len(index) != length:
        raise ValueError("the index and the values have different lengths")
    return np.arange(length) if index is None else np.array(index)


def aligned(index, other):
    """The values of something that stands beside a column with this index."""
    other = own(other)
    if not is_a(other, Series):
        return other
    if len(index) != len(other) or np.any(index != other.index):
        stop("pandas would align these by their labels, which cannot be compiled here")
    return other.values


def place_of(index, label):
    places = np.flatnonzero(index == label)
    if len(places) > 1:
        stop("this label stands more than once in the index")
    if len(places) == 0:
        raise KeyError(label)
    return places[0]


def with_values(values, rows, new):
    """A copy. Whole numbers become floats if the new ones are, as does a column of nothing."""
    if is_a(own(new), Series):
        refuse("a Series cannot be assigned here")
    is_wider = values.dtype.kind in "iu" and np.asarray(new).dtype.kind == "f"
    if values.dtype.kind == "b" and np.asarray(new).dtype.kind != "b":
        refuse("a number cannot be assigned in a column of truth values")
    values = values.astype(float) if is_wider else values.copy()
    values[rows] = new
    return values


def is_mask(key):
    return (is_a(own(key), Series) or isinstance(key, np.ndarray)) and key.dtype.kind == "b"


def operators(function):
    return (
        lambda self, other: self.like(function(self.values, aligned(self.index, other))),
        lambda self, other: self.like(function(aligned(self.index, other), self.values)),
    )


def in_place(function):
    return lambda self, other: self.taking(function(self, other))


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
        new, rows = own(new), own(rows)
        if is_mask(rows):
            chosen = aligned(table.index, rows)
            if is_a(new, Series):
                part = new[chosen] if len(new) == len(table) else new
                new = aligned(table.index[chosen], part)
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
    empty = property(lambda self: 0 in self.shape)

    def relabel_rows(self, labels):
        self.index = labels_for(labels, len(self))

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
    hidden = ("index", "values", "labels")

    def __init__(self, values, index, name, labels=()):
        self.values, self.index, self.name = values, index, name
        self.labels = labels
        """For a row of a table: its labels, which are known."""

    def __getattr__(self, name):
        if name in ("index", "values"):
            return read_only(getattr(self, name))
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
    __iadd__, __isub__, __imul__ = map(in_place, (operator.add, operator.sub, operator.mul))
    __itruediv__, __ipow__ = map(in_place, (operator.truediv, operator.pow))
    __iand__, __ior__ = map(in_place, (operator.and_, operator.or_))
    __lt__, __gt__ = operators(operator.lt)
    __le__, __ge__ = operators(operator.le)
    __eq__, __ne__ = operators(operator.eq)[0], operators(operator.ne)[0]
    min, max = reduction(np.min, np.nan), reduction(np.max, np.nan)
    mean, median = reduction(np.mean, np.nan), reduction(np.median, np.nan)
    any, all = reduction(np.any, False), reduction(np.all, True)

    def assign_attribute(self, name, new):
        if name not in ("index", "name"):
            refuse(f"setting `.{name}` of this pandas.Series cannot be compiled")
        self.relabel_rows(new) if name == "index" else setattr(self, name, new)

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
        (ascending,) = ascending if isinstance(ascending, list | tuple) else (ascending,)
        return np.argsort(self.values if ascending else -self.values)

    def sort_values(self, *, ascending=True):
        return self.at_positions(self.order(ascending))

    def isin(self, values):
        wanted = list(values)
        has_gap = any([x != x for x in wanted])
        return self.like(np.array([x in wanted or (has_gap and x != x) for x in self], bool))

    def map(self, arg):
        if isinstance(arg, dict):
            return self.apply(lambda x: arg[x] if hasattr(arg, "__missing__") else arg.get(x))
        return self.apply(arg)

    def clip(self, lower=None, upper=None):
        if any([x is not None and (not np.isscalar(x) or x != x) for x in (lower, upper)]):
            stop("a column can be clipped only to numbers here")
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
            stop("what `pct_change` does with a missing value depends on the version")
        return self / self.shift(periods) - 1

    def apply(self, func):
        return self.like(column([func(x) for x in self]))


class Windows:
    def __init__(self, whole, width):
        self.whole, self.width = whole, width

    def each(self, function):
        found = np.full(len(self.whole), np.nan)
        values = np.where(np.isinf(self.whole.values), np.nan, self.whole.values)
        for end in range(self.width, len(found) + 1):
            found[end - 1] = function(values[end - self.width : end])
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
