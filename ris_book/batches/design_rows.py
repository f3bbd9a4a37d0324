"""The rows of chapter 14's table of designs, for the page, a spreadsheet and LaTeX."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ris_lib.engine.summary import statistics

from ..figures.curve_table import csv_bytes, inert
from ..figures.names import words
from ..studies import system

BASELINE = "no_ris"
Columns = Mapping[str, xr.DataArray]
"""For each heading, the trials of all designs, as (scheme, trial)."""

_OURS = {design.name for design in (*system.DESIGNS, system.GUARDED_OFDMA)}
_LATEX = str.maketrans(
    {x: f"\\{x}" for x in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"±": r"$\pm$", "−": "$-$", "†": r"\dag{}", "\n": " "}
)


def with_interval(trials: Any, sign: str = "") -> str:
    """Write a mean and the half width of its 95% interval."""
    mean, _, high, _ = statistics(np.asarray(trials))
    return f"{mean:{sign}z.2f} ± {high - mean:.2f}".replace("-", "−")


def _note(design: xr.DataArray) -> str:
    """Return what a design is given that the others are not, if anything."""
    return str(design["note"].item()) if "note" in design.coords else ""


def _label(design: xr.DataArray) -> str:
    name = str(design.scheme.item())
    return words(name) if name in _OURS else name


def _timing(design: xr.DataArray) -> list[float]:
    return [design[name].item() for name in system.TIMINGS if name in design.coords]


def _in_order(columns: Columns) -> list[str]:
    """Return the baseline, and then the designs from the highest mean rate down."""
    names = next(iter(columns.values())).scheme.values.tolist()
    total = {
        name: sum(float(x.sel(scheme=name).mean()) for x in columns.values()) for name in names
    }
    return sorted(names, key=lambda name: (name != BASELINE, -total[name]))


def design_rows(columns: Columns) -> Iterator[list[str]]:
    """Yield the baseline's rate in each column, and each other design's gain over it."""
    for name in _in_order(columns):
        cells = []
        for rates in columns.values():
            design, baseline = rates.sel(scheme=name), rates.sel(scheme=BASELINE)
            gain = design.values - baseline.values
            cell = with_interval(design) if name == BASELINE else with_interval(gain, "+")
            timing = _timing(design)
            cells.append("{} ({:g} s, {:g} blocks)".format(cell, *timing) if timing else cell)
        yield [_label(design) + " †" * bool(_note(design)), *cells]


def footnote(columns: Columns) -> str:
    """Return the explanation of the marked rows, if there are any."""
    notes = dict.fromkeys(_note(design) for design in next(iter(columns.values())))
    return " ".join(f"† {note}" for note in notes if note)


def _spreadsheet(columns: Columns) -> Iterator[list[Any]]:
    numbers = ["rate", "rate_low", "rate_high", "gain", "gain_low", "gain_high"]
    yield ["site", "design", "elements", *numbers, *system.TIMINGS, "trials", "note"]
    for site, rates in columns.items():
        for name in _in_order(columns):
            design = rates.sel(scheme=name)
            gains = design.values - rates.sel(scheme=BASELINE).values
            yield [
                site,
                _label(design),
                design["elements"].item(),
                *statistics(design.values)[:3].tolist(),
                *statistics(gains, signed=True)[:3].tolist(),
                *_timing(design),
                design.size,
                _note(design),
            ]


def _latex(columns: Columns) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    lines = [
        "% bit/s/Hz with no RIS, and each gain over it, with its 95% interval and its timing",
        rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
        row(["", *columns]),
        r"\hline",
        *map(row, design_rows(columns)),
    ]
    if note := footnote(columns).translate(_LATEX):
        lines.append(rf"\multicolumn{{{len(columns) + 1}}}{{p{{0.9\linewidth}}}}{{{note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def design_files(rates: xr.DataArray) -> dict[str, bytes]:
    """Return what `add_design` gave as CSV and as LaTeX, by file name."""
    if set(rates.dims) != {"site", "scheme", "trial"}:
        raise ValueError(
            "export takes a whole result of simulate or of add_design, and not a part of one. "
            f"Got an array with the axes {rates.dims}."
        )
    columns = {str(site): rates.sel(site=site) for site in rates.site.values}
    return {
        "designs.csv": csv_bytes(map(inert, row) for row in _spreadsheet(columns)),
        "designs.tex": _latex(columns).encode(),
    }
