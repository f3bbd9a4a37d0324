"""Training by direction, and the channel of a few plane waves."""

import numpy as np
import pytest
from helpers import db, draw, seeds
from hypothesis import given, settings

import ris_lib as ris
from ris_lib.model.channel import tap_powers
from ris_lib.schemes.angular import fit_directions

S = ris.Scenario(2, 6, 160, 9, 10, profile="rays", rays=1, angular_blocks=33, bs_y_m=0)
ANGULAR = ris.get_scheme("angular")


def error_db(ours, true):
    return db(np.sum(abs(ours - true) ** 2) / np.sum(abs(true) ** 2))


@settings(max_examples=10)
@given(seeds)
def test_two_waves_off_the_grid_are_found_from_a_fifth_of_the_patterns(seed):
    rng, (row, column) = np.random.default_rng(seed), np.divmod(np.arange(160), 16)
    waves = np.exp(2j * np.pi * (np.c_[row, column] @ rng.random((2, 2))))
    x, patterns = 10 * waves @ np.array([[1, 1j], [1, -1]]), rng.choice([-1.0, 1], (32, 160))
    noise = rng.normal(size=(32, 2, 2)) @ [1, 1j] / np.sqrt(2)
    assert error_db(fit_directions(patterns, patterns @ x + noise, (10, 16)), x) < -20


def test_the_frame_has_its_blocks_and_only_signs_whatever_the_geometry():
    (frame,) = ANGULAR.frames(S)
    assert frame.blocks == 33 and set(frame.patterns.ravel()) == {1, -1}
    elsewhere = S.replace(bs_y_m=30, antennas=1, patterns="hadamard", element_spacing=0.3)
    assert ANGULAR.frames(elsewhere)[0].key == frame.key
    with pytest.raises(ValueError, match="angular_columns must divide elements = 160"):
        ANGULAR.frames(S.replace(angular_columns=7))


def test_a_hop_of_the_profile_has_its_waves_and_its_power():
    g = ris.draw_channel(S.replace(kappa_db=-np.inf, rays=2), 0)
    over_surface = g[0, :, 1:].swapaxes(0, 1).reshape(160, -1)
    assert 1 <= np.linalg.matrix_rank(over_surface, 1e-3) <= 4
    wave = ris.draw_channel(S.replace(kappa_db=-np.inf), 1)[0, 0, 1:].sum(axis=1).reshape(10, 16)
    for steps in (wave[1:] / wave[:-1], wave[:, 1:] / wave[:, :-1]):
        np.testing.assert_allclose(steps, steps[0, 0], atol=1e-4)
    small = S.replace(elements=4, rays=3)
    powers = [(abs(ris.draw_channel(small, seed)) ** 2).sum(axis=2) for seed in range(400)]
    np.testing.assert_allclose(np.mean(powers, axis=(0, 1, 2)), tap_powers(small), rtol=0.3)


@pytest.mark.parametrize("change", [{}, {"receiver": "whole"}, {"direct_db": 45}, {"speed_mps": 1}])
def test_a_fifth_of_the_blocks_learns_a_sparse_channel(change):
    result = ris.simulate(
        S.replace(**change), ANGULAR, trials=3, metrics=["reflected_nmse", "power_share"]
    ).sel(stat="median")
    assert db(result["reflected_nmse"]) < -18 and 0.98 < result["power_share"] < 1.001


def test_the_power_share_of_a_flat_mirror_is_its_array_factor():
    s = S.replace(kappa_db=np.inf, bs_y_m=0, antennas=1, snr_db=60)
    h = ris.draw_channel(s, 0)[:, 0, :, 0]
    share = ris.Realization(s, "fixed").metric("power_share")
    assert share == pytest.approx(np.mean(abs(h.mean(axis=1)) ** 2), rel=0.01)


@pytest.mark.parametrize("change", [{"profile": "paper", "kappa_db": -10}, {"rays": 40}])
def test_a_channel_without_the_structure_gets_a_warning(change):
    with pytest.warns(RuntimeWarning, match="does not suit 'angular': a few plane waves"):
        ris.simulate(S.replace(**{"kappa_db": -10} | change), ANGULAR, trials=1)


def test_a_recording_is_read_and_shuffled_elements_get_a_warning(tmp_path):
    ris.write_waveforms(tmp_path, "angular", S)
    (g, cfo), rng = draw(S), np.random.default_rng(0)

    def recorded(g):
        y = np.pad(ris.receive(ANGULAR.frames(S)[0], g, cfo), [(0, 0), (200, 200)])
        return y + rng.normal(size=(*y.shape, 2)) @ [1, 1j] * np.sqrt(S.noise_power / 2)

    found = ris.estimate_recording(recorded(g), tmp_path)
    assert error_db(np.roll(found.g, found.start - 200, axis=3), g) < -15
    with pytest.warns(RuntimeWarning, match="angular_columns wrong"):
        found = ris.estimate_recording(
            recorded(g[:, :, np.r_[0, 1 + rng.permutation(160)]]), tmp_path
        )
    assert "does not suit" in found.warning
