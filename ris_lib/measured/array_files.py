"""The variables of a channel file: MATLAB, NumPy, HDF5 or netCDF, each read by its own library.

A new file format is one more branch of `open_arrays`. No pickle is ever opened.
"""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array

# A variable, before it is loaded


_PARTS = {"real": "imag", "re": "im", "r": "i", "i": "q"}


@dataclass(frozen=True)
class Entry:
    """`read` is None unless the variable is numeric. `kind` is "real", "complex" or what else.

    `parts` names the two variables of which this one is made, if any.
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[], Array] | None
    kind: str = "real"
    parts: tuple[str, ...] = ()

    def __str__(self) -> str:
        what = self.shape if self.read else f"({self.kind}, not a numeric array)"
        return f"{self.name or 'one unnamed array'} {what}"

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def short_name(self) -> str:
        """The name without any struct around it, in lower case."""
        return self.name.rpartition(".")[2].lower()


def listed_numbers(numbers: list[int]) -> str:
    """Write the first few of some numbers."""
    return ", ".join(map(str, numbers[:20])) + ", …" * (len(numbers) > 20)


def entry_of(name: str, shape: tuple[int, ...], dtype: Any, read: Callable[[], Array]) -> Entry:
    """Describe an array by its NumPy type."""
    if dtype.kind in "iufc":
        return Entry(name, shape, read, "complex" if dtype.kind == "c" else "real")
    if dtype.names:
        return Entry(name, shape, None, f"records with the fields {', '.join(dtype.names)}")
    kind = {"b": "logical", "U": "text", "S": "text"}.get(dtype.kind, "cell")
    return Entry(name, shape, None, kind)


def _partners(name: str) -> list[tuple[str, str]]:
    """Return each (complex array, imaginary part) that `name` could be the real part of."""
    found = []
    for real, imag in _PARTS.items():
        joint = "[._]?" if len(real) > 1 else "[._]"  # Hr and Hi may well be two channels
        for form in (rf"(.*?){joint}({real})()", rf"(.*\.)?({real}){joint}(.+)"):
            if match := re.fullmatch(form, name, re.IGNORECASE):
                whole = f"{match[1] or ''}{match[3]}" or "g"
                found.append((whole, name[: match.start(2)] + imag + name[match.end(2) :]))
    # The real part may also have the plain name, as in g and g_imag.
    return found + [(name, f"{name}{end}") for end in ("_imag", "imag", "_im", "_i")]


def with_joined_parts(entries: list[Entry]) -> list[Entry]:
    """Add the complex array that a pair such as g_real and g_imag makes."""
    named = {entry.name.lower(): entry for entry in entries}
    joined: dict[str, Entry] = {}
    for real in (entry for entry in entries if entry.kind == "real"):
        for name, partner in _partners(real.name):
            imag = named.get(partner.lower())
            is_free = named.get(name.lower(), real) is real
            if imag and (imag.kind, imag.shape) == ("real", real.shape) and is_free:
                read = partial(_complex, real, imag)
                parts = tuple(x.name for x in (real, imag) if x.name != name)
                joined.setdefault(real.name, Entry(name, real.shape, read, "complex", parts))
    taken = {entry.name for entry in joined.values()}
    return [*(entry for entry in entries if entry.name not in taken), *joined.values()]


def _complex(real: Entry, imag: Entry) -> Array:
    assert real.read and imag.read
    return real.read() + 1j * imag.read()


def wholes(entries: list[Entry]) -> list[Entry]:
    """Leave out the variables that are only a part of another."""
    parts = {name for entry in entries for name in entry.parts}
    return [entry for entry in entries if entry.name not in parts]


# The formats


_DEEPEST = 8  # structs within structs
_MATLAB_CLASSES = {"char": "text", "logical": "logical", "cell": "cell", "string": "object"}
_SAVE_AGAIN = (
    'Load it where it was made, and run save("site.mat", "g", "-v7") in MATLAB or Octave, or '
    'np.savez("site.npz", g=g) in Python'
)


@contextmanager
def open_arrays(path: Path) -> Iterator[tuple[list[Entry], bool]]:
    """List a file's variables, and say whether MATLAB wrote it."""
    import h5py
    from scipy.io import loadmat

    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names = [x for x in archive.namelist() if x.endswith(".npy") and "__MACOSX" not in x]
            if not names:
                raise ValueError("it is a ZIP archive without NumPy arrays; unpack it")
            yield [_numpy(x[:-4].replace("/", "."), partial(archive.open, x)) for x in names], False
    elif head.startswith(b"\x93NUMPY"):
        yield [_numpy("", partial(path.open, "rb"))], False
    elif head.startswith(b"CDF") or (h5py.is_hdf5(path) and _is_netcdf(path)):
        dataset = checks.extra("netCDF4", "a netCDF file").Dataset
        if head.startswith(b"CDF") and _is_cut_off(dataset, path):
            raise ValueError("it is truncated")
        with dataset(path) as root:
            yield list(_netcdf(root)), False
    elif h5py.is_hdf5(path):
        with path.open("rb") as file, h5py.File(file, "r") as root:
            marks = {mark for _, item in _members(root) for mark in item.attrs}
            if "OCTAVE_NEW_FORMAT" in marks:  # it reverses the axes, as MATLAB does
                raise ValueError(f"it has one of Octave's own formats. {_SAVE_AGAIN}")
            matlab = head.startswith(b"MATLAB") or "MATLAB_class" in marks
            yield list(_hdf5(root, matlab)), matlab
    elif head.startswith(b"MATLAB"):
        variables = {name: x for name, x in loadmat(path).items() if not name.startswith("__")}
        yield [entry for name, x in variables.items() for entry in _matlab(name, x)], True
    else:
        raise ValueError(
            "it is truncated, or not a MATLAB (v5 to v7.3), NumPy, HDF5 or netCDF file. Text and "
            f"Octave's own formats are not read. {_SAVE_AGAIN}"
        )


def _numpy(name: str, opened: Callable[[], Any]) -> Entry:
    """Its header gives the size, which is checked before the values are read."""

    def read() -> Array:
        with opened() as stream:
            values = np.load(stream, allow_pickle=False)
            if stream.read(1):
                raise ValueError("more follows its first array; stack the arrays, and save once")
        return values

    with opened() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return entry_of(name, shape, dtype, read)


def _matlab(name: str, value: Any) -> Iterator[Entry]:
    """Yield a variable, or each field of a struct as `struct.field`."""
    if type(value) is not np.ndarray:
        yield Entry(name, (), None, "object" if isinstance(value, np.ndarray) else "sparse")
    elif value.dtype.names and value.size == 1 and name.count(".") < _DEEPEST:
        for field in value.dtype.names:
            yield from _matlab(f"{name}.{field}", value[field].item())
    else:
        yield entry_of(name, value.shape, value.dtype, lambda: value)


def _numbers(name: str, shape: tuple[int, ...], dtype: Any, read: Callable[[], Array]) -> Entry:
    """Describe an array whose type may be a pair of a real and an imaginary part."""
    fields = list(dtype.names or ())
    if tuple(field.lower() for field in fields) not in _PARTS.items():
        return entry_of(name, shape, dtype, read)

    def joined() -> Array:
        pairs = read()
        return pairs[fields[0]] + 1j * pairs[fields[1]]

    return Entry(name, shape, joined, "complex")


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield what an HDF5 group holds itself. A link could reach another file."""
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _hdf5(group: Any, matlab: bool, prefix: str = "") -> Iterator[Entry]:
    """Yield each dataset. One in a group is named like a struct's field."""
    import h5py

    members = dict(_members(group))
    for name in (name for name in group if not name.startswith("#")):
        item = members.get(name)
        if item is None:
            yield Entry(prefix + name, (), None, "a link; name its target")
        elif isinstance(item, h5py.Dataset):
            yield _dataset(prefix + name, item, matlab)
        elif "MATLAB_sparse" in item.attrs:
            yield Entry(prefix + name, (), None, "sparse")
        elif isinstance(item, h5py.Group) and prefix.count(".") < _DEEPEST:
            yield from _hdf5(item, matlab, f"{prefix}{name}.")


def _refuse_missing(name: str, missing: Array, why: str) -> None:
    """Say how many values are missing, and which whole slices, such as realizations."""
    if not missing.any():
        return
    message = f"{name} lacks {missing.sum()} value(s), which {why}"
    for axis in range(missing.ndim):
        is_empty = np.moveaxis(missing, axis, 0).reshape(missing.shape[axis], -1).all(axis=1)
        if is_empty.any() and not is_empty.all():
            numbers = listed_numbers((np.flatnonzero(is_empty) + 1).tolist())
            message += f"; those at {numbers} of its axis {axis + 1}, counted from 1"
    raise ValueError(message)


def _unwritten(dataset: Any, values: Array) -> Array:
    """Mark the values that HDF5 makes up: those without storage, and a fill value other than 0."""
    missing = np.full(values.shape, bool(dataset.chunks) or not dataset.id.get_storage_size())

    def mark_as_written(chunk: Any) -> None:
        corner = np.array(chunk.chunk_offset)
        missing[tuple(map(slice, corner, corner + dataset.chunks))] = False

    if dataset.chunks:
        dataset.id.chunk_iter(mark_as_written)
    fill = np.asarray(dataset.fillvalue)
    return missing | (values == fill) if fill.tobytes().strip(b"\0") else missing


def _dataset(name: str, dataset: Any, matlab: bool) -> Entry:
    def read() -> Array:
        values = np.asarray(dataset[()])
        missing = _unwritten(dataset, values)
        _refuse_missing(name, missing.T if matlab else missing, "were never written")
        return values.T if matlab else values  # HDF5 lists MATLAB's axes in reverse

    shape = (dataset.shape or ())[:: -1 if matlab else 1]
    label = dataset.attrs.get("MATLAB_class", "")
    other = _MATLAB_CLASSES.get(label.decode() if isinstance(label, bytes) else label)
    if dataset.attrs.get("MATLAB_empty", 0):
        shape = (0, 0)
    if dataset.external or dataset.is_virtual:
        other = "stored in another file"
    if other or "MATLAB_object_decode" in dataset.attrs:
        return Entry(name, shape, None, other or "object")
    return _numbers(name, shape, dataset.dtype, read)


def _is_netcdf(path: Path) -> bool:
    """A netCDF-4 file is an HDF5 file whose values may be packed, or marked as missing."""
    import h5py

    with path.open("rb") as file, h5py.File(file, "r") as root:
        marks = {*root.attrs, *(mark for _, item in _members(root) for mark in item.attrs)}
    return bool(
        marks
        & {"scale_factor", "add_offset", "_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates"}
    )


def _is_cut_off(dataset: Any, path: Path) -> bool:
    """netCDF-3 reads on past the end of a file. So see whether the bytes there change a value."""
    content = path.read_bytes()

    def last_values(behind: bytes) -> list[bytes]:
        with dataset(path, memory=content + behind * 8192) as root:
            root.set_auto_maskandscale(False)
            return [x[(-1,) * x.ndim].tobytes() for x in root.variables.values() if x.size]

    return last_values(b"\1") != last_values(b"\2")


def _netcdf(group: Any, prefix: str = "") -> Iterator[Entry]:
    """Yield each variable, as netCDF4 unpacks it."""

    def read(name: str, variable: Any) -> Array:
        values = variable[...]
        if not values.dtype.names:
            why = "were never written, are marked as missing, or lie outside its valid range"
            _refuse_missing(name, np.ma.getmaskarray(values), why)
        return np.ma.getdata(values)

    for name, variable in group.variables.items():
        name, dtype = prefix + name, np.dtype(variable.dtype)
        yield _numbers(name, variable.shape, dtype, partial(read, name, variable))
    for name, inner in group.groups.items():
        yield from _netcdf(inner, f"{prefix}{name}.")
