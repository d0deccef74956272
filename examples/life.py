"""A Game of Life whose rules hold 95% of the time: section 3.3 of Arya et al. (2022).

How does the final population change with the density at the start? The picture is their Figure 4c:
one final board, and what one more living cell at the start would have changed in it.
"""

import matplotlib.pyplot as plt
import numpy as np

import stocc


@stocc.compile
def play(p, size=25, steps=10):
    board = np.random.random((size, size)) < p
    for _ in range(steps):
        cells = board.astype(int)
        near = sum(np.roll(cells, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1)) - cells
        thrives = (near == 3) | (board & (near == 2))
        board = np.random.random((size, size)) < np.where(thrives, 0.95, 0.05)
    return board


@stocc.compile
def population(p):
    return play(p).sum()


print("estimate:", stocc.grad(population)(0.5, samples=200_000, seed=0))

# One seed gives both runs the same uniforms, which couples them.
high, low = (population.sample(p, samples=100_000, seed=1) for p in (0.51, 0.49))
differences = (high - low) / 0.02
error = differences.std() / np.sqrt(len(differences))
print(f"finite differences: {differences.mean():.0f} ± {error:.0f}")

# Of twenty triples, show the one whose alternative path differs most.
triples = stocc.triple(play).sample(0.5, samples=20, seed=0)
shown = np.abs(triples.jump).sum(axis=(1, 2)).argmax()
plt.imshow(triples.value[shown], cmap="gray", vmin=-1.5, vmax=1)
for change, marker, label in [(1, "P", "alive instead"), (-1, "X", "dead instead")]:
    rows, columns = np.nonzero(triples.jump[shown] == change)
    plt.scatter(columns, rows, marker=marker, edgecolors="black", s=70, label=label)
plt.axis("off")
plt.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.savefig("life.png", dpi=150, bbox_inches="tight")
print("wrote life.png")
