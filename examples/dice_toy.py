"""Second derivatives through a coin: the toy of Foerster et al., "DiCE" (2018).

Differentiating the usual surrogate loss twice gives -2 here. The mean is 1 + θ - 2θ².
"""

import stocc


@stocc.compile
def toy(theta):
    x = stocc.random.bernoulli(theta)
    return x * (1 - theta) + (1 - x) * (1 + theta)


theta, run = 0.3, {"samples": 1_000_000, "seed": 0}
first = stocc.grad(toy, method="dice")
print("estimate:", stocc.grad(first)(theta, **run))
print("exact:    -4")
print(f"first derivative: {first(theta, **run)}, exactly {1 - 4 * theta:.1f}")
print(stocc.taylor(toy, 3)(theta, **run))
