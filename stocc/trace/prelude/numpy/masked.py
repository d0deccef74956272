"""Masked arrays, as numbers and a mask. The numbers under the mask are not NumPy's."""

import numpy as np

from stocc.trace.prelude.primitives import demand, is_a, read_only, refuse

_ALL_MASKED = "every element is masked, so NumPy would give `masked` here"


def mask_of(thing):
    return thing.mask if is_a(thing, Masked) else False


def array(data, mask=False):
    numbers = data.numbers if is_a(data, Masked) else np.asarray(data)
    own = np.asarray(mask, bool)
    if mask is False and is_a(data, Masked):
        return Masked(numbers, data.mask)
    if own.ndim and own.shape == numbers.shape and not is_a(data, Masked):
        return Masked(numbers, own)
    return Masked(numbers, np.broadcast_to(own, numbers.shape) | mask_of(data))


def masked_where(condition, a):
    hidden = condition.filled(True) if is_a(condition, Masked) else condition
    return array(a.copy() if is_a(a, Masked) else np.array(a), np.array(hidden))


def elementwise(ufunc, *operands):
    mask = False
    for operand in operands:
        mask = mask | mask_of(operand)
    numbers = ufunc(*[x.filled(1) if is_a(x, Masked) else x for x in operands])
    mask = np.broadcast_to(mask, np.shape(numbers)).copy()
    if ufunc not in (np.add, np.subtract, np.multiply):
        demand(np.where(mask, 0, numbers), "NumPy would mask this result, which is not finite")
    return Masked(numbers, mask)


def operators(ufunc):
    """Its plain, its reflected and its in-place form."""
    return (
        lambda self, other: ufunc(self, other),
        lambda self, other: ufunc(other, self),
        lambda self, other: self.taking(ufunc(self, other)),
    )


class Masked:
    stands_for = "numpy.ma.MaskedArray"
    hidden = ("numbers", "mask")
    __hash__ = None

    def __init__(self, numbers, mask):
        self.numbers, self.mask = numbers, mask

    shape = property(lambda self: self.numbers.shape)
    ndim = property(lambda self: self.numbers.ndim)
    size = property(lambda self: self.numbers.size)
    dtype = property(lambda self: self.numbers.dtype)
    T = property(lambda self: Masked(self.numbers.T, self.mask.T))
    __add__, __radd__, __iadd__ = operators(np.add)
    __sub__, __rsub__, __isub__ = operators(np.subtract)
    __mul__, __rmul__, __imul__ = operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = operators(np.divide)
    __pow__, __rpow__, __ipow__ = operators(np.power)
    __and__, __rand__, __iand__ = operators(np.bitwise_and)
    __or__, __ror__, __ior__ = operators(np.bitwise_or)
    __lt__, __gt__, _ = operators(np.less)
    __le__, __ge__, _ = operators(np.less_equal)
    __eq__, __ne__ = operators(np.equal)[0], operators(np.not_equal)[0]

    def __getattr__(self, name):
        if name != "mask":
            refuse(f"`{name}` of this masked array cannot be compiled")
        return read_only(self.mask)

    def __neg__(self):
        return np.negative(self)

    def __abs__(self):
        return np.absolute(self)

    def __bool__(self):
        return bool(self.compressed().sum()) if self.size == 1 else bool(self.numbers)

    def __len__(self):
        return len(self.numbers)

    def __iter__(self):
        for index in range(len(self)):
            yield self[index]

    def __getitem__(self, key):
        return Masked(self.numbers[key], self.mask[key]).settled("this element is masked")

    def __setitem__(self, key, new):
        if new is not np.ma.masked:
            self.numbers[key] = new.numbers if is_a(new, Masked) else new
        self.mask[key] = new is np.ma.masked or mask_of(new)

    def taking(self, new):
        if not np.can_cast(new.dtype, self.dtype, "same_kind"):
            raise TypeError("the result cannot be written into an array of this dtype")
        self.numbers[...] = np.where(new.mask, self.numbers, new.numbers)
        self.mask[...] = new.mask
        return self

    def settled(self, problem):
        """One element is a plain number."""
        if np.ndim(self.numbers):
            return self
        demand(np.where(self.mask, np.nan, 0.0), problem)
        return self.numbers

    def copy(self):
        return Masked(self.numbers.copy(), self.mask.copy())

    def filled(self, fill_value):
        return np.where(self.mask, np.array(fill_value, self.dtype), self.numbers)

    def compressed(self):
        return self.numbers[~self.mask]

    def count(self, axis=None):
        return np.sum(~self.mask, axis)

    def reduced(self, numbers, axis):
        return Masked(numbers, np.all(self.mask, axis)).settled(_ALL_MASKED)

    def sum(self, axis=None):
        return self.reduced(self.filled(0).sum(axis), axis)

    def prod(self, axis=None):
        return self.reduced(self.filled(1).prod(axis), axis)

    def any(self, axis=None):
        return self.reduced(self.filled(0).any(axis), axis)

    def all(self, axis=None):
        return self.reduced(self.filled(1).all(axis), axis)

    def extreme(self, is_low):
        """A number that no element passes."""
        if self.dtype.kind == "f":
            return -np.inf if is_low else np.inf
        if self.dtype.kind == "b":
            return not is_low
        return np.iinfo(self.dtype).min if is_low else np.iinfo(self.dtype).max

    def max(self, axis=None):
        return self.reduced(self.filled(self.extreme(True)).max(axis), axis)

    def min(self, axis=None):
        return self.reduced(self.filled(self.extreme(False)).min(axis), axis)

    def argmax(self, axis=None):
        return self.filled(self.extreme(True)).argmax(axis)

    def argmin(self, axis=None):
        return self.filled(self.extreme(False)).argmin(axis)

    def cumsum(self, axis=None):
        mask = self.mask.flatten() if axis is None else self.mask.copy()
        return Masked(self.filled(0).cumsum(axis), mask)

    def mean(self, axis=None):
        return self.reduced(self.filled(0).sum(axis) / np.maximum(self.count(axis), 1), axis)

    def var(self, axis=None, *, ddof=0):
        count = np.sum(~self.mask, axis, keepdims=True)
        centre = self.filled(0).sum(axis, keepdims=True) / np.maximum(count, 1)
        squares = np.where(self.mask, 0, self.filled(0) - centre) ** 2
        freedom = self.count(axis) - ddof
        return Masked(squares.sum(axis) / np.maximum(freedom, 1), freedom <= 0).settled(_ALL_MASKED)

    def std(self, axis=None, *, ddof=0):
        return np.sqrt(self.var(axis, ddof=ddof))
