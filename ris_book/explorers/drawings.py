"""What the explorers of the paper's chapters draw, and their answers in words."""

import warnings
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.arrays import Array
from ris_lib.propagation.geometry import LIGHT_SPEED, line_of_sight
from ris_lib.propagation.link import leakage

from ..figures.diagrams import timeline
from ..figures.display import COLOURS
from ..figures.names import style, words
from ..figures.plots import db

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
        cost = [ris.pilot_overhead(k, s.elements, s.taps)[name] / 1e3 for k in counts]
        right.plot(counts, cost, label=words(scheme), **style(scheme))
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
