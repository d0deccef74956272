"""Arrays in which any axis may have a random length: a flat array, a shape and strides.

Each function gives an ordinary array wherever the lengths of its result allow that.
"""

import math

import numpy as np

from stocc.trace.prelude.primitives import (
    common_length,
    flat_view,
    in_a_row,
    is_a,
    is_fixed,
    is_nested,
    places_at,
    position,
    refuse,
    stop,
    strided,
)


def strides_for(shape):
    return tuple([math.prod(shape[axis + 1 :]) for axis in axes_of(shape)])


def axes_of(shape):
    return tuple(range(len(shape)))


def grid(thing):
    if is_a(thing, Grid):
        return thing
    if is_nested(thing):
        return stacked(thing)
    array = np.asarray(thing)
    return Grid(flat_view(array), array.shape, strides_for(array.shape), 0)


def stacked(items):
    """The array of a sequence, whose items may be sequences of a random length."""
    numbers, shape = [], None
    for item in items:
        part = grid(item)
        if shape is not None and shape != part.shape:
            raise ValueError("the items of an array must have one shape")
        shape = part.shape
        numbers.extend(part.flat)
    if shape is None:
        stop("the shape of an array of no rows is not known")
    shape = (len(items), *shape)
    return Grid(np.array(numbers), shape, strides_for(shape), 0)


def viewed(data, shape, strides, offset):
    if not shape:
        return data[offset]
    return (strided if is_fixed(shape[1:]) else Grid)(data, shape, strides, offset)


def shaped(data, shape):
    """The array of these numbers, which no other array has."""
    if is_fixed(shape) or not is_fixed(shape[1:]):
        whole = viewed(data, shape, strides_for(shape), 0)
        return np.array(whole) if shape and is_fixed(shape) else whole
    return data.reshape(shape) if shape[1:] else data


def coordinates(numbers, shape):
    found = ()
    for length in shape[:0:-1]:
        found, numbers = (numbers % length, *found), numbers // length
    return (numbers, *found) if shape else ()


def common_shape(shapes):
    found = ()
    for shape in shapes:
        missing = len(shape) - len(found)
        pairs = zip((1,) * missing + found, (1,) * -missing + shape)
        found = tuple([common_length(a, b) for a, b in pairs])
    return found


def spread_over(thing, shape):
    """Its numbers in a row, after broadcasting. One number stays one."""
    if thing is None or np.isscalar(thing):
        return thing
    array = grid(thing)
    missing = len(shape) - array.ndim
    if missing < 0 or common_shape((array.shape, shape)) != shape:
        raise ValueError("this array does not broadcast to the shape of its target")
    own = [stride * (length != 1) for length, stride in zip(array.shape, array.strides)]
    return Grid(array.data, shape, (0,) * missing + tuple(own), array.offset).flat


def shape_of(things):
    return common_shape([grid(x).shape for x in things if x is not None and not np.isscalar(x)])


def elementwise(function, /, *args, out=None, **options):
    shape = shape_of((*args, *options.values()) if function is np.clip else args)
    if len(args) > {np.round: 2, np.nan_to_num: 1, np.isclose: 2}.get(function, 3):
        refuse("these options must be given by their names here")
    if "where" in options:
        refuse("`where=` cannot be compiled for an array with a random length")
    numbers = function(*[spread_over(x, shape) for x in args], **options)
    if out is None:
        return shaped(numbers, shape)
    if not np.can_cast(numbers.dtype, out.dtype, "same_kind"):
        raise TypeError("the result cannot be written into an array of this dtype")
    put(out, ..., shaped(numbers, shape))
    return out


def drawn(draw, size, parameters):
    shape = shape_of(parameters) if size is None else as_shape(size)
    return shaped(draw(math.prod(shape), *[spread_over(x, shape) for x in parameters]), shape)


def as_shape(shape):
    lengths = tuple(shape) if isinstance(shape, list | tuple) else (shape,)
    for length in lengths:
        if length < 0:
            raise ValueError("an array cannot have a negative length")
    return tuple([len(range(x)) for x in lengths])


def full(shape, fill_value, dtype=None):
    shape = as_shape(shape)
    return shaped(np.full(math.prod(shape), spread_over(fill_value, shape), dtype), shape)


def array(thing, dtype=None):
    whole = grid(thing)
    return shaped(np.array(whole.flat, dtype), whole.shape)


def asarray(thing, dtype=None):
    is_same = is_a(thing, Grid) and (dtype is None or thing.dtype == dtype)
    return thing if is_same else array(thing, dtype)


def transpose(a, axes=None):
    return grid(a).turned(axes_of(grid(a).shape)[::-1] if axes is None else axes).view()


def reshape(a, shape):
    whole, given = grid(a), tuple(shape) if isinstance(shape, list | tuple) else (shape,)
    known = math.prod([1 if is_fixed(x) and x == -1 else x for x in given])
    shape = as_shape([whole.size // known if is_fixed(x) and x == -1 else x for x in given])
    if math.prod(shape) != whole.size:
        raise ValueError(f"{whole.size} numbers do not fit this shape")
    return viewed(whole.in_order(), shape, strides_for(shape), 0)


def last(array, axis):
    """With these axes last, and the number of the others."""
    axes = axes_of(array.shape)
    chosen = axes if axis is None else [axes[x] for x in (axis if type(axis) is tuple else (axis,))]
    others = [x for x in axes if x not in chosen]
    return array.turned((*others, *chosen)), others


def reduced(function, a, /, axis=None, *, keepdims=False, **options):
    whole = grid(a)
    turned, others = last(whole, axis)
    numbers, length = turned.flat, math.prod(turned.shape[len(others) :])
    kept = turned.shape[: len(others)]
    if not others:
        found = np.reshape(function(numbers, **options), 1)
    elif is_fixed(length):
        found = function(numbers.reshape(-1, length), axis=1, **options)
    else:
        rows = range(math.prod(kept))
        found = np.array([function(numbers[i * length :][:length], **options) for i in rows])
    if keepdims:
        kept = tuple([whole.shape[x] if x in others else 1 for x in axes_of(whole.shape)])
    return shaped(np.array(flat_view(found)), kept)


def along(function, axis, a):
    """For a function that gives as many numbers as it takes."""
    if axis is None:
        return function(grid(a).flat)
    turned, others = last(grid(a), axis)
    numbers, length = turned.flat, turned.shape[-1]
    found = np.zeros(len(numbers), function(numbers[:0]).dtype)
    for row in range(math.prod(turned.shape[:-1])):
        found[row * length :][:length] = function(numbers[row * length :][:length])
    order = [*others, axes_of(turned.shape)[axis]]
    back = tuple([order.index(x) for x in axes_of(order)])
    return array(Grid(found, turned.shape, strides_for(turned.shape), 0).turned(back))


def diff(a, axis=-1):
    before = (slice(None),) * axes_of(grid(a).shape)[axis]
    later, earlier = get(a, (*before, slice(1, None))), get(a, (*before, slice(-1)))
    return later != earlier if later.dtype.kind == "b" else later - earlier


def roll(a, shift, axis):
    before, length = (slice(None),) * axes_of(grid(a).shape)[axis], grid(a).shape[axis]
    return get(a, (*before, (np.arange(length) - shift) % max(length, 1)))


def concatenate(arrays, axis=0):
    if not is_fixed(len(arrays)):
        if axis != 0:
            refuse("a random number of arrays can be joined only along their first axis")
        return array([row for part in arrays for row in part])
    parts = [grid(x) for x in arrays]
    if axis is None:
        return np.concatenate([x.flat for x in parts])
    axes = axes_of(parts[0].shape)
    order = [axes[axis], *[x for x in axes if x != axes[axis]]]
    parts = [x.turned(order) for x in parts]
    for part in parts:
        if part.shape[1:] != parts[0].shape[1:]:
            raise ValueError("the shapes of these arrays differ, and not only along the axis")
    shape = (sum([x.shape[0] for x in parts]), *parts[0].shape[1:])
    joined = Grid(np.concatenate([x.flat for x in parts]), shape, strides_for(shape), 0)
    return array(joined.turned([order.index(x) for x in axes]))


def stack(arrays, axis=0):
    whole = stacked(arrays)
    order = list(axes_of(whole.shape)[1:])
    order.insert(axes_of(whole.shape)[axis], 0)
    return array(whole.turned(order))


def vstack(arrays):
    return concatenate([x if grid(x).ndim > 1 else get(x, None) for x in arrays])


def hstack(arrays):
    return concatenate(arrays, int(grid(arrays[0]).ndim > 1))


def matmul(a, b):
    first, second = grid(a), grid(b)
    if not (0 < first.ndim <= 2 and 0 < second.ndim <= 2):
        refuse("a product with a random length must be one of vectors or matrices")
    if first.shape[-1] != second.shape[0]:
        raise ValueError("the inner lengths of this product differ")
    shape = first.shape[:-1] + second.shape[1:]
    total = full(shape, 0, np.result_type(first.dtype, second.dtype))
    for index in range(first.shape[-1]):
        left = first[..., index]
        total = total + (left[:, None] if len(shape) == 2 else left) * second[index]
    return total


def nonzero(a):
    return coordinates(np.flatnonzero(grid(a).flat), grid(a).shape)


def offsets_from_diagonal(rows, columns):
    return np.arange(columns)[None, :] - np.arange(rows)[:, None]


def eye(N, M=None, k=0, dtype=float):
    return (offsets_from_diagonal(N, N if M is None else M) == k).astype(dtype)


def triangle(sign, m, k=0):
    inside = sign * (offsets_from_diagonal(*grid(m).shape[-2:]) - k) >= 0
    return np.where(inside, m, np.zeros((), grid(m).dtype))


def triangle_indices(sign, n, k=0):
    return np.nonzero(sign * (offsets_from_diagonal(n, n) - k) >= 0)


def diagonal(a):
    whole = grid(a)
    if whole.ndim != 2:
        refuse("only a matrix with a random length has a diagonal here")
    return viewed(whole.data, (min(whole.shape),), (sum(whole.strides),), whole.offset)


def diag(v):
    if grid(v).ndim > 1:
        return diagonal(v)
    return np.where(eye(len(v), dtype=bool), v, np.zeros((), grid(v).dtype))


def fill_diagonal(a, val):
    diagonal(a)[:] = val


def outer(function, a, b):
    return function(get(a, (..., *[None] * grid(b).ndim)), b)


def meshgrid(x, y, indexing="xy"):
    pair = (x[None, :], y[:, None]) if indexing == "xy" else (x[:, None], y[None, :])
    shape = shape_of(pair)
    return tuple([shaped(np.array(spread_over(part, shape)), shape) for part in pair])


def is_index_array(part):
    return isinstance(part, list | tuple | np.ndarray) and grid(part).ndim > 0


def is_mask(part):
    return is_index_array(part) and grid(part).dtype == np.bool_


def expanded(array, key):
    """One part for each axis, and None for a new one. Masks become their coordinates."""
    parts = key if type(key) is tuple else (key,)
    used = sum([grid(x).ndim if is_mask(x) else x is not None and x is not ... for x in parts])
    if used > array.ndim:
        raise IndexError("there are too many indices for this array")
    found, rest = (), (slice(None),) * (array.ndim - used)
    for part in parts:
        axis = len([x for x in found if x is not None])
        if part is ...:
            if not rest and len([x for x in parts if is_index_array(x)]) > 1:
                refuse("an ellipsis that stands for no axis cannot be compiled here")
            found, rest = found + rest, ()
        elif is_mask(part):
            if grid(part).shape != array.shape[axis:][: grid(part).ndim]:
                raise IndexError("this mask does not fit the array")
            found += nonzero(part)
        elif isinstance(part, bool | np.bool_):
            refuse("a single truth value cannot be an index here")
        else:
            found += (part,)
    return found + rest


def stretch(part, length):
    """The start, the step and the count of what a slice picks."""
    step = 1 if part.step is None else part.step
    low, high = (0, length) if step > 0 else (-1, length - 1)
    start, stop = (low, high) if step > 0 else (high, low)
    if part.start is not None:
        start = max(part.start + length, low) if part.start < 0 else min(part.start, high)
    if part.stop is not None:
        stop = max(part.stop + length, low) if part.stop < 0 else min(part.stop, high)
    whole = part.start is None and part.stop is None and step == 1
    return start, step, length if whole else len(range(start, stop, step))


def located(array, key):
    """A view of what the slices pick; what arrays of indices add to its places; at which axis."""
    parts = expanded(array, key)
    is_fancy = any([is_index_array(x) for x in parts])
    shape, strides, offset, axis = (), (), array.offset, 0
    added, first, is_run = None, 0, True
    for part in parts:
        if part is None:
            shape, strides = (*shape, 1), (*strides, 0)
            continue
        length, stride, axis = array.shape[axis], array.strides[axis], axis + 1
        if isinstance(part, slice):
            start, step, count = stretch(part, length)
            shape, strides = (*shape, count), (*strides, step * stride)
            offset += start * stride
        elif is_fancy:
            index = grid(part)
            own = shaped(position(index.flat, length) * stride, index.shape)
            first = len(shape) if added is None else first
            added, is_run = own if added is None else added + own, is_run and first == len(shape)
        else:
            offset += position(part, length) * stride
    return Grid(array.data, shape, strides, offset), added, first if is_run else 0


def picked(rest, added, axis):
    """The places of the elements, and the shape in which they come."""
    own = grid(added).shape
    shape = rest.shape[:axis] + own + rest.shape[axis:]
    strides = rest.strides[:axis] + (0,) * len(own) + rest.strides[axis:]
    added = get(added, (..., *[None] * (rest.ndim - axis)))
    return Grid(rest.data, shape, strides, rest.offset).places() + spread_over(added, shape), shape


def get(a, key):
    rest, added, axis = located(grid(a), key)
    if added is None:
        return rest.view()
    places, shape = picked(rest, added, axis)
    return shaped(rest.data[places], shape)


def put(a, key, new):
    rest, added, axis = located(grid(a), key)
    if added is None and not rest.shape:
        rest.data[rest.offset] = new
        return
    places, shape = (rest.places(), rest.shape) if added is None else picked(rest, added, axis)
    rest.data[places] = spread_over(new, shape)


def method(function):
    return lambda self, *args, **options: function(self, *args, **options)


def operators(ufunc):
    """Its plain, its reflected and its in-place form."""
    return (
        lambda self, other: ufunc(self, other),
        lambda self, other: ufunc(other, self),
        lambda self, other: ufunc(self, other, out=self),
    )


class Grid:
    stands_for = "numpy.ndarray"
    hidden = ("data", "strides", "offset")
    __hash__ = None

    def __init__(self, data, shape, strides, offset):
        self.data, self.shape, self.strides, self.offset = data, shape, strides, offset

    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: math.prod(self.shape))
    dtype = property(lambda self: self.data.dtype)
    flat = property(lambda self: in_a_row(self.data, self.shape, self.strides, self.offset))
    T = property(transpose)
    __getitem__, __setitem__ = get, put
    __add__, __radd__, __iadd__ = operators(np.add)
    __sub__, __rsub__, __isub__ = operators(np.subtract)
    __mul__, __rmul__, __imul__ = operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = operators(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = operators(np.remainder)
    __pow__, __rpow__, __ipow__ = operators(np.power)
    __and__, __rand__, __iand__ = operators(np.bitwise_and)
    __or__, __ror__, __ior__ = operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = operators(np.bitwise_xor)
    __matmul__, __rmatmul__, __imatmul__ = operators(np.matmul)
    __lt__, __le__, __eq__ = map(method, (np.less, np.less_equal, np.equal))
    __gt__, __ge__, __ne__ = map(method, (np.greater, np.greater_equal, np.not_equal))
    __neg__, __invert__, __abs__ = map(method, (np.negative, np.invert, np.absolute))
    sum, prod, min, max, mean = map(method, (np.sum, np.prod, np.min, np.max, np.mean))
    all, any, var, std, cumsum = map(method, (np.all, np.any, np.var, np.std, np.cumsum))
    argmin, argmax, argsort, clip = map(method, (np.argmin, np.argmax, np.argsort, np.clip))
    dot, copy, ravel, round = map(method, (np.dot, np.copy, np.ravel, np.round))
    nonzero, trace, diagonal = map(method, (np.nonzero, np.trace, np.diagonal))

    def places(self):
        return places_at(self.shape, self.strides, self.offset)

    def in_order(self):
        """Its numbers in a row, which it shares as NumPy's `reshape` would."""
        if self.strides == strides_for(self.shape):
            return self.data[self.offset :][: self.size]
        return self.flatten()

    def turned(self, axes):
        shape = tuple([self.shape[axis] for axis in axes])
        strides = tuple([self.strides[axis] for axis in axes])
        return Grid(self.data, shape, strides, self.offset)

    def view(self):
        return viewed(self.data, self.shape, self.strides, self.offset)

    def __len__(self):
        return self.shape[0]

    def __iter__(self):
        for index in range(self.shape[0]):
            yield self[index]

    def __contains__(self, number):
        return bool(np.any(self == number))

    def __bool__(self):
        return bool(self.flat)

    def reshape(self, shape, *more):
        return reshape(self, (shape, *more) if more else shape)

    def transpose(self, *axes):
        return transpose(self, axes if len(axes) > 1 else axes[0] if axes else None)

    def astype(self, dtype):
        return array(self, dtype)

    def flatten(self):
        return self.flat.copy()

    def fill(self, number):
        self[...] = number

    def tolist(self):
        return [row.tolist() for row in self]
