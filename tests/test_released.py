"""What was written or stored with a release still works. tests/data holds its traces."""

import importlib
import inspect
import json
import pickle
from functools import reduce

import numpy as np
import pytest
from helpers import ROOT, draw, python

import ris_lib as ris

DATA = ROOT / "tests/data"
# Module, name, and arguments: "*" marks one that is keyword-only and "=" one with a default.
RELEASES = ("cfac3ab", "e09191f", "ba5ba67", "59887a3")
GONE = ("Trial", "Cell", "Job", "Stage")  # the engine's classes were never offered
NAMES = {
    (release, path): names
    for release in RELEASES
    for path, names in json.loads((DATA / f"names_{release}.json").read_text("utf-8")).items()
}


@pytest.mark.parametrize("release, path", NAMES)
def test_every_name_and_argument_stays(release, path):
    module = importlib.import_module(path)
    for name, arguments in NAMES[release, path].items():
        if name.split(".")[0].endswith(GONE):
            continue
        found = reduce(getattr, name.split("."), module)
        if arguments and "cell" in arguments.split() or name == "shared":
            continue  # only those classes could call it, and it now takes a Realization
        if arguments is None:
            continue
        signature = inspect.signature(found)
        if found is ris.Scenario:  # its __new__ takes anything, to suggest names
            signature = inspect.signature(ris.Scenario().__init__)
        words = arguments.split()
        positional = [word.rstrip("=") for word in words if word[0] != "*"]
        assert list(signature.parameters)[: len(positional)] == positional, name
        signature.bind(*positional, **{word.strip("*="): 0 for word in words if word[0] == "*"})
        signature.bind(**{word.strip("*"): 0 for word in words if word[-1] != "="})


def test_old_paths_are_attributes_and_hold_the_same_objects():
    code, said = python(
        "-c",
        "import ris_lib as ris, sys\n"
        "assert 'xarray' not in sys.modules and not hasattr(ris, 'nonsense')\n"
        "assert ris.pilots.zadoff_chu is ris.zadoff_chu and ris.frame.Frame is ris.Frame\n"
        "assert ris.montecarlo is ris.engine.montecarlo\n"
        "assert ris.training.scheme.Scheme is ris.Scheme\n"
        "from ris_lib.training.solving import least_squares\n"
        "from ris_lib.estimators import *\n"
        "assert Observation is ris.Observation",
    )
    assert code == 0, said


def test_a_pickled_scenario_and_frames_load():
    s, *frames = pickle.loads((DATA / "objects_cfac3ab.pickle").read_bytes())
    assert s == ris.Scenario(2, 3, 4, 5, cfo=[0.1, -0.2], optimizer="best", prefix=8) == s.replace()
    g, cfo = draw(s)
    for name, old in zip(("proposed", "anchored"), frames, strict=True):
        (new,) = ris.get_scheme(name).frames(s)
        assert type(old) is type(new)
        np.testing.assert_allclose(old.matrix(1, cfo), new.matrix(1, cfo), atol=1e-12)
    np.testing.assert_allclose(ris.receive(old, g, cfo), ris.receive(new, g, cfo), atol=1e-12)
