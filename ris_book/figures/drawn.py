"""Reading the points back from what a reader has drawn with Matplotlib."""

import warnings
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryFormatter
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FuncFormatter


def all_axes(fig: Figure) -> list[Axes]:
    """Return a figure's axes, and then its insets."""
    return list(dict.fromkeys([*fig.axes, *fig.findobj(Axes)]))


def _place(ax: Axes) -> Any:
    return ax.get_subplotspec() or ax.get_position(original=True).bounds


def twins_of(ax: Axes) -> list[Axes]:
    """Return the axes that lie in the same place, with this one among them."""
    axes = ax.figure.axes if ax in ax.figure.axes else [ax]
    return [x for x in axes if _place(x) == _place(ax)]


def is_colour_bar(ax: Axes) -> bool:
    """Tell the axes of a colour bar from those that hold data."""
    return hasattr(ax, "_colorbar")


def panel_name(fig: Figure, ax: Axes) -> str:
    """Return a panel's title. Without one, it gets its number if there are several."""
    titles = [x.get_title(side) for x in twins_of(ax) for side in ("center", "left", "right")]
    if any(titles):
        return next(filter(None, titles))
    if is_colour_bar(ax):
        return "colour bar"
    if ax not in fig.axes:
        return "inset"
    panels = list(dict.fromkeys(twins_of(x)[0] for x in fig.axes if not is_colour_bar(x)))
    return f"panel {panels.index(twins_of(ax)[0]) + 1}" if len(panels) > 1 else ""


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


def _is_median(ax: Axes, line: Line2D) -> bool:
    """A box plot puts its label on a median. That is drawn after the whiskers, and across them."""
    ends = np.asarray(line.get_xydata())
    if len(ends) != 2 or (ends[0] == ends[1]).sum() != 1:
        return False
    along = int(ends[0, 0] == ends[1, 0])  # the axis on which its ends differ
    before = ax.lines[: ax.lines.index(line)][-4:]  # two whiskers, and perhaps their caps
    unlabelled = [np.asarray(x.get_xydata()) for x in before if x.get_label() == "_nolegend_"]
    middle = ends[:, along].mean()
    return sum(len(x) == 2 and np.allclose(x[:, along], middle) for x in unlabelled) >= 2


def points_of(ax: Axes, item: Any) -> tuple[Artist, dict[str, Any]] | None:
    """Return the artist and the points of a line, or a set of dots, bars or error bars.

    Anything else does not fit a table of x and y, and gives None.
    """
    if ax.name == "3d":
        return None
    if isinstance(item, Line2D):
        return None if label_of(item) and _is_median(ax, item) else (item, line_points(item))
    if isinstance(item, PathCollection):
        x, y = np.ma.filled(item.get_offsets(), np.nan).T
        return item, {"x": x, "value": y}
    if isinstance(item, ErrorbarContainer) and label_of(item):
        points = {} if item.lines[0] is None else line_points(item.lines[0])
        points = _error_bars(item, len(points["x"]) if points else None) | points
        return (item.get_children()[0], points) if points else None
    if isinstance(item, BarContainer) and label_of(item):
        if item.orientation != "vertical" or not len(item):
            return None
        ends = _error_bars(item.errorbar, len(item)) if item.errorbar else {}
        return item[0], ends | _bars(item)
    return None


def colour_scale_of(item: Any) -> str:
    """Return the label of the colour bar that explains an item, if it has one."""
    bar = getattr(item, "colorbar", None)
    return str(bar.ax.get_ylabel() or bar.ax.get_xlabel() or bar.ax.get_title()) if bar else ""
