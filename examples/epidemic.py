"""A chain-binomial epidemic: how many more fall ill, day by day, if contacts rise a little?"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.stats

import stocc


@stocc.compile
def epidemic(beta, gamma, people, days):
    healthy, ill = people - 2, 2
    cases = []
    for _ in range(days):
        caught = np.random.binomial(healthy, 1 - np.exp(-beta * ill / people))
        healed = np.random.binomial(ill, gamma)
        healthy -= caught
        ill += caught - healed
        cases.append(people - healthy)
    return np.array(cases)


def exact_cases(beta, gamma, people, days):
    """Carry the joint law of (healthy, ill) forward. Only a small town allows this."""
    count = np.arange(people + 1)
    law = np.zeros((people + 1, people + 1))
    law[people - 2, 2] = 1
    risk = -np.expm1(-beta * count / people)
    catching = scipy.stats.binom.pmf(count[:, None, None], count[:, None], risk)
    staying = scipy.stats.binom.pmf(count, count[:, None], 1 - gamma)
    for _ in range(days):
        flows, law = (catching * law) @ staying, np.zeros_like(law)
        for caught, flow in enumerate(flows):
            left = people + 1 - caught
            law[:left, caught:] += flow[caught:, :left]
        yield people - law.sum(axis=1) @ count


beta, others = 0.5, (0.2, 50, 40)
cases, slope = stocc.value_and_grad(epidemic, "beta")(beta, *others, samples=200_000, seed=0)
low, high = (np.array(list(exact_cases(beta + step, *others))) for step in (-1e-4, 1e-4))
exact = (high - low) / 2e-4
print(f"estimate: {slope.value[-1]:.2f} ± {slope.stderr[-1]:.2f}")
print(f"exact:    {exact[-1]:.2f}")

days = np.arange(1, len(exact) + 1)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(days, cases.value)
left.set(xlabel="day", ylabel="expected cases so far")
right.errorbar(days, slope.value, 2 * slope.stderr, fmt=".", label="stocc, ± 2 standard errors")
right.plot(days, exact, label="exact")
right.set(xlabel="day", ylabel="derivative in beta")
right.legend()
plt.savefig("epidemic.png", dpi=150)
print("wrote epidemic.png")
