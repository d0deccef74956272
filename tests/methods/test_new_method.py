"""An estimator is one object: this one lives wholly here, and the planner knows nothing of it."""

from dataclasses import dataclass

import numpy as np
import pytest

import stocc
from stocc.ir.build import exp, hold, log, where
from stocc.ir.types import FLOAT
from stocc.methods.base import Method, Rewrite
from stocc.passes.rewrite import Rewriter
from tests.references import assert_estimates, exact_derivative


@dataclass(frozen=True)
class Reinforce(Method):
    """The plainest score function, for coins outside loops: the result times their likelihoods."""

    name = "reinforce"
    reason = "its likelihood multiplies the result"
    after = (stocc.methods.DiCE,)

    def taken(self, asked, program):
        return [x for x in asked if x in program.graph.nodes and x.attrs["law"].name == "bernoulli"]

    def rewrite(self, draws, program):
        class Weighing(Rewriter):
            ratio = 1.0

            def node(self, node):
                if node not in draws:
                    return super().node(node)
                (coin,), p = self.held(node), self.inputs(node)[1]
                log_p = log(where(coin, p, 1 - p))
                self.ratio = self.ratio * exp(log_p - hold(log_p))
                return [coin]

            def run(self, old, *arguments):
                results = super().run(old, *arguments)
                outermost = old is program.graph
                return tuple(x.astype(FLOAT) * self.ratio if outermost else x for x in results)

        return Rewrite({"weighed": Weighing()(program.graph)})


def model(p):
    first = np.random.random() < p
    second = np.random.random() < p * p + first / 4
    return (first + 2 * second + np.random.binomial(2, p)) ** 2 * p


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_it_is_right_beside_another_method(mode):
    slope = stocc.grad(model, method=Reinforce(), mode=mode)(0.3, samples=400_000, seed=0)
    assert_estimates(slope, exact_derivative(model, 0.3), 0.05)
    assert (slope.method, slope.bias) == ("dice+reinforce", None)


def test_it_is_explained_shown_and_held_to_its_limits():
    slope = stocc.grad(model, method=Reinforce())
    assert [x.estimator for x in slope.explain(0.3).rows] == ["reinforce", "reinforce", "dice"]
    assert "weighed" in slope.stages(0.3)
    with pytest.raises(stocc.DerivativeError, match="reinforce has first derivatives only"):
        stocc.hessian(model, method=Reinforce())(0.3)
