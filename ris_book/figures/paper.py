"""Our redrawings of the paper's figures. A line is a mean, and a band its 95% interval."""

import itertools
import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.engine.summary import statistics

from ..studies.stored import load
from .curve_table import record, settings_of
from .display import figure
from .names import style, words
from .plots import LABELS, curves, db

_TRUE_CHANNEL = {"label": "Perfect CSI", "color": "black", "marker": "", "linestyle": ":"}
_SHADES = ("#000000", "#888888", "#AA4499")  # for sizes, where colours would suggest schemes


def _panels(result: xr.Dataset, *axes: str) -> tuple[Figure, list[tuple[Axes, dict[str, int]]]]:
    """Return a row of titled panels, one for each size along these axes."""
    values = itertools.product(*(result[axis].values.tolist() for axis in axes))
    sizes = [dict(zip(axes, size, strict=True)) for size in values]
    fig, (row,) = figure(1, len(sizes), 3.3, sharex=True, sharey=True, squeeze=False)
    for ax, size in zip(row, sizes, strict=True):
        symbols = {"antennas": "M", "elements": "R"}
        ax.set_title(", ".join(f"{symbols[axis]} = {n}" for axis, n in size.items()))
    return fig, list(zip(row, sizes, strict=True))


def fig02(variance: xr.Dataset) -> Figure:
    """OFDMA's channel error against the variance of the CFOs that it ignores."""
    fig, panels = _panels(variance, "antennas")
    for ax, size in panels:
        for r, shade, marker in zip(variance.elements.values, _SHADES, "osv", strict=False):
            look = {"label": f"R = {r}", "color": shade, "marker": marker, "linestyle": "-"}
            curves(ax, variance, "cir_nmse", "cfo_variance", look=look, elements=r, **size)
        ax.label_outer()
    return fig


def fig05(users: int = 3, antennas: int = 1000, taps: int = 32) -> Figure:
    """The cost against R, by the paper's orders and as counted in the library."""
    fig, (left, right) = figure(1, 2, sharey=True)
    sizes = (2 ** np.arange(2, 14)).tolist()
    settings = f"users={users}; antennas={antennas}; elements={sizes}; taps={taps}"
    for name, scheme in (("proposed", "printed"), ("ofdma", "ofdma"), ("tdma", "tdma")):
        orders = [ris.paper_operations(users, antennas, r, taps)[name] for r in sizes]
        counts = [sum(ris.multiplications(users, antennas, r, taps)[name].values()) for r in sizes]
        for ax, cost in ((left, orders), (right, counts)):
            (line,) = ax.loglog(sizes, np.array(cost, float), label=words(scheme), **style(scheme))
            labels = LABELS["elements"], "Cost (complex multiplications)"
            record(line, *labels, "formula", parameters=settings)
    left.set(xlabel=labels[0], ylabel="Complex multiplications", title="The paper's orders")
    right.set(xlabel=labels[0], title="Counted in our code")
    return fig


def fig07(snr: xr.Dataset) -> Figure:
    """The CFO error against the SNR."""
    in_own_unit = snr.assign(cfo_nmse=4 * snr["cfo_nmse"])  # the paper's TDMA has half the spacing
    fig, panels = _panels(snr, "antennas", "elements")
    for ax, size in panels:
        curves(ax, snr, "cfo_nmse", "snr_db", scheme="printed", **size)
        look = {"label": "TDMA, in its own spacings"}
        curves(ax, in_own_unit, "cfo_nmse", "snr_db", look=look, scheme="tdma", **size)
        _thin_ticks(ax)
    return fig


def fig08(snr: xr.Dataset) -> Figure:
    """The channel error against the SNR."""
    fig, panels = _panels(snr, "antennas", "elements")
    for ax, size in panels:
        curves(ax, snr, "cir_nmse", "snr_db", **size)
        _thin_ticks(ax)
    return fig


def _thin_ticks(ax: Axes) -> None:
    if len(ticks := ax.get_xticks()) > 4:
        ax.set_xticks(ticks[::2], [f"{x:g}" for x in ticks[::2]])
    ax.label_outer()


def _loss(ax: Axes, run: xr.Dataset, metric: str, best: xr.DataArray, **look: Any) -> None:
    """Draw by how many percent a rate falls short of `best`, trial by trial, against R."""
    lost = 100 * (1 - run[f"{metric}_trials"] / best).transpose("elements", "trial").values
    mean, low, high, _ = statistics(lost, signed=True).T
    sizes, labels = run.elements.values, (LABELS["elements"], "Rate lost (%)")
    (line,) = ax.semilogx(sizes, mean, **look)
    ax.fill_between(sizes, low, high, color=look["color"], alpha=0.18, lw=0)
    known = {"statistic": "mean", "trials": run.trials, "parameters": settings_of(run)}
    record(line, *labels, low=low, high=high, **known)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.set_xticks(sizes, map(str, sizes))
    ax.minorticks_off()


def fig09(search: xr.Dataset, rate: xr.Dataset) -> Figure:
    """The PGM's rate against R, and how far it lies from the grid search's."""
    antennas = rate.antennas.values.tolist()
    fig, (left, *others) = figure(1, 1 + len(antennas))
    left.set_title("Rate")
    for ax in others[1:]:
        ax.sharey(others[0])
    for ax, m, shade in zip(others, antennas, _SHADES, strict=False):
        look = {"label": f"M = {m}", "color": shade, "marker": "o"}
        curves(left, rate, "rate", "elements", look=look, scheme="printed", antennas=m)
        true = search.sel(scheme="printed", antennas=m)
        grid = true["rate_perfect_trials"].sel(optimizer="elementwise")
        estimated = {"label": "PGM, estimated CSI", **style("printed")}
        _loss(ax, rate.sel(scheme="printed", antennas=m), "rate", grid, **estimated)
        look = _TRUE_CHANNEL | {"label": "PGM, perfect CSI", "marker": "s"}
        _loss(ax, true.sel(optimizer="pgm"), "rate_perfect", grid, **look)
        look = {"label": "Flat mirror", "color": "#AA4499", "marker": "v"}
        _loss(ax, true.sel(optimizer="ones"), "rate_perfect", grid, linestyle="--", **look)
        ax.set_title(f"Loss at M = {m}")
    left.legend(loc="upper left")
    left.set_ylim(0, 1.25 * left.get_ylim()[1])
    return fig


def fig10(rate: xr.Dataset) -> Figure:
    """What each scheme's estimate loses of the rate with the true channel."""
    fig, panels = _panels(rate, "antennas")
    for ax, size in panels:
        for scheme in rate.scheme.values.tolist():
            run = rate.sel(scheme=scheme, **size)
            _loss(ax, run, "rate", run["rate_perfect_trials"], label=words(scheme), **style(scheme))
        ax.label_outer()
    return fig


def fig11(ber: xr.Dataset) -> Figure:
    """The bit error rate against Eb/N0."""
    fig, ax = figure(height=3.9)
    curves(ax, ber, "ber", "ebn0_db")
    curves(ax, ber, "ber_perfect", "ebn0_db", look=_TRUE_CHANNEL, scheme="tdma")
    gain = db(ber["array_gain"].sel(stat="mean").mean())
    top = ax.secondary_xaxis("top", functions=(lambda x: x + gain, lambda x: x - gain))
    top.set_xlabel("Eb/N0 after combining (dB)")
    ax.set_ylim(1e-7, 1)
    return fig


def fig12(kappa: xr.Dataset) -> Figure:
    """The channel error against the Rician factor."""
    fig, ax = figure(height=3.1)
    curves(ax, kappa, "cir_nmse", "kappa_db")
    ax.set_title(f"M = {json.loads(kappa.settings)['scenario']['antennas']}")
    return fig


def headline() -> Figure:
    """The one figure of the first page and the README."""
    fig, ax = figure(height=3.3)
    paper = load("fig07_08_snr").sel(antennas=20, elements=64)
    ours = load("receivers_and_bounds").sel(receiver="whole")
    for result, scheme, name, look in (
        (paper, "ofdma", "OFDMA", {}),
        (paper, "printed", "Jeong et al.", {}),
        (paper, "ofdma_feedback", "OFDMA with feedback", {}),
        (ours, "printed", "Jeong et al., joint LS\n(24% more airtime)", {"color": "black"}),
        (paper, "tdma", "TDMA", {}),
    ):
        look |= {"label": None, "linestyle": "-"}
        curves(ax, result, "cir_nmse", "snr_db", scheme=scheme, look=look)
        end = db(result["cir_nmse"].sel(scheme=scheme, stat="mean", snr_db=30))
        lift = {"ofdma_feedback": 9, "tdma": -11}.get(scheme, 0)
        colour = (style(scheme) | look)["color"]
        placed = {"textcoords": "offset points", "va": "center", "color": colour}
        ax.annotate(name, (30, end), (9, lift), **placed)
    ax.set(xlabel="Signal-to-noise ratio (dB)", ylabel="Mean channel NMSE (dB); lower is better")
    ax.set(xlim=(-1, 30.6), ylim=(-42, 0))
    ax.set_title("3 users, 20 antennas, 64 elements", loc="left")
    return fig
