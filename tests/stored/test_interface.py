"""Every name of the release 9d2fa2b is still there, and takes the arguments that it took."""

import functools
import inspect
import re
from pathlib import Path

import pytest

import stocc

RELEASED = (Path(__file__).parent / "interface_1.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_name_keeps_its_signature(line):
    path, bracket, rest = line.partition("(")
    thing = functools.reduce(getattr, path.split(".")[1:], stocc)
    if not bracket:
        return
    now, names = inspect.signature(thing), re.findall(r"(?:^|, )\**(\w+)", rest)
    kept = [x for x in now.parameters.values() if x.name in names]
    added = [x for x in now.parameters.values() if x.name not in names]
    # A new parameter must be optional, and must not take the place of an old one.
    positional = [x for x in now.parameters.values() if x.kind < x.KEYWORD_ONLY]
    assert all(x.default is not x.empty for x in added)
    assert sorted(positional, key=lambda x: x in added) == positional
    bare = inspect.Signature([x.replace(annotation=x.empty) for x in kept])
    assert str(bare) == bracket + rest
