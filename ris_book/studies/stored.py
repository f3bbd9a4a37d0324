"""Reading the stored results."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import xarray as xr

from ris_lib.engine.results import read_result

from .catalogue import RESULTS


@dataclass(frozen=True)
class Run:
    """A study's result, and whether it was computed afresh for the reader's parameters."""

    data: xr.Dataset
    fresh: bool = False

    def __str__(self) -> str:
        return f"{self.data.trials} trials a point, {'computed afresh' if self.fresh else 'stored'}"


def load(name: str) -> xr.Dataset:
    """Return a study's stored result."""
    if not (path := RESULTS / f"{name}.nc").exists():
        raise FileNotFoundError(
            f"The stored result {name!r} is missing from {RESULTS}. In a clone, restore it with "
            f"`git checkout book/results`, or compute it with `make results ONLY={name}`. "
            "Otherwise install the package again: pip install '.[notebooks]'"
        )
    return _read(path, path.stat().st_mtime_ns).copy(deep=True)


@cache
def _read(path: Path, changed: int) -> xr.Dataset:
    """Read a file once, unless it has `changed`."""
    return read_result(path).assign_attrs(study=path.stem)
