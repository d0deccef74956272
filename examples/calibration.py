"""Fit an epidemic's weekly infection rates to daily counts of cases.

The counts here are simulated from known rates, so that the fit can be checked.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import stocc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--samples", type=int, default=256, help="for each step")
options = parser.parse_args()

PEOPLE, FIRST_ILL, RECOVERY = 100_000, 300, 0.2


@stocc.compile
def daily_cases(rates):
    healthy, ill, cases = PEOPLE - FIRST_ILL, FIRST_ILL, []
    for day in range(7 * len(rates)):
        caught = np.random.binomial(healthy, 1 - np.exp(-rates[day // 7] * ill / PEOPLE))
        healthy -= caught
        ill += caught - np.random.binomial(ill, RECOVERY)
        cases.append(caught)
    return np.array(cases)


def misfit(rates, observed):
    """Square roots give each day's count about the same noise."""
    return np.mean((np.sqrt(daily_cases(rates)) - np.sqrt(observed)) ** 2)


true_rates = np.array([0.42, 0.38, 0.2, 0.12, 0.16, 0.3, 0.36, 0.2])
observed = daily_cases(true_rates, seed=0)
descent = {"learning_rate": 0.01, "steps": 300, "samples": options.samples, "seed": 1}
fit = stocc.minimize(misfit, np.full(8, 0.25), (observed,), bounds=(0.01, 1), **descent)
print("fitted rates:", fit.x.round(3))
print("true rates:  ", true_rates)

runs = daily_cases.sample(fit.x, samples=2000, seed=2)
_, (cases, rates, loss) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
days = np.arange(1, len(observed) + 1)
cases.fill_between(days, *np.percentile(runs, [5, 95], axis=0), alpha=0.3, label="90% of runs")
cases.plot(days, runs.mean(axis=0), label="fitted mean")
cases.plot(days, observed, "k.", label="observed")
cases.set(xlabel="day", ylabel="new cases")
cases.legend()
rates.stairs(fit.x, baseline=None, label="fitted")
rates.stairs(true_rates, baseline=None, color="black", linestyle="--", label="true")
rates.set(xlabel="week", ylabel="infection rate")
rates.legend()
loss.semilogy(fit.history.fun)
loss.set(xlabel="step", ylabel="expected misfit")
plt.savefig("calibration.png", dpi=150)
print("wrote calibration.png")
