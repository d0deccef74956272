"""λφ⁴ on a lattice in four dimensions: derivatives in the mass and the coupling, by both methods.

After Catumba, Ramos and Zaldivar, Stochastic automatic differentiation for Monte Carlo processes,
section 6. Their Table 2 is for --size 32.
"""

import argparse
import time
import warnings

import numpy as np

import stocc
from stocc import mcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=8)
parser.add_argument("--coupling", type=float, default=0.0)
parser.add_argument("--samples", type=int, default=500)
parser.add_argument("--warmup", type=int, default=100)
parser.add_argument("--only", choices=["reweighting", "Hamiltonian"])
options = parser.parse_args()


def action(phi, theta):
    kinetic = sum(((np.roll(phi, -1, axis) - phi) ** 2).sum() for axis in range(4))
    return kinetic / 2 + (theta[0] / 2 * phi**2 + theta[1] * phi**4).sum()


def observables(phi, theta):
    return np.array([(phi**2).mean(), (phi**4).mean(), action(phi, theta) / phi.size])


theta, start = np.array([0.05, options.coupling]), np.zeros((options.size,) * 4)


def fields():
    """A few at a time, so that they need not fit in memory together."""
    rng, settings = np.random.default_rng(1), {"warmup": options.warmup}
    last = start
    for done in range(0, options.samples, 10):
        with warnings.catch_warnings(action="ignore", category=stocc.StoccWarning):  # Too short.
            count = min(10, options.samples - done)
            chain = mcmc.hmc(action, last, theta, samples=count, seed=rng, **settings)
        settings = {"warmup": 0, "step_size": chain.step_size, "steps": chain.steps}
        last = chain.draws[-1]
        yield from chain.draws


def reweighted():
    return mcmc.reweight(action, observables, fields(), theta, order=(1, 1))


def expanded():
    run = {"samples": options.samples, "warmup": options.warmup, "seed": 0}
    return mcmc.hamiltonian(action, observables, start, theta, order=(1, 1), **run)


found = {}
for method, run in {"reweighting": reweighted, "Hamiltonian": expanded}.items():
    if options.only in (None, method):
        began = time.process_time()
        found[method] = series = run()
        print(f"{method} took {time.process_time() - began:.0f} s of CPU", flush=True)

print(f"{'':12}", *(f"{method:^24}" for method in found), "" if options.only else "ratio of errors")
for k, name in enumerate(("φ²", "φ⁴", "s")):
    for label, index in {"m²": (1, 0), "λ": (0, 1), "m² λ": (1, 1)}.items():
        row = [own[k].derivative(*index) for own in found.values()]
        ratio = "" if options.only else f"{row[0].stderr / row[1].stderr:6.0f}"
        print(f"{name:3}∂ {label:7}", *(f"{x.value:12.6f} ± {x.stderr:<9.2g}" for x in row), ratio)

print("∂⟨φ²⟩/∂m²\n  estimate:", series[0].derivative(1, 0))
if not options.coupling:
    squares = 4 * np.sin(np.pi * np.arange(options.size) / options.size) ** 2
    print("  exact:   ", -np.mean((theta[0] + sum(np.ix_(*[squares] * 4))) ** -2.0))
