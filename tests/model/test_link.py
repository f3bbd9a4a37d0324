import dataclasses

import numpy as np
import pytest
from helpers import SMALL, draw, relative, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st

import ris_lib as ris
from ris_book.drawings import leakage
from ris_lib.model import link
from ris_lib.model.link import kept_samples
from ris_lib.schemes import SCHEMES

WAVEFORMS = [name for name in SCHEMES if name != "circular"]


def sample_by_sample(frame, g, phase):
    """Every sample as a plain sum over users and taps."""
    sent, y = frame.waveform(), np.zeros((frame.samples, g.shape[1]), complex)
    turn = np.exp(1j * phase(np.arange(frame.samples) + frame.origin - frame.prefix))
    for t, k, l in np.ndindex(frame.samples, frame.users, g.shape[3]):
        if t >= l:
            y[t] += (
                turn[t, k]
                * sent[k, t - l]
                * (g[k, :, :, l] @ frame.patterns[:, (t - l) // frame.period])
            )
    return y


def fast(frame, g, phase):
    return kept_samples(frame, list(np.einsum("kmrl,rb->bklm", g, frame.patterns)), phase)


@given(scenarios(users=(1, 3)), seeds, st.sampled_from(WAVEFORMS))
def test_both_links_equal_a_plain_loop(s, seed, name):
    g, cfo = draw(s, seed)

    def phase(times):
        return 2 * np.pi * times[..., None] * cfo / s.subcarriers

    for frame in ris.get_scheme(name).frames(s):
        expected = sample_by_sample(frame, g, phase)
        assert relative(ris.receive(frame, g, cfo).T, expected) < 1e-12
        blocks = expected.reshape(frame.blocks, frame.period, -1)
        for kept in (frame, dataclasses.replace(frame, listen=None)):
            assert (
                relative(
                    fast(kept, g, link.oscillators(s, cfo)), blocks[:, kept.listen + kept.prefix]
                )
                < 1e-11
            )


@pytest.mark.parametrize("name", ["anchored", "ofdma"])
def test_fast_link_with_unsteady_oscillators(name):
    s = SMALL.replace(linewidth=0.01, cfo_drift=0.01)
    g, cfo = draw(s)
    phase = link.oscillators(s, cfo, seed=3)
    for frame in ris.get_scheme(name).frames(s):
        expected = sample_by_sample(frame, g, phase).reshape(frame.blocks, frame.period, -1)
        assert relative(fast(frame, g, phase), expected[:, frame.listen + frame.prefix]) < 1e-12


def test_an_echo_longer_than_a_block():
    g, cfo = draw(SMALL)
    frame = ris.Frame(
        np.random.default_rng(0).normal(size=(2, 5, 2)), ris.dft_patterns(5), SMALL.taps
    )
    phase = link.oscillators(SMALL, cfo)
    assert (
        relative(fast(frame, g, phase).reshape(10, -1), sample_by_sample(frame, g, phase)) < 1e-12
    )


def test_phase_noise_and_drift():
    s, times = ris.Scenario(linewidth=0.01), np.array([-960, 0, 960])
    walks = np.concatenate([link.oscillators(s, np.zeros(3), 0, t)(times).T for t in range(500)])
    np.testing.assert_allclose(walks.var(axis=0), [0.2 * np.pi, 0, 0.2 * np.pi], rtol=0.12)
    drifting = link.oscillators(ris.Scenario(cfo_drift=0.01), np.full(3, 0.1))(np.array([959, 961]))
    np.testing.assert_allclose(np.diff(drifting, axis=0) / 2 * 96 / (2 * np.pi), 0.2)


@given(scenarios(users=(1, 4)), seeds)
def test_circular_follows_equations_1_10_and_12(s, seed):
    g, cfo = draw(s, seed)
    K, L, N, (frame,) = s.users, s.taps, s.subcarriers, ris.get_scheme("circular").frames(s)
    roots, n = [q for q in range(1, 99) if np.gcd(q, L) == 1], np.arange(N)
    y = fast(frame, g, link.oscillators(s, cfo))
    for b in range(s.paths):
        expected = np.zeros((N + 1, s.antennas), complex)
        for k in range(K):
            x = np.exp(-1j * np.pi * roots[k] * n * (n + L % 2) / L) * (n >= L * (k - b) % N)
            taps = g[k].swapaxes(1, 2) @ np.exp(-2j * np.pi * np.arange(s.paths) * b / s.paths)
            body = np.fft.ifft(np.fft.fft(x) * np.fft.fft(taps, N)).T
            times = b * (N + L + 2) + np.r_[-3, n]
            expected += np.exp(2j * np.pi * cfo[k] * times / N)[:, None] * body[np.r_[L - 1, n]]
        assert relative(y[b], expected) < 1e-9


def test_leakage_is_the_papers_f_s():
    a, N = np.linspace(-3.3, 3.4, 20), 16
    expected = (
        np.sin(np.pi * a) / (N * np.sin(np.pi * a / N)) * np.exp(1j * np.pi * a * (N - 1) / N)
    )
    assert relative(leakage(a, N), expected) < 1e-12


def test_noise_power():
    (frame,), (g, cfo) = ris.get_scheme("tdma").frames(ris.Scenario()), draw(ris.Scenario())
    assert ris.receive(frame, 0 * g, cfo, 0.3, np.random.default_rng(0)).var() == pytest.approx(
        0.3, rel=0.02
    )


@given(st.integers(2, 70))
def test_zadoff_chu_shifts_are_orthogonal(length):
    np.testing.assert_allclose(abs(np.fft.fft(ris.zadoff_chu(length, length - 1))) ** 2, length)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"pilots": np.ones((2, 3))}, "pilots"),
        ({"patterns": np.ones((3, 2))}, "one column for each"),
        ({"listen": [3, 1]}, "listen"),
        ({"patterns": np.eye(3)}, "row 0"),
        ({"listen": []}, "listen"),
        ({"pairs": [[0, 0, 0, 1]]}, "each of the users"),
        ({"pairs": [[0, 0, 0, 1], [1, 7, 0, 1]]}, "blocks from 0 to 2"),
    ],
)
def test_bad_frames(change, message):
    with pytest.raises(ValueError, match=message):
        ris.Frame(
            **{"pilots": np.ones((2, 3, 4)), "patterns": ris.dft_patterns(3), "taps": 2} | change
        )
