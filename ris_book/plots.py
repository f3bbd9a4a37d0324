"""Plots of a result or of loaded channels. A scheme keeps its colour, marker and dash."""

import itertools
import json
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox
from scipy.special import bdtrik

import ris_lib as ris
from ris_lib import checks
from ris_lib.engine.metrics import BIT_METRICS, METRICS, RATE_METRICS
from ris_lib.engine.plan import FLATTERING_DB
from ris_lib.model.channel import flattery_db
from ris_lib.scenario import FIELDS, Scenario
from ris_lib.schemes import SCHEMES

from .curve_table import literal, record, settings_of
from .display import COLOURS, DASHES, WIDTH, dress, figure, say, show, table
from .studies import SIZES, Run

# What a scheme is called, and how it looks


WORDS = {
    "circular": "Circular model",
    "printed": "Jeong et al.",
    "printed_slots": "Solved slot by slot",
    "rotated": "Rotated frame",
    "tdma": "TDMA",
    "ofdma": "OFDMA",
    "ofdma_feedback": "OFDMA with feedback",
    "ofdma_uncorrected": "OFDMA, CFO ignored",
    "anchored": "Anchored",
    "rank_one": "Rank-one fit",
    "refresh": "Refresh frame",
    "on_off": "On/off patterns",
    "grouped": "Grouped neighbours",
    "fixed": "Fixed phases",
    "no_ris": "No RIS",
    "angular": "Angular-domain",
    "held": "Two-timescale",
    "fixed, short frame": "Location-based phases",
    "random phases": "Random phases",
    "ofdma, joint": "OFDMA, multi-user LS",
    "divided by L": "Circular model, divided by L",
    "printed, repeats": "Jeong et al., with repeats",
    "tdma, repeats": "TDMA, with repeats",
}
PROFILE_WORDS = {"paper": "The paper's", "two_hop": "Two hops", "rays": "Plane waves"}
_ORDER = ("printed", "tdma", "ofdma_feedback", "ofdma", "anchored", "rotated", "ofdma_uncorrected")
_LOOKS = {
    **dict(zip(_ORDER, zip(COLOURS, "osv^PDh", DASHES, strict=True), strict=True)),
    "circular": ("#332288", "X", "-"),
    "printed_slots": ("#882255", "*", ":"),
    "divided by L": ("#999933", ">", "--"),
    "rank_one": ("#117733", "d", "-."),
    "refresh": ("#882255", "o", "-"),
    "on_off": ("#999933", ">", "--"),
    "grouped": ("#44AA99", "p", ":"),
    "fixed": ("#888888", "<", "--"),
    "no_ris": ("#000000", "h", ":"),
    "angular": ("#AA4499", "*", "-"),
    "random phases": ("#888888", "x", "--"),
    "held": ("#332288", "D", "-"),
    "fixed, short frame": ("#888888", "<", "--"),
}


def words(scheme: object) -> str:
    """Return a scheme or a profile in plain words."""
    return (WORDS | PROFILE_WORDS).get(str(scheme), str(scheme))


def scheme_words(scheme: str, result: Any) -> str:
    """The same for a scheme of a result. Outside the book's studies, own names stay as typed."""
    return words(scheme) if scheme in SCHEMES or "study" in result.attrs else str(scheme)


_OTHERS: dict[str, int] = {}  # numbered in the order of their first use


def style(scheme: str, **changes: Any) -> dict[str, Any]:
    """Return a scheme's line style, with any `changes`. Each other scheme gets one of its own."""
    if (look := _LOOKS.get(scheme)) is None:
        i = _OTHERS.setdefault(scheme, len(_OTHERS))
        look = ("#000000", "#AA4499", "#999933", "#661100")[i % 4], "*<>pd"[i % 5], DASHES[i % 3]
    return dict(zip(("color", "marker", "linestyle"), look, strict=True)) | changes


# Curves from a result of `simulate`


ROWS_A_PAGE = 12
NO_ERRORS = "No errors: an upper limit"
LABELS = {
    "snr_db": "SNR (dB)",
    "antennas": "Antennas M",
    "elements": "RIS elements R",
    "users": "Users K",
    "taps": "Taps L",
    "kappa_db": "Rician factor κ (dB)",
    "ebn0_db": "Eb/N0 per path (dB)",
    "cfo_variance": "CFO variance (spacings²)",
    "noise_mismatch_db": "Assumed/true noise (dB)",
    "linewidth": "Linewidth (spacings)",
    "cfo_drift": "Drift (spacings)",
    "cfo_mse": "CFO MSE (dB)",
    "cfo_nmse": "CFO NMSE (dB)",
    "cir_nmse": "Channel NMSE (dB)",
    "reflected_nmse": "Cascaded-channel NMSE (dB)",
    "rate": "Achievable rate (bit/s/Hz)",
    "combining_rate": "Rate after MRC (bit/s/Hz)",
    "net_rate": "Net rate, gains known (bit/s/Hz)",
    "usable_rate": "Spectral efficiency (bit/s/Hz)",
    "refresh_period_s": "Time between long frames (s)",
    "ber": "Bit error rate",
    "speed_mps": "Speed (m/s)",
    "data_blocks": "Data blocks a frame",
    "refresh_blocks": "Training blocks",
    "receiver": "Receiver",
    "angular_blocks": "Training blocks",
    "angular_columns": "Assumed row length",
    "rays": "Scattered waves a hop",
    "user_x_m": "Users' distance (m)",
}
_TICKED = (
    "antennas elements users taps snr_db refresh_blocks data_blocks angular_blocks angular_columns "
    "rays user_x_m speed_mps"
).split()
_LOGARITHMIC = ("cfo_variance", "linewidth", "cfo_drift", "speed_mps", "refresh_period_s")
BOUNDS = {"cfo_mse": "cfo_crb", "cfo_nmse": "cfo_nmse_crb", "cir_nmse": "cir_crb"}


def db(value: Any) -> Any:
    """Return 10 log10 of a power ratio, as a float or a plain array."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(value, float))[()]


def db_table(point: xr.Dataset, columns: dict[str, str], title: str) -> None:
    """Display a row for each scheme, in dB. `columns` maps each heading to its metric."""
    values = (db(point[metric]) for metric in columns.values())
    names = (scheme_words(name, point) for name in point.scheme.values)
    table(["", *columns], zip(names, *values, strict=True), title)


def interval(result: xr.Dataset, metric: str, stat: str) -> tuple[Any, ...]:
    """Return the mean or the median with the ends of its 95% interval."""
    if stat == "mean":
        return tuple(result[metric].sel(stat=s).values for s in ("mean", "low", "high"))
    ranked = np.sort(result[f"{metric}_trials"].values, axis=-1)  # NaN goes last
    count = np.isfinite(ranked).sum(axis=-1, keepdims=True)
    low = np.maximum(np.floor(np.nan_to_num(bdtrik(0.025, count, 0.5))).astype(int), 0)
    ends = (np.take_along_axis(ranked, rank, axis=-1)[..., 0] for rank in (low, count - 1 - low))
    return result[metric].sel(stat="median").values, *ends


def at_best(result: xr.Dataset, metric: str = "usable_rate") -> xr.Dataset:
    """Keep, at each other point, the data blocks and the period with the highest mean."""
    axes = [axis for axis in ("data_blocks", "refresh_period_s") if axis in result.dims]
    return result.isel(result[metric].sel(stat="mean", drop=True).argmax(axes))


def setting(run: Run | xr.Dataset, name: str) -> Any:
    """Return the value that a field had in a run, for its caption."""
    result = run.data if isinstance(run, Run) else run
    if name in result.coords:
        return result[name].values.tolist()
    settings = result["case_settings"].item() if "case" in result.coords else result.settings
    return json.loads(settings)["scenario"].get(name, FIELDS[name].default)


def sizes(run: Run) -> str:
    """Return the array, the surface and the pilots' SNR of a run, for its caption."""
    M, R, snr_db = (setting(run, name) for name in ("antennas", "elements", "snr_db"))
    return f"M = {M}, R = {R} and pilots at an SNR of {snr_db:g} dB"


def at_sizes(run: Run, s: Scenario) -> xr.Dataset:
    """Return the part of a run that has the sizes of a scenario."""
    return run.data.sel({name: getattr(s, name) for name in SIZES if name in run.data.dims})


def _numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "iuf" and bool(np.isfinite(axis).all())


def _scale(metric: str) -> Callable[[Any], Any]:
    """The library's errors and gains are drawn in dB, and all else as it is."""
    is_ratio = metric in (*METRICS, *BOUNDS.values()) and metric not in BIT_METRICS + RATE_METRICS
    return db if is_ratio else np.asarray


def _is_wide(metric: str, low: Any, centre: Any) -> Any:
    """Mark the intervals that reach down to zero, or to a tenth of their centre."""
    return (np.asarray(low) <= np.asarray(centre) / 10) & (metric in METRICS)


@contextmanager
def _lower_end(limits: Bbox, edge: str, metric: str, low: Any, centre: Any) -> Iterator[Any]:
    """Yield an interval's lower end to draw. A wide one does not move the axes' `edge`."""
    scale, is_wide = _scale(metric), _is_wide(metric, low, centre)
    shown = np.ravel(scale(np.where(is_wide, centre, low)))
    lowest = min([getattr(limits, edge), *shown[np.isfinite(shown)]])
    yield scale(np.where(is_wide, np.maximum(low, 1e-12 * centre), low))
    if is_wide.any():
        setattr(limits, edge, lowest)


def _axis_labels(x: str, metric: str) -> tuple[str, str]:
    return LABELS.get(x, x), LABELS.get(
        metric.removesuffix("_perfect") if metric in METRICS else metric, metric
    )


def _columns(result: xr.Dataset, metric: str, stat: str) -> dict[str, Any]:
    """A curve's numbers for its CSV file, in the unit of its axis."""
    value, low, high = map(_scale(metric), interval(result, metric, stat))
    run = {"statistic": stat, "trials": result.trials, "parameters": settings_of(result)}
    return {"value": value, "low": low, "high": high, **run}


def _without_empty_points(ax: Axes, trials: Any, centre: Any, high: Any) -> tuple[Any, Any]:
    """Leave out what would mislead at the points where an own metric was zero in every trial.

    Their interval is that of an event that never came. That is far too wide for a BER, with its
    many bits a trial. And a logarithmic axis has no place for the zero itself.
    """
    is_empty = (trials == 0).all(axis=-1)
    is_share = np.isin(trials[np.isfinite(trials)], (0, 1)).all()
    if not is_share:
        high = np.where(is_empty, np.nan, high)
    if ax.get_yscale() == "log":
        centre = np.where(is_empty, np.nan, centre)
    return centre, high


def curve(ax: Axes, result: xr.Dataset, metric: str, x: str, stat: str, **look: Any) -> None:
    """Draw one line, with its 95% intervals as a band, or as bars if they are wide."""
    scale = _scale(metric)
    numeric = _numeric(result[x])
    result = result.sortby(x) if numeric else result
    at = result[x].values if numeric else [literal(value) for value in result[x].values]
    at = np.asarray(at)
    centre, low, high = interval(result, metric, stat)
    columns = _columns(result, metric, stat)
    if metric in BIT_METRICS:
        ax.set_yscale("log")
        if (none := centre == 0).any():
            ax.errorbar(
                at[none], high[none], 0.5 * high[none], uplims=True, ls="", color=look["color"]
            )
            hollow = {"color": look["color"], "marker": look.get("marker"), "mfc": "none"}
            ax.plot(at[none], high[none], ls="", ms=8, **hollow)  # several can share one arrow
            ax.scatter([], [], marker="$↓$", color="black", label=NO_ERRORS)
        centre, high = np.where(none, np.nan, centre), np.where(none, np.nan, high)
    elif metric not in METRICS and f"{metric}_trials" in result:
        centre, high = _without_empty_points(ax, result[f"{metric}_trials"].values, centre, high)
    record(ax.plot(at, scale(centre), **look)[0], *_axis_labels(x, metric), **columns)
    with _lower_end(ax.dataLim, "y0", metric, low, centre) as bottom:
        if _is_wide(metric, low, centre).any():  # such a band would hide the other curves
            ax.vlines(at, bottom, scale(high), color=look["color"], alpha=0.4, lw=0.8, ls="-")
        else:
            ax.fill_between(at, bottom, scale(high), color=look["color"], alpha=0.18, lw=0)


def _chosen(result: xr.Dataset, metric: str, x: str, stat: str, where: dict[str, Any]) -> Any:
    """Return `where` as the result spells it, if that leaves one curve for each scheme."""
    if metric not in result:
        raise checks.unknown("metric", metric, [str(n) for n in result if f"{n}_trials" in result])
    if stat not in ("mean", "median"):
        raise ValueError(f"stat must be 'mean' or 'median', got {stat!r}.")
    axes = [str(axis) for axis in result[metric].dims if axis != "stat"]
    for axis in (x, *where):
        if axis not in axes:
            raise checks.unknown("axis of this result", axis, axes)
    where = dict(where)
    for axis, value in where.items():
        held = result[axis].values.tolist()
        if isinstance(value, str) and value not in held:
            value = where[axis] = next((n for n in held if str(n).lower() == value.lower()), value)
        if np.isscalar(value) and value not in held:
            raise ValueError(f"{axis} must be one of the result's {held}, got {value!r}.")
    for axis in set(axes) - {"scheme", x, *where}:
        held = result[axis].values.tolist()
        if len(held) > 1:
            raise ValueError(f"Choose a value of {axis}, as in {axis}={held[0]!r}. It has {held}.")
        where[axis] = held[0]
    return where


def curves(
    ax: Axes,
    run: Run | xr.Dataset,
    metric: str,
    x: str,
    stat: str = "mean",
    look: dict[str, Any] | None = None,
    **where: Any,
) -> None:
    """Draw `metric` against the axis `x`, with its 95% interval, for each scheme of a result.

    `stat` is "mean" or "median", and `look` holds Matplotlib's keywords, such as the label.
    A scheme always looks the same, so give each of its curves a `linestyle` or a `color` there.
    `where` picks a value of each other axis, and perhaps one `scheme`.
    """
    result = run.data if isinstance(run, Run) else run
    where, look = _chosen(result, metric, x, stat, where), normalize_kwargs(look or {}, Line2D)
    chosen = result.sel(where)
    for scheme in np.atleast_1d(chosen.scheme.values).tolist():
        place = where | {"scheme": scheme} if "scheme" in result.dims else where
        line = style(scheme) | {"label": literal(scheme_words(scheme, chosen))} | look
        curve(ax, result.sel(place), metric, x, stat, **line)
    xlabel, ylabel = _axis_labels(x, metric)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if x in _LOGARITHMIC and chosen[x].dtype.kind == "f":
        above_zero = chosen[x].values[chosen[x].values > 0]
        if above_zero.size == chosen[x].size:
            ax.set_xscale("log")
        elif above_zero.size > 1 and chosen[x].min() == 0:  # zero stands a decade to the left
            ax.set_xscale("symlog", linthresh=above_zero.min())
    if x in _TICKED and _numeric(chosen[x]) and chosen[x].size < 9:
        if x != "snr_db" and 0 < 8 * chosen[x].min() <= chosen[x].max():
            ax.set_xscale("log")
        ax.minorticks_off()
        ax.set_xticks(
            chosen[x].values, [f"{value:g}".replace("-", "−") for value in chosen[x].values]
        )


def bound_lines(ax: Axes, result: xr.Dataset, metric: str, x: str, stat: str, **where: Any) -> None:
    """Draw each scheme's Cramér-Rao bound on `metric` as a wide, pale line in its colour."""
    chosen = result.sel(where).sortby(x)
    for scheme in chosen.scheme.values.tolist():
        columns = _columns(chosen.sel(scheme=scheme), BOUNDS[metric], stat)
        name = f"{literal(scheme_words(scheme, chosen))}, bound"
        look = {"lw": 7, "alpha": 0.22, "color": style(scheme)["color"], "zorder": 1}
        (line,) = ax.plot(chosen[x], columns["value"], "-", label=name, **look)
        record(line, *_axis_labels(x, metric), "bound", **columns)


def _mark_dominated(ax: Axes, result: xr.Dataset, metric: str, x: str) -> None:
    """Give an open marker to each mean that a few trials dominate."""
    at = result[x].values if _numeric(result[x]) else np.array(list(map(literal, result[x].values)))
    for scheme in result.scheme.values.tolist():
        one, look = result.sel(scheme=scheme, stat="mean"), style(scheme, linestyle="")
        flagged = one[f"{metric}_dominated"].values
        ax.plot(at[flagged], _scale(metric)(one[metric].values[flagged]), mfc="white", **look)


def overview(result: xr.Dataset, metric: str) -> Iterator[Figure]:
    """Yield pages that plot any result against its longest axis, with a row for each other point.

    The mean is on the left and the median on the right. Bounds on the mean are drawn if measured.
    """
    axes = [str(axis) for axis in result[metric].dims[1:-1]]
    x = max(axes, key=lambda axis: result.sizes[axis], default=None)
    others = [axis for axis in axes if axis != x]
    values = itertools.product(*(result[axis].values.tolist() for axis in others))
    places = [dict(zip(others, point, strict=True)) for point in values]
    stats = ("mean",) if metric in BIT_METRICS else ("mean", "median")
    result = result[[n for n in result if str(n).startswith((metric, BOUNDS.get(metric, metric)))]]

    for first in range(0, len(places), ROWS_A_PAGE):
        page = places[first : first + ROWS_A_PAGE]
        height = 0.9 + 2.5 * len(page)
        fig, grid = figure(len(page), len(stats), height, sharey="row", squeeze=False)
        for row, place in zip(grid, page, strict=True):
            words = [
                f"{LABELS.get(axis, axis)} = {literal(value)}" for axis, value in place.items()
            ]
            for ax, stat in zip(row, stats, strict=True):
                _overview_panel(ax, result.sel(place), metric, x, stat)
                ax.set_title(textwrap.fill(", ".join([stat, *words]), 96 // len(stats)))
        dress(fig, result.trials)
        yield fig


def _overview_panel(ax: Axes, result: xr.Dataset, metric: str, x: str | None, stat: str) -> None:
    if x is None:
        dots(ax, result, metric, stat)
        return
    curves(ax, result, metric, x, stat)
    if stat == "mean":
        _mark_dominated(ax, result, metric, x)
    if stat == "mean" and BOUNDS.get(metric) in result and _numeric(result[x]):
        bound_lines(ax, result, metric, x, stat)


def dots(ax: Axes, result: xr.Dataset, metric: str, stat: str) -> None:
    """Draw one point with its interval for each scheme, from a result without a sweep."""
    scale = _scale(metric)
    names = result.scheme.values.tolist()
    for row, (name, centre, low, high) in enumerate(
        zip(names, *interval(result, metric, stat), strict=True)
    ):
        look = style(name, linestyle="")
        with _lower_end(ax.dataLim, "x0", metric, low, centre) as left:
            ax.plot([left, scale(high)], [row, row], "-", color=look["color"])
        hollow = stat == "mean" and result[f"{metric}_dominated"].values[row]
        ax.plot(scale(centre), row, **look, mfc="white" if hollow else look["color"])
    ax.set_yticks(range(len(names)), [literal(scheme_words(name, result)) for name in names])
    ax.set(xlabel=LABELS.get(metric, metric), ylim=(len(names) - 0.5, -0.5))


# A look at loaded channels, before they are trusted


def show_channels(channels: ris.Channels, direct_db: float = 0.0, number: str = "") -> None:
    """Print the sizes and the unused arrays, and plot the power by tap, element and antenna."""
    say(channels)
    power = (abs(channels.g) ** 2).mean(axis=0)  # (user, antenna, path, tap)
    fig = Figure(figsize=(WIDTH, 4.4), layout="constrained")
    axes = fig.subplot_mosaic([["tap", "tap"], ["element", "antenna"]])
    for name, paths in (("cascaded channels", power[:, :, 1:]), ("direct path", power[:, :, :1])):
        if paths.any():
            axes["tap"].plot(
                np.maximum(db(paths.mean(axis=(0, 1, 2))), -80), marker=".", label=name
            )
    reflected = power[:, :, 1:].sum(axis=-1)
    for name, over in (("element", (0, 1)), ("antenna", (0, 2))):
        levels = np.maximum(db(reflected.mean(axis=over)), -80)
        axes[name].plot(1 + np.arange(len(levels)), levels, ".")
        axes[name].set_ylim(min(levels.min() - 1, -3), max(levels.max() + 1, 3))
    for name, ax in axes.items():
        ax.set(xlabel=name.capitalize(), ylabel="Mean power (dB)")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes["tap"].legend()
    show(
        fig,
        f"{number} What was loaded: the delay profile, and the cascaded channels' power by "
        "element and by antenna. A gap in the last two, or power in the last taps, hints at a "
        "wrong layout or too few taps.".strip(),
        "Three plots of mean power, against the tap, the element and the antenna.",
    )
    direct = channels.direct_power * 10 ** (direct_db / 10)
    if (flattery := flattery_db(direct, channels.elements)) > FLATTERING_DB:
        say(
            f"The direct path holds nearly all the energy, so cir_nmse flatters every scheme, by "
            f"up to about {flattery:.0f} dB. The cascaded-channel NMSE, reflected_nmse, does not."
        )
