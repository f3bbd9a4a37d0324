"""Opening a file of arrays by its content, without unpickling and with sizes first."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .entry import Entry, entry_of
from .hdf5_files import hdf5_entries, members
from .matlab_files import matlab_entries

_FROM_OCTAVE = 'load it in Octave, and run save("-v7", "site.mat")'
_FROM_PYTHON = 'load it in Python, and run np.savez("site.npz", g=g)'
_OTHER_FORMATS = {
    rb"# Created by Octave|# name: ": f"it is in Octave's text format; {_FROM_OCTAVE}",
    rb"Octave-1-[LB]": f"it is in Octave's binary format; {_FROM_OCTAVE}",
    rb"\x1f\x8b": f"it is compressed with gzip; unpack it, or {_FROM_OCTAVE}",
    rb"\x80[\x02-\x05]": f"it is a pickle, which could run code; if you trust it, {_FROM_PYTHON}",
    rb"CDF[\x01\x02\x05]": "it is netCDF-3; convert it with nccopy -k netCDF-4, or " + _FROM_PYTHON,
    rb"version https://git-lfs": "it is only a pointer to the data; run git lfs pull",
    rb"\xff\xfe|\xfe\xff|(?!MATLAB)[^\x00-\x08]*[\d][^\x00-\x08]*\Z": "it is text, such as CSV, "
    "which has no axes; read it into an array g of the right shape, and run "
    'save("site.mat", "g") in MATLAB or np.savez("site.npz", g=g) in Python',
    rb"[\x00\x0a]\x00{3}.{8}[\x00\x01]\x00{3}": "it is a v4 file; load it, and run "
    'save("site.mat", "-v7")',
}


def _npy(name: str, opened: Callable[[], Any]) -> Entry:
    def read() -> Array:
        with opened() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    with opened() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return entry_of(name, shape, dtype, read)


def _npz(archive: zipfile.ZipFile) -> list[Entry]:
    names = [n for n in archive.namelist() if n.endswith(".npy") and not n.startswith("__MACOSX")]
    if not names:
        raise ValueError(
            f"it is a zip or PyTorch file without arrays; unpack it, or {_FROM_PYTHON}"
        )
    return [_npy(name[:-4].replace("/", "."), partial(archive.open, name)) for name in names]


@contextmanager
def open_arrays(path: Path) -> Iterator[tuple[list[Entry], bool]]:
    """List a file's variables, and say whether MATLAB wrote it."""
    import h5py

    with path.open("rb") as file:
        head = file.read(520)
        file.seek(0)
        if head.startswith(b"PK"):
            yield _npz(zipfile.ZipFile(file)), False
        elif head.startswith(b"\x93NUMPY"):
            yield [_npy("", partial(path.open, "rb"))], False
        elif h5py.is_hdf5(path):
            with h5py.File(file, "r") as root:
                marks = {mark for _, item in members(root) for mark in item.attrs}
                if "OCTAVE_NEW_FORMAT" in marks:
                    raise ValueError(f"it is in Octave's HDF5 format; {_FROM_OCTAVE}")
                matlab = head.startswith(b"MATLAB") or "MATLAB_class" in marks
                yield list(hdf5_entries(root, matlab)), matlab
        elif head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            yield list(matlab_entries(file)), True
        else:
            causes = (why for start, why in _OTHER_FORMATS.items() if re.match(start, head, re.S))
            raise ValueError(next(causes, "it is truncated, or not a MATLAB, NumPy or HDF5 file"))
