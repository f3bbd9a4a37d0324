"""Files as people who measure channels have them."""

import re
import warnings

import h5netcdf
import h5py
import numpy as np
import pytest
from channel_samples import normal
from helpers import db, relative, seeds
from hypothesis import given

import ris_lib as ris
from ris_lib.model.tdl import RAYS

pytestmark = pytest.mark.filterwarnings("error")
TONES = "g=H(user, antenna, path, tone)"
G = normal(2, 3, 5, 4)
UNUSED = [0, *range(27, 38)]


def loaded(folder, layout=None, taps=None, **arrays):
    np.savez(folder / "a.npz", **arrays)
    channels = ris.load_channels(folder / "a.npz", layout, taps=taps)
    return channels.g[0] * 10 ** (channels.gain_db / 20)[:, None, None, None], repr(channels)


def delay_in(said):
    return sum(map(int, re.findall(r"delayed by (\d+) sample", said)))


@pytest.mark.parametrize("unused", [[], UNUSED])
@pytest.mark.parametrize("early", [1, 3])
def test_rays_before_time_zero_are_found_and_the_delay_is_stated(tmp_path, unused, early):
    g = G * [10, 1, 1, 1]
    H = np.fft.fft(g, 64) * np.exp(2j * np.pi * early * np.arange(64) / 64)
    H[..., unused] = 0
    found, said = loaded(tmp_path, TONES, H=H)
    assert delay_in(said) == early and "explain 100.00%" in said and relative(found, g) < 1e-9


def test_hops_and_a_direct_path_keep_one_delay_axis(tmp_path):
    def at(delay):
        return np.exp(-2j * np.pi * delay * np.arange(32) / 32)[None, None]

    layout = "user_ris=a(user, element, tone); ris_bs=b(element, antenna, tone); "
    layout += "direct=d(user, antenna, tone)"
    for a, b, d in ((-1, -2, 1), (2, 1, -2), (-1, 3, 0)):
        g, said = loaded(tmp_path, layout, a=at(a), b=at(b), d=at(d))
        assert (abs(g[0, 0]).argmax(axis=1) - delay_in(said)).tolist() == [d, a + b]


@pytest.mark.parametrize("fill", [0, 100 + 100j])
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("dtype", [complex, np.complex64])
def test_wifi_csi_is_fitted_on_the_tones_in_use(tmp_path, fill, centred, dtype):
    H = np.fft.fft(G, 64).astype(dtype)
    H[..., UNUSED] = fill
    H, layout = (
        (np.fft.fftshift(H, -1), TONES.replace("tone", "centred_tone")) if centred else (H, TONES)
    )
    g, said = loaded(tmp_path, layout, H=H)
    assert g.shape == G.shape and relative(g, G) < 1e-6
    assert "explain 100.00%" in said and ("59, 60" if centred else "0, 27, 28") in said


@given(seeds)
def test_noisy_csi_keeps_its_few_taps(tmp_path_factory, seed):
    noise = np.random.default_rng(seed).normal(size=(2, 3, 5, 64, 2)) @ [0.05, 0.05j]
    H = np.fft.fft(G, 64) + noise
    H[..., UNUSED] = 0
    g, _ = loaded(tmp_path_factory.mktemp("csi"), TONES, H=H)
    assert g.shape == G.shape and db(np.sum(abs(g - G) ** 2) / np.sum(abs(G) ** 2)) < -35


def test_a_poor_fit_is_a_warning(tmp_path):
    H = np.fft.fft(G, 64) + 0.5 * normal(2, 3, 5, 64)
    H[..., UNUSED] = 0
    with pytest.warns(RuntimeWarning, match=r"explain \d\d?\.\d+% .* Tones \[0, 27"):
        loaded(tmp_path, TONES, H=H)


@pytest.mark.parametrize("unused", [[], UNUSED])
def test_swapped_parts_are_undone_by_conj(tmp_path, unused):
    H = np.fft.fft(G, 64)
    H[..., unused] = 0
    swapped, axes = np.stack([H.imag, H.real], axis=-1), "H(user, antenna, path, tone, part)"
    assert relative(1j * loaded(tmp_path, f"g=conj({axes})", H=swapped)[0], G) < 1e-9


def test_a_common_delay_is_located_and_can_be_left_out(tmp_path):
    H = np.fft.fft(np.pad(G, [(0, 0)] * 3 + [(37, 0)]) + 1e-3 * normal(2, 3, 5, 41), 201)
    with pytest.warns(RuntimeWarning, match=r"Taps 37 to 40 hold 100%.*range\(37, 41\).*'37:40'"):
        loaded(tmp_path, TONES, 4, H=H)
    for taps in (range(37, 41), [37, 38, 39, 40]):
        assert relative(loaded(tmp_path, TONES, taps, H=H)[0], G) < 0.01
    with pytest.raises(ValueError, match="consecutive"):
        loaded(tmp_path, TONES, [3, 8], H=H)


@pytest.mark.parametrize(
    "dtype, missing, attributes, message",
    [
        ("f4", 9.969209968386869e36, {}, "lacks 120 value"),
        ("f8", 9.969209968386869e36, {}, "never written"),
        ("i2", -32767, {"scale_factor": 1e-3}, "never written"),
        ("i2", -999, {"valid_range": np.array([-100, 100], "i2")}, "lacks 120 value.*valid range"),
        ("f4", 1e9, {"valid_max": 100}, "valid range"),
    ],
)
def test_an_unwritten_realization_is_refused(tmp_path, dtype, missing, attributes, message):
    def write(values):
        with h5netcdf.File(tmp_path / "a.nc", "w") as file:
            file.dimensions = dict(zip("nkmrl", values.shape, strict=True))
            file.create_variable("g", tuple("nkmrl"), dtype, values).attrs.update(attributes)
        return ris.load_channels(tmp_path / "a.nc")

    values = np.stack([10 * G.real, 10 * G.imag]).astype(dtype)
    assert len(write(values).g) == 2
    values[1] = missing
    with pytest.raises(ValueError, match=message):
        write(values)


@pytest.mark.parametrize("name", ["g_imag", "g_im", "gImag"])
def test_a_real_array_beside_its_imaginary_part(tmp_path, name):
    for layout in (None, "g=g(user, antenna, path, tap)"):
        g, said = loaded(tmp_path, layout, **{"g": G.real, name: G.imag})
        assert relative(g, G) < 1e-12 and "Not used" not in said


# The DFT's size, the subcarriers in use, the sample rate, and whether the middle one is left out.
LAYOUTS = {
    "Wi-Fi, 20 MHz": (64, 52, 20e6, True),
    "Wi-Fi, 80 MHz": (256, 242, 80e6, True),
    "LTE, 1.4 MHz": (128, 72, 1.92e6, True),
    "NR, 10 MHz": (512, 288, 15.36e6, False),
}


@pytest.mark.parametrize("snr_db", [np.inf, 40, 20])
@pytest.mark.parametrize("first_delay", [0, 0.5, 3])
@pytest.mark.parametrize("standard", LAYOUTS)
def test_rays_between_the_samples_keep_their_gain(tmp_path, standard, first_delay, snr_db):
    size, count, rate, skips_dc = LAYOUTS[standard]
    bins, rng = np.fft.fftfreq(size, 1 / size), np.random.default_rng(0)
    used = (abs(bins) <= count / 2) & (bins != (0 if skips_dc else count / 2))
    delays, powers_db = map(np.array, RAYS["TDL-C"])
    rays = rng.normal(size=(2, 3, 5, len(delays), 2)) @ [1, 1j] * 10 ** (powers_db / 20)
    rays[1] /= 100  # a weak user must not hide behind a strong one
    H = rays @ np.exp(-2j * np.pi * np.outer(first_delay + delays * 100e-9 * rate, bins) / size)
    power = np.mean(abs(H[:, :, 1:]) ** 2, axis=(1, 2, 3), keepdims=True)
    noise = rng.normal(size=(*H.shape, 2)) @ [1, 1j] * np.sqrt(power / 2 / 10 ** (snr_db / 10))

    with warnings.catch_warnings(record=True, action="always") as warned:
        g, said = loaded(tmp_path, TONES, H=(H + noise) * used)
    H = H * np.exp(-2j * np.pi * bins * delay_in(said) / size)
    gain = np.mean(np.sum(abs(g[:, :, 1:]) ** 2, axis=-1), axis=(1, 2))
    assert abs(db(gain / power.ravel())).max() < (2 if warned else 1)
    missed = np.sum(abs(np.fft.fft(g, size) - H)[..., used] ** 2) / np.sum(abs(H[..., used]) ** 2)
    assert missed < (0.05 if warned else 0.01)


@pytest.mark.parametrize(
    "empty, named",
    [
        (np.s_[2, 1], r"a user in realization\(s\) 3 of 4"),
        (np.s_[:, :, 0], r"antenna\(s\) 1 of 3"),
        (np.s_[:, :, :, 4], r"element\(s\) 4 of 4"),
    ],
)
def test_what_was_never_written_is_named(tmp_path, empty, named):
    g = normal(4, *G.shape)
    g[empty] = 0
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["g"] = g
    with pytest.warns(RuntimeWarning, match=f"{named}.*all zero"):
        ris.load_channels(tmp_path / "a.h5")


def test_realizations_that_were_never_written_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("g", (4, *G.shape), complex)[0] = G
    with pytest.raises(ValueError, match=r"realization\(s\) 2, 3, 4 of 4.*never written"):
        ris.load_channels(tmp_path / "a.h5")


def test_no_link_is_followed(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["g"] = G
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["outside"] = h5py.ExternalLink("other.h5", "/g")
        file["through"] = h5py.SoftLink("/outside")
    for name in ("outside", "through"):
        with pytest.raises(ValueError, match=f"{name} .a link"):
            ris.load_channels(path, f"g={name}(user, antenna, path, tap)")


def lte(H, unused=0):
    """Keep the 72 subcarriers of the narrowest LTE carrier, out of 128."""
    bins = np.fft.fftfreq(128, 1 / 128)
    return np.where((abs(bins) <= 36) & (bins != 0), H, unused)


def ray(delay):
    return np.exp(-2j * np.pi * delay * np.fft.fftfreq(128))


def test_two_guessed_hops_are_judged_by_their_product(tmp_path):
    layout = "user_ris=a(user, element, tone); ris_bs=b(element, antenna, tone)"
    a, b = lte(normal(1, 16, 1) * ray(0.5)), lte(normal(16, 1, 1) * ray(0.5))
    with pytest.warns(RuntimeWarning, match="cascaded channels are guessed.*moves the gain by"):
        loaded(tmp_path, layout, a=a, b=b)


def test_a_guess_from_one_link_is_doubted(tmp_path):
    H = lte(ray(3.3) + ray(4.6) + ray(8.2))[None, None, None]
    with pytest.warns(RuntimeWarning, match="so few links|moves the gain"):
        loaded(tmp_path, "g=H(user, antenna, element, tone)", H=H)


def test_unused_tones_that_hold_noise_are_named(tmp_path):
    with pytest.warns(RuntimeWarning, match="56 tones are over 20 dB weaker"):
        loaded(tmp_path, TONES, H=lte(np.fft.fft(G, 128), 0.03 * normal(2, 3, 5, 128)))


@pytest.mark.parametrize("unused", [[], UNUSED])
def test_a_strong_direct_path_does_not_hide_early_reflected_rays(tmp_path, unused):
    g = G.copy()
    g[:, :, 0] *= [0, 0, 300, 0]
    H = np.fft.fft(g, 64) * ray_at(-2)
    H[..., unused] = 0
    assert relative(loaded(tmp_path, TONES, H=H)[0][:, :, 1:], g[:, :, 1:]) < 1e-6


def ray_at(delay):
    return np.exp(-2j * np.pi * delay * np.arange(64) / 64)


def test_what_no_taps_can_explain_is_refused_with_its_cause(tmp_path):
    late, split = np.fft.fft(G, 64) * ray_at(30), np.fft.fft(G, 64)
    late[..., UNUSED] = split[0, ..., :32] = split[1, ..., 32:] = 0
    for H, cause in ((late, "within the first 26 taps"), (split, "on different tones")):
        with pytest.raises(ValueError, match=cause):
            loaded(tmp_path, TONES, H=H)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_weak_late_ray_among_many_tones_is_found(tmp_path, noise):
    rng = np.random.default_rng(0)
    g = np.zeros((1, 2, 3, 150), complex)
    g[..., 0], g[..., 149] = 1, 0.05j
    H = np.fft.fft(g, 1024) + noise * rng.normal(size=(1, 2, 3, 1024, 2)) @ [1, 1j]
    np.savez(tmp_path / "a.npz", H=H * (np.arange(1024) % 64 > 0))
    found = ris.load_channels(tmp_path / "a.npz", "g=H(user, antenna, path, tone)")
    np.testing.assert_allclose(found.g[0], g, atol=0.005)
