"""Models, estimators and results reach other processes."""

import concurrent.futures as futures
import functools
import multiprocessing
import pickle
import subprocess
import sys

import numpy as np
import pytest

import stocc
from tests.references import define


@stocc.compile
def coins(p, n=3):
    return stocc.random.bernoulli(p, size=n).sum() ** 2


class Shop:
    price = 2.0

    @stocc.compile
    def income(self, p):
        return self.price * (np.random.random() < p)


def again(thing):
    return pickle.loads(pickle.dumps(thing))


def test_a_model_that_can_be_imported_goes_by_its_name():
    assert again(coins) is coins


def test_methods_partials_and_closures_keep_their_data():
    shop, scale = Shop(), 3.0
    shop.price = 5.0
    closure = stocc.compile(lambda p: scale if np.random.random() < p else 0.0)
    for model in (shop.income, stocc.compile(functools.partial(coins, n=5)), closure):
        assert again(model).mean(0.5, seed=0).value == model.mean(0.5, seed=0).value


def test_results_and_graphs_come_back_as_they_went():
    estimator = stocc.taylor(coins, 2)
    series = again(estimator)(0.5, seed=0)
    for result in (series, series(0.1), estimator.explain(0.5), estimator.ir(0.5)):
        assert str(again(result)) == str(result)
    assert str(again(series) ** 2) == str(series**2)


SCRIPT = """
import pickle, sys, numpy as np, stocc

RATE = 2.0

def wait(scale):
    return np.random.exponential(scale / RATE)

@stocc.compile
def arrivals(scale):
    count, time = 0, wait(scale)
    while time < 1:
        count, time = count + 1, time + wait(scale)
    return count

if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps((stocc.grad(arrivals), arrivals.mean(1.0, seed=0))))
"""


def test_a_model_outlives_its_script(tmp_path):
    (script := tmp_path / "arrivals.py").write_text(SCRIPT)
    data = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, check=True).stdout
    script.unlink()
    estimator, mean = pickle.loads(data)
    value, slope = stocc.value_and_grad(estimator._model)(1.0, seed=0)
    assert abs(mean.value - 2) < 4 * mean.stderr < 0.1
    assert abs(value.value - 2) < 4 * value.stderr < 0.1
    assert abs(slope.value + 2) < 4 * slope.stderr < 0.3
    with pytest.raises(stocc.DomainError, match=r"(?s)arrivals.py.*np.random.exponential"):
        estimator._model(-1.0)


def test_a_model_from_a_cell_runs_where_the_cell_never_was():
    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit(int).result()
        cell = "def model(p):\n    return 3.0 if np.random.random() < p else 0.0"
        model = stocc.compile(define(cell))
        there = pool.submit(model.mean, 0.5, seed=0).result()
    assert there.value == model.mean(0.5, seed=0).value


def test_without_cloudpickle_a_local_model_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(ImportError, match=r"stocc\[pickle\]"):
        pickle.dumps(stocc.compile(lambda p: p))


def test_code_from_another_python_is_refused(monkeypatch):
    data = pickle.dumps(stocc.compile(lambda p: p))
    monkeypatch.setattr("importlib.util.MAGIC_NUMBER", b"else")
    with pytest.raises(stocc.StoccError, match="another version of Python"):
        pickle.loads(data)
