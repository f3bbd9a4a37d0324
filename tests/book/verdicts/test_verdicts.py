"""The rules can fail, and the pages that sum up the verdicts follow them."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT

import ris_lib as ris
from ris_book.studies.stored import load
from ris_book.verdicts.evidence import NotStudied, measure
from ris_book.verdicts.judging import RULES, judge
from ris_book.verdicts.readings import Reading
from ris_book.verdicts.tables import MAIN_CLAIMS, section_of


def long_useless_frame(s):
    """Twice the paper's pilots, with every user sending a constant."""
    frame = ris.get_scheme("tdma").frame(s)
    return dataclasses.replace(frame, pilots=np.ones_like(frame.pilots), listen=None)


def guess(seen, cfo):
    sizes = seen.frame.users, seen.samples.shape[2], len(seen.frame.patterns), seen.frame.taps
    return np.broadcast_to(np.eye(sizes[-1])[0], sizes)


GUESSING = ris.Scheme("guessing", long_useless_frame, lambda seen: np.zeros(3), guess)
ON_THE_OPTIMIZER = {"pgm_climbs", "pgm_is_cheap", "pgm_reaches_the_grid"}
ON_NO_METHOD = {
    *("tiny_cfo_ruins", "error_grows", "ofdma_has_a_floor"),  # on what a CFO does
    *("most_users", "long_frames_age", "small_errors_cost"),  # on what a frame or an error costs
    *("cheap_cfo", "costs_converge", "no_extra_cost"),  # on formulas
}


@pytest.mark.parametrize("name", [name for name in RULES if name not in ON_NO_METHOD])
def test_an_obviously_bad_method_fails_the_rule(name):
    bad = Reading(optimizer="ones") if name in ON_THE_OPTIMIZER else Reading(GUESSING)
    assert not RULES[name].test(dataclasses.replace(bad, live_trials=6)).holds


def test_a_broken_link_shows_nothing_about_bers(monkeypatch):
    """Without tracking, the random tap gives both BERs near 0.1, and so within a factor of 2."""
    monkeypatch.setattr("ris_book.verdicts.readings.TRACKED", {"pgm_tolerance": 1e-5})
    broken = Reading(first_tap="random", live_trials=40)
    assert (broken.bers()[1] / broken.bers("tdma")[1]).value < 2
    assert not RULES["similar_ber"].test(broken).holds


@pytest.mark.parametrize(
    "name, words, figure",
    [
        ("invertible", "holds with the circular model", "NMSE of +16"),
        ("most_users", "holds with the two names swapped", "0.5 times"),
        (
            "channel_is_close",
            "holds with joint least squares for this method alone",
            "above TDMA's",
        ),
        ("cfo_has_a_floor", "Fails under all", "falls by 10.0 dB"),
        ("half_the_pilots", "Holds", "0.68 of its airtime"),
        ("beats_ofdma", "Holds", "above that of OFDMA with feedback"),
    ],
)
def test_a_verdict_names_its_change_and_its_figure(name, words, figure):
    assert words in judge(name).words and figure in judge(name).sentence


def test_evidence_is_found_by_what_a_study_holds():
    stored = load("anchored_drift")["cir_nmse"].sel(scheme="tdma", cfo_drift=1e-5, stat="mean")
    found = measure("cir_nmse", "mean", "tdma", cfo_drift=1e-5, psk_order=4)  # data do not matter
    assert found.value == pytest.approx(stored.item(), rel=1e-3)
    for point in ({"cfo_drift": 2e-5}, {"cfo_drift": 1e-5, "guard": 1}):
        with pytest.raises(NotStudied):
            measure("cir_nmse", "mean", "tdma", **point)


def test_the_bootstrap_agrees_with_students_interval_and_keeps_the_pairing():
    cell = load("fig07_08_snr")["cfo_mse"].sel(scheme="tdma", antennas=20, elements=64, snr_db=10)
    at_10, at_20 = (measure("cfo_mse", "mean", "tdma", snr_db=x) for x in (10, 20))
    np.testing.assert_allclose([at_10.value, at_10.low, at_10.high], cell[:3], rtol=0.01)
    ratio = at_10 / at_20  # the same noise, scaled
    assert ratio.high / ratio.low - 1 < 0.1 * (at_10.high / at_10.low - 1)


def test_the_verdict_page_has_every_claim():
    page = (ROOT / "book/verdicts.md").read_text("utf-8")
    assert len(RULES) == 34
    assert all(f'show_section("{section_of(rule)}")' in page for rule in RULES.values())
    ranks = [judge(name).rank for name in RULES]
    assert "{} hold, {} hold with a change, and {} fail".format(*np.bincount(ranks)) in page


def test_the_readme_gives_the_main_verdicts():
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    for name, plain in MAIN_CLAIMS.items():
        found = judge(name)
        assert f"- {'✅🔶❌'[found.rank]} {plain} **{found.words}.** {found.sentence}" in readme
