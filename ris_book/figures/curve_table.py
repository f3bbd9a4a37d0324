"""A figure's curves as rows of a table."""

import csv
import io
import json
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.category import UnitData
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ris_lib.scenario import FIELDS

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
    drawn = {"curve": line.get_label(), "x": line.get_xdata(), "value": line.get_ydata()}
    drawn["as_drawn"] = repr(np.asarray(_points(line)["value"]).tolist())
    _RECORDS[line] = named | drawn | columns


def _name_and_unit(label: str) -> tuple[str, ...]:
    return re.fullmatch(r"(.*?)(?: [(\[](\D[^()]*)[)\]])?", " ".join(label.split())).groups("")


def _error_bars(bars: ErrorbarContainer, count: int | None = None) -> dict[str, Any]:
    """Return the x and the ends of vertical error bars, if each of `count` points has one."""
    found = {}
    if bars.has_yerr:
        segments = bars.lines[2][-1].get_segments()
        points = np.array([x if len(x) else np.full((2, 2), np.nan) for x in segments])
        if count in (None, len(points)):
            ends = points[:, :, 1]
            found = {"x": points[:, 0, 0], "low": ends.min(axis=1), "high": ends.max(axis=1)}
    if bars.has_xerr or (bars.has_yerr and not found):
        message = "The CSV takes error bars only if they are vertical, and at every point."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return found


def _points(line: Line2D) -> dict[str, Any]:
    """Return a line's points in the units of its axes. What is masked becomes NaN."""
    if line.axes and line.get_transform() is not line.axes.transData:  # as from axhline or axline
        x, y = (line.get_transform() - line.axes.transData).transform(line.get_xydata()).T
        return {"x": x, "value": y}
    x, y = line.get_xdata(), line.get_ydata()
    x, y = (np.ma.filled(v.astype(float), np.nan) if np.ma.isMaskedArray(v) else v for v in (x, y))
    return {"x": x, "value": y}


def _named(ax: Axes, x: Any) -> Any:
    """Return the names at these places, if the horizontal axis has names."""
    is_named = isinstance(ax.xaxis.get_units(), UnitData) and np.allclose(x, np.rint(x))
    return ax.xaxis.get_major_formatter().format_ticks(x) if is_named else x


def _labelled(ax: Axes) -> Iterator[tuple[Artist, str, dict[str, Any]]]:
    """Yield each line, and each set of dots, bars or error bars, with its label and points."""
    for line in ax.lines:
        yield line, line.get_label(), _points(line)
    for dots in (x for x in ax.collections if isinstance(x, PathCollection)):
        x, y = np.ma.filled(dots.get_offsets(), np.nan).T
        yield dots, dots.get_label(), {"x": _named(ax, x), "value": y}
    for group in (x for x in ax.containers if not str(x.get_label()).startswith("_")):
        if isinstance(group, ErrorbarContainer):
            points = {} if group.lines[0] is None else _points(group.lines[0])
            points = _error_bars(group, len(points["x"]) if points else None) | points
            if points:
                yield group.get_children()[0], group.get_label(), points
        elif isinstance(group, BarContainer) and group.orientation == "vertical" and len(group):
            ends = _error_bars(group.errorbar, len(group)) if group.errorbar else {}
            centres = _named(ax, [bar.get_center()[0] for bar in group])
            yield group[0], group.get_label(), ends | {"x": centres, "value": group.datavalues}


def _is_current(found: dict[str, Any], points: dict[str, Any]) -> bool:
    """Tell whether a record of ours still describes its line, which the reader may have edited."""
    return "as_drawn" in found and found["as_drawn"] == repr(np.asarray(points["value"]).tolist())


def record_as_labelled(fig: Figure) -> None:
    """Give the CSV the labels that the figure has now, and all points that have a label."""
    for ax in fig.axes:
        for artist, name, points in _labelled(ax):
            is_named = bool(name) and not name.startswith("_")
            if is_named and not _is_current(_RECORDS.get(artist, {}), points):
                _RECORDS[artist] = {"kind": "drawn", **points}
            found = _RECORDS.get(artist, {})
            found["curve"] = name if is_named else found.get("curve")
            for label, column, unit in (
                (ax.get_xlabel(), "x_name", "x_unit"),
                (ax.get_ylabel(), "quantity", "unit"),
            ):
                words, in_brackets = _name_and_unit(label)
                found |= {column: words or found.get(column), unit: in_brackets or found.get(unit)}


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


def as_cell(value: Any) -> Any:
    """Return a number or a label as the CSV holds it."""
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else ""
    return (
        inert(_as_typed(value).translate(_SPELLED)) if isinstance(value, str) and value else value
    )


def curve_rows(fig: Figure, parameters: str) -> Iterator[Iterable[Any]]:
    """Yield the header, and a row for each point. `parameters` are for curves that name none."""
    yield COLUMNS
    for ax in fig.axes:
        for line in filter(_RECORDS.__contains__, ax.get_children()):
            found = {"panel": ax.get_title(), "parameters": parameters} | _RECORDS[line]
            columns = np.broadcast_arrays(*(np.asarray(found.get(name, "")) for name in COLUMNS))
            for row in zip(*(column.tolist() for column in columns), strict=True):
                yield map(as_cell, row)
