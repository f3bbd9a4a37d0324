"""Files that say what they hold, and files that do not or cannot be read."""

import gzip
import pickle
import subprocess

import h5py
import numpy as np
import pytest
from channel_samples import SAVERS, normal, save_v73, scaled
from helpers import program, relative, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_array

import ris_lib as ris

pytestmark = pytest.mark.filterwarnings("error")
G = normal(2, 3, 5, 8)
HOPS = {"user_ris": normal(2, 4, 3), "ris_bs": normal(4, 3, 2)}


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


CONTAINERS = SAVERS | {"hdf5": save_hdf5}


@pytest.fixture
def mat(tmp_path):
    def write(**arrays):
        SAVERS["v7"](tmp_path / "site.mat", arrays)
        return tmp_path / "site.mat"

    return write


def cascade(inward, outward, direct):
    """(realization, user, element, tap), (·, element, antenna, tap), (·, user, antenna, tap)."""
    count, (users, elements, _), antennas = len(inward), inward.shape[1:], outward.shape[2]
    taps = max(inward.shape[-1] + outward.shape[-1] - 1, direct.shape[-1])
    g = np.zeros((count, users, antennas, elements + 1, taps), complex)
    for n, k, m, r in np.ndindex(count, users, antennas, elements):
        path = np.convolve(inward[n, k, r], outward[n % len(outward), r, m])
        g[n, k, m, r + 1, : len(path)] = path
    g[:, :, :, 0, : direct.shape[-1]] = direct
    return g


def disguise(rng, name, array, axes):
    """Store an array in a random domain, form and order, and return it with its description."""
    axes, domain = axes.split(), rng.choice(["tap", "tone", "centred_tone"])
    if domain != "tap":
        tones = array.shape[-1] + rng.integers(6, 12)
        first = -(tones // 2) if domain == "centred_tone" else 0
        cycles = np.outer(np.arange(array.shape[-1]), first + np.arange(tones)) / tones
        array, axes[-1] = array @ np.exp(-2j * np.pi * cycles), domain
    conjugated, parts, squeezed = rng.random(3) < 0.5
    array = array.conj() if conjugated else array
    if parts:
        array, axes = np.stack([array.real, array.imag], axis=-1), [*axes, "part"]
    if squeezed:
        array, axes = array.squeeze(), [a for a, n in zip(axes, array.shape, strict=True) if n > 1]
    order = rng.permutation(len(axes))
    text = f"{name}({', '.join(axes[i] for i in order)})"
    return array.transpose(order), f"conj({text})" if conjugated else text


@settings(max_examples=150)
@given(seeds, st.sampled_from(list(CONTAINERS)), st.sampled_from(["paths", "elements", "hops"]))
def test_any_channel_comes_back_the_same(tmp_path_factory, seed, container, form):
    rng = np.random.default_rng(seed)
    count, users, antennas, elements, first, second, third = rng.integers(1, 4, 7)

    def draw(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    inward, direct = draw(count, users, elements, first), 1e6 * draw(count, users, antennas, third)
    outward = draw(rng.choice([1, count]), elements, antennas, second)
    g = cascade(inward, outward, direct)
    stored = {"direct": (direct, "realization user antenna tap")}
    if form == "paths":
        stored = {"g": (g, "realization user antenna path tap")}
    elif form == "elements":
        stored["g"] = g[..., 1:, :], "realization user antenna element tap"
    else:
        stored["user_ris"] = inward, "realization user element tap"
        stored["ris_bs"] = outward, "realization element antenna tap"
    arrays, layout = {}, {}
    for name, (key, original) in zip("Hhx", stored.items(), strict=False):
        arrays[name], layout[key] = disguise(rng, name, *original)
    path = tmp_path_factory.mktemp("any") / ("a.npz" if container == "npz" else "a.mat")
    CONTAINERS[container](path, arrays)
    loaded, expected = ris.load_channels(path, layout).g, scaled(g)
    assert loaded.shape == expected.shape
    for paths in (slice(1), slice(1, None)):
        assert relative(loaded[..., paths, :], expected[..., paths, :]) < 1e-12


SIMRIS = {"H": normal(4, 1, 3), "G": normal(1, 4, 3), "D": normal(1, 1, 3)}
USUAL = {"G": normal(4, 8, 5), "Hr": normal(2, 8, 5), "Hd": normal(2, 4, 5)}


@pytest.mark.parametrize(
    "arrays, reason",
    [
        (SIMRIS, "would go unused"),
        (USUAL, "would go unused"),
        ({"g": np.stack([G.real, G.imag], -1)}, "imaginary parts"),
        (HOPS | {"Hd": normal(2, 3, 6)}, "Hd .* would go unused"),
        (HOPS | {"Hd": normal(2, 3, 6).real}, "Hd .* would go unused"),
        ({"g": G, "direct": normal(2, 3).real}, "direct .* would go unused"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_arrays_and_the_form_of_a_layout(mat, arrays, reason):
    with pytest.raises(ValueError, match=f"{reason}.*give a layout such as") as caught:
        ris.load_channels(mat(**arrays))
    assert all(f"{name} {x.shape}" in str(caught.value) for name, x in arrays.items())


def test_a_workspace_lists_its_large_complex_arrays_first(mat):
    settings = {f"a{number}": 1.0 for number in range(40)}
    with pytest.raises(ValueError, match=r"Found: G \(4, 8, 5\), Hr .* and 13 more"):
        ris.load_channels(mat(**settings, **USUAL))


@given(seeds, st.sampled_from(["paper", "TDL-A", "TDL-D"]), st.integers(1, 3))
def test_drawn_channels_beside_other_variables_stay_quiet(tmp_path_factory, seed, profile, size):
    taps = 32 if profile != "paper" else 1 + seed % 12
    g = ris.draw_channel(ris.Scenario(size, size, size, taps, profile=profile), seed)
    path = tmp_path_factory.mktemp("quiet") / "a.npz"
    np.savez(path, g=g, d=np.arange(5.0), directions=np.ones((4, 3)))
    assert ris.load_channels(path).unused == ("d (5,)", "directions (4, 3)")


def test_flat_hops_with_realizations(mat):
    inward, outward = normal(1, 2, 3), normal(2, 1, 3)
    layout = {
        "user_ris": "user_ris(user, element, realization)",
        "ris_bs": "ris_bs(element, antenna, realization)",
    }
    g = ris.load_channels(mat(user_ris=inward, ris_bs=outward), layout).g
    product = (inward[0] * outward[:, 0]).T
    assert g.shape == (3, 1, 1, 3, 1) and not g[:, :, :, 0].any()
    assert relative(g[:, 0, 0, 1:, 0], product / np.sqrt(np.mean(abs(product) ** 2))) < 1e-12


@pytest.mark.parametrize("kind", [np.complex64, np.int16])
def test_rounding_adds_no_taps(tmp_path, kind):
    tones, axes = np.fft.fft(G, 64), "user, antenna, path, tone"
    if kind is np.int16:
        tones, axes = np.rint(500 * np.stack([tones.real, tones.imag], -1)), f"{axes}, part"
    np.save(tmp_path / "a.npy", tones.astype(kind))
    loaded = ris.load_channels(tmp_path / "a.npy", {"g": f"({axes})"})
    assert relative(loaded.g, scaled(G)) < 1e-3 and "became 8 taps" in str(loaded)


def test_hops_that_wrap_round_are_multiplied_on_each_tone(mat):
    inward, outward = normal(1, 2, 8), normal(2, 1, 8) * 1j
    layout = "user_ris=a(user, element, tone); ris_bs=b(element, antenna, tone)"
    tones = np.fft.fft(ris.load_channels(mat(a=inward, b=outward), layout).g[0, 0, 0, 1:])
    ratio = tones / (inward[0] * outward[:, 0])
    assert relative(ratio, abs(ratio[0, 0])) < 1e-12


def test_the_reader_is_told_what_was_cut(mat):
    g, layout = np.ones((1, 1, 2, 1)) * np.sqrt([4, 3, 2, 1]), {"g": "g(user, antenna, path, tone)"}
    with pytest.warns(RuntimeWarning, match="Keeping 2 taps cut 30% of the energy"):
        cut = ris.load_channels(mat(g=np.fft.fft(g, 16)), layout, taps=2)
    assert relative(cut.g, scaled(g[..., :2])) < 1e-12 and "cut 30%" in str(cut)
    padded = ris.load_channels(mat(g=G), taps=10)
    assert relative(padded.g[..., :8], scaled(G)) < 1e-12 and not padded.g[..., 8:].any()


@pytest.mark.parametrize(
    "layout",
    [
        "g=site.H(antenna, user, path, tap)",
        "G: h(Antenna User Path Tap);",
        'layout={"g": "site/H(antenna, user, path, tap, 1)"}',
        "{“g”: “H (antenna,user,path,tap)”,\n}",
        {"g": " conj( H(antenna, user, path, tap, realisation) ) "},
    ],
)
def test_a_layout_as_people_type_it(mat, layout):
    stored = (G.conj() if "conj" in str(layout) else G).swapaxes(0, 1)
    assert relative(ris.load_channels(mat(site={"H": stored}), layout).g, scaled(G)) < 1e-12


@pytest.mark.parametrize(
    "layout, message",
    [
        ({"g": "g(user, antena, path, tap)"}, "Did you mean 'antenna'"),
        ({"g": "g(user, antenna, path)"}, r"g \(2, 3, 5, 8\) must be a numeric array"),
        ({"g": "g(user, user, path, tap)"}, "each axis once"),
        ({"g": "g(user, tone, path, tap)"}, "each axis once"),
        ({"g": "g(user, 1, path, tap)"}, "length 1, not 3"),
        ({"g": "g(part, antenna, path, tap)"}, "complex already"),
        ({"g": "h(user, antenna, path, tap)"}, r"no array 'h'. Found: g \(2, 3, 5, 8\)"),
        ({"g": "g(user, antenna, path, tap)", "direct": "g(user)"}, "two direct paths"),
        ({"user_ris": "g(user, antenna, path, tap)"}, "Unknown axis of user_ris"),
        ({"user_ris": "g(user)"}, "either g, or user_ris and ris_bs"),
        ({"h": "g(user)"}, "Unknown layout key"),
        ({"g": ["user"]}, "must be like"),
        ({"g": "__import__('os').abort()"}, "must be like"),
        ("g=g(user) + 1", "must be like"),
        ("g=g(path); g=g(user)", "only once"),
        (3, "dict or text"),
    ],
)
def test_a_wrong_layout(mat, layout, message):
    with pytest.raises(ValueError, match=message):
        ris.load_channels(mat(g=G), layout)


def test_a_direct_path_in_a_cell_or_sparse_is_refused_by_name(mat, tmp_path):
    cell = np.empty((1, 1), object)
    cell[0, 0] = normal(2, 3, 2)
    for direct, kind in ((cell, "cell"), (csc_array(normal(2, 3)), "sparse")):
        for arrays in (HOPS | {"direct": direct}, {"site": HOPS | {"direct": direct}}):
            with pytest.raises(ValueError, match=rf"direct \({kind}, not a numeric array\) must"):
                ris.load_channels(mat(**arrays))
    save_v73(path := tmp_path / "v73.mat", HOPS)
    with h5py.File(path, "r+") as file:
        file.create_group("direct").attrs["MATLAB_sparse"] = 2
    with pytest.raises(ValueError, match=r"direct \(sparse"):
        ris.load_channels(path)


@pytest.mark.parametrize("name", ["a.mat", "a.h5", "a.npy"])
def test_plain_files_are_read_as_written(tmp_path, name):
    g = normal(2, 4, 5, 3)
    np.save(tmp_path / name, g) if name == "a.npy" else save_hdf5(tmp_path / name, {"g": g})
    assert relative(ris.load_channels(tmp_path / name).g, scaled(g)) < 1e-12
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        ris.load_channels(tmp_path / name)


@pytest.mark.parametrize(
    "content", [b"0.1,0.2\n0.3,0.4\n", pickle.dumps(G), gzip.compress(b"1")], ids=range(3)
)
def test_another_format_is_told_how_to_save(tmp_path, content):
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(ValueError, match="not a MATLAB.*np.savez"):
        ris.load_channels(tmp_path / "a.mat")


def test_octaves_formats_and_the_command_that_mends_them(tmp_path):
    octave = program("Octave is missing (apt install octave).", "octave-cli")
    savemat(tmp_path / "start.mat", {"g": G})
    formats = ["hdf5", "text", "binary"]
    script = "load start.mat; h = g(:, :, 1); save -v4 v4 h; clear h;"
    script += "".join(f"save -{name} {name} g;" for name in formats)
    script += 'clear; load hdf5; save("site.mat", "g", "-v7")'
    subprocess.run([octave, "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    for name in (*formats, "v4"):
        with pytest.raises(ValueError, match=r'own formats.*save\("site.mat", "g", "-v7"'):
            ris.load_channels(tmp_path / name)
    assert relative(ris.load_channels(tmp_path / "site.mat").g, scaled(G)) < 1e-12


def test_a_layouts_sizes_are_checked_before_loading(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in "ab":  # small hops, a huge cascade, and NaN if either were read
            file.create_dataset(name, (3000, 1000), float, chunks=True, fillvalue=np.nan)
    layout = {"user_ris": "a(realization, element)", "ris_bs": "b(antenna, element)"}
    with pytest.raises(ValueError, match="GB"):
        ris.load_channels(tmp_path / "a.h5", layout)
