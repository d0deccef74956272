"""Models that stored pickles name, and so must keep their names."""

import numpy as np

import stocc


@stocc.compile
def coins(p, n=3):
    return np.random.binomial(n, p) ** 2


def plain_coins(p):
    return np.random.binomial(3, p) ** 2


class Shop:
    def __init__(self, count):
        self.count = count

    @stocc.compile
    def coins(self, p):
        return np.random.binomial(self.count, p) ** 2


def facts(thing):
    """All that can be read from a result, a method or a graph, as plain data."""
    if isinstance(thing, stocc.Estimate):
        names = ["value", "stderr", "samples", "method", "bias", "autocorrelation_time"]
        return [getattr(thing, name) for name in names]
    if isinstance(thing, stocc.Series):
        terms = [facts(thing.coefficient(*term)) for term in thing.terms]
        return thing.terms, terms, facts((thing * thing).coefficient(*thing.terms[-1]))
    if isinstance(thing, stocc.Triple):
        return thing.value, thing.delta, thing.weight, thing.jump
    if isinstance(thing, stocc.mcmc.Chain):
        names = ["draws", "acceptance", "chains", "autocorrelation_time", "step_size", "steps"]
        return [getattr(thing, name) for name in names]
    if isinstance(thing, stocc.Graph):
        return str(thing), thing.to_dot()
    return [facts(x) for x in thing] if isinstance(thing, list) else repr(thing)
