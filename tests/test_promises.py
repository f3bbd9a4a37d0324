"""A program that follows the last release's manual still works.

Stored checkpoints are tested in engine/test_store.py.
"""

import inspect
import json
from pkgutil import resolve_name

import pytest
from helpers import ROOT, python

import ris_lib as ris

DATA = ROOT / "tests/data"
# Each name's arguments: "*" marks a keyword-only one, "=" a default, and "**" any further keywords.
API = json.loads((DATA / "api_85b87ae.json").read_text("utf-8"))


@pytest.mark.parametrize("name", API)
def test_a_documented_name_keeps_its_arguments(name):
    found = resolve_name(name)
    if API[name] is None:  # a property, or a class that only the library makes
        return
    if found is ris.Scenario:  # its __new__ takes anything, to suggest names
        found = ris.Scenario().__init__
    signature, words = inspect.signature(found), API[name].replace("**", "*anything=").split()
    positional = [word.rstrip("=") for word in words if word[0] != "*"]
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **{word.strip("*="): 0 for word in words if word[0] == "*"})
    signature.bind(**{word.strip("*"): 0 for word in words if word[-1] != "="})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["experiment", "own_scheme", "own_radio"])
def test_the_code_of_a_released_how_to_runs(name, tmp_path):

    source = (DATA / f"howtos_85b87ae/{name}.txt").read_text("utf-8")
    script = tmp_path / "howto.py"
    script.write_text(source.replace('"proposed, ', '"circular, '), "utf-8")  # the upgrade step
    code, said = python(script, cwd=tmp_path, PYTHONPATH=ROOT, PYTHONIOENCODING="utf-8")
    assert code == 0, said[-2000:]
