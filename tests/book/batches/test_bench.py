"""Chapter 14's table: fair baselines, and a reader's own design beside them."""

import dataclasses

import numpy as np
import pytest
from helpers import ROOT

import ris_book as book
import ris_lib as ris
from ris_book.studies import system
from ris_book.studies.stored import load

CHAPTER = (ROOT / "notebooks/14_what_to_build.py").read_text("utf-8")


def test_a_copy_of_a_design_gets_that_designs_trials():
    timing = {"refresh_period_s": 0.1, "data_blocks": 250}
    copy = dataclasses.replace(ris.get_scheme("tdma"))
    rates = book.add_design(copy, 64, "distant", trials=3, workers=1, **timing).squeeze("site")
    stored = book.designs("site_distant", **timing).sel(scheme="tdma", elements=64)
    np.testing.assert_allclose(rates.sel(scheme="tdma (yours)"), stored[:3], rtol=0.02)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"transmit_dbm": 40}, "transmit_dbm would give your design another system"),
        ({"elements": 100}, "elements must be one of"),
        ({"sites": "blocke"}, "Did you mean 'blocked'"),
        ({"trials": 101}, "trials must be"),
    ],
)
def test_an_unfair_or_impossible_entry_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        book.add_design("tdma", **arguments)


@pytest.mark.parametrize("site", system.SITES)
def test_the_timings_come_from_another_seed(site):
    tuning, reported = load(f"timing_{site}"), book.designs(f"site_{site}")
    assert tuning.seed != load(f"site_{site}").seed
    for name in tuning.scheme.values:
        where = {"scheme": name, "elements": 256}
        means, chosen = tuning["usable_rate"].sel(stat="mean", **where), reported.sel(where)
        assert means.sel({x: chosen[x] for x in system.TIMINGS}) == pytest.approx(means.max())


@pytest.mark.parametrize("site", system.SITES)
def test_no_surface_has_the_same_rate_whatever_its_size(site):
    rates = book.designs(f"site_{site}").sel(scheme="no_ris").mean("trial")
    assert rates.min() > 0.97 * rates.max()


@pytest.mark.parametrize("site", system.SITES)
def test_the_angular_design_loses_no_cfo(site):
    assert load(f"site_{site}")["cfo_mse_trials"].sel(scheme="angular").max() < 0.05**2


def test_it_and_the_baselines_come_within_3_percent_of_known_cfos():
    names = ["angular", "no_ris", "random phases"]
    found = book.designs("site_blocked", **system.USUAL_TIMING).sel(elements=256)
    share = found.mean("trial") / book.designs("site_known_cfo").mean("trial")
    assert share.sel(scheme=names).min() > 0.97
