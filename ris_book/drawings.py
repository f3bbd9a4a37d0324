"""Drawings of the system and its frames, and what each explorer draws and says."""

import dataclasses
import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.arrays import Array
from ris_lib.model.channel import grid_shape, line_of_sight
from ris_lib.scenario import LIGHT_SPEED

from .display import COLOURS, figure
from .plots import LABELS, db, style, words
from .studies import load

# Diagrams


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


# The explorers of the paper's chapters


def leakage(offset: Any, subcarriers: int) -> Array:
    """Return f_s(a) of eq. (2): the gain from a tone to one `offset` spacings below it."""
    n = np.arange(subcarriers)
    return np.exp(2j * np.pi * np.multiply.outer(offset, n) / subcarriers).mean(axis=-1)


PAPER = ris.Scenario()


def _complex_plane(ax: Axes, reach: float, title: str) -> None:
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set(xlabel="In phase", ylabel="Quadrature", title=title)


def subcarriers(fig: Figure, cfo: float, s: ris.Scenario = PAPER) -> str:
    left, right = fig.subplots(1, 2)
    N, frequency, bins = s.subcarriers, np.linspace(-3.5, 3.5, 281), np.arange(-3, 4)
    for subcarrier in (-1, 1):
        left.plot(frequency, abs(leakage(subcarrier + cfo - frequency, N)), ":", color="#999999")
    left.plot(frequency, abs(leakage(cfo - frequency, N)), "-", color=COLOURS[0])
    left.plot(bins, abs(leakage(cfo - bins, N)), "o", color=COLOURS[1])
    left.set(
        xlabel="Frequency (spacings)",
        ylabel="Magnitude",
        title="One subcarrier, and the DFT's bins",
    )
    sent = np.exp(0.5j * np.pi * (np.random.default_rng(0).integers(4, size=(4, N)) + 0.5))
    got = np.fft.fft(np.fft.ifft(sent) * np.exp(2j * np.pi * cfo * np.arange(N) / N))
    right.plot(got.real.ravel(), got.imag.ravel(), ".", ms=3, ls="")
    _complex_plane(right, 2, "QPSK after the DFT")
    kept = abs(leakage(cfo, N)) ** 2
    degrees = 180 * cfo * (N - 1) / N
    return f"A subcarrier keeps {kept:.2%} of its power, and its phase rotates by {degrees:.0f}°."


def smear(fig: Figure, cfo: float, elements: int, s: ris.Scenario = PAPER) -> str:
    ax, paths = fig.subplots(), elements + 1
    patterns, source = ris.dft_patterns(paths), elements // 2
    turn = cfo * (s.subcarriers + s.prefix_length) / s.subcarriers
    row = patterns[source] * np.exp(2j * np.pi * turn * np.arange(paths)) @ patterns.conj() / paths
    ax.vlines(
        range(paths),
        -60,
        np.maximum(db(abs(row) ** 2), -60),
        linestyles="-",
        lw=max(1, 130 / paths),
    )
    ax.axvline(source, color=COLOURS[1], ls="--", lw=1, label="the true element")
    ax.set(xlabel="Path r of the estimate", ylabel="Share of the power (dB)", ylim=(-60, 8))
    ax.legend(loc="upper right")
    return (
        f"The channel moves by {turn * paths:.2f} elements, and {abs(row[source]) ** 2:.1%} of "
        "its power stays in place."
    )


def tdma_cost(fig: Figure, users: int, s: ris.Scenario = PAPER) -> str:
    left, right = fig.subplots(1, 2)
    counts = np.arange(1, max(users, 8) + 1)
    timeline(left, ris.get_scheme("tdma").frames(ris.Scenario(users, 1, users, s.taps))[0], 0)
    left.set(xlim=(0, 2 * counts[-1] * s.taps), title="One TDMA block")
    for name, scheme in (("tdma", "tdma"), ("proposed", "printed")):
        cost = [ris.pilot_overhead(int(k), s.elements, s.taps)[name] / 1e3 for k in counts]
        label = "TDMA" if scheme == "tdma" else "Chapter 4"
        right.plot(counts, cost, label=label, **style(scheme))
    right.axvline(users, color="black", lw=1)
    right.set(xlabel="Users K", ylabel="Pilot samples (thousands)", title="The whole frame")
    right.legend()
    samples = ris.pilot_overhead(users, s.elements, s.taps)["tdma"]
    return (
        f"Training takes {samples} samples, and each user is silent for {1 - 1 / users:.0%} of "
        "them."
    )


def who_sends(fig: Figure, scheme: str, block: int, s: ris.Scenario = PAPER) -> str:
    top, bottom = fig.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    (frame,) = ris.get_scheme(scheme).frames(s)
    timeline(top, frame, block)
    top.set(xlabel="", title=f"{words(scheme)}, block {block}; the pair is black")
    times = np.arange(frame.taps - 1 - frame.prefix, frame.pilots.shape[2])
    heard = (abs(frame.delayed(block, times)).sum(axis=2) > 0).sum(axis=1)
    bottom.step(times, heard, where="post", color="#555555")
    bottom.plot(times[heard == 1] + 0.5, heard[heard == 1], "o", color=COLOURS[1], ms=3)
    bottom.set(
        xlabel="Sample u", ylabel="Users heard", yticks=[1, s.users], ylim=(0.5, s.users + 0.5)
    )
    return (
        f"{(heard == 1).sum()} of the {len(times)} samples without an echo of the previous block "
        "hold one user alone (orange)."
    )


def crossings(fig: Figure, antennas: int, users: int, s: ris.Scenario = PAPER) -> str:
    ax, elements = fig.subplots(), np.unique(np.geomspace(1, 1e6, 120).astype(int))
    N, M = users * s.taps, antennas
    R = elements.astype(float)
    terms = {"R³": R**3, "NMR²": N * M * R**2, "N²MR": N**2 * M * R, "N³M": N**3 * M + 0 * R}
    for name, term in terms.items():
        ax.plot(np.log10(R), np.log10(term), label=name, lw=1.2)
    total = [float(ris.paper_operations(users, M, r, s.taps)["proposed"]) for r in elements]
    ax.plot(np.log10(R), np.log10(total), "-", color="black", label="their sum, eq. (20)")
    ax.set(xlabel="log₁₀ of the RIS elements R", ylabel="log₁₀ of the operations", ylim=(4, 19))
    ax.legend(ncols=2, loc="upper left")
    return (
        f"Three terms cross at R = N = {N}, where the schemes' costs start to merge. R³ takes "
        f"over at R = NM = {N * M}."
    )


OFF_MIRROR = PAPER.replace(bs_y_m=0)


def beam(fig: Figure, iteration: int, s: ris.Scenario = OFF_MIRROR) -> str:
    (left, right), s = fig.subplots(1, 2), s.replace(kappa_db=-10)
    h = ris.tone_channels(ris.draw_channel(s, np.random.default_rng(0)))
    snr = 1 / max(s.noise_power, 1e-6)
    found = ris.optimize_phases(h, snr, iterations=max(iteration, 1), step=1e-3)
    phases, history = found.phases, found.history
    if not iteration:
        phases, history = np.ones(s.paths), history[:1]
    users, elements, _ = ris.positions(s)
    angles = np.radians(np.linspace(-90, 90, 361))
    wavenumber = 2 * np.pi * s.carrier_hz / LIGHT_SPEED
    arriving = np.exp(-1j * wavenumber * np.linalg.norm(elements - users[0], axis=1))
    pattern = np.exp(1j * wavenumber * np.outer(np.sin(angles), elements[:, 1])) @ (
        arriving * phases[1:]
    )
    left.plot(np.degrees(angles), db(abs(pattern) ** 2))
    target = np.degrees(np.arctan2(s.bs_y_m, s.bs_x_m))
    left.axvline(target, color=COLOURS[1], ls="--", label="base station")
    left.set(
        xlabel="Angle from the RIS normal (°)",
        ylabel="Gain over one element (dB)",
        ylim=(0, db(s.paths**2) + 8),
        title="Reflected beam",
    )
    left.legend(loc="upper right")
    right.plot(history / len(h), "o-", ms=3)
    right.set(
        xlabel="Iteration",
        ylabel="Objective per row (nats)",
        xlim=(-1, 61),
        ylim=(history[0] / len(h) - 0.5, history[0] / len(h) + 2.5),
        title="Objective",
    )
    gain = db(abs(line_of_sight(s)[0, 0, 1:] @ phases[1:]) ** 2)
    return (
        f"After {iteration} iterations the gain towards the base station is {gain:.1f} dB, of "
        f"{db(s.elements**2):.1f} dB possible."
    )


def typical(scenario: ris.Scenario, scheme: str, trials: int = 9) -> ris.Realization:
    """Return the trial with the median channel error among the first few."""
    trial = partial(ris.Realization, scenario, scheme, 0)
    with warnings.catch_warnings(action="ignore"):  # a slider may go where a scheme fails
        errors = [trial(number).metric("cir_nmse") for number in range(trials)]
        return trial(np.argsort(errors)[trials // 2])


def constellation(
    fig: Figure, scenario: ris.Scenario, scheme: str, trials: int = 9
) -> tuple[Array, float]:
    """Draw a typical trial's symbols on the left, and return its CFO errors and its NMSE in dB."""
    one = typical(scenario, scheme, trials)
    received = one.symbols()
    ax = fig.add_subplot(1, 2, 1)
    ax.plot(
        received.real.ravel(),
        received.imag.ravel(),
        ".",
        ms=1.5,
        ls="",
        color=style(scheme)["color"],
    )
    ax.plot(np.cos(np.arange(16) * np.pi / 8), np.sin(np.arange(16) * np.pi / 8), "k+", ls="")
    _complex_plane(ax, 1.5, "16-PSK after combining")
    return one.cfo - one.estimate.cfo, db(one.metric("cir_nmse"))


def link(fig: Figure, snr_db: float, antennas: int, elements: int, s: ris.Scenario = PAPER) -> str:
    s = s.replace(antennas=antennas, elements=elements, snr_db=snr_db)
    s = s.replace(ebn0_db=snr_db - 6, data_blocks=8, pgm_tolerance=1e-5)
    _, nmse = constellation(fig, s, "printed", 5)
    tdma = db(typical(s, "tdma", 5).metric("cir_nmse"))
    ax, bottom = fig.add_subplot(1, 2, 2), min(-35, max(tdma, -200) - 5)
    names, heights = [words("printed"), words("tdma")], np.maximum([nmse, tdma], -200) - bottom
    bars = ax.bar(names, heights, bottom=bottom, color=COLOURS[:2])
    ax.bar_label(bars, [f"{nmse:.1f}", f"{tdma:.1f}"])
    ax.set(ylabel="Median channel NMSE (dB)", ylim=(bottom, 20))
    gap = f"{abs(nmse - tdma):.0f} dB {'above' if nmse > tdma else 'below'}"
    gap = "level with" if gap.startswith("0 ") else gap
    return (
        f"In the median of 5 trials, the paper's method has an NMSE {gap} TDMA's. The "
        "symbols are from its median trial, with data at the training SNR."
    )


# The explorers beyond the paper


def design(fig: Figure, scheme: str, antennas: int, s: ris.Scenario = PAPER) -> str:
    ax, s, snr_db = fig.subplots(), s.replace(antennas=antennas), np.arange(0, 41, 10)
    predicted = [ris.predict(s.replace(snr_db=x), scheme) for x in snr_db]
    ax.plot(
        snr_db,
        db([x["cir_nmse"] for x in predicted]),
        label=f"{words(scheme)}, predicted",
        **style(scheme),
    )
    ax.plot(
        snr_db,
        db([x["known_cfo_nmse"] for x in predicted]),
        "k-",
        lw=0.8,
        label="with the CFO known",
    )
    ax.axhline(-15, color="#888888", ls=":", label="target")
    ax.set(xlabel="SNR (dB)", ylabel="Channel NMSE (dB)", ylim=(-60, 10))
    ax.legend(loc="upper right")
    if (needed_db := ris.required(s, "snr_db", -15, scheme)) == np.inf:
        return f"For {words(scheme)}, no SNR gives a mean NMSE of −15 dB."
    return f"For {words(scheme)}, a mean NMSE of −15 dB needs an SNR of {needed_db:z.1f} dB."


def residual(fig: Figure, scheme: str, snr_db: float, s: ris.Scenario = PAPER) -> str:
    s = s.replace(snr_db=snr_db, ebn0_db=-25, residual_cfo=True, pgm_tolerance=1e-5)
    error, nmse = constellation(fig, s, scheme, 5)
    ax, blocks = fig.add_subplot(1, 2, 2), np.arange(s.paths)
    times = ris.get_scheme(scheme).samples(s) + (s.subcarriers + s.prefix_length) * blocks
    degrees = 360 * np.outer(times, error) / s.subcarriers
    reach = max(90, 1.05 * abs(degrees).max())
    ax.plot(blocks, degrees, color=style(scheme)["color"])
    ax.axhspan(-180 / 16, 180 / 16, color="#dddddd", lw=0)
    ax.set(
        xlabel="Data block",
        ylabel="Each user's phase error (°)",
        ylim=(-reach, reach),
        title="Grey: the right 16-PSK sector",
    )
    return (
        f"In the median of 5 trials, the CFO MSE is {db(np.mean(error**2)):.0f} dB, which rotates "
        f"a user's data by up to {abs(degrees).max():.0f}°. The channel NMSE is {nmse:.0f} dB."
    )


def resolution(fig: Figure, bits: int | str, s: ris.Scenario = OFF_MIRROR) -> str:
    left, right = fig.subplots(1, 2)
    h = ris.tone_channels(ris.draw_channel(s, np.random.default_rng(0)))
    found = ris.optimize_phases(
        h, 1 / max(s.noise_power, 1e-6), "best", bits=None if bits == "any" else int(bits)
    )
    image = left.imshow(
        np.degrees(np.angle(found.phases[1:] * np.exp(1e-9j))).reshape(grid_shape(s.elements)),
        cmap="twilight",
        vmin=-180,
        vmax=180,
    )
    fig.colorbar(image, ax=left, ticks=[-180, 0, 180])
    left.set(xlabel="Column", ylabel="Row", title="RIS phases (°)")
    left.grid(False)
    gains = db(abs(h @ found.phases) ** 2)
    aligned_db = db(s.paths**2)
    lowest_db = min(aligned_db - 8, np.median(gains) - 3)
    right.hist(gains, bins=np.linspace(lowest_db, aligned_db + 2, 51))
    right.set(
        xlabel="Gain over one path (dB)", ylabel="Subcarriers × antennas", ylim=(0, len(h) / 6)
    )
    return (
        f"The median gain is {np.median(gains):.1f} dB, and the objective is "
        f"{found.objective / found.upper_bound:.1%} of the bound for any phases."
    )


def profile(fig: Figure, profile: str, direct_db: float, s: ris.Scenario = PAPER) -> str:
    ax, s = fig.subplots(), s.replace(profile=profile, direct_db=direct_db)
    one = typical(s, "printed")
    true, error = one.g[:, :, 1:], (one.estimate.g - one.g)[:, :, 1:]
    for name, g in (("cascaded channels", true), ("estimation error", error)):
        ax.plot(
            np.maximum(db((abs(g) ** 2).mean(axis=(0, 1, 2))), -60),
            "o",
            ms=3,
            ls="-" if g is true else "--",
            label=name,
        )
    ax.set(xlabel="Tap l", ylabel="Mean power (dB)", ylim=(-60, 10))
    ax.legend(loc="lower left")
    return (
        "In the median of 9 trials, the paper's method has a cascaded-channel NMSE of "
        f"{db((abs(error) ** 2).sum() / (abs(true) ** 2).sum()):.0f} dB."
    )


def short_frame(fig: Figure, blocks: int, kappa_db: float, s: ris.Scenario = PAPER) -> str:
    ax = fig.subplots()
    s = s.replace(profile="two_hop", refresh_blocks=blocks, kappa_db=kappa_db)
    nmse = {}
    for name in ("anchored", "refresh"):
        one = typical(s, name, 3)
        error, power = (
            (abs(x) ** 2).sum(axis=(0, 1, 3))[1:] for x in (one.estimate.g - one.g, one.g)
        )
        label = f"{words(name)}, {ris.get_scheme(name).samples(s)} samples"
        ax.plot(
            range(1, s.paths),
            db(error / power),
            label=label,
            **style(name, ms=3, linestyle=""),
        )
        nmse[name] = db(one.metric("reflected_nmse"))
    ax.set(xlabel="Element r", ylabel="NMSE of that element (dB)", ylim=(-35, 10))
    ax.legend(loc="upper right")
    return (
        f"In the median of 3 trials, {blocks} blocks give {nmse['refresh']:.0f} dB, and the "
        f"anchored frame gives {nmse['anchored']:.0f} dB."
    )


@cache
def _stored_rates() -> list[xr.DataArray]:
    """Each scheme's mean usable rate."""
    found = []
    for name in ("one_timescale", "two_timescales", "short_frames_only"):
        rates = load(name)["usable_rate"].sel(stat="mean")
        found += [rates.sel(scheme=scheme) for scheme in rates.scheme.values]
    return found


def net_rates(fig: Figure, speed_mps: float, s: ris.Scenario = PAPER) -> str:
    ax, best, speed_mps = fig.subplots(), {}, np.clip(speed_mps, 0.5, 50)
    for rates in _stored_rates():
        name, rates = rates.scheme.item(), rates.assign_coords(speed_mps=np.log(rates.speed_mps))
        rates = rates.interp(speed_mps=np.log(speed_mps))
        best[name] = top = rates.isel(rates.argmax(...))
        if name == "held":
            rates = rates.sel(refresh_period_s=top.refresh_period_s.item())
        ax.semilogx(rates.data_blocks, rates, label=words(name), **style(name) | {"ms": 3.5})
    ax.set(xlabel=LABELS["data_blocks"], ylabel=LABELS["usable_rate"], ylim=(0, 19))
    ax.set_yticks(range(0, 13, 3))
    ax.legend(loc="upper center", ncols=2, fontsize=8.5, labelspacing=0.2, borderaxespad=0)
    held = best["held"]
    rival = max(("printed", "tdma", "refresh"), key=lambda name: best[name].item())
    return (
        f"At {speed_mps:.3g} m/s, two timescales give "
        f"{held.item():.1f} bit/s/Hz, with a long frame every {held.refresh_period_s.item():g} s "
        f"and a short one every {held.data_blocks.item()} blocks. The best single frame, "
        f"“{words(rival)}”, gives {best[rival].item():.1f}. This interpolates the stored studies, "
        "which have the paper's sizes, SNR and Rician factor."
    )
