"""The rows of the table of `add_design`, for the page, a spreadsheet and LaTeX."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ris_lib.engine.results import statistics

from ..figures.curve_table import csv_bytes, inert

BASELINE = "no_ris"
_LATEX = str.maketrans(
    {x: f"\\{x}" for x in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"±": r"$\pm$", "−": "$-$", "\n": " "}
)


def with_interval(trials: Any, sign: str = "") -> str:
    """Write a mean and the half width of its 95% interval."""
    mean, _, high, _ = statistics(np.asarray(trials))
    return f"{mean:{sign}z.2f} ± {high - mean:.2f}".replace("-", "−")


def _in_order(rates: xr.DataArray) -> list[xr.DataArray]:
    """Return the baseline, and then the designs from the highest mean rate down."""
    others = rates.drop_sel(scheme=BASELINE).transpose("scheme", ...)
    return [rates.sel(scheme=BASELINE), *sorted(others, key=lambda design: -float(design.mean()))]


def caption(rates: xr.DataArray) -> str:
    """Say what the table holds, and under which settings."""
    settings = [f"R = {rates['elements'].item()}", f"{rates.sizes['trial']} trials"]
    if passed := rates.attrs.get("parameters"):
        settings.append(passed)
    return f"In bit/s/Hz: no RIS, and each gain over it, with 95% intervals. {', '.join(settings)}"


def design_rows(rates: xr.DataArray) -> Iterator[list[str]]:
    """Yield the baseline's rate at each site, and each other design's gain over it."""
    baseline, *others = _in_order(rates)
    yield [baseline["label"].item(), *map(with_interval, baseline.values)]
    for design in others:
        gains = design.values - baseline.values
        yield [design["label"].item(), *(with_interval(at_site, "+") for at_site in gains)]


def _spreadsheet(rates: xr.DataArray) -> Iterator[list[Any]]:
    numbers = ["rate", "rate_low", "rate_high", "gain", "gain_low", "gain_high"]
    timing = ["refresh_period_s", "data_blocks"]
    yield ["site", "design", "elements", *numbers, *timing, "trials", "parameters"]
    designs = _in_order(rates)
    for site in rates.site.values.tolist():
        baseline = designs[0].sel(site=site).values
        for design in designs:
            trials = design.sel(site=site).values
            yield [
                site,
                design["label"].item(),
                design["elements"].item(),
                *statistics(trials)[:3].tolist(),
                *statistics(trials - baseline, signed=True)[:3].tolist(),
                *(design[name].item() for name in timing),
                len(trials),
                rates.attrs.get("parameters", ""),
            ]


def _latex(rates: xr.DataArray) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    lines = [
        "% " + caption(rates).translate(_LATEX),
        rf"\begin{{tabular}}{{l{'r' * rates.sizes['site']}}}",
        row(["", *rates.site.values.tolist()]),
        r"\hline",
        *map(row, design_rows(rates)),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def design_files(rates: xr.DataArray) -> dict[str, bytes]:
    """Return what `add_design` gave as CSV and as LaTeX, by file name."""
    if rates.dims != ("site", "scheme", "trial") or BASELINE not in rates.scheme:
        raise ValueError(
            "export takes a whole result of simulate or of add_design, and not a part of one. "
            f"Got an array with the axes {rates.dims}."
        )
    return {
        "designs.csv": csv_bytes(map(inert, row) for row in _spreadsheet(rates)),
        "designs.tex": _latex(rates).encode(),
    }
