"""A sweep's axes and its points, checked."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .. import checks
from ..files.channels import Channels
from ..scenario import FIELDS, PER_USER, STAGES, Scenario, checked_field
from .arguments import Label, copy_of, keywords, warn_of_namesakes

MAX_POINTS = 100_000


def as_list(name: str, values: Any) -> list[Any]:
    if checks.is_list(values) and len(values) > MAX_POINTS:
        raise ValueError(f"{name} must hold at most {MAX_POINTS} values, got {len(values)}.")
    values = np.asarray(values).tolist() if hasattr(values, "ndim") else values
    items = list(values) if checks.is_list(values) else [values]
    if not items:
        raise ValueError(f"{name} must hold at least one value, got {values!r}.")
    return items


def refuse_repeats(name: str, values: list[Any]) -> None:
    if len(set(values)) < len(values):
        raise ValueError(f"{name} must not repeat a value, got {values}.")


def _checked_argument(name: str, value: Any) -> Any:
    """Return one value of a swept argument of the user's, as a result can hold it."""
    if checks.is_list(value):
        if len(value) > MAX_POINTS:
            raise ValueError(
                f"A value of sweep[{name!r}] must hold at most {MAX_POINTS} numbers, got "
                f"{len(value)}. To sweep a range, give it without the brackets around it."
            )
        label = Label(_checked_argument(name, x) for x in value)
        label.given = copy_of(value)
        return label
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, str | int | float | None) or value != value:
        raise ValueError(
            f"sweep[{name!r}] must hold numbers, text or lists of them, got {value!r}. "
            "Sweep a complex number by its two parts, and any other object by a name."
        )
    return value


def split_sweep(
    sweep: Mapping[str, Any] | None, functions: Collection[Any] = ()
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Split a sweep into fixed values and axes. A flat list of a per-user field is one value.

    An axis is a scenario field, or a keyword-only argument of one of the `functions`.
    """
    if not isinstance(sweep, Mapping | None):
        raise ValueError(f"sweep must map scenario fields to lists of values, got {sweep!r}.")
    fixed, axes = {}, {}
    own = sorted(set().union(*map(keywords, functions))) if sweep else []
    for name, given in (sweep or {}).items():
        if name not in FIELDS and name not in own:
            error = checks.unknown("scenario field", name, [*FIELDS, *own])
            raise ValueError(f"{error} To sweep your own function's argument, put it after a *.")
        if name in FIELDS and name in own:
            message = f"The sweep sets the scenario's {name}, and not your function's argument."
            checks.warn(f"{message} Rename that one to sweep it.")
        warn_of_namesakes(name, functions)
        values = as_list(f"sweep[{name!r}]", given)
        if name in PER_USER and not any(map(checks.is_list, values)):
            fixed[name] = given
            continue
        if name in FIELDS:
            axes[name] = [checked_field(name, x) for x in values]
        else:
            is_matrix = getattr(given, "ndim", 0) > 1  # whose rows stay arrays
            values = list(np.asarray(given)) if is_matrix else values
            axes[name] = [_checked_argument(name, x) for x in values]
        refuse_repeats(f"sweep[{name!r}]", axes[name])
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"sweep must have at most {MAX_POINTS} points, got {count}.")
    return fixed, axes


def sweep_points(base: Mapping[str, Any], axes: dict[str, list[Any]]) -> list[Scenario]:
    points = (zip(axes, values, strict=True) for values in itertools.product(*axes.values()))
    return [Scenario(**{**base, **{n: x for n, x in point if n in FIELDS}}) for point in points]


def check_sweep(fields: Mapping[str, Any], sweep: Mapping[str, Any]) -> None:
    """Raise a ValueError unless every point of the sweep is a valid scenario."""
    fixed, axes = split_sweep(sweep)
    sweep_points({**fields, **fixed}, axes)


def with_channels(
    base: dict[str, Any], axes: dict[str, list[Any]], channels: Channels, was_loaded: bool
) -> dict[str, Any]:
    """Take the sizes from the channels, and refuse settings that they would override."""

    def values(name: str) -> list[Any]:
        return axes.get(name, [base[name]])

    sizes = {name: getattr(channels, name) for name in ("users", "antennas", "elements", "taps")}
    budgeted = any(x is not None for x in values("transmit_dbm"))
    kept = ["direct_db", "bandwidth_hz", "transmit_dbm"]
    if not budgeted:  # in a budget, the file's gains include the antennas'
        kept += ["transmit_gain", "receive_gain"]
    if "shared" in values("clock"):
        kept += ["carrier_hz"]
    for name, field in FIELDS.items():
        if STAGES[field.metadata["stage"]] == "channel" and name not in kept:
            if name in axes or (name not in sizes and base[name] != field.default):
                raise ValueError(f"{name} cannot be set or swept together with channels.")
    if "scattered" in values("snr_reference"):
        raise ValueError("snr_reference must be 'path' or 'total' together with channels.")

    cautions = []
    if any(base[name] != FIELDS[name].default for name in sizes):
        cautions += [
            f"The scenario has {name}={base[name]}, but the channels have {size}, which is used."
            for name, size in sizes.items()
            if base[name] != size
        ]
    if np.ptp(channels.gain_db) > 3 and not (budgeted or was_loaded):
        cautions.append(
            f"The users' gains of {channels.gain_db.round(1).tolist()} dB are all scaled to 0 dB, "
            "unless you set transmit_dbm."
        )
    if cautions:
        advice = "A function is taken as it is: channels=lambda scenario, rng: g."
        checks.warn(" ".join([*cautions, advice]))
    gains = {"path_gain_db": tuple(channels.gain_db.round(6).tolist())} if budgeted else {}
    return base | sizes | gains
