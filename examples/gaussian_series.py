"""The Taylor series of ⟨x²⟩ in a Gaussian's width, and how its variance depends on the trajectory.

After Catumba, Ramos and Zaldivar, Stochastic automatic differentiation for Monte Carlo processes,
section 4 and Figure 2.
"""

import matplotlib.pyplot as plt
import numpy as np

from stocc import mcmc


def action(x, sigma):
    return x**2 / (2 * sigma**2)


def square(x, sigma):
    return x**2


series = mcmc.hamiltonian(action, square, 0.0, 1.0, order=2, chains=16, seed=0)
print("estimate:", series.derivative(1))
print("exact:   ", 2.0)

lengths, variances = np.linspace(0.4, 4, 19), []
for length in lengths:
    run = {"step_size": length / 20, "steps": 20, "chains": 16, "samples": 2000, "warmup": 200}
    series = mcmc.hamiltonian(action, square, 0.0, 1.0, order=2, seed=1, **run)
    variances.append([series.coefficient(n).stderr ** 2 * 32_000 for n in range(3)])

plt.semilogy(lengths, variances, "o-", label=[f"order {n}" for n in range(3)])
plt.xlabel("mean length of a trajectory")
plt.ylabel("variance of a sample, with its autocorrelation")
plt.legend()
plt.savefig("gaussian_series.png")
print("wrote gaussian_series.png")
