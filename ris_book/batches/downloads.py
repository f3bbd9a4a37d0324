"""A figure as files that the reader can take away: its curves as CSV, and a vector PDF."""

import base64
import csv
import html
import io
import os
import textwrap
import warnings
from pathlib import Path
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from ris_lib.files.safe_files import write_atomically

from ..figures.curve_table import csv_bytes, curve_rows, literal, record_as_labelled
from ..figures.display import say, shared_legend
from .parameters import Parameters


def _describe(p: Parameters) -> str:
    run = {name: p.options[name] for name in ("trials", "seed") if name in p.options}
    return "; ".join(f"{name}={value}" for name, value in (p.fields | p.sweep | run).items())


def _rows(table: bytes) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(table.decode("utf-8-sig", "replace"))))


def _settings_in(table: bytes) -> str:
    """Return each setting of a figure's curves, with all the values that it has among them."""
    runs = [
        dict(item.partition("=")[::2] for item in row["parameters"].split("; ") if item)
        for row in _rows(table)
    ]
    names = dict.fromkeys(name for run in runs for name in run)
    values = {x: dict.fromkeys(run.get(x, "default") for run in runs if run) for x in names}
    return "; ".join(f"{name}={' or '.join(found)}" for name, found in values.items())


def vector_image(fig: Figure, settings: str, **options: Any) -> bytes:
    """Return a figure as a file, with any `settings` in small print under it."""
    if not settings:
        fig.savefig(image := io.BytesIO(), **options)
        return image.getvalue()
    # The page grows downwards, and a legend under the figure would follow it onto the small print.
    fig.draw_without_rendering()
    layout = fig.get_layout_engine()
    fig.set_layout_engine("none")
    for legend in fig.legends:
        legend.set_bbox_to_anchor((0, 0, 1, 1), fig.transFigure)
    lines = textwrap.fill(literal(settings), int(19 * fig.get_figwidth()))
    footer = fig.text(0.01, -0.01, lines, fontsize=6.5, va="top", color="#444444")
    fig.savefig(image := io.BytesIO(), bbox_inches="tight", **options)
    footer.remove()
    for legend in fig.legends:
        legend.set_bbox_to_anchor(None)
    fig.set_layout_engine(layout)
    return image.getvalue()


def figure_files(fig: Figure, name: str, p: Parameters | None) -> dict[str, bytes]:
    """Return the CSV and the PDF of a figure, by file name."""
    table = csv_bytes(curve_rows(fig, f"the notebook's: {_describe(p)}" if p else ""))
    settings = _settings_in(table)
    options = {"format": "pdf", "metadata": {"CreationDate": None, "Subject": settings}}
    footer = settings if p else ""  # a figure for a journal keeps its size
    return {f"{name}.csv": table, f"{name}.pdf": vector_image(fig, footer, **options)}


def _runs_in(table: bytes) -> set[tuple[str | None, ...]]:
    return {(row.get("parameters"), row.get("trials")) for row in _rows(table)}


def _write(files: dict[str, bytes], folder: Path, p: Parameters) -> None:
    """Write a figure's files, unless those already there come from other parameters."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"output must be a folder, but {str(folder)!r} is a file.")
    table, pdf = (folder / name for name in files)
    theirs = _runs_in(table.read_bytes() if table.exists() else b"")
    # A table may also name the notebook's parameters alone.
    same = theirs == _runs_in(files[table.name]) or {x for x, _ in theirs} == {_describe(p)}
    if (table.exists() or pdf.exists()) and not same:
        raise ValueError(
            f"output {str(folder)!r} holds {table.stem} from other parameters. Choose another "
            "folder, or delete its files."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)


def downloads(fig: Figure, name: str, p: Parameters) -> None:
    """Offer a figure's files under it, and write them to the `output` folder if there is one."""
    files, links = figure_files(fig, name, p), []
    kinds = (("text/csv", "the curves (CSV)"), ("application/pdf", "the figure (PDF)"))
    for (file, content), (kind, words) in zip(files.items(), kinds, strict=True):
        address = f"data:{kind};base64,{base64.b64encode(content).decode()}"
        links.append(f'<a download="{html.escape(file)}" href="{address}">{words}</a>')
    page = f'<p class="ris-downloads">Download {" or ".join(links)}.</p>'
    curves = len(next(iter(files.values())).splitlines()) - 1
    display({"text/html": page, "text/plain": f"{', '.join(files)}: {curves} points"}, raw=True)
    if (output := p.options.get("output")) is not None:
        _write(files, Path(output).expanduser(), p)
        say(f"Wrote to {output}: {', '.join(files)}")


def save_figure(fig: Figure, path: str | os.PathLike[str]) -> list[Path]:
    """Write a figure at its true size as `path`.pdf, and its curves as `path`.csv.

    The CSV has the figure's own labels. Like `savefig`, this replaces files of those names.
    It returns the two paths.
    """
    path = Path(path).expanduser()
    name = path.stem if path.suffix.lower() in (".pdf", ".csv") else path.name
    shared_legend(fig)
    record_as_labelled(fig)
    texts = [x for ax in fig.axes for x in (ax.xaxis.label, ax.yaxis.label, ax.title)]
    texts = [text for text in texts if text.get_text()]
    for text in texts:
        text.set_wrap(True)
    files = figure_files(fig, name, None)
    fig.draw_without_rendering()
    corners = [x.get_window_extent().corners() for x in (*texts, *fig.findobj(Legend))]
    if not all(fig.bbox.padded(1).contains(*corner) for box in corners for corner in box):
        message = "A label or the legend runs off the figure. Shorten it, or break it with \\n."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    path.parent.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        write_atomically(path.with_name(file), content)
    return [path.with_name(f"{name}.{kind}") for kind in ("pdf", "csv")]
