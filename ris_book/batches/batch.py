"""A batch run and its files: NetCDF, CSV, MATLAB and vector figures."""

import io
import itertools
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import savemat

import ris_lib as ris
from ris_lib.engine.metrics import METRICS, named_metrics
from ris_lib.engine.results import read_result
from ris_lib.safe_files import FileInUse, write_atomically

from ..figures.curve_table import csv_bytes, inert, settings_of
from ..figures.display import say, show, table
from ..figures.loaded import show_channels
from ..figures.plots import LABELS, overview
from ..studies.catalogue import SIZES
from .design_rows import design_files
from .downloads import vector_image
from .parameters import Parameters, message_alone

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
    snrs = [[] for _ in points]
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
        fig = overview(result, metric)
        for kind in ("pdf", "svg"):
            files[f"{metric}.{kind}"] = vector_image(fig, settings_of(result), format=kind)
    return files


def export(result: xr.Dataset | xr.DataArray, folder: str | Path) -> list[str]:
    """Write a result as CSV, as a MATLAB file and as figures. Return the file names.

    What `add_design` returns is written as its table, in CSV and in LaTeX.
    """
    files = design_files(result) if isinstance(result, xr.DataArray) else _result_files(result)
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    written = ["results.nc"] if "results.csv" in files and (folder / "results.nc").exists() else []
    for name, content in files.items():
        try:
            write_atomically(folder / name, content)
            written.append(name)
        except FileInUse as error:  # the trials are stored, so the next run only writes files
            message = f"{error.strerror}, and is out of date. Close it, and run again."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return written


def _claim(folder: Path, metrics: list[Any]) -> Path:
    """Return the checkpoint's path, unless the folder holds files that a run would overwrite."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"output must be a folder, but {str(folder)!r} is a file.")
    names = [
        "results.csv",
        "results.mat",
        *(f"{m}.{kind}" for m in (*METRICS, *named_metrics(metrics)) for kind in ("pdf", "svg")),
    ]
    taken = [name for name in names if (folder / name).exists()]
    if taken and not (folder / "results.nc").exists():
        raise ValueError(
            f"output {str(folder)!r} holds {', '.join(taken)} from another run. Choose another "
            "folder."
        )
    return folder / "results.nc"


@message_alone()
def run_batch(p: Parameters) -> xr.Dataset:
    """Simulate what the experiment notebook was asked for, and write its files."""
    options = dict(p.options)
    output = options.pop("output")
    options = {k: v for k, v in options.items() if k not in ("layout", "channel_taps")}
    store = (
        None if output is None else _claim(Path(output).expanduser(), options.get("metrics", []))
    )
    sweep = p.sweep | (options.pop("sweep", None) or {})
    if (channels := p.channels) is not None:
        for name in SIZES:
            if p.changed.get(name, size := getattr(channels, name)) != size:
                raise ValueError(
                    f"{name} is {size} in the channels file, but {p.changed[name]} was asked for."
                    + " To cut or pad the channel, set channel_taps." * (name == "taps")
                )
        direct_db = max(p.sweep.get("direct_db", [p.fields.get("direct_db", 0)]))
        show_channels(channels, direct_db)
        options["channels"] = channels
    fields = {name: x for name, x in p.fields.items() if channels is None or name not in SIZES}
    result = ris.simulate(fields, sweep=sweep, store=store, progress=p.trials > 100, **options)
    if store is None:
        print("No output folder was given, so nothing was written.")
        return result
    if (held := read_result(store)).trials > result.trials:
        print(f"The folder already holds {held.trials} trials of this run, and all are kept.")
        result = held
    say(f"Wrote to {output}: {', '.join(export(result, store.parent))}")
    return result


def show_batch(result: xr.Dataset) -> None:
    """Display a figure for each metric, and the first rows of the table."""
    for metric in measured(result):
        title = LABELS.get(metric, metric)
        show(
            overview(result, metric),
            f"{title} of each scheme.",
            f"A plot of {metric} for each scheme.",
        )
    header, *rows = tidy(result)
    shown = [[f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in rows[:60]]
    table(header, shown, f"Linear values: {len(shown)} of {len(rows)} rows")
