"""Drawings of the system, its geometry and its pilot frames."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ris_lib as ris

from .display import COLOURS, figure


def system() -> Figure:
    """The paper's Fig. 1: users, the RIS and the base station."""
    fig, ax = figure(height=3.0)
    ax.set(xlim=(0, 12), ylim=(0, 5))
    ax.set_axis_off()
    x, y = np.meshgrid(np.linspace(4.7, 7.3, 6), np.linspace(3.7, 4.4, 3))
    ax.plot(x.ravel(), y.ravel(), "s", color=COLOURS[2], ms=7, ls="")
    ax.text(6, 4.75, "RIS: R elements, each with a phase φ", ha="center")
    ax.plot([10.6] * 6, np.linspace(0.7, 2.3, 6), "<", color="black", ms=9, ls="")
    ax.text(10.7, 2.7, "Base station:\nM antennas,\none oscillator", ha="center")

    def arrow(start: tuple[float, float], end: tuple[float, float], colour: str, dash: str) -> None:
        ax.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": colour, "ls": dash})

    for height, name in ((2.3, "User 1, CFO ε₁"), (1.5, "User 2, CFO ε₂"), (0.7, "User K")):
        ax.plot(2.2, height, "o", color=COLOURS[0], ms=9)
        ax.text(1.8, height, name, ha="right", va="center")
        arrow((2.4, height), (5.3, 3.45), COLOURS[2], "-")
        arrow((2.4, height), (10.2, 1.1 + height / 4), COLOURS[1], "--")
    arrow((6.7, 3.45), (10.2, 1.9), COLOURS[2], "-")
    ax.text(6.3, 2.2, "cascaded\nchannels\nr = 1 … R", color=COLOURS[2], ha="center")
    ax.text(6.4, 0.5, "direct path r = 0", color=COLOURS[1], ha="center")
    return fig


def two_hops() -> Figure:
    """The hops to one element, and from it."""
    fig, ax = figure(height=2.4)
    ax.set(xlim=(-1.5, 11.5), ylim=(-3.4, 2.4))
    ax.set_axis_off()
    for x, heights, marker, colour, name in (
        (0, (-1.5, 0, 1.5), "o", COLOURS[0], "α: one hop\nfor each user"),
        (10, (-2, -1, 0, 1, 2), "<", "black", "β: one hop\nfor each antenna"),
    ):
        for y in heights:
            ax.plot([x, 5], [y, 0], "-", color=colour, lw=1)
            ax.plot(x, y, marker, color=colour, ms=9)
        ax.text(0.6 * x + 2, -3.2, name, ha="center", color=colour)
    ax.plot(5, 0, "s", color=COLOURS[2], ms=14)
    ax.text(5, 1, "element r", ha="center", color=COLOURS[2])
    return fig


def geometry(scenario: ris.Scenario) -> Figure:
    """The paper's Fig. 6: the scene in three dimensions, and the RIS from the front."""
    users, elements, antennas = ris.positions(scenario)
    fig, (flat, front) = figure(1, 2, 3.8, width_ratios=(2, 1))
    ax = fig.add_subplot(flat.get_subplotspec(), projection="3d")
    flat.remove()
    for points, name, marker, colour in (
        (users, "users", "o", COLOURS[0]),
        (elements, "RIS", "s", COLOURS[2]),
        (antennas, "base station", "^", "black"),
    ):
        ax.plot(*points.T, marker, color=colour, label=name, ms=7, ls="")
    route = np.array([users[0], [0, 0, 0], antennas.mean(axis=0)])
    ax.plot(*route.T, "-", color=COLOURS[2], lw=1, label="cascaded")
    ax.plot(*route[::2].T, "--", color=COLOURS[1], lw=1, label="direct")
    ax.set(xlabel="x (m)", ylabel="y (m)", zlim=(-1, 1))
    ax.locator_params(nbins=3)
    ax.set(zticks=[0], zticklabels=["z = 0"])
    ax.view_init(30, -25)
    ax.set_box_aspect((1, 1.6, 0.5), zoom=0.9)
    front.plot(*100 * elements[:, 1:].T, "s", color=COLOURS[2], ls="")
    front.set(xlabel="y (cm)", ylabel="z (cm)", title="The RIS from the front", aspect="equal")
    return fig


def timeline(ax: Axes, frame: ris.Frame, block: int) -> None:
    """Draw who sends when in one block, and mark the sample pairs that measure the CFOs."""
    times = np.arange(-frame.prefix, frame.pilots.shape[2])
    on = abs(frame.delayed(block, times)[:, :, 0]) > 0
    ax.axvspan(-frame.prefix, 0, color="#dddddd", lw=0, label="prefix" if frame.prefix else None)
    for k in range(frame.users):
        edges = np.flatnonzero(np.diff(np.r_[0, on[:, k], 0])).reshape(-1, 2)
        ax.broken_barh(
            [(times[a], b - a) for a, b in edges], (k + 0.7, 0.6), color=COLOURS[5], label="pilot"
        )
    pairs = [] if frame.pairs is None else frame.pairs[frame.pairs[:, 1] == block]
    for user, _, *pair in pairs:
        ax.plot(np.add(pair, 0.5), [user + 1] * 2, "o-", color="black", lw=1, label="CFO pair")
    for edge in range(0, times[-1] + 2, frame.taps):
        ax.axvline(edge, color="#888888", lw=0.6, ls=":")
    ax.grid(False)
    ax.set(
        yticks=range(1, frame.users + 1),
        ylim=(frame.users + 0.6, 0.4),
        ylabel="User",
        xlabel="Sample u",
    )


def prefixes(frame: ris.Frame) -> Figure:
    """Draw block 0 behind each kind of prefix, with an arrow from the samples that it copies."""
    fig, axes = figure(2, 1, 4.6, sharex=True)
    body = frame.pilots.shape[2]
    kinds = (("start", 0, "As printed"), ("end", body - frame.prefix, "The standard cyclic prefix"))
    for ax, (prefix_from, first, title) in zip(axes, kinds, strict=True):
        pairs = frame.pairs if prefix_from == "start" else None  # the standard prefix leaves none
        timeline(ax, dataclasses.replace(frame, prefix_from=prefix_from, pairs=pairs), 0)
        look = {"fill": False, "color": COLOURS[1], "ls": "--", "label": "copied into the prefix"}
        ax.axvspan(first, first + frame.prefix, 0.02, 0.98, **look)
        arrow = {"arrowstyle": "->", "color": COLOURS[1], "lw": 1.5}
        ax.annotate("", (-frame.prefix / 2, 0.3), (first + frame.prefix / 2, 0.3), arrowprops=arrow)
        ax.set(title=f"{title}: a copy of the block's {prefix_from}", ylim=(frame.users + 0.6, 0))
        ax.label_outer()
    return fig
