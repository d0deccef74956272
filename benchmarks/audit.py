"""What the audit adds to a first call and to later ones, and how often heavy tails warn."""

import time
import warnings

import models
import numpy as np

import stocc

CALLS = [
    (models.walk, (100.0, 100), 1000),
    (models.walk, (100.0, 100), 1_000_000),
    (models.life, (0.5, 25, 10), 10_000),
    (models.epidemic, (0.4, 1000, 50), 100_000),
    (models.gillespie, (0.5, 20.0, 5.0), 200_000),
    (models.stock, (4.0, 100), 10_000),
    (models.option, (0.001, 100), 200_000),
    (models.coins, (np.linspace(-1, 1, 200),), 40_000),
]


def two_calls(function, args, samples, audited):
    """The seconds of the first two derivatives of a model whose mean is compiled already."""
    stocc.config.audit = audited
    model = stocc.compile(function)
    model.sample(*args, samples=1000, seed=0)
    slope, seconds = stocc.grad(model), []
    for _ in range(2):
        start = time.perf_counter()
        slope(*args, samples=samples, seed=1)
        seconds.append(time.perf_counter() - start)
    return seconds


def costs():
    print("With the audit over without it: the first call, and the second.")
    stocc.config.cache_dir = None
    for function, args, samples in CALLS:
        rounds = [[two_calls(function, args, samples, x) for x in (False, True)] for _ in range(3)]
        without, audited = np.min(rounds, axis=0)
        first, second = audited / without
        print(f"  {function.__name__:10} {samples:9,} samples {first:6.2f} {second:6.2f}")


def heavy_tails(seeds=1000):
    print("The mean of a lognormal with σ = 3: 95% intervals that cover, and runs that warn.")
    model = stocc.compile(lambda sigma: np.random.lognormal(0.0, sigma))
    for samples in (1000, 10_000):
        covered, warned = np.zeros((2, seeds), bool)
        for seed in range(seeds):
            with warnings.catch_warnings(record=True, action="always") as told:
                mean = model.mean(3.0, samples=samples, seed=seed)
            covered[seed] = abs(mean.value - np.exp(4.5)) < 1.96 * mean.stderr
            warned[seed] = bool(told)
        print(
            f"  {samples:6,} samples: {covered.mean():.1%} cover, {warned.mean():.1%} warn, "
            f"{np.mean(~covered & ~warned):.1%} do neither"
        )


def main():
    costs()
    heavy_tails()


if __name__ == "__main__":
    main()
