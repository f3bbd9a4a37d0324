"""Choosing the RIS phases for the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..scenario import Scenario
from .detection import tone_channels
from .searches import SEARCHES, Objective, Settings, project, search


@dataclass(frozen=True, eq=False)
class PhaseResult:
    """What `optimize_phases` found.

    Attributes
    ----------
    phases : (path,)
        Unit-modulus coefficients, with `phases[0] == 1`.
    objective : float
        The objective at `phases`, in nats.
    history : (iteration,)
        The objective at the start and after each iteration of the final search.
    upper_bound : float
        Proven: no choice of phases has a larger objective.
    stopped : str
        Why the search ended.
    """

    phases: Array
    objective: float
    history: Array
    upper_bound: float
    stopped: str


def optimize_phases(
    h: Any,
    snr: float,
    method: str = "pgm",
    *,
    start: Any = None,
    bits: int | None = None,
    levels: int = 16,
    tolerance: float = Scenario.pgm_tolerance,
    iterations: int = Scenario.pgm_iterations,
    step: float = Scenario.pgm_step,
    shrink: float = Scenario.pgm_shrink,
    margin: float = Scenario.pgm_margin,
) -> PhaseResult:
    """Maximize `sum(log(1 + snr * abs(h @ phases)**2))`, the paper's problem (P2).

    Parameters
    ----------
    h : (antenna × subcarrier, path)
        Frequency responses with the direct path in column 0, as from `tone_channels`.
    snr : float
        Linear SNR of one subcarrier over a path of unit gain.
    method : str
        "pgm" is the paper's. "best" is L-BFGS from the best of many starts. "elementwise"
        and "exhaustive" search a grid of `levels` phases for each element.
    start : (path,), optional
        Unit-modulus first guess; all ones by default.
    bits : int, optional
        Allow only 2**bits phases. A continuous result is rounded, then improved on that grid.
    tolerance : float
        Stop at this relative gain, or after `iterations`.
    step : float
        μ₀ of the PGM's line search. Its ϱ and δ are `shrink` and `margin`.

    Examples
    --------
    >>> found = optimize_phases([[1, 1j, -1]], snr=1.0, method="best")
    >>> round(found.objective, 4), round(found.upper_bound, 4)  # log(1 + 3²)
    (2.3026, 2.3026)
    """
    h = checks.finite_array("h", h, ("antenna × subcarrier", "path"))
    h = h.astype(complex, copy=False)
    f = Objective(h, checks.real("snr", snr, 0, strict=True))
    settings = Settings(
        checks.real("tolerance", tolerance, 0, 1),
        checks.whole("iterations", iterations),
        checks.real("step", step, 0, strict=True),
        checks.real("shrink", shrink, 0, 1, strict=True),
        checks.real("margin", margin, 0, strict=True),
        checks.whole("levels", levels, 2, 4096),
    )
    bits = None if bits is None else checks.whole("bits", bits, 1, 8)
    start = checks.finite_array("start", np.ones(f.paths) if start is None else start, ("path",))
    if len(start) != f.paths or not np.allclose(abs(start), 1):
        raise ValueError(f"start must hold {f.paths} numbers of modulus 1, got {abs(start)}.")
    start = project(start.astype(complex) / start[0])
    start[0] = 1
    method = checks.choice("method", method, SEARCHES)
    phases, history, stopped = search(method, f, start, settings, bits)
    reached = f.value(f.field(phases))
    return PhaseResult(phases, reached, np.array(history), f.upper_bound(phases), stopped)


def choose_phases(g: Array, scenario: Scenario, rng: np.random.Generator) -> Array:
    """Set the RIS by the scenario's `optimizer`, as a scheme does unless it has its own way.

    A search maximizes eq. (25), at the scenario's SNR and with its `phase_bits`.

    Parameters
    ----------
    g : (user, antenna, path, tap)
        The channel, or its estimate.
    rng : numpy.random.Generator
        Only the optimizer "random" draws from it.

    Returns
    -------
    The coefficients φ (path,), of modulus 1. The first is the direct path's 1.
    """
    s, ones = scenario, np.ones(scenario.paths, complex)
    if s.optimizer == "ones":
        return ones
    if s.optimizer == "random":
        levels = 2 ** (s.phase_bits or 52)
        return np.exp(2j * np.pi * np.r_[0, np.floor(rng.random(s.elements) * levels) / levels])
    snr = 1 / (s.noise_power * s.rate_gap) if s.noise_power else 1e6  # 60 dB stands in for inf
    objective = Objective(tone_channels(g), snr)
    return search(s.optimizer, objective, ones, Settings.of(s), s.phase_bits)[0]


def settable(choose: Any, chosen: Any, s: Scenario) -> Array:
    """Check what an optimizer returned, and round it to the phases that the surface has."""
    phases = checks.returned("choose_phases", choose, chosen, {"path": s.paths}).astype(complex)
    if abs(abs(phases[0]) - 1) > 1e-4 or abs(phases).max() > 1 + 1e-4:
        raise ValueError(
            "choose_phases must return coefficients exp(jθ) of modulus at most 1, and first the "
            f"direct path's 1, but {checks.name_of(choose)} returned {phases[:4].round(3)} …"
        )
    phases /= phases[0]  # the direct path cannot be rotated, so the others are
    if s.phase_bits is None:
        return phases
    step = 2 * np.pi / 2**s.phase_bits
    return abs(phases) * np.exp(1j * step * np.round(np.angle(phases) / step))
