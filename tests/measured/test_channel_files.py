import io
import zipfile

import h5py
import numpy as np
import pytest
from channel_samples import SAVERS, normal, scaled
from helpers import relative, same_trials
from scipy.io import savemat

import ris_lib as ris
from ris_book import CANYON

G = normal(2, 3, 5, 4)
HOPS = {"user_ris": normal(2, 4, 3), "ris_bs": normal(4, 3, 2), "direct": normal(2, 3, 6)}


pytestmark = pytest.mark.filterwarnings("error")  # clean files stay quiet
MATLAB = pytest.mark.parametrize("save", ["v5", "v7", "v7.3"], indirect=True)


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    def write(**arrays):
        path = tmp_path / ("my site.npz" if request.param == "npz" else "my site.mat")
        SAVERS[request.param](path, arrays)
        return path

    return write


@pytest.mark.parametrize(
    "g",
    [
        G,
        G * 10**-7.5,
        G.real,
        G.astype(np.complex64) * np.float32(1e-22),
        G[..., :1],
        G[:1, :1],
        normal(6, 2, 3, 5, 4),
    ],
)
def test_whole_paths(save, g):
    loaded = ris.load_channels(save(G=g, carrier=2e9, note="made up"))
    assert relative(loaded.g, scaled(g.astype(complex))) < 1e-12


@pytest.mark.parametrize("taps", [None, 1])
@pytest.mark.parametrize("names", [list(HOPS), ["user_ris", "ris_bs"]])
def test_hops(save, names, taps):
    hops = {name: HOPS[name][..., :taps] for name in names}
    expected = np.zeros((2, 3, 5, 1 if taps else 6 if "direct" in hops else 4), complex)
    for k, m, r in np.ndindex(2, 3, 4):
        path = np.convolve(hops["user_ris"][k, r], hops["ris_bs"][r, m])
        expected[k, m, r + 1, : len(path)] = path
    expected[:, :, 0] = hops.get("direct", 0)
    loaded = ris.load_channels(save(g=9.81, **{name.upper(): x for name, x in hops.items()}))
    assert relative(loaded.g, scaled(expected)) < 1e-12


@MATLAB
def test_inside_a_struct(save):
    assert (
        relative(ris.load_channels(save(site={"name": "a", "taps": {"g": G}})).g, scaled(G)) < 1e-12
    )
    with pytest.raises(ValueError, match=r"a\.g and b\.g"):
        ris.load_channels(save(a={"g": G}, b={"g": G}))


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"h": G}, r"missing. Found: h \(2, 3, 5, 4\)"),
        ({"user_ris": HOPS["user_ris"]}, "missing"),
        (HOPS | {"ris_bs": normal(5, 3, 2)}, "4 elements and ris_bs has 5"),
        (HOPS | {"direct": normal(3, 3, 2)}, "2 users and direct has 3"),
        (HOPS | {"g": G}, "would go unused"),
        ({"g": G * np.nan}, "NaN"),
        ({"g": G * 0}, "reflected power"),
        ({"g": G[:, :, :1]}, "at least 2 paths"),
        ({"g": normal(2, 2, 2, 2, 2, 2)}, "axes"),
    ],
)
def test_bad_content(save, arrays, message):
    with pytest.raises(ValueError, match=f"{message}.*Expected g"):
        ris.load_channels(save(**arrays))


@pytest.mark.parametrize("kept", [0, 0.02, 0.3, 0.6, 0.97])
def test_truncated(save, kept):
    path = save(**HOPS)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated.*Expected"):
        ris.load_channels(path)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_pickles_are_never_opened(tmp_path):
    np.savez(tmp_path / "a.npz", g=G, extra=np.array([Trap()]))
    assert ris.load_channels(tmp_path / "a.npz").users == 2
    np.savez(tmp_path / "b.npz", g=np.array([Trap(), Trap()]))
    with pytest.raises(ValueError, match="not a numeric array"):
        ris.load_channels(tmp_path / "b.npz")


def test_sizes_are_checked_before_loading(tmp_path):
    header, shape = io.BytesIO(), (1000, 1000, 1000, 32)
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("g.npy", header.getvalue())
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("g", shape, float, chunks=(1, 1, 1, 32))
    for name in ("a.npz", "a.mat"):
        with pytest.raises(ValueError, match="GB"):
            ris.load_channels(tmp_path / name)


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match="existing"):
        ris.load_channels(tmp_path / "none.mat")


def test_simulate_takes_sizes_and_realizations_in_turn(save):
    g = normal(2, 4, 3, 6, 7)
    result = ris.simulate(None, "tdma", trials=4, channels=save(g=g * 1e-7), metrics="array_gain")
    assert result["samples"].item() == 2 * 4 * 7 * 6 and "scaled from" in result.channels
    same_trials(
        result, ris.simulate(None, "tdma", trials=4, channels=g, metrics="array_gain"), rtol=1e-3
    )
    gain = result["array_gain_trials"].values.ravel()
    assert gain[0] == gain[2] != gain[1] == gain[3]


@pytest.mark.parametrize(
    "options",
    [
        {"sweep": {"antennas": [1, 2]}},
        {"scenario": ris.Scenario(kappa_db=0)},
        {"scenario": {"snr_reference": "scattered"}},
    ],
)
def test_the_model_cannot_be_set_beside_channels(options):
    with pytest.raises(ValueError, match="together with channels"):
        ris.simulate(channels=G, **options)


def test_the_canyon():
    site = ris.load_channels(CANYON)
    assert site.g.shape == (1, 3, 16, 65, 31)
    assert (site.direct_power / (site.direct_power + 64) > 0.979).all()


@MATLAB
def test_unrelated_variables_with_our_names(save):
    assert relative(ris.load_channels(save(g=G, cfg={"direct": 1.0})).g, scaled(G)) < 1e-12
    hops = {name: HOPS[name] for name in ("user_ris", "ris_bs")}
    expected = ris.load_channels(save(**hops)).g
    for extra in (
        {"direct": "none"},
        {"direct": np.zeros((0, 0))},
        {"direct": 0.0},
    ):
        assert relative(ris.load_channels(save(**hops, **extra)).g, expected) == 0


def test_beside_a_matlab_string(tmp_path):
    """MATLAB saves strings and tables as opaque objects (class 17), which have no dimensions."""

    def element(kind, content):
        return np.array([kind, len(content)], "<u4").tobytes() + content + bytes(-len(content) % 8)

    savemat(plain := io.BytesIO(), {"g": G})
    savemat(inner := io.BytesIO(), {"x": np.ones((6, 1), "u4")})
    texts = b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, bytes([17]) + bytes(7)) + texts + inner.getvalue()[128:])
    (tmp_path / "a.mat").write_bytes(plain.getvalue()[:128] + opaque + plain.getvalue()[128:])
    assert relative(ris.load_channels(tmp_path / "a.mat").g, scaled(G)) < 1e-12


@pytest.mark.slow
def test_workers_get_the_right_realizations():
    options = {"channels": list(normal(7, 2, 3, 5, 4)), "trials": 17, "progress": False}
    same_trials(ris.simulate(**options, workers=2, chunk=3), ris.simulate(**options))
    same_trials(ris.simulate(**options, workers=2, chunk=5), ris.simulate(**options))
