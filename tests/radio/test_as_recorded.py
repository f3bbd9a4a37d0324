"""Recordings as recorders leave them."""

import json
import struct
import warnings

import numpy as np
import pytest
from helpers import draw, relative
from scipy.io import wavfile

import ris_lib as ris
from ris_lib.files.recordings import open_recording

S = ris.Scenario(2, 1, 7, 8, 20)
(FRAME,) = ris.get_scheme("anchored").frames(S)
Y = np.pad(ris.receive(FRAME, *draw(S))[0], (700, 300))
Y += np.random.default_rng(0).normal(size=(len(Y), 2)) @ [0.07, 0.07j]
PARTS = np.c_[Y.real, Y.imag] / abs(Y).max()


def said(path, datatype=None):
    with warnings.catch_warnings(action="ignore"):
        try:
            return ris.estimate_recording(path, "anchored", S, datatype=datatype).warning
        except ValueError as error:
            return str(error)


@pytest.mark.parametrize("level", [0.3, 0.95])
@pytest.mark.parametrize(
    "true, dtype, others",
    [
        ("ci8", "i1", ["cu8"]),
        ("cu8", "u1", ["ci8"]),
        ("ci16_le", "<i2", ["cu16_le", "ci16_be", "ci8"]),
        ("cu16_le", "<u2", ["ci16_le"]),
    ],
)
def test_a_neighbouring_datatype_is_named(tmp_path, true, dtype, others, level):
    half = 2 ** (8 * np.dtype(dtype).itemsize - 1)
    np.rint(half * (level * PARTS + ("u" in dtype))).astype(dtype).tofile(tmp_path / "rx")
    assert said(tmp_path / "rx", true) == ""
    for other in others:
        assert f"fit the datatype {true!r} far better" in said(tmp_path / "rx", other)


@pytest.mark.parametrize("size", [0, 2**32 - 1])
def test_a_wav_whose_recorder_was_killed(tmp_path, size):
    wavfile.write(path := tmp_path / "rx.wav", 10**7, np.rint(3e4 * PARTS).astype("i2"))
    whole = open_recording(path).piece(0, len(Y))
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", size)
    path.write_bytes(content + b"\x01")
    assert relative(open_recording(path).piece(0, 10**6), whole) == 0


def test_a_plain_wav_past_4_gib(tmp_path):
    wavfile.write(path := tmp_path / "rx.wav", 10**7, np.rint(3e4 * PARTS).astype("i2"))
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size + 2**32)  # a sparse file; its sizes have wrapped
    assert open_recording(path).length == len(Y) + 2**30
    path.unlink()


def test_what_is_no_recording_is_called_by_its_name(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.empty(0, "i2"))
    assert "needs two channels, I and Q, but has 1" in said(tmp_path / "a.wav")
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "a.csv").write_text("I,Q\n" + "0.125,-0.25\n" * 2000, encoding)
        assert "it is text, such as CSV" in said(tmp_path / "a.csv")


def sigmf(folder, captures, **more):
    Y.astype("<c8").tofile(folder / "rx.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 1e7} | more
    rows = [{f"core:{name}": x for name, x in capture.items()} for capture in captures]
    (folder / "rx.sigmf-meta").write_text(json.dumps({"global": about, "captures": rows}), "utf-8")
    return said(folder / "rx.sigmf-meta")


def test_a_time_stamp_declares_only_what_its_digits_can(tmp_path):
    def after(first, second):
        times = [f"2026-01-01T00:00:{x}Z" for x in (first, second)]
        starts = zip((0, 800), times, strict=True)
        return sigmf(tmp_path, [{"sample_start": n, "datetime": x} for n, x in starts])

    assert after("00.000", "00.000") == after("00.000", "00.001") == ""
    assert "gap of 29200 samples" in after("00.000", "00.003")
    assert "gap of 200 samples" in after("00.000000", "00.000100")


@pytest.mark.parametrize("offset", [0, 500])
def test_sample_numbers_count_from_the_files_offset(tmp_path, offset):
    def gap_at(place):
        first, later = offset, offset + place
        captures = [(first, first), (later, later + 50)]
        rows = [{"sample_start": n, "global_index": count} for n, count in captures]
        return sigmf(tmp_path, rows, **{"core:offset": offset})

    assert gap_at(300) == "" and "gap of 50 samples" in gap_at(800)


def test_stamps_between_two_samples_declare_no_gap(tmp_path):
    def stamped(first_ns, second_ns):
        times = [f"2026-01-01T00:00:00.{x:09d}Z" for x in (first_ns, second_ns)]
        starts = zip((0, 801), times, strict=True)
        return sigmf(tmp_path, [{"sample_start": n, "datetime": x} for n, x in starts])

    assert stamped(50, 80_150) == stamped(0, 80_150) == ""  # a sample lasts 100 ns
    assert "gap of 1 samples" in stamped(50, 80_250)


def wav_of(path, parts, header_type):
    """Write these bytes behind a header that claims another type."""
    wavfile.write(path, 10**7, parts.copy().view(header_type).reshape(-1, 2))
    return path


@pytest.mark.parametrize(
    "true, parts, header_type",
    [
        ("ci8", np.rint(100 * PARTS).astype("i1"), "u1"),
        ("ci16_be", np.rint(9000 * PARTS).astype(">i2"), "<i2"),
        ("cf32_le", PARTS.astype("<f4"), "<i4"),
        ("ci32_le", np.rint(1e5 * PARTS).astype("<i4"), "<f4"),
    ],
)
def test_the_samples_can_contradict_a_header(tmp_path, true, parts, header_type):
    path = wav_of(tmp_path / "rx.wav", parts, header_type)
    assert "datatype" in said(path) and said(path, true) == ""


def test_a_header_that_the_samples_bear_out_is_kept(tmp_path):
    path = wav_of(tmp_path / "rx.wav", np.rint(9000 * PARTS).astype("<i2"), "<i2")
    assert said(path) == said(path, "ci16_le") == ""
    assert "declares ci16_le, but datatype is 'cu16_le'" in said(path, "cu16_le")
    path.write_bytes(b"BW64" + path.read_bytes()[4:])
    assert said(path) == ""


def test_a_wav_file_after_sigmf_convert(tmp_path):
    from sigmf.convert.wav import wav_to_sigmf

    path = wav_of(tmp_path / "rx.wav", np.rint(9000 * PARTS).astype("<i2"), "<i2")
    wav_to_sigmf(path, tmp_path / "converted")
    converted = tmp_path / "converted.sigmf-meta"
    assert "If they are I and Q, pass datatype='ci16_le'" in said(converted)
    ours, theirs = open_recording(converted, "ci16_le"), open_recording(path)
    np.testing.assert_array_equal(ours.piece(0, len(Y)), theirs.piece(0, len(Y)))


@pytest.mark.parametrize("peak, offset", [(0.1, 0.3), (0.02, 0.2), (0.99, 0)])
def test_a_right_header_is_not_doubted(tmp_path, peak, offset):
    parts = np.rint(2**15 * (peak * PARTS + offset)).astype("<i2")
    assert said(wav_of(tmp_path / "rx.wav", parts, "<i2")) == ""
