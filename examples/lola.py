"""Learning with opponent-learning awareness, by DiCE: Figure 1 of Foerster et al. (2018).

Two agents learn the iterated prisoner's dilemma. Each imagines the other taking some steps of
learning, and differentiates through those steps. Naive agents, with no lookahead, end up defecting.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

import stocc

PAYOFF = np.array([[-1.0, -3.0], [0.0, -2.0]])  # by own move, then the other's; 1 is defecting
ROUNDS, DISCOUNT, BATCH, UPDATES, INNER_RATE, OUTER_RATE = 150, 0.96, 64, 200, 1.0, 0.3


@stocc.compile
def play(logits, discount):
    """The first player's return. Each sees the last moves from its own side."""
    defect, mine, theirs, total, weight = expit(logits), 0, 0, 0.0, 1.0
    for _ in range(ROUNDS):
        a = int(np.random.random() < defect[0, mine])
        b = int(np.random.random() < defect[1, theirs])
        total += weight * PAYOFF[a, b]
        mine, theirs, weight = 1 + 2 * a + b, 1 + 2 * b + a, weight * discount
    return total


gradient, curvature = stocc.grad(play, method="dice"), stocc.hvp(play)


def lookahead_gradient(own, other, lookaheads, run):
    imagined = [other]
    for _ in range(lookaheads):
        step = gradient(np.array([imagined[-1], own]), DISCOUNT, **run).value[0]
        imagined.append(imagined[-1] + INNER_RATE * step)
    total, through_other = gradient(np.array([own, imagined.pop()]), DISCOUNT, **run).value
    for earlier in reversed(imagined):  # The chain rule, back through each imagined step.
        vector = np.array([through_other, np.zeros(5)])
        product = curvature(np.array([earlier, own]), DISCOUNT, vector=vector, **run).value
        through_other = through_other + INNER_RATE * product[0]
        total = total + INNER_RATE * product[1]
    return total


def learn(lookaheads, seed):
    """The joint reward a round after each update."""
    run = {"samples": BATCH, "seed": np.random.default_rng(seed)}
    logits, rewards = np.zeros((2, 5)), []
    for _ in range(UPDATES):
        slopes = [lookahead_gradient(*x, lookaheads, run) for x in (logits, logits[::-1])]
        logits = logits + OUTER_RATE * np.array(slopes)
        rewards.append(np.mean([play.mean(x, 1.0, **run).value for x in (logits, logits[::-1])]))
    return np.array(rewards) / ROUNDS


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--lookaheads", type=int, nargs="+", default=[0, 1, 2, 3])
options, final = parser.parse_args(), {}
for lookaheads in options.lookaheads:
    runs = np.array([learn(lookaheads, seed) for seed in range(options.seeds)])
    final[lookaheads] = runs[:, -1].mean()
    print(f"{lookaheads} lookaheads: a joint reward of {final[lookaheads]:.2f} a round")
    plt.plot(runs.mean(axis=0), label=f"{lookaheads} lookaheads")
    plt.fill_between(range(UPDATES), runs.min(axis=0), runs.max(axis=0), alpha=0.15)
plt.xlabel("updates")
plt.ylabel("joint reward a round")
plt.legend()
plt.savefig("lola.png", dpi=150)
print("wrote lola.png")
