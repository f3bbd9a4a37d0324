"""What `save_figure` does around the writing: it adds a legend, and names what has gone wrong."""

import warnings
from weakref import WeakSet

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from . import drawn
from .curve_table import as_cell, has_curves
from .display import shared_legend
from .plots import NO_ERRORS

_ADDED: WeakSet[Legend] = WeakSet()


def _texts_of(legends: list[Legend]) -> list[str]:
    return [text.get_text() for legend in legends for text in legend.get_texts()]


def _lacks_a_legend(ax: Axes) -> bool:
    """The legend of one of two twin axes often serves both."""
    legends = [legend for x in drawn.twins_of(ax) if (legend := x.get_legend())]
    labels = ax.get_legend_handles_labels()[1]
    return ax.get_legend() is None and not set(labels) <= set(_texts_of(legends))


def add_legend(fig: Figure) -> None:
    """Give the labelled curves a legend if they have none. One from an earlier call is replaced."""
    for legend in filter(_ADDED.__contains__, fig.findobj(Legend)):
        legend.remove()
    before = fig.findobj(Legend)
    lacking = [] if fig.legends else list(filter(_lacks_a_legend, fig.axes))
    if lacking and fig.get_constrained_layout():
        shared_legend(fig)
    else:  # no room would be made for one under the figure
        for ax in lacking:
            ax.legend()
    _ADDED.update(legend for legend in fig.findobj(Legend) if legend not in before)


def _unlabelled_panels(fig: Figure) -> list[str]:
    """Name the panels that show data, but have no label and so no row in the CSV."""
    names = []
    for ax in drawn.all_axes(fig):
        items = drawn.items_of(ax)
        has_labels = any(drawn.label_of(x) or drawn.colour_scale_of(x) for x in items)
        if items and not (has_labels or has_curves(ax) or drawn.is_colour_bar(ax)):
            panel = drawn.panel_name(fig, ax)
            names.append(f"what has no label in {repr(panel) if panel else 'the figure'}")
    return names


def warn_of_missing(fig: Figure, rows: list[dict[str, str]], left_out: list[str]) -> None:
    """Name what was `left_out` of the CSV, and any other label or panel without a point there."""
    labels = _texts_of(fig.findobj(Legend))
    labels += [label for ax in drawn.all_axes(fig) for label in ax.get_legend_handles_labels()[1]]
    written = {row["curve"] for row in rows if row["x"] or row["value"]}
    unwritten = [x for x in labels if as_cell(x) not in written and x != NO_ERRORS]
    missing = [
        f"a part of {label!r}" if as_cell(label) in written else repr(label)
        for label in [*unwritten, *left_out]
    ]
    if missing := list(dict.fromkeys(missing + _unlabelled_panels(fig))):
        message = (
            f"The CSV lacks {', '.join(missing)}. It takes the x and y of what plot, errorbar, "
            "scatter and bar have drawn with a label= of their own."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def shown_texts(fig: Figure) -> list[Text]:
    """Return the titles and the labels of the axes. A twin hides one of its own."""
    labels = [x.label for ax in fig.axes for x in (ax.xaxis, ax.yaxis) if x.get_visible()]
    return [text for text in (*labels, *(ax.title for ax in fig.axes)) if text.get_text()]


def runs_off(fig: Figure) -> bool:
    """Tell whether a label or a legend is cut off."""
    fig.draw_without_rendering()
    boxes = [x.get_window_extent() for x in (*shown_texts(fig), *fig.findobj(Legend))]
    return not all(fig.bbox.padded(1).contains(*x) for box in boxes for x in box.corners())


def warn_of_overflow(fig: Figure) -> None:
    """Say if that is so."""
    if runs_off(fig):
        message = "A label or the legend runs off the figure. Shorten it, or break it with \\n."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
