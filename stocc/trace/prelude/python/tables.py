"""The methods of dicts and sets. Those that take one key make a hash table of their container."""

import collections
import heapq

from stocc.trace.prelude import primitives as table

_MISSING = object()


def rows(owner):
    version = table.version(owner)
    for row in range(table.end(owner)):
        if table.is_in_use(owner, row):
            yield row
            if table.version(owner) != version:
                raise RuntimeError("the container changed size during iteration")


class Keyed:
    def __len__(self):
        return table.size(self)

    def __contains__(self, key):
        return table.find(self, key) >= 0

    def __iter__(self):
        for row in rows(self):
            yield table.key_at(self, row)

    def clear(self):
        table.clear(self)

    def copy(self):
        return table.copied(self)


class Dict(Keyed):
    def __getitem__(self, key):
        row = table.find(self, key)
        if row < 0:
            raise KeyError(key)
        return table.value_at(self, row)

    def __setitem__(self, key, value):
        row = table.find(self, key)
        if row < 0:
            table.insert(self, key, value)
        else:
            table.set_value(self, row, value)

    def __delitem__(self, key):
        Dict.pop(self, key)

    def __eq__(self, other):
        if not isinstance(other, dict) or len(self) != len(other):
            return False
        return all(key in other and other[key] == value for key, value in self.items())

    def __or__(self, other):
        made = self.copy()
        made.update(other)
        return made

    def __ror__(self, other):
        return Dict.__or__(other, self)

    def __ior__(self, other):
        self.update(other)
        return self

    def __reversed__(self):
        return reversed(list(self))

    def get(self, key, default=None):
        row = table.find(self, key)
        return default if row < 0 else table.value_at(self, row)

    def setdefault(self, key, default=None):
        row = table.find(self, key)
        if row < 0:
            table.insert(self, key, default)
            return default
        return table.value_at(self, row)

    def pop(self, key, default=_MISSING):
        row = table.find(self, key)
        if row < 0:
            if default is _MISSING:
                raise KeyError(key)
            return default
        value = table.value_at(self, row)
        table.remove(self, row)
        return value

    def popitem(self):
        if not self:
            raise KeyError("the dict is empty")
        key = table.key_at(self, table.end(self) - 1)
        return key, self.pop(key)

    def update(self, other=(), /, **named):
        for key, value in other.items() if isinstance(other, dict) else other:
            self[key] = value
        for key, value in named.items():
            self[key] = value


class DefaultDict(Dict):
    def __getitem__(self, key):
        row = table.find(self, key)
        if row >= 0:
            return table.value_at(self, row)
        if self.default_factory is None:
            raise KeyError(key)
        value = self.default_factory()
        table.insert(self, key, value)
        return value


class OrderedDict(Dict):
    def __eq__(self, other):
        if isinstance(other, collections.OrderedDict) and list(self) != list(other):
            return False
        return Dict.__eq__(self, other)

    def popitem(self, last=True):
        if last or not self:
            return Dict.popitem(self)
        for key in self:
            return key, self.pop(key)

    def move_to_end(self, key):
        self[key] = self.pop(key)


class Counter(Dict):
    def __getitem__(self, key):
        return Dict.get(self, key, 0)

    def __delitem__(self, key):
        Dict.pop(self, key, 0)

    def __eq__(self, other):
        if not isinstance(other, collections.Counter):
            return Dict.__eq__(self, other)
        return all(self[x] == other[x] for x in self) and all(self[x] == other[x] for x in other)

    def __add__(self, other):
        return combined(self, other, lambda a, b: a + b)

    def __sub__(self, other):
        return combined(self, other, lambda a, b: a - b)

    def __or__(self, other):
        return combined(self, other, max)

    def __and__(self, other):
        return combined(self, other, min)

    def __radd__(self, other):
        return Counter.__add__(other, self)

    def __rsub__(self, other):
        return Counter.__sub__(other, self)

    def __ror__(self, other):
        return Counter.__or__(other, self)

    def __rand__(self, other):
        return Counter.__and__(other, self)

    __ior__ = None

    def update(self, other=(), /, **named):
        counted(self, other, 1)
        counted(self, named, 1)

    def subtract(self, other=(), /, **named):
        counted(self, other, -1)
        counted(self, named, -1)

    def total(self):
        return sum(self.values())

    def elements(self):
        for key, count in self.items():
            for _ in range(count):
                yield key

    def most_common(self, n=None):
        if n is None:
            return sorted(self.items(), key=lambda pair: pair[1], reverse=True)
        return heapq.nlargest(n, self.items(), key=lambda pair: pair[1])


def counted(counter, other, sign):
    if isinstance(other, dict):
        for key, count in other.items():
            counter[key] += sign * count
    else:
        for key in other:
            counter[key] += sign


def combined(first, second, function):
    made = collections.Counter()
    for counter in (first, second):
        for key in counter:
            count = function(first[key], second[key])
            if count > 0:
                made[key] = count
    return made


class Set(Keyed):
    """Like a dict, it keeps the order of insertion."""

    def add(self, key):
        if table.find(self, key) < 0:
            table.insert(self, key, None)

    def discard(self, key):
        row = table.find(self, key)
        if row >= 0:
            table.remove(self, row)

    def remove(self, key):
        Dict.pop(self, key)

    def pop(self):
        if not self:
            raise KeyError("pop from an empty set")
        row = table.end(self) - 1
        key = table.key_at(self, row)
        table.remove(self, row)
        return key

    def update(self, *others):
        for other in others:
            for key in other:
                self.add(key)

    def difference_update(self, *others):
        for other in others:
            for key in list(other) if other is self else other:
                self.discard(key)

    def intersection_update(self, *others):
        Set.difference_update(self, Set.difference(self, Set.intersection(self, *others)))

    def symmetric_difference_update(self, other):
        for key in set(other):
            self.remove(key) if key in self else self.add(key)

    def union(self, *others):
        made = set(self)
        Set.update(made, *others)
        return made

    def difference(self, *others):
        made = set(self)
        Set.difference_update(made, *others)
        return made

    def intersection(self, *others):
        made = set(self)
        for other in others:
            made = {key for key in other if key in made}
        return made

    def symmetric_difference(self, other):
        made = set(self)
        Set.symmetric_difference_update(made, other)
        return made

    def isdisjoint(self, other):
        return not any(key in self for key in other)

    def issuperset(self, other):
        return all(key in self for key in other)

    def issubset(self, other):
        return Set.issuperset(other if is_set(other) else set(other), self)

    def __eq__(self, other):
        return is_set(other) and len(self) == len(other) and Set.issuperset(self, other)

    def __le__(self, other):
        return Set.issubset(self, as_set(other))

    def __ge__(self, other):
        return Set.issuperset(self, as_set(other))

    def __lt__(self, other):
        return len(self) < len(other) and Set.__le__(self, other)

    def __gt__(self, other):
        return len(self) > len(other) and Set.__ge__(self, other)

    def __or__(self, other):
        return Set.union(self, as_set(other))

    def __and__(self, other):
        return Set.intersection(self, as_set(other))

    def __sub__(self, other):
        return Set.difference(self, as_set(other))

    def __xor__(self, other):
        return Set.symmetric_difference(self, as_set(other))

    def __rsub__(self, other):
        return Set.difference(as_set(other), self)

    __ror__, __rand__, __rxor__ = __or__, __and__, __xor__

    def __ior__(self, other):
        Set.update(self, as_set(other))
        return self

    def __iand__(self, other):
        Set.intersection_update(self, as_set(other))
        return self

    def __isub__(self, other):
        Set.difference_update(self, as_set(other))
        return self

    def __ixor__(self, other):
        Set.symmetric_difference_update(self, as_set(other))
        return self


class FrozenSet:
    stands_for = "builtins.frozenset"

    def __init__(self, items):
        self.items = set(items)

    def __len__(self):
        return len(self.items)

    def __iter__(self):
        yield from self.items

    def __contains__(self, key):
        return key in self.items

    def __hash__(self):
        total = 0
        for key in self.items:
            total ^= table.hashed_on(0, key)
        return table.hashed_on(total, "frozenset")

    __eq__, __le__, __ge__, __lt__, __gt__ = (
        Set.__eq__,
        Set.__le__,
        Set.__ge__,
        Set.__lt__,
        Set.__gt__,
    )
    isdisjoint, issubset, issuperset = Set.isdisjoint, Set.issubset, Set.issuperset

    def union(self, *others):
        return frozenset(Set.union(self, *others))

    def intersection(self, *others):
        return frozenset(Set.intersection(self, *others))

    def difference(self, *others):
        return frozenset(Set.difference(self, *others))

    def symmetric_difference(self, other):
        return frozenset(Set.symmetric_difference(self, other))

    def __or__(self, other):
        return self.union(as_set(other))

    def __and__(self, other):
        return self.intersection(as_set(other))

    def __sub__(self, other):
        return self.difference(as_set(other))

    def __xor__(self, other):
        return self.symmetric_difference(as_set(other))


def is_set(thing):
    return isinstance(thing, collections.abc.Set)


def as_set(thing):
    if not is_set(thing):
        raise TypeError("a set can only be combined with another")
    return thing


# The methods of the views of a dict get that dict.


class Keys(Set):
    __ior__ = __iand__ = __isub__ = __ixor__ = None


class Values:
    __len__ = Keyed.__len__

    def __iter__(self):
        for row in rows(self):
            yield table.value_at(self, row)

    def __contains__(self, wanted):
        return any(value is wanted or value == wanted for value in Values.__iter__(self))


class Items:
    __len__ = Keyed.__len__

    def __iter__(self):
        for row in rows(self):
            yield table.key_at(self, row), table.value_at(self, row)

    def __contains__(self, pair):
        return pair[0] in self and Dict.get(self, pair[0]) == pair[1]


def filled(made, methods, /, *args, **named):
    methods.update(made, *args, **named)
    return made


def from_keys(keys, value=None):
    return {key: value for key in keys}


def folded(name, first, others):
    """A method of sets, for a random number of arguments."""
    made = set(others[0] if first is None else first)
    for other in others:
        getattr(Set, "update" if name == "union" else f"{name}_update")(made, other)
    return made
