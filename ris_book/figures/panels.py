"""A panel for each point of a sweep that a figure's own axes leave over."""

import itertools
import math
from typing import Any, Literal

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .curve_table import literal
from .display import figure

_SYMBOLS = {"users": "K", "taps": "L", "antennas": "M", "elements": "R"}
_SYMBOLS |= {"kappa_db": "κ (dB)", "snr_db": "SNR (dB)"}
_PLACES = {200: "mirror geometry", 0: "off the mirror direction"}
_MOST_COLUMNS = 3

Place = dict[str, Any]


def _title(place: Place) -> str:
    parts = []
    for axis, value in place.items():
        if axis == "bs_y_m" and value in _PLACES:
            parts.append(_PLACES[value])
        else:
            parts.append(f"{_SYMBOLS.get(axis, axis)} = {literal(value)}")
    return ", ".join(parts)


def panel_grid(
    result: xr.Dataset, *drawn: str, height: float = 2.4, share_y: Literal["all", "row"] = "all"
) -> tuple[Figure, list[tuple[Axes, Place]]]:
    """Return a figure, and its titled panels, each with its values of the other swept axes.

    `drawn` are the axes that every panel shows. `height` is that of a row, in inches.
    """
    axes = [str(axis) for axis in result["samples"].dims if axis not in ("scheme", *drawn)]
    axes.sort(key=lambda axis: axis == "bs_y_m")  # the two places stand side by side
    values = [result[axis].values.tolist() for axis in axes]
    places = [dict(zip(axes, point, strict=True)) for point in itertools.product(*values)]

    # The last axis that varies runs along a row, and wraps round if it is long.
    varying = [len(x) for x in values if len(x) > 1] or [1]
    columns = 2 if varying[-1] == 4 else min(varying[-1], _MOST_COLUMNS)
    rows = math.ceil(len(places) / columns)
    fig, grid = figure(
        rows, columns, 0.8 + height * rows, sharex=True, sharey=share_y, squeeze=False
    )
    for spare in grid.flat[len(places) :]:
        spare.remove()
    for ax, place in zip(fig.axes, places, strict=True):
        ax.set_title(_title(place))
    return fig, list(zip(fig.axes, places, strict=True))
