"""A library in pure Python is traced as the user's code is. Gymnasium is the example."""

import gymnasium
import numpy as np
import pytest

import stocc
from tests.references import assert_estimates

pytestmark = pytest.mark.narrow


def balancing(skill, seed=None):
    environment = gymnasium.make("CartPole-v1", max_episode_steps=60)
    seen, _ = environment.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        is_right = np.random.random() < (skill if seen[2] > 0 else 1 - skill)
        seen, reward, fallen, cut, _ = environment.step(int(is_right))
        total, done = total + reward, fallen or cut
    return total


def test_cart_pole_agrees_with_plain_python():
    ours = stocc.compile(balancing).mean(0.7, samples=20_000, seed=0)
    np.random.seed(0)
    theirs = [balancing(0.7, seed) for seed in range(1000)]
    error = np.hypot(ours.stderr, np.std(theirs) / len(theirs) ** 0.5)
    assert error < 0.6
    assert abs(ours.value - np.mean(theirs)) < 4 * error


def lake():
    return gymnasium.make("FrozenLake-v1", desc=["SFF", "FHF", "FFG"], disable_env_checker=True)


def crossing(down):
    environment = lake()
    environment.reset()
    for _ in range(30):
        _, reward, ended, _, _ = environment.step(1 if np.random.random() < down else 0)
        if ended:
            return reward
    return 0.0


def chance_of_crossing(down):
    table = lake().unwrapped.P
    worth = np.zeros(9)
    for _ in range(30):
        later, worth = worth, np.zeros(9)
        for state, moves in table.items():
            for move, share in ((1, down), (0, 1 - down)):
                for chance, after, reward, ended in moves[move]:
                    worth[state] += share * chance * (reward + (not ended) * later[after])
    return worth[0]


def test_frozen_lake_has_the_derivative_of_its_markov_chain():
    exact = (chance_of_crossing(0.7001) - chance_of_crossing(0.6999)) / 0.0002
    assert_estimates(stocc.grad(crossing)(0.7, samples=100_000, seed=0), exact, 0.02)
