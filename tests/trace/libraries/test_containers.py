"""Dicts, sets, nested lists and objects on the kernel's heap, against plain Python."""

import numpy as np
import pytest

import stocc
from tests.references import (
    assert_estimates,
    assert_like_python,
    exact_derivative,
    exact_derivatives,
    script,
)

pytestmark = pytest.mark.narrow

PRELUDE = """
import copy, dataclasses, enum, functools, heapq, itertools, operator, queue
from collections import Counter, OrderedDict, defaultdict, deque

def r(n):
    return int(n * u())

def weigh(items):
    total = 0.0
    for i, x in enumerate(items):
        total += (i + 1) * x
    return total

class Blank:
    pass

class Node:
    def __init__(self, value):
        self.value, self.children, self.seen = value, [], set()

class Member:
    def __init__(self, club):
        self.club = club
        club.members.append(self)
        self.number = len(club.members)

@dataclasses.dataclass(frozen=True)
class Cell:
    x: int
    y: int

class Spot:
    def __init__(self, x, y):
        self.x, self.y = x, y
    def __eq__(self, other):
        return isinstance(other, Spot) and (self.x, self.y) == (other.x, other.y)
    def __hash__(self):
        return hash((self.x, self.y))

class Vague(Spot):
    def __hash__(self):
        return hash(self.x + self.y)

class Countdown:
    def __init__(self, left):
        self.left = left
    def __iter__(self):
        return self
    def __next__(self):
        self.left -= r(3)
        if self.left < 0:
            raise StopIteration
        return self.left

class Mood(enum.Enum):
    GLAD, SAD = 1, 2

class Purse(dict):
    def worth(self):
        return sum(self.values())

TABLE = {i: 0.5 * i for i in range(100)}
NEAR = [[(i + j) % 40 for j in range(1 + i % 3)] for i in range(40)]
HERD = [Node(i) for i in range(40)]
"""

DICTS = """
d = {}
for i in range(60):
    key = r(25)
    if key in d and u() < 0.5:
        del d[key]
    else:
        d[key] = d.get(key, 0) + u()
return weigh(d), weigh(d.values()), len(d), weigh(a * b for a, b in d.items())

d = defaultdict(float)
for _ in range(40):
    d[r(3), "ab"[r(2)]] += p
return d[0, "a"], d[1.0, "b"], len(d), weigh(x for x, _ in d.keys()), (2, "a") in d

c = Counter(r(6) for _ in range(k + 9))
c.update([r(9), 7])
c[r(9)] -= 1
(top, count), = c.most_common(1)
return top, count, c[8], c.total(), weigh((c + c - Counter([7])).elements()), len(c)

d = {r(5): i for i in range(k + 3)}
e = dict(d)
e.setdefault(r(9), 7)
x, y = e.pop(r(5), -1), d.copy().popitem()[0]
return x, y, d == e, d != d.copy(), weigh((d | e).values()), max(d, key=d.get), weigh(sorted(e))

d = OrderedDict()
for _ in range(40):
    d[key := r(9)] = u()
    d.move_to_end(key)
    if len(d) > 4:
        d.popitem(last=False)
return weigh(d), weigh(reversed(d))

d = {}
for _ in range(k + 20):
    key = [Cell(r(2), r(2)), Mood.SAD, None, f"n{r(3)}", "n1", 0.5, True, 1][r(8)]
    d[key] = d.get(key, 0) + 1
return weigh(d.values())

d = Purse()
for _ in range(k + 5):
    d[r(4)] = u()
return d.worth(), isinstance(d, Purse), bool(d)

total = 0.0
for _ in range(40):
    TABLE[r(120)] = total = total + TABLE[r(100)]
for key, value in TABLE.items():
    total += key * value * (u() < p)
return total

state = {i: "s" for i in range(50)}
for _ in range(12):
    after = state.copy()
    for i in state:
        if state[i] == "s" and u() < 0.05:
            after[i] = "i"
    state = after
return weigh(x == "i" for x in state.values())

d = {r(4): 1 for _ in range(k)}
e = {9: 2, **d, 0: 5}
return weigh(e), weigh(e.values()), Counter(e)[0], weigh(defaultdict(int, e).values())

d = {0: 1}
try:
    for key in d:
        d[r(2)] = 2
except RuntimeError:
    return -1
return len(d)

log = []
for i in range(k + 2):
    log.append({"time": u(), "kind": "ab"[r(2)]})
    if u() < 0.5:
        log[r(len(log))]["late"] = 1.0
return weigh(x["time"] + x.get("late", 0) for x in log if x["kind"] == "a")
"""

SETS = """
s = set()
for _ in range(70):
    (s.add if u() < 0.6 else s.discard)(r(30))
return weigh(sorted(s)), len(s), 3 in s, max(s, default=0)

a, b = {r(6) for _ in range(5)}, set([r(6), r(6), 2])
parts = a | b, a & b, a - b, a ^ b, {1, 2} - a, {1, 2}.union(b)
return [weigh(sorted(x)) for x in parts], a <= b, a >= a & b, a == set(a), a.isdisjoint(b)

s, total = {r(9), r(9), r(9)}, 0
s |= {20}
s -= {r(9)}
while s:
    total += s.pop()
return total

nodes = [Node(i) for i in range(k + 3)]
chosen = {nodes[r(len(nodes))] for _ in range(4)}
return sum(x.value for x in chosen), nodes[0] in chosen

s = set()
s |= {r(8), 3}
return weigh(sorted(s))

x = y = 0
visited = {(0, 0)}
for _ in range(50):
    x, y = x + r(3) - 1, y + r(3) - 1
    visited.add((x, y))
return len(visited)
"""

NESTED = """
lines = [[] for _ in range(k + 2)]
for _ in range(40):
    line = lines[r(len(lines))]
    if line and u() < 0.4:
        line.pop(0)
    else:
        line.append(u())
return weigh(weigh(x) for x in lines), len(min(lines, key=len))

lines = [deque() for _ in range(12)]
for _ in range(60):
    a, b = lines[r(12)], lines[r(12)]
    a.appendleft(u()) if u() < 0.3 else a.append(u())
    if len(b) > 1:
        a.append(b.popleft())
return weigh(weigh(x) for x in lines)

groups = defaultdict(list)
for i in range(30):
    groups[r(5)].append(u())
for x in groups.values():
    x.sort()
    x += x[:1]
first = groups[0] + groups[1]
groups[0].clear()
return weigh(weigh(x) for x in groups.values()), weigh(first), np.sum(groups[1])

links = {}
for _ in range(30):
    a, b = r(6), r(6)
    links.setdefault(a, {})[b] = u()
    links.setdefault(b, {}).pop(r(6), None)
return weigh(weigh(x.values()) + weigh(x) for x in links.values())

nodes = [Node(0)]
for i in range(k + 20):
    parent = nodes[r(len(nodes))]
    nodes.append(Node(u()))
    parent.children.append(nodes[-1])
    parent.seen.add(r(3))
def size(node):
    return node.value + len(node.seen) + sum(size(x) for x in node.children)
return size(nodes[0])

rows = [[0, 1.5] for _ in range(k + 1)]
rows[r(len(rows))].append(2)
same = rows[0]
same[r(2)] += 5
return weigh(weigh(x) for x in rows)

heaps = [[] for _ in range(k + 1)]
for _ in range(20):
    heapq.heappush(heaps[r(len(heaps))], u())
return weigh(heapq.heappop(x) for x in heaps if x)

lines, total = [queue.Queue(3), queue.PriorityQueue(), queue.LifoQueue()], 0.0
for _ in range(30):
    for line in lines:
        try:
            total = 2 * total + (line.get_nowait() if u() < 0.4 else line.put_nowait(u()) or 0)
        except (queue.Empty, queue.Full):
            total -= 1
return total, lines[1].qsize(), isinstance(lines[2], queue.Queue)

t = tuple(r(3) for _ in range(k + 1))
return len(t), t == (1,), weigh((5,) + t + t[1:]), isinstance(t, tuple), t.count(0)

at = 0
for _ in range(30):
    at = NEAR[at][r(len(NEAR[at]))]
return at
"""

OBJECTS = """
herd = []
for _ in range(k + 2):
    herd.append(Blank())
    herd[-1].weight = u()
    if u() < 0.5:
        herd[0].mark = 2
return weigh(x.weight + getattr(x, "mark", 0) + hasattr(x, "mark") for x in herd)

club = Blank()
club.members = []
for _ in range(k + 20):
    Member(club)
return weigh(x.number * len(x.club.members) for x in club.members)

best = first = Node(u())
for _ in range(40):
    other = Node(u())
    if other.value > best.value:
        best = other
    first.value += 0.02
    best.value *= 0.99
return best.value, first.value, best is first

flock = [Node(np.array([u(), 1.0])) for _ in range(k + 2)]
flock[1].value = flock[0].value
for _ in range(20):
    bird = flock[r(len(flock))]
    bird.value += flock[0].value * 0.1
    bird.value[r(2)] *= p
return sum(x.value for x in flock)

flock, track = [Node(np.zeros(2)) for _ in range(k + 1)], []
for _ in range(20):
    flock[0].value += u()
    track.append(flock[0].value)
return sum(track)

a = [0.0]
b = a if k else [1.0]
b.append(2)
return weigh(a)

for _ in range(60):
    HERD[r(40)].value += HERD[r(40)].value * p
return weigh(x.value for x in HERD)

herd = [Node(u()) for _ in range(500)]
for _ in range(2):
    for one in herd:
        one.value += herd[r(500)].value * p
return herd[7].value

items = [Node(1)]
one = items[0]
one.other = None
for _ in range(r(4)):
    items.append(Node(2))
    one.other = items[r(2)] if r(2) else None
for _ in range(3):
    one = items[r(len(items))]
    items[0].value += 1
return weigh(x.value for x in items), one.value, items[0].other is one
"""


COPIES = """
old = [Node(u()) for _ in range(k + 1)]
for x in old:
    x.seen.add(r(3))
new = copy.deepcopy(old)
new[r(k + 1)].value += 5
new[0].seen.add(7)
return weigh(x.value + len(x.seen) for x in old + new)

grid = [[[] for _ in range(2)] for _ in range(2)]
total = 0
for t in range(20):
    old = copy.deepcopy(grid)
    grid[r(2)][r(2)].append(t)
    total += weigh(len(cell) for row in old for cell in row)
return total

d = {(r(3), r(3)): [u()] for _ in range(k + 2)}
e = copy.deepcopy(d)
for key in d:
    d[key].append(1.0)
return weigh(sum(x) for x in d.values()) + 100 * weigh(sum(x) for x in e.values())

club = Blank()
club.members = []
for _ in range(k + 1):
    Member(club)
twin = copy.deepcopy(club)
Member(twin)
return [twin.members[0].club is twin, club.members[0].club is twin, len(club.members)]

shared = [1.0] * k
a, b = copy.deepcopy((shared, shared))
a.append(2.0)
return len(b) + 10 * len(shared)

old = [np.full(2, u()) for _ in range(k + 1)]
new = copy.deepcopy(old)
new[0][1] += 1
return old[0] + 10 * new[0]

herd = [Node(i) for i in range(k + 2)]
return len({id(herd[r(k + 2)]) for _ in range(3)})

seen, at = {Spot(0, 0): 1}, Spot(0, 0)
for _ in range(20):
    at = Spot(at.x + r(3) - 1, r(2))
    seen[at] = seen.get(at, 0) + 1
return weigh(seen.values()) + (Spot(1, 1) in seen) + ((0, 5) in seen)

paths = {(0, 1): 5, (): 7}
for _ in range(6):
    path = tuple(r(2) for _ in range(r(3)))
    paths[path] = paths.get(path, 0) + 1
return weigh(paths.values()), (1, 1) in paths, len({Spot(k, 1), Spot(1, k), Cell(k, 1)})

herd = [Node((u(), i)) for i in range(k + 2)]
values = sorted(map(operator.attrgetter('value'), herd), key=operator.itemgetter(0))
return weigh(map(operator.methodcaller('count', 1), values))

ring = deque(range(k + 3))
ring.rotate(r(9) - 4)
ring.append(7)
ring.rotate()
return weigh(ring)

return functools.reduce(lambda a, b: 2 * a + b, [u() for _ in range(k + 1)])

twice = copy.deepcopy([Node(1)] * (k + 2))
twice[0].value = u()
return twice[-1].value, twice[0] is twice[1]

row = [0] * (k + 1)
rows = copy.deepcopy([row for _ in range(k + 2)])
rows[0][0] = u()
return rows[1][0], row[0]

ring = [Node(u()) for _ in range(k + 2)]
for i, one in enumerate(ring):
    one.children.append(ring[i - 1])
    one.seen.add(ring[0])
other = copy.deepcopy(ring[0])
other.children[0].value += 5
last = other
for _ in ring:
    last = last.children[0]
return last is other, other in other.seen, other.children[0].value, ring[-1].value

club = Blank()
club.members = []
for _ in range(k + 2):
    Member(club)
one = copy.deepcopy(club.members[1])
one.club.members[1].number = 9
return one.number, club.members[1].number, one.club is club, len(one.club.members)
"""


FUNCTIONS = """
calls = []
for i in range(k + 1):
    x = u()
    calls.append(lambda y, x=x, *, z=i: x * y + z)
return weigh(f(p) for f in calls), calls[0](1, z=2)

calls = []
for i in range(k + 2):
    calls.append(lambda: i + p)
return weigh(f() for f in calls), calls[0] is calls[1], calls[0] == calls[0]

def counter(step):
    total = 0
    def add(times):
        nonlocal total
        total += step * times
        return total
    return add, lambda: total
pairs = [counter(u()) for _ in range(k + 2)]
for _ in range(9):
    pairs[r(len(pairs))][0](r(3))
return weigh(read() for _, read in pairs)

agenda, log = [], []
def arrive(now):
    size = u()
    def leave(later):
        log.append(size * (later - now))
    heapq.heappush(agenda, (now + u(), leave))
    if now < 4:
        heapq.heappush(agenda, (now + u(), lambda t: arrive(t)))
arrive(0.0)
while agenda:
    now, action = heapq.heappop(agenda)
    action(now)
return weigh(log)

def scaled(a, b, *, c=1):
    return a * b + c
calls = [functools.partial(scaled, u(), c=r(3)) for _ in range(k + 1)]
return weigh(f(2) for f in calls), calls[-1](1, c=7), calls[0].args[0]

f = lambda x: x
for _ in range(k):
    f = [lambda x: x + 1, lambda x, y=u(): x * y][r(2)]
return f(p), callable(f)

rules = {}
for _ in range(k + 3):
    rules[r(4)] = (lambda limit: lambda x: min(x, limit))(u())
first = next(iter(rules.values()))
return weigh(f(0.5) for f in rules.values()), weigh(sorted([0.9, 0.1, 0.5], key=first))

def make(a):
    return [lambda c: a + b * c for b in range(r(3))]
calls = []
while u() < 0.8:
    calls += make(u())
return weigh(f(2) for f in calls)

return int("123"[r(3)]) + float(["1.5", "2"][r(2)])
"""

IDENTITY = """
pairs = Counter(frozenset((r(3), r(3))) for _ in range(k + 9))
one = frozenset([r(3), 1])
return weigh(pairs.values()), pairs[frozenset({0, 1})], pairs[one], one == {1}, len(one | {2})

a = Blank()
herd, one = [a], a
for _ in range(k):
    one = Blank() if u() < 0.3 else one
return one in herd, herd == [one], {a: 1}.get(one, 0), len({a, one}), (one, 1) in {(a, 1)}

a = Blank()
one = Blank() if u() < 0.5 else a
return one in [a]

a = Blank()
one = Blank() if u() < 0.5 else a
return {a: 1}.get(one, 0)

a = Blank()
one = Blank() if u() < 0.5 else a
return len({a, one})

a = Blank()
one = Blank() if u() < 0.5 else a
return [one] == [a]
"""

ITERATORS = """
runs = [(x, len(list(group))) for x, group in itertools.groupby([r(2) for _ in range(k + 6)])]
return weigh(x + 2 * n for x, n in runs)

return max(sum(1 for _ in group) for _, group in itertools.groupby(range(9), lambda _: r(2)))

walk = Countdown(k + 3)
first = next(walk)
return first, weigh(walk), next(walk, -1), weigh(a * b for a, b in zip(Countdown(4), Countdown(k)))
"""


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(body, id=f"{name}{number}")
        for name in "DICTS SETS NESTED OBJECTS COPIES FUNCTIONS IDENTITY ITERATORS".split()
        for number, body in enumerate(globals()[name].strip().split("\n\n"))
    ],
)
@pytest.mark.sweep
def test_like_python(body):
    function = script(body, PRELUDE)

    def reset():
        exec(PRELUDE, function.__globals__)

    assert_like_python(function, 0.75, samples=5, before=reset)


@pytest.mark.parametrize(
    "body",
    [
        "d = {'ab'[r(2)] * (i + 1): 1 for i in range(k)}\nd[r(2)] = 1\nreturn len(dict(**d))",
        "d = OrderedDict({r(3): 1, 5: 2})\ntry:\n    d.move_to_end(5, last=False)\n"
        "except Exception:\n    pass\nreturn weigh(d)",
        "flock = [Node(np.zeros(2)) for _ in range(k + 1)]\nflock[0].value += 1\n"
        "parts = [x.value[:1] for x in flock]\nflock[0].value += 1\nreturn parts[0]",
        "return len(copy.deepcopy([np.zeros(2)] * (k + 2)))",
        "return len({Vague(k, 3), Vague(3, k)})",
        "return tuple([1] * k)",
        "return k, queue.Queue()",
        "return np.sum(1j * np.random.random(2) != None)",
        "a, b = Blank(), Blank()\nreturn id(a if u() < 0.5 else b) == id(a)",
    ],
)
def test_what_the_heap_cannot_do_is_refused(body):
    with pytest.raises(stocc.TraceError):
        stocc.compile(script(body, PRELUDE))(0.5)


@pytest.mark.parametrize(
    ("body", "exact"),
    [
        ("a, b = np.random.choice(HERD, 2, replace=False)\nreturn (a is b) + u()", 0.5),
        ("return sum(x.value for x in np.random.choice(HERD[: k + 2], 3))", 3),
        ("return np.random.permutation([Node(i) for i in range(k + 2)])[0].value", 1),
        ("return np.sum(np.random.choice([None, Blank()], 2) == None)", 1),
        ("return np.sum(np.array(np.where(np.random.random(3) < p)) == 1)", 0.75),
        ("return list(np.random.choice(['a', 'b'], 4, p=[p, 1 - p])).count('a')", 3),
    ],
)
def test_numpy_chooses_among_objects_and_names(body, exact):
    mean = stocc.compile(script(body, PRELUDE)).mean(0.75, samples=20_000, seed=0)
    assert_estimates(mean, exact, 0.02)


def urns(p):
    urns = {}
    for _ in range(3):
        urns.setdefault(np.random.binomial(2, p), []).append(p)
    return sum(key * sum(balls) ** 2 for key, balls in urns.items()) + len(set(urns))


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("method", ["triples", "score", "enumerate"])
def test_every_estimator_works_on_the_heap(method, mode):
    slope = stocc.grad(urns, method=method, mode=mode)(0.4, samples=100_000, seed=0)
    assert_estimates(slope, exact_derivative(urns, 0.4), 0.1)


def rules_and_rows(p):
    def scaling(factor):
        return lambda x: factor * x + p

    rules = [scaling(p * i) for i in range(1 + np.random.binomial(2, p))]
    rows = [np.full(1 + np.random.binomial(1, p), rule(p)) for rule in rules]
    return sum(row.sum() ** 2 for row in rows)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_derivatives_pass_through_stored_closures_and_arrays_of_random_length(mode):
    slope = stocc.grad(rules_and_rows, mode=mode)(0.4, samples=100_000, seed=0)
    assert_estimates(slope, exact_derivative(rules_and_rows, 0.4), 0.1)


def test_the_second_order_works_on_the_heap():
    curve = stocc.hessian(urns)(0.4, samples=200_000, seed=0)
    assert_estimates(curve, exact_derivatives(urns, 0.4, 2)[2], 0.5)


def test_the_code_follows_the_source_and_not_the_population():
    body = "herd = [Node(u()) for _ in range({})]\nreturn sum(x.value for x in herd if u() < p)"
    few, many = (stocc.compile(script(body.format(n), PRELUDE)).ir(0.5) for n in (100, 100_000))
    assert len([*many.walk()]) < min(len([*few.walk()]), 100)
