"""The paper's waveform as printed. tests/test_paper.py holds it to the plain file."""

import dataclasses

import numpy as np
import pytest
from helpers import SMALL, db, draw, relative, scenarios, seeds
from hypothesis import given

import ris_lib as ris
from ris_lib import paper
from ris_lib.measured.channels import as_channels

PRINTED = ris.get_scheme("printed")


@pytest.mark.filterwarnings("ignore:The samples do not fit")  # one noisy pair gives a poor CFO
@given(scenarios(users=(2, 3)), seeds)
def test_the_slot_by_slot_receiver_equals_a_plain_loop(s, seed):
    K, L, N, lag = s.users, s.taps, s.subcarriers, s.prefix_length
    scheme, pilots = ris.get_scheme("printed_slots"), paper.staircase_pilots(K, s.elements, L)
    rng, patterns = np.random.default_rng(seed), paper.dft_patterns(s.elements)
    sent = paper.add_prefix(pilots, lag, "start")
    assert relative(scheme.waveform(s), sent.reshape(K, -1)) < 1e-9
    y = paper.receive(rng, sent, lag, patterns, *draw(s, seed), s.noise_power)
    offsets, g_bar = paper.staircase_cfo(y, K, L), np.zeros((K, s.antennas, s.paths, L), complex)
    for b in range(s.paths):
        X = np.zeros((N, N), complex)
        for u, k, l in np.ndindex(N, K, L):
            periodic = pilots[k, b, u - u % L + (u - l) % L]
            X[u, k * L + l] = periodic * paper.rotation(offsets[k], b * (N + lag) + u, N)
        g_bar[:, :, b] = np.linalg.solve(X, y[:, b, lag:].T).reshape(K, L, -1).swapaxes(1, 2)
    found = scheme.estimate(y.reshape(s.antennas, -1), s)
    assert relative(found.cfo, offsets) < 1e-10
    assert relative(found.g, paper.undo_patterns(g_bar, patterns)) < 1e-8


@pytest.mark.parametrize("name", ["printed", "printed_slots"])
def test_simulate_agrees_with_the_waveform_link(name):
    s = SMALL.replace(snr_db=200, noise_mismatch_db=190, cfo=[0.3, -0.2])  # a ridge, and no noise
    channels = as_channels(draw(s)[0])
    g, scheme = channels.g[0], ris.get_scheme(name)
    told = s.replace(direct_db=db(channels.direct_power.mean()).item())
    error = scheme.estimate(ris.receive(scheme.frames(s)[0], g, s.cfo), told).g - g
    expected = np.mean((abs(error) ** 2).sum(axis=(2, 3)) / (abs(g) ** 2).sum(axis=(2, 3)))
    result = ris.simulate(s, name, trials=1, channels=channels)
    assert result["cfo_mse_trials"].item() < 1e-18
    assert result["cir_nmse_trials"].item() == pytest.approx(expected)


def test_the_ridge_is_told_nothing_of_kappa():
    received = ris.receive(PRINTED.frames(SMALL)[0], *draw(SMALL))
    weak, strong = (PRINTED.estimate(received, SMALL.replace(kappa_db=k)).g for k in (-10, 20))
    assert relative(weak, strong) < 1e-12


@given(scenarios(), seeds)
def test_a_line_of_sight_comes_through_the_ridge_whole(s, seed):
    g, cfo = draw(s.replace(kappa_db=np.inf), seed)
    found = PRINTED.estimate(ris.receive(PRINTED.frame(s), g, cfo), s, known_cfo=cfo)
    assert relative(found.g, g) < 1e-9


@pytest.mark.parametrize("sizes", [(2, 8, 32, 16), (4, 32, 100, 8), (3, 64, 36, 24)], ids=str)
def test_its_ber_is_near_tdmas_at_other_sizes(sizes):
    s = ris.Scenario(*sizes, pgm_tolerance=1e-5)
    gain = s.antennas * s.paths**2 / (1 + 10 ** (-s.kappa_db / 10))  # of the lines of sight
    s = s.replace(ebn0_db=16 - db(gain).item())
    ours, tdma = ris.simulate(s, ["printed", "tdma"], trials=60, metrics="ber")["ber"][:, 0]
    assert 0 < ours < 2 * tdma


def test_it_is_the_default():
    assert ris.simulate(SMALL, trials=1).scheme.item() == "printed"
    assert ris.predict(SMALL) == ris.predict(SMALL, "printed")
    assert ris.required(SMALL, "snr_db", -8) == ris.required(SMALL, "snr_db", -8, "printed")


def test_without_noise_the_estimate_is_defined():
    result = ris.simulate(ris.Scenario(antennas=2, snr_db=np.inf), "printed", trials=3)
    assert (db(result["cir_nmse_trials"]) < -18).all()


def test_reference_values():
    """From a separate plain NumPy simulation."""
    result = ris.simulate(
        None, ["printed", "printed_slots"], {"snr_db": [10, 30]}, 60, progress=False
    )
    medians = db(result["cir_nmse"].sel(stat="median"))
    np.testing.assert_allclose(medians, [[-11.0, -16.4], [-3.7, -3.9]], atol=1)


def test_the_kind_of_prefix_is_checked_and_tells_frames_apart():
    (frame,) = PRINTED.frames(SMALL)
    assert frame.key != dataclasses.replace(frame, prefix_from="end").key
    with pytest.raises(ValueError, match="prefix_from 'first'.*end, start"):
        dataclasses.replace(frame, prefix_from="first")
