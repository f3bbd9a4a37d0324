"""Chapter 14's table, and a reader's own design in it."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib import checks
from ris_lib.engine.summary import statistics
from ris_lib.scenario import FIELDS, STAGES

from ..figures.display import figure, table
from ..figures.names import style, words
from ..figures.plots import LABELS
from ..studies import system
from ..studies.catalogue import STUDIES
from ..studies.stored import load

_THE_SYSTEM = {name for name, x in FIELDS.items() if STAGES[x.metadata["stage"]] == "channel"} | {
    "cfo", "cfo_variance", "cfo_drift", "linewidth", "clock", "speed_mps", "heading_deg",
    "noise_figure_db", "phase_bits", "rate_gap",
}  # fmt: skip


def designs(study: str, metric: str = "usable_rate", **timing: float) -> xr.DataArray:
    """Return every design's trials of one of chapter 14's studies, such as "site_open".

    Where the timing was swept, each design and size has the best of the trials with another seed,
    unless `timing` is given.
    """
    rates = xr.concat([load(x)[f"{metric}_trials"] for x in (study, f"{study}_ofdma")], "scheme")
    if timing or study.startswith("timing_") or "data_blocks" not in rates.dims:
        return rates.sel(timing).astype(float)
    tuning = designs(study.replace("site_", "timing_"), metric)
    return rates.isel(tuning.mean("trial").argmax(list(system.TIMINGS))).astype(float)


def with_interval(trials: Any, sign: str = "") -> str:
    """Write a mean and the half width of its 95% interval."""
    mean, _, high, _ = statistics(np.asarray(trials))
    return f"{mean:{sign}z.2f} ± {high - mean:.2f}".replace("-", "−")


def design_table(columns: dict[str, xr.DataArray], title: str, **options: Any) -> None:
    """Display no surface's rate in each column, and each other design's gain over it."""
    rows = []
    for name in next(iter(columns.values())).scheme.values.tolist():
        pairs = [(x.sel(scheme=name), x.sel(scheme="no_ris")) for x in columns.values()]
        cells = [
            with_interval(x) if name == "no_ris" else with_interval(x - y, "+") for x, y in pairs
        ]
        is_ours = name in (x.name for x in (*system.DESIGNS, system.GUARDED_OFDMA))
        rows.append([words(name) if is_ours else name, *cells])
    table(["", *columns], rows, title, **options)


def design_figure(sites: dict[str, xr.DataArray]) -> Figure:
    """Draw each design's mean against the size of the surface, with a panel for each site."""
    fig, axes = figure(1, len(sites), 4, sharey=True)
    for ax, (site, rates) in zip(axes, sites.items(), strict=True):
        for name in rates.scheme.values.tolist():
            means = rates.sel(scheme=name).mean("trial")
            ax.semilogx(system.SIZES, means, label=words(name), **style(name))
        ax.set(title=site.capitalize(), xlabel=LABELS["elements"], ylabel=LABELS["usable_rate"])
        ax.set_xticks(system.SIZES, system.SIZES)
        ax.minorticks_off()
        ax.label_outer()
    return fig


def _simulate(*arguments: Any, **options: Any) -> xr.Dataset:
    with warnings.catch_warnings():  # the system's `patterns` are there for those who need them
        warnings.filterwarnings("ignore", r"patterns has no effect[^.]*\.$")
        return ris.simulate(*arguments, **options)


def add_design(
    design: ris.Scheme | Callable[..., Any],
    elements: int = 256,
    sites: str | Sequence[str] = tuple(system.SITES),
    trials: int = 100,
    workers: int = -1,
    **fields: Any,
) -> xr.DataArray:
    """Run your own design through chapter 14's system, and display it in that chapter's table.

    It gets the same draws, and its best timing from another seed. It returns the trials of all
    designs, in bit/s/Hz.

    Parameters
    ----------
    design : Scheme or function
        A long frame with its estimators, or a copy of `held`. A function is taken as the
        `choose_phases` of the angular-domain design.
    elements : int
        64, 256 or 1024.
    sites : names
        Of "open", "blocked" and "distant".
    trials : int
        From 2 to 100. The other rows are cut to the same trials.
    fields
        Scenario fields that your design needs, such as `angular_blocks=27`. Those of the site and
        the hardware are refused.
    """
    if callable(design):
        name = checks.name_of(design)
        design = dataclasses.replace(ris.get_scheme("angular"), name=name, choose_phases=design)
    design = ris.get_scheme(design)
    design = design if design.long else system.held_after(design)
    if elements not in system.SIZES:
        raise ValueError(f"elements must be one of {system.SIZES}, got {elements!r}.")
    if fixed := sorted(set(fields) & _THE_SYSTEM):
        raise ValueError(
            f"{', '.join(fixed)} would give your design another system than the table's. "
            "To compare designs in a system of your own, pass them all to `simulate`."
        )
    trials, columns = checks.whole("trials", trials, 2, STUDIES["site_open"].trials), {}
    for site in [sites] if isinstance(sites, str) else sites:
        study = f"site_{checks.choice('site', site, system.SITES)}"
        stored = designs(study).sel(elements=elements).isel(trial=slice(trials))
        if design.name in stored.scheme:
            design = dataclasses.replace(design, name=f"{design.name} (yours)")
        scenario = STUDIES[study].fields | {"elements": elements} | fields
        options = {"metrics": "usable_rate", "surface": system.lossy, "workers": workers}
        options["progress"] = trials > system.TUNING_TRIALS
        tried = {
            name: [fields[name]] if name in fields else x for name, x in system.TIMINGS.items()
        }
        few = min(trials, system.TUNING_TRIALS)
        tuning = _simulate(scenario, design, tried, few, system.TUNING_SEED, **options)
        means = tuning["usable_rate"].sel(stat="mean")
        best = means.isel(means.argmax(list(tried)))
        timing = {name: best[name].item() for name in tried}
        own = _simulate(scenario | timing, design, None, trials, **options)["usable_rate_trials"]
        own = own.assign_coords({name: ("scheme", [x]) for name, x in timing.items()})
        columns[site] = xr.concat([stored, own.assign_coords(elements=elements)], "scheme")
    title = (
        "The table's own system and draws, whatever this page's parameters: bit/s/Hz with no RIS, "
        f"and each gain over it. R = {elements}, {trials} trials"
    )
    design_table(columns, title, within=0.3)
    return xr.concat(
        list(columns.values()),
        xr.DataArray(list(columns), dims="site"),
        coords="different",
        compat="equals",
    )
