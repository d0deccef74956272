"""A particle filter whose likelihood has an unbiased gradient: section 3.4 of Arya et al. (2022).

The model is linear and Gaussian, so the Kalman filter gives the exact answer. The three panels are
those of their Figure 5.
"""

import argparse
import time

import matplotlib.pyplot as plt
import numpy as np

import stocc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--sizes", type=int, nargs="+", default=[1, 2, 4, 8], help="of the timed states"
)
parser.add_argument("--runs", type=int, default=1000, help="in each histogram")
options = parser.parse_args()

STEPS, PARTICLES, MOTION, NOISE, START = 20, 1000, 0.02, 0.01, 0.001  # The last three: variances.


def run_filter(drift, data, through_resampling=True):
    size = len(drift)
    x = np.random.normal(1, np.sqrt(START), (PARTICLES, size))
    weights, clouds = np.full(PARTICLES, 1 / PARTICLES), []
    for y in data:
        x = x @ drift.T + np.sqrt(MOTION) * np.random.standard_normal(x.shape)
        fit = np.exp(-((y - x) ** 2).sum(axis=1) / (2 * NOISE)) / (2 * np.pi * NOISE) ** (size / 2)
        weights = weights * fit
        if through_resampling:
            chosen, weights = stocc.random.resample(weights)
        else:
            chosen, _ = stocc.random.resample(stocc.stop_gradient(weights))
            weights = np.full(PARTICLES, weights.mean())
        x = x[chosen]
        clouds.append(x)
    return weights.sum(), clouds


def likelihood(drift, data, through_resampling=True):
    return run_filter(drift, data, through_resampling)[0]


def kalman(drift, data):
    """The likelihood, and the filtered means."""
    one = np.eye(len(drift))
    mean, cov, total, means = np.ones(len(drift)), START * one, 1.0, []
    for y in data:
        mean, cov = drift @ mean, drift @ cov @ drift.T + MOTION * one
        spread, miss = cov + NOISE * one, y - mean
        total *= np.exp(-miss @ np.linalg.solve(spread, miss) / 2)
        total /= np.sqrt(np.linalg.det(2 * np.pi * spread))
        gain = cov @ np.linalg.inv(spread)
        mean, cov = mean + gain @ miss, cov - gain @ cov
        means.append(mean)
    return total, np.array(means)


def experiment(size, rng):
    """A rotation, a path under it, and observations of that path."""
    twist = rng.normal(0, 0.15 / np.sqrt(size), (size, size)) + 0.12 * np.eye(size, k=1)
    twist -= twist.T
    drift = np.linalg.solve(np.eye(size) - twist, np.eye(size) + twist)
    path = [rng.normal(1, np.sqrt(START), size)]
    for _ in range(STEPS):
        path.append(rng.normal(drift @ path[-1], np.sqrt(MOTION)))
    return drift, np.array(path[1:]), rng.normal(path[1:], np.sqrt(NOISE))


rng = np.random.default_rng(0)
drift, path, data = experiment(2, rng)
truth, means = kalman(drift, data)
nudge = np.diag([1e-6, 0])
exact = (kalman(drift + nudge, data)[0] - kalman(drift - nudge, data)[0]) / 2e-6 / truth

# Divided by the exact likelihood, the derivative is that of its logarithm.
estimate = stocc.grad(likelihood)(drift, data, samples=1000, seed=0)
print(f"estimate: {estimate.value[0, 0] / truth:.2f} ± {estimate.stderr[0, 0] / truth:.2f}")
print(f"Kalman:   {exact:.2f}")

_, (paths, spread, cost) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
clouds = stocc.compile(run_filter)(drift, data, seed=0)[1]
for cloud, colour in zip(clouds, plt.cm.cool(np.linspace(0, 1, STEPS)), strict=True):
    paths.scatter(*cloud[::5].T, s=2, color=colour, alpha=0.3)
paths.plot(*path.T, label="path")
paths.plot(*data.T, "x", label="observations")
paths.plot(*means.T, "r", label="Kalman filter")
paths.legend()

for through, label in [(True, "with the resampling term"), (False, "without it")]:
    estimator = stocc.value_and_grad(likelihood, method="pathwise")
    values, slopes = estimator.sample(drift, data, through, samples=options.runs, seed=1)
    ratios = slopes[:, 0, 0] / values
    print(f"log likelihood's derivative {label}: {ratios.mean():.2f}")
    bars = spread.hist(ratios, 40, alpha=0.5, label=label)[2]
    spread.axvline(ratios.mean(), color=bars[0].get_facecolor(), alpha=1)
spread.axvline(exact, color="black", linestyle="--", label="Kalman filter")
spread.set(xlabel="derivative of the log likelihood in the first parameter", ylabel="runs")
spread.legend()

cases = [experiment(size, rng) for size in options.sizes]
for mode in ("forward", "reverse"):
    estimator, times = stocc.grad(likelihood, mode=mode), []
    for drift, _, data in cases:
        estimator(drift, data, samples=1)  # which compiles it
        start = time.perf_counter()
        estimator(drift, data, samples=8)
        times.append((time.perf_counter() - start) / 8 * 1000)
    cost.loglog(np.square(options.sizes), times, "o-", label=mode)
cost.set(xlabel="parameters", ylabel="milliseconds a gradient")
cost.legend()
plt.savefig("particle_filter.png", dpi=150)
print("wrote particle_filter.png")
