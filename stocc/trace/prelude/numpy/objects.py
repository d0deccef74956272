"""NumPy's arrays of objects and of text: a list, and an array of places in it."""

import math

import numpy as np

from stocc.trace.prelude.numpy.grids import coordinates
from stocc.trace.prelude.primitives import is_a, refuse


def of_items(items, shape, dtype):
    return Objects(items, np.arange(len(items)).reshape(shape), dtype)


def of_array(array):
    return of_items(list(array.ravel().tolist()), array.shape, array.dtype)


def filled(shape, item, dtype):
    size = math.prod(shape) if isinstance(shape, list | tuple) else shape
    made = of_items([None] * size, shape, dtype)
    made.fill(item)
    return made


def taken(options, places, dtype):
    return of_items([options[place] for place in places.ravel()], places.shape, dtype)


def of_rows(rows, depth, dtype):
    """From lists that are nested so deep."""
    items, shape = list(rows), (len(rows),)
    for _ in (None,) * (depth - 1):
        shape = (*shape, len(items[0]))
        for row in items:
            if len(row) != shape[-1]:
                raise ValueError("the rows of an array must have one length")
        items = [item for row in items for item in row]
    return of_items(items, shape, dtype)


def lifted(thing):
    if is_a(thing, Objects):
        return thing
    if isinstance(thing, list | tuple):
        return lifted(np.array(thing))
    if isinstance(thing, np.ndarray):
        return of_array(thing)
    return of_items([thing], (), np.dtype(f"U{len(thing)}" if isinstance(thing, str) else object))


def moved(move, things):
    """`move` takes the arrays of places, and gives that of a new array."""
    items, places, parts = [], (), [lifted(x) for x in things]
    for part in parts:
        places = (*places, part.places + len(items))
        items += part.items
    dtype = np.result_type(*[x.dtype for x in parts])
    if dtype.kind == "U" and any([x.dtype.kind != "U" for x in parts]):
        refuse("numbers cannot be turned into an array of text")
    has_width = dtype.kind != "U" or all([x.dtype.itemsize for x in parts])
    return taken(items, move(*places), dtype if has_width else np.dtype("U"))


def paired(function, first, second):
    first, second = lifted(first), lifted(second)
    if not second.shape:
        other = second.items[second.places[()]]
        return np.array([function(x, other) for x in first.flat], bool).reshape(first.shape)
    places = first.places + 0 * second.places, second.places + 0 * first.places
    pairs = zip(places[0].ravel(), places[1].ravel())
    found = [function(first.items[i], second.items[j]) for i, j in pairs]
    return np.array(found, bool).reshape(places[0].shape)


def array_equal(first, second):
    return np.shape(first) == np.shape(second) and bool(np.all(lifted(first) == second))


def is_in(element, test_elements):
    wanted = lifted(test_elements).flat.tolist()
    found = [item in wanted for item in lifted(element).flat]
    return np.array(found, bool).reshape(np.shape(element))


def enumerated(array):
    for number, item in enumerate(array.flat):
        yield coordinates(number, array.shape), item


class Objects:
    stands_for = "numpy.ndarray"
    hidden = ("items", "places", "code")
    __hash__ = None

    def __init__(self, items, places, dtype):
        self.items, self.places, self.code = items, places, dtype.str

    dtype = property(lambda self: np.dtype(self.code))
    shape = property(lambda self: self.places.shape)
    ndim = property(lambda self: self.places.ndim)
    size = property(lambda self: self.places.size)
    T = property(lambda self: self.view(self.places.T))
    flat = property(lambda self: self.view(self.places.ravel()))

    def view(self, places):
        return Objects(self.items, places.copy(), self.dtype)

    def __len__(self):
        return len(self.places)

    def __iter__(self):
        for places in self.places:
            yield self.view(places) if self.ndim > 1 else self.items[places]

    def __contains__(self, item):
        return bool(np.any(self == item))

    def __bool__(self):
        if self.size != 1:
            raise ValueError("the truth of an array is ambiguous; use its .any() or .all()")
        return bool(self.flat[0])

    def __getitem__(self, key):
        places = self.places[key]
        if not isinstance(places, np.ndarray):
            return self.items[places]
        parts = key if type(key) is tuple else (key,)
        copies = any([isinstance(x, list | tuple | np.ndarray) for x in parts])
        return taken(self.items, places, self.dtype) if copies else self.view(places)

    def __setitem__(self, key, new):
        places = self.places[key]
        if not isinstance(places, np.ndarray):
            self.items[places] = self.fitted(new)
        elif isinstance(new, list | tuple | np.ndarray):
            source, chosen = lifted(new), np.zeros_like(places)
            chosen[...] = source.places
            items = [source.items[place] for place in chosen.ravel()]
            for place, item in zip(places.ravel(), items):
                self.items[place] = self.fitted(item)
        else:
            self.view(places).fill(new)

    def fitted(self, item):
        """An array of text cuts off what is too long for it."""
        if not self.dtype.itemsize:
            refuse("this array of text cannot be written to, since its width depends on draws")
        return item if self.dtype.kind == "O" else str(item)[: self.dtype.itemsize // 4]

    def fill(self, item):
        for place in self.places.ravel():
            self.items[place] = self.fitted(item)

    def __eq__(self, other):
        return paired(lambda a, b: bool(a == b), self, other)

    def __ne__(self, other):
        return paired(lambda a, b: bool(a != b), self, other)

    def copy(self):
        return taken(self.items, self.places, self.dtype)

    def flatten(self):
        return self.flat.copy()

    def ravel(self):
        return self.reshape(-1)

    def reshape(self, *shape):
        places = self.places.ravel()
        is_in_order = bool(np.all(places[1:] - places[:-1] == 1))
        return (self if is_in_order else self.copy()).reshaped(shape)

    def reshaped(self, shape):
        return self.view(self.places.reshape(*shape))

    def tolist(self):
        return [x.tolist() for x in self] if self.ndim > 1 else list(self)

    def astype(self, dtype):
        if np.dtype(dtype).kind in "OU":
            if np.dtype(dtype).kind == "O":
                return taken(self.items, self.places, np.dtype(object))
            if self.dtype != dtype:
                refuse("an array of objects or text can be converted only to one of numbers")
            return self.copy()
        convert = {"b": bool, "f": float}.get(np.dtype(dtype).kind, int)
        return np.array([convert(x) for x in self.flat], dtype).reshape(self.shape)
