"""A random walk that is pulled back to zero: how does its spread change with the pull?

The model is that of Arya, Schauer, Schäfer and Rackauckas, "Automatic Differentiation of Programs
with Discrete Randomness" (2022), and the plot is their Figure 4b.
"""

import matplotlib.pyplot as plt
import numpy as np

import stocc


@stocc.compile
def walk(p, n):
    x = 0
    for _ in range(n):
        x += 1 if np.random.random() < np.exp(-x / p) else -1
    return x**2


def exact_mean(p, n):
    """By the transition matrix."""
    x = np.arange(n + 1)
    up = np.exp(-x / p)
    transitions = np.diag(up[:-1], 1) + np.diag(1 - up[1:], -1)
    return np.linalg.matrix_power(transitions, n)[0] @ x**2


print("estimate:", stocc.grad(walk)(100.0, 100, samples=1_000_000, seed=0))
print(f"exact:    {(exact_mean(100.001, 100) - exact_mean(99.999, 100)) / 0.002:.4f}")

lengths = [10, 30, 100, 300, 1000]
methods = {
    "score function": stocc.methods.DiCE(baseline=None),
    "score function with a baseline": "score",
    "stochastic triples": "triples",
}
for label, method in methods.items():
    estimates = [stocc.grad(walk, method=method).sample(n, n, seed=0) for n in lengths]
    plt.loglog(lengths, np.var(estimates, axis=1), "o-", label=label)
plt.xlabel("steps n, with p = n")
plt.ylabel("variance of one estimate")
plt.legend()
plt.savefig("walk.png", dpi=150)
print("wrote walk.png")
