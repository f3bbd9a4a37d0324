"""From a recording to the channel: good recordings, and each way of spoiling one."""

import dataclasses

import numpy as np
import pytest
from helpers import db, draw, relative, seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import firwin, resample

import ris_lib as ris
from ris_lib.measured.sample_files import Recording
from ris_lib.measured.sync import Detector

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]
TINY, MEDIUM = ris.Scenario(2, 2, 2, 8, 30), ris.Scenario(3, 4, 16, 16, 20)
PAIR = MEDIUM.replace(users=2)
ANCHORED = ris.get_scheme("anchored")


def record(s, seed=0, name="anchored", lead=500, tail=500, g=None, cfo=None):
    """Return a noisy recording, and the true channel and CFOs."""
    drawn, rng = draw(s, seed), np.random.default_rng([seed, 1])
    g, cfo = drawn[0] if g is None else g, drawn[1] if cfo is None else cfo
    y = np.hstack([ris.receive(frame, g, cfo) for frame in ris.get_scheme(name).frames(s)])
    y = np.pad(y, [(0, 0), (lead, tail)])
    return y + np.sqrt(s.noise_power / 2) * rng.normal(size=(*y.shape, 2)) @ [1, 1j], g, cfo


def nmse(estimate, g):
    return np.sum(abs(estimate - g) ** 2) / np.sum(abs(g) ** 2)


@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_within_1_db_of_aligned_samples_without_the_scale_or_the_noise(snr_db):
    s, errors = MEDIUM.replace(snr_db=snr_db), []
    for seed in range(4):
        y, g, cfo = record(s, seed, lead=(lead := 777 * seed))
        aligned = ANCHORED.estimate(y[:, lead:-500], s)
        found = ris.estimate_recording(3e-4 * (y + 9 - 20j), "anchored", s.replace(snr_db=55))
        errors.append([nmse(found.g / 3e-4, g), nmse(aligned.g, g)])
        assert found.start == lead and abs(found.snr_db - snr_db) < 1
        np.testing.assert_allclose(found.cfo_hz, cfo * 10e6 / 48, atol=200)
        np.testing.assert_allclose(found.dc / 3e-4, 9 - 20j, atol=0.5)
        noise_share = s.noise_power / np.var(y[:, lead:-500])
        assert 1 - found.fit == pytest.approx(noise_share, rel=0.2)
    ours, theirs = db(np.mean(errors, axis=0))
    assert ours < theirs + 1


@given(
    seeds,
    st.sampled_from(["anchored", "tdma", "rotated", "printed", "ofdma"]),
    st.sampled_from([{}, {"patterns": "hadamard", "guard": 3}]),
    st.integers(0, 900),
)
def test_every_scheme_is_found_to_the_sample(seed, name, fields, lead):
    s = ris.Scenario(2, 3, 6, 8, 20, **fields)
    y, g, cfo = record(s, seed, name, lead, tail=lead % 40, cfo=0.9 * draw(s, seed)[1])
    found = ris.estimate_recording(y, name, s)
    assert found.start == lead and abs(found.cfo - cfo).max() < 0.02


@pytest.mark.parametrize("kind", ["zeros", "tone", "burst", "end of a frame"])
def test_any_lead_in(kind):
    y, g, _ = record(MEDIUM, lead=0)
    before = {
        "zeros": np.zeros((4, 900)),
        "tone": 50 * np.exp(0.3j * np.arange(900)) * np.ones((4, 1)),
        "burst": 100
        * record(MEDIUM.replace(snr_db=0), lead=900)[0][:, :900]
        * (np.arange(900) < 800),
        "end of a frame": y[:, -1400:-500],
    }[kind]
    found = ris.estimate_recording(np.hstack([before, y]), "anchored", MEDIUM)
    assert found.start == 900 and db(nmse(found.g, g)) < -25


@pytest.mark.parametrize("sizes", [(2, 4, 3, 8), (1, 1, 16, 8)])
def test_a_coarse_converter_whose_silence_is_all_zeros(sizes):
    s = ris.Scenario(*sizes, patterns="hadamard")
    y, _, cfo = record(s.replace(snr_db=np.inf), lead=3000, tail=2000)
    found = ris.estimate_recording((60 / abs(y).max() * y).round(), "anchored", s)
    assert found.start == 3000 and abs(found.cfo - cfo).max() < 0.01


def test_users_a_few_samples_apart():
    g = np.pad(draw(TINY.replace(taps=5))[0], [(0, 0)] * 3 + [(0, 3)])
    g[1] = np.roll(g[1], 3, axis=-1)
    found = ris.estimate_recording(record(TINY, g=g)[0], "anchored", TINY)
    assert found.start == 500 and db(nmse(found.g, g)) < -28


def clipped(y):
    limit = 1.5 * y.std()
    return np.clip(y.real, -limit, limit) + 1j * np.clip(y.imag, -limit, limit)


def longer(taps):
    return record(PAIR, g=draw(PAIR.replace(taps=taps))[0])[0]


GOOD = record(PAIR)[0]
SPOILED = {
    "noise": (lambda: record(PAIR, lead=4000)[0][:, :4000], "No frame"),
    "zeros": (lambda: 0 * GOOD, "No frame"),
    "short": (lambda: GOOD[:, 500:1000], "cut off"),
    "no end": (lambda: GOOD[:, :-520], "cut off"),
    "no start": (lambda: GOOD[:, 501:], "cut off"),
    "clipped": (lambda: clipped(GOOD), "clipped"),
    "int16": (lambda: np.rint(100 * GOOD.real).astype(np.int16), "real samples"),
    "no Q": (lambda: GOOD.real + 0j, "real samples"),
    "twice the rate": (lambda: resample(GOOD, 2 * GOOD.shape[1], axis=1), "sample rate"),
    "half the rate": (lambda: np.tile(GOOD[:, ::2], 2), "sample rate"),
    "1000 ppm": (lambda: resample(GOOD, GOOD.shape[1] + 3, axis=1), "sample rate"),
    "rotated": (lambda: record(PAIR, name="rotated")[0], "the scheme"),
    "tdma": (lambda: record(PAIR, name="tdma")[0], "the scheme"),
    "printed": (lambda: record(PAIR, name="printed")[0], "the scheme"),
    "CFO 0.6": (lambda: record(PAIR, cfo=[0.6, -0.3])[0], "User 1's CFO of about 0.6"),
    "CFO 3.2": (lambda: record(PAIR, cfo=[3.2, -0.3])[0], "CFO.*out of"),
    "2 more taps": (lambda: longer(18), "longer than taps = 16"),
    "8 more taps": (lambda: longer(24)[:, 500:-500], "longer than taps = 16"),
    "swapped": (lambda: GOOD.conj(), "I and Q are swapped"),
    "transposed": (lambda: GOOD.T, r"\(antenna, sample\)"),
    "NaN": (lambda: GOOD * np.nan, "NaN"),
}


@pytest.mark.parametrize("spoil, cause", SPOILED.values(), ids=SPOILED)
def test_a_spoiled_recording_is_flagged(spoil, cause):
    with pytest.raises((ValueError, RuntimeWarning), match=cause):
        ris.estimate_recording(spoil(), "anchored", PAIR)


def test_frames_whose_first_block_cannot_be_told():
    y = record(PAIR, name="tdma", lead=0, tail=0)[0]
    with pytest.raises((ValueError, RuntimeWarning), match="Leave a pause"):
        ris.estimate_recording(np.tile(y, 4)[:, 700:], "tdma", PAIR)
    y = record(PAIR, name="tdma", lead=3000)[0]
    with pytest.raises((ValueError, RuntimeWarning), match="cut off"):
        ris.estimate_recording(y[:, : -500 - 3 * 64], "tdma", PAIR)


def test_a_surface_that_misses_its_schedule():
    (frame,), (g, cfo) = ANCHORED.frames(MEDIUM), draw(MEDIUM)
    late = ris.Frame(frame.pilots, np.roll(frame.patterns, 1, axis=1), frame.taps, frame.prefix)
    with pytest.warns(RuntimeWarning, match="the schedule"):
        y = np.pad(ris.receive(late, g, cfo, 0.01, 0), [(0, 0), (99, 99)])
        ris.estimate_recording(y, "anchored", MEDIUM)


def test_the_search_reads_in_pieces_and_finds_a_frame_across_two():
    (frame,), asked = ANCHORED.frames(MEDIUM), []
    y = record(MEDIUM, lead=2**18 - 700, tail=2**18)[0]
    source = Recording(4, y.shape[1], lambda a, b: asked.append(b - a) or y[:, a:b])
    assert abs(Detector(frame).peaks(source, False)[0][0] - (2**18 - 700)) < MEDIUM.taps
    assert max(asked) < 0.51 * y.shape[1] and sum(asked) < 1.02 * y.shape[1]


def aligned_faults():
    s, cfo = TINY, [0.2, -0.3]
    y, g, _ = record(s, cfo=cfo)
    late = np.pad(g, [(0, 0)] * 3 + [(0, 2)])
    late[1] = np.roll(late[1], 2, axis=-1)
    return {
        "1 late": y[:, 501:-499],
        "1 in front": y[:, 499:-500],
        "7 in front": y[:, 493:-500],
        "user 2 late": record(s, g=late, cfo=cfo)[0][:, 500:-500],
        "DC": y[:, 500:-500] + 0.1 * y[:, 500:-500].std(),
        "int16": np.rint(1000 * y[:, 500:-500].real).astype(np.int16),
        "noise": y[:, :156],
        "CFO 0.6": record(s, cfo=[0.6, -0.3])[0][:, 500:-500],
    }


@pytest.mark.parametrize("samples", aligned_faults().values(), ids=aligned_faults())
def test_estimate_warns_and_still_returns_its_pair(samples):
    with pytest.warns(RuntimeWarning, match="do not fit"):
        cfo, g = ANCHORED.estimate(samples, TINY)
    assert cfo.shape == (2,) and g.shape == (2, 2, 3, 8)


@given(seeds, st.sampled_from([0, 10, 30, np.inf]))
def test_estimate_is_quiet_on_good_samples(seed, snr_db):
    y, g, _ = record(s := MEDIUM.replace(snr_db=snr_db), seed, lead=0, tail=0)
    assert relative(ANCHORED.estimate(y, s).g, g) < 1


@pytest.mark.parametrize("seed", range(6))
def test_a_short_channel_raises_no_warning(seed):
    g = draw(MEDIUM.replace(kappa_db=-np.inf, taps=7), seed)[0][..., 1:]
    g = np.pad(g * np.exp(-np.arange(6) / 3), [(0, 0)] * 3 + [(0, 10)])
    found = ris.estimate_recording(record(MEDIUM, seed, g=g)[0], "anchored", MEDIUM)
    assert found.start == 500 and db(nmse(found.g, g)) < -25


def test_a_band_limited_channel_raises_no_warning():
    s = ris.Scenario(2, 2, 15, 32, 20, patterns="hadamard")
    g = np.sqrt(0.7) * draw(s.replace(taps=1))[0] * np.r_[firwin(31, 0.8) / np.sqrt(0.8), 0]
    y = record(s, g=g, cfo=[0.21, -0.13], lead=1000)[0]
    found = ris.estimate_recording(y, "anchored", s)
    true_db = db(np.mean(np.sum(abs(g[:, :, 1:]) ** 2, axis=-1)) / s.noise_power)
    assert 1000 <= found.start <= 1006 and abs(found.snr_db - true_db) < 0.5


@pytest.mark.parametrize(
    "name, seed", [("anchored", 0), ("anchored", 3), ("tdma", 1), ("printed", 2)]
)
def test_of_looped_copies_the_one_with_a_switching_surface_is_taken(name, seed):
    s = ris.Scenario(2, 2, 15, 16, 20, patterns="hadamard")
    (g, cfo), (frame,), rng = (
        draw(s, seed),
        ris.get_scheme(name).frames(s),
        np.random.default_rng(0),
    )
    resting = dataclasses.replace(frame, patterns=np.ones_like(frame.patterns))
    copies = [ris.receive(frame if i == seed else resting, g, cfo) for i in range(4)]
    y = np.hstack([np.pad(copy, [(0, 0), (150, 150)]) for copy in copies])
    y += np.sqrt(s.noise_power / 2) * rng.normal(size=(*y.shape, 2)) @ [1, 1j]
    found = ris.estimate_recording(y, name, s)
    assert found.start == 150 + seed * (frame.samples + 300)


def test_gains_that_vary_with_the_phase_spoil_dft_patterns_unseen():
    """The how-to quotes this."""
    errors = {}
    for patterns in ("dft", "hadamard"):
        s = ris.Scenario(2, 2, 15, 16, 20, -np.inf, patterns=patterns)
        (g, cfo), (frame,) = draw(s), ANCHORED.frames(s)
        real = frame.patterns * (1 + 0.27 * frame.patterns.real)  # 4.8 dB from end to end
        real[0] = 1
        y = ris.receive(dataclasses.replace(frame, patterns=real), g, cfo, s.noise_power, 0)
        found = ris.estimate_recording(y, "anchored", s)
        errors[patterns] = db(nmse(found.g[:, :, 1:], g[:, :, 1:]))
    assert abs(errors["dft"] + 17) < 1 and errors["hadamard"] < -29
