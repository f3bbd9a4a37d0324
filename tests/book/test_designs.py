"""`add_design`: whatever a reader passes, all rows have the same system."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import ris_book as book
import ris_lib as ris
from ris_book import site
from ris_book.designs import DESIGNS, one_bit

QUICK = {"elements": 15, "sites": "blocked", "trials": 2, "workers": 1, "data_blocks": 250}
TDMA = ris.get_scheme("tdma")


def rates_with(design, **arguments):
    return book.add_design(design, **QUICK | arguments).squeeze("site")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fields", [{}, {"tracking_pilots": 1}, {"transmit_dbm": 40}, {"patterns": "dft"}]
)
@pytest.mark.parametrize("design", [site.RANDOM, TDMA, "angular"], ids=["random", "tdma", "name"])
def test_a_copy_ties_with_its_original_whatever_the_fields(design, fields):
    rates, name = rates_with(design, **fields), ris.get_scheme(design).name
    np.testing.assert_allclose(rates.sel(scheme=f"{name} (yours)"), rates.sel(scheme=name), 1e-4)


def test_a_field_reaches_every_row():
    weak, strong = (rates_with("tdma", transmit_dbm=x).mean("trial") for x in (13, 33))
    assert (strong > 1.5 * weak).all()


@pytest.mark.parametrize("gain", [10, 0.1, np.array([1, 5, 0.2])[:, None, None]])
def test_louder_pilots_gain_nothing(gain):
    def frame(s):
        return replace(TDMA.frame(s), pilots=gain * TDMA.frame(s).pilots)

    rates = rates_with(replace(TDMA, frame=frame))
    np.testing.assert_allclose(rates.sel(scheme="tdma (yours)"), rates.sel(scheme="tdma"), 0.02)


def test_ofdm_pilots_are_limited_by_their_mean_power_and_not_by_their_peak():
    sent = []

    def frame(s):
        symbols = 1j ** np.random.default_rng(0).integers(4, size=(s.users, 1, s.subcarriers))
        tdma = TDMA.frame(s)
        return replace(tdma, pilots=np.tile(np.fft.ifft(symbols), (1, tdma.blocks, 2)), listen=None)

    def solve(seen, cfo):
        sent.append(abs(seen.frame.waveform()) ** 2)
        return ris.least_squares(seen, cfo, regularize=True)

    rates_with(ris.Scheme("ofdm", frame, estimate_channel=solve))
    assert np.allclose(sent[0].mean(axis=1), 1) and sent[0].max() > 2


def test_the_surface_rounds_whatever_is_set():
    assert set((one_bit(np.array([0, 0.1j - 2, 3]), None) * 10**0.15).round(9)) == {1, -1}


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"tracking_pilot": 1}, "Did you mean 'tracking_pilots'"),
        ({"sites": "blocke"}, "Did you mean 'blocked'"),
        ({"sites": []}, "at least one"),
        ({"phase_bits": 2}, "only ±1"),
        ({"design": "refresh"}, "cannot be a design's long frame"),
        ({"trials": 1}, "trials must be"),
    ],
)
def test_an_impossible_entry_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        book.add_design(**{"design": "tdma"} | arguments)


def test_no_surface_has_the_same_rate_whatever_its_size():
    small, large = (
        rates_with("tdma", elements=r, trials=3, transmit_dbm=33, kappa_db=np.inf) for r in (15, 64)
    )
    assert small.sel(scheme="no_ris").mean().item() == pytest.approx(
        large.sel(scheme="no_ris").mean().item(), rel=0.03
    )


def test_the_angular_design_and_the_baselines_come_within_3_percent_of_known_cfos():
    fields = site.after("One-bit training") | site.SHORT_FRAMES
    designs = [x for x in DESIGNS if x.name in ("angular", "no_ris", "random phases")]
    found, known = (
        ris.simulate(
            fields, designs, trials=10, metrics="usable_rate", surface=site.lossy, known_cfo=x
        ).sel(stat="mean")
        for x in (False, True)
    )
    assert (found["usable_rate"] > 0.97 * known["usable_rate"]).all()
    assert found["cfo_mse_trials"].sel(scheme="angular").max() < 0.05**2


def test_the_table_has_the_baseline_first_and_then_the_best(capsys):
    rates_with("angular")
    _, _, baseline, *rows = capsys.readouterr().out.splitlines()
    gains = [float(row.split("±")[0].split()[-1].replace("−", "-")) for row in rows]
    assert baseline.startswith("No RIS") and gains == sorted(gains, reverse=True)
    assert len(rows) == len(DESIGNS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("as_scheme", [False, True])
def test_a_designs_own_argument_reaches_it(as_scheme):
    seen = set()

    def optimizer(g, s, rng, *, iters):
        seen.add(iters)
        return np.ones(s.paths)

    rates_with(replace(TDMA, choose_phases=optimizer) if as_scheme else optimizer, iters=3)
    assert seen == {3}


def test_the_table_is_exported_with_its_labels_as_text(tmp_path):
    name = r"=mine_1 & 50% \input{x}"
    rates = book.add_design(replace(TDMA, name=name), **QUICK)
    assert book.export(rates, tmp_path) == ["designs.csv", "designs.tex"]
    lines = (tmp_path / "designs.csv").read_text("utf-8-sig").splitlines()
    rows = {row["design"]: row for row in csv.DictReader(lines)}
    mine, none = rows[f"'{name}"], rows["No RIS"]
    assert float(mine["rate"]) == pytest.approx(rates.sel(scheme=name).mean().item())
    assert float(mine["gain"]) == pytest.approx(float(mine["rate"]) - float(none["rate"]))
    assert (mine["site"], mine["data_blocks"], mine["trials"]) == ("blocked", "250", "2")
    latex = (tmp_path / "designs.tex").read_text("ascii")
    assert r"=mine\_1 \& 50\% \textbackslash{}input\{x\} & " in latex and "Jeong et al." in latex
    assert r"R = 15, 2 trials, data\_blocks=250" in latex
    for part in (rates.mean("trial"), rates.isel(scheme=[1, 2])):
        with pytest.raises(ValueError, match="not a part of one"):
            book.export(part, tmp_path)
