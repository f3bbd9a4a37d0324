"""A figure as files that the reader can take away: its curves as CSV, and a vector PDF."""

import base64
import csv
import hashlib
import html
import io
import os
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from ris_lib.safe_files import write_atomically
from ris_lib.scenario import FIELDS

from ..figures.curve_table import csv_bytes, curve_rows, literal, record_as_labelled
from ..figures.display import say
from ..figures.finishing import add_legend, runs_off, shown_texts, warn_of_missing, warn_of_overflow
from .parameters import Parameters, message_alone

_IMAGES = ("pdf", "svg", "eps", "png", "jpg", "jpeg", "tif", "tiff", "webp")


def _describe(p: Parameters) -> str:
    run = {name: p.options[name] for name in ("trials", "seed") if name in p.options}
    return "; ".join(f"{name}={value}" for name, value in (p.fields | p.sweep | run).items())


def _fingerprint(name: str, p: Parameters) -> str:
    """Identify the parameters that can change this figure. A stored run has its own seed."""
    given = {axis: x for axis, x in p.fields.items() if x != FIELDS[axis].default} | p.sweep
    if name != "fig11":
        given.pop("ebn0_db", None)
    run = [p.options.get(x) for x in ("trials", "seed")] if given or p.asks_for_a_run else []
    return hashlib.sha256(repr((sorted(given.items()), run)).encode()).hexdigest()[:16]


def _rows(table: bytes) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(table.decode("utf-8-sig", "replace"))))


def _settings_in(table: bytes) -> str:
    """Return each setting of a figure's curves. Where the curves differ in one, name them."""
    runs = [
        (row["curve"], dict(item.partition("=")[::2] for item in row["parameters"].split("; ")))
        for row in _rows(table)
        if row["parameters"]
    ]
    settings = []
    for name in dict.fromkeys(name for _, run in runs for name in run):
        default = str(FIELDS[name].default) if name in FIELDS else "none"
        curves: dict[str, list[str]] = {}  # those that have each value
        for curve, value in dict.fromkeys((curve, run.get(name, default)) for curve, run in runs):
            curves.setdefault(value, []).append(curve)
        named = [curve for group in curves.values() for curve in group]
        is_by_curve = len(curves) > 1 and len(named) == len(set(named))
        values = [f"{x} ({' / '.join(group)})" if is_by_curve else x for x, group in curves.items()]
        settings.append(f"{name}={' or '.join(values)}")
    return "; ".join(settings)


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
    metadata = {"CreationDate": None, "Subject": settings}
    metadata |= {"Keywords": f"parameters {_fingerprint(name, p)}"} if p else {}
    options = {"format": "pdf", "metadata": metadata}
    footer = settings if p else ""  # a figure for a journal keeps its size
    return {f"{name}.csv": table, f"{name}.pdf": vector_image(fig, footer, **options)}


def _runs_in(table: bytes) -> set[tuple[str | None, ...]]:
    return {(row.get("parameters"), row.get("trials")) for row in _rows(table)}


def _taken(folder: Path, name: str) -> ValueError:
    return ValueError(
        f"output {str(folder)!r} holds {name} from other parameters. Choose another folder, or "
        "delete its files."
    )


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"output must be a folder, but {str(folder)!r} is a file.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"output {str(folder)!r} cannot be made: {error.strerror}.") from None


@message_alone()
def check_output(p: Parameters, names: Iterable[str]) -> None:
    """Refuse, before any run, an `output` folder that has these figures from other parameters."""
    if p.options.get("output") is None:
        return
    _check_folder(folder := Path(p.options["output"]).expanduser())
    for name in names:
        pdf = folder / f"{name}.pdf"
        content = pdf.read_bytes() if pdf.is_file() else b""
        theirs = re.search(rb"/Keywords\s+\(parameters (\w+)\)", content)
        if theirs and theirs[1].decode() != _fingerprint(name, p):
            raise _taken(folder, name)


@message_alone()
def _write(files: dict[str, bytes], folder: Path) -> None:
    """Write a figure's files, unless those already there come from other parameters."""
    _check_folder(folder)
    table, pdf = (folder / name for name in files)
    theirs = _runs_in(table.read_bytes() if table.exists() else b"")
    if (table.exists() or pdf.exists()) and theirs != _runs_in(files[table.name]):
        raise _taken(folder, table.stem)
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
        _write(files, Path(output).expanduser())
        say(f"Wrote to {output}: {', '.join(files)}")


def save_figure(fig: Figure, path: str | os.PathLike[str]) -> list[Path]:
    """Write a figure at its true size as `path`.pdf, and its curves as `path`.csv.

    A `path` that ends like another image, such as .png or .svg, gets that in place of the PDF.
    The CSV has the figure's own labels, and curves that lack a legend get one. Like `savefig`, this
    replaces files of those names. It returns the two paths.
    """
    path = Path(path).expanduser()
    ending = path.suffix.lower().removeprefix(".")
    name = path.stem if ending in (*_IMAGES, "csv") else path.name
    kind = ending if ending in _IMAGES else "pdf"
    add_legend(fig)
    left_out = record_as_labelled(fig)
    for text in shown_texts(fig):
        text.set_wrap(True)
    if fig.get_layout_engine() is None and runs_off(fig):
        fig.tight_layout()  # Matplotlib's own margins suit only its own size
    files = figure_files(fig, name, None)
    if kind != "pdf":
        del files[f"{name}.pdf"]
        files[f"{name}.{kind}"] = vector_image(fig, "", format=kind, dpi=300)
    warn_of_missing(fig, _rows(files[f"{name}.csv"]), left_out)
    warn_of_overflow(fig)
    path.parent.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        write_atomically(path.with_name(file), content)
    return [path.with_name(f"{name}.{x}") for x in (kind, "csv")]
