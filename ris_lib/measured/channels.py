"""`load_channels`: the channels that a user brings, scaled for `simulate`."""

import dataclasses
import hashlib
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from .array_files import Entry, listed_numbers, open_arrays, wholes, with_joined_parts
from .layout import AXES, Described, Notes, assemble, find, parse_layout
from .tones import POOR_FIT


@dataclass(frozen=True, eq=False, repr=False)
class Channels:
    """Channels from `load_channels`. Print it to see the sizes and the normalization.

    Attributes
    ----------
    g : (realization, user, antenna, path, tap)
        Scaled so that each user's mean cascaded channel has power 1.
    gain_db : (user,)
        That mean power as it was in the file.
    unused : names
        The file's other variables.
    notes : sentences
        How much energy was cut, and any doubt about how the file was read.
    """

    g: Array
    gain_db: Array
    unused: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def users(self) -> int:
        """The number of users, K."""
        return int(self.g.shape[1])

    @property
    def antennas(self) -> int:
        """The number of antennas, M."""
        return int(self.g.shape[2])

    @property
    def elements(self) -> int:
        """The number of RIS elements, R."""
        return int(self.g.shape[3]) - 1

    @property
    def taps(self) -> int:
        """The number of taps, L."""
        return int(self.g.shape[4])

    @cached_property
    def direct_power(self) -> Array:
        """Each user's mean direct-path power, over that of one cascaded channel."""
        return (abs(self.g[:, :, :, 0]) ** 2).sum(axis=-1).mean(axis=(0, 2))

    @cached_property
    def digest(self) -> str:
        """Identifies the values in a checkpoint."""
        content = np.ascontiguousarray(self.g, np.complex64).tobytes()
        return hashlib.sha256(repr(self.g.shape).encode() + content).hexdigest()

    def __repr__(self) -> str:
        def listed(values: Iterable[float]) -> str:
            return ", ".join(f"{value:.1f}" for value in values)

        with np.errstate(divide="ignore"):
            direct = 10 * np.log10(self.direct_power)
        unused = [f"Not used: {', '.join(self.unused)}."] if self.unused else []
        summary = (
            f"Channels: {len(self.g)} realization(s), {self.users} users, "
            f"{self.antennas} antennas, {self.elements} elements, {self.taps} taps.\n"
            f"Each user's mean cascaded channel was scaled from {listed(self.gain_db)} dB to 0 dB, "
            "and snr_db refers to it. In simulate, transmit_dbm restores those gains."
        )
        kept = f"The direct path keeps its relative strength: {listed(direct)} dB."
        if not self.direct_power.any():
            kept = "There is no direct path."
        return "\n".join([summary, kept, *unused, *self.notes])


def normalized(g: Array) -> Channels:
    """Scale each user so that its mean cascaded channel has power 1."""
    g = np.array(g if g.ndim == 5 else g[None], complex, order="C")
    if g.shape[3] < 2:
        raise ValueError(
            "g must have at least 2 paths, the direct one and then one for each element"
        )
    power = (abs(g[:, :, :, 1:]) ** 2).sum(axis=-1).mean(axis=(0, 2, 3))
    if not ((power > 0) & np.isfinite(power)).all():
        raise ValueError(
            f"every user needs some reflected power, but their mean powers are {power}"
        )
    # HDF5, and an array that was allocated beforehand, hold zeros until they are written.
    if unwritten := (np.flatnonzero(~g.any(axis=(1, 2, 3, 4))) + 1).tolist():
        raise ValueError(
            f"realization(s) {listed_numbers(unwritten)} of {len(g)}, counted from 1, are all "
            "zero, as if they were never written; cut them out"
        )
    g /= np.sqrt(power)[:, None, None, None]
    g.flags.writeable = False
    return Channels(g, 10 * np.log10(power))


# Loading


_EXPECTED = (
    "Expected g (user, antenna, path, tap), optionally with a leading realization axis; or "
    "user_ris (user, element, tap), ris_bs (element, antenna, tap) and optionally "
    "direct (user, antenna, tap). For anything else, give a layout such as "
    '"user_ris=H(element, user, realization); ris_bs=G(antenna, element, realization)".'
)
_SETTINGS = ("text", "logical", "object")  # never a channel


def _named(entries: list[Entry], key: str) -> Entry | None:
    """Find one standard name, in any letter case and inside any struct."""
    matches = [e for e in entries if (e.short_name or "g") == key and e.kind not in _SETTINGS]
    matches = [e for e in matches if e.size]
    # A setting of the same name does not compete with an array.
    arrays = [e for e in matches if e.read and e.size > 1]
    if len(arrays) > 1:
        raise ValueError(f"{' and '.join(e.name for e in arrays)} could each be {key}; keep one")
    return next(iter(arrays or [e for e in matches if not e.read] or matches), None)


def _standard_layout(entries: list[Entry]) -> dict[str, Described]:
    """Return the layout that the standard names imply, if no other array could be a channel."""
    found = {key: entry for key in AXES if (entry := _named(entries, key))}
    if {"user_ris", "ris_bs"} <= set(found):
        found.pop("g", None)
        links = math.prod(found["user_ris"].shape[:1] + found["ris_bs"].shape[1:2])
        if (direct := found.get("direct")) and direct.read and direct.size == 1 < links:
            del found["direct"]  # a flag
    elif "g" in found:
        found = {"g": found["g"]}
    else:
        raise ValueError("the channel arrays are missing")

    for entry in entries:
        is_named = entry.short_name in AXES and entry.kind not in _SETTINGS
        is_array = entry.size > 1 or entry.read is None
        could_be_channel = is_array and (
            is_named or entry.kind == "complex" or len(entry.shape) > 2
        )
        if could_be_channel and entry not in found.values():
            raise ValueError(f"{entry} may be a part of the channel, but would go unused")
        if entry in found.values() and entry.kind == "real" and entry.shape[2:][-1:] == (2,):
            raise ValueError(f"the last axis of {entry} may hold taps, or real and imaginary parts")

    def axes(key: str, entry: Entry) -> tuple[str, ...]:
        return ("realization",) * (key == "g" and len(entry.shape) > 4) + AXES[key]

    return {key: Described(entry.name, axes(key, entry)) for key, entry in found.items()}


def _with_taps(g: Array, taps: range, notes: Notes) -> Array:
    """Keep these taps of g, padded with zeros if need be, and say how much energy goes."""
    checks.fits_memory(f"the channel with taps={len(taps)}", 48 * g[..., 0].size * len(taps))
    energy, kept = (abs(g) ** 2).sum(axis=(0, 1, 2)), g[..., taps.start : taps.stop]
    profiles = [x.sum(axis=0) / (x.sum() or 1) for x in (energy, energy[1:])]
    lost, reflected = (np.sum(x[: taps.start]) + np.sum(x[taps.stop :]) for x in profiles)
    note = (
        f"Keeping {len(taps)} taps cut {100 * lost:.3g}% of the energy, and {100 * reflected:.3g}% "
        "of that of the cascaded channels."
    )
    windows = np.convolve(profiles[1], np.ones(len(taps)))[len(taps) - 1 :]
    if windows.max() > 1 - reflected + POOR_FIT:
        first, stop = windows.argmax(), windows.argmax() + len(taps)
        note += (
            f" Taps {first} to {stop - 1} hold {windows.max():.0%} of the latter. To keep those, "
            f"pass taps=range({first}, {stop}), or in a notebook channel_taps='{first}:{stop - 1}'."
        )
    notes[note] = max(lost, reflected) > POOR_FIT
    return np.pad(kept, [(0, 0)] * 4 + [(0, len(taps) - kept.shape[-1])])


def _checked_taps(taps: Any) -> range:
    if not checks.is_list(taps):
        return range(checks.whole("taps", taps))
    first = checks.whole("the first of taps", taps[0] if len(taps) else None, 0)
    if taps[-1] != first + len(taps) - 1:
        raise ValueError(
            f"taps must be a count, or consecutive taps as in range(5, 13), got {taps}."
        )
    return range(first, first + len(taps))


def _note_empty_parts(g: Array, notes: Notes) -> None:
    """Name what is zero throughout. It may be blocked or dead, or never have been written."""
    is_heard = np.asarray(g[:, :, :, 1:].any(axis=-1))  # (realization, user, antenna, element)
    by_user = np.asarray(is_heard.any(axis=(2, 3)))
    empty = {
        "a user in realization(s)": ~by_user.all(axis=1),
        "antenna(s)": ~is_heard.any(axis=(0, 1, 3)),
        "element(s)": ~is_heard.any(axis=(0, 1, 2)),
    }
    if not any(map(np.any, empty.values())):
        empty["some links of user(s)"] = ~is_heard.all(axis=(0, 2, 3))
    for what, is_empty in empty.items():
        if numbers := (np.flatnonzero(is_empty) + 1).tolist():
            listed = listed_numbers(numbers)
            note = (
                f"The cascaded channels of {what} {listed} of {is_empty.size}, counted from 1, are "
                "all zero, and lower the gain and every rate. If they were never written, cut them "
                "from the file."
            )
            notes[note] = True


def _load(
    entries: list[Entry], matlab: bool, layout: dict[str, Described] | None, taps: range | None
) -> tuple[Channels, Notes]:
    described, notes = layout or _standard_layout(wholes(entries)), Notes()
    g = assemble(described, entries, matlab, notes)
    _note_empty_parts(g, notes)
    if taps is not None and taps != range(g.shape[-1]):
        g = _with_taps(g, taps, notes)
    used = {find(entries, array.name).name for array in described.values()}
    unused = tuple(str(x) for x in wholes(entries) if not used & {x.name, *x.parts})
    return dataclasses.replace(normalized(g), unused=unused, notes=tuple(notes)), notes


def _listing(entries: list[Entry]) -> str:
    """Name a file's variables, with the large complex arrays first."""
    ranked = sorted(entries, key=lambda x: (x.kind != "complex", -x.size))
    more = f", and {len(ranked) - 30} more" * (len(ranked) > 30)
    return f"Found: {', '.join(map(str, ranked[:30])) or 'no readable arrays'}{more}."


def load_channels(
    path: str | os.PathLike[str],
    layout: Mapping[str, str] | str | None = None,
    *,
    taps: int | range | None = None,
) -> Channels:
    """Read channels from a MATLAB, NumPy, HDF5 or netCDF file, for `simulate`.

    Each user is scaled so that its mean cascaded channel has power 1.

    Parameters
    ----------
    layout : dict or str, optional
        Names the arrays and their axes, as in `{"g": "H(antenna, user, path, tap)"}`. Without
        it, the file must hold `g` (user, antenna, path, tap), optionally with a leading
        realization axis; or `user_ris` (user, element, tap), `ris_bs` (element, antenna, tap)
        and optionally `direct` (user, antenna, tap). It must then hold no other complex array.
    taps : int or range, optional
        Cut or pad the channel to this length, or keep these taps. It says how much energy was cut.
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise ValueError(f"channels must be the path of an existing file, got {path!r}.")
    described = None if layout is None else parse_layout(layout)
    taps = None if taps is None else _checked_taps(taps)
    entries: list[Entry] = []
    try:
        with open_arrays(Path(path).expanduser()) as (stored, matlab):
            entries = with_joined_parts(stored)
            channels, notes = _load(entries, matlab, described, taps)
    except Exception as error:  # the readers report damage under many exception types
        cause = str(error).rstrip(".")
        if type(error) is not ValueError or "Failed to read" in cause or "EOF" in cause:
            cause = f"it is truncated or damaged ({cause})"
        advice = _listing(entries) + ("" if layout else f" {_EXPECTED}")
        raise ValueError(
            f"Cannot load channels from {os.fspath(path)!r}: {cause}. {advice}"
        ) from error
    for alarm in filter(notes.get, notes):
        checks.warn(f"{os.fspath(path)!r}: {alarm}")
    return channels


def as_channels(channels: Any) -> Channels | None:
    """Accept what `simulate` takes as `channels`: loaded channels, a path, or the array g."""
    if channels is None or isinstance(channels, Channels):
        return channels
    if not checks.is_list(channels):
        return load_channels(channels)
    several = len(channels) > 0 and getattr(channels[0], "ndim", 3) == 4
    axes = ("realization",) * several + AXES["g"]
    return normalized(checks.finite_array("channels", channels, axes))
