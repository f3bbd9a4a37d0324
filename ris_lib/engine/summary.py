"""From per-trial values to a labelled result with intervals."""

import json
import warnings
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaincinv, stdtrit

from ..arrays import Array
from ..budget import user_snr_db
from ..transmission.data import data_bits
from .job import Job
from .metrics import BIT_METRICS, METRICS

FORMAT_VERSION = 1
STATS = ("mean", "low", "high", "median")
DOMINATED = 0.25
"""A mean is flagged when the largest 1% of at least 100 trials carry more than this share."""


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
    """Return those for one metric. The user's own may be negative.

    Where each trial of an own metric is 0 or 1, it is the share of some event. It then gets the
    interval of an error rate, so that no event at all gives an upper bound, and not [0, 0].
    """
    if metric in METRICS:
        return statistics(values, bits if metric in BIT_METRICS else None)
    is_share = (np.isin(values, (0, 1)) | np.isnan(values)).all(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):  # of the cells that are no share
        as_share = statistics(values, bits=np.ones(values.shape[:-1]))
    return np.where(is_share, as_share, statistics(values, signed=True))


def bits_per_trial(job: Job) -> Array:
    """Return the data bits of one trial in each cell."""
    return np.reshape([data_bits(cell.scenario) for cell in job.cells], job.shape[1:])


def _dominated(values: Array) -> Array:
    ranked = np.sort(np.nan_to_num(abs(values)), axis=-1)[..., ::-1]
    return ranked[..., : values.shape[-1] // 100].sum(axis=-1) > DOMINATED * ranked.sum(axis=-1)


def _labels(values: list[Any]) -> list[Any]:
    """Label an axis. NetCDF holds numbers and text, so lists, None and mixtures become text."""
    kinds = {type(value) for value in values}
    if not (kinds <= {int, float} or kinds in ({str}, {bool})):
        return [str(list(v) if isinstance(v, tuple) else v) for v in values]
    return values


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of the packages that a result depends on."""
    found = {}
    for package in ("ris_lib", "numpy", "scipy", "xarray", "h5netcdf"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def to_dataset(job: Job, values: Array) -> xr.Dataset:
    """Label `values` (metric, scheme, *sweep, trial) and add their statistics."""
    dims, bits = ("scheme", *job.axes), bits_per_trial(job)
    samples = [cell.airtime for cell in job.cells]
    variables: dict[str, Any] = {"samples": (dims, np.reshape(samples, job.shape[1:]))}
    for name, trials in zip(job.metrics, values, strict=True):
        variables[name] = (*dims, "stat"), statistics_of(name, trials, bits)
        variables[f"{name}_trials"] = (*dims, "trial"), trials
        variables[f"{name}_undefined"] = dims, np.isnan(trials).sum(axis=-1)
        variables[f"{name}_dominated"] = dims, _dominated(trials)
        if name in BIT_METRICS:
            errors = np.rint(np.nansum(trials, axis=-1) * bits)
            variables[f"{name}_errors"] = dims, errors.astype(np.int64)
    coords = {
        "scheme": [scheme.name for scheme in job.schemes],
        **{name: _labels(axis) for name, axis in job.axes.items()},
        "stat": list(STATS),
        "trial": np.arange(values.shape[-1]),
    }
    if any(point.transmit_dbm is not None for point in job.points):
        snr_db = np.full((len(job.points), max(point.users for point in job.points)), np.nan)
        for row, point in zip(snr_db, job.points, strict=True):
            row[: point.users] = user_snr_db(point)
        variables["user_snr_db"] = (
            (*dims, "user"),
            np.array([snr_db] * len(job.schemes)).reshape(*job.shape[1:], -1),
        )
    attrs = {
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(job.settings()),
        "seed": job.seed,
        "trials": values.shape[-1],
        "versions": json.dumps(package_versions()),
    }
    if job.channels is not None:
        attrs["channels"] = repr(job.channels)
    return xr.Dataset(variables, coords, attrs)
