"""Bodies of functions whose sizes are random, to be compared with plain Python.

`xs` is a list and `x` an array of at least two numbers, `k` a small integer, `u()` a uniform.
"""

PRELUDE = """
import bisect, copy, dataclasses, heapq, itertools, statistics, scipy.special
from collections import deque, namedtuple

Event = namedtuple("Event", "time kind")

class Cell:
    limit = 3
    def __init__(self, size, parent=None):
        self.size, self.age, self.parent = size, 0, parent
    def grow(self, by):
        self.size += by
        self.age += 1
    @property
    def old(self):
        return self.age >= self.limit
    def __lt__(self, other):
        return self.size < other.size

@dataclasses.dataclass(order=True)
class Job:
    due: float
    name: str = dataclasses.field(compare=False)

class Node:
    def __init__(self, weight, left=None, right=None):
        self.weight, self.left, self.right = weight, left, right
    def total(self):
        return self.weight + (self.left.total() + 2 * self.right.total() if self.left else 0)

class Shop:
    def __init__(self):
        self.events, self.line, self.served = [], deque(), 0.0
    def arrive(self, now):
        self.line.append(now)
        heapq.heappush(self.events, (now + u(), self.leave))
        if u() < 0.7:
            heapq.heappush(self.events, (now + u(), self.arrive))
    def leave(self, now):
        self.served += now - self.line.popleft()

def u():
    return np.random.random()

def weigh(items):
    total = 0.0
    for i, item in enumerate(items):
        total = total + (i + 1) * np.sum(item)
    return total + 1000 * len(items)

def model(p):
    xs = [u(), u()]
    while u() < p:
        xs.append(u())
    x, k = np.array(xs), int(4 * u())
"""

LISTS = [
    "return len(xs), xs[0], xs[-1], xs[k % len(xs)], sum(xs), min(xs), max(xs), bool(xs)",
    "a, b, c = xs.pop(), xs.pop(0), xs.pop(k % len(xs)) if xs else -1.0\nreturn a, b, c, weigh(xs)",
    "xs.extend(xs)\nxs += [1, 2]\nxs.extend(u() for _ in range(k))\nxs.reverse()\nreturn weigh(xs)",
    "xs.insert(k, 5.0)\nxs.insert(-k, 6.0)\ndel xs[1]\nxs.remove(xs[-2])\nreturn weigh(xs)",
    "return weigh(xs[1:]), weigh(xs[:k]), weigh(xs[::-2]), weigh(xs[-k:]), weigh([1, 2, 3][:k])",
    "xs[1:k] = [7.0, 8.0]\ndel xs[:k]\nys = xs.copy()\nxs.clear()\nreturn weigh(ys), len(xs)",
    "ys = [2 * a for a in xs if a > 0.4]\nreturn weigh(ys + xs + [*ys, 1] + [0.5] * k), ys == []",
    "return weigh([a * b for a, b in zip(xs, reversed(xs))]), xs.index(xs[1]), xs[1] in xs[2:]",
    "for a in xs:\n    if a > 0.6:\n        xs.append(a - 0.1)\nreturn weigh(xs)",
    "todo = [3]\nfor n in todo:\n    todo.extend([n - 1] * int(n * u()))\nreturn weigh(todo)",
    "ys = [(a, int(3 * a)) for a in xs]\nys.sort(key=lambda y: y[1], reverse=True)\n"
    "return weigh([a for a, _ in ys]), weigh(sorted(xs)), max(ys)[1], sorted(ys)[0][0]",
    "ys = [Event(a, 'up' if a > 0.5 else None) for a in xs]\nys[0] = Event(2, 'down')\n"
    "return weigh([e.time for e in ys if e.kind == 'up']), sum(e.kind is None for e in ys)",
    "ys = [np.array([a, 1.0]) for a in xs]\nreturn weigh(ys), np.mean(ys, axis=0), ys[-1]",
    "pop = [1.0]\nfor _ in range(6):\n    new = []\n    for a in pop:\n"
    "        for _ in range(int(3 * u())):\n            new.append(a + u())\n    pop = new\n"
    "return weigh(pop)",
    "sizes = []\nfor _ in range(5):\n    xs = [a for a in xs if u() < 0.8]\n"
    "    sizes.append(len(xs))\nreturn sizes",
    "lines = [[], [], []]\nfor a in xs:\n    min(lines, key=len).append(a)\n"
    "    lines[k % 3].append(1)\nreturn [weigh(line) for line in lines]",
    "ys = []\nfor a in xs:\n    bisect.insort(ys, a)\nreturn weigh(ys), bisect.bisect_left(ys, p)",
    "a, *rest, b = xs\nc, d = xs[:2]\nlow, high = zip(*[(y, y + 1) for y in xs])\n"
    "return a - b + c * d, weigh(rest), weigh(low), weigh(high), statistics.stdev(xs)",
    "pairs = [*itertools.pairwise(xs), *itertools.combinations(xs, 2)]\nrest = iter(xs)\n"
    "both = itertools.chain(itertools.accumulate(xs), itertools.repeat(next(rest), k), rest)\n"
    "return weigh([a * b for a, b in pairs]), weigh(list(both))",
]

QUEUES = [
    "q, out = deque(), 0.0\nfor i in range(300):\n    q.append(i)\n    if u() < 0.9:\n"
    "        out = out * 0.9 + q.popleft()\nreturn out, weigh(q)",
    "q = deque(xs, maxlen=4)\nfor a in xs:\n    q.appendleft(a) if u() < 0.5 else q.append(-a)\n"
    "return weigh(q), q.pop(), q[0], np.mean(q), weigh(list(q))",
    "heapq.heapify(xs)\nfirst = weigh(xs)\nheapq.heappush(xs, u())\n"
    "a, b, c = heapq.heappop(xs), heapq.heapreplace(xs, u()), heapq.heappushpop(xs, u())\n"
    "return first, a, b, c, weigh(xs), weigh(heapq.nsmallest(k, xs))",
    "h, out = [], 0.0\nfor a in xs:\n"
    "    heapq.heappush(h, (int(3 * a), 'in') if a < 0.5 else (int(2 * a), 'out', a))\n"
    "while h:\n    e = heapq.heappop(h)\n    out = 2 * out + (e[2] if e[1] == 'out' else e[0])\n"
    "return out",
    "h = []\nfor a in xs:\n    heapq.heappush(h, Job(a, 'a' if u() < 0.5 else 'b'))\n"
    "job = heapq.heappop(h)\nreturn job.due, job.name == 'a', h[0].due",
    "shop = Shop()\nshop.arrive(0.0)\nwhile shop.events:\n"
    "    now, act = heapq.heappop(shop.events)\n    act(now)\nreturn shop.served",
    "h, ticket, out = [], itertools.count(), 0.0\ndef later(**data):\n"
    "    heapq.heappush(h, (int(2 * u()), next(ticket), data))\nfor a in xs:\n"
    "    later(size=a) if a < p else later()\nwhile h:\n"
    "    out = 2 * out + heapq.heappop(h)[2].get('size', 1)\nreturn out",
]

OBJECTS = [
    "cells = [Cell(a) for a in xs]\nfirst = cells[0]\nfor _ in range(5):\n    for c in cells:\n"
    "        if u() < 0.7:\n            c.grow(u())\n"
    "    cells = [c for c in cells if not c.old] + [Cell(1.0, first)]\n"
    "return weigh([c.size for c in cells]), first.size, first in cells, cells[-1].parent is first",
    "cells = [Cell(1.0)]\nwhile u() < p:\n    mother = cells[int(u() * len(cells))]\n"
    "    child = copy.copy(mother)\n    child.grow(1)\n    child.parent = mother\n"
    "    cells.append(child)\nc, depth = cells[-1], 0\nwhile c.parent is not None:\n"
    "    c, depth = c.parent, depth + 1\ncells.remove(c)\n"
    "return depth, weigh([c.size for c in sorted(cells)])",
    "people = [{'age': a, 'ill': False} for a in xs]\nfor person in people:\n"
    "    if u() < 0.5:\n        person['ill'] = True\n        person['age'] += 1\n"
    "return weigh([x['age'] for x in people if x.get('ill')])",
    "h = []\nfor a in xs:\n    heapq.heappush(h, [a, k])\nh[0][1] += 1\n"
    "a, b = heapq.heappop(h)\nreturn a, b, h[0][1]",
    "jobs = [Job(a, 'a') for a in xs]\njobs.append(dataclasses.replace(jobs[0], name='b'))\n"
    "return jobs[0] == jobs[-1], jobs[0] is jobs[-1], max(jobs).due",
]

ARRAYS = [
    "y = np.zeros(k)\nreturn weigh(y + 1), y.size, y.shape[0], y.ndim, weigh(np.full((k, 2), p))",
    "return weigh(np.arange(k)), weigh(np.arange(1, x[0] * 9, 0.7)), weigh(np.linspace(0, p, k))",
    "return weigh(np.where(x > 0.5, np.exp(x), -x).clip(0, 2)), weigh(scipy.special.erf(x) // 0.3)",
    "return x.sum(), x.prod(), x.min(), x.max(), x.mean(), x.std(ddof=1), x.argmin(), x @ x",
    "return (x > p).any(), (x > 0.1).all(), np.count_nonzero(x > p), np.average(x, weights=x)",
    "return weigh(np.cumsum(x)), weigh(np.maximum.accumulate(x)), weigh(np.diff(x, prepend=0))",
    "return weigh(x[x > 0.5]), weigh(x[:k]), weigh(x[k::2]), weigh(x[::-1]), x[-1], x[[0, -1]]",
    "y = x[1:]\ny += 1\nx[x > 1.5] = 0\nx[0] = 7\nx[x < 1.2] *= 2\nx[:k] -= 1\n"
    "return weigh(y), x[0]",
    "(i,) = np.nonzero(x > 0.3)\nx[i] = x[i][::-1]\n"
    "return weigh(i), weigh(x), weigh(np.arange(4)[:k])",
    "y = np.append(x, [1, 2])\n"
    "return weigh(np.concatenate([y[:k], [5], x])), weigh(np.delete(y, k))",
    "return weigh(np.repeat(x, (3 * x).astype(int))), weigh(np.repeat([1, 2], k)), "
    "weigh(np.tile(x, k))",
    "return weigh(np.insert(x, 1, 4)), weigh(np.roll(x, k)), "
    "weigh(np.delete(x, np.where(x > p)[0]))",
    "return weigh(np.sort(x)), weigh(np.argsort(-x)), np.median(x), np.quantile(x, [0.1, 1])",
    "n = (4 * x).astype(int)\nfound, counts = np.unique(n, return_counts=True)\n"
    "return weigh(found * counts), weigh(np.bincount(n)), np.bincount(n, x, minlength=4)",
    "x.sort()\n"
    "return np.searchsorted(x, [0.2, p]), np.histogram(x, 3, (0, 1))[0], weigh(x.tolist())",
    "m = np.column_stack([x, 1 - x])\nm[:, 0] += 1\nm[0] *= 2\nm[-1, 1] = 3\n"
    "return m.sum(0), weigh(m.max(axis=1)), weigh(m[m[:, 1] > 0.5]), weigh(m @ [1, 2]), x @ m",
    "m = x[:, None] * np.arange(3)\nm = np.vstack([m, [1, 2, 3]])\n"
    "return weigh(m.ravel()), weigh(m[m > 0.5]), m.mean(), weigh(np.linalg.norm(m, axis=1))",
    "grid = np.arange(12.0).reshape(3, 4) * u()\nrows, columns = np.nonzero(grid > 3)\n"
    "grid[rows, columns] = rows\nreturn grid, weigh(np.argwhere(grid > 1)), weigh(grid[1, :k])",
    "y = np.zeros(2)\nfor _ in range(20):\n    y = y + 0.3\n    y = y[y < 1]\n    if u() < p:\n"
    "        y = np.append(y, u())\nreturn weigh(y)",
    "y = np.ones(3) if k else x\ny = y * 2\nout = np.zeros(4)\nout[:k] = np.arange(k)\n"
    "return weigh(y), out, np.pad(x, (0, 60 - len(x)))",
    "y = np.random.random(k + 1)\nreturn weigh(y[y < p]), max(y), sum(y)",
    "for _ in range(k):\n    x = np.sin(x[::-1])\nreturn np.interp([0, 0.7, 9], np.cumsum(x), x)",
]

RECURSIONS = [
    "def family():\n    return 1 + sum(family() for _ in range(int(2.5 * u())))\nreturn family()",
    "def split(size, depth=0):\n    if size < 0.1:\n        return size**2, depth\n    cut = u()\n"
    "    a, b = split(size * cut, depth + 1), split(size * (1 - cut), depth=depth + 1)\n"
    "    return a[0] - b[0], max(a[1], b[1])\nreturn split(1.0)",
    "count = 0\ndef shower(energy, hits):\n    nonlocal count\n    count += 1\n"
    "    if u() > energy:\n        hits.append(energy)\n        return\n"
    "    for share in (0.5, 0.9):\n        shower(energy * share, hits)\n"
    "shower(2.0, xs)\nreturn count, weigh(xs)",
    "def even(n):\n    return n if u() > p else odd(n + 1) + 1\n"
    "def odd(n):\n    return -n if u() > p else even(n + 2) * 2 + (odd(0) if u() < 0.2 else 0)\n"
    "return even(0)",
    "def order(items):\n    if len(items) < 2:\n        return items\n    pivot = items[0]\n"
    "    low, high = [a for a in items if a < pivot], [a for a in items if a > pivot]\n"
    "    return order(low) + [pivot] + order(high)\nreturn weigh(order(xs))",
    "def walk(at):\n    return at if u() > p else walk(at + np.array([1, u()])) * 0.5 + at\n"
    "return walk(np.zeros(2))",
    "def tree():\n    return Node(u(), tree(), tree()) if u() < 0.4 else Node(1.0)\n"
    "return tree().total()",
    "def down(n):\n    return 0.0 if n == 0 else p * down(n - 1) + 1\nreturn down(300)",
]
