"""Paths of two hops, and users that move."""

import numpy as np
import pytest
from helpers import relative, scenarios, seeds
from hypothesis import given
from scipy.special import j0

import ris_lib as ris
from ris_lib.arrays import stack
from ris_lib.model.channel import channel_from, draw_rays, hops, line_of_sight, tap_powers
from ris_lib.model.motion import split_into_waves


@given(scenarios(profile="two_hop", first_tap="random", ris_correlation=0.5), seeds)
def test_a_reflected_path_is_the_convolution_of_its_hops(s, seed):
    drawn = draw_rays(s, np.random.default_rng(seed))
    direct, inward, outward = (hop.taps(*x) for hop, x in zip(hops(s), drawn, strict=True))
    assert (inward.shape[2], outward.shape[2]) == (s.taps // 2, s.taps - s.taps // 2 + 1)
    g = ris.draw_channel(s, seed)
    for k, m, r in np.ndindex(s.users, s.antennas, s.elements):
        assert relative(g[k, m, 1 + r], np.convolve(inward[r, k, :, 0], outward[r, 0, :, m])) < 1e-5
    assert relative(g[:, :, 0], direct[0].swapaxes(1, 2)) == 0


def test_powers_and_the_line_of_sight():
    s = ris.Scenario(8, 30, 200, 9, profile="two_hop", direct_db=-np.inf)
    power = (abs(ris.draw_channel(s, 0)) ** 2).mean(axis=(0, 1)).sum(axis=0)
    np.testing.assert_allclose(power, tap_powers(s), rtol=0.1)
    assert tap_powers(s).sum() == pytest.approx(200)
    sight = s.replace(kappa_db=np.inf, direct_db=0)
    assert relative(ris.draw_channel(sight, 0)[..., 0], line_of_sight(sight)) < 1e-5


@pytest.mark.parametrize("profile", ["paper", "two_hop", "TDL-A"])
@pytest.mark.parametrize("kappa_db", [-np.inf, 4])
def test_the_autocorrelation_is_jakes(profile, kappa_db):
    s = ris.Scenario(4, 2, 20, 16, kappa_db=kappa_db, profile=profile, speed_mps=30)
    x = np.array([0, 1, 2.405, 3.83, 7, 20])  # 2π f_D τ, where f_D is 200 Hz
    products, powers = [], []
    for seed in range(150):
        drawn = draw_rays(s, rng := np.random.default_rng(seed))
        waves = split_into_waves(s, drawn, rng)
        times = 12345 + x / (2 * np.pi * 200) * s.bandwidth_hz  # away from time 0
        g = stack(channel_from(s, drawn)) + np.tensordot(waves.changes(s, times), waves.parts, 1)
        g = g.reshape(len(x), -1)
        products.append(g @ g[0].conj())
        powers.append((abs(g) ** 2).sum(axis=1) / (s.users * s.antennas * s.paths))
    still = 0 if profile == "TDL-A" else 1 - 1 / (1 + 10 ** (kappa_db / 10))
    found = np.mean(products, axis=0)
    np.testing.assert_allclose(found / found[0], still + (1 - still) * j0(x), atol=0.05)
    np.testing.assert_allclose(np.mean(powers, axis=0), 1, atol=0.03)


def test_only_the_users_side_moves():
    s = ris.Scenario(2, 4, 5, 8, profile="two_hop", speed_mps=50)
    drawn = draw_rays(s, rng := np.random.default_rng(0))
    waves, now = split_into_waves(s, drawn, rng), stack(channel_from(s, drawn))
    later = now + np.tensordot(waves.changes(s, np.array([20_000]))[0], waves.parts, 1)
    both = np.fft.fft(np.concatenate([now, later], axis=1)[1:], axis=2).swapaxes(1, 2)
    values = np.linalg.svd(both, compute_uv=False)
    assert relative(later, now) > 0.3 and (values[..., 1] < 1e-5 * values[..., 0]).all()
