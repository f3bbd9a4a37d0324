"""Cells share their work, and one trial can be looked into."""

import traceback
from functools import partial

import numpy as np
import pytest
from helpers import SMALL, same_trials

import ris_lib as ris
from ris_lib.engine import cell, phase_stage, stages
from ris_lib.engine.bundle import Bundle, simulate_together
from ris_lib.engine.job import Job
from ris_lib.engine.metrics import METRICS
from ris_lib.engine.store import read_result
from ris_lib.engine.trial import Trial
from ris_lib.scenario import FIELDS, STAGES


@pytest.mark.parametrize("first_tap", ["geometric", "random"])
def test_every_kappa_shares_one_draw_and_keeps_its_values(monkeypatch, first_tap):
    s, kappas, draws = SMALL.replace(first_tap=first_tap), [-np.inf, -4, 14], []
    draw = stages.draw_rays
    monkeypatch.setattr(stages, "draw_rays", lambda *x: draws.append(x) or draw(*x))
    together = ris.simulate(s, "printed", {"kappa_db": kappas}, trials=2)
    assert len(draws) == 2
    for kappa in kappas:
        alone = ris.simulate(s.replace(kappa_db=kappa), "printed", trials=2)
        same_trials(together.sel(kappa_db=kappa), alone, rtol=0)


def test_every_snr_shares_the_signal(monkeypatch):
    sent, link = [], stages.kept_samples
    monkeypatch.setattr(stages, "kept_samples", lambda *x: sent.append(x) or link(*x))
    ris.simulate(SMALL, ["ofdma", "tdma"], {"snr_db": [0, 10, 20]}, trials=1)
    assert len(sent) == 3  # OFDMA's two frames, and TDMA's


def test_a_realization_is_a_trial_of_simulate():
    s = SMALL.replace(ebn0_db=np.inf, snr_db=60)
    result = ris.simulate(s, "rotated", trials=3, seed=7).isel(scheme=0, trial=2)
    one = ris.Realization(s, "rotated", seed=7, trial=2)
    error, power = ((abs(x) ** 2).sum(axis=(2, 3)) for x in (one.estimate.g - one.g, one.g))
    assert one.metric("cir_nmse") == result["cir_nmse_trials"]
    assert np.mean(error / power) == pytest.approx(one.metric("cir_nmse"), rel=1e-3)
    assert np.mean((one.estimate.cfo - one.cfo) ** 2) == result["cfo_mse_trials"]
    np.testing.assert_allclose(one.symbols() ** 16, 1, atol=0.3)  # points of 16-PSK
    with pytest.raises(ValueError, match="Did you mean 'ber'"):
        one.metric("berr")


def test_a_long_sweep_holds_few_frames_and_gives_the_same_values(monkeypatch):
    sweep = {"elements": [4, 5, 6, 7]}
    kept = ris.simulate(SMALL, ["printed", "ofdma"], sweep, trials=2)
    monkeypatch.setattr(cell, "KEPT_FRAME_BYTES", 1)
    maker = cell.CellMaker()
    Job(SMALL, ["printed", "ofdma"], sweep, maker=maker)
    assert len(maker.frames) == 1
    same_trials(ris.simulate(SMALL, ["printed", "ofdma"], sweep, trials=2), kept, rtol=0)


def test_a_result_too_large_is_refused_before_any_point_is_built(monkeypatch):
    monkeypatch.setattr("ris_lib.engine.job.sweep_points", None)
    with pytest.raises(ValueError, match="trials=100000 would need"):
        ris.simulate(None, "printed", {"snr_db": np.linspace(0, 30, 5000)}, 100_000)


RUNS = [
    {"scenario": SMALL, "schemes": ["printed", "tdma"], "sweep": {"snr_db": [0, 10]}},
    {"scenario": SMALL, "schemes": "printed", "metrics": "rate", "sweep": {"elements": [2, 4]}},
    {"scenario": SMALL, "schemes": "printed", "metrics": "ber"},
]


def test_a_bundle_draws_and_searches_once(monkeypatch):
    calls, draw, search = [], stages.draw_rays, phase_stage.search
    monkeypatch.setattr(stages, "draw_rays", lambda *x: calls.append("draw") or draw(*x))
    monkeypatch.setattr(phase_stage, "search", lambda *x: calls.append("search") or search(*x))
    Bundle(RUNS).run(0, 1)
    assert calls == ["draw", "search"] * 2  # for each of the two surfaces


@pytest.mark.slow
def test_a_bundle_gives_each_run_its_own_result_and_resumes(tmp_path):
    runs = {tmp_path / f"{i}.nc": run for i, run in enumerate(RUNS)}
    simulate_together(runs, 3)
    ris.simulate(**RUNS[1], trials=9, store=tmp_path / "1.nc")  # one checkpoint is ahead
    for run, together in zip(RUNS, simulate_together(runs, 6), strict=True):
        same_trials(together, ris.simulate(**run, trials=6), rtol=1e-6)
    assert [read_result(path).trials for path in runs] == [6, 9, 6]


def test_each_field_is_read_and_no_sooner_than_its_stage(monkeypatch):
    """A field that nothing reads, or that an earlier step does, would be ignored in a sweep."""
    first_read, running = {}, []

    def copying():
        callers = {frame.f_code.co_name for frame, _ in traceback.walk_stack(None)}
        return callers & {"replace", "stage_keys", "__post_init__", "__hash__", "__eq__"}

    def spy(self, name):
        if name in FIELDS and running and not copying():
            first_read[name] = min(first_read.get(name, 9), running[-1])
        return object.__getattribute__(self, name)

    def staged(stage, step):
        running.append(STAGES.index(stage))
        step()
        running.pop()

    monkeypatch.setattr(ris.Scenario, "__getattribute__", spy)
    base = SMALL.replace(speed_mps=1, linewidth=1e-5, tracking=True, refresh_period_s=0.7)
    for name, change in (
        ("refresh", {"profile": "two_hop", "optimizer": "random"}),
        ("grouped", {"profile": "TDL-A", "taps": 16, "cfo_variance": 0.01}),
        ("angular", {"profile": "rays", "transmit_dbm": 60, "clock": "shared"}),
    ):
        s, scheme, trial = base.replace(**change), ris.get_scheme(name), Trial(0, 0, False, None)
        (one,) = Job(s, scheme).cells
        staged("channel", partial(trial.g, one))
        staged("link", partial(scheme.frames, s))
        staged("link", partial(trial.cfo, one))
        staged("link", partial(trial.channel.phase(one), np.arange(3)))
        staged("link", partial(trial.channel.per_block, one, one.frames[0]))
        staged("training", partial(trial.estimate, one))
        staged("phases", partial(trial.responses, one, False))
        staged("symbols", partial(METRICS["net_rate"], trial, one))
        staged("symbols", partial(ris.get_scheme("held").long_scheme, s))
        staged("detection", partial(METRICS["ber"], trial, one))
        staged("detection", partial(ris.path_loss_db, s))
    assert [
        name for name, x in FIELDS.items() if first_read.get(name, -1) < x.metadata["stage"]
    ] == []
