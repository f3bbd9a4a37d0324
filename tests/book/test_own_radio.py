"""The how-to on radios, run by papermill on a reader's own recording."""

import numpy as np
import papermill
import pytest
from helpers import ROOT, draw, relative
from scipy.io import loadmat

import ris_book as book
import ris_lib as ris


def test_there_and_back_and_no_other_estimate_is_replaced(tmp_path):
    s = ris.Scenario(2, 2, 5, 8, patterns="hadamard", guard=3)
    (g, cfo), (frame,) = draw(s), ris.get_scheme("anchored").frames(s)
    noise = 0.01 * np.random.default_rng(0).normal(size=(2, frame.samples + 300, 2)) @ [1, 1j]
    y = np.pad(ris.receive(frame, g, cfo), [(0, 0), (200, 100)]) + noise
    for m, row in enumerate(y):
        row.astype(np.complex64).tofile(tmp_path / f"rx {m}_2.4GHz")
    ris.write_waveforms(tmp_path / "out", "anchored", s)  # the sizes come from there
    values = {"output": "out", "recording": "rx 0_2.4GHz, rx 1_2.4GHz"}
    notebook = ROOT / "notebooks/own_radio.ipynb"
    papermill.execute_notebook(notebook, None, values, cwd=tmp_path, progress_bar=False)
    saved = loadmat(tmp_path / "out/rx 0_2.4GHz_estimate.mat")
    assert saved["start"] == 200 and relative(saved["g"], g) < 0.02

    p = book.read_parameters(values | {"output": tmp_path / "out"}, "recording output")
    book.save_estimate(ris.estimate_recording(y, "anchored", s), p)
    with pytest.raises(ValueError, match="holds another"):
        book.save_estimate(ris.estimate_recording(2 * y, "anchored", s), p)


def test_the_receiver_that_was_written_is_used_and_another_may_be_tried(tmp_path):
    s = ris.Scenario(2, 2, 5, 8, guard=8, receiver="whole")
    (g, cfo), (frame,) = draw(s), ris.get_scheme("anchored").frames(s)
    y = np.pad(ris.receive(frame, g, cfo, 1e-2, 0), [(0, 0), (200, 100)])
    ris.write_waveforms(tmp_path, "anchored", s)
    cell = {"recording": "rx", "output": tmp_path, "scheme": "anchored", "receiver": "own"}
    for typed, receiver in (("", "whole"), ("receiver = 'own'", "own")):
        given = cell | {"In": [f"# Parameters\nrecording = 'rx'\n{typed}"]}
        p = book.as_sent(book.read_parameters(given, cell))
        assert p.scenario.receiver == receiver
        book.save_estimate(ris.estimate_recording(y, "anchored", p.scenario), p)
    assert len(list(tmp_path.glob("*.mat"))) >= 2
