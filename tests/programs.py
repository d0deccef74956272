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
        parts = {"i": self.integer, "f": self.real, "c": self.test, "q": self.chance}
        first, *pieces = form.split("{")
        text = first + "".join(parts[piece[0]]() + piece[2:] for piece in pieces)
        self.depth -= 1
        return text

    depth = 0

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

    def statement(self, depth, in_loop):
        kinds = ["assign"] * 3 + ["if", "for", "while", "exit"] * (depth < 2) + ["exit"] * in_loop
        kind = self.random.choice(kinds)
        if kind == "assign":
            place = self.random.choice(PLACES)
            forms = [
                place + " = {i} % 7",
                place + " += {i} % 3",
                "x = math.tanh({f})",
                "a, b = b, a",
            ]
            return [self.one_of(*forms, "pair = [{i} % 4, pair[0]]")]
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
        ending = "    return a + b * box.n + pair[0] - same[1] + table['k'], x * (1 + a)"
        return PRELUDE + "\n".join([*self.block(0, False), ending]) + "\n"


def programs(discrete):
    return st.randoms(use_true_random=True).map(lambda random: Writer(random, discrete).program())
