"""The laws of drawing from an urn, with the balls put back and without."""

import math
from collections.abc import Sequence

from stocc.ir import shaping
from stocc.ir.build import apply, cond, equal, floor, full, log, loop, minimum, repeat, sqrt, where
from stocc.ir.graph import Value
from stocc.ir.types import FLOAT, INT, Type
from stocc.laws.counting import COUNTED_OUT, count_up, log_poisson
from stocc.laws.discrete import BINOMIAL
from stocc.laws.law import DiscreteLaw, Jump, rejection, uniform


class Multinomial(DiscreteLaw):
    """The counts of `n` categorical draws, along the last axis of `p`, which sums to one."""

    name = "multinomial"
    shares = joint = True

    def sample(self, counters: Value, n: Value, p: Value) -> Value:
        """Each count but the last is binomial, given those before it."""
        last = p.shape[-1] - 1

        rest = shaping.flip(apply("cumsum", shaping.flip(p)))
        shares = shaping.move_axis(where(rest > 0, p / rest, 0.0), -1, 0)
        rows = shaping.move_axis(counters, -1, 0)

        def step(k: Value, counts: Value, left: Value) -> list[Value]:
            count = BINOMIAL.sample(shaping.row(rows, k), left, shaping.row(shares, k))
            return [shaping.with_row(counts, k, count), left - count]

        counts, left = repeat(last, step, [full(Type(INT, rows.shape)), n])
        return shaping.move_axis(shaping.with_row(counts, last, left), 0, -1)

    def jumps(
        self, counts: Value, operands: Sequence[Value], speed: Value, sided: bool
    ) -> list[Jump]:
        """One of the n draws, taken at random, moves from its category j to k at the rate n dpₖ.

        The jump has k's counter and names j. The last counter, which the sampler spares, picks j.
        """
        counters, n, _ = operands
        spare = shaping.take_last(counters, full(Type(INT, n.shape), counts.shape[-1] - 1))
        taken = minimum((uniform(spare) * n).astype(INT), n - 1)
        donor = shaping.search(apply("cumsum", counts), taken, right=True)
        donor, trials = (shaping.place(x, counts.shape) for x in (donor, n))
        stays = equal(donor, shaping.coordinate(counts.shape, -1))
        return [Jump(donor, where(stays, 0.0, trials * speed))]

    def log_density(self, counts: Value, n: Value, p: Value) -> Value:
        return counts * log(where(counts > 0, p, 1.0))

    def mean(self, n: Value, p: Value) -> Value:
        return shaping.place(n, p.shape) * p

    def jumped(self, counts: Value, picked: Value, to: Value) -> Value:
        moved = shaping.place(shaping.reduce("or", picked, 1), counts.shape)
        return counts + picked - (moved & equal(shaping.coordinate(counts.shape, -1), to))


class Hypergeometric(DiscreteLaw):
    """The good balls among those taken."""

    name = "hypergeometric"

    def sample_one(self, counter: Value, good: Value, bad: Value, taken: Value) -> Value:
        # Of the four counts (good or bad, taken or left), draw the one with the least mean.
        left = good + bad - taken
        few, part = minimum(good, bad), minimum(taken, left)
        a, m, total = (x.astype(FLOAT) for x in (few, part, good + bad))
        (count,) = cond(
            a * m <= COUNTED_OUT * total,
            lambda: [_by_counting(counter, a, m, total)],
            lambda: [_by_ratio_of_uniforms(counter, a, m, total)],
        )
        count = minimum(count, minimum(few, part))
        good_in_part = where(good <= bad, count, part - count)
        return where(taken <= left, good_in_part, good - good_in_part)


def _by_counting(counter: Value, a: Value, m: Value, total: Value) -> Value:
    """The masses are summed first: the first one's formula would lose digits in a large urn."""

    def growth(k: Value) -> Value:
        return (a - k) * (m - k) / (total - a - m + k + 1)

    def add(k: Value, masses: Value, mass: Value) -> list[Value]:
        return [mass > 2.0**-56 * masses, masses + mass, mass * growth(k.astype(FLOAT)) / (k + 1)]

    masses, _ = loop(4 * int(COUNTED_OUT), add, [0.0, 1.0])
    return count_up(uniform(counter), 1 / masses, lambda k, r: growth(k) * r)


def _by_ratio_of_uniforms(counter: Value, a: Value, m: Value, total: Value) -> Value:
    """Stadlober's method (1989). The law is that of four Poisson counts, given their margins."""
    means = [x * y / total for x in (a, total - a) for y in (m, total - m)]
    variance = means[0] * means[3] / (total - 1)
    width = math.sqrt(8 / math.e) * sqrt(variance + 0.5) + (3 - math.sqrt(12 / math.e))

    def log_mass(k: Value) -> Value:
        excess = k - means[0]
        first, *others = map(log_poisson, means, (excess, -excess, -excess, excess))
        return sum(others, first)

    top = log_mass(floor((a + 1) * (m + 1) / (total + 2)))

    def attempt(first: Value, second: Value) -> tuple[Value, Value]:
        u = 1 - uniform(second)
        k = floor(means[0] + 0.5 + width * (uniform(first) - 0.5) / u)
        return 2 * log(u) <= log_mass(k) - top, k.astype(INT)

    return rejection(counter, 2, attempt, INT)


MULTINOMIAL, HYPERGEOMETRIC = Multinomial(), Hypergeometric()
