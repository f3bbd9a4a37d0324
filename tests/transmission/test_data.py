import numpy as np
import pytest
from helpers import SMALL, draw, relative, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import erf

import ris_lib as ris
from ris_lib.transmission import detection

# Every tone at each of 2 antennas has the gain 8².
STEADY = ris.Scenario(3, 2, 7, 8, kappa_db=np.inf, first_tap="equal", data_blocks=100)


def test_tone_channels():
    g, _ = draw(SMALL)
    H = np.fft.fft(g, 10)
    expected = [H[n % 2, m, :, n] for n in range(10) for m in range(3)]
    assert relative(ris.tone_channels(g), expected) < 1e-12


@pytest.mark.parametrize("order, ebn0", [(2, 1.0), (4, 2.0), (8, 0.5), (16, 0.4), (16, 20.0)])
def test_psk_ber_against_the_density_of_the_phase(order, ebn0):
    bits = np.log2(order)
    snr, gray = bits * ebn0, [i ^ i >> 1 for i in range(order)]

    def density(t):
        along = np.sqrt(snr) * np.cos(t)
        return (
            np.exp(-snr)
            / (2 * np.pi)
            * (1 + np.sqrt(np.pi) * along * np.exp(along**2) * (1 + erf(along)))
        )

    sectors = [
        quad(density, (2 * k - 1) * np.pi / order, (2 * k + 1) * np.pi / order)[0]
        for k in range(order)
    ]
    wrong = sum(
        sectors[k] * (gray[i] ^ gray[(i + k) % order]).bit_count()
        for i, k in np.ndindex(order, order)
    )
    assert ris.psk_ber(ebn0, order) == pytest.approx(wrong / order / bits, rel=1e-6)


@given(seeds, st.sampled_from([2, 4, 16, 64]))
def test_bit_errors_against_nearest_point_decisions(seed, order):
    rng = np.random.default_rng(seed)
    sent, points = rng.integers(order, size=200), np.exp(2j * np.pi * np.arange(order) / order)
    received = points[sent] + 0.6 * rng.normal(size=(200, 2)) @ [1, 1j]
    decided = abs(received[:, None] - points).argmin(axis=1)
    expected = sum(
        int(a ^ a >> 1 ^ b ^ b >> 1).bit_count() for a, b in zip(sent, decided, strict=True)
    )
    assert detection.bit_errors(sent, received, order) == expected


def test_ber_with_a_perfect_channel_is_the_exact_formula():
    ebn0_db = np.array([-20, -14, -10])
    result = ris.simulate(
        STEADY, "tdma", {"ebn0_db": ebn0_db}, 100, metrics="ber_perfect", progress=False
    )
    expected = ris.psk_ber(128 * 10 ** (ebn0_db / 10))
    np.testing.assert_allclose(
        result["ber_perfect"].sel(scheme="tdma", stat="mean"), expected, rtol=0.04
    )


def test_zero_errors_give_an_upper_bound():
    result = ris.simulate(STEADY.replace(ebn0_db=20), "tdma", trials=3, metrics="ber_perfect")
    assert result["ber_perfect_errors"].item() == 0
    assert result["ber_perfect"].sel(stat="high").item() == pytest.approx(
        1 - 0.025 ** (1 / (3 * 9600))
    )


def test_rates_have_closed_forms():
    result = ris.simulate(
        STEADY, "tdma", trials=1, metrics=["rate_perfect", "combining_rate_perfect"]
    ).sel(stat="mean")
    assert result["rate_perfect"].item() == pytest.approx(2 * 24 * np.log2(641) / 34)
    assert result["combining_rate_perfect"].item() == pytest.approx(24 * np.log2(1281) / 34)


def test_residual_cfo_against_the_time_domain():
    rng = np.random.default_rng(0)
    true, believed = rng.normal(size=(2, 12, 3, 2)) @ [1, 1j]
    symbols, phase = detection.psk(rng.integers(16, size=(2, 12)), 16), rng.normal(size=(2, 12, 3))
    weights, owner = detection.combiner(believed), np.arange(12)[:, None] % 3
    for b, combined in enumerate(detection.combined_symbols(symbols, weights, true, phase)):
        tones = true * symbols[b, :, None]
        y = sum(
            np.fft.ifft(tones * (owner == k), axis=0) * np.exp(1j * phase[b, :, k, None])
            for k in range(3)
        )
        assert relative(combined, (weights * np.fft.fft(y, axis=0)).sum(axis=1)) < 1e-12


def test_useful_power_and_distortion_against_sent_symbols():
    rng = np.random.default_rng(0)
    true, believed = rng.normal(size=(2, 6, 3, 2)) @ [1, 1j]
    weights, phase = detection.combiner(believed), 0.4 * rng.normal(size=(4, 6, 2))
    sent = detection.psk(rng.integers(16, size=(20_000, 6)), 16)
    heard = detection.combined_symbols(sent, weights, true, np.tile(phase, (5000, 1, 1)))
    gain = (heard * sent.conj()).mean(axis=0)
    measured = abs(gain) ** 2, (abs(heard - gain * sent) ** 2).mean(axis=0)
    np.testing.assert_allclose(detection.combined_powers(weights, true, phase), measured, rtol=0.06)


def test_the_combining_rate_with_a_residual_cfo_has_a_closed_form():
    """On a flat channel, the useful share is the squared mean of the phasor over the data."""
    s = ris.Scenario(1, 2, 3, 1, kappa_db=np.inf, cfo=[0.01], data_blocks=9, optimizer="ones")
    result = ris.simulate(
        s, "ofdma_uncorrected", {"residual_cfo": [False, True]}, 1, metrics="combining_rate"
    )
    period = 1 + s.prefix_length
    steady, turning = 2 ** (period * result["combining_rate_trials"].values.ravel()) - 1
    share = abs(np.exp(2j * np.pi * 0.01 * period * np.arange(9)).mean()) ** 2
    assert turning == pytest.approx(share * steady / (1 + (1 - share) * steady), rel=1e-5)


def test_a_residual_cfo_hurts_only_if_it_was_missed():
    s = STEADY.replace(snr_db=np.inf, ebn0_db=np.inf, cfo=[1e-3] * 3)
    ber = ris.simulate(
        s, ["tdma", "ofdma_uncorrected"], {"residual_cfo": [False, True]}, 1, metrics="ber"
    )["ber_trials"]
    assert (ber.values[..., 0] > 0).tolist() == [[False, False], [False, True]]


def test_operation_counts():
    assert ris.paper_operations(2, 3, 5, 2) == {"proposed": 857, "ofdma": 665, "tdma": 545}
    # K = 2, M = 3, five blocks, N = 4. A 4 × 4 LU takes 20 multiplications, and its 4 solves 64.
    steps = {
        "correlate": 45,
        "matrices": 2 * (16 + 20 + 64),
        "solve": 15 * (16 + 4),
        "patterns": 300,
    }
    assert ris.multiplications(2, 3, 4, 2)["proposed"] == steps
