"""A figure's curves as rows of a table: ours as they were run, and a reader's as they are drawn."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryFormatter
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FuncFormatter

from ris_lib.scenario import FIELDS

# Reading points back from Matplotlib


def all_axes(fig: Figure) -> list[Axes]:
    """Return a figure's axes, and then its insets."""
    return list(dict.fromkeys([*fig.axes, *fig.findobj(Axes)]))


def _place(ax: Axes) -> Any:
    return ax.get_subplotspec() or ax.get_position(original=True).bounds


def twins_of(ax: Axes) -> list[Axes]:
    """Return the axes that lie in the same place, with this one among them."""
    axes = ax.figure.axes if ax in ax.figure.axes else [ax]
    return [x for x in axes if _place(x) == _place(ax)]


def axis_labels(ax: Axes) -> tuple[str, str]:
    """Return the labels of x and y. One that is missing may stand on an axis that is shared."""
    x = [x.get_xlabel() for x in (ax, *ax.get_shared_x_axes().get_siblings(ax))]
    y = [x.get_ylabel() for x in (ax, *ax.get_shared_y_axes().get_siblings(ax))]
    of_all = ax.figure.get_supxlabel(), ax.figure.get_supylabel()
    return next(filter(None, x), of_all[0]), next(filter(None, y), of_all[1])


def items_of(ax: Axes) -> list[Any]:
    """Return all that has been drawn in these axes, and can have a label."""
    return [*ax.lines, *ax.collections, *ax.containers, *ax.patches, *ax.images]


def label_of(item: Any) -> str:
    """Return an item's label, or nothing if a legend would skip it."""
    label = str(item.get_label() or "")
    return "" if label.startswith("_") else label


def line_points(line: Line2D) -> dict[str, Any]:
    """Return a line's points in the units of its axes. What is masked becomes NaN."""
    if line.axes and line.get_transform() is not line.axes.transData:  # as from axhline or axline
        x, y = (line.get_transform() - line.axes.transData).transform(line.get_xydata()).T
        return {"x": x, "value": y}
    x, y = line.get_xdata(), line.get_ydata()
    x, y = (np.ma.filled(v.astype(float), np.nan) if np.ma.isMaskedArray(v) else v for v in (x, y))
    return {"x": x, "value": y}


def _bars(bars: BarContainer) -> dict[str, Any]:
    """Return the tops of bars that rise from one level, and the lengths of stacked ones."""
    bases = np.array([bar.get_y() for bar in bars])
    lengths = np.array([bar.get_height() for bar in bars])
    level = bases[0] if (bases == bases[0]).all() else 0
    return {"x": [bar.get_center()[0] for bar in bars], "value": level + lengths}


def as_the_axis_reads(ax: Axes, x: Any) -> Any:
    """Return x as a reader would take it from the ticks.

    Bars are often drawn at 0, 1, 2, or a little beside, with a name or another number at each.
    """
    if np.asarray(x).dtype.kind not in "iuf" or not len(x):
        return x
    if ax.name == "polar":
        return np.degrees(x)
    formatter, ticks = ax.xaxis.get_major_formatter(), np.asarray(ax.get_xticks())
    if not isinstance(formatter, FixedFormatter | FuncFormatter | StrCategoryFormatter):
        return x
    texts = np.array(formatter.format_ticks(list(ticks)), str)
    ticks, texts = ticks[texts != ""], texts[texts != ""]
    if not len(ticks) or not np.allclose(np.diff(ticks), 1):
        return x
    try:
        names = np.char.replace(texts, "−", "-").astype(float)
    except ValueError:
        names = texts
    if names is not texts and np.allclose(names, ticks):  # each tick names its own place
        return x
    nearest = abs(np.subtract.outer(x, ticks)).argmin(axis=1)
    beside = x - ticks[nearest]
    return names[nearest] if np.allclose(beside, beside[0]) and abs(beside[0]) < 0.5 else x


def panel_name(fig: Figure, ax: Axes) -> str:
    """Return a panel's title. Without one, it gets its number if there are several."""
    titles = [x.get_title(side) for x in twins_of(ax) for side in ("center", "left", "right")]
    panels = list(dict.fromkeys(twins_of(x)[0] for x in all_axes(fig)))
    number = f"panel {panels.index(twins_of(ax)[0]) + 1}" if len(panels) > 1 else ""
    return next(filter(None, titles), number)


def _with_error_bars(points: dict[str, Any], bars: Any) -> dict[str, Any] | None:
    """Add the ends of error bars to their points, if those are vertical and at every point."""
    if bars is None or not (bars.has_xerr or bars.has_yerr):
        return points or None
    segments = bars.lines[2][-1].get_segments()
    if bars.has_xerr or len(points.get("x", segments)) != len(segments):
        return None
    corners = np.array([x if len(x) else np.full((2, 2), np.nan) for x in segments])
    ends = corners[:, :, 1]
    return {"x": corners[:, 0, 0], "low": ends.min(axis=1), "high": ends.max(axis=1)} | points


def points_of(item: Any) -> tuple[Artist, dict[str, Any] | None]:
    """Return the artist and the points of a line, or of a set of dots, bars or error bars.

    Anything else does not fit a table of x and y, and has no points.
    """
    if type(item) is Line2D:
        return item, line_points(item)
    if type(item) is PathCollection:
        x, y = np.ma.filled(item.get_offsets(), np.nan).T
        return item, {"x": x, "value": y}
    if isinstance(item, ErrorbarContainer) and label_of(item):
        points = {} if item.lines[0] is None else line_points(item.lines[0])
        return item.get_children()[0], _with_error_bars(points, item)
    if (
        isinstance(item, BarContainer)
        and label_of(item)
        and item.orientation == "vertical"
        and item
    ):
        return item[0], _with_error_bars(_bars(item), item.errorbar)
    return item, None


# The table


COLUMNS = (
    "panel", "curve", "kind", "statistic", "x_name", "x_unit", "x", "quantity", "unit", "value",
    "low", "high", "trials", "parameters",
)  # fmt: skip
_NO_WIDTH = "\N{ZERO WIDTH SPACE}"
_RECORDS: WeakKeyDictionary[Artist, dict[str, Any]] = WeakKeyDictionary()
# Spreadsheets and MATLAB guess a file's encoding, so our own words are plain ASCII.
_SPELLED = str.maketrans({"κ": "kappa", "²": "^2", "−": "-"})


def record(
    line: Line2D, x_label: str, y_label: str, kind: str = "simulated", **columns: Any
) -> None:
    """Mark a line as a curve of its figure's CSV. A label ends with its unit in brackets.

    `columns` may give the `statistic`, the `trials`, the interval's `low` and `high`, the
    `parameters` that it was run with, and a `curve` name or a `value` other than the line's own.
    """
    (x_name, x_unit), (quantity, unit) = _name_and_unit(x_label), _name_and_unit(y_label)
    named = {"x_name": x_name, "x_unit": x_unit, "quantity": quantity, "unit": unit, "kind": kind}
    points = {"curve": line.get_label(), "x": line.get_xdata(), "value": line.get_ydata()}
    points["as_drawn"] = _as_text(line_points(line))
    _RECORDS[line] = named | points | columns


def _name_and_unit(label: str) -> tuple[str, ...]:
    return re.findall(r"^(.*?)(?: [(\[](\D[^()]*)[)\]])?$", " ".join(label.split()))[0]


def _as_text(points: dict[str, Any]) -> str:
    """Return what tells whether the reader has edited a line since we recorded it."""
    return repr([np.asarray(points[name]).tolist() for name in ("x", "value")])


def _record_item(ax: Axes, artist: Artist, name: str, points: dict[str, Any]) -> None:
    if name and _RECORDS.get(artist, {}).get("as_drawn") != _as_text(points):
        x = as_the_axis_reads(ax, points["x"])
        _RECORDS[artist] = {"kind": "drawn", **points, "x": x}
    found = _RECORDS.get(artist, {})
    found["curve"] = name or found.get("curve")
    columns = (("x_name", "x_unit"), ("quantity", "unit"))
    for label, (column, unit) in zip(axis_labels(ax), columns, strict=True):
        words, in_brackets = _name_and_unit(label)
        found |= {column: words or found.get(column), unit: in_brackets or found.get(unit)}
    if ax.name == "polar" and found.get("kind") == "drawn":
        found["x_unit"] = "deg"


def record_as_labelled(fig: Figure) -> list[str]:
    """Give the CSV the labels that the figure has now, and all points that have a label.

    Return the labels of whatever the CSV cannot hold.
    """
    left_out = [label_of(item) for item in (*fig.lines, *fig.patches, *fig.artists)]
    for ax in all_axes(fig):
        for item in items_of(ax):
            artist, points = points_of(item)
            if points is None:
                left_out.append(label_of(item))
            else:
                _record_item(ax, artist, label_of(item), points)
    return [label for label in left_out if label]


def literal(text: object) -> str:
    """Keep Matplotlib from reading a label as maths, or from hiding it for its underscore."""
    return re.sub("^_", f"{_NO_WIDTH}_", str(text).replace("$", r"\$"))


def _as_typed(label: str) -> str:
    return label.replace(r"\$", "$").removeprefix(_NO_WIDTH)


def settings_of(result: xr.Dataset) -> str:
    """Return what this part of a result was run with: the sizes, and all that is no default."""
    run = json.loads(result.attrs["settings"])
    fields = run["scenario"] | {name: result[name].values.tolist() for name, _ in run["sweep"]}
    shown = {
        name: fields[name]
        for name, field in FIELDS.items()
        if name in fields and (not field.kw_only or fields[name] != field.default)
    }
    shown |= {name: fields[name] for name, _ in run["sweep"] if name not in FIELDS}
    shown |= {
        name: run[name]
        for name in ("known_cfo", "channels", "surface", "frontend")
        if run.get(name)
    }
    shown |= {"scheme": result.scheme.values.tolist(), "seed": run["seed"]}
    return "; ".join(f"{name}={value}" for name, value in shown.items())


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    """Return a CSV file. One that is not ASCII starts with the mark that tells Excel of UTF-8."""
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def inert(value: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value


def as_cell(value: Any, digits: int = 7) -> Any:
    """Return a number or a label as the CSV holds it."""
    if isinstance(value, float):
        return f"{value:.{digits}g}" if math.isfinite(value) else ""
    return (
        inert(_as_typed(value).translate(_SPELLED)) if isinstance(value, str) and value else value
    )


def curve_rows(fig: Figure, parameters: str) -> Iterator[Iterable[Any]]:
    """Yield the header, and a row for each point. `parameters` are for curves that name none."""
    yield COLUMNS
    for ax in all_axes(fig):
        for line in filter(_RECORDS.__contains__, ax.get_children()):
            found = {"panel": panel_name(fig, ax), "parameters": parameters} | _RECORDS[line]
            columns = np.broadcast_arrays(*(np.asarray(found.get(name, "")) for name in COLUMNS))
            # A reader's x may be a frequency in hertz, whose steps lie in the later digits.
            digits = [12 if x == "x" and found["kind"] == "drawn" else 7 for x in COLUMNS]
            for row in zip(*(column.tolist() for column in columns), strict=True):
                yield map(as_cell, row, digits)
