"""The rules can fail, and the pages that sum up the verdicts follow them."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT

import ris_lib as ris
from ris_book.figures.quoted import agrees
from ris_book.studies.stored import load
from ris_book.verdicts.evidence import NotStudied, measure
from ris_book.verdicts.judging import RULES, judge
from ris_book.verdicts.readings import Reading
from ris_book.verdicts.tables import section_of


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
        ("tiny_cfo_ruins", "Holds", "from −32.9 dB"),
        ("variance_formula", "holds with a random phase of the first tap", "9 dB for user 1"),
        ("channel_is_close", "holds with an SNR that counts all paths", "above TDMA's"),
        ("similar_ber", "holds with joint least squares for this method alone", "its own are"),
        ("cfo_has_a_floor", "Fails under all", "falls by 10.0 dB"),
    ],
)
def test_a_verdict_names_its_change_and_its_figure(name, words, figure):
    assert words in judge(name).words and figure in judge(name).sentence


@pytest.mark.parametrize(
    "name, ours",
    [
        ("invertible", "NMSE of +16"),
        ("most_users", "swaps the two names"),
        ("half_the_pilots", "0.68 of TDMA's airtime"),
        ("beats_ofdma", "above that of OFDMA with feedback"),
        ("best_use_of_pilots", "74% of TDMA's"),
    ],
)
def test_our_own_measure_stands_beside_a_claim_that_holds(name, ours):
    assert judge(name).words == "Holds" and ours in judge(name).outcome.beside


def test_evidence_is_found_by_what_a_study_holds():
    stored = load("fig12_kappa")["cir_nmse"].sel(scheme="printed", kappa_db=9, stat="mean")
    point = {"antennas": 100, "kappa_db": 9}
    found = measure("cir_nmse", "mean", "printed", **point, psk_order=4)  # data do not matter
    assert found.value == pytest.approx(stored.item(), rel=1e-3)
    for change in ({"kappa_db": 8}, {"guard": 1}):
        with pytest.raises(NotStudied):
            measure("cir_nmse", "mean", "printed", **point | change)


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


def test_the_findings_of_the_first_pages_are_what_was_measured():
    def level(scheme, **point):
        return Reading().error("cir_nmse", scheme, **point).value

    ours, ranks = level("printed"), [judge(name).rank for name in RULES]
    ignored = level("ofdma_uncorrected", cfo_variance=1e-4)
    without = 10 * np.log10(0.1 / (3 * 65))  # chapter 2 derives this, and checks it
    bers = load("fig11_ber")["ber"].sel(scheme="printed", stat="mean")
    phrases = {
        "from −33 dB to −3 dB": [without, ignored],
        "error is −10 dB": ours,
        "6 dB better": level("ofdma") - ours,
        "7 dB worse": ours - level("tdma"),
        "grows to 11 dB": level("printed", antennas=100) - level("tdma", antennas=100),
        "about 0.7%": 100 * bers[-1],
        "68% of its airtime": 100 * np.divide(*load("fig11_ber")["samples"][:2, 0]),
        "34 checkable claims, 27 hold, 5 hold only": [len(ranks), *np.bincount(ranks)[:2]],
        "those 2 fail": ranks.count(2),
    }
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert [x for x, values in phrases.items() if x not in readme or not agrees(x, values)] == []
    failed = [name for name in RULES if judge(name).rank == 2]
    assert failed == ["cfo_gap_shrinks", "cfo_has_a_floor"]
