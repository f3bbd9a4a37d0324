"""The explorers, apart from a browser."""

import re
import threading

import pytest
from helpers import ROOT, db

import ris_lib as ris
from ris_book import explorers
from ris_book.drawings import typical
from ris_book.explorers import EXPLORERS, Explorer, Slider
from ris_book.studies import load
from ris_lib.schemes import SCHEMES

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.py"))


def test_every_chapter_has_its_own_explorer():
    used = [
        re.findall(r'book\.explore\("(\w+)", p\)', p.read_text("utf-8"))
        for p in NOTEBOOKS
        if p.stem[0].isdigit() and p.stem != "14_what_to_build"  # it ends with `add_design`
    ]
    assert used == [[name] for name in EXPLORERS]


def test_an_explorer_shows_an_error_in_place():
    _, slider, _, text = (
        Explorer("?", (Slider("x", (1, 0), 1),), lambda fig, x: f"<{1 / x}>").widget().children
    )
    assert text.value == "&lt;1.0&gt;"
    slider.value = 0
    assert "ZeroDivisionError" in text.value


def test_a_slow_answer_shows_that_it_is_busy(monkeypatch):
    monkeypatch.setattr(explorers, "BUSY_SECONDS", 0)
    told = threading.Event()

    def draw(fig, x):
        return "quick" if x == 1 else f"waited: {told.wait(60)}"

    _, slider, _, text = Explorer("?", (Slider("x", (1, 2), 1),), draw).widget().children
    text.observe(lambda change: change.new == explorers.BUSY and told.set(), "value")
    slider.value = 2
    assert text.value == "waited: True"


def test_an_explorer_starts_from_the_chapters_parameters():
    explorer = EXPLORERS["tdma"].starting_from(ris.Scenario(users=11, elements=20, taps=7))
    _, slider, _, text = explorer.widget().children
    assert slider.value == 11 and f"takes {2 * 11 * 7 * 21} samples" in text.value


@pytest.mark.parametrize("name", EXPLORERS)
def test_the_live_sliders_reach_further_and_work_at_their_ends(name):
    explorer = EXPLORERS[name].starting_from(ris.Scenario(2, 3, 5, 30))
    for slider in explorer.sliders:
        assert set(slider.values) <= set(slider.live) and slider.start in slider.live
    for end in (0, -1):
        assert explorer.render([slider.live[end] for slider in explorer.sliders])[1]


def test_an_explorer_shows_words_and_a_typical_result():
    for explorer in EXPLORERS.values():
        for control in explorer.widget().children[1 : 1 + len(explorer.sliders)]:
            assert not {label for label, _ in control.options} & {*SCHEMES, "two_hop"}
    errors = load("fig07_08_snr")["cir_nmse"].sel(antennas=20, elements=64, snr_db=10)
    for name in ("printed", "tdma"):
        shown = db(typical(ris.Scenario(), name).metric("cir_nmse"))
        assert abs(shown - db(errors.sel(scheme=name, stat="median"))) < 1.5
