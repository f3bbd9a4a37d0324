"""Chapter 14's table: fair baselines, and a reader's own design beside them."""

import csv
import dataclasses

import numpy as np
import pytest

import ris_book as book
import ris_lib as ris
from ris_book.studies import system
from ris_book.studies.stored import load

QUICK = {"elements": 64, "sites": "blocked", "trials": 2, "workers": 1}
QUICK |= {"refresh_period_s": 0.1, "data_blocks": 250}
TDMA = ris.get_scheme("tdma")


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


def test_a_copy_ties_with_its_original_on_few_trials(capsys):
    rates = book.add_design("angular", 64, "blocked", trials=3, workers=1).squeeze("site")
    yours, ours = rates.sel(scheme="angular (yours)"), rates.sel(scheme="angular")
    np.testing.assert_allclose(yours, ours, rtol=0.02)
    _, _, baseline, *rows = capsys.readouterr().out.splitlines()
    gains = [float(row.split("±")[0].split()[-1].replace("−", "-")) for row in rows]
    assert baseline.startswith("No RIS") and gains == sorted(gains, reverse=True)
    timing = f"({yours.refresh_period_s.item():g} s, {yours.data_blocks.item()} blocks)"
    assert [row for row in rows if "(yours)" in row and row.endswith(timing)]


def loud_frame(s):
    return dataclasses.replace(TDMA.frame(s), pilots=10 * TDMA.frame(s).pilots)


def continuous_frame(s):
    return TDMA.frame(s.replace(patterns="dft"))


@pytest.mark.parametrize(
    "frame, fields, cause",
    [
        (continuous_frame, {}, "hadamard_patterns"),
        (TDMA.frame, {"patterns": "dft"}, "hadamard_patterns"),
        (loud_frame, {}, "100 times the power"),
    ],
)
def test_a_design_with_better_hardware_is_marked(frame, fields, cause, capsys):
    with pytest.warns(RuntimeWarning, match=f"equal terms.*{cause}"):
        book.add_design(dataclasses.replace(TDMA, frame=frame), **QUICK, **fields)
    title, *rows = capsys.readouterr().out.splitlines()
    assert cause in title and [row[:14] for row in rows if "†" in row] == ["tdma (yours) †"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("as_scheme", [False, True])
def test_a_designs_own_argument_reaches_it(as_scheme):
    seen = set()

    def optimizer(g, s, rng, *, iters):
        seen.add(iters)
        return np.ones(s.paths)

    design = dataclasses.replace(TDMA, choose_phases=optimizer) if as_scheme else optimizer
    book.add_design(design, **QUICK, iters=3)
    assert seen == {3}


def test_the_table_is_exported_with_its_labels_as_text(tmp_path):
    name = r"=mine_1 & 50% \input{x}"
    rates = book.add_design(dataclasses.replace(TDMA, name=name), **QUICK)
    assert book.export(rates, tmp_path) == ["designs.csv", "designs.tex"]
    lines = (tmp_path / "designs.csv").read_text("utf-8-sig").splitlines()
    rows = {row["design"]: row for row in csv.DictReader(lines)}
    mine, none = rows[f"'{name}"], rows["No RIS"]
    assert float(mine["rate"]) == pytest.approx(rates.sel(scheme=name).mean().item())
    assert float(mine["gain"]) == pytest.approx(float(mine["rate"]) - float(none["rate"]))
    assert (mine["site"], mine["data_blocks"], mine["trials"]) == ("blocked", "250", "2")
    latex = (tmp_path / "designs.tex").read_text("ascii")
    assert r"=mine\_1 \& 50\% \textbackslash{}input\{x\} & " in latex and "Jeong et al." in latex
    with pytest.raises(ValueError, match="not a part of one"):
        book.export(rates.mean("trial"), tmp_path)
