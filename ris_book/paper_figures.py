"""Our redrawings of the paper's figures. A line is a mean, and a band its 95% interval."""

import itertools
import math
from typing import Any, Literal

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ris_lib as ris

from .curve_table import literal, record
from .display import figure
from .plots import LABELS, curves, db, setting, style, words
from .studies import load

# A panel for each point of a sweep that a figure's own axes leave over


_SYMBOLS = {"users": "K", "taps": "L", "antennas": "M", "elements": "R"}
_SYMBOLS |= {"kappa_db": "κ (dB)", "snr_db": "SNR (dB)"}
_PLACES = {200: "mirror geometry", 0: "off the mirror direction"}
_MOST_COLUMNS = 3

Place = dict[str, Any]


def _title(place: Place) -> str:
    parts = []
    for axis, value in place.items():
        if axis == "bs_y_m" and value in _PLACES:
            parts.append(_PLACES[value])
        else:
            parts.append(f"{_SYMBOLS.get(axis, axis)} = {literal(value)}")
    return ", ".join(parts)


def panel_grid(
    result: xr.Dataset, *drawn: str, height: float = 2.4, share_y: Literal["all", "row"] = "all"
) -> tuple[Figure, list[tuple[Axes, Place]]]:
    """Return a figure, and its titled panels, each with its values of the other swept axes.

    `drawn` are the axes that every panel shows. `height` is that of a row, in inches.
    """
    axes = [str(axis) for axis in result["samples"].dims if axis not in ("scheme", *drawn)]
    axes.sort(key=lambda axis: axis == "bs_y_m")  # the two places stand side by side
    values = [result[axis].values.tolist() for axis in axes]
    places = [dict(zip(axes, point, strict=True)) for point in itertools.product(*values)]

    # The last axis that varies runs along a row, and wraps round if it is long.
    varying = [len(x) for x in values if len(x) > 1] or [1]
    columns = 2 if varying[-1] == 4 else min(varying[-1], _MOST_COLUMNS)
    rows = math.ceil(len(places) / columns)
    fig, grid = figure(
        rows, columns, 0.8 + height * rows, sharex=True, sharey=share_y, squeeze=False
    )
    for spare in grid.flat[len(places) :]:
        spare.remove()
    for ax, place in zip(fig.axes, places, strict=True):
        ax.set_title(_title(place))
    return fig, list(zip(fig.axes, places, strict=True))


# The figures


_TRUE_CHANNEL = {"label": "Perfect CSI", "color": "black", "marker": "", "linestyle": ":"}
_PAPER_SURFACES = {16: ("#000000", "o"), 64: ("#888888", "s")}


def _require(result: xr.Dataset, figure_name: str, x: str, *metrics: str) -> None:
    """Say what a result lacks for a figure."""
    lacks = [f"the metric {metric!r}" for metric in metrics if metric not in result]
    if x not in result.dims:
        lacks.append(f"a sweep over {x}")
    if lacks:
        raise ValueError(f"{figure_name} needs {' and '.join(lacks)}, which this result lacks.")


def _surface_looks(sizes: list[int]) -> dict[int, dict[str, Any]]:
    """Return a look for each R. The book's two keep theirs, whichever others join them."""
    others = [r for r in sizes if r not in _PAPER_SURFACES]
    colours = matplotlib.colormaps["plasma"](np.linspace(0.15, 0.8, len(others)))
    looks = dict(_PAPER_SURFACES)
    for i, r in enumerate(others):
        looks[r] = matplotlib.colors.to_hex(colours[i]), "v^DPX*"[i % 6]
    return {
        r: {"label": f"R = {r}", "color": looks[r][0], "marker": looks[r][1], "linestyle": "-"}
        for r in sizes
    }


def fig02(variance: xr.Dataset) -> Figure:
    """OFDMA's channel error against the variance of the CFOs that it ignores."""
    _require(variance, "Fig. 2", "cfo_variance")
    by_surface = "elements" in variance.dims and variance.scheme.size == 1
    fig, panels = panel_grid(variance, "cfo_variance", *["elements"] * by_surface)
    for ax, place in panels:
        if not by_surface:
            curves(ax, variance, "cir_nmse", "cfo_variance", **place)
            continue
        for r, look in _surface_looks(variance.elements.values.tolist()).items():
            curves(ax, variance, "cir_nmse", "cfo_variance", look=look, elements=r, **place)
    return _with_outer_labels(fig)


def fig05(users: int = 3, antennas: int = 1000, taps: int = 32) -> Figure:
    """The paper's orders of cost against R."""
    fig, ax = figure()
    sizes = (2 ** np.arange(2, 14)).tolist()
    settings = f"users={users}; antennas={antennas}; elements={sizes}; taps={taps}"
    labels = LABELS["elements"], "Cost (complex multiplications)"
    for scheme in ("printed", "ofdma", "tdma"):
        cost = [float(ris.paper.orders(users, antennas, r, taps)[scheme]) for r in sizes]
        (line,) = ax.loglog(sizes, cost, label=words(scheme), **style(scheme))
        record(line, *labels, "formula", parameters=settings)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return fig


def fig07(snr: xr.Dataset) -> Figure:
    """The CFO error against the SNR. Both kinds of OFDMA are left out, as in the paper."""
    _require(snr, "Fig. 7", "snr_db")
    schemes = snr.scheme.values.tolist()
    shown = [x for x in schemes if x not in ("ofdma", "ofdma_feedback")] or schemes
    fig, panels = panel_grid(snr, "snr_db")
    for ax, place in panels:
        for scheme in shown:
            look = {"label": "TDMA, at the same CFOs in hertz"} if scheme == "tdma" else {}
            curves(ax, snr, "cfo_nmse", "snr_db", look=look, scheme=scheme, **place)
        if "tdma" in shown:  # the paper's has half the spacing, and so CFOs of half the hertz
            tdma = snr.sel(scheme=["tdma"]).assign_coords(scheme=["tdma, times 4"])
            tdma["cfo_nmse"] = 4 * tdma["cfo_nmse"]
            look = style("tdma") | {"label": "TDMA, in its own spacings"}
            look |= {"linestyle": ":", "markerfacecolor": "white"}
            curves(ax, tdma, "cfo_nmse", "snr_db", look=look, **place)
    return _with_outer_labels(fig)


def fig08(snr: xr.Dataset) -> Figure:
    """The channel error against the SNR."""
    _require(snr, "Fig. 8", "snr_db")
    fig, panels = panel_grid(snr, "snr_db")
    for ax, place in panels:
        curves(ax, snr, "cir_nmse", "snr_db", **place)
    return _with_outer_labels(fig)


def _with_outer_labels(fig: Figure) -> Figure:
    """Label only the outer panels, unless the last row has gaps."""
    rows, columns = fig.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    for ax in fig.axes:
        if len(fig.axes) == rows * columns:
            ax.label_outer()
        else:
            ax.tick_params(labelbottom=True)
    return fig


def _ring(size: float) -> dict[str, Any]:
    """An open marker. Curves that lie on each other get different sizes, and all stay visible."""
    return {"markersize": size, "markerfacecolor": "none"}


def fig09(search: xr.Dataset) -> Figure:
    """The rate of the PGM and of its benchmarks against R."""
    _require(search, "Fig. 9", "optimizer", "rate_perfect")
    _require(search, "Fig. 9", "elements", "rate")
    looks: dict[str, dict[str, Any]] = {
        "elementwise": {"label": "Grid search, perfect CSI", "color": "#888888", "marker": "s"},
        "pgm": _TRUE_CHANNEL | {"label": "PGM, perfect CSI", "marker": "+", "markersize": 9},
        "ones": {"label": "Flat mirror", "color": "#AA4499", "marker": "v", "linestyle": "--"},
    }
    looks["elementwise"] |= _ring(12)
    looks["ones"] |= _ring(8)
    scheme = search.scheme.values.tolist()[0]
    fig, panels = panel_grid(search, "elements", "optimizer", share_y="row")
    for ax, place in panels:
        ax.margins(y=0.1)  # room for the large markers
        for optimizer in search.optimizer.values.tolist():
            look = looks.get(optimizer) or style(optimizer) | {"label": f"{optimizer}, perfect CSI"}
            at = place | {"scheme": scheme, "optimizer": optimizer}
            curves(ax, search, "rate_perfect", "elements", look=look, **at)
        look, at = {"label": "PGM, estimated CSI", "markersize": 4}, place | {"scheme": scheme}
        if "pgm" in search.optimizer:
            curves(ax, search, "rate", "elements", look=look, optimizer="pgm", **at)
    return _with_outer_labels(fig)


def fig10(rate: xr.Dataset) -> Figure:
    """The rate with each scheme's estimate against R, and that with the true channel."""
    _require(rate, "Fig. 10", "elements", "rate")
    schemes = rate.scheme.values.tolist()
    fig, panels = panel_grid(rate, "elements", share_y="row")
    for ax, place in panels:
        ax.margins(y=0.1)
        for scheme, size in zip(schemes, np.linspace(14, 5, len(schemes)), strict=True):
            curves(ax, rate, "rate", "elements", look=_ring(size), scheme=scheme, **place)
        if "rate_perfect" in rate:
            at = place | {"scheme": schemes[0]}
            curves(ax, rate, "rate_perfect", "elements", look=_TRUE_CHANNEL, **at)
    return _with_outer_labels(fig)


def _add_gain_axis(ax: Axes, gain_db: Any) -> None:
    top = ax.secondary_xaxis("top", functions=(lambda x: x + gain_db, lambda x: x - gain_db))
    top.set_xlabel("Eb/N0 after combining (dB)")


def fig11(ber: xr.Dataset) -> Figure:
    """The bit error rate against Eb/N0."""
    _require(ber, "Fig. 11", "ebn0_db", "ber")
    fig, panels = panel_grid(ber, "ebn0_db", height=3.3)
    for ax, place in panels:
        curves(ax, ber, "ber", "ebn0_db", **place)
        first = place | {"scheme": ber.scheme.values.tolist()[0]}  # the true channel is anyone's
        if "ber_perfect" in ber:
            curves(ax, ber, "ber_perfect", "ebn0_db", look=_TRUE_CHANNEL, **first)
        if "array_gain" in ber:
            _add_gain_axis(ax, db(ber["array_gain"].sel(stat="mean", **first).mean()))
        points = np.hstack([line.get_ydata() for line in ax.lines]).astype(float)
        ax.set_ylim(0.3 * np.nanmin(points), 1)
    return _with_outer_labels(fig)


def fig12(kappa: xr.Dataset) -> Figure:
    """The channel error against the Rician factor."""
    _require(kappa, "Fig. 12", "kappa_db")
    fig, panels = panel_grid(kappa, "kappa_db")
    for ax, place in panels:
        curves(ax, kappa, "cir_nmse", "kappa_db", **place)
        ax.set_title(ax.get_title() or f"M = {setting(kappa, 'antennas')}")
    return _with_outer_labels(fig)


def headline() -> Figure:
    """The one figure of the first page and the README."""
    fig, ax = figure(height=3.3)
    result = load("fig07_08_snr").sel(antennas=20, elements=64)
    pilots = ris.pilot_overhead(users=3, elements=64, taps=32)
    for scheme, name, count in (
        ("ofdma", "OFDMA", pilots["ofdma"]),
        ("printed", "The paper's method", pilots["proposed"]),
        ("tdma", "TDMA", pilots["tdma"]),
    ):
        look = {"label": None, "linestyle": "-"}
        curves(ax, result, "cir_nmse", "snr_db", scheme=scheme, look=look)
        end = db(result["cir_nmse"].sel(scheme=scheme, stat="mean", snr_db=30))
        placed = {"textcoords": "offset points", "va": "center", "color": style(scheme)["color"]}
        ax.annotate(f"{name}\n{count} pilots", (30, end), (9, 0), **placed)
    ax.set(xlabel="Signal-to-noise ratio (dB)", ylabel="Channel error (dB); lower is better")
    ax.set(xlim=(-1, 30.6), ylim=(-42, 0))
    ax.set_title("3 users, 20 antennas, 64 elements", loc="left")
    return fig
