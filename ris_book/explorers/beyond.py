"""What the explorers beyond the paper draw, and their answers in words."""

from functools import cache

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.propagation.geometry import grid_shape

from ..figures.names import style, words
from ..figures.plots import LABELS, db
from ..studies.stored import load
from .drawings import OFF_MIRROR, PAPER, constellation, typical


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
        h, 1 / max(s.noise_power, 1e-6), "best", bits=None if bits == "any" else bits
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
            **style(name) | {"ms": 3, "linestyle": ""},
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
