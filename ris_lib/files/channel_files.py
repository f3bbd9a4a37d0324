"""Loading the channels that users bring."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from .array_files import open_arrays
from .assembly import assemble, find
from .channels import Channels, normalized
from .entry import Entry, wholes, with_joined_parts
from .guessing import doubts, standard_layout, suggested_layout
from .layout import AXES, STANDS_FOR, Described, parse_layout, written

__all__ = ["AXES", "Channels", "as_channels", "load_channels"]


_EXPECTED = (
    "Expected g (user, antenna, path, tap), optionally with a leading realization axis; or "
    "user_ris (user, element, tap), ris_bs (element, antenna, tap) and optionally "
    "direct (user, antenna, tap)."
)


def _with_taps(g: Array, taps: int) -> tuple[Array, float, float]:
    """Cut or pad g. Also return the shares of all energy and of the reflected energy that go."""
    checks.fits_memory(f"the channel with taps={taps}", 48 * g[..., 0].size * taps)
    energy = (abs(g) ** 2).sum(axis=(0, 1, 2))  # (path, tap)
    lost, reflected = (float(x[:, taps:].sum() / (x.sum() or 1)) for x in (energy, energy[1:]))
    kept = g[..., :taps]
    return np.pad(kept, [(0, 0)] * 4 + [(0, taps - kept.shape[-1])]), lost, reflected


def _load(
    entries: list[Entry], matlab: bool, layout: dict[str, Described] | None, taps: int | None
) -> tuple[Channels, list[str]]:
    """Return the channels, and what must be warned of."""
    described = layout or standard_layout(wholes(entries))
    g, arrays = assemble(described, entries, matlab)
    notes, alarms = [], []
    if layout is None:
        reasons, better = doubts(described, wholes(entries), arrays)
        if reasons:
            alarms.append(
                f"The file was read as {written(described)}, which is doubtful: "
                f"{'; '.join(reasons)}. {_advice(entries, better)}"
            )
    if any(set(STANDS_FOR) & set(array.axes) for array in described.values()):
        notes.append(f"Its tones became {g.shape[-1]} taps, which cut no energy beyond rounding.")
    if taps is not None and taps != g.shape[-1]:
        g, lost, reflected = _with_taps(g, taps)
        (alarms if max(lost, reflected) > 0.01 else notes).append(
            f"Keeping {taps} taps cut {100 * lost:.3g}% of the energy, and {100 * reflected:.3g}% "
            "of that of the reflected paths."
        )
    used = {find(entries, array.name).name for array in described.values()}
    unused = tuple(str(x) for x in wholes(entries) if not used & {x.name, *x.parts})
    return dataclasses.replace(normalized(g), unused=unused, notes=(*notes, *alarms)), alarms


def _advice(entries: list[Entry], guess: dict[str, Described] | None) -> str:
    found = f"Found: {', '.join(map(str, entries[:30])) or 'no readable arrays'}."
    if not guess:
        return f"{found} A layout says what they hold; see help(load_channels)."
    return f"{found} To say what it holds, check this guess and pass it: layout={written(guess)}"


def load_channels(
    path: str | os.PathLike[str],
    layout: Mapping[str, str] | str | None = None,
    *,
    taps: int | None = None,
) -> Channels:
    """Read channels from a MATLAB, NumPy or HDF5 file, for `simulate`.

    Each user is scaled so that its mean reflected path has power 1.

    Parameters
    ----------
    layout : dict or str, optional
        Names the arrays and their axes, as in `{"g": "H(antenna, user, path, tap)"}`. Without
        it, the file must hold `g` (user, antenna, path, tap), optionally with a leading
        realization axis; or `user_ris` (user, element, tap), `ris_bs` (element, antenna, tap)
        and optionally `direct` (user, antenna, tap).
    taps : int, optional
        Cut or pad the channel to this length. The result says how much energy was cut.
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise ValueError(f"channels must be the path of an existing file, got {path!r}.")
    described = None if layout is None else parse_layout(layout)
    taps = None if taps is None else checks.whole("taps", taps)
    entries: list[Entry] = []
    try:
        with open_arrays(Path(path).expanduser()) as (stored, matlab):
            entries = with_joined_parts(stored)
            channels, alarms = _load(entries, matlab, described, taps)
    except Exception as error:  # the readers report damage under many exception types
        cause = str(error).rstrip(".")
        if type(error) is not ValueError or "Failed to read" in cause or "EOF" in cause:
            cause = f"it is truncated or damaged ({cause})"
        guess = suggested_layout(wholes(entries)) if entries and layout is None else None
        advice = _advice(entries, guess) + ("" if layout else f" {_EXPECTED}")
        raise ValueError(
            f"Cannot load channels from {os.fspath(path)!r}: {cause}. {advice}"
        ) from error
    for alarm in alarms:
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
