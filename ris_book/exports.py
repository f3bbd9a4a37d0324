"""The files that a reader takes away: results as CSV and MATLAB, and figures as PDF and CSV."""

import base64
import csv
import html
import io
import itertools
import json
import os
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
import xarray as xr
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from scipy.io import loadmat, savemat

import ris_lib as ris
from ris_lib.engine.results import read_result
from ris_lib.measured.transmit import SETTINGS
from ris_lib.safe_files import FileInUse, write_atomically
from ris_lib.scenario import FIELDS

from . import curve_table
from .curve_table import (
    as_cell,
    csv_bytes,
    curve_rows,
    inert,
    literal,
    record_as_labelled,
    settings_of,
)
from .designs import caption, design_files
from .display import say, shared_legend
from .parameters import RECEIVER_FIELDS, Parameters, has_settings, message_alone
from .plots import NO_ERRORS, overview

# The output folder
#
# Its `parameters.json` has an entry for each table or figure: the settings, and the files.


RECORD = "parameters.json"
_MARK = {"written by": "ris_book"}


def _record_of(folder: Path) -> dict[str, Any]:
    """Make the folder if need be, and return what it says that it holds."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"output must be a folder, but {str(folder)!r} is a file.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"output {str(folder)!r} cannot be made: {error.strerror}.") from None
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except FileNotFoundError:
        return dict(_MARK)
    except ValueError:
        record = None
    if not (isinstance(record, dict) and _MARK.items() <= record.items()):
        raise ValueError(
            f"output {str(folder)!r} holds a {RECORD} that is damaged, or is not ours. Choose "
            "another folder."
        )
    return record


def claim(folder: Path, name: str, settings: Any, files: Iterable[str]) -> None:
    """Refuse a folder that holds `name` from other settings, or its `files` from unknown ones."""
    entry = _record_of(folder).get(name, {})
    taken = [x for x in dict.fromkeys([*entry.get("files", []), *files]) if (folder / x).exists()]
    if taken and (not entry or entry.get("settings") != settings):
        raise ValueError(
            f"output {str(folder)!r} holds {', '.join(taken)} from another run or program. "
            "Choose another folder, or delete those files."
        )


def write_files(folder: Path, name: str, settings: Any, files: dict[str, bytes]) -> list[str]:
    """Record the files of `name` in a folder that has been claimed, write them, and name them."""
    record = _record_of(folder) | {name: {"settings": settings, "files": list(files)}}
    write_atomically(folder / RECORD, json.dumps(record, indent=1).encode())
    written = []
    for file, content in files.items():
        try:
            write_atomically(folder / file, content)
            written.append(file)
        except FileInUse as error:  # the trials are stored, so the next run only writes files
            message = f"{error.strerror}, and is out of date. Close it, and run again."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return written


# Finishing a reader's own figure


_ADDED: WeakSet[Legend] = WeakSet()


def _texts_of(legends: list[Legend]) -> list[str]:
    return [text.get_text() for legend in legends for text in legend.get_texts()]


def _lacks_a_legend(ax: Axes) -> bool:
    """The legend of one of two twin axes often serves both."""
    legends = [legend for x in curve_table.twins_of(ax) if (legend := x.get_legend())]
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


def warn_of_missing(fig: Figure, rows: list[dict[str, str]], left_out: list[str]) -> None:
    """Name what was `left_out` of the CSV, and any other label without a point there."""
    labels = _texts_of(fig.findobj(Legend))
    labels += [
        label for ax in curve_table.all_axes(fig) for label in ax.get_legend_handles_labels()[1]
    ]
    written = {row["curve"] for row in rows if row["x"] or row["value"]}
    unwritten = [x for x in labels if as_cell(x) not in written and x != NO_ERRORS]
    missing = [
        f"a part of {label!r}" if as_cell(label) in written else repr(label)
        for label in [*unwritten, *left_out]
    ]
    if missing := list(dict.fromkeys(missing)):
        message = (
            f"The CSV lacks {', '.join(missing)}. It takes what plot, scatter, bar and errorbar "
            "have drawn with a label= of their own, and error bars only if they are vertical."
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


# A figure's files


_IMAGES = ("pdf", "svg", "eps", "png", "jpg", "jpeg", "tif", "tiff", "webp")


def _describe(p: Parameters) -> str:
    run = {name: p.options[name] for name in ("trials", "seed") if name in p.options}
    return "; ".join(f"{name}={value}" for name, value in (p.fields | p.sweep | run).items())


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


def _image(fig: Figure, **options: Any) -> bytes:
    fig.savefig(image := io.BytesIO(), **options)
    return image.getvalue()


@contextmanager
def _small_print(fig: Figure, settings: str) -> Iterator[Bbox]:
    """Put `settings` under a figure for a while. Yield the page, in inches, that holds both."""
    if layout := fig.get_layout_engine():  # once is enough for all the files
        layout.execute(fig)
    fig.set_layout_engine(None)
    for legend in fig.legends:  # or it would follow the page's edge onto the small print
        legend.set_bbox_to_anchor((0, 0, 1, 1), fig.transFigure)
    lines = textwrap.wrap(literal(settings), int(18 * fig.get_figwidth()))
    footer = fig.text(0.01, 0, "\n".join(lines), fontsize=6.5, va="top", color="#444444")
    yield Bbox.from_extents(0, -0.11 * len(lines) - 0.05, *fig.get_size_inches())
    footer.remove()
    for legend in fig.legends:
        legend.set_bbox_to_anchor(None)
    fig.set_layout_engine(layout)


def figure_files(fig: Figure, name: str, p: Parameters | None) -> dict[str, bytes]:
    """Return the CSV and the PDF of a figure, by name. With `p`, the PDF shows its settings."""
    table = csv_bytes(curve_rows(fig, f"the notebook's: {_describe(p)}" if p else ""))
    settings = _settings_in(table)
    options = {"format": "pdf", "metadata": {"CreationDate": None, "Subject": settings}}
    if p is None:  # a figure for a journal keeps its size
        return {f"{name}.csv": table, f"{name}.pdf": _image(fig, **options)}
    with _small_print(fig, settings) as page:
        return {f"{name}.csv": table, f"{name}.pdf": _image(fig, bbox_inches=page, **options)}


def _figure_settings(name: str, p: Parameters) -> dict[str, str]:
    """Return the parameters that can change this figure. A stored run has its own seed."""
    given = {axis: x for axis, x in p.fields.items() if x != FIELDS[axis].default} | p.sweep
    if name != "fig11":
        given.pop("ebn0_db", None)
    if given or p.asks_for_a_run:
        given |= {x: p.options[x] for x in ("trials", "seed") if x in p.options}
    return {name: str(value) for name, value in given.items()}


@message_alone()
def check_output(p: Parameters, names: Iterable[str]) -> None:
    """Refuse, before any run, an `output` folder that has these figures from other parameters."""
    if (output := p.options.get("output")) is not None:
        for name in names:
            files = [f"{name}.csv", f"{name}.pdf"]
            claim(Path(output).expanduser(), name, _figure_settings(name, p), files)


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
        check_output(p, [name])
        write_files(Path(output).expanduser(), name, _figure_settings(name, p), files)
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
        files[f"{name}.{kind}"] = _image(fig, format=kind, dpi=300)
    warn_of_missing(fig, _rows(files[f"{name}.csv"]), left_out)
    if runs_off(fig):
        message = "A label or the legend runs off the figure. Shorten it, or break it with \\n."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    path.parent.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        write_atomically(path.with_name(file), content)
    return [path.with_name(f"{name}.{x}") for x in (kind, "csv")]


# A result's files


CHECKPOINT = "results.nc"
_COUNTS = ("undefined", "dominated")


def measured(result: xr.Dataset) -> list[str]:
    """Return the names of a result's metrics."""
    return json.loads(result.attrs["settings"])["metrics"]


def tidy(result: xr.Dataset) -> list[list[Any]]:
    """Return a header, and a row for each scheme, sweep point and metric."""
    dims = result["samples"].dims
    columns = ["metric", *result.stat.values.tolist(), "trials", *_COUNTS, "samples"]
    rows = [[*(f"swept_{dim}" if dim in columns else dim for dim in dims), *columns]]
    points = list(itertools.product(*(result[dim].values.tolist() for dim in dims)))
    snrs: list[list[float]] = [[] for _ in points]
    if "user_snr_db" in result:
        rows[0] += [f"user{k + 1}_snr_db" for k in range(result.sizes["user"])]
        snrs = result["user_snr_db"].values.reshape(len(points), -1).tolist()
    for metric in measured(result):
        stats = result[metric].values.reshape(len(points), -1).tolist()
        names = (*(f"{metric}_{count}" for count in _COUNTS), "samples")
        counts = np.stack([result[name].values.ravel() for name in names], axis=1).tolist()
        rows += [
            [*p, metric, *s, int(result.trials), *c, *snr]
            for p, s, c, snr in zip(points, stats, counts, snrs, strict=True)
        ]
    return rows


def _result_files(result: xr.Dataset) -> dict[str, bytes]:
    text, matlab = csv_bytes(map(inert, row) for row in tidy(result)), io.BytesIO()
    variables: dict[str, Any] = {"settings": result.attrs["settings"]}
    variables["dims"] = np.array(result["samples"].dims, object)
    for name, variable in result.variables.items():
        values = variable.values
        # MATLAB rounds any arithmetic that involves an integer array, so numbers are doubles.
        variables[str(name)] = values.astype(object if values.dtype.kind in "UO" else float)
    savemat(matlab, variables, do_compression=True, oned_as="column")
    files = {"results.csv": text, "results.mat": matlab.getvalue()}
    for metric in measured(result):
        with PdfPages(pdf := io.BytesIO(), metadata={"CreationDate": None}) as pages:
            for number, fig in enumerate(overview(result, metric), start=1):
                with _small_print(fig, settings_of(result)) as page:
                    pages.savefig(fig, bbox_inches=page)
                    svg = f"{metric}.svg" if number == 1 else f"{metric}.{number}.svg"
                    files[svg] = _image(fig, format="svg", bbox_inches=page)
        files[f"{metric}.pdf"] = pdf.getvalue()
    return files


def result_names(metrics: Iterable[str]) -> list[str]:
    """Return the files that a result with these metrics has in any case."""
    figures = (f"{metric}.{kind}" for metric in metrics for kind in ("pdf", "svg"))
    return ["results.csv", "results.mat", *figures]


def _run_settings(result: xr.Dataset) -> dict[str, Any]:
    return {"parameters": settings_of(result), "metrics": measured(result)}


def write_result(result: xr.Dataset, folder: Path) -> list[str]:
    """Write a result's files into a folder that has been claimed for it."""
    return write_files(folder, "results", _run_settings(result), _result_files(result))


def export(result: xr.Dataset | xr.DataArray, folder: str | Path) -> list[str]:
    """Write a result as CSV, as a MATLAB file and as figures. Return the file names.

    What `add_design` returns is written as its table, in CSV and in LaTeX. A folder that holds
    those files from other settings is refused.
    """
    folder = Path(folder).expanduser()
    if isinstance(result, xr.DataArray):
        files = design_files(result)
        settings = [caption(result), *result.site.values.tolist(), *result.scheme.values.tolist()]
        claim(folder, "designs", settings, files)
        return write_files(folder, "designs", settings, files)
    if not (checkpoint := folder / CHECKPOINT).exists():
        claim(folder, "results", _run_settings(result), result_names(measured(result)))
        return write_result(result, folder)
    if _run_settings(read_result(checkpoint)) != _run_settings(result):
        raise ValueError(
            f"output {str(folder)!r} holds {CHECKPOINT} from another run. Choose another folder."
        )
    return [CHECKPOINT, *write_result(result, folder)]


# The files of the how-to on radios


def save_waveforms(p: Parameters) -> None:
    """Write what to send into the `output` folder, if there is one."""
    if (output := p.options["output"]) is None:
        say("No output folder was given, so nothing was written.")
        return
    if p.options.get("as_sent"):
        return
    paths = ris.write_waveforms(output, p.options["scheme"], p.scenario)
    say(f"Wrote to {output}: {', '.join(path.name for path in paths)}, {SETTINGS}")


def save_estimate(found: ris.RecordingEstimate, p: Parameters) -> None:
    """Write the estimate from the reader's own recording, and never replace another."""
    if (output := p.options["output"]) is None or p.options["recording"] is None:
        return
    name = re.sub(r"\.[A-Za-z][\w-]*$", "", Path(p.options["recording"][0]).name)  # not .4GHz
    if has_settings(p):  # a second try with another receiver gets a file of its own
        sent = ris.read_settings(output)[1]
        tried = [
            p.fields[x]
            for x in RECEIVER_FIELDS
            if x in p.fields and p.fields[x] != getattr(sent, x)
        ]
        name = "_".join([name, *tried])
    path = Path(output).expanduser() / f"{name}_estimate.mat"
    if path.exists():
        held = loadmat(path).get("g", np.empty(0))
        if held.shape != found.g.shape or abs(held - found.g).max() > 1e-4 * abs(found.g).max():
            raise ValueError(
                f"{output!r} holds another {path.name}. Rename or delete that one, and run again."
            )
    names = ("g", "cfo", "cfo_hz", "snr_db", "fit", "dc", "warning")
    content = {name: getattr(found, name) for name in names} | {"start": float(found.start)}
    savemat(file := io.BytesIO(), content, oned_as="column")
    write_atomically(path, file.getvalue())
    say(f"Wrote to {output}: {path.name}")
