"""The classes of `queue`, for one thread, and a tuple of random length."""

import collections
import heapq
import queue

from stocc.trace.prelude.primitives import hashed_on


class Queue:
    stands_for = "queue.Queue"

    def __init__(self, maxsize=0):
        self.maxsize, self.queue = maxsize, self.made()

    def made(self):
        return collections.deque()

    def added(self, item):
        self.queue.append(item)

    def taken(self):
        return self.queue.popleft()

    def qsize(self):
        return len(self.queue)

    def empty(self):
        return not self.queue

    def full(self):
        return 0 < self.maxsize <= len(self.queue)

    def put(self, item, block=True, timeout=None):
        if self.full():
            raise blocked() if block and timeout is None else queue.Full()
        self.added(item)

    def get(self, block=True, timeout=None):
        if not self.queue:
            raise blocked() if block and timeout is None else queue.Empty()
        return self.taken()

    def put_nowait(self, item):
        self.put(item, False)

    def get_nowait(self):
        return self.get(False)

    def task_done(self):
        pass


def blocked():
    return SystemExit("this would wait for ever, since no other thread uses the queue")


class SimpleQueue(Queue):
    stands_for = "queue.SimpleQueue"


class LifoQueue(Queue):
    stands_for = "queue.LifoQueue"

    def made(self):
        return []

    def taken(self):
        return self.queue.pop()


class PriorityQueue(LifoQueue):
    stands_for = "queue.PriorityQueue"

    def added(self, item):
        heapq.heappush(self.queue, item)

    def taken(self):
        return heapq.heappop(self.queue)


def member(members, value):
    """Of an enum."""
    for one in members:
        if one.value == value:
            return one
    raise ValueError(f"{value} is not the value of a member")


def ordered(compare, first, second):
    for a, b in zip(first, second):
        if a != b:
            return compare(a, b)
    return compare(len(first), len(second))


class Tuple:
    stands_for = "builtins.tuple"

    def __init__(self, items):
        self.items = items

    def __len__(self):
        return len(self.items)

    def __iter__(self):
        yield from self.items

    def __contains__(self, item):
        return item in self.items

    def __getitem__(self, key):
        return tuple(self.items[key]) if isinstance(key, slice) else self.items[key]

    def __eq__(self, other):
        return isinstance(other, tuple) and self.items == list(other)

    def __lt__(self, other):
        return self.items < list(other)

    def __gt__(self, other):
        return self.items > list(other)

    def __hash__(self):
        total = hash(())
        for item in self.items:
            total = hashed_on(total, item)
        return total

    def __add__(self, other):
        return tuple(self.items + list(other)) if isinstance(other, tuple) else NotImplemented

    def __radd__(self, other):
        return tuple(list(other) + self.items) if isinstance(other, tuple) else NotImplemented

    def index(self, item):
        return self.items.index(item)

    def count(self, item):
        return self.items.count(item)
