"""Each chapter's explorer: its question and its sliders."""

from collections.abc import Callable
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib.scenario import PROFILES

from . import beyond, drawings
from .widgets import Explorer, Slider


def _explorer(
    question: str, draw: Callable[..., str], *sliders: tuple, columns: int = 2
) -> Explorer:
    return Explorer(question, tuple(Slider(*slider) for slider in sliders), draw, columns)


def _steps(low: float, high: float, *also: float) -> list[float]:
    """About ten round values to a decade."""
    values = {
        float(f"{x:.2g}") for x in np.geomspace(low, high, round(10 * np.log10(high / low)) + 1)
    }
    return sorted(int(x) if x % 1 == 0 else x for x in {*values, *also})


def _snr(*values: int) -> tuple:
    return "SNR (dB)", values, 10, range(-20, 41), "snr_db"


def _antennas(values: tuple, start: int, most: int) -> tuple:
    live = sorted({*map(round, _steps(1, most)), *values})
    return "Antennas M", values, start, live, "antennas"


def _fits_users(elements: int, s: ris.Scenario) -> bool:
    return elements >= s.users - 1


def _elements(values: tuple, most: int) -> tuple:
    return "RIS elements R", values, 64, range(4, most + 1, 4), "elements", _fits_users


_CFO = "CFO ε (spacings)"
_TINY = (0, 0.0001, 0.001, 0.003, 0.01, 0.03)
_LINKS = ("printed", "tdma", "anchored")
EXPLORERS = {
    "subcarriers": _explorer(
        "What does a CFO do to the subcarriers?",
        drawings.subcarriers,
        (
            _CFO,
            (0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5),
            0.1,
            [x / 200 for x in range(-100, 101)],
        ),
    ),
    "smear": _explorer(
        "How does a tiny CFO smear one element's channel across the others?",
        drawings.smear,
        (_CFO, _TINY, 0.003, _steps(1e-5, 0.1, *_TINY)),
        _elements((16, 64, 256), 512),
        columns=1,
    ),
    "tdma": _explorer(
        "What does TDMA cost as users are added?",
        drawings.tdma_cost,
        ("Users K", range(1, 9), 3, range(1, 25), "users"),
    ),
    "frames": _explorer(
        "Who sends when, and which samples hear one user alone?",
        drawings.who_sends,
        ("Scheme", ("printed", "tdma"), "printed", _LINKS),
        ("Block b", (0, 1, 2), 0, range(16), "", lambda b, s: b < s.paths),
        columns=1,
    ),
    "complexity": _explorer(
        "Where do the complexity curves cross?",
        drawings.crossings,
        _antennas((10, 100, 1000), 1000, 10_000),
        ("Users K", (1, 3, 8, 16), 3, range(1, 65), "users"),
        columns=1,
    ),
    "beam": _explorer(
        "How does the beam form as the PGM iterates?",
        drawings.beam,
        ("Iteration", (0, 5, 10, 15, 20, 25, 30, 40, 60), 0, range(61)),
    ),
    "link": _explorer(
        "What happens to the constellation and the NMSE as SNR, M and R change?",
        drawings.link,
        _snr(-10, 0, 10),
        _antennas((2, 6, 20), 20, 200),
        _elements((16, 64), 256),
    ),
    "design": _explorer(
        "What SNR does a channel NMSE of −15 dB need?",
        beyond.design,
        ("Scheme", ("printed", "tdma"), "printed", ("printed", "tdma")),
        _antennas((1, 4, 20, 100, 1000), 20, 1000),
        columns=1,
    ),
    "residual": _explorer(
        "What does the residual CFO do to data that nothing tracks?",
        beyond.residual,
        ("Scheme", _LINKS, "printed", (*_LINKS, "ofdma_feedback")),
        _snr(0, 10, 20, 30),
    ),
    "bits": _explorer(
        "What does a coarse phase shifter cost?",
        beyond.resolution,
        ("Bits", (1, 2, 3, 4, "any"), 1, (*range(1, 9), "any")),
    ),
    "profiles": _explorer(
        "Where does the error sit on a realistic channel?",
        beyond.profile,
        ("Profile", ("paper", "TDL-A", "TDL-C", "TDL-D"), "TDL-A", PROFILES),
        ("Direct path (dB)", (0, 20, 40), 0, range(-30, 51, 2)),
        columns=1,
    ),
    "refresh": _explorer(
        "How many blocks does the refresh frame need?",
        beyond.short_frame,
        (
            "Blocks",
            (6, 8, 12, 34),
            12,
            range(4, 67),
            "refresh_blocks",
            lambda n, s: n >= ris.least_refresh_blocks(s),
        ),
        ("Rician factor (dB)", (-10, 4, 20), 4, range(-20, 31), "kappa_db"),
        columns=1,
    ),
    "moving": _explorer(
        "At this speed, which scheme and how many data blocks give the most?",
        beyond.net_rates,
        (
            "Speed (m/s)",
            (0.5, 1.5, 5, 15, 50),
            0.5,
            _steps(0.5, 50, 1.5, 5, 15),
            "speed_mps",
            lambda v, s: 0.5 <= v <= 50,
        ),
        columns=1,
    ),
}


def explore(name: str, p: Any = None) -> None:
    """Display a chapter's explorer, starting from its parameters `p` or from the paper's."""
    explorer = EXPLORERS[name]
    (explorer if p is None else explorer.starting_from(p.scenario)).show()
