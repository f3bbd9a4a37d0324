"""Chapter 14's table, and a reader's own design in it."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib import checks
from ris_lib.engine.arguments import keywords
from ris_lib.scenario import FIELDS, STAGES

from ..figures.display import figure, table
from ..figures.names import style, words
from ..figures.plots import LABELS
from ..studies import system
from ..studies.catalogue import STUDIES
from ..studies.stored import load
from .design_rows import design_rows, footnote, with_interval

__all__ = ["add_design", "design_figure", "design_table", "designs", "with_interval"]

_THE_SYSTEM = {name for name, x in FIELDS.items() if STAGES[x.metadata["stage"]] == "channel"} | {
    "cfo", "cfo_variance", "cfo_drift", "linewidth", "clock", "speed_mps", "heading_deg",
    "noise_figure_db", "phase_bits", "rate_gap",
}  # fmt: skip


def designs(study: str, metric: str = "usable_rate", **timing: float) -> xr.DataArray:
    """Return every design's trials of one of chapter 14's studies, such as "site_open".

    Where the timing was swept, each design and size has the best of the trials with another seed,
    unless `timing` is given.
    """
    rates = _swept(study, metric)
    if timing or study.startswith("timing_") or "data_blocks" not in rates.dims:
        return rates.sel(timing)
    return _at_best_timing(study, metric, system.TUNING_TRIALS)


def _swept(study: str, metric: str) -> xr.DataArray:
    """OFDMA has another receiver, and so a study of its own."""
    parts = [load(name)[f"{metric}_trials"] for name in (study, f"{study}_ofdma")]
    return xr.concat(parts, "scheme").astype(float)


def _at_best_timing(study: str, metric: str, tuning_trials: int) -> xr.DataArray:
    tuning = _swept(study.replace("site_", "timing_"), metric).isel(trial=slice(tuning_trials))
    return _swept(study, metric).isel(tuning.mean("trial").argmax(list(system.TIMINGS)))


def design_table(columns: dict[str, xr.DataArray], title: str, **options: Any) -> None:
    """Display no surface's rate in each column, and each other design's gain over it."""
    title = f"{title.rstrip('.')}. {footnote(columns)}".strip()
    table(["", *columns], design_rows(columns), title, **options)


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


def _advantages(design: ris.Scheme, s: ris.Scenario) -> str:
    """Say what a design's frames ask for that the table's hardware lacks."""
    frames = [*design.long_scheme(s).frames(s), *design.frames(s)]
    found = []
    if not all(np.allclose(frame.patterns**2, 1) for frame in frames):
        found.append(
            "Its training has other coefficients than ±1, which the one-bit surface lacks; take "
            "them from hadamard_patterns."
        )
    peak = max(abs(frame.pilots).max() for frame in frames) ** 2
    if peak > 1.001:
        found.append(f"Its pilots reach {peak:.3g} times the power that the others may use.")
    return " ".join(found)


def _run_at_best_timing(
    design: ris.Scheme, scenario: dict[str, Any], sweep: dict[str, Any], trials: int, workers: int
) -> xr.DataArray:
    """Return a design's trials as (scheme, trial), at the best point of the `sweep`."""
    options = {"metrics": "usable_rate", "surface": system.lossy, "workers": workers}
    options["progress"] = trials > system.TUNING_TRIALS
    few = min(trials, system.TUNING_TRIALS)
    tuning = _simulate(scenario, design, sweep, few, system.TUNING_SEED, **options)
    means = tuning["usable_rate"].sel(stat="mean")
    best = means.isel(means.argmax(list(system.TIMINGS)))
    timing = {name: [best[name].item()] for name in system.TIMINGS}
    rates = _simulate(scenario, design, sweep | timing, trials, **options)["usable_rate_trials"]
    rates = rates.squeeze([x for x in rates.dims if x not in ("scheme", "trial")], drop=True)
    return rates.assign_coords({name: ("scheme", value) for name, value in timing.items()})


def add_design(
    design: ris.Scheme | Callable[..., Any],
    elements: int = 256,
    sites: str | Sequence[str] = tuple(system.SITES),
    trials: int = 100,
    workers: int = -1,
    **fields: Any,
) -> xr.DataArray:
    """Run your own design through chapter 14's system, and display it in that chapter's table.

    It gets the same draws, and its best timing from another seed. A design whose frames need
    more than one-bit phases or the phone's power gets a warning, and a mark. It returns the trials
    of all designs, in bit/s/Hz, and `export` writes them as CSV and LaTeX.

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
        From 2 to 100. The other rows are cut to the same trials, also to choose their timings.
    fields
        Scenario fields that your design needs, such as `angular_blocks=27`, and the keyword-only
        arguments of its functions. The fields of the site and the hardware are refused.
    """
    if callable(design):
        name = checks.name_of(design)
        own = {x: fields.pop(x) for x in keywords(design) & fields.keys()}
        optimizer = partial(design, **own)
        design = dataclasses.replace(ris.get_scheme("angular"), name=name, choose_phases=optimizer)
    design = ris.get_scheme(design)
    design = design if design.long else system.held_after(design)
    if elements not in system.SIZES:
        raise ValueError(f"elements must be one of {system.SIZES}, got {elements!r}.")
    if fixed := sorted(set(fields) & _THE_SYSTEM):
        raise ValueError(
            f"{', '.join(fixed)} would give your design another system than the table's. "
            "To compare designs in a system of your own, pass them all to `simulate`."
        )
    trials = checks.whole("trials", trials, 2, STUDIES["site_open"].trials)
    sites = [sites] if isinstance(sites, str) else sites
    sites = [checks.choice("site", site, system.SITES) for site in sites]
    if not sites:
        raise ValueError(f"sites must name at least one of {list(system.SITES)}.")
    if design.name in (x.name for x in (*system.DESIGNS, system.GUARDED_OFDMA)):
        design = dataclasses.replace(design, name=f"{design.name} (yours)")

    # A given timing, and any argument of the design's functions, is a sweep of one value.
    swept = [name for name in fields if name in system.TIMINGS or name not in FIELDS]
    sweep = system.TIMINGS | {name: [fields.pop(name)] for name in swept}
    scenarios = {x: STUDIES[f"site_{x}"].fields | {"elements": elements} | fields for x in sites}
    if note := _advantages(design, ris.Scenario(**scenarios[sites[0]])):
        checks.warn(f"{design.name!r} does not compete on equal terms. {note}")

    columns = {}
    for site, scenario in scenarios.items():
        stored = _at_best_timing(f"site_{site}", "usable_rate", trials)
        stored = stored.sel(elements=elements).isel(trial=slice(trials))
        yours = _run_at_best_timing(design, scenario, sweep, trials, workers)
        rates = xr.concat([stored, yours.assign_coords(elements=elements)], "scheme")
        columns[site] = rates.assign_coords(note=("scheme", [""] * len(stored) + [note]))
    title = (
        "The table's own system and draws, whatever this page's parameters: bit/s/Hz with no RIS, "
        f"and each gain over it, at its timing. R = {elements}, {trials} trials"
    )
    design_table(columns, title, within=0.3)
    return xr.concat(
        list(columns.values()),
        xr.DataArray(list(columns), dims="site"),
        coords="different",
        compat="equals",
    )
