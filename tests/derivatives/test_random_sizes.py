"""Programs of random size against closed forms, and at their limits."""

import heapq
import math
import random
from collections import deque

import numpy as np
import pytest
import scipy.stats

import stocc
from tests.references import assert_estimates, slope


def progeny_by_list(m):
    alive, total = [0], 0
    while alive:
        age = alive.pop()
        total += 1 + 0 * age
        for _ in range(np.random.poisson(m)):
            alive.append(age + 1)
    return total


def progeny_by_array(m):
    alive, total = np.ones(1), 0.0
    while alive.size:
        total += alive.sum()
        alive = np.repeat(alive, np.random.poisson(m * alive))
    return total


def progeny_by_recursion(m):
    return 1 + sum(progeny_by_recursion(m) for _ in range(np.random.poisson(m)))


@pytest.mark.parametrize("model", [progeny_by_list, progeny_by_array, progeny_by_recursion])
@pytest.mark.parametrize(
    "options", [{"method": "triples"}, {"method": "score"}, {"mode": "reverse"}], ids=str
)
def test_total_progeny(model, options):
    mean, rise = stocc.value_and_grad(model, **options)(0.5, samples=100_000, seed=0)
    assert_estimates(mean, 1 / (1 - 0.5), within=0.01)
    assert_estimates(rise, 1 / (1 - 0.5) ** 2, within=0.1)


def test_higher_orders_of_a_recursion():
    curve = stocc.hessian(progeny_by_recursion)(0.3, samples=1_600_000, seed=0)
    assert_estimates(curve, 2 / 0.7**3, within=0.2)


def compound(rate, scale):
    return np.random.exponential(scale, np.random.poisson(rate)).sum() ** 2


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_compound_sum(mode):
    rate, scale = 3.0, 0.5
    mean, slopes = stocc.value_and_grad(compound, (0, 1), mode=mode)(
        rate, scale, samples=100_000, seed=0
    )
    assert_estimates(mean, (2 * rate + rate**2) * scale**2, within=0.03)
    exact = (2 + 2 * rate) * scale**2, 2 * (2 * rate + rate**2) * scale
    assert_estimates(slopes, exact, within=0.1)


def thinned(rate, p):
    times = np.sort(np.random.random(np.random.poisson(rate)))
    kept = times[np.random.random(len(times)) < p * times]
    return len(kept) ** 2


@pytest.mark.parametrize("options", [{"mode": "forward"}, {"mode": "reverse"}, {"method": "score"}])
def test_a_thinned_poisson_process(options):
    rate, p = 6.0, 0.5
    count = rate * p / 2
    mean, slopes = stocc.value_and_grad(thinned, (0, 1), **options)(
        rate, p, samples=200_000, seed=0
    )
    assert_estimates(mean, count + count**2, within=0.02)
    assert_estimates(slopes, np.array([p, rate]) / 2 * (1 + 2 * count), within=0.1)


def waiting_in_a_busy_period(arrival, service, servers):
    events, line, busy, waited = [(0.0, "arrival")], deque(), 0, 0.0
    while True:
        now, kind = heapq.heappop(events)
        if kind == "arrival":
            line.append(now)
            heapq.heappush(events, (now + np.random.exponential(1 / arrival), "arrival"))
        else:
            busy -= 1
        if line and busy < servers:
            waited += now - line.popleft()
            busy += 1
            heapq.heappush(events, (now + np.random.exponential(1 / service), "departure"))
        if not busy:
            return waited


def erlang(arrival, service, servers):
    """The mean length of the line, times the mean length of a cycle."""
    load, use = arrival / service, arrival / service / servers
    return load**servers / math.factorial(servers) * use / (1 - use) ** 2 / arrival


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_queue_with_several_servers(mode):
    estimator = stocc.value_and_grad(waiting_in_a_busy_period, (0, 1), mode=mode)
    mean, slopes = estimator(1.0, 1.0, 2, samples=400_000, seed=0)
    assert_estimates(mean, erlang(1.0, 1.0, 2), within=0.01)
    exact = slope(lambda x: erlang(x, 1.0, 2), 1.0), slope(lambda x: erlang(1.0, x, 2), 1.0)
    assert_estimates(slopes, exact, within=0.15)


class Cell:
    def __init__(self, size):
        self.size = size


def mass(growth, p):
    cells = [Cell(1.0)]
    for _ in range(4):
        for cell in cells[:]:
            cell.size *= growth
            if np.random.random() < p:
                cells.append(Cell(cell.size))
    return sum(cell.size for cell in cells)


@pytest.mark.parametrize("options", [{"mode": "forward"}, {"mode": "reverse"}, {"method": "score"}])
def test_traits_of_objects_carry_derivatives(options):
    slopes = stocc.grad(mass, (0, 1), **options)(1.1, 0.3, samples=100_000, seed=0)
    assert_estimates(slopes, 4 * (1.1 * 1.3) ** 3 * np.array([1.3, 1.1]), within=0.15)


def test_draws_in_a_recursion_stay_coupled():
    def tree(p, depth=0):
        if depth == 30 or np.random.random() < 0.6:
            return np.random.normal() + (np.random.random() < p)
        return tree(p, depth + 1) + tree(p, depth + 1)

    def leaves(p):
        return tree(p) + 100 * np.random.normal()

    slopes = stocc.grad(leaves, method="triples").sample(0.5, samples=200, seed=0)
    np.testing.assert_allclose(slopes, np.round(slopes), atol=1e-9)
    assert slopes.max() > 4


def choices(p):
    rng = np.random.default_rng()
    n = 2 + rng.binomial(3, 0.5)
    weights = p ** np.arange(n)
    order = list(range(n))
    random.shuffle(order)
    return (
        rng.choice(n, size=n, p=weights / weights.sum()).sum(),
        random.choices(order, [p**i for i in order])[0],
        rng.choice(weights, n - 1, replace=False).sum() + rng.permutation(n)[0],
        scipy.stats.norm(weights).rvs().sum() + scipy.stats.poisson.rvs(p, size=n).sum(),
        (rng.normal([p, 1.0], size=(n, 2)) ** 2).sum() + rng.dirichlet([1, p], n)[:, 0].sum(),
    )


def mean_choices(p):
    def given(n):
        weights = p ** np.arange(n)
        index = weights @ np.arange(n) / weights.sum()
        picks = weights.mean() * (n - 1) + (n - 1) / 2
        return np.array(
            [n * index, index, picks, weights.sum() + n * p, n * (3 + p**2 + 1 / (1 + p))]
        )

    return sum(scipy.stats.binom.pmf(k, 3, 0.5) * given(2 + k) for k in range(4))


def test_choices_among_and_draws_of_a_random_number():
    mean, rise = stocc.value_and_grad(choices)(0.7, samples=100_000, seed=0)
    assert_estimates(mean, mean_choices(0.7), within=0.03)
    assert_estimates(rise, slope(mean_choices, 0.7), within=0.1)


def test_smoothing_is_marked_as_biased_where_a_size_moves():
    assert stocc.grad(compound, method="smooth")(3.0, 0.5, samples=100).bias


def test_enumeration_follows_a_size():
    def model(p):
        return np.arange(np.random.binomial(3, p)).sum()

    assert stocc.grad(model, method="enumerate")(0.5, samples=4).value == pytest.approx(6 * 0.5)


def test_the_order_of_a_sort_is_a_jump_and_its_values_are_not():
    def times(shift):
        return np.append(np.random.gamma(shift, size=np.random.poisson(2.0)), 1.0)

    def least(shift):
        return np.sort(times(shift))[0]

    exact = slope(
        lambda a: scipy.integrate.quad(lambda t: np.exp(-2 * scipy.stats.gamma.cdf(t, a)), 0, 1)[0],
        1.5,
        step=1e-3,
    )
    assert_estimates(stocc.grad(least)(1.5, samples=50_000, seed=0), exact, within=0.005)
    with pytest.raises(stocc.DerivativeError, match="flips"):
        stocc.hessian(lambda a: np.argsort(times(a) + np.sin(a * times(a)[0]))[0])(1.5)


def endless(p):
    return endless(p) + 1  # here


def doubling(p):
    x = np.ones(1)
    while np.random.random() < 2 * p:
        x = np.concatenate([x, x])  # here
    return x.sum()


def exploding(p):
    alive = [1.0]
    while alive:
        alive.pop()
        for _ in range(1 + np.random.poisson(8 * p)):
            alive.append(p)  # here
    return 0


def popping(p):
    xs = [1] * np.random.poisson(p)
    return xs.pop()  # here


def largest(p):
    return np.random.random(np.random.poisson(p)).max()  # here


def unequal(p):
    return (np.ones(2 + np.random.poisson(p)) + np.ones(2)).sum()  # here


def ragged(p):
    return np.zeros(np.random.poisson(p))  # here


def test_a_list_of_lists_with_random_lengths():
    def nested(p):
        rows = [[0] * np.random.poisson(p) for _ in range(np.random.poisson(p))]
        return sum(len(row) for row in rows)

    assert_estimates(stocc.grad(nested)(1.5, samples=20_000, seed=0), 3.0, 0.05)


@pytest.mark.parametrize(
    ("model", "kind", "text"),
    [
        (endless, stocc.LimitError, "nested over 100,000 deep"),
        (doubling, stocc.LimitError, "the limit is 10,000,000"),
        (exploding, stocc.LimitError, "the limit is 10,000,000"),
        (popping, stocc.DomainError, "pop from an empty list"),
        (largest, stocc.DomainError, "an empty array has no maximum"),
        (unequal, stocc.DomainError, "do not go together"),
        (ragged, stocc.TraceError, "Reduce it .* or pad it"),
    ],
)
def test_bad_sizes_are_errors_with_the_line(model, kind, text):
    with pytest.raises(kind, match=text) as caught:
        stocc.compile(model).mean(0.5, samples=200, seed=0)
    assert "# here" in str(caught.value)
