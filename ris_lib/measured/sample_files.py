"""The samples of a recording, a piece at a time: SigMF, WAV, NumPy or raw.

A new file format is one more branch of `_file`.
"""

import json
import os
import re
import tarfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array

HOW_TO_READ = (
    "For whole-number samples pass datatype: 'ci16_le' for UHD's default, 'ci8' for HackRF, or "
    "'cu8' for RTL-SDR"
)
_NOT_RAW = (".mat", ".npz", ".h5", ".hdf5", ".nc", ".csv", ".txt", ".flac", ".aiff", ".caf")
_TEXT_HEADER = re.compile(rb"(\xef\xbb\xbf)?[\t\r -~]{4}[^\0-\10\16-\37]*\n")  # whole lines


@dataclass(frozen=True)
class Recording:
    """`read(first, stop)` gives (antenna, sample). The rate is None if the source has none."""

    antennas: int
    length: int
    read: Callable[[int, int], Array]
    sample_rate_hz: float | None = None

    def piece(self, first: int, stop: int) -> Array:
        """Return the part of these samples that exists, after checking it."""
        first, stop = (min(max(place, 0), self.length) for place in (first, stop))
        if first >= stop:
            return np.empty((self.antennas, 0), np.complex64)
        samples = self.read(first, stop)
        # Whole numbers turn into such values when they are read as floats.
        if not abs(samples).max() < 1e30:
            raise ValueError(
                f"recording holds NaN or huge values between samples {first} and {stop}. If it is "
                f"a raw file, it may not be complex64. {HOW_TO_READ}."
            )
        return samples


def open_recording(recording: Any, datatype: str | None = None) -> Recording:
    """Accept an array, a file, or files whose antennas start at the same instant."""
    paths = recording if isinstance(recording, list | tuple) else [recording]
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        return _array(recording, datatype)
    parts = []
    for path in paths:
        try:
            parts.append(_file(Path(path).expanduser(), datatype))
        except Exception as error:  # the readers report damage under many exception types
            is_foreign = isinstance(error, LookupError | TypeError | AttributeError)
            cause = f"it is damaged ({error!r})" if is_foreign else str(error).splitlines()[0]
            raise ValueError(f"Cannot read {os.fspath(path)!r}: {cause.rstrip('.')}.") from error
    if len(rates := {part.sample_rate_hz for part in parts} - {None}) > 1:
        raise ValueError(f"The recordings have different sample rates: {rates}.")
    if len(parts) == 1:
        return parts[0]
    return Recording(
        sum(part.antennas for part in parts),
        min(part.length for part in parts),
        lambda first, stop: np.vstack([part.read(first, stop) for part in parts]),
        next(iter(rates), None),
    )


def _file(path: Path, datatype: str | None) -> Recording:
    if not path.is_file():  # SigMF names a recording without its ending
        endings = (Path(f"{path}.sigmf{x}") for x in ("-meta", "", "-collection"))
        if not (path := next(filter(Path.is_file, endings), path)).is_file():
            raise ValueError("there is no such file")
    ending = path.suffix.lower()
    has_metadata = path.with_suffix(".sigmf-meta").exists() or not datatype
    if ending == ".sigmf-collection":
        return open_recording(_streams(path), datatype)
    if ending in (".sigmf", ".sigmf-meta") or (ending == ".sigmf-data" and has_metadata):
        return _sigmf(path, datatype)
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if head[8:12] == b"WAVE" or ending in (".wav", ".w64"):
        return _wav(path, datatype)
    if head.startswith(b"\x93NUMPY"):
        return _array(np.load(path, mmap_mode="r", allow_pickle=False), datatype)
    if ending in (".gz", ".xz", ".zip"):
        raise ValueError("a compressed file cannot be read in pieces; unpack it")
    if ending in _NOT_RAW and not datatype:
        raise ValueError(
            f"a {ending} file is not read. Load it, and pass the array (antenna, sample)"
        )

    header = _TEXT_HEADER.match(head)
    size, datatype = path.stat().st_size, datatype or "cf32_le"
    if header is None:
        return _raw(path, datatype, 1, range(size))
    if header.end() > len(head) - 256:
        raise ValueError("it is text, such as CSV. Load it, and pass the array (antenna, sample)")
    spare = (size - header.end()) % (2 * _part_type(datatype).itemsize)  # they pad the header
    return _raw(path, datatype, 1, range(header.end() + spare, size))


def _array(samples: Any, datatype: str | None) -> Recording:
    expected = "recording must be a path, a list of paths, or an array (antenna, sample)"
    if datatype is not None:
        raise ValueError("datatype describes a raw file, but recording is an array.")
    try:
        array = np.atleast_2d(samples)
    except ValueError as error:
        raise ValueError(f"{expected}, got rows of unequal length.") from error
    if array.dtype.kind not in "iufc" or array.ndim != 2 or not 0 < len(array) < array.shape[1]:
        raise ValueError(f"{expected} of I + jQ, got shape {array.shape} of type {array.dtype}.")
    if array.dtype.kind != "c":
        raise ValueError(f"recording holds real samples ({array.dtype}). It needs I + jQ.")
    return Recording(len(array), array.shape[1], lambda first, stop: array[:, first:stop])


# Raw samples


def _part_type(datatype: object) -> np.dtype[np.generic]:
    """Return the NumPy type of one I or Q in a SigMF datatype."""
    form = r"([cr])(?:(f32|f64|[iu]16|[iu]32)_([lb])e|([iu]8)(?:_[lb]e)?)"
    if not (match := re.fullmatch(form, str(datatype).strip().lower())):
        raise ValueError(
            f"datatype must be one of SigMF's, such as 'cf32_le', got {datatype!r}. {HOW_TO_READ}"
        )
    if match[1] == "r":
        raise ValueError(f"it holds real samples ({datatype}), and needs I + jQ")
    kind, order = match[2] or match[4], ">" if match[3] == "b" else "<"
    return np.dtype(f"{order}{kind[0]}{int(kind[1:]) // 8}")


def _raw(path: Path, datatype: str, antennas: int, place: range) -> Recording:
    """Map the bytes at `place`. Whole numbers get the full scale 1, as in SigMF."""
    part = _part_type(datatype)
    sample_bytes = 2 * antennas * part.itemsize

    def read(first: int, stop: int) -> Array:
        offset, shape = place.start + first * sample_bytes, (stop - first, antennas, 2)
        parts = np.array(np.memmap(path, part, "r", offset, shape), np.result_type(part, "f4"))
        if part.kind != "f":
            half = 2 ** (8 * part.itemsize - 1)
            parts = (parts - half * (part.kind == "u")) / half
        return parts.view(np.result_type(parts, np.complex64))[..., 0].T

    return Recording(antennas, len(place) // sample_bytes, read)


# WAV, with I on the left and Q on the right


def _wav(path: Path, datatype: str | None) -> Recording:
    soundfile = checks.extra("soundfile", "a WAV file")
    with path.open("rb") as file, soundfile.SoundFile(file) as wav:
        first_byte = file.tell()
        wav.seek(0, os.SEEK_END)
        rest = file.read(8)  # nothing, or the name of a further chunk
    if wav.channels != 2:
        raise ValueError(f"a WAV file needs two channels, I and Q, but has {wav.channels}")
    size = path.stat().st_size
    if datatype:
        return replace(
            _raw(path, datatype, 1, range(first_byte, size)), sample_rate_hz=wav.samplerate
        )
    if len(rest) == 8 and not re.match(rb"[A-Za-z0-9 _]{4}", rest):
        raise ValueError(
            "it is longer than its header says, as when the recorder was killed or wrote over "
            "4 GiB. To read all that follows the header, pass its datatype, such as 'ci16_le'"
        )

    def read(first: int, stop: int) -> Array:
        parts = soundfile.read(path, start=first, stop=stop, dtype="float32")[0]
        return parts.view(np.complex64).T

    return Recording(1, wav.frames, read, wav.samplerate)


# SigMF


def read_json(path: Path) -> Any:
    """Read a JSON file. A legacy code page can spoil only the words of a description."""
    content = path.read_bytes()
    try:
        return json.loads(content.decode(json.detect_encoding(content), "replace"))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path.name} is not valid JSON: {error}") from error


def _streams(path: Path) -> list[Path]:
    """Return the recordings of a collection, whose hashes must match."""
    sigmf = checks.extra("sigmf", "a SigMF file")
    collection = sigmf.SigMFCollection(metadata=read_json(path), base_path=path.parent)
    return [path.parent / f"{name}.sigmf-meta" for name in collection.get_stream_names()]


def _number(about: dict[str, Any], name: str, default: int) -> float:
    """Read a field that some writers put in quotes."""
    try:
        return float(about.get(name, default))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a finite number, got {about[name]!r}") from None


def _sigmf(path: Path, datatype: str | None) -> Recording:
    sigmf = checks.extra("sigmf", "a SigMF file")
    file = (
        _archive(sigmf, path) if path.suffix.lower() == ".sigmf" else _pair(sigmf, path, datatype)
    )
    about, antennas = file.get_global_info(), file.num_channels
    if any(x.get("core:header_bytes") for x in file.get_captures()[1:]):
        raise ValueError("it has headers between its samples")
    if len({x.get("core:frequency") for x in file.get_captures()} - {None}) > 1:
        raise ValueError(
            "its captures have different frequencies, and so different channels. Read one with "
            "sigmf's read_samples_in_capture, and pass the array (antenna, sample)"
        )
    if (rate := about.get("core:sample_rate")) is not None:
        rate = checks.real(
            "core:sample_rate", _number(about, "core:sample_rate", 0), 0, strict=True
        )
    if not file.is_complex_data and antennas == 2:
        if not datatype:
            raise ValueError(
                f"it declares two channels of real samples ({file.datatype}), as sigmf_convert "
                f"does for a WAV file. If they are I and Q, pass datatype='c{file.datatype[1:]}'"
            )
        antennas = 1
    _part_type(datatype or file.datatype)  # it refuses real samples
    if datatype:
        place = range(file.data_offset, file.data_offset + file.data_size_bytes)
        return replace(_raw(file.data_file, datatype, antennas, place), sample_rate_hz=rate)

    def read(first: int, stop: int) -> Array:
        return file.read_samples(first, stop - first).reshape(-1, antennas).T

    return Recording(antennas, file.sample_count, read, rate)


def _archive(sigmf: Any, path: Path) -> Any:
    with tarfile.open(path, "r:") as archive:
        if sum(name.endswith(".sigmf-meta") for name in archive.getnames()) != 1:
            raise ValueError("the archive does not hold exactly one recording; unpack it")
    return sigmf.fromarchive(path)


def _pair(sigmf: Any, path: Path, datatype: str | None) -> Any:
    """Open a metadata file with its samples. A last sample that was cut off is left out."""
    if not (meta := path.with_suffix(".sigmf-meta")).is_file():
        raise ValueError(f"{meta.name} is missing")
    file = sigmf.SigMFFile(read_json(meta))
    about, captures = file.get_global_info(), file.get_captures()
    if not (data := meta.parent / about.get("core:dataset", f"{meta.stem}.sigmf-data")).is_file():
        raise ValueError(f"{data.name} is missing")
    about.setdefault("core:datatype", datatype)
    if checksum := about.get("core:sha512"):
        about["core:sha512"] = checksum.lower()
    file.num_channels = checks.whole("core:num_channels", _number(about, "core:num_channels", 1))
    header = int(_number(captures[0], "core:header_bytes", 0)) if captures else 0
    about["core:trailing_bytes"] = int(_number(about, "core:trailing_bytes", 0))
    size = data.stat().st_size - header - about["core:trailing_bytes"]
    size -= size % (file.get_sample_size() * file.num_channels)
    if size <= 0:
        raise ValueError(f"{data.name} holds no samples")
    file.set_data_file(data, skip_checksum=not checksum, offset=header, size_bytes=size)
    return file
