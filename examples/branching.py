"""A population whose members pass a trait on, with mutation, and breed the faster for it."""

import matplotlib.pyplot as plt
import numpy as np

import stocc


class Individual:
    def __init__(self, trait):
        self.trait = trait

    def children(self, fertility, mutation):
        for _ in range(np.random.poisson(fertility * np.exp(self.trait))):
            yield Individual(np.random.normal(self.trait, mutation))


@stocc.compile
def sizes(fertility, mutation, generations):
    population, counts = [Individual(0.0) for _ in range(5)], []
    for _ in range(generations):
        population = [x for parent in population for x in parent.children(fertility, mutation)]
        counts.append(len(population))
    return np.array(counts)


fertility, mutation, generations = 0.95, 0.08, 8
counts, slope = stocc.value_and_grad(sizes, "mutation")(
    fertility, mutation, generations, samples=200_000, seed=0
)

# Along one line of descent, the traits of n parents sum to a normal with this variance.
n = np.arange(1, generations + 1)
spread = (n - 1) * n * (2 * n - 1) / 6
exact = 5 * fertility**n * np.exp(mutation**2 * spread / 2) * mutation * spread
print(f"estimate: {slope.value[-1]:.2f} ± {slope.stderr[-1]:.2f}")
print(f"exact:    {exact[-1]:.2f}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(n, counts.value)
left.set(xlabel="generation", ylabel="expected population")
right.errorbar(n, slope.value, 2 * slope.stderr, fmt=".", label="stocc, ± 2 standard errors")
right.plot(n, exact, label="exact")
right.set(xlabel="generation", ylabel="derivative in the size of mutations")
right.legend()
plt.savefig("branching.png", dpi=150)
print("wrote branching.png")
