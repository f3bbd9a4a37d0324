"""Recordings from a radio, read a piece at a time."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .raw_samples import HOW_TO_READ, Recording, interleaved, looks_like_complex64, wav
from .sigmf_files import open_sigmf, streams

_SIGMF = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", re.IGNORECASE)


def _array(samples: Any) -> Recording:
    expected = "recording must be a path, a list of paths, or an array (antenna, sample)"
    try:
        array = np.atleast_2d(samples)
    except ValueError as error:
        raise ValueError(f"{expected}, got rows of unequal length.") from error
    if array.dtype.kind not in "iufc" or array.ndim != 2 or not 0 < len(array) < array.shape[1]:
        raise ValueError(f"{expected}, got shape {array.shape} of type {array.dtype}.")
    if array.dtype.kind != "c":
        raise ValueError(f"recording holds real samples ({array.dtype}). It needs I + jQ.")
    return Recording(len(array), array.shape[1], lambda first, stop: array[:, first:stop])


def _by_content(path: Path, datatype: str | None) -> Recording:
    with path.open("rb") as file:
        head = file.read(512)
    if head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE":
        return wav(path, datatype)
    if head.startswith(b"\x93NUMPY"):
        if datatype:
            raise ValueError("its header says what it holds, so leave out datatype")
        return _array(np.load(path, mmap_mode="r"))
    if head.startswith((b"PK\x03\x04", b"MATLAB", b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        raise ValueError("it is not raw complex64. Load it, and pass the array (antenna, sample)")
    if re.fullmatch(rb"(\xef\xbb\xbf)?[\t-\r -~]*\d[\t-\r -~]*|\xff\xfe([\t-~]\0)+", head):
        raise ValueError("it is text, such as CSV. Load it, and pass the array (antenna, sample)")
    if not datatype and not looks_like_complex64(path):
        raise ValueError(f"it is not raw complex64. {HOW_TO_READ}")
    return interleaved(path, datatype or "cf32_le", 1, range(path.stat().st_size))


def _file(given: Any, datatype: str | None) -> Recording:
    path = Path(given).expanduser()
    if not path.is_file():
        endings = (Path(f"{path}.sigmf{x}") for x in ("-meta", "", "-collection"))
        path = next(filter(Path.is_file, endings), path)
    try:
        if not path.is_file():
            raise ValueError("there is no such file")
        if path.suffix.lower() == ".sigmf-collection":
            return open_recording(streams(path), datatype)
        if (
            datatype
            and path.suffix == ".sigmf-data"
            and not path.with_suffix(".sigmf-meta").exists()
        ):
            return _by_content(path, datatype)
        return (open_sigmf if _SIGMF.search(path.name) else _by_content)(path, datatype)
    except Exception as error:  # the readers report damage under many exception types
        cause = error if type(error) is ValueError else f"it is damaged ({error!r})"
        raise ValueError(f"Cannot read {os.fspath(given)!r}: {str(cause).rstrip('.')}.") from error


def open_recording(recording: Any, datatype: str | None = None) -> Recording:
    """Accept an array, a file, or files whose antennas start at the same instant."""
    paths = recording if isinstance(recording, list | tuple) else [recording]
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        if datatype is not None:
            raise ValueError("datatype describes a raw file, but recording is an array.")
        return _array(recording)
    parts = [_file(path, datatype) for path in paths]
    if len(rates := {part.sample_rate_hz for part in parts} - {None}) > 1:
        raise ValueError(f"The recordings have different sample rates: {rates}.")
    if len(parts) == 1:
        return parts[0]
    return Recording(
        sum(part.antennas for part in parts),
        min(part.length for part in parts),
        lambda first, stop: np.vstack([part.read(first, stop) for part in parts]),
        next(iter(rates), None),
        tuple(clock for part in parts for clock in part.clocks),
        next((part.doubt for part in parts if part.doubt), ""),
    )
