"""The rules can fail, and the pages that sum up the verdicts follow them."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT

import ris_lib as ris
from ris_book.display import agrees
from ris_book.evidence import NotStudied, Reading, measure
from ris_book.studies import load
from ris_book.verdicts import RULES, judge, section_of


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


@pytest.mark.parametrize(
    "name, words, figure",
    [
        ("tiny_cfo_ruins", "Holds", "from −32.9 dB"),
        (
            "variance_formula",
            "Fails, but holds with a random phase of the first tap",
            "9 dB for user 1",
        ),
        ("channel_is_close", "Fails, but holds with an SNR that counts all paths", "above TDMA's"),
        ("similar_ber", "Holds", "against TDMA's"),
        ("accurate_cfo", "Holds, but not with timing offsets", "by 10.0 dB"),
        ("cfo_has_a_floor", "Fails, but holds with timing offsets", "falls by 10.0 dB"),
        ("beats_ofdma", "Holds, but not with multi-user least squares", "below OFDMA's"),
        ("channel_gap_shrinks", "Fails", "above TDMA's"),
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
        ("best_use_of_pilots", "if it learns them"),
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


def test_the_findings_of_the_first_pages_are_what_was_measured():
    def level(scheme, **point):
        return Reading().error("cir_nmse", scheme, **point).value

    without = 10 * np.log10(0.1 / (3 * 65))  # chapter 2 derives this, and checks it
    phrases = {
        "from −33 dB to −3 dB": [without, level("ofdma_uncorrected", cfo_variance=1e-4)],
        "−10 dB lies between OFDMA's −4 dB and TDMA's −17 dB": [
            level(name) for name in ("printed", "ofdma", "tdma")
        ],
    }
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert [x for x, values in phrases.items() if x not in readme or not agrees(x, values)] == []
    assert max(Reading().bers(name)[1].high for name in ("printed", "tdma")) < 1e-5


def test_the_first_pages_name_every_choice_that_overturns_a_finding():
    """If a row joins or leaves one of these sets, the README's conditions must change with it."""

    def rows(is_overturned):
        return set(is_overturned.case.values[is_overturned.values]) - {"Four at once"}

    sizes = load("choices").sel(stat="mean", elements=64)
    usual, medians = sizes.sel(antennas=20), load("choices_over_snr").sel(stat="median")
    ours, tdma, ofdma = 10 * np.log10(usual["channel_error"].T)
    ber, tdma_ber, _ = usual["wrong_bits"].T
    ignored = load("choices_cfo_ignored").sel(stat="mean", antennas=20).squeeze("scheme")
    plain = medians["channel_error"].sel(scheme="no ridge", antennas=20, snr_db=10)
    cfo = medians["cfo_error"].sel(scheme="printed", antennas=20)

    assert rows((ignored["channel_error"] < 0.4) | (ignored["rate_kept"] < 0.88)) == set()
    assert rows(plain < 1) == {"Circular prefix", "Rotated frame"}
    assert rows(ours > ofdma - 1) == {
        "OFDMA, multi-user LS",
        "OFDMA with feedback",
        "Timing offsets",
    }
    assert rows(ours < tdma + 1) == {"Rotated frame", "SNR of all paths"}
    assert rows((ber > 2 * tdma_ber) | (ber > 1e-5)) == {
        *("The ridge on all taps", "Timing offsets", "Hadamard patterns", "SNR of all paths"),
        *("Off the mirror direction", "Random first tap", "The flat mirror last"),
    }
    assert rows(cfo.sel(snr_db=30) > cfo.sel(snr_db=10) / 50) == {"Timing offsets"}
