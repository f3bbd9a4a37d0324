"""SigMF recordings: their samples, and what their metadata says of gaps and start times.

The package sigmf only writes them. As a reader it refuses numbers in quotes and a legacy code page,
and takes no other datatype than the declared one.
"""

import bisect
import dataclasses
import json
import tarfile
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from .raw_samples import Recording, as_declared


def import_sigmf() -> Any:
    """Return the optional package that writes SigMF, or say how to get it."""
    try:
        import sigmf
    except ImportError as error:
        raise ImportError("Writing SigMF needs the sigmf package: pip install sigmf") from error
    return sigmf


def read_json(content: bytes, name: str) -> Any:
    """Read JSON in any encoding. A legacy code page can only spoil a description."""
    try:
        return json.loads(content.decode(json.detect_encoding(content), "replace"))
    except json.JSONDecodeError as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from error


def streams(path: Path) -> list[Path]:
    """Return the recordings of a collection."""
    listed = read_json(path.read_bytes(), path.name)["collection"]["core:streams"]
    names = [x["name"] if isinstance(x, dict) else x[0] for x in listed]
    return [path.with_name(f"{Path(name).name}.sigmf-meta") for name in names]


def _pair(path: Path) -> tuple[Any, Path, range]:
    """Return the metadata, the file with the samples, and their bytes in it."""
    if not (meta := path.with_suffix(".sigmf-meta")).is_file():
        raise ValueError(f"{meta.name} is missing")
    metadata = read_json(meta.read_bytes(), meta.name)
    name = metadata["global"].get("core:dataset", f"{meta.stem}.sigmf-data")
    if not (data := meta.with_name(Path(name).name)).is_file():
        raise ValueError(f"{data.name} is missing")
    return metadata, data, range(data.stat().st_size)


def _archive(path: Path) -> tuple[Any, Path, range]:
    with tarfile.open(path, "r:") as archive:
        files = [x for x in archive if x.isfile() and not Path(x.name).name.startswith("._")]
        metas, data = ([x for x in files if x.name.endswith(end)] for end in ("-meta", "-data"))
        if len(metas) != 1 or len(data) != 1 or not (meta := archive.extractfile(metas[0])):
            raise ValueError("the archive does not hold exactly one recording; unpack it")
        first = data[0].offset_data
        return read_json(meta.read(), metas[0].name), path, range(first, first + data[0].size)


def _number(entries: dict[str, Any], name: str, default: float = 0) -> Decimal:
    """Read a field that some writers put in quotes. A count can exceed a float's digits."""
    try:
        if (value := Decimal(str(entries.get(name, default)))).is_finite():
            return value
    except InvalidOperation:
        pass
    raise ValueError(f"{name} must be a finite number, got {entries[name]!r}")


def _stamped_counts(captures: list[Any], starts: list[int], rate: float) -> list[Fraction] | None:
    """Return the captures' time stamps in samples, or None if they cannot be read."""
    stamps = [str(x["core:datetime"]).removesuffix("Z") for x in captures]
    try:
        times_ns = [int(np.datetime64(stamp, "ns").astype(int)) for stamp in stamps]
    except ValueError:
        return None
    counts = [time_ns * Fraction(rate) / 10**9 for time_ns in times_ns]
    # A stamp declares no gap that is shorter than its last digit, or clearly less than a sample.
    digits = min(len(stamp.partition(".")[2]) for stamp in stamps)
    for i in range(1, len(counts)):
        without_gap = counts[i - 1] + starts[i] - starts[i - 1]
        if abs(counts[i] - without_gap) < max(rate / 10**digits, 0.75):
            counts[i] = without_gap
    return counts


def _clock(captures: list[Any], rate: float | None, offset: int) -> Callable[[int], Fraction]:
    """Each capture may give the count of its first sample, or else its time.

    With neither, the file's `offset` says how far into the recording it begins.
    """
    starts = [int(_number(x, "core:sample_start")) for x in captures] or [offset]
    first = offset if min(starts) >= offset else 0  # some writers count from 0 anyway
    counts = [Fraction(start + offset - first) for start in starts]
    if any("core:global_index" in x for x in captures):
        pairs = zip(captures, starts, strict=True)
        counts = [Fraction(int(_number(x, "core:global_index", start))) for x, start in pairs]
    elif rate and captures and all("core:datetime" in x for x in captures):
        counts = _stamped_counts(captures, starts, rate) or counts

    def clock(place: int) -> Fraction:
        capture = max(bisect.bisect(starts, first + place) - 1, 0)
        return counts[capture] + first + place - starts[capture]

    return clock


def _as_pairs(declared: Any, channels: int, given: str | None) -> tuple[Any, int]:
    """Two real channels may be I and Q, as after sigmf_convert of a WAV file. Only you can say."""
    if not str(declared).lower().startswith("r") or channels != 2:
        return declared, channels
    paired = f"c{declared[1:]}"
    if not given:
        raise ValueError(
            f"it declares two channels of real samples ({declared}), as sigmf_convert does for a "
            f"WAV file. If they are I and Q, pass datatype={paired!r}"
        )
    return paired, 1


def open_sigmf(path: Path, datatype: str | None) -> Recording:
    """Open a pair of files, or an archive of one."""
    if path.suffix.lower() in (".gz", ".xz", ".zip"):
        raise ValueError("a compressed archive cannot be read in pieces; unpack it")
    metadata, data, place = _archive(path) if path.suffix.lower() == ".sigmf" else _pair(path)
    about, captures = metadata["global"], metadata.get("captures") or []
    header, *later = [int(_number(x, "core:header_bytes")) for x in captures] or [0]
    if any(later):
        raise ValueError("it has headers between its samples")
    place = place[header : len(place) - int(_number(about, "core:trailing_bytes"))]
    antennas = checks.whole("core:num_channels", float(_number(about, "core:num_channels", 1)))
    if (rate := about.get("core:sample_rate")) is not None:
        rate = checks.real(
            "core:sample_rate", float(_number(about, "core:sample_rate")), 0, strict=True
        )
    declared, antennas = _as_pairs(about["core:datatype"], antennas, datatype)
    samples = as_declared(data, declared, datatype, antennas, place)
    clock = _clock(captures, rate, int(_number(about, "core:offset")))
    return dataclasses.replace(samples, sample_rate_hz=rate, clocks=(clock,))
