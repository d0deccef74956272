"""Continuous laws, in standard form. Location and scale are arithmetic on these."""

from __future__ import annotations

import math

from stocc.ir.build import apply, log
from stocc.ir.graph import Value
from stocc.random.law import ContinuousLaw, centred, uniform
from stocc.random.normal_quantile import normal_quantile


class Uniform(ContinuousLaw):
    name = "uniform"
    positive = True

    def sample(self, counters: Value) -> Value:
        return uniform(counters)


class Normal(ContinuousLaw):
    name = "normal"

    def sample_one(self, counter: Value) -> Value:
        return normal_quantile(centred(counter))


class Exponential(ContinuousLaw):
    name = "exponential"
    positive = True

    def sample(self, counters: Value) -> Value:
        return 0.0 - log(1 - uniform(counters))


class Laplace(ContinuousLaw):
    name = "laplace"

    def sample(self, counters: Value) -> Value:
        t = centred(counters)
        return apply("copysign", log(1 - abs(t)), t)


class Logistic(ContinuousLaw):
    name = "logistic"

    def sample(self, counters: Value) -> Value:
        t = centred(counters)
        return log((1 + t) / (1 - t))


class Gumbel(ContinuousLaw):
    name = "gumbel"

    def sample(self, counters: Value) -> Value:
        return -log(-apply("log1p", (centred(counters) - 1) / 2 * (1 - 2.0**-53)))


class Cauchy(ContinuousLaw):
    name = "cauchy"

    def sample(self, counters: Value) -> Value:
        return apply("tan", math.pi / 2 * centred(counters))


UNIFORM, NORMAL, EXPONENTIAL, LAPLACE = Uniform(), Normal(), Exponential(), Laplace()
LOGISTIC, GUMBEL, CAUCHY = Logistic(), Gumbel(), Cauchy()
