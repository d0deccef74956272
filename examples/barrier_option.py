"""The delta and gamma of a call that is void if the price closes any month below a barrier."""

import numpy as np
import scipy.stats

import stocc

STRIKE, BARRIER, RATE, VOLATILITY, MONTHS = 100.0, 90.0, 0.03, 0.25, 12
DRIFT, SPREAD = (RATE - VOLATILITY**2 / 2) / 12, VOLATILITY / np.sqrt(12)


@stocc.compile
def payoff(price):
    for _ in range(MONTHS):
        price *= np.exp(DRIFT + SPREAD * np.random.normal())
        if price < BARRIER:
            return 0.0
    return np.exp(-RATE * MONTHS / 12) * max(price - STRIKE, 0)


def exact_value(price):
    """Back from the last month, on a grid of log prices above the barrier."""
    grid = np.log(BARRIER) + 0.001 * (np.arange(2000) + 0.5)

    def step(start):
        return 0.001 * scipy.stats.norm.pdf(grid, start + DRIFT, SPREAD)

    values, moves = np.maximum(np.exp(grid) - STRIKE, 0), step(grid[:, None])
    for _ in range(MONTHS - 1):
        values = moves @ values
    return np.exp(-RATE * MONTHS / 12) * step(np.log(price)) @ values


low, middle, high = (exact_value(price) for price in (99.9, 100.0, 100.1))
print("gamma\n  estimate:", stocc.hessian(payoff)(100.0, samples=20_000_000, seed=0))
print(f"  exact:    {(high - 2 * middle + low) / 0.01:.5f}")
print("delta\n  estimate:", stocc.grad(payoff)(100.0, rtol=1e-3, seed=0))
print(f"  exact:    {(high - low) / 0.2:.5f}")
