"""Reading named arrays from .npz and MATLAB files, without unpickling and with sizes first."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from . import checks
from .checks import Array

_MAX_DEPTH = 8


@dataclass(frozen=True)
class Entry:
    """A variable that has been seen but not loaded. `read` is None unless it is numeric."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[], Array] | None

    def __str__(self) -> str:
        return f"{self.name} {self.shape}" if self.read else f"{self.name} (not a numeric array)"


def _npz(file: IO[bytes]) -> Iterator[Entry]:
    archive = zipfile.ZipFile(file)

    def read(member: str) -> Array:
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    for member in archive.namelist():
        if member.endswith(".npy") and not member.startswith("__MACOSX"):
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(stream)
            yield Entry(member[:-4], shape, partial(read, member) if dtype.kind in "iufc" else None)


def _struct_fields(name: str, value: Any, depth: int = 0) -> Iterator[Entry]:
    if (
        isinstance(value, np.ndarray)
        and value.dtype.names
        and value.size == 1
        and depth < _MAX_DEPTH
    ):
        for field in value.dtype.names:
            yield from _struct_fields(f"{name}.{field}", value[field].item(), depth + 1)
    else:
        numeric = isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
        yield Entry(name, value.shape if numeric else (), (lambda: value) if numeric else None)


def _unpacked_size(file: IO[bytes]) -> int:
    """Sum the sizes that the variables of a v5 file declare, and notice a cut-off end."""
    import zlib

    file.seek(126)
    order: Any = "little" if file.read(2) == b"IM" else "big"
    position, total, end = 128, 0, file.seek(0, 2)
    while position < end:
        file.seek(position)
        tag = file.read(8)
        position += 8 + int.from_bytes(tag[4:], order)
        if position > end:
            raise EOFError("the file ends inside a variable")
        if int.from_bytes(tag[:4], order) == 15:  # compressed, with the real tag inside
            tag = zlib.decompressobj().decompress(file.read(4096), 8)
        total += int.from_bytes(tag[4:], order)
    return total


def _mat5(file: IO[bytes]) -> Iterator[Entry]:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Array:
        file.seek(0)
        return loadmat(file, variable_names=[name])[name]

    size = _unpacked_size(file)
    file.seek(0)
    for name, shape, kind in whosmat(file):
        if kind == "struct" and math.prod(shape) == 1:
            checks.fits_memory(f"Opening the struct {name!r}", size)
            yield from _struct_fields(name, read(name))
        else:
            numeric = kind in ("double", "single") or "int" in kind
            yield Entry(name, shape, partial(read, name) if numeric else None)


def _mat73(group: Any, prefix: str = "") -> Iterator[Entry]:
    import h5py

    def read(dataset: Any) -> Array:
        raw = dataset[()]
        array: Array = raw["real"] + 1j * raw["imag"] if raw.dtype.names else raw
        return array.T  # HDF5 lists MATLAB's axes in reverse

    for name in group:
        # Links and outside storage could reach other files, and MATLAB writes neither.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Dataset):
            numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
            kind = item.attrs.get("MATLAB_class", b"double")
            plain = not (item.external or item.is_virtual or item.attrs.get("MATLAB_empty", 0))
            usable = numeric and plain and kind not in (b"char", b"logical", "char", "logical")
            yield Entry(prefix + name, item.shape[::-1], partial(read, item) if usable else None)
        elif prefix.count(".") < _MAX_DEPTH:
            yield from _mat73(item, f"{prefix}{name}.")


@contextmanager
def open_arrays(path: Path) -> Iterator[tuple[list[Entry], bool]]:
    """List a file's variables, and say whether MATLAB wrote it. The content decides the format."""
    with path.open("rb") as file:
        head = file.read(520)
        file.seek(0)
        if head.startswith(b"PK"):
            yield list(_npz(file)), False
        elif b"\x89HDF" in (head[:4], head[512:516]):
            import h5py

            with h5py.File(file, "r") as root:
                marked = head.startswith(b"MATLAB") or any(
                    "MATLAB_class" in root[n].attrs
                    for n in root
                    if isinstance(root.get(n, getlink=True), h5py.HardLink)
                )
                if not (marked or path.suffix.lower() == ".mat"):
                    raise ValueError(
                        "it is HDF5 but not from MATLAB, so the order of its axes is unknown"
                    )
                yield list(_mat73(root)), True
        elif head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            yield list(_mat5(file)), True
        elif head.startswith(b"# Created by Octave"):
            raise ValueError("it is in Octave's text format; save it with -v7")
        else:
            raise ValueError("it is truncated, or is not a .npz or a MATLAB v5 or v7.3 file")
