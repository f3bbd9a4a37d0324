"""A reader's channel file, through the notebooks."""

import re

import nbformat
import numpy as np
import pytest
import xarray as xr
from channel_samples import SAVERS, normal
from helpers import ROOT, python

import ris_book as book
import ris_lib as ris
from ris_book.parameters import Parameters

PAGE = (ROOT / "book/channels.md").read_text("utf-8")
ARRAYS = {"Hr": normal(4, 2, 5), "G": normal(3, 4, 5), "Hd": 100 * normal(3, 2, 5), "x": [1, 2]}


@pytest.mark.parametrize("notebook, way", [("experiment", "text"), ("11_realistic", "yaml")])
def test_the_manuals_layouts_work_through_papermill(tmp_path, notebook, way):
    SAVERS["v7"](tmp_path / "site.mat", ARRAYS)
    (tmp_path / "run.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1], "utf-8")
    text = ["-p", "channels", "site.mat", "-p", "layout", re.search(r'-p layout "(.*)"', PAGE)[1]]
    options = [*(text if way == "text" else ["-f", "run.yaml"]), "-p", "trials", "2"]
    path = ROOT / f"notebooks/{notebook}.ipynb"
    code, said = python("-m", "papermill", path, "out.ipynb", *options, cwd=tmp_path)
    assert code == 0, said
    shown = str([cell.get("outputs") for cell in nbformat.read(tmp_path / "out.ipynb", 4).cells])
    assert "5 realization(s), 2 users, 3 antennas, 4 elements, 1 taps" in shown
    for words in ("Not used: x", "the delay profile", "cir_nmse flatters", "ascaded-channel NMSE"):
        assert words in shown


def test_a_run_from_before_reflected_nmse_was_added_still_resumes(tmp_path, monkeypatch):
    np.savez(path := tmp_path / "a.npz", g=normal(2, 2, 3, 4) * np.c_[[100, 1, 1]])
    with monkeypatch.context() as patch:
        patch.setattr("ris_lib.engine.plan.FLATTERING_DB", np.inf)
        ris.simulate(schemes="tdma", channels=path, trials=2, store=tmp_path / "old/results.nc")
    for folder, reported in (("old", False), ("new", True)):
        options = {"schemes": ["tdma"], "trials": 3, "channels": path, "output": tmp_path / folder}
        book.run_batch(Parameters(options=options))
        assert ("reflected_nmse" in xr.load_dataset(tmp_path / folder / "results.nc")) == reported


def test_a_layout_needs_a_file():
    with pytest.raises(ValueError, match="channels names none"):
        book.read_parameters({"channels": None, "layout": "g=H(path)"}, "channels layout")
