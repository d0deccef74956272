"""What is pickled now names only public paths, and carries the version of its format."""

import io
import pickle
import sys

import pytest

import stocc
from stocc import storage
from tests.references import define
from tests.stored import make, models

pytestmark = pytest.mark.narrow

CELL = """
from stocc import cond, Estimate
from stocc.methods import DiCE

def model(p):
    counts = np.trace(stocc.random.bernoulli(p, size=(2, 2), method=DiCE(None)))
    kinds = {"values": Estimate}.values()
    return cond(counts > 0, lambda: len(kinds), lambda: 0) + stocc.random.poisson(p).real
"""


def named(data, monkeypatch):
    """All that stocc is asked for while `data` is opened, inside nested pickles too."""
    found = []

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            found.append(f"{module}.{name}")
            if name == "subimport":
                return lambda module: found.append(module) or sys.modules[module]
            return super().find_class(module, name)

    with monkeypatch.context() as patch:
        patch.setattr(pickle, "loads", lambda inner: Reader(io.BytesIO(inner)).load())
        pickle.loads(data)
    return {x for x in found if x.startswith("stocc.")}


@pytest.mark.filterwarnings("ignore:a few samples")  # One series has only 40.
def test_only_public_paths_are_named(monkeypatch):
    things = [
        *make.callables().values(),
        *make.results().values(),
        stocc.compile(define(CELL)),
        stocc.check(models.coins, 0.3, samples=200, seed=0),
        stocc.interop.to_torch(models.coins),
        stocc.interop.to_jax(models.coins),
    ]
    paths = set().union(*(named(pickle.dumps(x), monkeypatch) for x in things))
    assert "stocc.restore" in paths
    assert paths <= {f"stocc.{name}" for name in stocc.__all__}


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        data = pickle.dumps(stocc.methods.Triples())
    with pytest.raises(stocc.StoccError, match="later release"):
        pickle.loads(data)


def test_series_of_one_run_still_combine():
    series = stocc.taylor(models.coins, 2)(0.3, samples=100, seed=0)
    first, second = pickle.loads(pickle.dumps((series, 2 * series)))
    assert (second - 2 * first).derivative(1).stderr == 0


def test_a_moved_module_that_format_1_imports_is_found_and_no_other():
    assert pickle.loads(b"cstocc.trace.control\ncond\n.") is stocc.cond
    __import__("stocc.trace.surface.sized.rows")
    with pytest.raises(ImportError):
        __import__("stocc.trace.surface.nothing")
