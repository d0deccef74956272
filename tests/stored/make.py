"""Write a file of pickles, each beside what it held when it was made."""

import functools
import lzma
import pickle
import sys
from pathlib import Path

import stocc
from stocc import methods
from tests.references import define
from tests.stored import models

# A cell has no path, and so puts none in the pickles.
CELL = """
from stocc import methods

def closure(n):
    def coins(p):
        return np.random.binomial(n, p) ** 2
    return coins

def mixed(p):
    return {"count": np.random.poisson(p), "waits": np.random.exponential(p, 2), "unit": "days"}

def laws(p):
    r = np.random
    x = r.laplace(p) + r.logistic() + r.gumbel() + r.standard_cauchy()
    x += r.gamma(p) + r.exponential()
    k = r.binomial(3, p) + r.poisson(p) + r.geometric(p) + r.randint(3) + r.hypergeometric(3, 4, 2)
    k += r.multinomial(2, [p, 1 - p])[0] + r.choice(2, p=[p, 1 - p]) + (r.random() < p)
    return x + k + stocc.random.bernoulli(p, method=methods.DiCE(None))

def threshold(p):
    z, times = np.random.normal(), [0.0]
    while np.random.random() < 0.5:
        times.append(times[-1] + 1)
    return z * (z > p) + len(times) + np.sort(np.array([p, 0.4, 0.1]))[1]

def held(p):
    return np.floor(np.random.normal(p)) + np.floor(np.random.gamma(p))

def group(p):
    return stocc.random.categorical(logits=np.array([p, 0.0, 1.0])) ** 2

def action(x, theta):
    return (theta * x**2).sum() / 2

def square(x, theta):
    return (x**2).sum()

def results():
    mixed_, few = stocc.compile(mixed), {"samples": 200, "seed": 0}
    chain = stocc.mcmc.hmc(action, np.zeros(2), 1.0, warmup=50, **few)
    series = stocc.mcmc.reweight(action, square, chain, 1.0, order=2)
    small = stocc.compile(closure(3))
    grouped = stocc.grad(group, method="carms").stages(0.3)
    return {
        "mean": mixed_.mean(2.0, **few),
        "biased derivative": stocc.grad(small, method="smooth")(0.3, **few),
        "series": stocc.taylor(small, 2)(0.3, samples=40, seed=0),
        "triple": stocc.triple(small)(0.3, seed=0),
        "explanation": stocc.grad(small).explain(0.3),
        "chain": chain,
        "series of a chain": series,
        "mean of a chain": series.derivative(1),
        "graph of every law": stocc.grad(laws).stages(0.3)["simplified"],
        "graphs of a threshold": [*stocc.grad(threshold).stages(0.3).values()],
        "graph of held draws": stocc.grad(held).stages(0.3)["simplified"],
        "graphs of a group": [grouped["coupled"], grouped["optimized"]],
        "graphs of a series": [*stocc.taylor(small, 2).stages(0.3).values()][:5],
        "methods": [
            *(getattr(methods, name)() for name in methods.__all__),
            methods.Triples(2, "left"),
            methods.CARMS(3, "gaussian", "gumbel", 5.0),
        ],
    }
"""


def callables():
    """Each is, or differentiates, the mean of the square of a binomial of three."""
    local = stocc.compile(define(CELL, "closure")(3))
    return {
        "model by name": models.coins,
        "model of a named function": stocc.compile(models.plain_coins),
        "model of a method": models.Shop(3).coins,
        "model of a partial": stocc.compile(functools.partial(models.coins, n=3)),
        "model by value": local,
        "grad": stocc.grad(models.coins, "p", method=methods.Triples(2), mode="reverse"),
        "grad by value": stocc.grad(local),
        "value_and_grad": stocc.value_and_grad(models.coins, (0,), method="score"),
        "hessian": stocc.hessian(models.coins, method="enumerate"),
        "hvp": stocc.hvp(models.coins),
        "taylor": stocc.taylor(models.coins, 2),
        "triple": stocc.triple(models.coins),
        "to_scipy": stocc.interop.to_scipy(models.coins, samples=40_000, seed=0),
    }


def results():
    return define(CELL, "results")()


if __name__ == "__main__":
    stored = {
        "callables": {name: pickle.dumps(x) for name, x in callables().items()},
        "results": {name: (pickle.dumps(x), models.facts(x)) for name, x in results().items()},
    }
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(stored)))
