"""SigMF recordings: their samples, and what their metadata says of gaps and start times."""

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
from .raw_samples import Recording, interleaved, part_type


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


def _clocks(
    captures: list[Any], rate: float | None, offset: int
) -> tuple[Callable[[int], int], ...]:
    """Each capture may give the count of its first sample, or else its time."""
    starts = [int(_number(x, "core:sample_start")) for x in captures]
    offset = offset if min(starts, default=0) >= offset else 0  # some writers count from 0 anyway
    if any("core:global_index" in x for x in captures):
        counts = [
            int(_number(x, "core:global_index", n)) for x, n in zip(captures, starts, strict=True)
        ]
    elif rate and captures and all("core:datetime" in x for x in captures):
        try:
            times = [np.datetime64(x["core:datetime"].removesuffix("Z"), "ns") for x in captures]
        except ValueError:  # a time that cannot be read declares nothing
            return ()
        counts = [round(int(time.astype(int)) * Fraction(rate) / 10**9) for time in times]
        # A time with few digits declares no gap that is shorter than its last digit.
        digits = min(len(x["core:datetime"].rstrip("Z").partition(".")[2]) for x in captures)
        for i in range(1, len(counts)):
            without_gap = counts[i - 1] + starts[i] - starts[i - 1]
            if abs(counts[i] - without_gap) < rate / 10**digits:
                counts[i] = without_gap
    else:
        return ()

    def clock(place: int) -> int:
        capture = max(bisect.bisect(starts, offset + place) - 1, 0)
        return counts[capture] + offset + place - starts[capture]

    return (clock,)


def open_sigmf(path: Path, datatype: str | None) -> Recording:
    """Open a pair of files, or an archive of one."""
    if path.suffix.lower() in (".gz", ".xz", ".zip"):
        raise ValueError("a compressed archive cannot be read in pieces; unpack it")
    metadata, data, place = _archive(path) if path.suffix.lower() == ".sigmf" else _pair(path)
    about, captures = metadata["global"], metadata.get("captures") or []
    if datatype and part_type(datatype) != part_type(about["core:datatype"]):
        raise ValueError(f"it declares {about['core:datatype']}, but datatype is {datatype!r}")
    header, *later = [int(_number(x, "core:header_bytes")) for x in captures] or [0]
    if any(later):
        raise ValueError("it has headers between its samples")
    place = place[header : len(place) - int(_number(about, "core:trailing_bytes"))]
    antennas = checks.whole("core:num_channels", float(_number(about, "core:num_channels", 1)))
    if (rate := about.get("core:sample_rate")) is not None:
        rate = checks.real(
            "core:sample_rate", float(_number(about, "core:sample_rate")), 0, strict=True
        )
    samples = interleaved(data, about["core:datatype"], antennas, place)
    clocks = _clocks(captures, rate, int(_number(about, "core:offset")))
    return dataclasses.replace(samples, sample_rate_hz=rate, clocks=clocks)
