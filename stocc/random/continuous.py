"""Continuous laws, in standard form. Location and scale are arithmetic on these."""

from __future__ import annotations

from stocc.ir.build import log
from stocc.ir.graph import Value
from stocc.random.law import ContinuousLaw, uniform
from stocc.random.normal_quantile import normal_quantile


class Uniform(ContinuousLaw):
    name = "uniform"

    def sample(self, counters: Value, *_: Value) -> Value:
        return uniform(counters)


class Normal(ContinuousLaw):
    name = "normal"

    def sample_one(self, counter: Value, *_: Value) -> Value:
        return normal_quantile(uniform(counter))


class Exponential(ContinuousLaw):
    name = "exponential"

    def sample(self, counters: Value, *_: Value) -> Value:
        return 0.0 - log(1 - uniform(counters))


UNIFORM, NORMAL, EXPONENTIAL = Uniform(), Normal(), Exponential()
