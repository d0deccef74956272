"""How a Bayesian regression's variances depend on the width of its prior, to the fifth order.

After Catumba, Ramos and Zaldivar, Stochastic automatic differentiation for Monte Carlo processes,
section 5.2, Table 1 and Figure 5. The data are made up here.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import stocc
from stocc import mcmc

rng = np.random.default_rng(0)
points = np.sort(rng.uniform(-1, 1, 30))
design, noise = np.vander(points, 4, increasing=True), 0.05 + 0.3 * points**2
data = design.sum(1) + noise * rng.normal(size=30)
READINGS = np.vstack([np.eye(4), 0.5 ** np.arange(4)])  # the coefficients, and the fit at 0.5
WIDTH, ORDER = 0.3, 5


def action(phi, width):
    misfit = (data - design @ phi) / noise
    return misfit @ misfit / 2 + ((phi - 1) ** 2).sum() / (2 * width**2)


def moments(phi, width):
    values = READINGS @ (phi - 1)
    return values, values**2


# The posterior is Gaussian, so its variances are known for any width.
precisions, axes = np.linalg.eigh(design.T @ (design / noise[:, None] ** 2))


def exact(width):
    return (READINGS @ axes) ** 2 @ (1 / (precisions + width**-2))


circle = 0.05 * np.exp(2j * np.pi * np.arange(64) / 64)  # for Cauchy's integral formula
values = np.array([exact(WIDTH + z) for z in circle])
exact_series = [(circle**-n @ values).real / 64 for n in range(ORDER + 1)]

run = {"samples": 5000, "chains": 16, "seed": 0}
with warnings.catch_warnings(action="ignore", category=stocc.StoccWarning):  # Its top is all noise.
    chain = mcmc.hmc(action, np.ones(4), WIDTH, **run)
    found = {"reweighting": mcmc.reweight(action, moments, chain, WIDTH, order=ORDER)}
found["Hamiltonian"] = mcmc.hamiltonian(action, moments, np.ones(4), WIDTH, order=ORDER, **run)
variances = {name: second - first**2 for name, (first, second) in found.items()}

for j in range(4):
    print(
        f"variance of coefficient {j}\n  order {'reweighting':>24} {'Hamiltonian':>24}      exact"
    )
    for n in range(ORDER + 1):
        estimates = (series[j].coefficient(n) for series in variances.values())
        cells = (f"{x.value:12.5g} ± {x.stderr:<9.2g}" for x in estimates)
        print(f"  {n:5}", *cells, f"{exact_series[n][j]:10.5g}")
print("fifth order, of the fit at 0.5\n  estimate:", variances["Hamiltonian"][4].coefficient(5))
print("  exact:   ", exact_series[5][4])

figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
offsets = np.linspace(-0.2, 0.2, 9)
for ax, (name, series) in zip(panels, variances.items(), strict=True):
    series[4].plot(0.2, ax)
    ax.plot(offsets, [exact(WIDTH + x)[4] for x in offsets], "ko", label="exact")
    ax.set(title=name, xlabel=f"prior width - {WIDTH}")
panels[0].set_ylabel("variance of the fit at 0.5")
panels[0].legend()
figure.savefig("prior_width.png")
print("wrote prior_width.png")
