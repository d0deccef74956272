"""Python's lazy iterators, written as generators.

Being generators, they take their items one at a time, in the order in which Python does.
"""

from stocc.trace.prelude.primitives import pull
from stocc.trace.state.values import UNUSED


def mapped(function, items):
    for item in items:
        yield function(item)


def starmap(function, rows):
    for row in rows:
        yield function(*row)


def filtered(test, items, wanted):
    for item in items:
        if bool(item if test is None else test(item)) == wanted:
            yield item


def enumerated(items, number):
    for item in items:
        yield number, item
        number += 1


def zipped(first, others, strict):
    for item in first:
        found, row = True, (item,)
        for other in others:
            found, item = pull(other) if found else (False, UNUSED)
            row = (*row, item)
        if not found:
            if strict:
                raise ValueError("zip() got unequal lengths")
            return
        yield row
    if strict:
        for other in others:
            if pull(other)[0]:
                raise ValueError("zip() got unequal lengths")


def count(number, step):
    while True:
        yield number
        number = number + step


def islice(items, start, stop, step):
    if start < 0 or step < 1 or (stop is not None and stop < 0):
        raise ValueError("the bounds of islice() must not be negative, nor its step zero")
    if stop is not None and stop == 0 and start == 0:
        return
    taken = 0
    for item in items:
        wanted = (start == 0 or taken >= start) and (step == 1 or (taken - start) % step == 0)
        if wanted and (stop is None or start < stop):
            yield item
        taken += 1  # noqa: SIM113
        if stop is not None and taken >= stop and taken >= start:
            return


def takewhile(test, items):
    for item in items:
        if not test(item):
            return
        yield item


def dropwhile(test, items):
    dropping = True
    for item in items:
        dropping = dropping and bool(test(item))
        if not dropping:
            yield item


def compress(pairs):
    for item, chosen in pairs:
        if chosen:
            yield item


def chain(iterables):
    for items in iterables:
        yield from items


def accumulate(items, function):
    total = None
    for item in items:
        total = item if total is None else function(total, item)
        yield total


def pairwise(items):
    last = ()
    for item in items:
        if last:
            yield last[0], item
        last = (item,)


def pulled(iterator):
    """For an object with a `__next__` of the user's."""
    try:
        return True, iterator.__next__()
    except StopIteration:
        return False, UNUSED


def stepped(iterator):
    while True:
        found, item = pulled(iterator)
        if not found:
            return
        yield item


class Runs:
    """Where `groupby` stands."""

    def __init__(self, items, key):
        self.items, self.key, self.number = items, key, 0
        self.advance()

    def advance(self):
        self.found, self.item = pull(self.items)
        self.name, self.is_given = UNUSED, False
        if self.found:
            self.name = self.item if self.key is None else self.key(self.item)

    def members(self, name, number):
        while self.number == number and self.found:
            if self.is_given:
                self.advance()
            if not self.found or self.name != name:
                return
            self.is_given = True
            yield self.item


def groupby(items, key):
    runs = Runs(items, key)
    while runs.found:
        name = runs.name
        yield name, runs.members(name, runs.number)
        runs.number += 1
        while runs.found and (runs.is_given or runs.name == name):
            runs.advance()


def cycle(items):
    """As Python does, it reads the items themselves in the first round, and copies after that."""
    seen = []
    for item in items:
        seen.append(item)
        yield item
    while seen:
        yield from seen


def zip_longest(columns, fillvalue):
    row = 0
    while any([row < len(x) for x in columns]):
        yield tuple([x[row] if row < len(x) else fillvalue for x in columns])
        row += 1


def product(columns):
    if not columns:
        yield ()
        return
    for item in columns[0]:
        for rest in product(columns[1:]):
            yield (item, *rest)


def arrangements(items, places, length, in_order):
    """Combinations if they are to be `in_order`, and else permutations."""
    if len(places) == length:
        yield tuple([items[place] for place in places])
        return
    for place in range(places[-1] + 1 if in_order and places else 0, len(items)):
        if in_order or place not in places:
            yield from arrangements(items, (*places, place), length, in_order)
