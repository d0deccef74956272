"""What an earlier release pickled opens whole."""

import importlib.util
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

import stocc
from tests.references import assert_estimates
from tests.stored.models import facts

pytestmark = pytest.mark.narrow

STORED = {"results": {}, "callables": {}}
for path in sorted(Path(__file__).parent.glob("version_*.pickle.xz")):
    for group, things in pickle.loads(lzma.decompress(path.read_bytes())).items():
        STORED[group] |= {f"{name}, {path.name.partition('.')[0]}": x for name, x in things.items()}
P, RUN = 0.3, {"samples": 40_000, "seed": 0}
MEAN, SLOPE, CURVE = 3 * P + 6 * P**2, 3 + 12 * P, 12


@pytest.mark.parametrize("name", STORED["results"])
def test_a_result_holds_what_it_held(name):
    data, held = STORED["results"][name]
    np.testing.assert_equal(facts(opened := pickle.loads(data)), held)
    np.testing.assert_equal(facts(pickle.loads(pickle.dumps(opened))), held)


def assert_works(name, thing):
    if name.startswith("model"):
        assert_estimates(thing.mean(P, **RUN), MEAN, 0.02)
    elif name.startswith("grad"):
        assert_estimates(thing(P, **RUN), SLOPE, 0.03)
    elif name == "value_and_grad":
        mean, slope = thing(P, **RUN)
        assert_estimates(mean, MEAN, 0.02)
        assert_estimates(slope[0], SLOPE, 0.1)
        assert slope.method == "dice"
    elif name == "hessian":
        assert_estimates(thing(P, **RUN), CURVE, 1e-9)
    elif name == "hvp":
        assert_estimates(thing(P, vector=2.0, **RUN), 2 * CURVE, 1)
    elif name == "taylor":
        assert_estimates(thing(P, **RUN).derivative(2), CURVE, 0.5)
    elif name == "triple":
        triple = thing(P, seed=0)
        assert triple.jump == 2 * np.sqrt(triple.value) + 1
    else:
        np.testing.assert_allclose(thing(P), (MEAN, SLOPE), 0.03)


@pytest.mark.parametrize("name", STORED["callables"])
def test_a_model_or_an_estimator_still_computes(name):
    data = STORED["callables"][name]
    # Code that was pickled by value needs the version of Python that wrote it.
    if b"marshal" in data and importlib.util.MAGIC_NUMBER not in data:
        with pytest.raises(stocc.StoccError, match="another version of Python"):
            pickle.loads(data)
        return
    assert_works(name.partition(",")[0], pickle.loads(data))
