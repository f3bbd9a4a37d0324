"""Reading the stored results."""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import xarray as xr

import ris_lib as ris
from ris_lib.engine.store import read_result

from .catalogue import RESULTS, RETIRED, STUDIES


@dataclass(frozen=True)
class Run:
    """A result, and perhaps a small live run to draw on top of it."""

    data: xr.Dataset
    live: xr.Dataset | None = None
    fresh: bool = False

    def __str__(self) -> str:
        text = f"{self.data.trials} trials a point, {'computed afresh' if self.fresh else 'stored'}"
        return text if self.live is None else f"{text};  × live run of {self.live.trials}"


def stored_as(name: str) -> str | None:
    """Return the name under which a study is stored. A retired one may have none."""
    return next((stored for stored, study in STUDIES.items() if study == STUDIES[name]), None)


def load(name: str) -> xr.Dataset:
    """Return a study's stored result."""
    if name in RETIRED and stored_as(name) is None:
        warnings.warn(f"{name!r} is no longer stored, so 20 trials are run.", stacklevel=2)
        return ris.simulate(**STUDIES[name].arguments(), trials=20)
    name = stored_as(name) if name in RETIRED else name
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
