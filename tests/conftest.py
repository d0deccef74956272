import pytest

import stocc
from stocc.ir.verify import verify
from stocc.passes.rewrite import Rewriter
from stocc.runtime import program


@pytest.fixture(autouse=True)
def verified_passes(monkeypatch):
    """Every graph that a pass takes or makes goes through the verifier."""
    rewrite, lower = Rewriter.__call__, program.lower

    def checked(self, graph, *args):
        verify(graph)
        verify(result := rewrite(self, graph, *args))
        return result

    monkeypatch.setattr(Rewriter, "__call__", checked)
    monkeypatch.setattr(program, "lower", lambda graph: verify(graph) or lower(graph))


@pytest.fixture(autouse=True)
def default_config():
    yield
    stocc.config._assigned.clear()
