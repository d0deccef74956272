"""A queue with several servers: how does the wait change with the rates of arrival and service?"""

import heapq
import math
from collections import deque

import numpy as np

import stocc


@stocc.compile
def busy_period(arrival, service, servers):
    """From one customer's arrival at an empty shop until it is empty again."""
    events, line = [(0.0, "arrival")], deque()
    busy, served, waited = 0, 0, 0.0
    while True:
        now, kind = heapq.heappop(events)
        if kind == "arrival":
            line.append(now)
            heapq.heappush(events, (now + np.random.exponential(1 / arrival), "arrival"))
        else:
            busy -= 1
        if line and busy < servers:
            waited += now - line.popleft()
            busy, served = busy + 1, served + 1
            heapq.heappush(events, (now + np.random.exponential(1 / service), "departure"))
        if not busy:
            return waited, served


def exact_wait(arrival, service, servers):
    """Erlang's formula."""
    load = arrival / service
    full = load**servers / math.factorial(servers) / (1 - load / servers)
    chance = full / (full + sum(load**k / math.factorial(k) for k in range(servers)))
    return chance / (servers * service - arrival)


rates, servers = np.array([2.0, 1.0]), 3
means = busy_period.mean(*rates, servers, samples=1_000_000, seed=0)
# Busy periods are independent and alike, so the long-run wait is the ratio of their means.
wait = means.value[0] / means.value[1]
print(f"mean wait: {wait:.4f}, and by Erlang's formula {exact_wait(*rates, servers):.4f}")


def excess(arrival, service):
    """Its derivative, over the mean number served, is that of the ratio."""
    waited, served = busy_period(arrival, service, servers)
    return (waited - wait * served) / means.value[1]


for position, name in enumerate(("arrival", "service")):
    slope = stocc.grad(excess, name)(*rates, samples=400_000, seed=1)
    step = 1e-6 * np.eye(2)[position]
    exact = (exact_wait(*rates + step, servers) - exact_wait(*rates - step, servers)) / 2e-6
    print(f"derivative in the {name} rate")
    print(f"  estimate: {slope.value:.3f} ± {slope.stderr:.3f}")
    print(f"  exact:    {exact:.3f}")
