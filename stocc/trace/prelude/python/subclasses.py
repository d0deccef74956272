"""The bases that stand for `list`, `dict`, `set` and `deque` under a subclass of the user's."""

import collections
import copy
import operator

from stocc.trace.prelude.primitives import is_within


def plain(thing):
    return thing._items_of_base if is_within(thing, Container) else thing


def method(name):
    return lambda self, *args, **options: getattr(self._items_of_base, name)(*args, **options)


def function(run):
    return lambda self, *args: run(self._items_of_base, *args)


def binary(run):
    return lambda self, other: run(self._items_of_base, plain(other))


def reflected(run):
    return lambda self, other: run(other, self._items_of_base)


def in_place(run):
    return lambda self, other: (run(self._items_of_base, plain(other)), self)[1]


class Container:
    __hash__ = None
    __len__, __contains__ = function(len), function(operator.contains)
    __eq__, __ne__ = binary(operator.eq), binary(operator.ne)
    __lt__, __le__ = binary(operator.lt), binary(operator.le)
    __gt__, __ge__ = binary(operator.gt), binary(operator.ge)
    clear, copy, pop = method("clear"), function(copy.copy), method("pop")

    def __iter__(self):
        yield from self._items_of_base


class Indexed(Container):
    __getitem__, __setitem__ = function(operator.getitem), function(operator.setitem)
    __delitem__, __reversed__ = function(operator.delitem), function(reversed)


class List(Indexed):
    __add__, __radd__ = binary(operator.add), reflected(operator.add)
    __iadd__ = in_place(operator.iadd)
    append, extend, insert, remove = map(method, ("append", "extend", "insert", "remove"))
    index, count, sort, reverse = map(method, ("index", "count", "sort", "reverse"))

    def begin(self):
        object.__setattr__(self, "_items_of_base", [])

    def __init__(self, items=()):
        self._items_of_base[:] = list(items)


class Deque(List):
    appendleft, popleft, rotate = map(method, ("appendleft", "popleft", "rotate"))
    maxlen = property(lambda self: self._items_of_base.maxlen)

    def begin(self):
        object.__setattr__(self, "_items_of_base", collections.deque())

    def __init__(self, iterable=(), maxlen=None):
        object.__setattr__(self, "_items_of_base", collections.deque(iterable, maxlen))


class Dict(Indexed):
    get, setdefault, popitem = map(method, ("get", "setdefault", "popitem"))
    keys, values, items = map(method, ("keys", "values", "items"))

    def begin(self):
        object.__setattr__(self, "_items_of_base", {})

    def __init__(self, other=(), /, **named):
        self._items_of_base.update(plain(other), **named)

    update = __init__

    def __getitem__(self, key):
        if hasattr(self, "__missing__") and key not in self._items_of_base:
            return self.__missing__(key)
        return self._items_of_base[key]


class Set(Container):
    __or__, __and__, __sub__ = map(binary, (operator.or_, operator.and_, operator.sub))
    __ror__, __rand__, __rsub__ = map(reflected, (operator.or_, operator.and_, operator.sub))
    __ior__, __iand__, __isub__ = map(in_place, (operator.ior, operator.iand, operator.isub))
    add, discard, remove, update = map(method, ("add", "discard", "remove", "update"))
    union, intersection, difference = map(method, ("union", "intersection", "difference"))

    def begin(self):
        object.__setattr__(self, "_items_of_base", set())

    def __init__(self, items=()):
        self._items_of_base.clear()
        self._items_of_base.update(items)


class Attributes:
    """The `__dict__` of an object, which can be written to."""

    stands_for = "builtins.dict"

    def __init__(self, owner):
        self.owner = owner

    def __getitem__(self, name):
        return vars(self.owner)[name]

    def __contains__(self, name):
        return name in vars(self.owner)

    def __iter__(self):
        yield from list(vars(self.owner))

    def items(self):
        return list(vars(self.owner).items())

    def __setitem__(self, name, value):
        object.__setattr__(self.owner, name, value)

    def update(self, other=(), /, **named):
        for name, value in dict(other, **named).items():
            self[name] = value
