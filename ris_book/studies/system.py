"""Chapter 14's realistic system: its scenario, its sites, and the designs that compete there."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib.schemes.baselines import follow_cfo

from .variants import guarded

HARDWARE = {
    "transmit_dbm": 23, "clock": "shared", "phase_bits": 1, "tracking": True,
    "residual_cfo": True, "carry_cfo": True, "pgm_tolerance": 1e-5,
}  # fmt: skip
WALKING = {
    "profile": "rays", "antennas": 16, "taps": 16, "user_y_m": (-4, 0, 4), "speed_mps": 1.5,
    "heading_deg": 90,
}  # fmt: skip
SITES = {
    "open": {"user_x_m": (30, 30, 30), "direct_db": 0},
    "blocked": {"user_x_m": (30, 30, 30), "direct_db": -20},
    "distant": {"user_x_m": (100, 100, 100), "direct_db": -10},
}
SIZES = [64, 256, 1024]
TIMINGS = {"refresh_period_s": [0.03, 0.1, 0.5, 2.5], "data_blocks": [250, 750, 2000]}
USUAL_TIMING = {"refresh_period_s": 0.5, "data_blocks": 750}
TUNING_SEED, TUNING_TRIALS = 1, 20


def lossy(coefficients: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each element loses 3 dB."""
    return coefficients * 10 ** (-3 / 20)


def held_after(long: str | ris.Scheme, name: str = "") -> ris.Scheme:
    """Return the two-timescale design with this long frame."""
    long = ris.get_scheme(long)
    return replace(ris.get_scheme("held"), name=name or long.name, long=long)


def _surface_off(s: ris.Scenario) -> ris.Frame:
    frame = ris.get_scheme("angular").frame(s)
    return replace(frame, patterns=frame.patterns * (np.arange(s.paths) == 0)[:, None])


def _direct_only(estimator: Callable[..., Any], seen: ris.Observation, *cfo: np.ndarray) -> Any:
    """Tell an estimator of the direct path's power alone. Each element had a power of 1."""
    share = 1 - (len(seen.frame.patterns) - 1) / seen.tap_powers.sum()
    return estimator(replace(seen, tap_powers=share * seen.tap_powers), *cfo)


def _no_phases(g: np.ndarray, s: ris.Scenario, rng: np.random.Generator) -> np.ndarray:
    return np.arange(s.paths) == 0


def _random_phases(g: np.ndarray, s: ris.Scenario, rng: np.random.Generator) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(s.paths))


# The baselines send the long frame of `angular` for its CFOs alone.
_CFO_ONLY = ris.Scheme(
    "CFO only",
    ris.get_scheme("angular").frame,
    ris.get_scheme("angular").estimate_cfo,
    ris.get_scheme("held").estimate_channel,
)
NO_SURFACE = replace(
    held_after(
        replace(
            _CFO_ONLY,
            frame=_surface_off,
            estimate_cfo=partial(_direct_only, _CFO_ONLY.estimate_cfo),
            choose_phases=_no_phases,
        ),
        "no_ris",
    ),
    estimate_cfo=partial(_direct_only, follow_cfo),
    estimate_channel=partial(_direct_only, _CFO_ONLY.estimate_channel),
)
RANDOM = held_after(replace(_CFO_ONLY, choose_phases=_random_phases), "random phases")
DESIGNS = (NO_SURFACE, RANDOM, *map(held_after, ("printed", "tdma", "anchored", "angular")))
GUARDED_OFDMA = held_after(guarded("ofdma_uncorrected"), "guarded ofdma")
"""It runs apart from the others, since it needs `receiver="whole"`."""


def mmse_rate(one: ris.Realization) -> float:
    """The net sum rate in bit/s/Hz with all users on all subcarriers, and MMSE combining.

    Each user spreads the power that it has on its own comb. The weights come from the estimate.
    Like `net_rate`, the decoder is told each subcarrier's gain.
    """
    s, starts = one.scenario, one.data_starts
    starts = starts[(2 * np.arange(4) + 1) * len(starts) // 8]
    known = np.fft.fft(one.effective_estimate, s.subcarriers).T  # (subcarrier, antenna, user)
    true = np.fft.fft(one.effective_channel(starts), s.subcarriers).swapaxes(1, 3)
    noise, adjoint = s.users * s.noise_power, known.conj().swapaxes(1, 2)
    weights = np.linalg.solve(adjoint @ known + noise * np.eye(s.users), adjoint)
    powers = abs(weights @ true) ** 2  # (block, subcarrier, to user, from user)
    # A residual CFO turns a part of a user's own power into inter-carrier interference.
    kept = abs(np.exp(1j * one.residual_phase(starts) * s.residual_cfo).mean(axis=1)) ** 2
    useful = powers.diagonal(axis1=2, axis2=3) * kept[:, None]
    harmful = powers.sum(axis=3) - useful + noise * (abs(weights) ** 2).sum(axis=2)
    data_tones = s.subcarriers - s.tracking * s.tracking_pilots * s.users
    bits = np.log2(1 + useful / harmful).sum(axis=2).mean() * data_tones
    return bits / (s.subcarriers + s.prefix_length) * one.data_share


def mmse_rate_perfect(one: ris.Realization) -> float:
    """The same with perfect CSI."""
    return mmse_rate(one.perfect)
