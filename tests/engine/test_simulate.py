import subprocess
import sys

import numpy as np
import pytest
from helpers import SMALL, same_trials
from scipy import stats

import ris_lib as ris
from ris_lib.engine import plan, results


def test_statistics():
    result = ris.simulate(SMALL, ["circular", "tdma"], {"snr_db": [0, 10]}, trials=30, seed=1)
    assert result["cir_nmse"].dims == ("scheme", "snr_db", "stat")
    at = result.sel(scheme="tdma", snr_db=10)
    x = at["cir_nmse_trials"].values
    low, high = stats.ttest_1samp(x, 0).confidence_interval()
    np.testing.assert_allclose(
        at["cir_nmse"].sel(stat=["mean", "low", "high", "median"]),
        [x.mean(), low, high, np.median(x)],
    )


def test_metrics_follow_their_definitions():
    seen_g = []

    def spy(seen, cfo):
        seen_g.append((cfo, ris.least_squares(seen, cfo)))
        return seen_g[-1][1]

    g = ris.draw_channel(SMALL, np.random.default_rng(0)) * np.array([1, 2, 5])[:, None, None]
    g = g / np.sqrt((abs(g[:, :, 1:]) ** 2).sum(axis=-1).mean(axis=(1, 2)))[:, None, None, None]
    mine = ris.Scheme("spy", ris.get_scheme("tdma").frame, estimate_channel=spy)
    result = ris.simulate(
        SMALL.replace(cfo=[0.1, -0.3]), mine, trials=1, channels=g, metrics="reflected_nmse"
    ).sel(stat="mean")
    cfo, estimate = seen_g[0]
    error, power = (abs(estimate - g) ** 2).sum(axis=-1), (abs(g) ** 2).sum(axis=-1)
    assert result["cir_nmse"].item() == pytest.approx(
        np.mean(error.sum(-1) / power.sum(-1)), rel=1e-4
    )
    assert result["reflected_nmse"].item() == pytest.approx(
        np.mean(error[..., 1:].sum(-1) / power[..., 1:].sum(-1)), rel=1e-4
    )
    assert result["cfo_nmse"].item() == pytest.approx(np.sum((cfo - [0.1, -0.3]) ** 2) / 0.1 / 2)


def test_chunks_workers_and_trial_counts_change_nothing():
    mine = ris.Scheme("mine", lambda s: ris.get_scheme("rotated").frame(s))
    reference = ris.simulate(SMALL, ["tdma", mine], trials=12, seed=4)
    same_trials(
        ris.simulate(SMALL, ["tdma", mine], trials=12, seed=4, chunk=5, workers=2, progress=False),
        reference,
    )
    same_trials(
        ris.simulate(SMALL, ["tdma", mine], trials=7, seed=4, chunk=1),
        reference.isel(trial=slice(7)),
    )
    other = ris.simulate(SMALL, ["tdma", mine], trials=12, seed=5)
    assert not np.isin(other["cir_nmse_trials"], reference["cir_nmse_trials"]).any()


def test_single_precision_agrees_with_double(monkeypatch):
    def run():
        names = ["circular", "tdma", "ofdma", "ofdma_feedback", "rotated", "anchored"]
        return ris.simulate(
            ris.Scenario(), names, {"snr_db": [0, 41]}, trials=4
        )  # 41 dB is the edge

    single = run()
    monkeypatch.setattr("ris_lib.engine.plan.SINGLE_PRECISION_LIMIT", 0)
    double = run()
    assert not single.equals(double)
    np.testing.assert_allclose(single["cir_nmse_trials"], double["cir_nmse_trials"], rtol=0.01)
    np.testing.assert_allclose(single["cfo_mse_trials"], double["cfo_mse_trials"], rtol=0.02)


@pytest.mark.slow
def test_workers_in_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "run.py"
    script.write_text(
        "import sys, ris_lib as ris\n"
        "assert not {'xarray', 'scipy', 'matplotlib', 'dask'} & set(sys.modules)\n"
        "print(ris.simulate(ris.Scenario(2, 2, 2, 3), trials=8, workers=2).trials)\n",
        "utf-8",
    )
    assert (
        subprocess.run(
            [sys.executable, script],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=120,
        ).stdout
        == "8\n"
    )


def test_prefix_follows_the_taps_and_per_user_lists():
    result = ris.simulate(SMALL, "rotated", {"taps": [3, 7], "cfo": [0.1, 0.2]}, trials=1)
    assert result["samples"].values.tolist() == [[5 * 11, 5 * 23]]
    swept = ris.simulate(SMALL, "tdma", {"cfo": [[0.1, 0.2], [0.3, 0.2]]}, trials=1)
    again = ris.simulate(SMALL, "tdma", {"taps": result.taps}, trials=1)
    assert again.taps.values.tolist() == [3, 7]
    assert swept.cfo.values.tolist() == ["[0.1, 0.2]", "[0.3, 0.2]"]


def test_undefined_values_are_counted_and_named():
    with pytest.warns(
        RuntimeWarning, match="cfo_nmse of circular in 3 of 3.*cir_nmse of circular in 3 of 3"
    ):
        result = ris.simulate(
            SMALL.replace(taps=6, cfo=[0, 0]),
            ["circular", "tdma"],
            trials=3,
            known_cfo=True,
            metrics=["rate", "ber"],
        )
    for metric in ("cir_nmse", "rate", "ber"):
        assert result[f"{metric}_undefined"].values.tolist() == [3, 0]
    assert np.isnan(result["cir_nmse_trials"].sel(scheme="circular")).all()


def test_a_dominated_mean_is_flagged():
    values = np.ones((3, 1, 200))
    values[2, 0, 7] = 1000
    result = results.to_dataset(plan.Plan(SMALL, "tdma"), values)
    assert result["cir_nmse_dominated"].item() and not result["cfo_mse_dominated"].item()


def test_stopping_at_an_interval():
    def run(**options):
        return ris.simulate(SMALL, "tdma", trials=2000, progress=False, **options)

    result = run(interval_db=1.0)
    low, high = result["cir_nmse"].sel(scheme="tdma", stat=["low", "high"]).values
    assert 50 < result.trials < 2000 and high / low < 10**0.1
    assert run(interval_db=1.0, chunk=7).trials == result.trials
    assert ris.simulate(SMALL, "tdma", trials=60, interval_db=1e-3).trials == 60


@pytest.mark.slow
def test_stopping_at_an_error_count():
    result = ris.simulate(
        SMALL.replace(ebn0_db=-5),
        "tdma",
        trials=2000,
        metrics="ber",
        bit_errors=1500,
        progress=False,
    )
    counts = result["ber_trials"].values.ravel().cumsum() * 200
    assert counts[-51] < 1500 <= result["ber_errors"].item()


def test_a_long_run_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr("ris_lib.engine.simulate.PROGRESS_SECONDS", 0)
    ris.simulate(SMALL, trials=3)
    assert "3/3" in capsys.readouterr().err
