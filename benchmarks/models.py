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


PAYOFF = np.array([[-1.0, -3.0], [0.0, -2.0]])


def dilemma(logits, rounds):
    """Player one's discounted return; logits[player, state] is that of defecting."""
    defect = 1 / (1 + np.exp(-logits))
    state, total = 0, 0.0
    for t in range(rounds):
        a = int(np.random.random() < defect[0, state])
        b = int(np.random.random() < defect[1, state])
        total += 0.96**t * PAYOFF[a, b]
        state = 1 + 2 * a + b
    return total


def phi4_action(phi, theta):
    kinetic = sum(((np.roll(phi, -1, axis) - phi) ** 2).sum() for axis in range(4))
    return 0.5 * kinetic + (0.5 * theta[0] * phi**2 + theta[1] * phi**4).sum()


def phi4_square(phi, theta):
    return (phi**2).mean()


def make_vae(xp, categorical, classes):
    """The mean evidence bound of a linear categorical autoencoder with a uniform prior."""

    def bound(weights, images):
        logits = (images @ weights["encode"] + weights["encode_bias"]).reshape(
            len(images), -1, classes
        )
        logits = logits - logits.max(axis=-1, keepdims=True)
        log_q = logits - xp.log(xp.exp(logits).sum(axis=-1, keepdims=True))
        z = (categorical(logits=logits)[..., None] == xp.arange(classes)).astype(images.dtype)
        pixels = z.reshape(len(images), -1) @ weights["decode"] + weights["decode_bias"]
        fit = (images * pixels - xp.logaddexp(0, pixels)).sum(axis=1)
        return (fit - (z * log_q).sum(axis=(1, 2))).mean()

    return bound


def alleles(fitness, people, generations):
    """The diversity of a gene under selection and drift."""
    carriers = people // 5
    for _ in range(generations):
        share = carriers * fitness / (carriers * fitness + people - carriers)
        carriers = np.random.binomial(people, 0.01 + 0.98 * share)
    return 2 * carriers * (people - carriers) / people**2


def stock(demand, days):
    """The sales that a shop loses for want of stock."""
    left, lost = 20, 0
    for _ in range(days):
        wanted = np.random.poisson(demand)
        lost, left = lost + max(wanted - left, 0), max(left - wanted, 0)
        left += 20 * (left < 5)
    return lost


def option(drift, days):
    """A call that is void once the price has fallen to a barrier."""
    log_price = 0.0
    for _ in range(days):
        log_price += np.random.normal(drift, 0.02)
        if log_price < -0.2:
            return 0.0
    return max(np.exp(log_price) - 1, 0.0)


def spins(beta, size, sweeps):
    """The square of a ring's magnetisation, after flips of one spin at a time."""
    ring = np.ones(size)
    for k in range(size * sweeps):
        field = ring[k % size - 1] + ring[(k + 1) % size]
        ring[k % size] = 1 if np.random.random() < 1 / (1 + np.exp(-2 * beta * field)) else -1
    return ring.mean() ** 2
