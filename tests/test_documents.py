"""The examples run and are right, and the manual says what the code does."""

import gzip
import re
import runpy
import struct
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.references import define

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


NETWORKS = ROOT / "examples/categorical_networks.py"
EXAMPLES = sorted(set(ROOT.glob("examples/*.py")) - {NETWORKS})
SHORTER = {
    "calibration": "--samples 64",
    "lola": "--seeds 1 --lookaheads 0 2",
    "particle_filter": "--sizes 2 --runs 50",
    "phi4": "--size 4 --samples 3000",
}


def write_stripes(folder):
    """Made-up images of 6 × 6, of four kinds, in the data set's format."""
    rng = np.random.default_rng(0)
    kinds = 255 * np.tile(np.eye(4, 6, dtype=np.uint8) + np.eye(4, 6, 2, dtype=np.uint8), 6)
    train, test = (
        struct.pack(">4I", 0x803, 100, 6, 6) + rng.choice(kinds, 100).tobytes() for _ in range(2)
    )
    (folder / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(train))
    (folder / "t10k-images-idx3-ubyte").write_bytes(test)


def run_networks(monkeypatch, folder, options=""):
    monkeypatch.setattr(sys, "argv", ["", "--data", str(folder), *options.split()])
    runpy.run_path(str(NETWORKS), run_name="__main__")


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("options", "best"),
    [
        ("--steps 1500 --rate 0.01", -np.log(4)),
        ("--steps 300 --rate 0.003 --task lower-half --nonlinear --method loorf", 0),
    ],
)
def test_a_categorical_network_learns(options, best, tmp_path, monkeypatch, capsys):
    write_stripes(tmp_path)
    run_networks(monkeypatch, tmp_path, options)
    found = float(re.search("test: (.*)", capsys.readouterr().out)[1])
    assert best - 1.5 < found < best + 0.1  # Untrained, each pixel costs 0.69.


def test_missing_and_torn_data_are_named(tmp_path, monkeypatch):
    with pytest.raises(SystemExit, match="apt-get install dataset-fashion-mnist"):
        run_networks(monkeypatch, tmp_path)
    write_stripes(tmp_path)
    for path in sorted(tmp_path.iterdir()):
        whole, labels = path.read_bytes(), struct.pack(">2I", 0x801, 20) + bytes(20)
        for wrong in (whole[:-9], whole[:5], b"", whole[:40] + b"\xff" * 99, labels):
            path.write_bytes(wrong)
            with pytest.raises(SystemExit, match=f"{path.name} is not a whole IDX file"):
                run_networks(monkeypatch, tmp_path)


@pytest.mark.sweep
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda x: x.stem)
def test_an_example_agrees_with_its_own_reference(script, tmp_path, monkeypatch, capsys):
    plt.switch_backend("agg")
    plt.close("all")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, *SHORTER.get(script.stem, "").split()])
    names = runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert sorted(re.findall("wrote (.*)", printed)) == sorted(x.name for x in tmp_path.iterdir())
    if "fit" in names:
        assert names["fit"].x == pytest.approx(names["true_rates"], abs=0.03)
        return
    if "best" in names and "reorder" in names:
        assert names["best"].x == pytest.approx(names["reorder"] + [0, names["gap"]], abs=0.1)
    if "final" in names:
        assert names["final"][0] < -1.95
        assert names["final"][2] > -1.2
        return
    assert all(float(x) > 0.999 for x in re.findall("correlation.*: (.*)", printed))
    found = re.search(r"estimate: +(\S+) ± (\S+).*\n.*: +(\S+)(?: ± (\S+))?", printed)
    value, error, reference, its_error = (float(x or 0) for x in found.groups())
    assert error + its_error < 0.25 * abs(reference)
    assert abs(value - reference) < 4 * (error + its_error)


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.stem)
def test_the_code_of_a_page_runs_and_its_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    define("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), "stocc")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists()


def test_the_list_of_supported_functions_is_current():
    made = runpy.run_path(str(ROOT / "tools/list_supported.py"))["page"]()
    assert (ROOT / "docs/supported.md").read_text(encoding="utf-8") == made
