"""Plotting chores that only the notebooks of earlier releases use."""

import itertools

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..figures.display import figure
from ..figures.plots import LABELS, bound_lines, curves
from ..studies.stored import Run


def joined(*runs: Run) -> Run:
    """Put the schemes of runs with the same sweep side by side, in the metrics that all have."""

    def join(results: list[xr.Dataset]) -> xr.Dataset:
        shared = [name for name in results[0] if all(name in other for other in results)]
        return xr.concat([result[shared] for result in results], "scheme", join="exact")

    lives = [run.live for run in runs if run.live is not None]
    return Run(join([run.data for run in runs]), join(lives) if lives else None, runs[0].fresh)


def panels(
    run: Run, rows: list[tuple[str, str]], schemes: list[str], bounds: Run | None = None
) -> Figure:
    """Plot against SNR, with a row for each (metric, statistic) and a column for each size."""
    sizes = list(itertools.product(run.data.antennas.values, run.data.elements.values))
    fig, grid = figure(
        len(rows), len(sizes), 0.9 + 2.3 * len(rows), sharex=True, sharey="row", squeeze=False
    )
    for row, (metric, stat) in zip(grid, rows, strict=True):
        for ax, (antennas, elements) in zip(row, sizes, strict=True):
            size = {"antennas": antennas, "elements": elements}
            curves(ax, run, metric, "snr_db", stat, scheme=schemes, **size)
            # The channel bound's mean is too heavy-tailed for a few hundred draws.
            if bounds is not None and (metric, stat) in (
                ("cfo_mse", "mean"),
                ("cir_nmse", "median"),
            ):
                bound_lines(ax, bounds.data, metric, "snr_db", stat, **size)
            ax.set(ylabel=f"{LABELS[metric]}, {stat}", title=f"M = {antennas}, R = {elements}")
            ax.label_outer()
    return fig


def size_panels(run: Run) -> tuple[Figure, list[tuple[Axes, dict[str, int]]]]:
    """Return a figure with a titled panel for each size (M, R) of a run, and each panel's size."""
    antennas, elements = run.data.antennas.values.tolist(), run.data.elements.values.tolist()
    height = 1 + 2.4 * len(antennas)
    fig, grid = figure(
        len(antennas), len(elements), height, sharex=True, sharey=True, squeeze=False
    )
    sizes = [{"antennas": m, "elements": r} for m, r in itertools.product(antennas, elements)]
    for ax, size in zip(grid.flat, sizes, strict=True):
        ax.set_title("M = {antennas}, R = {elements}".format(**size))
    return fig, list(zip(grid.flat, sizes, strict=True))
