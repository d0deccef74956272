"""Derivatives of array programs with many draws."""

import itertools

import numpy as np
import scipy.special

import stocc
from tests.references import assert_estimates, slope


def thriving(board):
    """The chance of life in the next step, for boards on the last two axes."""
    cells = board.astype(int)
    near = sum(np.roll(cells, (i, j), (-2, -1)) for i in (-1, 0, 1) for j in (-1, 0, 1)) - cells
    return np.where((near == 3) | (board & (near == 2)), 0.95, 0.05)


def life(p, size, steps):
    board = np.random.random((size, size)) < p
    for _ in range(steps):
        board = np.random.random((size, size)) < thriving(board)
    return board.sum()


def test_life_on_a_tiny_board_agrees_with_the_sum_over_all_boards():
    boards = np.array(list(itertools.product([False, True], repeat=9)))
    chances = thriving(boards.reshape(-1, 3, 3)).reshape(-1, 1, 9)
    transitions = np.where(boards, chances, 1 - chances).prod(-1)

    def mean(p):
        return np.where(boards, p, 1 - p).prod(-1) @ transitions @ transitions @ boards.sum(-1)

    value, derivative = stocc.value_and_grad(life)(0.45, 3, 2, samples=10**7, seed=0)
    assert_estimates(value, mean(0.45), 0.001)
    assert_estimates(derivative, slope(mean, 0.45), 0.01)


def test_life_on_a_larger_board_agrees_with_coupled_differences_in_plain_numpy():
    rng, count, step = np.random.default_rng(0), 40_000, 0.01
    boards = rng.random((count, 10, 10)) < np.reshape([0.2 - step, 0.2 + step], (2, 1, 1, 1))
    for _ in range(3):
        boards = rng.random((count, 10, 10)) < thriving(boards)
    differences = np.diff(boards.sum((2, 3)), axis=0)[0] / (2 * step)
    estimate = stocc.grad(life)(0.2, 10, 3, samples=10**6, seed=0)
    error = np.hypot(estimate.stderr, differences.std() / np.sqrt(count))
    assert error < 0.03 * estimate.value
    assert abs(estimate.value - differences.mean()) < 4 * error


def test_a_large_board_runs_one_sample_at_a_time():
    def bonds(p):
        occupied = np.random.random((70, 70)) < p
        return (occupied & np.roll(occupied, 1, 0)).mean()

    assert "in lanes" in str(stocc.grad(bonds).stages(0.3)["loops"])
    assert_estimates(stocc.grad(bonds)(0.3, samples=40_000, seed=0), 0.6, 0.004)


def test_alleles_that_die_out_keep_a_probability_of_zero():
    def wright_fisher(s):
        shares = np.ones(3) / 3
        for _ in range(6):
            weights = shares * np.array([1, 1 + s, 1 - s / 2])
            shares = np.random.multinomial(4, weights / weights.sum()) / 4
        return shares

    states = np.array([x for x in itertools.product(range(5), repeat=3) if sum(x) == 4])

    def mean(s):
        weights = np.r_[[[1, 1, 1]], states] * np.array([1, 1 + s, 1 - s / 2])
        powers = (weights / weights.sum(1, keepdims=True))[:, None] ** states
        moves = 24 * (powers / scipy.special.factorial(states)).prod(-1)
        return moves[0] @ np.linalg.matrix_power(moves[1:], 5) @ states / 4

    assert_estimates(stocc.grad(wright_fisher)(0.1, samples=10**6, seed=0), slope(mean, 0.1), 0.002)
