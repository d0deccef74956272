"""A call that is like the last takes a short way, and one that only seems so does not."""

import pickle

import numpy as np
import pytest

import stocc
from tests.references import define

SOURCE = """
def helper(x, power=1):
    return x**power

def model(x, n):
    return helper(x).sum() * n * SCALE + DATA.sum() + (x is DATA)
"""
CHANGES = {
    "a global float": "SCALE = 3.0",
    "an array in place": "DATA[0] = 7",
    "an array's type": "DATA.dtype = np.int64",
    "another array": "DATA = np.ones(3)",
    "a helper": "helper = np.exp",
    "a helper's code": "helper.__code__ = (lambda x, power=1: -x).__code__",
    "a default": "helper.__defaults__ = (2,)",
    "an integer": "args[1] = 3",
    "a shape": "args[0] = np.ones(3)",
    "one array under two names": "args[0] = DATA",
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_change_is_seen(change):
    args = [np.array([2.0, 3.0]), 2]
    function = define(SOURCE, SCALE=2.0, DATA=np.ones(2), args=args)
    model = stocc.compile(function)
    before = model(*args)
    assert model._last.inputs(args) is not None and model(*args) == before
    exec(change, function.__globals__)
    assert before != model(*args) == pytest.approx(function(*args), rel=1e-14)


@pytest.mark.parametrize("names", [["ab"], np.array(["ab"], "U3")], ids=["list", "strings"])
def test_a_change_inside_a_global_that_is_no_input_is_seen(names):
    model = stocc.compile(define("def model(x):\n    return x * len(NAMES[0])", NAMES=names))
    assert model(1.0) == model(1.0) == 2
    names[0] = "abc"
    assert model(1.0) == 3


def test_an_estimator_takes_the_new_point_and_leaves_its_memory_behind_when_pickled():
    slope = stocc.grad(lambda x, y: x * x * y)
    points = [(1.0, 2.0), (3.0, 4.0), (3, 4.0), (5, 4.0), (5.0, 1.0)]
    assert [slope(*x, samples=2).value for x in points] == [2 * x * y for x, y in points]
    assert slope._last and pickle.loads(pickle.dumps(slope))(2.0, 2.0, samples=2).value == 8


def test_a_dict_of_weights_takes_the_short_way_and_changes_in_it_are_seen():
    def function(weights, others):
        return (weights["a"] - 2 * weights["b"]).sum() * weights.get("n", 1) + (weights is others)

    model, a, b = stocc.compile(function), np.ones(2), np.arange(2.0) + 5
    first = {"a": a, "b": b}
    for weights in [{"a": b, "b": a}, {"b": a, "a": b}, {"a": a, "b": a}, first | {"n": 3}]:
        assert model(first, {}) == function(first, {}) and model._last.inputs([first, {}])
        assert model(weights, {}) == function(weights, {})
    numbers = {"a": np.float64(1), "b": np.float64(2)}
    assert [model(numbers, x) for x in (dict(numbers), numbers)] == [-3, -2]
