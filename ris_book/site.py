"""Chapter 14's site: its scenario, the five steps that lead to it, and the designs tried there."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib.arrays import Array
from ris_lib.schemes.anchored import cfo_from_repeats, with_repeats
from ris_lib.schemes.estimators import follow_cfo

IDEAL: dict[str, Any] = {
    "antennas": 16,
    "elements": 256,
    "taps": 16,
    "profile": "rays",
    "user_x_m": (30, 30, 30),
    "user_y_m": (-4, 0, 4),
    "direct_db": -20,
    "transmit_dbm": 53,
    "residual_cfo": True,
    "tracking": True,
    "pgm_tolerance": 1e-5,
}
"""The site under the paper's assumptions."""

STEPS: dict[str, dict[str, Any]] = {
    "Ideal": {},
    "Power": {"transmit_dbm": 23},
    "Walking": {"speed_mps": 1.5, "heading_deg": 90},
    "Crystal": {"clock": "shared"},
    "One-bit data": {"phase_bits": 1},
    "One-bit training": {"patterns": "hadamard"},
}
"""What each step changes. It keeps the changes of the steps above it."""

SHORT_FRAMES: dict[str, Any] = {"refresh_period_s": 0.1, "data_blocks": 750, "carry_cfo": True}
"""The timing of the two timescales."""


def after(last_step: str) -> dict[str, Any]:
    """Return the scenario's fields once all steps up to this one have been taken."""
    fields = dict(IDEAL)
    for step, changes in STEPS.items():
        fields |= changes
        if step == last_step:
            return fields
    raise KeyError(last_step)


def lossy(coefficients: Array, rng: np.random.Generator) -> Array:
    """Each element loses 3 dB."""
    return coefficients * 10 ** (-3 / 20)


def held_after(long: str | ris.Scheme, name: str = "") -> ris.Scheme:
    """Return the two-timescale design with this long frame."""
    long = ris.get_scheme(long)
    return replace(ris.get_scheme("held"), name=name or long.name, long=long)


def long_cfo_mse(one: ris.Realization) -> float:
    """A metric: the CFO error of such a design's long frame."""
    return (one.long or one).metric("cfo_mse")


# The least repair


def _repeating_frame(name: str, s: ris.Scenario) -> ris.Frame:
    return with_repeats(ris.get_scheme(name).frame(s))


def repeated(name: str) -> ris.Scheme:
    """Return a scheme with three more copies of its block 0, which refine its CFOs."""
    return replace(
        ris.get_scheme(name),
        name=f"{name}, repeats",
        frame=partial(_repeating_frame, name),
        estimate_cfo=cfo_from_repeats,
    )


# The paper's method under other patterns, and without its CFO estimate

_PRINTED = ris.get_scheme("printed")


def _hadamard_frame(s: ris.Scenario) -> ris.Frame:
    return _PRINTED.frame(s.replace(patterns="hadamard"))


def _shuffled_frame(s: ris.Scenario) -> ris.Frame:
    frame = _PRINTED.frame(s)
    rows = np.r_[0, 1 + np.random.default_rng(0).permutation(s.elements)]
    return replace(frame, patterns=frame.patterns[rows])


def _square_wave_frame(s: ris.Scenario) -> ris.Frame:
    frame = _PRINTED.frame(s)
    signs = np.where(frame.patterns.real + frame.patterns.imag >= 0, 1, -1)
    # Patterns b and −b are the same beam, a quarter of a cycle apart, so they go side by side.
    order = np.argsort(abs(np.fft.fftfreq(frame.blocks)), kind="stable")
    return replace(frame, patterns=signs[:, order])


HADAMARD = replace(_PRINTED, name="±1", frame=_hadamard_frame)
SHUFFLED = replace(_PRINTED, name="DFT, shuffled", frame=_shuffled_frame)
"""The rows of the DFT matrix are dealt to the elements in a random order."""
SQUARE_WAVES = replace(_PRINTED, name="Beams of ±1", frame=_square_wave_frame)
"""The signs of the DFT patterns. These are ±1, and still beams."""

IGNORING = replace(_PRINTED, estimate_cfo=ris.get_scheme("ofdma_uncorrected").estimate_cfo)
"""It takes all CFOs for zero."""


# Two baselines, which send the long frame of `angular` for its CFOs alone

_CFO_ONLY = ris.Scheme(
    "CFO only",
    ris.get_scheme("angular").frame,
    ris.get_scheme("angular").estimate_cfo,
    ris.get_scheme("held").estimate_channel,
)


def _random_phases(g: Array, s: ris.Scenario, rng: np.random.Generator) -> Array:
    return np.exp(2j * np.pi * rng.random(s.paths))


RANDOM = held_after(replace(_CFO_ONLY, choose_phases=_random_phases), "random phases")


def _surface_off(s: ris.Scenario) -> ris.Frame:
    frame = _CFO_ONLY.frame(s)
    return replace(frame, patterns=frame.patterns * (np.arange(s.paths) == 0)[:, None])


def _direct_only(estimator: Callable[..., Any], seen: ris.Observation, *cfo: Array) -> Any:
    """Tell an estimator of the direct path's power alone. Each element had a power of 1."""
    share = 1 - (len(seen.frame.patterns) - 1) / seen.tap_powers.sum()
    return estimator(replace(seen, tap_powers=share * seen.tap_powers), *cfo)


def _no_phases(g: Array, s: ris.Scenario, rng: np.random.Generator) -> Array:
    return np.arange(s.paths) == 0


_SWITCHED_OFF = replace(
    _CFO_ONLY,
    frame=_surface_off,
    estimate_cfo=partial(_direct_only, _CFO_ONLY.estimate_cfo),
    choose_phases=_no_phases,
)
NO_SURFACE = replace(
    held_after(_SWITCHED_OFF, "no_ris"),
    estimate_cfo=partial(_direct_only, follow_cfo),
    estimate_channel=partial(_direct_only, _CFO_ONLY.estimate_channel),
)
