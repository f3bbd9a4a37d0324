"""Recordings as recorders and their libraries leave them."""

import re
import struct
import sys
import warnings

import numpy as np
import pytest
import sigmf
import soundfile
from helpers import draw, relative
from scipy.io import wavfile

import ris_lib as ris
from ris_lib.measured.sample_files import open_recording

S = ris.Scenario(2, 1, 7, 8, 20)
(FRAME,) = ris.get_scheme("anchored").frames(S)
Y = np.pad(ris.receive(FRAME, *draw(S))[0], (700, 300))
Y += np.random.default_rng(0).normal(size=(len(Y), 2)) @ [0.07, 0.07j]
Y /= 1.1 * abs(Y).max()
PARTS = np.c_[Y.real, Y.imag]
WHOLE = np.rint(2**15 * PARTS).astype("<i2")


def said(path, datatype=None):
    with warnings.catch_warnings(action="ignore"):
        try:
            return ris.estimate_recording(path, "anchored", S, datatype=datatype).warning
        except ValueError as error:
            return str(error)


def error(path, datatype=None):
    return relative(open_recording(path, datatype).piece(0, 10**6), Y[None])


@pytest.mark.parametrize("level", [0.3, 1])
@pytest.mark.parametrize(
    "true, dtype, others",
    [
        ("ci8", "i1", ["cu8", None]),
        ("cu8", "u1", ["ci8", None]),
        ("ci16_le", "<i2", ["cu16_le", "ci16_be", "ci8", None]),
        ("cu16_le", "<u2", ["ci16_le"]),
    ],
)
def test_a_wrong_datatype_never_passes(tmp_path, true, dtype, others, level):
    half = 2 ** (8 * np.dtype(dtype).itemsize - 1)
    np.rint(half * (level * PARTS + ("u" in dtype))).astype(dtype).tofile(tmp_path / "rx")
    assert said(tmp_path / "rx", true) == ""
    for other in others:
        assert "datatype" in said(tmp_path / "rx", other)


@pytest.mark.parametrize(
    "options",
    [
        *({"subtype": x} for x in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        {"endian": "BIG"},
        {"format": "RF64"},
        {"format": "WAVEX", "subtype": "PCM_24"},
    ],
    ids=str,
)
def test_every_kind_of_wav_that_soundfile_writes(tmp_path, options):
    soundfile.write(path := tmp_path / "rx.WAV", PARTS, 10**7, **options)
    assert error(path) < 1e-4 and said(path) == ""


@pytest.mark.parametrize("dtype, bits", [("<i2", 12), ("<i4", 24)])
def test_a_wav_whose_bits_do_not_fill_their_bytes(tmp_path, dtype, bits):
    spare = 8 * np.dtype(dtype).itemsize - bits
    parts = np.rint(2 ** (bits - 1) * PARTS).astype(dtype) << spare
    wavfile.write(path := tmp_path / "rx.wav", 10**7, parts)
    content = bytearray(path.read_bytes())
    content[34:36] = struct.pack("<H", bits)
    path.write_bytes(content)
    assert error(path) < 1e-3


@pytest.mark.parametrize("size", [0, 400, 2**32 - 1])
def test_a_wav_whose_recorder_was_killed(tmp_path, size):
    wavfile.write(path := tmp_path / "rx.wav", 10**7, WHOLE)
    content = bytearray(path.read_bytes())
    content[4:8], content[40:44] = (struct.pack("<I", x) for x in (size | 36, size))
    path.write_bytes(content + b"\x01")
    assert error(path, "ci16_le") < 1e-4
    assert "recorder was killed" in said(path) if size < 500 else error(path) < 1e-4


def test_a_plain_wav_past_4_gib(tmp_path):
    wavfile.write(path := tmp_path / "rx.wav", 10**7, WHOLE)
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size + 2**32)  # a sparse file; its sizes have wrapped
    assert "over 4 GiB" in said(path)
    assert open_recording(path, "ci16_le").length == len(Y) + 2**30
    path.unlink()


@pytest.mark.parametrize(
    "header", [b"# rate=1e7\n", b"rate: 1e7\r\nsite: B\xc3\xbcro\r\n", b"0123456789\n" * 99]
)
@pytest.mark.parametrize("datatype, parts", [("ci16_le", WHOLE), (None, PARTS.astype("<f4"))])
def test_raw_samples_behind_a_text_header(tmp_path, header, datatype, parts):
    (path := tmp_path / "rx.dat").write_bytes(header + parts.tobytes())
    assert error(path, datatype) < 1e-4


def test_what_is_no_recording_is_called_by_its_name(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.empty(0, "i2"))
    assert "needs two channels, I and Q, but has 1" in said(tmp_path / "a.wav")
    for name, cause in (("a.csv", "a .csv file is not read"), ("a", "it is text, such as CSV")):
        (tmp_path / name).write_text("I,Q,\n" + "0.125,-0.25\n" * 9000, "utf-8-sig")
        assert cause in said(tmp_path / name)
    np.save(tmp_path / "a.npy", np.array([{}]))
    assert "Python objects" in said(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "true, parts, header_type",
    [
        ("ci8", np.rint(100 * PARTS).astype("i1"), "u1"),
        ("ci16_be", WHOLE.astype(">i2"), "<i2"),
        ("cf32_le", PARTS.astype("<f4"), "<i4"),
        ("ci32_le", np.rint(1e5 * PARTS).astype("<i4"), "<f4"),
    ],
)
def test_a_datatype_corrects_a_header(tmp_path, true, parts, header_type):
    wavfile.write(path := tmp_path / "rx.wav", 10**7, parts.copy().view(header_type).reshape(-1, 2))
    assert "datatype" in said(path) and said(path, true) == ""


def test_a_wav_file_after_sigmf_convert(tmp_path):
    from sigmf.convert.wav import wav_to_sigmf

    wavfile.write(path := tmp_path / "rx.wav", 10**7, WHOLE)
    wav_to_sigmf(path, tmp_path / "converted")
    converted = tmp_path / "converted.sigmf-meta"
    assert "If they are I and Q, pass datatype='ci16_le'" in said(converted)
    assert error(converted, "ci16_le") < 1e-4


@pytest.mark.parametrize("name, read", [("rx", "rx.sigmf-data"), ("rx.sigmf", "rx.sigmf")])
def test_sigmf_whose_checksum_does_not_match_is_refused(tmp_path, name, read):
    sigmf.fromarray(Y.astype("c8")).tofile(tmp_path / name)
    assert error(path := tmp_path / read) < 1e-6 and error(path, "cf32_le") < 1e-6
    path.write_bytes(path.read_bytes().replace(Y[9].astype("c8").tobytes(), bytes(8)))
    assert "hash does not match" in said(path)


def test_a_collection_above_its_recordings(tmp_path):
    for folder, scale in (("left", 1), ("right", 0.5)):
        (tmp_path / folder).mkdir()
        sigmf.fromarray((scale * Y).astype("c8")).tofile(tmp_path / folder / "rx")
    metas = ["left/rx.sigmf-meta", "right/rx.sigmf-meta"]
    sigmf.SigMFCollection(metas, base_path=tmp_path).tofile(tmp_path / "both")
    assert relative(open_recording(tmp_path / "both").piece(0, len(Y)), [Y, Y / 2]) < 1e-6


@pytest.mark.parametrize("package, name", [("sigmf", "rx.sigmf-meta"), ("soundfile", "rx.wav")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, package, name):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).touch()
    assert f"pip install {package}" in said(tmp_path / name)


def test_captures_on_two_frequencies_are_not_copies_of_one_frame(tmp_path):
    np.tile(Y, 2).astype("<c8").tofile(data := tmp_path / "rx.sigmf-data")
    for second, cause in [(2e9, "^$"), (5.8e9, "different frequencies")]:
        file = sigmf.SigMFFile(data_file=data, global_info={"core:datatype": "cf32_le"})
        file.add_capture(0, {"core:frequency": 2e9})
        file.add_capture(len(Y), {"core:frequency": second})
        (tmp_path / "rx.sigmf-meta").write_text(file.dumps(), encoding="utf-8")
        assert re.search(cause, said(data))


def test_an_antenna_that_was_never_written():
    assert "Antenna 2 recorded nothing but zeros" in said(np.stack([Y, 0 * Y]))


def test_all_of_i_before_all_of_q_is_not_called_swapped(tmp_path):
    PARTS.T.astype("<f4").tofile(tmp_path / "rx")
    assert "datatype" in said(tmp_path / "rx")
