"""Listing the datasets of an HDF5 file, which is also MATLAB's v7.3 format."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from .entry import MAX_DEPTH, Entry, entry_of

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_PLUGINS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767}
_DEFAULT_FILLS |= {"u2": 65535, "i4": -2147483647, "u4": 4294967295}
_CLASSES = {"char": "text", "logical": "logical", "cell": "cell", "string": "object"}


def members(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield what a group holds. Links are left out, since they could reach other files."""
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _check_filters(name: str, dataset: Any) -> None:
    import h5py

    pipeline = dataset.id.get_create_plist()
    for number, _, _, label in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            plugin = _PLUGINS.get(number) or label.decode("ascii", "replace") or "unknown"
            raise ValueError(
                f"{name} is compressed with the HDF5 plugin {number} ({plugin}), which is missing; "
                "pip install hdf5plugin and import it first, or save the file with gzip"
            )


def _decoded(name: str, stored: Array, attributes: Any) -> Array:
    """Undo netCDF's packing, and refuse the values that it marks as missing."""
    for mark in ("_FillValue", "missing_value"):
        fills = np.ravel(attributes.get(mark, []))
        fills = fills[fills.dtype.names[0]] if fills.dtype.names else fills
        if count := (np.isin(stored, fills) | (np.isnan(stored) & np.isnan(fills).any())).sum():
            raise ValueError(f"{name} lacks {count} value(s), which its {mark} marks as missing")
    is_netcdf = stored.dtype.kind == "f" or {"DIMENSION_LIST", "scale_factor"} & set(attributes)
    fill = _DEFAULT_FILLS.get(stored.dtype.str[1:])
    if fill and is_netcdf and "_FillValue" not in attributes:
        # A whole number can be there by right, but not many times over.
        if (count := np.sum(stored == stored.dtype.type(fill))) > 3 * (stored.dtype.kind != "f"):
            raise ValueError(
                f"{name} lacks {count} value(s): they hold netCDF's default fill value {fill:g}, "
                "so they were never written"
            )
    limits = attributes.get("valid_range", [attributes.get(x) for x in ("valid_min", "valid_max")])
    if attributes.get("_Unsigned") in ("true", b"true") and stored.dtype.kind == "i":
        stored = stored.astype(stored.dtype.str.replace("i", "u"))
        limits = [x if x is None else np.asarray(x).astype(stored.dtype) for x in limits]
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is not None and (count := beyond(stored, limit).sum()):
            raise ValueError(f"{name} lacks {count} value(s), which lie outside its valid_range")
    if "scale_factor" not in attributes and "add_offset" not in attributes:
        return stored
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    return stored * np.float64(np.ravel(scale)[0]) + np.float64(np.ravel(offset)[0])


def _dataset(name: str, dataset: Any, matlab: bool) -> Entry:
    fields = list(dataset.dtype.names or ())
    paired = tuple(field.lower() for field in fields) in _PARTS

    def read() -> Array:
        _check_filters(name, dataset)
        raw = np.asarray(dataset[()])
        parts = [_decoded(name, x, dataset.attrs) for x in [raw[x] for x in fields] or [raw]]
        array = parts[0] + 1j * parts[1] if paired else parts[0]
        return array.T if matlab else array  # HDF5 lists MATLAB's axes in reverse

    shape = (dataset.shape or ())[:: -1 if matlab else 1]
    label = dataset.attrs.get("MATLAB_class", "")
    other = _CLASSES.get(label.decode() if isinstance(label, bytes) else label)
    if dataset.attrs.get("MATLAB_empty", 0):
        shape = (0, 0)
    if dataset.external or dataset.is_virtual:
        other = "stored in another file"
    if other or "MATLAB_object_decode" in dataset.attrs:
        return Entry(name, shape, None, other or "object")
    return entry_of(name, shape, np.dtype(complex) if paired else dataset.dtype, read)


def _linked_dataset(group: Any, path: str) -> Any:
    """Return the dataset that a soft link names, if the way there has no further link."""
    import h5py

    item = group.file if path.startswith("/") else group
    for name in (name for name in path.split("/") if name not in ("", ".")):
        item = dict(members(item)).get(name) if isinstance(item, h5py.Group) else None
    return item if isinstance(item, h5py.Dataset) else None


def _links(group: Any, matlab: bool, prefix: str) -> Iterator[Entry]:
    """Yield a link to a dataset of this file as that dataset, and say what any other link is."""
    import h5py

    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield Entry(prefix + name, (), None, f"a link to the file {link.filename}")
        elif isinstance(link, h5py.SoftLink):
            if (dataset := _linked_dataset(group, link.path)) is None:
                yield Entry(prefix + name, (), None, f"a link to {link.path}")
            else:
                yield _dataset(prefix + name, dataset, matlab)


def hdf5_entries(group: Any, matlab: bool, prefix: str = "") -> Iterator[Entry]:
    """Yield each dataset. One in a group is named like a struct's field, as `group.name`."""
    import h5py

    yield from _links(group, matlab, prefix)
    for name, item in members(group):
        if isinstance(item, h5py.Dataset):
            yield _dataset(prefix + name, item, matlab)
        elif "MATLAB_sparse" in item.attrs:
            yield Entry(prefix + name, (), None, "sparse")
        elif isinstance(item, h5py.Group) and prefix.count(".") < MAX_DEPTH:
            yield from hdf5_entries(item, matlab, f"{prefix}{name}.")
