"""Cells share their work, but only where that cannot change a result."""

import dataclasses
import traceback
import warnings

import numpy as np
import pytest
from helpers import SMALL, same_trials
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib.engine import plan, trial
from ris_lib.engine.metrics import METRICS, RATE_METRICS
from ris_lib.model import link
from ris_lib.scenario import FIELDS, STAGES
from ris_lib.schemes import SCHEMES
from ris_lib.transmission import phases

BASE = {
    **{"users": 2, "antennas": 3, "elements": 4, "taps": 5, "profile": "two_hop"},
    **{"refresh_blocks": 5, "angular_blocks": 9, "data_blocks": 3, "pgm_iterations": 20},
}
_BUDGET, _MOVING = {"transmit_dbm": 60}, {"speed_mps": 300}
_TDL = {"profile": "TDL-A", "taps": 8, "delay_spread_ns": 20}
# For each field, two values, and then any other fields that it needs in order to act.
CHANGES = {
    "users": (2, 3), "antennas": (3, 2), "elements": (4, 6), "taps": (5, 7), "snr_db": (10, 70),
    "kappa_db": (4, 0), "prefix": (None, 9), "patterns": ("dft", "hadamard"), "guard": (0, 3),
    "receiver": ("own", "whole"), "snr_reference": ("path", "total"), "noise_mismatch_db": (0, 10),
    "refresh_blocks": (5, 6), "refresh_period_s": (0.1, 0.001), "long_frame": ("printed", "tdma"),
    "carry_cfo": (False, True),
    "group_size": (4, 2), "angular_blocks": (9, 10), "angular_columns": (None, 4),
    "cfo": ([0, 0.3], [0.1, -0.2]), "cfo_variance": (None, 1e-3), "cfo_drift": (0, 1e-3),
    "linewidth": (0, 1e-3), "clock": ("ideal", "shared", {"carrier_hz": 5e8}),
    "first_tap": ("geometric", "random"), "profile": ("two_hop", "rays"),
    "rays": (2, 1, {"profile": "rays"}), "delay_spread_ns": (20, 10, _TDL),
    "bandwidth_hz": (1e7, 2e7, _MOVING), "ris_correlation": (0, 0.5), "direct_db": (0, -5),
    "speed_mps": (0, 300), "heading_deg": (None, 90, _MOVING), "carrier_hz": (2e9, 3e9),
    "element_spacing": (0.5, 0.3), "antenna_spacing": (0.5, 0.3), "bs_x_m": (200, 100),
    "bs_y_m": (200, 0), "user_x_m": ([70, 80], [50, 60]), "user_y_m": ([-9, 0], [5, 6]),
    "transmit_dbm": (60, 70, _BUDGET), "noise_figure_db": (5, 9, _BUDGET),
    "path_gain_db": ([-140, -140], [-150, -140], _BUDGET), "transmit_gain": (2, 1, _BUDGET),
    "receive_gain": (2, 1, _BUDGET), "optimizer": ("pgm", "random"), "phase_bits": (None, 1),
    "rate_gap": (1, 2), "pgm_step": (1000, 1e-3), "pgm_shrink": (0.5, 0.01),
    "pgm_margin": (1e-5, 1e4), "pgm_tolerance": (1e-9, 0.5), "pgm_iterations": (20, 1),
    "psk_order": (16, 4), "data_blocks": (3, 7), "residual_cfo": (False, True),
    "tracking": (None, False), "tracking_pilots": (2, 1, {"tracking": True}),
    "ebn0_db": (None, -5),
}  # fmt: skip
# A field that is not listed is tried at its default, and one step from it.
CHANGES |= {
    name: (x.default, not x.default if isinstance(x.default, bool) else (x.default or 0) + 1)
    for name, x in FIELDS.items()
    if name not in CHANGES
}


def own_code(field, doors, scheme):
    """Return `simulate`'s arguments with functions whose results depend on one field."""

    def turn(s):
        return np.exp(1j * sum(repr(getattr(s, field)).encode()))

    def frame(s):
        built = scheme.frame(s)
        return dataclasses.replace(built, pilots=built.pilots * turn(s))

    def estimate_cfo(seen, *, knob=0):
        return scheme.estimate_cfo(seen) + knob / 100

    def choose_phases(g, s, rng, *, knob=0):
        return np.r_[1, ris.choose_phases(g, s, rng)[1:] * turn(s) * 1j**knob]

    def channels(s, rng, *, knob=0):
        return ris.draw_channel(s, rng) * (2 + knob + turn(s))

    def surface(coefficients, rng, *, knob=0):
        return coefficients * rng.random((len(coefficients), 1)) ** (1 + knob)

    def frontend(samples, rng, *, knob=0):
        return samples * (1 + knob + rng.random((len(samples), 1)))

    def mine(one, *, knob=0):
        x = np.ones((one.scenario.users, 30))
        seen = one.observation.samples.sum() + one.effective_channel().sum() + one.send(x).sum()
        seen += one.perfect.observation.samples.sum() + one.perfect.metric("ber")
        return (seen * turn(one.scenario)).real + one.rng().random() + knob

    own = {f.__name__: f for f in (frame, estimate_cfo, choose_phases) if f.__name__ in doors}
    if scheme.holds_pattern:
        own.pop("choose_phases", None)
    others = {f.__name__: f for f in (channels, surface, frontend) if f.__name__ in doors}
    return dataclasses.replace(scheme, name="mine", **own), mine, others


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("field", CHANGES)
@settings(max_examples=2)
@given(st.randoms(use_true_random=True))
def test_a_cell_of_a_run_equals_that_cell_alone(field, random):
    """Any field, any built-in scheme, and own functions that read the field at any step."""
    random.seed(f"{field}{random.random()}")
    first, second, *needs = CHANGES[field]
    base = BASE | {name: x for more in needs for name, x in more.items()}
    with_waveform = [name for name in SCHEMES if name != "circular"]
    names = random.sample(with_waveform if field in ("receiver", "clock") else list(SCHEMES), 2)
    doors = {"frame", "estimate_cfo", "choose_phases", "channels", "surface", "frontend"}
    doors = {door for door in sorted(doors) if random.random() < 0.4}
    if "speed_mps" in (field, *base):
        doors -= {"channels"}
    if "circular" in names:
        doors -= {"frontend"}
    scheme, mine, options = own_code(field, doors, SCHEMES[names[0]])
    bounds = ["cir_crb"] * (field != "receiver")
    bounds += ["cfo_crb"] * ("held" not in names and "surface" not in doors)
    metrics = [name for name in METRICS if "crb" not in name] + bounds + [mine]
    if "frontend" in doors:
        metrics = [name for name in metrics if name not in (*RATE_METRICS, *bounds)]
    schemes, sweep = [*names, scheme], {field: [first, second], "knob": [0, 1]}

    def run(schemes, sweep):
        return ris.simulate(base, schemes, sweep, 1, metrics=metrics, **options)

    together = run(schemes, sweep)
    for i, j, k in ((2, 1, 1), random.choice(list(np.ndindex(3, 2, 2)))):
        alone = run([schemes[i]], {field: [sweep[field][j]], "knob": [k]})
        same_trials(together.isel({"scheme": [i], field: [j], "knob": [k]}), alone, rtol=0)


def test_a_frame_that_reads_a_later_field_is_not_reused():
    tdma = ris.get_scheme("tdma")

    def rounded(s):
        frame, step = tdma.frame(s), 2 * np.pi / 2**s.phase_bits
        patterns = np.exp(1j * step * np.round(np.angle(frame.patterns) / step))
        return dataclasses.replace(frame, patterns=patterns)

    s = ris.Scenario(antennas=4, elements=8, taps=8)
    mine = dataclasses.replace(tdma, name="mine", frame=rounded)
    with warnings.catch_warnings(action="ignore"):  # one bit cannot tell all paths apart
        swept = ris.simulate(s, mine, {"phase_bits": [1, 8]}, 5)
    same_trials(swept.sel(phase_bits=8), ris.simulate(s.replace(phase_bits=8), mine, trials=5))
    assert np.diff(swept["cir_nmse"].sel(stat="mean")) < 0


def test_namesakes_keep_their_own_results():
    s = ris.Scenario(antennas=4, elements=8, taps=8, profile="two_hop")
    for name, part in (("refresh", "earlier"), ("held", "long")):
        built_in = ris.get_scheme(name)
        before = built_in.earlier or ris.get_scheme("printed")
        blind = dataclasses.replace(before, estimate_cfo=lambda seen: np.zeros(3))
        copy = dataclasses.replace(built_in, name="copy", **{part: blind})
        both = ris.simulate(s, [built_in, copy], trials=3)
        same_trials(both.sel(scheme=["copy"]), ris.simulate(s, copy, trials=3))
        assert np.divide(*both["cir_nmse"].sel(stat="mean")) < 0.5


@pytest.mark.parametrize("first_tap", ["geometric", "random"])
def test_every_kappa_shares_one_draw_and_keeps_its_values(monkeypatch, first_tap):
    s, kappas, draws = SMALL.replace(first_tap=first_tap), [-np.inf, -4, 14], []
    draw = trial.draw_rays
    monkeypatch.setattr(trial, "draw_rays", lambda *x: draws.append(x) or draw(*x))
    together = ris.simulate(s, "printed", {"kappa_db": kappas}, trials=2)
    assert len(draws) == 2
    for kappa in kappas:
        alone = ris.simulate(s.replace(kappa_db=kappa), "printed", trials=2)
        same_trials(together.sel(kappa_db=kappa), alone, rtol=0)


def test_every_snr_shares_the_signal(monkeypatch):
    sent, kept = [], link.kept_samples
    monkeypatch.setattr(link, "kept_samples", lambda *x: sent.append(x) or kept(*x))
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
    monkeypatch.setattr(plan, "KEPT_FRAME_BYTES", 1)
    assert sum(len(x.kept_frames) for x in plan.Plan(SMALL, ["printed", "ofdma"], sweep).cells) == 1
    same_trials(ris.simulate(SMALL, ["printed", "ofdma"], sweep, trials=2), kept, rtol=0)


def test_a_result_too_large_is_refused_before_any_point_is_built(monkeypatch):
    monkeypatch.setattr("ris_lib.engine.plan._points", None)
    with pytest.raises(ValueError, match="trials=100000 would need"):
        ris.simulate(None, "printed", {"snr_db": np.linspace(0, 30, 5000)}, 100_000)


def test_all_schemes_share_the_search_with_perfect_csi(monkeypatch):
    calls, search = [], phases.search
    monkeypatch.setattr(phases, "search", lambda *x: calls.append(x) or search(*x))
    ris.simulate(SMALL, ["printed", "tdma"], {"snr_db": [0, 10]}, 1, metrics="rate_perfect")
    assert len(calls) == 2


def test_each_field_is_read_and_no_sooner_than_its_stage(monkeypatch):
    """A field that nothing reads, or that an earlier step does, would be ignored in a sweep."""
    first_read, running = {}, []

    def copying():
        callers = {frame.f_code.co_name for frame, _ in traceback.walk_stack(None)}
        return callers & {"replace", "__post_init__", "__hash__", "__eq__"}

    def spy(self, name):
        if name in FIELDS and running and not copying():
            first_read[name] = min(first_read.get(name, 9), running[-1])
        return object.__getattribute__(self, name)

    def staged(stage, step, *arguments):
        running.append(STAGES.index(stage))
        step(*arguments)
        running.pop()

    monkeypatch.setattr(ris.Scenario, "__getattribute__", spy)
    base = SMALL.replace(speed_mps=1, linewidth=1e-5, tracking=True, refresh_period_s=0.7)
    for name, change in (
        ("refresh", {"profile": "two_hop", "optimizer": "random"}),
        ("grouped", {"profile": "TDL-A", "taps": 16, "cfo_variance": 0.01}),
        ("angular", {"profile": "rays", "transmit_dbm": 60, "clock": "shared"}),
    ):
        s, scheme = base.replace(**change), ris.get_scheme(name)
        one = ris.Realization(s, scheme)  # this reads every field, so it is not staged
        held = ris.Realization(s, "held")
        staged("channel", getattr, one, "g")
        staged("link", scheme.frames, s)
        staged("link", one._signals)
        staged("training", getattr, one, "estimate")
        staged("phases", one.effective_channel)
        staged("symbols", one.metric, "net_rate")
        staged("symbols", ris.get_scheme("held").long_scheme, s)
        staged("symbols", getattr, held, "cfo")
        staged("detection", one.metric, "ber")
        staged("detection", ris.path_loss_db, s)
    for scheme in SCHEMES.values():
        staged("link", scheme.frames, SMALL)
    assert not FIELDS.keys() - first_read.keys(), "No step of a trial reads these fields."
    for name, field in FIELDS.items():
        read, declared = first_read[name], field.metadata["stage"]
        assert read >= declared, f"{name} is read in {STAGES[read]}, so that must be its stage."


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore:.* has no effect")
def test_every_kind_of_field_can_be_swept_and_stored(tmp_path):
    for name, (first, second, *needs) in CHANGES.items():
        if FIELDS[name].default is None or isinstance(FIELDS[name].default, str | bool):
            base = BASE | {name: x for more in needs for name, x in more.items()}
            scheme = {"long_frame": "held", "carry_cfo": "held", "angular_columns": "angular"}
            scheme = scheme.get(name, "tdma")
            base |= {"kappa_db": np.inf, "angular_blocks": 30} if scheme == "angular" else {}
            result = ris.simulate(base, scheme, {name: [first, second]}, 1, store=tmp_path / name)
            assert name in result.dims


def test_the_arguments_of_a_scheme_that_a_function_returns_keep_cells_apart():
    def shrunk(seen, cfo, shrink=1):
        return shrink * ris.least_squares(seen, cfo)

    long = dataclasses.replace(SCHEMES["tdma"], estimate_channel=shrunk)
    held = dataclasses.replace(SCHEMES["held"], long=lambda s: long)
    both, alone = (
        ris.simulate(SMALL, held, {"shrink": x}, 2, metrics={"x": lambda one, shrink: shrink})
        for x in ([1, 0.5], [0.5])
    )
    same_trials(both.sel(shrink=[0.5]), alone, rtol=0)
