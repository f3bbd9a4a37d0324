"""A figure's curves as rows of a table."""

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
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ris_lib.scenario import FIELDS

from . import drawn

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
    points["as_drawn"] = _as_text(drawn.line_points(line))
    _RECORDS[line] = named | points | columns


def _name_and_unit(label: str) -> tuple[str, ...]:
    return re.fullmatch(r"(.*?)(?: [(\[](\D[^()]*)[)\]])?", " ".join(label.split())).groups("")


def _as_text(points: dict[str, Any]) -> str:
    """Return what tells whether the reader has edited a line since we recorded it."""
    return repr([np.asarray(points[name]).tolist() for name in ("x", "value")])


def _record_item(ax: Axes, artist: Artist, name: str, points: dict[str, Any]) -> None:
    if name and _RECORDS.get(artist, {}).get("as_drawn") != _as_text(points):
        x = drawn.as_the_axis_reads(ax, points["x"])
        _RECORDS[artist] = {"kind": "drawn", **points, "x": x}
    found = _RECORDS.get(artist, {})
    found["curve"] = name or found.get("curve")
    columns = (("x_name", "x_unit"), ("quantity", "unit"))
    for label, (column, unit) in zip(drawn.axis_labels(ax), columns, strict=True):
        words, in_brackets = _name_and_unit(label)
        found |= {column: words or found.get(column), unit: in_brackets or found.get(unit)}
    if ax.name == "polar" and found.get("kind") == "drawn":
        found["x_unit"] = "deg"


def record_as_labelled(fig: Figure) -> list[str]:
    """Give the CSV the labels that the figure has now, and all points that have a label.

    Return the labels of whatever the CSV cannot hold.
    """
    left_out = [drawn.label_of(item) for item in (*fig.lines, *fig.patches, *fig.artists)]
    for ax in drawn.all_axes(fig):
        for item in drawn.items_of(ax):
            left_out.append(drawn.colour_scale_of(item))
            if (found := drawn.points_of(ax, item)) is None:
                left_out.append(drawn.label_of(item))
            else:
                artist, points = found
                _record_item(ax, artist, drawn.label_of(item), points)
    return [label for label in left_out if label]


def has_curves(ax: Axes) -> bool:
    """Tell whether anything in these axes goes into the CSV."""
    return any(artist in _RECORDS for artist in ax.get_children())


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
    for ax in drawn.all_axes(fig):
        for line in filter(_RECORDS.__contains__, ax.get_children()):
            found = {"panel": drawn.panel_name(fig, ax), "parameters": parameters} | _RECORDS[line]
            columns = np.broadcast_arrays(*(np.asarray(found.get(name, "")) for name in COLUMNS))
            # A reader's x may be a frequency in hertz, whose steps lie in the later digits.
            digits = [12 if x == "x" and found["kind"] == "drawn" else 7 for x in COLUMNS]
            for row in zip(*(column.tolist() for column in columns), strict=True):
                yield map(as_cell, row, digits)
