"""Tracking, the data of moving users, and the net rate."""

import numpy as np
import pytest
from helpers import SMALL, db, relative, same_trials, seeds
from hypothesis import given

import ris_lib as ris
from ris_lib.engine import metrics
from ris_lib.transmission import detection
from ris_lib.transmission.detection import pilot_tones, track

S = ris.Scenario(2, 4, 6, 16, 20, profile="two_hop", residual_cfo=True, tracking=True)


def mean(s, scheme, metric, trials=3):
    return ris.simulate(s, scheme, trials=trials, metrics=metric)[metric].sel(stat="mean").item()


@given(seeds)
def test_the_tracker_finds_any_phase_and_gains_from_its_decisions(seed):
    rng, s = np.random.default_rng(seed), ris.Scenario(tracking=True)
    points = detection.psk(rng.integers(16, size=(100, 96)), 16)
    phase = rng.uniform(-np.pi, np.pi, (100, 3))
    noise = np.sqrt(0.002 / 2) * rng.normal(size=(100, 96, 2)) @ [1, 1j]
    found = track(points * np.exp(1j * np.tile(phase, 32)) + noise, points[:, pilot_tones(s)], s)
    variance = np.mean(np.angle(np.exp(1j * (found - phase))) ** 2)
    assert abs(db(variance / (0.002 / 2 / 32))) < 1.5  # as from all 32 tones, and not from 2


@given(seeds)
def test_the_blocks_matrices_are_a_plain_ofdm_link(seed):
    rng = np.random.default_rng(seed)
    true, weights = (rng.normal(size=(*x, 2)) @ [1, 1j] for x in ((3, 6, 2), (6, 2)))
    phase, symbols = rng.normal(size=(3, 6, 2)), detection.psk(rng.integers(4, size=(3, 6)), 4)
    plain = np.zeros((3, 6), complex)
    for b, k, m in np.ndindex(3, 2, 2):
        samples = np.fft.ifft(symbols[b] * true[b, :, m] * (np.arange(6) % 2 == k))
        plain[b] += weights[:, m] * np.fft.fft(samples * np.exp(1j * phase[b, :, k]))
    assert relative(detection.combined_symbols(symbols, weights, true, phase), plain) < 1e-12
    gains = detection.block_gains(weights, true, phase)
    assert relative(np.einsum("bnp,bp->bn", gains, symbols), plain) < 1e-12
    still = detection.block_powers(detection.block_gains(weights, true[0], phase), np.zeros((3, 6)))
    assert relative(still, detection.combined_powers(weights, true[0], phase)) < 1e-12


def test_moving_users_in_training_and_data_follow_one_channel():
    s = S.replace(speed_mps=900, optimizer="ones", data_blocks=3)
    one = ris.Realization(s, "anchored")
    frame, waves = one.frame, one._waves()

    def g(time):
        rotation = np.exp(2j * np.pi * 900 / 0.15 * np.cos(waves.angles) * time / 10e6)
        return one.g + np.einsum("q,qrklm->kmrl", rotation - 1, waves.parts)

    for b, block in enumerate(one._channel_by_block(frame)):
        assert relative(block, np.einsum("kmrl,r->klm", g(50 * b), frame.patterns[:, b])) < 1e-5
    late = ris.tone_channels(g(700)).sum(axis=1).reshape(32, 4)
    assert relative(detection.comb_responses(one.effective_channel(700)), late) < 1e-5
    assert relative(g(700), g(0)) > 0.2


def test_a_slow_user_is_a_still_one_and_speeds_share_their_draws():
    s, names = S.replace(tracking=False, data_blocks=8, ebn0_db=-5), ["combining_rate", "ber"]
    swept = ris.simulate(s, "anchored", {"speed_mps": [0, 1e-6, 300]}, 2, metrics=names)
    same_trials(swept.sel(speed_mps=1e-6), swept.sel(speed_mps=0), rtol=1e-3)
    alone = ris.simulate(s.replace(speed_mps=300), "anchored", trials=2, metrics=names)
    same_trials(swept.sel(speed_mps=300), alone)
    for name in ("cir_nmse", "ber"):
        assert (alone[f"{name}_trials"] > 2 * swept[f"{name}_trials"].sel(speed_mps=0)).all()


def test_a_few_blocks_give_the_rate_of_all(monkeypatch):
    s = S.replace(speed_mps=30, data_blocks=300)
    sampled = mean(s, "anchored", "combining_rate")
    monkeypatch.setattr(metrics, "SAMPLED_BLOCKS", (300, 300))
    every = mean(s, "anchored", "combining_rate")
    assert sampled != every and sampled == pytest.approx(every, rel=0.01)


def test_pilots_cost_rate_bits_and_energy():
    s = SMALL.replace(
        kappa_db=np.inf, optimizer="ones", tracking=True, ebn0_db=-12, data_blocks=4000
    )
    bare = s.replace(tracking=False)
    with_pilots, without = (mean(x, "tdma", "combining_rate_perfect", 1) for x in (s, bare))
    assert with_pilots / without == pytest.approx(3 / 5)
    assert detection.data_bits(s) / detection.data_bits(bare) == 3 / 5
    ebn0 = 10**-1.2 * mean(s, "tdma", "array_gain", 1) * 3 / 5
    assert mean(s, "tdma", "ber_perfect", 1) == pytest.approx(ris.psk_ber(ebn0), rel=0.05)


def test_tracking_rescues_the_data():
    s = S.replace(ebn0_db=0, data_blocks=200)
    assert mean(s, "tdma", "ber") < 1e-4 and mean(s.replace(tracking=False), "tdma", "ber") > 0.1
    assert mean(s, "tdma", "combining_rate") > 1.5 * mean(
        s.replace(tracking=False), "tdma", "combining_rate"
    )
    assert ris.Realization(s, "tdma").symbols().shape == (200, 28)


@pytest.mark.parametrize(
    "name, share", [("tdma", 2500 / (2500 + 448)), ("refresh", 2500 / 3100 * (1 - 500 / 2000))]
)
def test_the_net_rate_counts_the_airtime(name, share):
    s = S.replace(data_blocks=50, refresh_period_s=2e-4)
    assert mean(s, name, "net_rate") / mean(s, name, "combining_rate") == pytest.approx(share)


def test_a_surface_that_learns_nothing_keeps_its_pattern():
    s = S.replace(tracking=False, residual_cfo=False, snr_db=40)
    flat = mean(s.replace(optimizer="ones"), "tdma", "combining_rate_perfect")
    assert mean(s, "fixed", "combining_rate") == pytest.approx(flat, rel=1e-3)
    one = ris.Realization(s, "no_ris")
    gains = (abs(ris.tone_channels(one.g)[:, 0]) ** 2).reshape(32, 4).sum(axis=1)
    assert one.metric("combining_rate") == pytest.approx(
        np.log2(1 + 1e4 * gains).sum() / 50, rel=1e-3
    )


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"scenario": {"taps": 2, "tracking": True}}, "taps must be at least .* = 3"),
        ({"scenario": {"refresh_period_s": 1e-4}}, "more than the 0.000884 s"),
        ({"scenario": {"speed_mps": 1}, "channels": np.ones((1, 1, 2, 2))}, "hold no motion"),
        ({"scenario": {"speed_mps": -1}}, "speed_mps must be"),
    ],
)
def test_what_cannot_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        ris.simulate(schemes="refresh", metrics="net_rate", **arguments)


def test_more_blocks_are_sampled_over_many_doppler_periods(monkeypatch):
    s = ris.Scenario(2, 4, 4, 8, tracking=True, data_blocks=400, bandwidth_hz=2e5)

    def rates():
        result = ris.simulate(s, "anchored", {"speed_mps": [3, 30]}, 10, metrics="net_rate")
        return result["net_rate"].sel(stat="mean")

    sampled = rates()
    monkeypatch.setattr(metrics, "SAMPLED_BLOCKS", (400, 400))
    np.testing.assert_allclose(sampled, rates(), rtol=0.03)
