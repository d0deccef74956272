"""The examples run and are right, and the manual says what the code does."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pytest

from tests.references import define

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda x: x.stem)
def test_an_example_agrees_with_its_own_reference(script, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    shorter = {"lola": ["--seeds", "2", "--lookaheads", "0", "2"]}
    monkeypatch.setattr(sys, "argv", [script.name, *shorter.get(script.stem, [])])
    names = runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert sorted(re.findall("wrote (.*)", printed)) == sorted(x.name for x in tmp_path.iterdir())
    if "fit" in names:
        assert names["fit"].x == pytest.approx(names["true_rates"], abs=0.03)
        return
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
