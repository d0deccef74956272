"""Where a function's text and its globals come from, and that a change in them is seen."""

import dataclasses
import functools
import importlib
import inspect
import math
import subprocess
import sys
import types

import networkx
import numpy as np
import pytest

import stocc
from tests.references import assert_estimates, define


def test_changed_globals_are_seen():
    function = define(
        "def model(x):\n    return helper(x) * RATE + COUNT + TABLE['a'][1] + ARRAY[0]",
        helper=lambda x: x, RATE=2.0, COUNT=1, TABLE={"a": [0, 5]}, ARRAY=np.zeros(2),
    )  # fmt: skip
    model, names = stocc.compile(function), function.__globals__
    for change in [
        lambda: None,
        lambda: names.update(RATE=3.5),
        lambda: names.update(COUNT=7),
        lambda: names["TABLE"]["a"].insert(0, 9),
        lambda: names["ARRAY"].fill(4),
        lambda: names.update(helper=math.exp),
        lambda: names.update(RATE=1),
    ]:
        change()
        assert model(0.5) == pytest.approx(function(0.5), 1e-15)


def test_a_changed_float_needs_no_new_kernel():
    function = define("def model():\n    return RATE", RATE=1.0)
    model = stocc.compile(function)
    graph = model.ir()
    function.__globals__["RATE"] = 2.0
    assert model() == 2
    assert model.ir() is graph


class Settings:
    shared = 1

    def __init__(self, rate):
        self.rate = rate

    @stocc.compile
    def run(self, x):
        """Adds things up."""
        self.rate *= 2
        return x + self.rate + self.shared


def test_changed_cells_attributes_defaults_and_library_objects_are_seen(monkeypatch):
    scale, module, graph = 1.0, types.ModuleType("mine"), networkx.path_graph(3)
    module.offset = 1

    def function(x, extra=2):
        return scale * x + module.offset + Settings.shared + extra + graph.number_of_edges()

    model = stocc.compile(function)
    assert model(1.0) == function(1.0)
    scale = 5.0
    assert model(1.0) == function(1.0)
    for change in [
        lambda: setattr(module, "offset", 10),
        lambda: monkeypatch.setattr(Settings, "shared", 100),
        lambda: setattr(function, "__defaults__", (1000,)),
        lambda: graph.add_edge(0, 2),
    ]:
        change()
        assert model(1.0) == function(1.0)


def test_methods_see_their_object_and_leave_it_unchanged():
    first, second = Settings(1.0), Settings(10.0)
    assert (first.run(1.0), second.run(1.0), first.run(1.0)) == (4, 22, 4)
    first.rate = 2.0
    assert stocc.grad(first.run)(1.0).value == 1
    assert (first.run(1.0), first.rate) == (6, 2)


def test_an_object_that_each_call_resets_may_be_a_global():
    class Counter:
        def run(self, p):
            self.n = 0
            while np.random.random() < p:
                self.n += 1
            return self.n

    counter = Counter()
    assert_estimates(stocc.grad(lambda p: counter.run(p))(0.5, samples=10**5, seed=0), 4, 0.03)
    assert not vars(counter)


def test_arguments_are_never_changed_and_keep_their_aliases():
    def function(a, b, options):
        a[0] += 1
        options["k"].append(2)
        return b[0] + len(options["k"])

    array, options = np.zeros(2), {"k": [1]}
    assert stocc.compile(function)(array, array, options) == 3
    assert stocc.compile(function)(array, array.copy(), options=options) == 2
    assert (array[0], options) == (0, {"k": [1]})


def test_a_model_keeps_its_name_docstring_and_signature():
    assert (Settings.run.__name__, Settings.run.__doc__) == ("run", "Adds things up.")
    assert str(inspect.signature(Settings(1).run)) == "(x)"
    partial = functools.partial(lambda a, b, *, c: a + b * c, 1.0, c=3)
    assert stocc.compile(partial).py_func is partial
    assert stocc.grad(partial, "b")(2.0).value == 3


def test_models_call_models_and_take_dataclasses():
    @dataclasses.dataclass
    class Rates:
        birth: float
        name: str = "x"

    inner = stocc.compile(lambda rate: np.random.poisson(rate))
    estimate = stocc.grad(lambda rates: 2 * inner(rates.birth) + inner(1.0))(Rates(3.0), seed=0)
    assert estimate.value == Rates(2.0, None)


def without_source(text, **names):
    names |= {"np": np, "math": math, "stocc": stocc}
    exec(text, names)
    return names["model"]


def test_functions_without_source_use_functional_control_flow():
    model = without_source(
        """
def step(i, x, p):
    return stocc.cond(np.random.random() < math.exp(-p), lambda y: y + SIZE, lambda y: y, x)

def model(p, n):
    total = stocc.fori_loop(0, n, lambda i, x: step(i, x, p), 0)
    tries = [0]
    def fail(k):
        tries[0] += 1
        return k + 1
    count = stocc.while_loop(lambda k: stocc.random.bernoulli(p) == 1, fail, 0)
    return total, max(count, 0) + float(tries[0])
""",
        SIZE=2.0,
    )
    estimate = stocc.grad(model)(0.5, 1000, samples=10**5, seed=0)
    assert_estimates(estimate, (-2000 * math.exp(-0.5), 8), 4)
    total, tries = model(0.0, 3)
    assert (total, tries) == (6, 0)


def test_python_control_flow_without_source_is_refused_with_the_way_out():
    model = without_source("def model(p):\n    return 1 if np.random.random() < p else 0")
    with pytest.raises(stocc.TraceError, match=r"stocc\.cond"):
        stocc.compile(model)(0.5)


def test_a_file_edited_after_its_import_is_not_mistaken_for_the_function(tmp_path, monkeypatch):
    file = tmp_path / "edited_model.py"
    file.write_text("def model(x):\n    return x + 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    function = importlib.import_module("edited_model").model
    file.write_text("def model(x):\n    return x - 1\n")
    assert stocc.compile(function)(1.0) == 2


def test_functions_from_a_notebook_and_their_redefinition(tmp_path):
    cells = [
        "import numpy as np, stocc",
        "%time pass\ndef step(p):\n    return 1 if np.random.random() < p else 0",
        "@stocc.compile\ndef model(p):\n    return step(p)\nprint('got', stocc.grad(model)(0.5))",
        "def step(p):\n    return 3 if np.random.random() < p else 0",
        "print('got', stocc.grad(model)(0.5), stocc.grad(lambda p: 2 * p if p > 0 else 0)(0.5))",
    ]
    script = "import IPython\nshell = IPython.InteractiveShell()\n"
    script += f"for c in {cells}: shell.run_cell(c, True).raise_error()"
    output = run_python(script, IPYTHONDIR=str(tmp_path))
    assert "got 1 ± 0\ngot 3 ± 0 2 ± 0\n" in output


def test_functions_from_the_command_line():
    script = (
        "import stocc, random; print(stocc.grad(lambda p: 5 if random.random() < p else 0)(0.5))"
    )
    assert run_python(script) == "5 ± 0\n"


def run_python(script, **variables):
    import os

    environment = os.environ | variables | {"PYTHONIOENCODING": "utf-8"}
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, env=environment, capture_output=True, encoding="utf-8", check=True
    ).stdout


def test_a_derivative_takes_the_trace_of_the_model_only_if_that_is_the_same():
    def sized(rate):
        return np.ones((2, 10 * round(rate))).sum() * rate

    model = stocc.compile(sized)
    assert model(2.1) == pytest.approx(84)
    assert stocc.grad(model)(2.1, samples=2).value == 40
