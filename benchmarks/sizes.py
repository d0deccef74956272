"""Programs of random size, against the very same functions compiled by Numba."""

import heapq

import numba
import numpy as np
from timing import demand_agreement, timed

import stocc


def family_by_list(m, founders):
    alive, total = [1.0] * founders, 0.0
    while len(alive) > 0:
        trait = alive.pop()
        total += trait
        for _ in range(np.random.poisson(m)):
            alive.append(0.5 * trait + np.random.random())
    return total


def family_by_array(m, founders):
    alive, total = np.ones(founders), 0.0
    while alive.size > 0:
        total += alive.sum()
        alive = np.repeat(alive, np.random.poisson(m, alive.size))
        alive = 0.5 * alive + np.random.random(alive.size)
    return total


def descendants(m):
    total = 1
    for _ in range(np.random.poisson(m)):
        total += descendants(m)
    return total


def family_by_recursion(m, founders):
    total = 0
    for _ in range(founders):
        total += descendants(m)
    return total


def thinning(p, rate):
    times = np.random.random(np.random.poisson(rate))
    return np.sqrt(times[np.random.random(times.size) < p * times].sum())


def servers(arrival, customers):
    events, line, busy, left, waited = [(0.0, 0)], [0.0][:0], 0, customers, 0.0
    while len(events) > 0:
        now, kind = heapq.heappop(events)
        if kind == 0:
            line.append(now)
            left -= 1
            if left > 0:
                heapq.heappush(events, (now + np.random.exponential(1 / arrival), 0))
        else:
            busy -= 1
        if len(line) > 0 and busy < 3:
            waited += now - line.pop(0)
            busy += 1
            heapq.heappush(events, (now + np.random.exponential(1.0), 1))
    return waited / customers


WORKLOADS = [
    (family_by_list, 0.8, 200),
    (family_by_array, 0.8, 200),
    (family_by_recursion, 0.8, 200),
    (thinning, 0.5, 1000),
    (servers, 2.0, 1000),
]


def by_numba(model):
    """Numba looks a function's callees up among its globals, so it gets a namespace of its own."""
    names = dict(globals())
    for function in (descendants, model):
        names[function.__name__] = numba.njit(type(model)(function.__code__, names))
    one = names[model.__name__]

    @numba.njit(parallel=True)
    def many(parameter, size, samples):
        results = np.empty(samples)
        for i in numba.prange(samples):
            results[i] = one(parameter, size)
        return results

    return many


def compare(samples=4000):
    print(
        "Random sizes: speed against Numba, and the cost of a derivative and of 10 times the size."
    )
    for model, *args in WORKLOADS:
        mean = stocc.compile(model).mean
        ours, estimate = timed(mean, *args, samples=samples, seed=1)
        theirs, draws = timed(by_numba(model), *args, samples)
        demand_agreement(estimate, draws)
        derivative, slope = timed(stocc.grad(model), *args, samples=samples, seed=1)
        larger, _ = timed(mean, args[0], 10 * args[1], samples=samples, seed=1)
        print(
            f"  {model.__name__:20} speed {theirs / ours:5.2f}x  larger {larger / ours:5.1f}x"
            f"  derivative {derivative / ours:4.1f} simulations, by {slope.method}"
        )


if __name__ == "__main__":
    compare()
