"""A random walk that is pulled back to zero: how does its spread change with the pull?

The model is that of Arya, Schauer, Schäfer and Rackauckas, "Automatic Differentiation of Programs
with Discrete Randomness" (2022), and the plot is the curve for triples of their Figure 4b.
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


derivative = stocc.grad(walk)
print("estimate:", derivative(100.0, 100, samples=1_000_000, seed=0))
print(f"exact:    {(exact_mean(100.001, 100) - exact_mean(99.999, 100)) / 0.002:.4f}")

lengths = [10, 20, 50, 100, 200, 500, 1000]
variances = [derivative.sample(float(n), n, samples=50_000, seed=0).var() for n in lengths]
plt.loglog(lengths, variances, "o-", label="stochastic triples")
plt.xlabel("steps n, with p = n")
plt.ylabel("variance of one estimate")
plt.legend()
plt.savefig("walk.png", dpi=150)
print("wrote walk.png")
