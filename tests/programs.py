"""Random programs, as Hypothesis strategies of source text."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)

PRELUDE = """
class Box:
    def __init__(self):
        self.n = 0

    def bump(self, k, q):
        if k > 0 and np.random.random() < q:
            self.n += k
            return 1
        return 0

def model(p):
    a, b, x = 0, 1, p
    box, pair, table = Box(), [0, 2], {"k": 1}
    same = pair
"""
PLACES = ["a", "b", "box.n", "pair[0]", "same[1]", "pair[a % 2]", "table['k']"]


class Writer:
    """Integers stay small and floats finite. With `discrete`, every draw has few outcomes."""

    def __init__(self, random, discrete):
        self.random, self.discrete = random, discrete
        self.loops = 0

    def one_of(self, *forms):
        """A form, with each {i}, {f}, {c} and {q} filled by an integer, float, test or chance."""
        self.depth += 1
        form = self.random.choice(forms)
        parts = {"i": "integer", "f": "real", "c": "test", "q": "chance", "v": "vector"}
        first, *pieces = form.split("{")
        text = first + "".join(getattr(self, parts[piece[0]])() + piece[2:] for piece in pieces)
        self.depth -= 1
        return text

    depth = 0
    prelude = PRELUDE
    ending = "    return a + b * box.n + pair[0] - same[1] + table['k'], x * (1 + a)"

    def is_leaf(self):
        return self.depth > 2 or self.random.random() < 0.3

    def integer(self):
        if self.is_leaf():
            return self.one_of(*PLACES, "1", "2", "(-3)")
        draws = ["np.random.binomial(2, {q})", "np.random.choice(3, p=[p / 2, 0.5, (1 - p) / 2])"]
        return self.one_of(
            *["({i} + {i})", "({i} - {i})", "({i} * {i} % 5)", "({i} // 2)", "({i} % -3)"],
            *[
                "max({i}, {i})",
                "abs({i})",
                "int({c})",
                "({i} if {c} else {i})",
                "box.bump({i} % 3, {q})",
            ],
            *(draws if self.discrete else ["int(5 * np.random.random())", "math.floor({f})"]),
        )

    def real(self):
        if self.is_leaf():
            return self.one_of("x", "p", "0.7", "x")
        return self.one_of(
            *["({f} + {i})", "({f} * math.sin({f}))", "({f} / (1 + {f} ** 2))", "math.cos({f})"],
            *["({f} if {c} else {f})", "math.exp(-abs({i}) * p)", "min({f}, 1.2345)"],
            *([] if self.discrete else ["np.random.random()", "({f} % 1.5)"]),
        )

    def chance(self):
        return self.one_of(
            "p", "p * p", "(1 - p)", "0.4", "(p / (1 + abs({i})))", "(0.5 + 0.4 * math.sin({f}))"
        )

    def test(self):
        if self.is_leaf():
            return self.one_of(
                "(np.random.random() < {q})", "({q} > np.random.random())", "(a < b)"
            )
        return self.one_of(
            *["({c} and {c})", "({c} or {c})", "(not {c})", "({i} <= {i} < {i})", "({i} != {i})"],
            *["(np.random.random() > {q})", "(np.random.random() < 0.13 + p * {i})"],
        )

    def block(self, depth, in_loop):
        count = self.random.randint(1, 3) + (not depth)
        lines = [line for _ in range(count) for line in self.statement(depth, in_loop)]
        return ["    " + line for line in lines]

    def assignment(self):
        place = self.random.choice(PLACES)
        forms = [place + " = {i} % 7", place + " += {i} % 3", "x = math.tanh({f})", "a, b = b, a"]
        return self.one_of(*forms, "pair = [{i} % 4, pair[0]]")

    def statement(self, depth, in_loop):
        kinds = ["assign"] * 3 + ["if", "for", "while", "exit"] * (depth < 2) + ["exit"] * in_loop
        kind = self.random.choice(kinds)
        if kind == "assign":
            return [self.assignment()]
        if kind == "exit":
            exits = ["break", "continue"] if in_loop else []
            return [self.one_of("if {c}:"), "    " + self.one_of(*exits, "return {i}, {f}")]
        if kind == "if":
            lines = [self.one_of("if {c}:"), *self.block(depth + 1, in_loop)]
            other = [self.one_of("else:", "elif {c}:"), *self.block(depth + 1, in_loop)]
            return lines + other * self.random.randint(0, 1)
        self.loops += 1
        name = f"n{self.loops}"
        if kind == "for":
            head = [self.one_of(f"for {name} in range(2):", f"for {name} in range({{i}} % 3):")]
        else:
            head = [f"{name} = 0", self.one_of(f"while {name} < 2 and {{c}}:"), f"    {name} += 1"]
        return [*head, f"    b += {name}", *self.block(depth + 1, True)]

    def program(self):
        return self.prelude + "\n".join([*self.block(0, False), self.ending]) + "\n"


class ArrayWriter(Writer):
    """Adds vectors of three and a 3 × 3 grid, with views of them, which are written in place."""

    prelude = f"""{PRELUDE}    u, v, grid = np.arange(3), np.array([2, 0, 1]), np.eye(3, dtype=int)
    w, row, flat, turned = np.full(3, p), grid[1], grid.reshape(-1), grid.T
"""
    ending = "    return a + b + box.n + (u - 2 * v + grid @ [1, 2, 3]) @ [1, -1, 2], x + w @ u"

    def integer(self):
        if self.random.random() < 0.6:
            return super().integer()
        return self.one_of(
            *["int({v}[{i} % 3])", "int({v}.sum())", "int({v}.max())", "int({v}.argmin())"],
            *["int(grid[{i} % 3][{i} % -3])", "int(flat[{i} % 9])", "int(u[v > 1].sum())"],
        )

    def real(self):
        if self.random.random() < 0.7:
            return super().real()
        return self.one_of("float(w[{i} % 3])", "float(np.sin(w) @ {v})", "float(np.mean(w))")

    def vector(self):
        if self.is_leaf():
            return self.one_of("u", "v", "row", "turned[0]", "u[::-1]", "flat[2:5]")
        return self.one_of(
            *["({v} + {v})", "({v} * {i} % 4)", "np.roll({v}, {i})", "np.cumsum({v})"],
            *["np.sort({v})", "{v}[{v} % 3]", "(grid @ {v} % 5)", "grid[:, {i} % 3]"],
            *["np.where({v} > {i}, {v}, 1)", "np.array([{i}, 1, {i}])", "grid.sum(0)"],
            *["np.append({v}[1:], {i})", "(np.random.random(3) < {q}).astype(int)"],
            *["({v} if {c} else {v})", "np.bincount({v} % 3, minlength=3)"],
        )

    def assignment(self):
        return self.one_of(
            *["u = {v} % 5", "v = {v} % 4", "u, v = v + 0, u + 0", "w = np.tanh(w * {f} + {v})"],
            *["u[{i} % 3] = {i} % 4", "v[:] = {v} % 3", "u[{v} > 1] = 0", "w[{i} % 3] *= p"],
            *["row += {v} % 2", "flat[{i} % 9] += 1", "turned[{i} % 3] = {v} % 3", "v.sort()"],
            *["grid[{i} % 3][{i} % 3] = {i} % 3", "np.add.at(u, {v} % 3, 1)", "u[1:] = u[:-1]"],
            *[
                "grid[:] = turned % 4",
                "grid[{v} % 3, u % 3] = 2",
                "a = {i} % 7",
                "x = math.tanh({f})",
            ],
        )


class ThresholdWriter(Writer):
    """Compares, rounds and ranks continuous draws, several times each, against the parameter."""

    prelude = f"{PRELUDE}    u, z = np.random.random(), np.random.normal()\n"
    ending = "    return a + b + box.n, math.tanh(x)"

    def is_leaf(self):
        return self.depth > 1 or self.random.random() < 0.5

    def real(self):
        if self.is_leaf():
            return self.one_of("p", "p", "0.7", "x", "u", "z", "np.random.normal(p)")
        return self.one_of(
            *["({f} + p)", "({f} * p)", "({f} - {f})", "math.exp(p * {f} / 3)", "abs({f})"],
            *["np.random.exponential(p)", "(-np.log(np.random.random()) / p)", "max({f}, {f})"],
            *["({f} if {c} else {f})", "(np.random.normal() + {f})", "math.sin({f})"],
        )

    def test(self):
        return self.one_of(
            *["({f} < {f})"] * 3, "(u < {q})", "(z > {q})", "(np.random.random() < {q})"
        )

    def integer(self):
        if self.random.random() < 0.8:
            return self.one_of("a", "b", "1", "int({c})", "int({c})")
        return self.one_of(
            *["math.floor({f})", "round({f})", "int(np.sign({f}))", "int({f} % 1 < 0.5)"],
            *["int(np.argmax([{f}, {f}]))", "int(np.searchsorted([0, p, 1], {f}))"],
        )

    def assignment(self):
        return self.one_of("a += {i} % 3", "b = {i} % 4", "x = {f}", "z = np.random.normal()")

    def block(self, depth, in_loop):
        count = 1 + (self.random.random() < 0.5)
        return ["    " + line for _ in range(count) for line in self.statement(depth + 1, in_loop)]


class SizeWriter(Writer):
    """Adds a list, a queue, a heap, objects and an array of random length, and a recursion."""

    prelude = f"""
import heapq
from collections import deque

class Item:
    def __init__(self, k, w):
        self.k, self.w = k, w

def descend(q, left, seen):
    seen.append(left)
    if left <= 0 or np.random.random() > q:
        return 1
    return 1 + sum(descend(q / 2, left - 1 - k, seen) for k in range(1 + left % 2))
{PRELUDE}    xs, line, heap, items, v = [1], deque(), [], [Item(1, p)], np.array([1, 2])
    if np.random.random() < 0.5:
        xs.append(2)
    v = v[: len(xs)]
    w = v * p
"""
    ending = (
        "    sizes = len(xs) + 2 * len(line) + (heap[0][0] if heap else 0) + v.sum() + items[0].k\n"
        "    return a + b + sum(xs) % 5 + sizes, x + w.sum() + sum(item.w for item in items)"
    )

    def integer(self):
        if self.is_leaf() or self.random.random() < 0.6:
            return super().integer()
        return self.one_of(
            *["len(xs)", "(xs.pop() if xs else 0)", "(xs[a % len(xs)] if xs else len(v))"],
            *["(line.popleft() if line else 1)", "(heapq.heappop(heap)[1] if heap else 2)"],
            *["int((v > {i}).sum())", "items[b % len(items)].k", "max(xs, default=0)"],
            *["descend({q} / 2, {i} % 3, xs)", "int(np.sort(np.append(v, 1))[-1])"],
        )

    def assignment(self):
        if self.random.random() < 0.25:
            return super().assignment()
        return self.one_of(
            *["xs.append({i} % 4)", "xs = [k + 1 for k in xs if k != 2]", "xs += [1] * ({i} % 3)"],
            *["xs = sorted(xs)[1:]", "line.append({i} % 3)", "line.appendleft(b % 3)"],
            *["heapq.heappush(heap, ({i} % 3, {i} % 2))", "items.append(Item({i} % 3, {f}))"],
            *["items[-1].k += 1", "items[0].w *= math.sin({f})", "items.reverse()"],
            *[
                "v = np.append(v, {i} % 3)",
                "v = v[v != {i} % 3]",
                "v = np.repeat(v, v % 2 + 1)[:3]",
            ],
            *["v[v > 1] -= 1", "w = np.cumsum(np.append(w, {f}))[-3:]", "w = np.sin(w[::-1]) * p"],
            *["v = np.array(xs + [0]) % 3", "w = np.delete(np.append(w, x), 0) + len(xs)"],
        )


def programs(discrete, arrays=False, thresholds=False, sizes=False):
    writer = ThresholdWriter if thresholds else ArrayWriter if arrays else Writer
    writer = SizeWriter if sizes else writer
    return st.randoms(use_true_random=True).map(lambda random: writer(random, discrete).program())
