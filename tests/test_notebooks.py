"""What a notebook shows, and the tutorial."""

import re
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import stocc
from tests.references import define

ROOT = Path(__file__).parent.parent
ODD = '<b>"a\\n" & $x$ %0 @assist @kernel {é 雪};\n\0'
LINE = "return {ODD: 1 + (np.random.random() < π)}  # <script>alert(1)</script> & $5 or $6"


def cells(html):
    return [["".join(cell.itertext()) for cell in row] for row in ET.fromstring(html).iter("tr")]


def test_names_stay_text_in_llvm_dot_and_html():
    function = define(f"def model(π):\n    {LINE}", ODD=ODD)
    function.__name__ = ODD
    slope = stocc.grad(function)
    assert abs(slope(0.5, seed=0).value[ODD] - 1) < 1e-12
    assert "雪" not in slope.llvm(0.5) and "alert" not in slope.asm(0.5)

    dot = slope.ir(0.5).to_dot()
    assert "%π" in dot and "\0" not in dot
    bare = re.sub(r'"(\\.|[^"\\\n])*"', "", dot)
    assert set(bare) <= set("abcdefghijklmnopqrstuvwxyz{}[]=,;-> \n")

    heading, row = cells(slope.explain(0.5)._repr_html_())
    assert dict(zip(heading, row))["source"] == LINE


def test_a_series_is_a_table_with_its_bias_below():
    series = stocc.taylor(lambda p: np.array([p, p**2]), 1)(3.0)
    rows = [["1", "[3 ± 0, 9 ± 0]"], ["ε", "[1 ± 0, 6 ± 0]"]]
    assert cells(series._repr_html_()) == [["term", "coefficient"], *rows]
    biased = stocc.taylor(lambda p: np.random.poisson(p), 1, method="pathwise")(3.0, seed=0)
    assert (
        ET.fromstring(f"<i>{biased._repr_html_()}</i>").findtext("p/code")
        == str(biased).split("\n")[-1]
    )


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch):
    series = stocc.taylor(lambda p: p, 1)(3.0)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"stocc\[plot\]"):
        series.plot(1.0)


def test_importing_loads_no_extra_and_nothing_slow():
    code = "import sys, stocc; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    unwanted = {"torch", "jax", "distributed", "cloudpickle", "matplotlib", "networkx", "scipy"}
    assert {*unwanted, "stocc"} & set(loaded.split()) == {"stocc"}


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (stocc, stocc.mcmc, stocc.interop):
        assert [x for x in module.__all__ if not re.search(rf"[`.]{x}\b", page)] == []


CELLS_AFTER = """
def helper(): return 1.0
@stocc.compile
def model(p): return helper() if np.random.random() < p else 0.0
---
model(1.0)
---
def helper(): return 2.0
---
model(1.0)
---
@stocc.compile
def model(p): return -helper() if np.random.random() < p else 0.0
---
import pickle
pickle.loads(pickle.dumps(model))(1.0)
""".split("---")


def test_the_tutorial_runs_and_a_cell_that_is_run_again_takes_effect(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    notebook.cells += map(nbformat.v4.new_code_cell, CELLS_AFTER)
    private = ["--HistoryManager.enabled=False", f"--ipython-dir={tmp_path}"]
    nbclient.NotebookClient(notebook, timeout=300, extra_arguments=private).execute(cwd=tmp_path)
    outputs = [x for cell in notebook.cells for x in cell.get("outputs", ())]
    assert not [x for x in outputs if x.get("name") == "stderr" and "Warning" in x.text]
    shown = [x.data for x in outputs if "data" in x]
    assert [x["text/plain"] for x in shown[-3:]] == ["1.0", "2.0", "-2.0"]
    assert {"text/html", "image/png"} <= {kind for x in shown for kind in x}

    printed = "".join(x.text for x in outputs if x.get("name") == "stdout")
    value, error, exact = map(float, re.search(r"(\S+) ± (\S+)\nexact: +(\S+)", printed).groups())
    assert abs(value - exact) < 4 * error < 0.05 * abs(exact)


def test_an_estimate_has_parts_and_fits_a_column():
    estimate = stocc.Estimate({"a": np.array([1.0, 2.0])}, {"a": np.array([0.1, 0.25])}, 9, "mean")
    assert [f"{x:>12}" for x in estimate["a"]] == [" 1.00 ± 0.10", " 2.00 ± 0.25"]
    with pytest.raises(TypeError, match="no parts"):
        list(estimate["a"][0])


def test_a_run_option_in_the_wrong_place_says_where_it_goes():
    with pytest.raises(TypeError, match=r"`samples=` is an option of `\.mean`"):
        stocc.compile(lambda p: p)(0.5, samples=10)
    with pytest.raises(TypeError, match="pass the function's by position"):
        stocc.compile(lambda samples: samples).mean(samples=10)
