"""Checkpoints: a result in a NetCDF file that is only ever replaced whole."""

import hashlib
import io
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from .. import checks
from ..arrays import Array
from ..files.safe_files import FileInUse, only_writer, write_atomically
from ..scenario import FIELDS
from .captured import Value, changes
from .job import Job
from .metrics import METRICS
from .own_code import OwnCode
from .recheck import differing, same_arithmetic, same_estimates, same_searches
from .source import CODE
from .summary import FORMAT_VERSION, package_versions, to_dataset
from .trial import run_trials

_UNTOUCHED = "The file was left as it is; choose another path, or delete it to start again."


def read_result(path: Path) -> xr.Dataset:
    """Read a NetCDF file from its bytes. Given the path, HDF5 would need a file lock."""
    return xr.load_dataset(io.BytesIO(path.read_bytes()), engine="h5netcdf")


def _checksum(settings: str, values: Array) -> str:
    return hashlib.sha256(settings.encode() + values.astype("<f8").tobytes()).hexdigest()


def _renamed(old: Any, new: Any) -> Any:
    """Read version 1's "proposed" as "circular", unless a user's own scheme has that name."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(_renamed, old, new))
    return "circular" if (old, new) == ("proposed", "circular") else old


def differences(stored: dict[str, Any], job: Job) -> list[str]:
    """Name each setting of `job` that differs from the stored ones."""

    def flat(settings: dict[str, Any]) -> dict[str, Any]:
        # A field that a file lacks was added later, and has its default.
        defaults = {name: field.default for name, field in FIELDS.items()}
        rest = {k: v for k, v in settings.items() if k not in ("scenario", "sweep")}
        sweep = dict(settings["sweep"])
        return defaults | settings["scenario"] | sweep | rest | {"the sweep order": list(sweep)}

    old, new = flat(stored), flat(json.loads(json.dumps(job.settings())))
    old |= {name: _renamed(old[name], new[name]) for name in ("schemes", "long_frame")}
    return [
        f"{k} is {old.get(k)!r} there and {new.get(k)!r} here"
        for k in old | new
        if old.get(k) != new.get(k)
    ]


class Store:
    """One run's file. Set `own` before using it, if the run has functions of the user's."""

    own: OwnCode | None = None

    def __init__(self, path: str | os.PathLike[str], job: Job) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).expanduser().is_dir():
            raise ValueError(f"store must be the path of a file, such as 'run.nc', got {path!r}.")
        self.name, self.job = os.fspath(path), job
        self.path = Path(path).expanduser().resolve()
        # Takes the trials while a viewer keeps the file itself from being replaced.
        self.spare = self.path.with_name(f"{self.path.name}.pending")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out, and say at the end if the file could not be kept up to date."""
        with only_writer(self.path, f"store {self.name!r}"):
            yield
            if self.spare.exists():
                self.save(self._read(self.spare, str(self.spare))[0])  # one last try
            if self.spare.exists():
                checks.warn(
                    f"store {self.name!r} could not be replaced; another program may have it "
                    f"open. Every trial is safe in {self.spare.name!r} beside it. Close that "
                    "program, and make the same call again."
                )

    def load(self, trials: float = math.inf) -> Array:
        """Return the stored trials, after checking that this job may take them on to `trials`."""
        if not self.path.exists():
            return np.empty((*self.job.shape, 0))
        values, attributes = self._read(self.path, self.name)
        if self.spare.exists():
            later = self._read(self.spare, str(self.spare))
            values, attributes = max(later, (values, attributes), key=lambda x: x[0].shape[-1])
        self._recheck(values, attributes, extended=trials > values.shape[-1])
        if self.spare.exists():
            self.save(values)
        return values

    def _read(self, path: Path, name: str) -> tuple[Array, dict[Any, Any]]:
        """Return a file's trials and its attributes."""
        try:
            stored = read_result(path)
            version = int(stored.attrs["format_version"])
            if version <= FORMAT_VERSION:
                settings = json.loads(stored.attrs["settings"])
                values = np.stack([stored[f"{m}_trials"].values for m in settings["metrics"]])
                if stored.attrs["checksum"] != _checksum(stored.attrs["settings"], values):
                    raise ValueError("its checksum is wrong")
        except PermissionError as error:
            raise ValueError(
                f"store {name!r} cannot be read ({error.strerror}). If another program has it "
                "open, close that one."
            ) from error
        except Exception as error:  # HDF5 reports damage under many exception types
            raise ValueError(
                f"store {name!r} is damaged, or is not a checkpoint ({error}). {_UNTOUCHED}"
            ) from error
        if version > FORMAT_VERSION:
            raise ValueError(
                f"store {name!r} has format {version}, and this ris_lib reads up to "
                f"{FORMAT_VERSION}. {_UNTOUCHED}"
            )
        if changed := differences(settings, self.job):
            raise ValueError(
                f"store {name!r} holds a run with different settings: {'; '.join(changed)}. "
                f"{_UNTOUCHED}"
            )
        return values, stored.attrs

    def _edits(self, attributes: dict[Any, Any], kind: str) -> list[str]:
        """Name what the user's functions had captured otherwise when the file was written."""
        stored = json.loads(attributes.get("captured", "{}"))
        stored = {name: Value(*value) for name, value in stored.items()}
        return changes(stored, self.own.captured, kind) if self.own else []

    def _refuse(self, cause: str) -> NoReturn:
        raise ValueError(f"store {self.name!r} holds a different run: {cause}. {_UNTOUCHED}")

    def _run_again(self, values: Array) -> tuple[Array, Array]:
        """Return a spread of the stored trials, and the worst, as they are now and as stored."""
        count = values.shape[-1]
        worst = np.nan_to_num(values[0]).reshape(-1, count).max(axis=0).argmax()
        sample = {int(worst), *np.linspace(0, count - 1, 8).astype(int).tolist()}
        for name, trials in zip(self.job.metrics, values, strict=True):
            if name not in METRICS:  # an edit to a rare event shows only where it happened
                sample.add(int(abs(np.nan_to_num(trials)).reshape(-1, count).max(axis=0).argmax()))
        chosen = sorted(sample)
        new = np.concatenate([run_trials(self.job, trial, trial + 1) for trial in chosen], axis=-1)
        return new, values[..., chosen]

    def _recheck(self, values: Array, attributes: dict[Any, Any], extended: bool) -> None:
        """Refuse trials that today's functions would not give, and warn where that is unclear."""
        job, own, same_library = self.job, self.own, attributes.get("code") == CODE
        if settings := self._edits(attributes, "setting"):
            self._refuse("; ".join(settings))
        if own and set(own.unsteady) & set(METRICS):
            self._refuse("your functions do not repeat a trial, so its own cannot be checked")
        hints = self._edits(attributes, "hint")
        new, old = self._run_again(values)
        new = own.steadied(new, old) if own else new

        # A search that ends elsewhere proves an edit, unless rounding can have led it there.
        same_results = same_searches(job, new, old)
        same_packages = json.loads(attributes.get("versions", "{}")) == package_versions()
        rounds_alike = same_packages and same_arithmetic(job, new, old)
        if rounds_alike and same_library:
            is_changed = bool(differing(job, new, old))
        elif rounds_alike or hints:
            is_changed = not (same_estimates(job, new, old) and same_results)
        else:
            is_changed = not same_estimates(job, new, old)

        if is_changed:
            cause = f"a stored trial gives another {' and '.join(differing(job, new, old))}"
            if same_library or extended:
                self._refuse(f"{cause}, so a scheme's or a function's code has changed")
        elif not same_results and (own or not same_library):
            cause = "its rates, BERs or own metrics come out differently, if only through rounding"
        elif hints:
            cause = f"{'; '.join(hints)}, although the trials that were run again agree"
        else:
            return
        writer = (
            "may be from before an edit" if same_library else "was written by other ris_lib code"
        )
        checks.warn(
            f"store {self.name!r} {writer}: {cause}. Its trials are kept; choose another path for "
            "a run from today's code alone."
        )

    def save(self, values: Array) -> None:
        """Replace the file with these trials, or put them beside it while it is held open."""
        result = to_dataset(self.job, values)
        result.attrs |= {"checksum": _checksum(result.attrs["settings"], values), "code": CODE}
        if self.own:
            result.attrs["captured"] = json.dumps(self.own.captured)
        content = result.to_netcdf(engine="h5netcdf")
        try:
            write_atomically(self.path, content)
        except FileInUse:
            write_atomically(self.spare, content)
        else:
            self.spare.unlink(missing_ok=True)
