"""The best (s, S) policy: when the stock falls below s, order up to S."""

import matplotlib.pyplot as plt
import numpy as np

import stocc

ORDER, HOLDING, SHORTAGE = 4.5, 1.0, 15.0
WARM_UP, DAYS = 15, 25


@stocc.compile
def daily_cost(policy):
    reorder, full = policy
    stock, cost = full, 0.0
    for day, demand in enumerate(np.random.exponential(size=WARM_UP + DAYS)):
        stock -= demand
        today = HOLDING * max(stock, 0) + SHORTAGE * max(-stock, 0)
        if stock < reorder:
            stock, today = full, today + ORDER
        cost += today * (day >= WARM_UP)
    return cost / DAYS


def long_run_cost(reorder, full):
    """By the renewal-reward theorem. A cycle starts at S, and meets the levels down to s evenly."""
    gap = full - reorder
    holding = HOLDING * (full - 1 + gap * (reorder + gap / 2 - 1))
    return (ORDER + holding + (HOLDING + SHORTAGE) * np.exp(-reorder)) / (1 + gap)


path = [np.array([3.0, 4.0])]
slope = stocc.grad(daily_cost)(path[0], seed=0)[0]
print("derivative of the cost in s, at the start")
print(f"  estimate: {slope.value:.3f} ± {slope.stderr:.3f}")
print(f"  exact:    {(long_run_cost(3 + 1e-6, 4) - long_run_cost(3 - 1e-6, 4)) / 2e-6:.3f}")

best = stocc.minimize(
    daily_cost, path[0], steps=150, samples=256, learning_rate=0.08, seed=0, callback=path.append
)
gap = np.sqrt(2 * ORDER / HOLDING)
reorder = np.log((HOLDING + SHORTAGE) / (HOLDING * (1 + gap)))
print(f"found: s = {best.x[0]:.2f}, S = {best.x[1]:.2f}, cost {long_run_cost(*best.x):.3f}")
print(f"exact: s = {reorder:.2f}, S = {reorder + gap:.2f}, ", end="")
print(f"cost {long_run_cost(reorder, reorder + gap):.3f}")

levels = np.meshgrid(np.linspace(0.3, 3.2, 60), np.linspace(3.3, 6, 60))
plt.clabel(plt.contour(*levels, long_run_cost(*levels), 12, colors="grey"))
plt.plot(*np.transpose(path), ".-", label="steps of stocc.minimize")
plt.plot(reorder, reorder + gap, "k*", markersize=12, label="exact optimum")
plt.gca().set(xlabel="reorder level s", ylabel="order-up-to level S", title="Cost per day")
plt.legend()
plt.savefig("inventory.png", dpi=150)
print("wrote inventory.png")
