"""The gradient and Hessian of the iterated prisoner's dilemma: Figure 4 of Foerster et al. (2018).

A player has five logits of defecting: one for the start, and one after each pair of moves.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

import stocc

PAYOFF = np.array([[-1.0, -3.0], [0.0, -2.0]])  # by own move, then the other's; 1 is defecting
ROUNDS, DISCOUNT = 150, 0.96


@stocc.compile
def first_players_return(logits):
    defect, state, total = expit(logits), 0, 0.0
    for t in range(ROUNDS):
        a = int(np.random.random() < defect[0, state])
        b = int(np.random.random() < defect[1, state])
        total += DISCOUNT**t * PAYOFF[a, b]
        state = 1 + 2 * a + b
    return total


def exact_return(logits):
    a, b = expit(logits)
    moves = np.stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b], axis=1)
    steps = DISCOUNT * moves[1:]
    visits = np.linalg.solve(np.eye(4) - steps, np.eye(4) - np.linalg.matrix_power(steps, ROUNDS))
    return moves[0] @ visits @ PAYOFF.ravel()


def differences(function):
    nudges = 1e-3 * np.eye(10).reshape(10, 2, 5)
    return lambda x: np.array([function(x + h) - function(x - h) for h in nudges]) / 2e-3


logits = np.random.default_rng(0).normal(size=(2, 5))
gradient = stocc.grad(first_players_return, method="dice")
slopes, curvatures = stocc.value_and_grad(gradient)(logits, samples=100_000, seed=0)
exact_slopes = differences(exact_return)(logits)
exact_curvatures = differences(differences(exact_return))(logits)
print(f"estimate: {curvatures.value[0, 4, 0, 4]:.3f} ± {curvatures.stderr[0, 4, 0, 4]:.3f}")
print(f"exact:    {exact_curvatures[4, 4]:.3f}")

_, panels = plt.subplots(1, 2, figsize=(12, 3.8), width_ratios=(1, 3), layout="constrained")
cases = [("gradient", slopes, exact_slopes), ("Hessian", curvatures, exact_curvatures)]
for panel, (name, estimate, exact) in zip(panels, cases, strict=True):
    correlation = np.corrcoef(estimate.value.ravel(), exact.ravel())[0, 1]
    print(f"correlation of the {name}: {correlation:.5f}")
    panel.plot(exact.ravel(), label="exact")
    panel.plot(estimate.value.ravel(), ".", label="estimate")
    panel.set(title=name, xlabel="entry")
panels[1].legend()
plt.savefig("dilemma.png", dpi=150)
print("wrote dilemma.png")
