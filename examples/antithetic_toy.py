"""The variance of the multi-sample estimators on a toy: Figure 2 of Dimitriev and Zhou, "CARMS:
Categorical-antithetic-REINFORCE multi-sample gradient estimator" (2021).
"""

import matplotlib.pyplot as plt
import numpy as np

import stocc
from stocc.methods import ARSM, CARMS, LOORF, Unordered

VALUES = np.outer([1, 2, 3], [1, 2, 3])


@stocc.compile
def toy(logits):
    hot = stocc.random.categorical(logits=logits)[:, None] == np.arange(3)
    # The sum is positive. Without abs, each draw would be credited with its own row alone.
    return abs((VALUES * hot).sum())


methods = {
    "CARMS": CARMS(3),
    "Gumbel (biased)": CARMS(3, sampler="gumbel"),
    "LOORF": LOORF(3),
    "Unordered": Unordered(3),
    "ARSM": ARSM(),
}
rng, concentrations = np.random.default_rng(0), [1, 10, 100, 1000]
chances = [rng.dirichlet([alpha] * 3, 3) for alpha in concentrations]
figure, axes = plt.subplots(len(methods), len(chances), figsize=(8, 9), layout="constrained")
for row, (name, method) in zip(axes, methods.items(), strict=True):
    estimator = stocc.grad(toy, method=method)
    variances = [estimator.sample(np.log(p), samples=20_000, seed=0).var(0) for p in chances]
    print(f"{name:15} summed variance:", *(f"{x.sum():6.2f}" for x in variances))
    for ax, variance in zip(row, variances, strict=True):
        image = ax.imshow(np.log(variance), vmin=-2, vmax=0.8)
        ax.set(xticks=[], yticks=[])
    row[0].set_ylabel(name)
for ax, alpha in zip(axes[0], concentrations, strict=True):
    ax.set_title(f"α = {alpha}")
figure.colorbar(
    image, ax=axes, extend="min", label="log variance of each logit's derivative", shrink=0.5
)
plt.savefig("antithetic_toy.png", dpi=120)
print("wrote antithetic_toy.png")

p = chances[-1]
slope = stocc.grad(toy, method=CARMS(3))(np.log(p), samples=100_000, seed=1)
print(f"estimate: {slope.value[2, 2]:.4f} ± {slope.stderr[2, 2]:.4f}")
print(f"exact:    {p[2, 2] * (VALUES[2, 2] - p[2] @ VALUES[2]):.4f}")
