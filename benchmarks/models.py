"""The workloads, written as a NumPy user writes them."""

import numpy as np

import stocc


def walk(p, n):
    x = 0
    for _ in range(n):
        x += 1 if np.random.random() < np.exp(-x / p) else -1
    return x**2


def epidemic(beta, people, days):
    healthy, ill = people - 10, 10
    for _ in range(days):
        caught = np.random.binomial(healthy, 1 - np.exp(-beta * ill / people))
        healed = np.random.binomial(ill, 0.2)
        healthy -= caught
        ill += caught - healed
    return people - healthy


def gillespie(decay, birth, horizon):
    t, molecules = 0.0, 0
    while True:
        total = birth + decay * molecules
        t += np.random.exponential(1 / total)
        if t > horizon:
            return molecules
        molecules += 1 if np.random.random() < birth / total else -1


def life(p, size, steps):
    board = np.random.random((size, size)) < p
    for _ in range(steps):
        cells = board.astype(int)
        rows = cells + np.roll(cells, 1, 0) + np.roll(cells, -1, 0)
        near = rows + np.roll(rows, 1, 1) + np.roll(rows, -1, 1) - cells
        thrives = (near == 3) | (board & (near == 2))
        board = np.random.random((size, size)) < np.where(thrives, 0.95, 0.05)
    return board.sum()


def urns(p, count, moves):
    balls = np.zeros((count, count))
    for _ in range(moves):
        balls[np.random.randint(count)][np.random.randint(count)] += p
    return balls.max()


def diffusion(rate, size, steps):
    field = np.random.standard_normal((size, size))
    for _ in range(steps):
        around = np.roll(field, 1, 0) + np.roll(field, -1, 0)
        around += np.roll(field, 1, 1) + np.roll(field, -1, 1)
        field += rate * (around - 4 * field)
    return (field**2).mean()


def network(weights, batch):
    x = np.random.standard_normal((batch, len(weights)))
    for _ in range(4):
        x = np.tanh(x @ weights)
    return (x**2).mean()


def coins(logits):
    heads = np.random.random(len(logits)) < 1 / (1 + np.exp(-logits))
    return np.tanh((heads @ np.cos(np.arange(len(logits)))) / np.sqrt(len(logits))) ** 2


def particle_filter(drift, data, particles):
    x = 1 + 0.3 * np.random.standard_normal((particles, len(drift)))
    weights = np.full(particles, 1 / particles)
    for y in data:
        x = x @ drift.T + 0.15 * np.random.standard_normal(x.shape)
        weights = weights * np.exp(-0.5 * ((y - x) ** 2).sum(axis=1))
        chosen, weights = stocc.random.resample(weights)
        x = x[chosen]
    return np.log(weights.sum())
