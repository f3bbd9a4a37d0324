"""Checkpoints: a result in a NetCDF file that is only ever replaced whole."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from .checks import Array
from .job import Job
from .metrics import BIT_METRICS
from .scenario import FIELDS
from .summary import FORMAT_VERSION, to_dataset

_UNTOUCHED = "The file was left as it is; choose another path, or delete it to start again."


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(
            error.errno, f"Could not write {path} ({error.strerror}); it was left as it was"
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def _checksum(settings: str, values: Array) -> str:
    return hashlib.sha256(settings.encode() + values.astype("<f8").tobytes()).hexdigest()


def differences(stored: dict[str, Any], job: Job) -> list[str]:
    """Name each setting of `job` that differs from the stored ones."""

    def flat(settings: dict[str, Any]) -> dict[str, Any]:
        # A field that a file lacks was added later, and has its default.
        defaults = {name: field.default for name, field in FIELDS.items()}
        rest = {k: v for k, v in settings.items() if k not in ("scenario", "sweep")}
        sweep = dict(settings["sweep"])
        return defaults | settings["scenario"] | sweep | rest | {"the sweep order": list(sweep)}

    old, new = flat(stored), flat(json.loads(json.dumps(job.settings())))
    return [
        f"{k} is {old.get(k)!r} there and {new.get(k)!r} here"
        for k in old | new
        if old.get(k) != new.get(k)
    ]


def reproduces(job: Job, values: Array, trial: int) -> bool:
    """Tell whether today's code gives a stored trial again, up to another machine's rounding."""
    fresh = job.run(trial, trial + 1)[..., 0]
    for name, new, old in zip(job.metrics, fresh, values[..., trial], strict=True):
        # Rounding can flip a few decisions, or lead a search to a nearby maximum.
        slack = (0.05, 1e-3) if name in BIT_METRICS else (0.01, 1e-12)
        if not np.allclose(new, old, *slack, equal_nan=True):
            return False
    return True


class Store:
    """One run's file."""

    def __init__(self, path: str | os.PathLike[str], job: Job) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).expanduser().is_dir():
            raise ValueError(f"store must be the path of a file, such as 'run.nc', got {path!r}.")
        self.name, self.job = os.fspath(path), job
        self.path = Path(path).expanduser().resolve()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The system frees the lock when its process dies."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"store {self.name!r} is in use by another run. Wait for it, or choose another "
                "path."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def load(self) -> Array:
        """Return the stored trials, after checking that they belong to this job."""
        if not self.path.exists():
            return np.empty((*self.job.shape, 0))
        try:
            stored = xr.load_dataset(self.path, engine="h5netcdf")
            version = int(stored.attrs["format_version"])
            if version <= FORMAT_VERSION:
                settings = json.loads(stored.attrs["settings"])
                values = np.stack([stored[f"{name}_trials"].values for name in settings["metrics"]])
                if stored.attrs["checksum"] != _checksum(stored.attrs["settings"], values):
                    raise ValueError("its checksum is wrong")
        except Exception as error:  # HDF5 reports damage under many exception types
            raise ValueError(
                f"store {self.name!r} is damaged, or is not a checkpoint ({error}). {_UNTOUCHED}"
            ) from error
        if version > FORMAT_VERSION:
            raise ValueError(
                f"store {self.name!r} has format {version}, and this ris_lib reads up to "
                f"{FORMAT_VERSION}. {_UNTOUCHED}"
            )
        if changed := differences(settings, self.job):
            raise ValueError(
                f"store {self.name!r} holds a run with different settings: {'; '.join(changed)}. "
                f"{_UNTOUCHED}"
            )
        # An edit may change only some trials, so take a spread of them, and the worst.
        worst = np.nan_to_num(values[0]).reshape(-1, values.shape[-1]).max(axis=0).argmax()
        sample = {worst, *np.linspace(0, values.shape[-1] - 1, 8).astype(int)}
        if not all(reproduces(self.job, values, int(trial)) for trial in sample):
            raise ValueError(
                f"store {self.name!r} holds a different run: a stored trial does not come out "
                f"the same, so a scheme's code has changed. {_UNTOUCHED}"
            )
        return values

    def save(self, values: Array) -> None:
        """Replace the file with these trials."""
        result = to_dataset(self.job, values)
        result.attrs["checksum"] = _checksum(result.attrs["settings"], values)
        write_atomically(self.path, result.to_netcdf(engine="h5netcdf"))
