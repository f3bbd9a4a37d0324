"""A built-in estimator is right for other pilots too. Its shortcuts check what they assume."""

import dataclasses
import itertools

import numpy as np
import pytest
from helpers import SMALL, draw, relative, scenarios, seeds
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib import paper
from ris_lib.schemes import SCHEMES


def with_pilots(frame, pilots):
    return dataclasses.replace(frame, pilots=pilots)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SCHEMES)
@settings(max_examples=8)
@given(seeds, st.floats(0.1, 10), st.booleans())
def test_a_gain_and_a_phase_for_each_block_change_no_estimate(name, seed, gain, is_rotated):
    """The plain computation takes both off the samples, and uses the scheme's own pilots."""
    rng = np.random.default_rng(seed)
    s = ris.Scenario(int(rng.integers(2, 4)), 4, 6, int(rng.integers(5, 9)), snr_db=70)
    s = s.replace(profile="two_hop", refresh_blocks=6, angular_blocks=12, noise_mismatch_db=50)
    one, scheme = ris.Realization(s, name, seed), SCHEMES[name]
    seen, cfo = one.observation, one.cfo
    factors = gain * 1j ** (is_rotated * rng.integers(4, size=(seen.frame.blocks, 1)))
    changed = dataclasses.replace(
        seen,
        frame=with_pilots(seen.frame, seen.frame.pilots * factors),
        samples=seen.samples * factors[..., None],
        noise_power=seen.noise_power * gain**2,
    )
    plain = scheme.estimate_channel(seen, cfo)
    assert relative(scheme.estimate_channel(changed, cfo), plain) < 1e-6
    if not scheme.sync:
        assert abs(scheme.estimate_cfo(changed) - scheme.estimate_cfo(seen)).max() < 1e-9


@pytest.mark.parametrize("name", ["tdma", "ofdma_uncorrected"])
@given(scenarios(), seeds)
def test_any_sequence_for_each_user_and_block_gives_the_plain_files_estimate(name, s, seed):
    rng, frame, (g, cfo) = np.random.default_rng(seed), SCHEMES[name].frame(s), draw(s, seed)
    periods = paper.complex_gaussian(rng, (s.users, s.paths, s.taps), 2)
    frame = with_pilots(frame, frame.pilots * np.tile(periods, frame.pilots.shape[2] // s.taps))
    y = ris.receive(frame, g, cfo, 0.1, rng).reshape(s.antennas, s.paths, -1)
    kept = y[:, :, frame.prefix + frame.listen].transpose(1, 2, 0)
    found = SCHEMES[name].estimate_channel(ris.Observation(kept, frame, 0.1, np.ones(s.taps)), cfo)
    plain = paper.tdma_channel if name == "tdma" else paper.ofdma_channel
    assert relative(found, plain(y, frame.pilots, frame.patterns, cfo)) < 1e-8


def swapped_users(frame):
    return dataclasses.replace(frame, pilots=frame.pilots[::-1], pairs=None, listen=None)


@pytest.mark.parametrize(
    "name, other",
    [
        *itertools.product(
            ["tdma", "ofdma_uncorrected", "printed", "rotated"],
            ["tdma", "ofdma_uncorrected", "anchored"],
        ),
        ("printed_slots", "tdma"),  # in a frame of K slots, it takes those to be periodic
    ],
)
def test_a_frame_of_another_layout_is_solved_in_the_general_way(name, other):
    scheme = dataclasses.replace(
        SCHEMES[name], frame=lambda s: swapped_users(SCHEMES[other].frame(s))
    )
    s = SMALL.replace(snr_db=np.inf, cfo=[0.2, 0.2])
    one = ris.Realization(s, scheme, known_cfo=True)
    assert one.metric("cir_nmse") < 1e-9


def test_tdma_gains_what_its_pilots_gain():
    def louder(s):
        return with_pilots(tdma.frame(s), np.sqrt(2) * tdma.frame(s).pilots)

    tdma, s = SCHEMES["tdma"], ris.Scenario(2, 2, 4, 4, snr_db=30)
    both = ris.simulate(s, [tdma, dataclasses.replace(tdma, name="3 dB", frame=louder)], trials=20)
    assert np.divide(*both["cir_nmse"].sel(stat="mean")) == pytest.approx(2, rel=0.05)


def test_a_frame_that_an_estimator_cannot_use_is_named():
    no_repeats = dataclasses.replace(SCHEMES["anchored"], frame=SCHEMES["rotated"].frame)
    with pytest.warns(RuntimeWarning, match="never repeats block 0"):
        ris.simulate(SMALL, no_repeats, trials=1)
    no_grid = dataclasses.replace(SCHEMES["angular"], frame=SCHEMES["anchored"].frame)
    with pytest.raises(ValueError, match="needs the surface's grid"):
        ris.simulate(SMALL, no_grid, trials=1)
