"""NumPy's functions in terms of others, each under its own name.

One serves where that function has no handler, or none for arrays of random length.
"""

import numpy as np

from stocc.trace.prelude.primitives import is_fixed, refuse, stop


def nansum(a, axis=None):
    return np.sum(np.where(np.isnan(a), 0, a), axis)


def nanprod(a, axis=None):
    return np.prod(np.where(np.isnan(a), 1, a), axis)


def nancumsum(a, axis=None):
    return np.cumsum(np.where(np.isnan(a), 0, a), axis)


def nanmean(a, axis=None):
    return nansum(a, axis) / np.sum(~np.isnan(a), axis)


def _present(a):
    numbers = np.ravel(np.asarray(a))
    return numbers[~np.isnan(numbers)]


def nanmax(a):
    return np.max(_present(a)) if len(_present(a)) else np.max(a)


def nanmin(a):
    return np.min(_present(a)) if len(_present(a)) else np.min(a)


def nanvar(a, *, ddof=0):
    return np.var(_present(a), ddof=ddof)


def nanstd(a, *, ddof=0):
    return np.std(_present(a), ddof=ddof)


def nanmedian(a):
    return np.median(_present(a)) if len(_present(a)) else np.float64(np.nan)


def _with_gaps_filled(a, number):
    if np.all(np.isnan(a)):
        raise ValueError("every element is NaN")
    return np.where(np.isnan(a), number, a) if np.asarray(a).dtype.kind == "f" else a


def nanargmax(a):
    return np.argmax(_with_gaps_filled(a, -np.inf))


def nanargmin(a):
    return np.argmin(_with_gaps_filled(a, np.inf))


def cov(m, y=None, *, ddof=1):
    if y is None and np.ndim(m) == 2:
        centred = m - np.mean(m, axis=1, keepdims=True)
        return np.squeeze(centred @ centred.T / (centred.shape[1] - ddof))
    if y is None:
        return cov(m, m, ddof=ddof)[0, 0]
    first, second = np.asarray(m) - np.mean(m), np.asarray(y) - np.mean(y)
    if first.ndim != 1:
        refuse("this covariance needs fixed sizes")
    both = first @ second
    return np.array([[first @ first, both], [both, second @ second]]) / (len(first) - ddof)


def corrcoef(x, y=None):
    moments = cov(x, y)
    spreads = np.sqrt(np.diag(moments))
    return np.clip(moments / spreads[:, None] / spreads[None, :], -1, 1)


def convolve(a, v, mode="full"):
    a, v = np.asarray(a), np.asarray(v)
    short, long = min(len(a), len(v)), max(len(a), len(v))
    if not short:
        raise ValueError("an empty array cannot be convolved")
    total = np.zeros(len(a) + len(v) - 1, np.result_type(a.dtype, v.dtype))
    for shift in range(len(v)):
        total[shift:][: len(a)] += v[shift] * a
    if mode == "full":
        return total
    return total[(short - 1) // 2 :][:long] if mode == "same" else total[short - 1 : long]


def trapezoid(y, x=None, dx=1.0):
    y = np.asarray(y)
    return np.sum((y[..., 1:] + y[..., :-1]) * (dx if x is None else np.diff(x)), -1) / 2


def gradient(f, spacing=1.0):
    f = np.asarray(f, float)
    if f.ndim != 1 or not np.isscalar(spacing):
        refuse("this gradient needs fixed sizes")
    return np.concatenate([[f[1] - f[0]], (f[2:] - f[:-2]) / 2, [f[-1] - f[-2]]]) / spacing


def ediff1d(ary):
    return np.diff(np.ravel(ary))


def setdiff1d(ar1, ar2):
    found = np.unique(ar1)
    return found[~np.isin(found, ar2)]


def intersect1d(ar1, ar2):
    found = np.unique(ar1)
    return found[np.isin(found, ar2)]


def union1d(ar1, ar2):
    return np.unique(np.concatenate([ar1, ar2], None))


def lexsort(keys):
    order = np.arange(len(keys[0]))
    for key in keys:
        order = order[np.argsort(np.asarray(key)[order], kind="stable")]
    return order


def partition(a, _kth, axis=-1):
    return np.sort(a, axis)


def argpartition(a, _kth, axis=-1):
    return np.argsort(a, axis)


def _bins(x, edges):
    inside = (x >= edges[0]) & (x <= edges[-1])
    return np.clip(np.searchsorted(edges, x, "right") - 1, 0, len(edges) - 2), inside


def histogram2d(x, y, bins=10, range=None, weights=None):
    x, y = np.asarray(x), np.asarray(y)
    own = (bins, bins) if np.isscalar(bins) or len(bins) != 2 else bins
    spans = (None, None) if range is None else range
    across, down = np.histogram(x, own[0], spans[0])[1], np.histogram(y, own[1], spans[1])[1]
    (rows, first), (columns, second) = _bins(x, across), _bins(y, down)
    counts = np.zeros((len(across) - 1, len(down) - 1))
    np.add.at(counts, (rows, columns), (first & second) * (1 if weights is None else weights))
    return counts, across, down


def select(condlist, choicelist, default=0):
    found = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        found = np.where(condition, choice, found)
    return found


def array_equal(a1, a2):
    return np.shape(a1) == np.shape(a2) and bool(np.all(np.equal(a1, a2)))


def allclose(a, b, rtol=1e-5, atol=1e-8):
    return bool(np.all(np.isclose(a, b, rtol, atol)))


def expand_dims(a, axis):
    place = range(np.ndim(a) + 1)[axis]
    return np.asarray(a)[(slice(None),) * place + (None,)]


def squeeze(a, axis=None):
    shape = np.shape(a)
    ones = [i for i, length in enumerate(shape) if is_fixed(length) and length == 1]
    if axis is None and any([not is_fixed(length) and length == 1 for length in shape]):
        stop("`np.squeeze` would drop an axis whose random length is 1")
    if axis is not None and shape[axis] != 1:
        raise ValueError("only an axis of length 1 can be squeezed out")
    gone = ones if axis is None else [range(len(shape))[axis]]
    return a[tuple([0 if i in gone else slice(None) for i in range(len(shape))])]


def atleast_2d(a):
    return np.asarray(a) if np.ndim(a) > 1 else np.asarray(a)[None]


def apply_along_axis(func1d, axis, arr):
    if np.ndim(arr) != 2:
        refuse("this needs fixed sizes, or a matrix")
    if axis in (1, -1):
        return np.array([func1d(row) for row in arr])
    return np.array([func1d(column) for column in arr.T]).T


def take_along_axis(arr, indices, axis=-1):
    if np.ndim(arr) == 1:
        return arr[indices]
    if np.ndim(arr) != 2:
        refuse("this needs fixed sizes, or a matrix")
    if axis in (1, -1):
        return arr[np.arange(len(arr))[:, None], indices]
    return arr[indices, np.arange(arr.shape[1])]


def array_split(ary, indices_or_sections):
    if np.isscalar(indices_or_sections):
        size, longer = divmod(len(ary), indices_or_sections)
        cuts = [i * size + min(i, longer) for i in range(1, indices_or_sections)]
        return array_split(ary, cuts)
    return [ary[a:b] for a, b in zip([0, *indices_or_sections], [*indices_or_sections, len(ary)])]


def split(ary, indices_or_sections):
    if np.isscalar(indices_or_sections) and len(ary) % indices_or_sections:
        raise ValueError("this array cannot be split into equal parts")
    return array_split(ary, indices_or_sections)


def ravel_multi_index(multi_index, dims):
    found = 0
    for index, length in zip(multi_index, dims, strict=True):
        if np.any((index < 0) | (index >= length)):
            raise ValueError("a coordinate is out of range")
        found = found * length + np.asarray(index)
    return found


def unravel_index(indices, shape):
    found = ()
    for length in shape[::-1]:
        found, indices = (indices % length, *found), indices // length
    if np.any(indices != 0):
        raise ValueError("an index is out of range")
    return found


def compress(condition, a):
    return np.ravel(a)[np.flatnonzero(condition)]


def extract(condition, arr):
    return compress(condition, arr)


def putmask(a, mask, values):
    if not np.isscalar(values) and np.shape(values) != np.shape(a):
        refuse("the values must be one number, or one for each element")
    a[...] = np.where(mask, values, a)


def put(a, ind, v):
    if np.size(v) not in (1, np.size(ind)):
        refuse("the values must be one number, or one for each index")
    a[np.unravel_index(np.ravel(ind) + a.size * (np.ravel(ind) < 0), a.shape)] = np.ravel(v)


def ndenumerate(arr):
    for number, item in enumerate(np.ravel(arr)):
        yield unravel_index(number, np.shape(arr)), item


def logspace(start, stop, num=50, *, base=10.0):
    return base ** np.linspace(start, stop, num)


def unwrap(p):
    if np.ndim(p) != 1:
        refuse("only a vector can be unwrapped")
    steps = np.diff(p)
    turned = np.mod(steps + np.pi, 2 * np.pi) - np.pi
    corrections = np.where(abs(steps) > np.pi, turned - steps, 0)
    return np.concatenate([p[:1], p[1:] + np.cumsum(corrections)])
