"""What a figure plots, as plain data. It is saved with the output, and the tests compare it."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

KEY = "ris_book"
"""The entry of an output's metadata that holds `plotted` figures, or a tolerance for its text."""

SHARE = 0.002
"""A point may move by this share of its axis: about a pixel."""
_POINTS = 50  # a longer series is thinned to so many
_LOOSE: WeakKeyDictionary[Artist, dict[str, Any]] = WeakKeyDictionary()


def loosely(lines: list[Artist], within: Any = 0, share: float = 0) -> None:
    """Let the heights of `lines` differ by `within`, plus a `share` of each, on another machine.

    This is for what rounding decides, such as the end of a non-convex search. `within` is one
    number or one for each point. With one number the lines may differ in length too.
    """
    for line in lines:
        _LOOSE[line] = {"within": _text(within), "share": share, "loose": True}


def _text(values: Any) -> str:
    """Write numbers on one line, since a notebook file would give each its own."""
    return " ".join(f"{x:.5g}" for x in np.ravel(values))


def _tolerance(axis: Axis) -> dict[str, Any]:
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        return {"within": "0", "share": round((high / low) ** SHARE - 1, 5)}
    return {"within": _text(SHARE * (high - low)), "share": 0}


def _marks(ax: Axes) -> Iterator[tuple[Artist, str, np.ndarray]]:
    """Yield each line, band, set of bars or rectangle, with its look and its (x, y) points."""
    for line in ax.lines:
        look = f"line {to_hex(line.get_color())} {line.get_marker()} {line.get_linestyle()}"
        points = np.transpose(line.get_data_3d()[:2]) if ax.name == "3d" else line.get_xydata()
        yield line, look, points
    for shapes in ax.collections:
        corners = [path.vertices for path in shapes.get_paths()]
        points = np.vstack([np.empty((0, 2)), *corners, shapes.get_offsets()])
        yield shapes, "shapes", points
    for patch in ax.patches:
        yield patch, "patch", patch.get_patch_transform().transform(patch.get_path().vertices)[:3]


def _series(ax: Axes) -> Iterator[dict[str, Any]]:
    for artist, look, points in _marks(ax):
        label = "" if (artist.get_label() or "_").startswith("_") else artist.get_label()
        if artist not in _LOOSE and len(points) > _POINTS:
            look += f", {len(points)} points"
            points = points[np.linspace(0, len(points) - 1, _POINTS).astype(int)]
        x, y = np.ma.filled(points, np.nan).reshape(-1, 2).T
        series = {"name": f"{label} ({look})".strip(), "x": _text(x), "y": _text(y)}
        yield series | ({"tolerance": _LOOSE[artist]} if artist in _LOOSE else {})
    for image in ax.images:
        tolerance = {"within": _text(SHARE * np.ptp(image.get_clim())), "share": 0}
        values = _text(image.get_array())
        yield {"name": "(image)", "x": "", "y": values, "tolerance": _LOOSE.get(image, tolerance)}


def _words(ax: Axes) -> list[str]:
    """The title, the axis labels and scales, any names along the axes, and the legend."""
    words = [ax.get_title()]
    for axis in (ax.xaxis, ax.yaxis):
        ticks = map(str, axis.get_major_formatter().format_ticks(axis.get_majorticklocs()))
        names = [tick for tick in ticks if tick[:1].isalpha() or tick[-1:].isalpha()]
        words += [axis.get_label_text(), axis.get_scale(), *names]
    legend = ax.get_legend()
    return words + [text.get_text() for text in (legend.get_texts() if legend else ())]


def plotted(fig: Figure) -> list[dict[str, Any]]:
    """Describe each panel: its words, its series, and how far a point may move."""
    return [
        {
            "words": " | ".join(_words(ax)),
            "x": _tolerance(ax.xaxis),
            "y": _tolerance(ax.yaxis),
            "series": list(_series(ax)),
        }
        for ax in fig.axes
        if ax.get_label() != "<colorbar>"
    ]
