"""One crystal for the carrier and the samples: the link, the receiver, and recordings."""

import dataclasses

import numpy as np
import pytest
from helpers import db, draw, relative, seeds
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_lib as ris

# A low carrier makes a short frame slip as far as a long one does at 2 GHz.
S = ris.Scenario(2, 3, 16, 15, 20, clock="shared", carrier_hz=2e8)


def by_sinc(frame, g, cfo, s):
    """Whittaker's formula, for one user at a time."""
    pilots, patterns = (
        np.concatenate([x, x[:, :1]], axis=1) for x in (frame.pilots, frame.patterns)
    )
    pilots[:, -1] = 0  # a silent block hears the last echo
    longer = dataclasses.replace(frame, pilots=pilots, patterns=patterns, clock_ratio=0)
    n, total = np.arange(frame.samples), 0
    for k, offset in enumerate(cfo):
        alone = g * (np.arange(len(g)) == k)[:, None, None, None]
        t, cfo_hz = n - frame.lead, offset * s.bandwidth_hz / s.subcarriers
        pulses = np.sinc(np.arange(longer.samples)[:, None] - (n + t * cfo_hz / s.carrier_hz))
        rotation = np.exp(2j * np.pi * cfo_hz * t / s.bandwidth_hz)
        total = total + ris.receive(longer, alone, 0 * cfo) @ pulses * rotation
    return total


@settings(max_examples=5)
@given(seeds, st.sampled_from(["anchored", "printed", "tdma"]))
def test_the_link_is_that_of_an_independent_resampler(seed, name):
    one = ris.Realization(S.replace(snr_db=np.inf, receiver="whole"), name, seed)
    frame, g, cfo, heard = one.frame, one.g, one.cfo, one.observation.samples
    expected = by_sinc(frame, g, cfo, S)
    assert relative(heard.reshape(frame.samples, -1).T, expected) < 0.005
    assert relative(ris.receive(frame, g, cfo), expected) < 0.005


@pytest.mark.parametrize("name", ["anchored", "printed", "tdma", "ofdma"])
def test_the_receiver_undoes_a_slip_of_nearly_a_sample(name):
    sweep = {"clock": ["ideal", "shared"], "receiver": ["own", "whole"]}
    result = ris.simulate(S.replace(cfo=(0.4, -0.4)), name, sweep, 3)
    (_, ideal), (own, whole) = db(result["cir_nmse"].sel(stat="mean").values[0])
    assert whole < ideal + 2.5 and own > whole + 10


@pytest.mark.slow
@pytest.mark.parametrize("guard, profile", [(0, "paper"), (100, "paper"), (100, "rays")])
def test_a_recording_gets_the_same_correction(guard, profile):
    s, rng = S.replace(guard=guard, profile=profile, receiver="whole"), np.random.default_rng(1)
    (frame,), g, cfo = ris.get_scheme("anchored").frames(s), draw(s)[0], np.array([0.3, -0.25])
    errors, ideal = [], dataclasses.replace(frame, clock_ratio=0)
    for clock, y in (("ideal", ris.receive(ideal, g, cfo)), ("shared", by_sinc(frame, g, cfo, s))):
        y = np.pad(y, [(0, 0), (400, 400)])
        y += rng.normal(size=(*y.shape, 2)) @ [1, 1j] * np.sqrt(s.noise_power / 2)
        found = ris.estimate_recording(y, "anchored", s.replace(clock=clock))
        assert found.start == 400 and not found.warning
        errors.append(db(np.sum(abs(found.g - g) ** 2) / np.sum(abs(g) ** 2)))
    assert errors[1] < errors[0] + 1.5 < -28
    with pytest.warns(RuntimeWarning, match="doubtful"):
        ris.estimate_recording(y, "anchored", s.replace(clock="ideal"))


def test_what_cannot_slip_or_slips_too_far_is_refused():
    with pytest.raises(ValueError, match="Use 'printed'"):
        ris.simulate(S, "circular")
    with pytest.raises(ValueError, match="Check carrier_hz"):
        ris.simulate(S.replace(carrier_hz=2e6, receiver="whole"), "anchored", trials=1)


@pytest.mark.slow
def test_the_rounds_settle_when_all_users_slip_alike():
    s = ris.Scenario(antennas=2, elements=256, clock="shared", receiver="whole")
    one = ris.Realization(s, "anchored", trial=53)
    assert np.ptp(one.cfo) < 0.05 and db(one.metric("cir_nmse")) < -32


def test_a_clock_that_hardly_slips_costs_nothing():
    """The blocks are cut early, which must not cost the last one its last samples."""
    s = ris.Scenario(3, 4, 16, 8, np.inf, cfo=[1e-6] * 3, receiver="whole")
    result = ris.simulate(s, "printed", {"clock": ["ideal", "shared"]}, 1)
    assert (db(result["cir_nmse_trials"]) < -100).all()


def test_the_slip_is_followed_from_a_first_guess_of_zero():
    """OFDMA without a CFO stage, over a slip of four samples."""
    s = S.replace(elements=160, carrier_hz=3e8, cfo=(0.4, -0.3), guard=14, receiver="whole")
    result = ris.simulate(s, "ofdma_uncorrected", {"clock": ["ideal", "shared"]}, 1)
    ideal, shared = db(result["cir_nmse_trials"].values.ravel())
    assert shared < ideal + 6
