"""Minimising a mean over a density that is known up to a constant, by SGD and by Adam.

After Catumba, Ramos and Zaldivar, Stochastic automatic differentiation for Monte Carlo processes,
section 5.1 and Figure 3. The least value is at theta = (0, 0).
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad

import stocc
from stocc import mcmc


def action(x, theta):
    return (x[0] ** 2 + x[0] ** 4) / (theta[0] ** 2 + 1) + x[1] ** 2 / 2 + theta[1] * x[0] * x[1]


def loss(x, theta):
    return x @ x


def descend(adam, steps=200):
    theta, x, path = np.array([1.0, 1.0]), np.zeros(2), []
    momentum = squares = 0
    for step in range(1, steps + 1):
        chain = mcmc.metropolis(action, x, theta, scale=1.2, samples=1000, warmup=0, seed=step)
        series, x = mcmc.reweight(action, loss, chain, theta, order=1), chain.draws[-1]
        slope = np.array([series.derivative(1, 0).value, series.derivative(0, 1).value])
        path.append([series.coefficient(0, 0).value, *theta])
        if adam:
            momentum, squares = 0.9 * momentum + 0.1 * slope, 0.999 * squares + 0.001 * slope**2
            slope = 0.2 * momentum / (1 - 0.9**step) / np.sqrt(squares / (1 - 0.999**step))
        theta = theta - 0.1 * slope
    return np.array(path)


with warnings.catch_warnings(action="ignore", category=stocc.StoccWarning):  # Steps may be rough.
    paths = {"SGD": descend(adam=False), "Adam": descend(adam=True)}

theta = paths["Adam"][-1, 1:]
chain = mcmc.hmc(action, np.zeros(2), theta, seed=0)
moments = [quad(lambda x, n=n: x**n * np.exp(-(x**2) - x**4), -9, 9)[0] for n in (0, 2)]
print(f"Adam ends at theta = {theta.round(3)}")
print("estimate:", mcmc.reweight(action, loss, chain, theta, order=0).coefficient(0, 0))
print("the least:", least := 1 + moments[1] / moments[0])

figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
for column, (ax, label) in enumerate(zip(axes, ("⟨x₁² + x₂²⟩", "θ₁", "θ₂"), strict=True)):
    for name, path in paths.items():
        ax.plot(path[:, column], label=name)
    ax.set(xlabel="step", ylabel=label)
axes[0].axhline(least, color="black", linestyle="--", label="the least")
axes[0].legend()
figure.savefig("chain_descent.png")
print("wrote chain_descent.png")
