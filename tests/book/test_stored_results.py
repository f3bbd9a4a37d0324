"""The stored results are current, and say what the book's text and the README say."""

import itertools
import json
from functools import partial

import numpy as np
import pytest
from helpers import ROOT, db

from ris_book.evidence import measure
from ris_book.plots import interval
from ris_book.studies import FIGURES, RESULTS, STUDIES, load
from ris_lib import Scenario, predict, simulate
from ris_lib.engine.metrics import ERRORS, differing
from ris_lib.engine.plan import Plan
from ris_lib.engine.results import differences
from ris_lib.engine.trial import run_trials


def nmse(study, scheme, stat="mean", **where):
    return db(load(study)["cir_nmse"].sel(scheme=scheme, stat=stat, **where))


@pytest.mark.parametrize(
    "name, case", [(name, case) for name, x in STUDIES.items() for case in x.cases or [None]]
)
def test_stored_trials_come_out_the_same(name, case):
    stored, plan = load(name), Plan(**STUDIES[name].arguments(case))
    stored = stored.sel(case=case) if case else stored
    settings = json.loads(stored["case_settings"].item() if case else stored.settings)
    assert stored.trials == STUDIES[name].trials, "run `make results`"
    plan.adds_reflected &= "reflected_nmse" in settings["metrics"]
    assert differences(settings, plan) == []
    values = np.stack([stored[f"{metric}_trials"] for metric in plan.metrics])

    def stale_in(trial):
        return set(stale(plan, run_trials(plan, trial, trial + 1)[..., 0], values[..., trial]))

    # Rounding leads a search elsewhere in some trials. A change of the code shows in all.
    found = stale_in(stored.trials - 1)
    assert not found & set(ERRORS)
    assert not (found and found & stale_in(0) & stale_in(1))


def stale(plan, new, old):
    """Name what differs. A scheme with several points is also judged alone."""
    found = differing(list(plan.metrics), new, old)
    for scheme in range(len(plan.schemes)) if len(plan.points) > 3 else []:
        found += differing(list(plan.metrics), new[:, scheme], old[:, scheme])
    return found


def test_stale_trials_would_be_noticed():
    plan, stored = Plan(**STUDIES["fig10_schemes"].arguments()), load("fig10_schemes")
    old = np.stack([stored[f"{metric}_trials"][..., 0] for metric in plan.metrics])
    assert not stale(plan, old * 1.001, old)
    for name, factor in (("cir_nmse", 1.03), ("rate", 0.98)):
        new = old * 1.001
        new[list(plan.metrics).index(name), 1] *= factor
        assert name in stale(plan, new, old)


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in FIGURES])
def test_a_page_reads_it(name):
    pages = [
        *ROOT.glob("notebooks/*.py"),
        ROOT / "ris_book/claims.py",
        ROOT / "ris_book/evidence.py",
    ]
    assert any(f'"{name}"' in page.read_text("utf-8") for page in pages)


def test_size():
    assert sorted(path.stem for path in RESULTS.glob("*.nc")) == sorted(STUDIES)
    assert sum(path.stat().st_size for path in RESULTS.iterdir()) <= 25e6


def test_bootstrap_and_order_statistic_intervals_agree():
    usual = load("fig07_08_snr").sel(scheme="tdma", antennas=20, elements=64, snr_db=10)
    _, low, high = interval(usual, "cir_nmse", "median")
    resampled = measure("cir_nmse", "median", "tdma").in_db()
    np.testing.assert_allclose([resampled.low, resampled.high], db([low, high]), atol=0.05)


def test_anchored_meets_its_targets():
    assert np.diff(nmse("anchored_snr", ["anchored", "tdma"], snr_db=10)) >= 8
    own = load("frames_and_receivers").sel(receiver="own", scheme=["anchored", "printed"])
    assert np.diff(db(own["cir_nmse"].sel(stat="median"))).round() == 16
    assert own["samples"][0] < 1.05 * own["samples"][1]
    sweep = {"snr_db": [0, 10, 20, 30]}
    found, known = (
        db(simulate(None, "anchored", sweep, 5, known_cfo=x)["cir_nmse"].sel(stat="mean"))
        for x in (False, True)
    )
    assert (abs(found - known) < 0.5).all()


@pytest.mark.parametrize(
    "fields",
    [
        {"antennas": 1},
        {"elements": 2},
        {"users": 6, "taps": 15},
        {"users": 6, "taps": 16},
        {"linewidth": 1e-4},
        {"cfo_drift": 1e-5},
        {"noise_mismatch_db": -20},
    ],
    ids=str,
)
def test_where_anchored_keeps_its_lead(fields):
    anchored, tdma = simulate(fields, ["anchored", "tdma"], trials=20)["cir_nmse"].sel(stat="mean")
    assert anchored < tdma


def test_anchored_follows_its_bound_down_to_a_threshold():
    result = load("anchored_snr").sel(scheme="anchored", stat="mean")
    gap = db(result["cfo_mse"] / result["cfo_crb"])  # from −30 dB up
    assert gap[0] > 30 and (gap[2:] > 0).all() and (gap[2:] < 3).all()


def test_without_tracking_only_repeats_survive_the_residual_cfo():
    result = load("tracking_ber").sel(stat="mean", tracking=False, ebn0_db=slice(None, -32))
    good, bad = result.sel(scheme="anchored"), result.drop_sel(scheme="anchored")
    np.testing.assert_allclose(good["ber"], good["ber_perfect"], rtol=0.2)
    assert bad["ber"].min() > 0.1


def test_the_receiver_that_uses_every_sample_meets_its_targets():
    whole = partial(nmse, stat="median", receiver="whole")
    assert whole("frames_and_receivers", "printed") <= -22.5
    assert whole("frames_and_receivers", "tdma") <= -28
    assert whole("receivers_and_bounds", "printed", snr_db=30) <= -33


def test_the_prediction_holds_at_full_scale():
    for m, r, snr_db in itertools.product((20, 100), (16, 64), (0, 10, 20, 30)):
        point = {"antennas": m, "elements": r, "snr_db": snr_db}
        for scheme in ("printed", "tdma") if snr_db >= 20 else ("printed",):
            predicted = predict(Scenario(**point), scheme)["cir_nmse"]
            assert abs(db(predicted) - nmse("fig07_08_snr", scheme, **point)) < 1


@pytest.mark.parametrize(
    "study", ["delay_profiles", "correlation_and_direct_path", "street_canyon"]
)
def test_the_ranking_on_realistic_channels(study):
    result = load(study)
    error = result["reflected_nmse"].sel(stat="median")
    assert (error.idxmin("scheme") == "anchored").all()
    assert (np.diff(error.sel(scheme=["tdma", "printed", "ofdma"]), axis=0) > 0).all()
    share = (result["rate"] / result["rate_perfect"]).sel(stat="mean")
    assert share.drop_sel(scheme="ofdma_uncorrected").min() > 0.97 and share.min() > 0.8


def test_the_short_frames_meet_their_targets():
    def error(study, **where):
        return db(load(study)["reflected_nmse"].sel(stat="mean", **where)).item()

    assert error("full_frames", scheme="anchored") - error("full_frames", scheme="rank_one") >= 4
    assert error("refresh", refresh_blocks=12) <= -22.5
    assert load("refresh")["samples"].sel(refresh_blocks=12) == 1560
    many = Scenario(antennas=100, profile="two_hop", refresh_blocks=4)
    result = simulate(many, "refresh", trials=10, metrics="reflected_nmse").sel(stat="mean")
    assert db(result["reflected_nmse"]) <= -23 and result["samples"] == 520


def test_the_large_surface_and_the_shared_clock_meet_their_targets():
    street = load("angular_canyon").sel(scheme="angular", stat="mean", angular_blocks=[51, 102])
    assert (db(street["reflected_nmse"]) <= [-9.5, -18]).all()
    assert (street["rate"] >= 0.98 * street["rate_perfect"]).all()
    assert (nmse("shared_clock", "anchored", clock="shared", receiver="whole") <= -25.5).all()
