"""The sensitivities of a gene's expression, simulated by Gillespie's direct method."""

import numpy as np
import scipy.linalg

import stocc

NAMES = ["transcription", "translation", "decay of RNA", "decay of protein"]
CHANGES = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


@stocc.compile
def proteins(rates, horizon):
    t, counts = 0.0, np.array([0, 0])
    while True:
        rna, protein = counts
        propensities = rates * np.array([1, rna, rna, protein])
        total = propensities.sum()
        t += -np.log(np.random.random()) / total
        if t > horizon:
            return protein
        counts += CHANGES[np.searchsorted(np.cumsum(propensities), np.random.random() * total)]


def exact_mean(rates, horizon):
    """The means of (1, RNA, protein) obey a linear equation."""
    flow = np.array([[0, 0, 0], [rates[0], -rates[2], 0], [0, rates[1], -rates[3]]])
    return scipy.linalg.expm(horizon * flow)[2, 0]


rates, horizon = np.array([2.0, 3.0, 1.0, 0.5]), 4.0
slopes = stocc.grad(proteins)(rates, horizon, samples=100_000, seed=0)
for name, value, error, h in zip(NAMES, slopes.value, slopes.stderr, 1e-5 * np.eye(4), strict=True):
    exact = (exact_mean(rates + h, horizon) - exact_mean(rates - h, horizon)) / 2e-5
    print(f"{name}\n  estimate: {value:.3f} ± {error:.3f}\n  exact:    {exact:.3f}")
print(stocc.grad(proteins).explain(rates, horizon, samples=100_000))
