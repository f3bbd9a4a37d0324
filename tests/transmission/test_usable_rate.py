"""The rate of a receiver that is told nothing, held phases, and a line of sight that ages."""

import dataclasses

import numpy as np
import pytest
from helpers import db, relative, same_trials, seeds
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib.engine import metrics
from ris_lib.scenario import LONG_FRAMES
from ris_lib.schemes import SCHEMES
from ris_lib.transmission.detection import decoded_rate

LINK = {"profile": "two_hop", "residual_cfo": True, "tracking": True, "pgm_tolerance": 1e-5}
S = ris.Scenario(2, 4, 6, 16, 20, **LINK)


def mean(s, scheme, metric="usable_rate", trials=4, sweep=None):
    result = ris.simulate(s, scheme, sweep, trials, metrics=metric)
    return result[metric].sel(stat="mean").squeeze().values


def complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@settings(max_examples=4)
@given(seeds)
def test_the_rate_is_the_information_measured_on_symbols_under_the_decoders_rule(seed):
    """The mean of log q(x, y) / E q(x', y), with the inner mean over drawn rivals x'."""
    rng, s = np.random.default_rng(seed), ris.Scenario(1, 1, 1, 4, 5)
    gains = np.eye(4) * (1 + 0.5 * complex_noise(rng, 2, 4, 1)) + 0.15 * complex_noise(rng, 2, 4, 4)
    assumed = gains.diagonal(axis1=1, axis2=2) + 0.3 * complex_noise(rng, 2, 4)
    error = rng.uniform(0.3, 1, (2, 4))
    x = complex_noise(rng, 700, 2, 4)
    y = np.einsum("bij,nbj->nbi", gains, x) + s.noise_power**0.5 * complex_noise(rng, *x.shape)
    own = abs(y - assumed * x) ** 2 / error
    rivals = (abs(y - assumed * complex_noise(rng, 300, *x.shape)) ** 2 / error).astype("f4")
    nats = max(
        np.mean(-theta * own - np.log(np.exp(-theta * rivals).mean(axis=0)))
        for theta in np.geomspace(0.4, 2.5, 9)
    )
    measured = nats / np.log(2) * 4 / (4 + s.prefix_length)
    assert decoded_rate(s, gains, assumed, error) == pytest.approx(measured, rel=0.06)


def test_a_right_gain_gives_shannons_rate_and_an_opposite_one_gives_none():
    s, gains = ris.Scenario(1, 1, 1, 4), np.diag([1, 2j, 3, -1])[None]
    own, error = gains.diagonal(axis1=1, axis2=2), np.ones((1, 4))
    shannon = np.log2(1 + abs(own) ** 2 / s.noise_power).sum() / 10
    assert decoded_rate(s, gains, own, error) == pytest.approx(shannon, rel=1e-5)
    assert decoded_rate(s, gains, -own, error) == 0


def test_a_wrong_gain_on_each_tone_costs_far_more_usable_rate_than_net_rate():
    def coloured(seen, cfo):
        g = SCHEMES["anchored"].estimate_channel(seen, cfo)
        return g + 0.3 * np.roll(g, 1, axis=-1)

    wrong = dataclasses.replace(SCHEMES["anchored"], name="wrong", estimate_channel=coloured)
    s = S.replace(optimizer="ones", snr_db=30)
    net, usable = (mean(s, ["anchored", wrong], x) for x in ("net_rate", "usable_rate"))
    assert 1 - usable[1] / usable[0] > 4 * (1 - net[1] / net[0]) > 0
    assert 0.8 * net[0] < usable[0] < net[0]


@pytest.mark.parametrize("speed_mps, blocks", [(5, 100), (30, 300), (300, 1000)])
def test_sampling_a_few_blocks_does_not_flatter_the_rate(monkeypatch, speed_mps, blocks):
    s = S.replace(speed_mps=speed_mps, data_blocks=blocks, heading_deg=90)
    sampled = mean(s, "anchored", trials=8)
    monkeypatch.setattr(metrics, "DECODED_BLOCKS", blocks)
    every = mean(s, "anchored", trials=8)
    assert sampled != every and sampled == pytest.approx(every, rel=0.015)


def test_held_phases_reach_their_rate_in_the_chapters_scenario():
    s = ris.Scenario(**LINK, bs_y_m=0, speed_mps=5, heading_deg=90, data_blocks=30)
    assert mean(s, "held", trials=8) > 9.3


def test_held_pays_for_both_frames():
    s = S.replace(data_blocks=20, refresh_period_s=1e-3, long_frame="tdma")
    share = mean(s, "held", "net_rate") / mean(s, "held", "combining_rate")
    assert share == pytest.approx(20 / (20 + 2) * (1 - 448 / 10_000))


def test_held_knows_only_what_its_two_frames_tell():
    s, held = S.replace(bs_y_m=0, elements=16, kappa_db=20, data_blocks=20), SCHEMES["held"]

    def guess(seen, cfo):
        shape = (2, 4, 17, 16)
        return complex_noise(np.random.default_rng(0), *shape)

    blind = dataclasses.replace(SCHEMES["printed"], name="blind", estimate_channel=guess)
    no_long = dataclasses.replace(held, name="a", long=blind)
    no_short = dataclasses.replace(held, name="b", estimate_channel=guess)
    both, without_long, without_short = mean(s, [held, no_long, no_short])
    assert without_long < 0.9 * both and without_short < 0.1 * both


def test_every_scheme_that_learns_the_elements_can_be_the_long_frame():
    able = [n for n, x in SCHEMES.items() if not (x.long or x.earlier or x.holds_pattern)]
    assert sorted(able) == sorted(LONG_FRAMES)
    swept = ris.simulate(S, "held", {"long_frame": able}, 2, metrics="usable_rate")
    assert (swept["usable_rate_trials"] > 1).all()
    alone = ris.simulate(S.replace(long_frame="tdma"), "held", trials=2, metrics="usable_rate")
    same_trials(swept.sel(long_frame="tdma"), alone)
    itself = ris.simulate(S, "tdma", trials=2)
    assert relative(alone["cir_nmse_trials"].values, itself["cir_nmse_trials"].values) < 1e-6


def test_a_period_must_hold_both_frames_and_the_data():
    with pytest.raises(ValueError, match="the long frame, a short one and its data_blocks"):
        ris.simulate(S.replace(data_blocks=1000, refresh_period_s=1e-3), "held")


@given(st.floats(-180, 180), st.floats(0, 3))
def test_the_line_of_sight_is_that_of_the_place_that_the_user_has_reached(heading_deg, seconds):
    s = S.replace(kappa_db=np.inf, optimizer="random", speed_mps=30, heading_deg=heading_deg)
    s = s.replace(cfo=(0, 0))
    one = ris.Realization(s, "anchored")
    time = np.array([round(seconds * s.bandwidth_hz)])
    metres = 30 * time[0] / s.bandwidth_hz * np.exp(1j * np.radians(heading_deg))
    there = s.replace(user_x_m=np.r_[200, 201] + metres.real, user_y_m=[metres.imag - 200] * 2)
    expected = np.einsum("kmrl,r->kml", ris.draw_channel(there, 0), one.phases)
    shift = np.exp(1j * one._oscillators(0)(time))[0, :, None, None]
    assert relative(one.effective_channel(time)[0] * shift, expected) < 1e-4


def test_a_user_who_heads_for_the_surface_gains_the_whole_doppler_shift():
    s = S.replace(speed_mps=30, heading_deg=135, cfo=(0.1, 0.1), snr_db=60, kappa_db=np.inf)
    one = ris.Realization(s.replace(direct_db=-np.inf), "anchored")
    shift_hz = (one.estimate.cfo - 0.1) * s.bandwidth_hz / s.subcarriers
    np.testing.assert_allclose(shift_hz, 200, rtol=0.01)


def test_training_once_pays_only_if_the_line_of_sight_stands_still():
    s = S.replace(elements=36, kappa_db=20, speed_mps=10, data_blocks=20, bs_y_m=0)
    periods = {"refresh_period_s": [0.1, 100]}
    still, moving = (mean(s.replace(heading_deg=x), "held", sweep=periods) for x in (None, 90))
    assert abs(db(still[1] / still[0])) < 0.1 and moving[1] < 0.9 * moving[0]


def test_the_true_cfo_is_never_taken_off_the_data():
    rates = mean(S.replace(tracking=False), "printed", sweep={"residual_cfo": [False, True]})
    assert rates[0] == rates[1] < mean(S, "printed")


CARRIED = S.replace(long_frame="anchored", carry_cfo=True, data_blocks=20)


def cfo_errors(s, trials=20):
    return np.sqrt(ris.simulate(s, "held", trials=trials)["cfo_mse_trials"].values)


@pytest.mark.parametrize("receiver", ["own", "whole"])
def test_a_carried_cfo_is_not_lost_in_noise_or_at_the_edge(receiver):
    s = CARRIED.replace(elements=40, snr_db=-12, cfo=(0.5, -0.5), optimizer="random")
    s = s.replace(antennas=8, receiver=receiver, pgm_tolerance=1e-9)
    assert cfo_errors(s, 6).max() < 0.02 and cfo_errors(s.replace(carry_cfo=False), 6).max() > 0.3


def test_a_carried_cfo_follows_a_slow_drift():
    s = CARRIED.replace(cfo=(0.1, -0.2), cfo_drift=2e-6)
    drifted = [ris.Realization(s, "held", trial=t).cfo[0] - 0.1 for t in range(20)]
    assert 0.05 < max(drifted) < 2e-6 * 1e6 / 32  # over the period of a million samples
    # One step from the carried CFO is right to first order only.
    assert cfo_errors(s).max() < max(drifted) / 8
    assert cfo_errors(s.replace(users=3, cfo=(0.1, -0.2, 0.3))).max() < max(drifted) / 8
