"""From per-trial values to a labelled result with intervals, and its checkpoint."""

import hashlib
import io
import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaincinv, stdtrit

from .. import checks
from ..arrays import Array
from ..safe_files import FileInUse, only_writer, write_atomically
from ..scenario import FIELDS
from ..transmission.detection import data_bits
from .metrics import BIT_METRICS, ERRORS, METRICS
from .own_code import edits, fingerprint
from .plan import Plan
from .trial import run_trials
from .workers import CODE, changed_metrics, refuse_state

FORMAT_VERSION = 1
STATS = ("mean", "low", "high", "median")
DOMINATED = 0.25
"""A mean is flagged when the largest 1% of at least 100 trials carry more than this share."""


# The result


def statistics(values: Array, bits: Array | None = None, signed: bool = False) -> Array:
    """Return `STATS` over the last axis, leaving out NaN.

    The interval is Student's, cut at zero unless `signed`. For an error rate over `bits` a trial,
    it is widened to cover the Clopper-Pearson interval, so that zero errors give an upper bound.
    """
    count = np.isfinite(values).sum(axis=-1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        mean, median = np.nanmean(values, axis=-1), np.nanmedian(values, axis=-1)
        half = stdtrit(count - 1, 0.975) * np.nanstd(values, axis=-1, ddof=1) / np.sqrt(count)
    low, high = np.maximum(mean - half, -np.inf if signed else 0), mean + half
    if bits is not None:
        total, errors = count * bits, np.rint(mean * count * bits)
        low = np.fmin(low, np.where(errors == 0, 0, betaincinv(errors, total - errors + 1, 0.025)))
        high = np.minimum(np.fmax(high, betaincinv(errors + 1, total - errors, 0.975)), 1)
    return np.stack([mean, low, high, median], axis=-1)


def statistics_of(metric: str, values: Array, bits: Array) -> Array:
    """Return those for one metric.

    An undefined trial of a built-in metric is a failure. It leaves no mean, and counts as the
    worst in the median. The user's own metric may leave trials out, and may be negative.

    Where each trial of an own metric is 0 or 1, it is the share of some event. It then gets the
    interval of an error rate, so that no event at all gives an upper bound, and not [0, 0].
    """
    if metric in METRICS:
        found = statistics(values, bits if metric in BIT_METRICS else None)
        found[np.isnan(values).any(axis=-1)] = np.nan
        worst = np.inf if metric in (*ERRORS, *BIT_METRICS) else -np.inf
        median = np.median(np.where(np.isnan(values), worst, values), axis=-1)
        found[..., -1] = np.where(np.isfinite(median), median, np.nan)
        return found
    is_share = (np.isin(values, (0, 1)) | np.isnan(values)).all(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):  # of the cells that are no share
        as_share = statistics(values, bits=np.ones(values.shape[:-1]))
    return np.where(is_share, as_share, statistics(values, signed=True))


def bits_per_trial(plan: Plan) -> Array:
    """Return the data bits of one trial in each cell."""
    return np.reshape([data_bits(cell.scenario) for cell in plan.cells], plan.shape[1:])


def _dominated(values: Array) -> Array:
    ranked = np.sort(np.nan_to_num(abs(values)), axis=-1)[..., ::-1]
    return ranked[..., : values.shape[-1] // 100].sum(axis=-1) > DOMINATED * ranked.sum(axis=-1)


def _labels(values: list[Any]) -> list[Any]:
    """Label an axis. NetCDF holds numbers and text, so lists, None and mixtures become text."""
    kinds = {type(value) for value in values}
    if not (kinds <= {int, float} or kinds in ({str}, {bool})):
        return [str(list(v) if isinstance(v, tuple) else v) for v in values]
    return values


def _user_snr_db(plan: Plan) -> Array:
    """Return each user's SNR over one element as (cell, user), where there is a link budget."""
    snr_db = np.full((len(plan.cells), max(point.users for point in plan.points)), np.nan)
    for row, cell in zip(snr_db, plan.cells, strict=True):
        if (s := cell.scenario).transmit_dbm is not None:
            row[: s.users] = 10 * np.log10(cell.powers.element / s.noise_power)
    return snr_db


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a result depends on."""
    found = {"python": "{}.{}".format(*sys.version_info)}
    for package in ("ris_lib", "numpy", "scipy", "xarray", "h5netcdf"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def to_dataset(plan: Plan, values: Array) -> xr.Dataset:
    """Label `values` (metric, scheme, *sweep, trial) and add their statistics."""
    dims, bits = ("scheme", *plan.axes), bits_per_trial(plan)
    samples = [cell.airtime for cell in plan.cells]
    variables: dict[str, Any] = {"samples": (dims, np.reshape(samples, plan.shape[1:]))}
    for name, trials in zip(plan.metrics, values, strict=True):
        variables[name] = (*dims, "stat"), statistics_of(name, trials, bits)
        variables[f"{name}_trials"] = (*dims, "trial"), trials
        variables[f"{name}_undefined"] = dims, np.isnan(trials).sum(axis=-1)
        variables[f"{name}_dominated"] = dims, _dominated(trials)
        if name in BIT_METRICS:
            errors = np.rint(np.nansum(trials, axis=-1) * bits)
            variables[f"{name}_errors"] = dims, errors.astype(np.int64)
    if any(point.transmit_dbm is not None for point in plan.points):
        variables["user_snr_db"] = (*dims, "user"), _user_snr_db(plan).reshape(*plan.shape[1:], -1)
    coords = {
        "scheme": [scheme.name for scheme in plan.schemes],
        **{name: _labels(axis) for name, axis in plan.axes.items()},
        "stat": list(STATS),
        "trial": np.arange(values.shape[-1]),
    }
    attrs = {
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(plan.settings()),
        "seed": plan.seed,
        "trials": values.shape[-1],
        "versions": json.dumps(package_versions()),
    }
    if plan.channels is not None:
        attrs["channels"] = repr(plan.channels)
        variables["realization"] = "trial", plan.realizations(coords["trial"])
    return xr.Dataset(variables, coords, attrs)


# The checkpoint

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


def differences(stored: dict[str, Any], plan: Plan) -> list[str]:
    """Name each setting of `plan` that differs from the stored ones."""

    def flat(settings: dict[str, Any]) -> dict[str, Any]:
        # A field that a file lacks was added later, and has its default.
        defaults = {name: field.default for name, field in FIELDS.items()}
        rest = {k: v for k, v in settings.items() if k not in ("scenario", "sweep")}
        sweep = dict(settings["sweep"])
        return defaults | settings["scenario"] | sweep | rest | {"the sweep order": list(sweep)}

    old, new = flat(stored), flat(json.loads(json.dumps(plan.settings())))
    old |= {name: _renamed(old[name], new[name]) for name in ("schemes", "long_frame")}
    # Version 1 had other defaults for two fields. Each matters only to some metrics.
    has_ebn0 = set(BIT_METRICS) & set(plan.metrics) and old["transmit_dbm"] is None
    if (old["ebn0_db"], new["ebn0_db"]) == (-35, None) and not has_ebn0:
        old["ebn0_db"] = None
    if (old["tracking"], new["tracking"]) == (False, None) and "usable_rate" not in plan.metrics:
        old["tracking"] = None
    return [
        f"{k} is {old.get(k)!r} there and {new.get(k)!r} here"
        for k in old | new
        if old.get(k) != new.get(k)
    ]


class Store:
    """One run's result in a NetCDF file that is only ever replaced whole."""

    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).expanduser().is_dir():
            raise ValueError(f"store must be the path of a file, such as 'run.nc', got {path!r}.")
        self.name, self.plan = os.fspath(path), plan
        self.path = Path(path).expanduser().resolve()
        # Takes the trials while a viewer keeps the file itself from being replaced.
        self.spare = self.path.with_name(f"{self.path.name}.pending")
        self.fingerprint = fingerprint(plan.own_code())
        self.is_outdated = False  # today's library would give other trials

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out, and say at the end if the file could not be kept up to date."""
        with only_writer(self.path, f"store {self.name!r}"):
            yield
            if self.spare.exists():
                self._write(self.spare.read_bytes())  # one last try
            if self.spare.exists():
                checks.warn(
                    f"store {self.name!r} could not be replaced; another program may have it "
                    f"open. Every trial is safe in {self.spare.name!r} beside it. Close that "
                    "program, and make the same call again."
                )

    def load(self, trials: int) -> Array:
        """Return the stored trials, after checking that this plan may take them on to `trials`."""
        if not self.path.exists():
            return np.empty((*self.plan.shape, 0))
        found = [self._read(path) for path in (self.spare, self.path) if path.exists()]
        values, attributes = max(found, key=lambda x: x[0].shape[-1])
        self._judge(values, attributes, is_extended=trials > values.shape[-1])
        return values

    def _read(self, path: Path) -> tuple[Array, dict[Any, Any]]:
        """Return a file's trials and its attributes."""
        name = self.name if path == self.path else str(path)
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
        # A run that was begun without this metric goes on without it.
        self.plan.adds_reflected &= "reflected_nmse" in settings["metrics"]
        if changed := differences(settings, self.plan):
            raise ValueError(
                f"store {name!r} holds a run with different settings: {'; '.join(changed)}. "
                f"{_UNTOUCHED}"
            )
        return values, stored.attrs

    def _judge(self, values: Array, attributes: dict[Any, Any], is_extended: bool) -> None:
        """Refuse trials that today's code would not give."""
        plan, versions = self.plan, json.loads(attributes.get("versions", "{}"))
        is_same_library = attributes.get("code") == CODE
        is_same_library &= versions.get("python") == package_versions()["python"]
        stored = json.loads(attributes.get("fingerprint", "{}"))
        edited = edits(stored, self.fingerprint, is_same_library)
        if is_same_library and bool(stored) != bool(self.fingerprint):
            edited = ["a scheme"]
        if stored:  # what an earlier call had found to change stays out
            self.fingerprint = {n: x for n, x in self.fingerprint.items() if n in stored}

        cause = f"{' and '.join(edited[:3])} has changed" if edited else ""
        if not cause and (
            plan.has_own_code or not is_same_library or versions != package_versions()
        ):
            # Only the trials can tell of another library, or of a file that a function reads.
            chosen = sorted(set(np.linspace(0, values.shape[-1] - 1, 8).astype(int).tolist()))
            today = np.concatenate([run_trials(plan, x, x + 1) for x in chosen], axis=-1)
            if is_extended and plan.has_own_code:
                refuse_state(plan, today[..., :1], lambda: values[..., :1])
            if changed := changed_metrics(plan, chosen, values[..., chosen], today):
                cause = f"a stored trial now gives another {' and '.join(changed)}"
        if cause and (is_same_library or is_extended):
            raise ValueError(f"store {self.name!r} holds a different run: {cause}. {_UNTOUCHED}")
        if cause:  # what an earlier version has stored always opens
            self.is_outdated = True
            checks.warn(
                f"store {self.name!r} was written by other ris_lib code, and {cause}. These are "
                "its old trials. Choose another path for a run from today's code."
            )

    def save(self, values: Array) -> None:
        """Replace the file with these trials."""
        # What the run itself changes, such as a count of calls or a cache, is no setting.
        now = fingerprint(self.plan.own_code())
        self.fingerprint = {n: x for n, x in self.fingerprint.items() if now.get(n) == x}
        result = to_dataset(self.plan, values)
        result.attrs["checksum"] = _checksum(result.attrs["settings"], values)
        result.attrs |= {"code": CODE, "fingerprint": json.dumps(self.fingerprint)}
        self._write(result.to_netcdf(engine="h5netcdf"))

    def _write(self, content: bytes | memoryview) -> None:
        try:
            write_atomically(self.path, content)
        except FileInUse:
            write_atomically(self.spare, content)
        else:
            self.spare.unlink(missing_ok=True)
