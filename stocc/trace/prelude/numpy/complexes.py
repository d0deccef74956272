"""Complex numbers and arrays, as pairs of real ones."""

import numpy as np

from stocc.trace.prelude.primitives import refuse


def parts(z):
    if isinstance(z, np.ndarray):
        return (z.real, z.imag) if np.iscomplexobj(z) else (z, np.zeros_like(z))
    if isinstance(z, complex):
        return z.real, z.imag
    if not np.isscalar(z):
        refuse("a complex number can be combined only with numbers and arrays")
    return z, 0.0


def made(real, imag):
    return (ComplexArray if isinstance(real, np.ndarray) else Complex)(real, imag)


def add(z, w):
    (a, b), (c, d) = parts(z), parts(w)
    return made(a + c, b + d)


def sub(z, w):
    (a, b), (c, d) = parts(z), parts(w)
    return made(a - c, b - d)


def mul(z, w):
    (a, b), (c, d) = parts(z), parts(w)
    return made(a * c - b * d, a * d + b * c)


def matmul(z, w):
    (a, b), (c, d) = parts(z), parts(w)
    return made(a @ c - b @ d, a @ d + b @ c)


def truediv(z, w):
    """The divisor is scaled first, so that its square neither overflows nor vanishes."""
    (a, b), (c, d) = parts(z), parts(w)
    size = np.hypot(c, d)
    if isinstance(z, complex | float | int) and isinstance(w, complex | float | int):
        size = float(size)
    c, d = c / size, d / size
    return made((a * c + b * d) / size, (b * c - a * d) / size)


def absolute(z):
    return np.hypot(z.real, z.imag)


def angle(z):
    return np.arctan2(z.imag, z.real)


def rect(radius, phase):
    return made(radius * np.cos(phase), radius * np.sin(phase))


def exp(z):
    return rect(np.exp(z.real), z.imag)


def log(z):
    return made(np.log(absolute(z)), angle(z))


def conjugate(z):
    return made(+z.real, -z.imag)


def of_each_part(function, z, /, *args, **options):
    if "out" in options or "dtype" in options or "initial" in options or len(args) > 1:
        refuse("this option cannot be compiled for complex numbers")
    return made(function(z.real, *args, **options), function(z.imag, *args, **options))


class Complex:
    stands_for = "builtins.complex"
    hidden = ()
    __hash__ = None

    def __init__(self, real, imag):
        self.real, self.imag = real, imag

    __add__ = __radd__ = add
    __mul__ = __rmul__ = mul
    __sub__, __truediv__, __matmul__, __abs__ = sub, truediv, matmul, absolute
    conjugate = conj = conjugate

    def __rsub__(self, other):
        return sub(other, self)

    def __rtruediv__(self, other):
        return truediv(other, self)

    def __rmatmul__(self, other):
        return matmul(other, self)

    def __neg__(self):
        return made(-self.real, -self.imag)

    def __pow__(self, power):
        if not isinstance(power, int) or power < 1:
            refuse("a complex number can be raised only to a positive whole power")
        total = made(+self.real, +self.imag)
        for _ in range(power - 1):
            total = total * self
        return total

    def __bool__(self):
        return bool((self.real != 0) | (self.imag != 0))


class ComplexArray(Complex):
    stands_for = "numpy.ndarray"
    shape = property(lambda self: self.real.shape)

    def __len__(self):
        return len(self.real)

    def __iter__(self):
        for index in range(len(self)):
            yield self[index]

    def __getitem__(self, key):
        return made(self.real[key], self.imag[key])

    def __setitem__(self, key, new):
        real, imag = parts(new)
        self.real[key], self.imag[key] = +real, +imag

    def taking(self, new):
        self.real[...], self.imag[...] = new.real, new.imag
        return self

    def __iadd__(self, other):
        return self.taking(self + other)

    def __isub__(self, other):
        return self.taking(self - other)

    def __imul__(self, other):
        return self.taking(self * other)

    def __itruediv__(self, other):
        return self.taking(self / other)

    def __ipow__(self, other):
        return self.taking(self**other)

    def __imatmul__(self, other):
        return self.taking(self @ other)

    def sum(self, *args, **options):
        return np.sum(self, *args, **options)

    def mean(self, *args, **options):
        return np.mean(self, *args, **options)

    def copy(self):
        return np.copy(self)
