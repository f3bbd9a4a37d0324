"""A study's results for a chapter: the stored ones, or fresh ones if a parameter has changed."""

import dataclasses
import math
import warnings
from typing import Any

import xarray as xr

import ris_lib as ris
from ris_lib.files.channel_files import as_channels
from ris_lib.scenario import FIELDS, scattered_share

from ..figures.plots import db
from ..studies.catalogue import LARGE, STUDIES, Study
from ..studies.stored import Run, load, stored_as
from .parameters import Parameters


def _lengthen_refresh(
    fields: dict[str, Any], sweep: dict[str, list[Any]], channels: ris.Channels | None
) -> None:
    """Give the short frame at least the blocks that the reader's sizes need."""
    sizes = {}
    for name, hardest in (("users", max), ("antennas", min), ("elements", max)):
        values = sweep.get(name, [fields.get(name, FIELDS[name].default)])
        sizes[name] = getattr(channels, name) if channels else hardest(values)
    least = ris.least_refresh_blocks(ris.Scenario(**sizes))
    if "refresh_blocks" in sweep:
        sweep["refresh_blocks"] = sorted({max(x, least) for x in sweep["refresh_blocks"]})
    elif fields.get("refresh_blocks", FIELDS["refresh_blocks"].default) < least:
        fields["refresh_blocks"] = least


def _drop_short_periods(fields: dict[str, Any], sweep: dict[str, list[Any]]) -> None:
    """Keep the periods that hold any long frame and the data, at the reader's sizes."""
    names = ("users", "elements", "taps")
    s = ris.Scenario(**{n: max(sweep.get(n, [fields.get(n, FIELDS[n].default)])) for n in names})
    blocks = max(sweep.get("data_blocks", [fields.get("data_blocks", s.paths)]))
    samples = (2 * s.paths + blocks + 2 * s.users) * (s.subcarriers + s.prefix_length)
    sweep["refresh_period_s"] = [
        x for x in sweep["refresh_period_s"] if x * s.bandwidth_hz > samples
    ]


def _array_gain_db(s: ris.Scenario) -> float:
    """Lines of sight add in amplitude over the paths, and scattered taps in power."""
    scattered = scattered_share(s)
    return db(s.antennas * ((1 - scattered) * s.paths**2 + scattered * s.paths))


def _follow_array_gain(sweep: dict[str, list[Any]], s: ris.Scenario) -> None:
    """Extend the Eb/N0 axis to where the reader's bit errors fall."""
    if shift_db := round(_array_gain_db(ris.Scenario()) - _array_gain_db(s)):
        print(f"The Eb/N0 axis is extended by {abs(shift_db)} dB, to suit your array gain.")
        sweep["ebn0_db"] = sorted({x + shift for x in sweep["ebn0_db"] for shift in (0, shift_db)})


def _reaches(study: Study, name: str) -> bool:
    """Tell whether a field can change a study at all."""
    if name == "ebn0_db":
        return "ber" in study.metrics
    return study.channels is None or name == "snr_db"


def _adapted(study: Study, p: Parameters) -> Study:
    """Apply the reader's values. One value joins a study's last axis, and replaces any other."""
    fields, sweep = dict(study.fields), dict(study.sweep)
    for name, value in p.changed.items():
        if name in sweep:
            sweep[name] = sorted({*sweep[name], value}) if name == list(sweep)[-1] else [value]
        elif _reaches(study, name):
            fields[name] = value
    sweep |= {name: sorted(values) for name, values in p.sweep.items() if name in sweep}
    s = p.scenario
    if "ebn0_db" in sweep and "ebn0_db" not in p.typed:
        _follow_array_gain(sweep, s)
    if "elements" in sweep:
        if few := [r for r in sweep["elements"] if r < s.users - 1]:
            print(
                f"{s.users} users need at least {s.users - 1} elements, so R = {few} is left out."
            )
        sweep["elements"] = [r for r in sweep["elements"] if r >= s.users - 1] or [s.elements]
    if "users" in sweep:
        sweep["users"] = [k for k in sweep["users"] if k <= s.paths]
    if "scattered" in sweep.get("snr_reference", ()):  # a pure line of sight has no such power
        sweep["kappa_db"] = [k for k in sweep["kappa_db"] if k < math.inf]
    channels = study.channels and (p.channels or study.channels)
    if "refresh" in study.schemes:
        _lengthen_refresh(fields, sweep, as_channels(channels))
    if "refresh_period_s" in sweep and p.changed:
        _drop_short_periods(fields, sweep)
    return dataclasses.replace(study, fields=fields, sweep=sweep, channels=channels)


def results(name: str, p: Parameters, live: bool = False) -> Run:
    """Return a study for the reader's parameters. `live` adds a run at the smallest array."""
    study = STUDIES[name] if name in LARGE else _adapted(STUDIES[name], p)

    for axis in sorted(p.typed & set(p.sweep) - set(study.sweep)):
        if _reaches(study, axis):
            kept = study.fields.get(axis, FIELDS[axis].default)
            print(f"The study {name!r} does not sweep {axis}, and keeps {axis} = {kept}.")

    def simulate(**changes: Any) -> xr.Dataset:
        arguments = study.arguments() | {"seed": p.seed} | changes
        with warnings.catch_warnings():  # a study is written for all its chapter's parameters
            warnings.filterwarnings("ignore", ".* has no effect|.*: cfo_crb of ofdma_uncorrected")
            warnings.filterwarnings("ignore", "Plain least squares .* frame of 'staircase")
            result = ris.simulate(**arguments, trials=p.trials, progress=p.trials > 100)
        return result.assign_attrs(study=name)

    if study != STUDIES[name] or stored_as(name) is None:
        cause = "Parameters changed" if stored_as(name) else "No longer stored"
        print(f"{cause}: the study {name!r} is computed afresh from {p.trials} trials.")
        return Run(simulate(), fresh=True)
    small = {
        axis: values[:1] if axis == "antennas" else values for axis, values in study.sweep.items()
    }
    return Run(load(name), simulate(sweep=small) if live else None)
