"""Estimators derived by hand, for Numba on all cores. Each gives one estimate a sample."""

import math

import numba
import numpy as np

jit = numba.njit(fastmath=True)
parallel = numba.njit(parallel=True, fastmath=True)


@jit
def with_baseline(value, score):
    return (value - value.mean()) * score * len(value) / (len(value) - 1)


@parallel
def walk_triples(p, n, samples):
    out = np.empty(samples)
    for s in numba.prange(samples):
        x, other, weight = 0.0, 0.0, 0.0
        for _ in range(n):
            q, u = math.exp(-x / p), np.random.random()
            other += 1.0 if u < (q if other == x else math.exp(-other / p)) else -1.0
            if u >= q:
                w = q * x / (p * p) / (1 - q)
                weight += w
                if np.random.random() * weight < w:
                    other = x + 1.0
            x += 1.0 if u < q else -1.0
        out[s] = weight * (other * other - x * x)
    return out


@jit
def binomial(n, p):
    u, mass, odds, k = np.random.random(), (1 - p) ** float(n), p / (1 - p), 0
    while u > mass and k < n:
        u -= mass
        k += 1
        mass *= odds * (n - k + 1) / k
    return k


@parallel
def epidemic_score(beta, people, days, samples):
    value, score = np.empty(samples), np.empty(samples)
    for s in numba.prange(samples):
        healthy, ill, total = people - 10, 10, 0.0
        for _ in range(days):
            if ill == 0:
                break
            q = 1 - math.exp(-beta * ill / people)
            caught = binomial(healthy, q)
            total += (caught - healthy * q) / q * ill / people
            ill += caught - binomial(ill, 0.2)
            healthy -= caught
        value[s], score[s] = people - healthy, total
    return with_baseline(value, score)


@parallel
def life_score(p, size, steps, samples):
    value, score = np.empty(samples), np.empty(samples)
    for s in numba.prange(samples):
        cells = (np.random.random((size, size)) < p).astype(np.int8)
        score[s] = (cells.sum() - p * size * size) / (p * (1 - p))
        board = np.empty((size + 2, size + 2), np.int8)
        for _ in range(steps):
            board[1:-1, 1:-1] = cells
            for k in range(1, size + 1):
                board[0, k], board[-1, k] = board[size, k], board[1, k]
            for k in range(size + 2):
                board[k, 0], board[k, -1] = board[k, size], board[k, 1]
            for i in range(size):
                for j in range(size):
                    near = board[i, j] + board[i, j + 1] + board[i, j + 2]
                    near += board[i + 1, j] + board[i + 1, j + 2]
                    near += board[i + 2, j] + board[i + 2, j + 1] + board[i + 2, j + 2]
                    thrives = (near == 3) | ((near == 2) & (board[i + 1, j + 1] == 1))
                    cells[i, j] = np.random.random() < (0.95 if thrives else 0.05)
        value[s] = cells.sum()
    return with_baseline(value, score)
