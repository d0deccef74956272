"""Discrete and continuous draws in one program: Figure 3 of Arya et al. (2022)."""

import numpy as np

import stocc


@stocc.compile
def toy(p):
    a = p**2
    b = np.random.binomial(10, p)
    c = 2 * b + 3 * stocc.random.bernoulli(p)
    return a * c * np.random.normal(b, a)


p = 0.6
print("one triple:", stocc.triple(toy)(p, seed=0))
print("estimate:", stocc.grad(toy)(p, samples=1_000_000, seed=0))
print(f"exact:    {60 * p**2 + 840 * p**3:.2f}")  # The mean is 20p³ + 210p⁴.
print(stocc.grad(toy).explain(p))
