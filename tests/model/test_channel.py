import numpy as np
import pytest
from helpers import db
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ris_lib as ris
from ris_lib import draws
from ris_lib.model import tdl
from ris_lib.model.channel import grid_shape


def channel(**fields):
    return ris.draw_channel(ris.Scenario(**fields), np.random.default_rng(0))


def test_normals_are_circular_gaussian():
    z = draws.complex_normal(np.random.default_rng(0), 200_000)
    for part in (z.real, z.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.001
    assert abs(np.mean(z**2)) < 0.01
    assert abs(np.mean(z[1:] * z[:-1].conj())) < 0.01
    assert np.mean(abs(z) ** 4) == pytest.approx(2, abs=0.05)


@given(st.integers(1, 40_000))
def test_a_longer_draw_starts_with_the_shorter(size):
    short, long = (draws.complex_normal(draws.generator(1, 2, "noise"), n) for n in (size, 50_000))
    np.testing.assert_array_equal(short, long[:size])


def test_tap_powers():
    power, kappa = (abs(channel(antennas=100)) ** 2).mean(axis=(0, 1, 2)), 10**0.4
    assert power[0] == pytest.approx(kappa / (1 + kappa), rel=1e-5)
    np.testing.assert_allclose(power[1:], 1 / (1 + kappa) / 31, rtol=0.04)


def test_first_tap_follows_the_path_length():
    g = channel(elements=6, antennas=2)  # 2 rows of 3; path 6 is the last element of the top row
    user, element, antenna = np.array([[201, -200, 0], [0, 0.075, 0.0375], [200.0375, 200, 0]])
    lengths = np.linalg.norm([user - antenna, user - element, element - antenna], axis=1)
    expected = np.exp(-2j * np.pi * np.array([lengths[0], lengths[1] + lengths[2]]) / 0.15)
    np.testing.assert_allclose(np.exp(1j * np.angle(g[1, 1, [0, 6], 0])), expected, atol=1e-5)


@pytest.mark.parametrize("elements, shape", [(64, (8, 8)), (32, (4, 8)), (7, (1, 7)), (1, (1, 1))])
def test_grid(elements, shape):
    assert grid_shape(elements) == shape


def test_path_loss():
    expected = 256 * np.pi**2 * 80_000**2 / (4 * 0.15**4 * 0.5)
    assert ris.path_loss_db(ris.Scenario())[0] == pytest.approx(db(expected))


def test_path_loss_follows_the_elements_area():
    assert ris.path_loss_db(ris.Scenario(element_spacing=0.25))[0] == pytest.approx(174.1, abs=0.05)
    # An aperture of area A has the gain 4πA cos θ / λ², on each of two free-space hops.
    s = ris.Scenario(element_spacing=0.3, carrier_hz=3e9, bs_y_m=0)
    gains = 4 * (4 * np.pi * 0.3**2) ** 2 * np.sqrt(0.5)
    hops = (4 * np.pi * np.hypot(200, 200) / 0.1) ** 2 * (4 * np.pi * 200 / 0.1) ** 2
    assert ris.path_loss_db(s)[0] == pytest.approx(db(hops / gains))


@pytest.mark.parametrize("profile", tdl.RAYS)
def test_tdl_has_unit_delay_spread_and_power(profile):
    delays, powers = np.array(tdl.RAYS[profile][0]), 10 ** (np.array(tdl.RAYS[profile][1]) / 10)
    powers[0] += 10 ** (tdl.LINE_OF_SIGHT_DB.get(profile, -np.inf) / 10)
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(1, abs=0.01)
    assert (abs(channel(profile=profile, antennas=50)) ** 2).sum(axis=-1).mean() == pytest.approx(
        1, abs=0.03
    )


def test_a_tdl_must_fit():
    with pytest.raises(ValueError, match="taps must be at least 14"):
        channel(profile="TDL-A", taps=8)


def test_correlated_surface():
    g = channel(ris_correlation=0.8, kappa_db=-np.inf, antennas=200, elements=9)
    with_first = np.einsum("kmrl,kml->r", g, g[:, :, 1].conj()).real / 600
    steps = np.array([0, 1, 2, 1, 2, 3, 2, 3, 4])
    np.testing.assert_allclose(with_first, np.r_[0, 0.8**steps], atol=0.03)


def test_direct_path_gain():
    usual = channel()
    np.testing.assert_allclose(
        channel(direct_db=-20), usual * np.r_[0.1, np.ones(64)][:, None], rtol=1e-5
    )
    assert not channel(direct_db=-np.inf)[:, :, 0].any()


@pytest.mark.slow
def test_cfo_distributions():
    def power(**fields):  # without an estimate, the error is the CFO itself
        result = ris.simulate(
            ris.Scenario(3, 1, 2, 2, **fields), "ofdma_uncorrected", trials=600, progress=False
        )
        return result["cfo_mse"].sel(stat="mean").item()

    assert power() == pytest.approx(1 / 12, rel=0.1)
    assert power(cfo_variance=1e-4) == pytest.approx(1e-4, rel=0.1)
    assert power(cfo=[0.3, 0, 0]) == pytest.approx(0.03)


@pytest.mark.parametrize("rng", [3, np.random.Generator(np.random.MT19937(3))])
def test_any_generator_or_seed(rng):
    g = ris.draw_channel(ris.Scenario(kappa_db=-np.inf), rng)
    assert (abs(g) ** 2).sum(axis=-1).mean() == pytest.approx(1, abs=0.02)


def test_a_single_tap_is_rician():
    g = channel(taps=1, kappa_db=0, first_tap="equal", antennas=100)
    assert (g.mean(), g.var()) == pytest.approx((0.5**0.5, 0.5), abs=0.02)
