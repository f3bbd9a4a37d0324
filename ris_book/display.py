"""Showing figures, tables and checks, so that they read well in JupyterLab and in the book."""

import base64
import copy
import html
import io
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from IPython import get_ipython
from IPython.display import display as display_in_notebook
from IPython.utils.capture import capture_output
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .plotted import KEY, plotted

# Keeping a page true when the reader has changed its parameters
#
# The text of a chapter is written for its defaults. Once they have changed, a caption keeps only
# what describes its figure, and a mark stands beside each output that the text draws on.


CHANGED: dict[str, Any] = {}
"""The parameters that differ from the notebook's defaults. `read_parameters` fills this in."""


def changes() -> str:
    """Return those in words."""
    return ", ".join(f"{name} = {value}" for name, value in CHANGED.items())


def stored_note() -> str:
    """Return the mark of an output that the parameters do not reach."""
    return f"This is the stored run, which {changes()} did not change."


def mark_html(words: str) -> str:
    """Return a mark that needs no style sheet, since JupyterLab has none of ours."""
    style = "border-left:4px solid #E69F00;padding:0.3em 0.6em;margin:0.5em 0"
    return f'<p class="ris-changed" role="note" style="{style}">⚠ {html.escape(words)}</p>'


def marked(bundle: dict[str, str], words: str = "") -> dict[str, str]:
    """Add the mark to an output, if the parameters have changed."""
    if not CHANGED:
        return bundle
    words = words or (
        f"You have set {changes()}. The text above and below is for the defaults, and may not hold."
    )
    return bundle | {
        "text/html": bundle["text/html"] + mark_html(words),
        "text/plain": f"{bundle['text/plain']}\n⚠ {words}".strip(),
    }


def mark() -> None:
    """Display that mark alone, beside a conclusion that has no output next to it."""
    if CHANGED:
        display(marked({"text/html": "", "text/plain": ""}), raw=True)


def _mark_printed(result: Any) -> None:
    source = result.info.raw_cell or ""
    if "print(" in source and "book.folded(" not in source:
        mark()


def mark_what_is_printed() -> None:
    """From now on, put that mark under every cell of the notebook that prints a result."""
    if (shell := get_ipython()) and _mark_printed not in shell.events.callbacks["post_run_cell"]:
        shell.events.register("post_run_cell", _mark_printed)


# The same figure for a phone: narrow, with its panels one above the other


NARROW = 3.9  # inches, at which the text is as large on a phone as the full figure's on a desk


def _copied(fig: Figure) -> Figure | None:
    # An axis of words counts them with an object that Python 3.14 cannot copy, so it is shared.
    units = {id(axis.units): axis.units for axis in fig.findobj(Axis) if axis.units}
    try:
        return copy.deepcopy(fig, units)
    except TypeError:
        return None


def narrowed(original: Figure) -> Figure | None:
    """Return a copy in one column, without the legend under it, if this is a figure of panels.

    One of pyplot's is left alone, since pyplot would show its copy too.
    """
    if original.canvas.manager or not any(ax.get_subplotspec() for ax in original.axes):
        return None
    if (fig := _copied(original)) is None:
        return None
    fig.legends.clear()
    places = {ax: spec for ax in fig.axes if (spec := ax.get_subplotspec())}
    panels = sorted(places, key=lambda ax: places[ax].num1)
    rows, columns = places[panels[0]].get_geometry()[:2]
    height = fig.get_figheight() * 0.9
    if columns > 1:
        grid = fig.add_gridspec(len(panels), 1)
        height = len(panels) * min(fig.get_figheight() / rows, 3.2) * 0.8 + 0.3
        for row, ax in enumerate(panels):  # each now needs the labels that it shared
            below = [x for x in panels if places[x].colspan == places[ax].colspan][-1]
            left = [x for x in panels if places[x].rowspan == places[ax].rowspan][0]
            if ax.get_shared_y_axes().joined(ax, left):
                ax.set_ylabel(ax.get_ylabel() or left.get_ylabel())
                ax.tick_params(labelleft=True)
            if ax.get_shared_x_axes().joined(ax, below):
                ax.set_xlabel(ax.get_xlabel() or below.get_xlabel())
                ax.tick_params(labelbottom=True)
            ax.set_subplotspec(grid[row])
    for ax in panels:
        for place in ("left", "center"):
            ax.set_title(textwrap.fill(ax.get_title(place), 36), loc=place)
        ax.set_xlabel(textwrap.fill(ax.get_xlabel(), 40))
        ax.set_ylabel(textwrap.fill(ax.get_ylabel(), 28))
    labels = {x for ax in panels if not ax.get_legend() for x in ax.get_legend_handles_labels()[1]}
    fig.set_size_inches(NARROW, height + 0.15 * len(labels))
    return fig


# Figures and tables, with text for nbval


WIDTH = 7.2  # inches
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#555555")  # Okabe-Ito
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (6, 2)), (0, (1, 2)))

matplotlib.rcParams.update(
    {
        "font.size": 9.5,
        "axes.titlesize": 10,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
        "grid.alpha": 0.3,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "lines.markersize": 5,
        "pdf.fonttype": 42,
    }
)


def display(bundle: dict[str, str], **options: Any) -> None:
    """Display a page of HTML, or print its text where there is no notebook."""
    if get_ipython() is None:
        print(bundle["text/plain"])
    else:
        display_in_notebook(bundle, **options)


class NotebookFigure(Figure):
    """A figure that shows itself at the end of a cell, also before pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def figure(
    rows: int = 1, columns: int = 1, height: float = 3.4, *, width: float = WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes. Sizes are in inches; a journal's column is 3.5 wide."""
    fig = NotebookFigure(figsize=(width, height), layout="constrained")
    return fig, fig.subplots(rows, columns, **options)


def shared_legend(fig: Figure) -> None:
    """Put one legend under the figure, for all the axes that lack their own."""
    entries: dict[str, Any] = {}
    for ax in fig.axes:
        if ax.get_legend() is None:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
    if entries and not fig.legends:
        fit = max(1, int(14 * fig.get_figwidth()) // (max(9, *map(len, entries)) + 7))
        rows = -(-len(entries) // fit)
        below: Any = "outside lower center"
        fig.legend(
            entries.values(),
            entries,
            loc=below,
            ncols=-(-len(entries) // rows),
            handlelength=2.8,
        )


def encode(fig: Figure, kind: str, dpi: int) -> bytes:
    """Render a figure as a small "png" or "webp" image."""
    fig.set_dpi(dpi)
    canvas, out = FigureCanvasAgg(fig), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    if kind == "png":
        image.save(out, kind)
    else:
        image.save(out, kind, quality=80, method=2)
    return out.getvalue()


def dress(fig: Figure, trials: Any) -> None:
    """Stamp a figure with its `trials`, if any, and give it its legend."""
    if trials is not None:
        stamp = f"{trials} trials a point" if isinstance(trials, int | np.integer) else str(trials)
        fig.suptitle(stamp, x=0.99, ha="right", fontsize=8, color="#444444")
    shared_legend(fig)


def show(fig: Figure, caption: str, alt: str, trials: Any = None, finding: str = "") -> None:
    """Display a figure with its caption and alt text. `trials` is stamped on the figure.

    `caption` says what is drawn, and must be true of any run. `finding` and `alt` say how it looks
    at the defaults, so they are left out once the reader's parameters, or a fresh run in place of
    a stored one, may have changed that.
    """
    dress(fig, trials)
    is_stored = getattr(trials, "fresh", True) is False
    note = stored_note() if is_stored else ""
    if getattr(trials, "fresh", bool(CHANGED)):
        alt, finding = caption, ""
    caption = f"{caption} {finding}".strip()
    for_phones, is_small = "", fig.get_figwidth() <= NARROW
    if not is_small and (narrow := narrowed(fig)):
        shared_legend(narrow)
        webp = base64.b64encode(encode(narrow, "webp", 160)).decode()
        for_phones = f'<source media="(max-width: 540px)" srcset="data:image/webp;base64,{webp}">'
    png = base64.b64encode(encode(fig, "png", 178 if is_small else 140)).decode()
    page = (
        f'<figure class="ris-figure"><picture>{for_phones}'
        f'<img src="data:image/png;base64,{png}" alt="{html.escape(alt)}" '
        f'style="width:100%;max-width:{420 if is_small else 760}px"></picture>'
        f"<figcaption>{html.escape(caption)}</figcaption></figure>"
    )
    data = {KEY: {"panels": plotted(fig)}}
    display(marked({"text/html": page, "text/plain": caption}, note), raw=True, metadata=data)


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    title: str = "",
    prose: bool = False,
    within: float | None = None,
    is_stored: bool = False,
) -> None:
    """Display a table. Floats get one decimal; `prose` aligns text to the left.

    `within` is for numbers that rounding can move, such as the end of a non-convex search. The
    tests then allow that much. `is_stored` tells a reader who has changed a parameter that this
    table has not.
    """
    cells = [
        [f"{x:z.1f}" if isinstance(x, float | np.floating) else str(x) for x in row]
        for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    text = [title, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)]

    def tagged(tag: str, row: list[str]) -> str:
        row = [re.sub(r"^-(?=[\d.]+$)", "−", html.escape(x)) for x in row]
        return "<tr>" + "".join(f"<{tag}>{x}</{tag}>" for x in row) + "</tr>"

    page = (
        f'<div class="ris-table{" ris-prose" * prose}"><p><em>{html.escape(title)}</em></p>'
        f"<table><thead>{tagged('th', cells[0])}</thead>"
        f"<tbody>{''.join(tagged('td', row) for row in cells[1:])}</tbody></table></div>"
    )
    bundle = {"text/html": page, "text/plain": "\n".join(text).strip()}
    bundle = marked(bundle, stored_note() if is_stored else "")
    display(bundle, raw=True, metadata={} if within is None else {KEY: {"within": within}})


@contextmanager
def folded(summary: str = "Show the solution's output") -> Iterator[None]:
    """Fold away what a cell shows. Unlike a cell's own fold, this one stays shut when it runs."""
    with capture_output(stderr=False) as shown:
        yield
    texts = [shown.stdout.strip(), *(x.data.get("text/plain", "") for x in shown.outputs)]
    pages = [f"<pre>{html.escape(texts[0])}</pre>"] if texts[0] else []
    pages += [x.data.get("text/html", "") for x in shown.outputs]
    inside = {"text/html": "".join(pages), "text/plain": "\n".join(texts).strip()}
    bundle = inside if "⚠" in inside["text/plain"] else marked(inside)
    page = f"<summary>{summary}</summary>{bundle['text/html']}"
    bundle["text/html"] = f'<details class="ris-folded">{page}</details>'
    within = [x.metadata[KEY]["within"] for x in shown.outputs if KEY in x.metadata]
    display(bundle, raw=True, metadata={KEY: {"within": max(within)}} if within else {})


def say(text: object) -> None:
    """Print, with escapes for the characters that a terminal's code page lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _repeats_into(small: np.ndarray, large: np.ndarray) -> bool:
    try:
        return np.broadcast_shapes(small.shape, large.shape) == large.shape
    except ValueError:
        return False


def check(claim: str, ours: Any, theirs: Any, within: float = 1e-9) -> None:
    """Stop the notebook unless two arrays agree, relative to the largest entry."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if not _repeats_into(ours, theirs) and not _repeats_into(theirs, ours):
        if ours.squeeze().shape != theirs.squeeze().shape:
            raise AssertionError(f"{claim}: their shapes are {ours.shape} and {theirs.shape}.")
        ours, theirs = ours.squeeze(), theirs.squeeze()  # a row and a column
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = np.max(np.abs(ours - theirs)) / np.max(np.abs(theirs))
    gap = 0 if np.all(ours == theirs) else gap
    if not gap < within:
        raise AssertionError(f"{claim}: they differ by {gap:.1e}, more than {within:g}.")
    say(f"✓ {claim}: equal within {within:g}")


# The numbers in a chapter's text, beside what this run gives


_NUMBER = re.compile(r"−?\d+(?:\.(\d+))?")


def agrees(phrase: str, values: Any) -> bool:
    """Tell whether the values are what a phrase says, such as "7.5 dB" or "under 2 dB".

    A plain number must be the rounded value. After "about", its last digit may be off by one.
    With one number in the phrase, every value must meet it. "Within" bounds a value's size.
    """
    found = list(_NUMBER.finditer(phrase))
    said = np.array([float(x[0].replace("−", "-")) for x in found])
    step = np.array([10.0 ** -len(x[1] or "") for x in found])
    values = np.asarray(values, float).ravel()
    if not (said.size and values.size) or said.size not in (1, values.size):
        raise ValueError(f"{phrase!r} has {said.size} number(s), for {values.size} value(s).")
    if re.search(r"\bwithin\b", phrase, re.IGNORECASE):
        return bool((abs(values) <= said).all())
    if re.search(r"\b(under|at most)\b", phrase, re.IGNORECASE):
        return bool((values <= said).all())
    if re.search(r"\b(over|more than|at least)\b", phrase, re.IGNORECASE):
        return bool((values >= said).all())
    return bool((abs(values - said) <= step * (1 if "about" in phrase.lower() else 0.5)).all())


def quoted(numbers: Mapping[str, Any]) -> None:
    """Print each phrase of the text, and whether this run bears it out. The tests read this."""
    # Folded, since it gives away the exercises' answers.
    with folded("Show the phrases of this page that hold a number: ✓ if this run agrees"):
        for phrase, values in numbers.items():
            ours = ", ".join(f"{x:.4g}" for x in np.ravel(values))
            say(f"✓ {phrase}" if agrees(phrase, values) else f"✗ {phrase}: this run gives {ours}")
