"""Each chapter at the legitimate ends of its parameters: it runs, or says why not at the top."""

from math import inf
from types import SimpleNamespace

import jupytext
import pytest
from helpers import ROOT

from ris_book.explorers import Explorer
from ris_book.parameters import ParameterError

CHAPTERS = sorted(ROOT.glob("notebooks/[01]*.py"))
LOW = {"users": 1, "antennas": 1, "elements": 1, "taps": 1, "trials": 1, "seed": 0}
LOW |= {"snr_db": -40, "kappa_db": -inf, "cfo_variance": 0, "ebn0_db": -80, "bs_y_m": -1000}
LOW |= {"speed_mps": 0, "delay_spread_ns": 1, "transmit_dbm": -30, "direct_db": -inf}
LOW |= {"user_x_m": [1, 1, 1]}
HIGH = {"users": 2, "antennas": 2, "elements": 3, "taps": 4, "trials": 2, "seed": 2**63 - 1}
HIGH |= {"snr_db": inf, "kappa_db": inf, "cfo_variance": 0.08, "ebn0_db": inf, "bs_y_m": 1000}
HIGH |= {"speed_mps": 300, "delay_spread_ns": 300, "transmit_dbm": 60, "direct_db": 40}
HIGH |= {"user_x_m": [1000, 1000, 1000]}
# Where a chapter refuses an end, these are the nearest values that it takes.
NEAREST = {
    ("06", "high"): {"snr_db": 100},
    ("07", "high"): {"snr_db": 100},
    ("10", "high"): {"snr_db": 100},
    ("11", "low"): {"taps": 5},
    ("11", "high"): {"snr_db": 100, "taps": 66},
    ("13", "low"): {"taps": 3},
    ("13", "high"): {"snr_db": 100},
    ("14", "low"): {"taps": 3, "elements": 2},
}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run a chapter's code in this process, without pixels, and with one setting of an explorer."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ris_book.display.encode", lambda *arguments: b"")
    monkeypatch.setattr("ris_book.display.narrowed", lambda fig: None)
    monkeypatch.setattr(Explorer, "page", lambda self: ("", ""))
    monkeypatch.setattr(Explorer, "widget", lambda self: SimpleNamespace(model_id=""))

    def run(script, values, cells=None):
        code = [x.source for x in jupytext.read(script).cells if x.cell_type == "code"]
        exec(code[0], names := {"__name__": "__main__"})
        given = {name: x for name, x in values.items() if name in names}
        names |= given | {"In": ["\n".join(["# Parameters", *(f"{name} = 0" for name in given)])]}
        for source in code[1:cells]:
            exec(source, names)

    yield run
    from ris_book.display import CHANGED

    CHANGED.clear()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("end", ["low", "high"])
@pytest.mark.parametrize("script", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_at_the_ends_of_its_parameters(run, script, end):
    values = {"low": LOW, "high": HIGH}[end]
    nearest = NEAREST.get((script.stem[:2], end), {})
    for name in nearest:
        with pytest.raises(ParameterError, match=name):
            run(script, values | nearest | {name: values[name]}, cells=2)
    run(script, values | nearest)


def test_a_folder_with_other_figures_is_refused_at_the_top(run):
    script, values = ROOT / "notebooks/05_complexity.py", {"output": "a", "users": 2}
    run(script, values)
    run(script, values | {"taps": 32})  # which is the default
    with pytest.raises(ParameterError, match="cannot be made"):
        run(script, {"output": "a/fig05.csv/b"}, cells=2)
    with pytest.raises(ParameterError, match="holds fig05.csv, fig05.pdf from another run"):
        run(script, values | {"users": 4}, cells=2)
