"""The files that go to a radio, and those that come back."""

import csv
import dataclasses
import json
import sys
import tarfile

import numpy as np
import pytest
import sigmf
from helpers import draw, relative
from scipy.io import wavfile

import ris_lib as ris
from ris_lib.measured.sample_files import open_recording

S = ris.Scenario(2, 3, 5, 8, 40, patterns="hadamard", guard=4, bandwidth_hz=2e6)
G, CFO = draw(S)


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """A plain link from the written files alone, with a surface that is wild while it switches."""
    folder, rng = tmp_path_factory.mktemp("sent"), np.random.default_rng(0)
    ris.write_waveforms(folder, "anchored", S)
    rows = list(csv.reader((folder / "surface.csv").read_text("utf-8").splitlines()))[1:]
    surface = np.ones((S.paths, int(rows[-1][2])), complex)
    for _, start, stop, start_s, stop_s, *degrees in rows:
        assert (float(start_s), float(stop_s)) == (int(start) / 2e6, int(stop) / 2e6)
        assert set(degrees) <= {"0", "180"}
        surface[1:, int(start) : int(stop)] = np.c_[np.exp(1j * np.radians(np.double(degrees)))]
        surface[1:, int(start) : int(start) + S.guard] = rng.normal(size=(S.elements, S.guard))
    y = 0.01 * rng.normal(size=(3, surface.shape[1] + 300, 2)) @ [1, 1j]
    for k, m, r in np.ndindex(G.shape[:3]):
        file = sigmf.fromfile(str(folder / f"user{k + 1}.sigmf-meta"))  # verifies its checksum
        arriving = np.convolve(file.read_samples() * surface[r], G[k, m, r])
        times = np.arange(len(arriving)) - S.guard - S.prefix_length
        y[m, 123 : 123 + len(times)] += arriving * np.exp(2j * np.pi * CFO[k] * times / 16)
    return y


def save_sigmf(path, y, datatype="cf32_le", rate=2e6, encoding="utf-8"):
    parts = np.stack([y.T.real, y.T.imag], axis=-1)
    stored = {"ci16_le": "<i2", "cf32_le": "<f4", "cf64_be": ">f8", "cu16_le": "<u2"}
    if datatype in ("ci16_le", "cu16_le"):
        parts = np.rint(1000 * parts) + 2**15 * (datatype == "cu16_le")
    path.with_suffix(".sigmf-data").write_bytes(parts.astype(stored.get(datatype, "<f4")).tobytes())
    fields = {"datatype": datatype, "version": "1.2.0", "sample_rate": rate, "num_channels": len(y)}
    meta = {
        "global": {f"core:{k}": v for k, v in fields.items()},
        "captures": [],
        "annotations": [],
    }
    meta["global"]["core:description"] = "Büro"
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta, ensure_ascii=False), encoding)
    return path.with_suffix(".sigmf-meta")


def archive(path, *metas):
    with tarfile.open(path, "w") as tar:
        for file in (m.with_suffix(end) for m in metas for end in (".sigmf-meta", ".sigmf-data")):
            tar.add(file, f"{file.stem}/{file.name}")
    return path


def each_antenna(folder, y):
    return [save_sigmf(folder / f"rx{m}", y[m : m + 1]) for m in range(len(y))]


def collection(folder, y):
    metas = [path.name for path in each_antenna(folder, y)]
    sigmf.SigMFCollection(metas, base_path=folder).tofile(folder / "all")
    return folder / "all.sigmf-collection"


def raw(folder, y):
    for m, row in enumerate(y):
        row[: len(row) - m].astype(np.complex64).tofile(folder / f"rx{m}.bin")  # they end unevenly
    return sorted(map(str, folder.glob("*.bin")))


FORMS = {
    "cf32": lambda folder, y: save_sigmf(folder / "a", y),
    "ci16, by its data": lambda f, y: save_sigmf(f / "a", y, "ci16_le").with_suffix(".sigmf-data"),
    "cu16, by its stem": lambda f, y: save_sigmf(f / "a", y, "cu16_le").with_suffix(""),
    "cf64, with a BOM": lambda f, y: save_sigmf(f / "a", y, "cf64_be", encoding="utf-8-sig"),
    "in a code page": lambda f, y: save_sigmf(f / "a", y, encoding="cp1252"),
    "archive": lambda folder, y: archive(folder / "b.sigmf", save_sigmf(folder / "a", y)),
    "each antenna": each_antenna,
    "collection": collection,
    "raw": raw,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_there_and_back(heard, tmp_path, form):
    found = ris.estimate_recording(FORMS[form](tmp_path, heard), "anchored", S)
    scale = 1000 / 2**15 if "16" in form else 1
    assert found.start == 123 and relative(found.g / scale, G) < 0.02
    np.testing.assert_allclose(found.cfo_hz, CFO * 2e6 / 16, atol=5)


def without(path, name):
    path.with_name(name).unlink()
    return path


def whole_numbers(folder, y):
    np.rint(500 * y[0].view(float).repeat(2)).astype(np.int16).tofile(folder / "a.bin")
    return folder / "a.bin"


BAD = {
    "sample rate is 1000000 Hz.*bandwidth_hz is 2000000": lambda f, y: save_sigmf(
        f / "a", y, rate=1e6
    ),
    "sample_rate must be a finite": lambda f, y: save_sigmf(f / "a", y, rate=np.nan),
    "different sample rates": lambda f, y: [save_sigmf(f / "a", y), save_sigmf(f / "b", y, rate=1)],
    "real samples": lambda f, y: save_sigmf(f / "a", y, "rf32_le"),
    "a.sigmf-data is missing": lambda f, y: without(save_sigmf(f / "a", y), "a.sigmf-data"),
    "rx1.sigmf-meta.*no such file": lambda f, y: without(collection(f, y), "rx1.sigmf-meta"),
    "exactly one recording": lambda f, y: archive(f / "b.sigmf", *each_antenna(f, y)),
    "not be complex64.*pass datatype: 'ci16_le'": whole_numbers,
    "no such file": lambda f, y: f / "none.bin",
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file(heard, tmp_path, message):
    with pytest.raises(ValueError, match=message):
        ris.estimate_recording(BAD[message](tmp_path, heard), "anchored", S)


def test_writing_names_a_missing_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(ValueError, match="pip install sigmf"):
        ris.write_waveforms(tmp_path, "anchored", S)


@pytest.mark.parametrize("datatype", ["ci16_le", "cu16_le", "cf64_be"])
def test_a_given_datatype_reads_the_same_samples_as_the_sigmf_package(heard, tmp_path, datatype):
    theirs = sigmf.fromfile(str(path := save_sigmf(tmp_path / "a", heard, datatype))).read_samples()
    assert relative(open_recording(path, datatype).piece(0, len(theirs)), theirs.T) < 1e-6


def test_other_waveforms_are_never_replaced(tmp_path):
    paths = ris.write_waveforms(tmp_path, "ofdma", S)
    before = [path.read_bytes() for path in paths]
    assert ris.write_waveforms(tmp_path, "ofdma", S) == paths
    assert before[0].splitlines()[-1].split(b",")[2] == b"%d" % ris.get_scheme("ofdma").samples(S)
    with pytest.raises(ValueError, match="holds another"):
        ris.write_waveforms(tmp_path, "tdma", S)
    with pytest.raises(ValueError, match="no waveform"):
        ris.write_waveforms(tmp_path / "b", "circular", S)
    assert [path.read_bytes() for path in paths] == before and not (tmp_path / "b").exists()


def parts_of(row, dtype):
    """One antenna at four fifths of the type's full scale, as (sample, I and Q)."""
    parts, dtype = row.view(float).reshape(-1, 2), np.dtype(dtype)
    half = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    scaled = parts * (0.8 * half / abs(parts).max()) + half * (dtype.kind == "u")
    return (scaled if dtype.kind == "f" else np.rint(scaled)).astype(dtype)


def is_read_right(found, heard):
    scale = 0.8 / abs(heard[0].view(float)).max()
    return found.start == 123 and relative(found.g / scale, G[:, :1]) < 0.05


TYPES = {
    f"c{name}_{order}e" if name[1:] != "8" else f"c{name}": f"{sign}{name[0]}{int(name[1:]) // 8}"
    for name in "f32 f64 i32 i16 u32 u16 i8 u8".split()
    for order, sign in (("l", "<"), ("b", ">"))
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("datatype", TYPES)
def test_raw_samples_of_every_type_cut_off_within_a_sample(heard, tmp_path, datatype):
    (path := tmp_path / "rx_2.4GHz").write_bytes(parts_of(heard[0], TYPES[datatype]).tobytes()[:-1])
    assert is_read_right(ris.estimate_recording(path, "anchored", S, datatype=datatype), heard)
    if datatype in ("ci16_le", "ci8", "cu8"):
        with pytest.raises(ValueError, match="datatype"):
            ris.estimate_recording(path, "anchored", S)


@pytest.mark.parametrize("dtype, cut", [("i2", 0), ("u1", 0), ("f4", 0), ("i2", 41)])
def test_a_wav_file(heard, tmp_path, dtype, cut):
    wavfile.write(path := tmp_path / "a.wav", 2_000_000, parts_of(heard[0], dtype))
    path.write_bytes(path.read_bytes()[: -cut or None])
    assert is_read_right(ris.estimate_recording(path, "anchored", S), heard)
    wavfile.write(path, 2_000_000, parts_of(heard[0], dtype)[:, 0])
    with pytest.raises(ValueError, match="needs two channels"):
        ris.estimate_recording(path, "anchored", S)


def declaring(path, captures=(), **about):
    meta = json.loads(path.read_text("utf-8"))
    meta["global"] |= {f"core:{key}": value for key, value in about.items()}
    meta["captures"] = [{f"core:{key}": value for key, value in x.items()} for x in captures]
    path.write_text(json.dumps(meta), "utf-8")
    return path


@pytest.mark.parametrize("field", "sample_rate num_channels header_bytes trailing_bytes".split())
def test_sigmf_names_a_field_that_is_no_number(heard, tmp_path, field):
    path = declaring(save_sigmf(tmp_path / "a", heard), [{field: "n/a"}], **{field: "n/a"})
    with pytest.raises(ValueError, match=f"core:{field} must be a finite number, got 'n/a'"):
        ris.estimate_recording(path, "anchored", S)


def test_sigmf_with_a_float_for_its_channels_and_half_a_last_sample(heard, tmp_path):
    path = declaring(save_sigmf(tmp_path / "a", heard), num_channels=3.0)
    (data := path.with_suffix(".sigmf-data")).write_bytes(data.read_bytes()[:-5])
    assert ris.estimate_recording(path, "anchored", S).start == 123


def test_the_folder_gives_the_scheme_and_the_scenario(heard, tmp_path):
    ris.write_waveforms(tmp_path, "anchored", s := S.replace(cfo=[0.1, 0.2], kappa_db=np.inf))
    assert ris.read_settings(tmp_path) == (ris.get_scheme("anchored"), s)
    assert relative(ris.estimate_recording(heard, tmp_path).g, G) < 0.02
    with pytest.raises(ValueError, match="or both the scheme and the scenario"):
        ris.estimate_recording(heard, "anchored")
    mine = dataclasses.replace(ris.get_scheme("anchored"), doubt=lambda g, x: None)
    ris.write_waveforms(tmp_path / "mine", mine, S)
    assert ris.read_settings(tmp_path / "mine", mine) == (mine, S)
    with pytest.raises(ValueError, match="your own scheme"):
        ris.estimate_recording(heard, tmp_path / "mine")
