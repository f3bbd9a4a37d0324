"""Searches over unit-modulus RIS phases. Each returns phases, history and why it stopped."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..scenario import Scenario
from .objective import Objective, project
from .starts import promising_start

Found = tuple[Array, list[float], str]

GRID_LIMIT = 1e10
"""The most (candidate, row) pairs that exhaustive search evaluates: a few minutes' work."""


@dataclass(frozen=True)
class Settings:
    """Checked options of a search; `optimize_phases` explains them."""

    tolerance: float
    iterations: int
    step: float
    shrink: float
    margin: float
    levels: int = 16

    @classmethod
    def of(cls, s: Scenario) -> "Settings":
        """Return the options that a scenario sets."""
        return cls(s.pgm_tolerance, s.pgm_iterations, s.pgm_step, s.pgm_shrink, s.pgm_margin)

    def converged(self, history: list[float]) -> bool:
        """Tell whether the last relative gain was below the tolerance."""
        return history[-1] - history[-2] <= self.tolerance * abs(history[-1])


def pgm(f: Objective, phases: Array, settings: Settings) -> Found:
    """The paper's projected gradient method (31)-(32), with its backtracking line search."""
    found = _climb(f, phases, settings)
    if len(found[1]) > 1:
        return found
    # Where the gradient is zero, the start may also be a minimum or a saddle. So nudge it.
    nudge = np.exp(0.1j * np.r_[0, np.random.default_rng(0).standard_normal(f.paths - 1)])
    nudged = _climb(f, phases * nudge, settings)
    return nudged if nudged[1][-1] > found[1][-1] * (1 + 1e-6) else found


def _climb(f: Objective, phases: Array, settings: Settings) -> Found:
    field = f.field(phases)
    history = [f.value(field)]
    # The paper's μ₀ and δ suit an objective of a nat or more. For a fainter one, they scale.
    scale = 1.0 if history[0] >= 1 else min(f.snr * float(np.sum(abs(f.h) ** 2)), 1) or 1.0
    resolution = float(np.finfo(f.h.dtype).eps)
    for _ in range(settings.iterations):
        gradient, step = f.gradient(field), settings.step / scale
        gradient[0] = 0  # the direct path has no coefficient to set
        while True:
            moved = project(phases + step * gradient)
            distance = float(np.sum(abs(moved - phases) ** 2))
            if not distance > resolution**2 * f.paths:
                return phases, history, "stationary"
            field = f.field(moved)
            if (value := f.value(field)) - history[-1] >= settings.margin * scale * distance:
                break
            step *= settings.shrink
        phases = moved
        history.append(value)
        if settings.converged(history):
            return phases, history, "converged"
    return phases, history, "iteration limit"


def _grid(levels: int) -> Array:
    return np.exp(2j * np.pi * np.arange(levels) / levels)


def exhaustive(f: Objective, phases: Array, settings: Settings) -> Found:
    """Try every combination of `levels` phases for each element."""
    levels, elements, rows = settings.levels, f.paths - 1, len(f.h)
    if elements * math.log10(levels) + math.log10(rows) > math.log10(GRID_LIMIT):
        raise ValueError(
            f"Exhaustive search would try {levels}^{elements} settings on {rows} rows; the limit "
            f"is {GRID_LIMIT:.0e} in all. Use fewer elements or levels, or 'elementwise'."
        )
    grid, count, batch = _grid(levels), levels**elements, max(1, 2**17 // rows)
    best = -1.0
    for first in range(0, count, batch):
        index = np.arange(first, min(first + batch, count))
        candidates = grid[index * levels // levels ** np.arange(f.paths)[:, None] % levels]
        values = f.values(f.field(candidates).T)
        if values.max() > best:
            best, phases = values.max(), candidates[:, values.argmax()]
    return phases, [f.value(f.field(phases))], "grid exhausted"


def elementwise(f: Objective, phases: Array, settings: Settings) -> Found:
    """Give one element at a time its best of `levels` phases, until none changes."""
    options, phases = np.r_[1, _grid(settings.levels)], phases.copy()
    history = [f.value(f.field(phases))]
    for _ in range(settings.iterations):
        field = f.field(phases)
        for r in range(1, f.paths):
            options[0] = phases[r]  # a tie keeps the present phase
            rest = field - complex(phases[r]) * f.h[:, r]
            phases[r] = options[f.along(rest, r, options).argmax()]
            field = rest + complex(phases[r]) * f.h[:, r]
        history.append(f.value(f.field(phases)))
        if settings.converged(history):
            return phases, history, "converged"
    return phases, history, "iteration limit"


def quantized(f: Objective, phases: Array, settings: Settings) -> Found:
    """Round to `levels` phases at the best of 16 common rotations, then search by element."""
    levels = settings.levels
    steps = np.angle(phases)[:, None] * levels / (2 * np.pi) + np.arange(16 * levels) / 16
    candidates = _grid(levels)[np.round(steps).astype(int) % levels]
    candidates[0] = 1
    values = [f.value(f.field(candidate)) for candidate in candidates.T]
    return elementwise(f, candidates[:, np.argmax(values)], settings)


def _lbfgs(f: Objective, phases: Array, tolerance: float, iterations: int) -> Found:
    """Climb over all R+1 angles. Freeing the direct path's makes a common rotation one step."""
    from scipy.optimize import OptimizeResult, minimize

    history = [f.value(f.field(phases))]
    scale = f.paths / min(history[0], len(f.h)) if history[0] else 1.0

    def descent(angles: Array) -> tuple[float, Array]:
        at = np.exp(1j * angles)
        field = f.field(at)
        return -scale * f.value(field), -2 * scale * (f.gradient(field) * at.conj()).imag

    def record(intermediate_result: OptimizeResult) -> None:
        history.append(-intermediate_result.fun / scale)

    options = {"ftol": tolerance, "gtol": 0, "maxiter": iterations, "maxcor": 20}
    found = minimize(
        descent, np.angle(phases), jac=True, method="L-BFGS-B", callback=record, options=options
    )
    reason = "iteration limit" if found.nit >= iterations else "converged"
    return np.exp(1j * (found.x - found.x[0])), history, reason


def best(f: Objective, phases: Array, settings: Settings) -> Found:
    """Race many starts against each other, then climb from the winner with L-BFGS."""
    size = float(abs(f.h).max())
    if size == 0:
        return phases, [0.0], "stationary"
    fast = Objective((f.h / size).astype(np.complex64), f.snr * size**2)
    return _lbfgs(fast, promising_start(fast, phases), settings.tolerance, settings.iterations)


SEARCHES = {"pgm": pgm, "best": best, "elementwise": elementwise, "exhaustive": exhaustive}


def search(method: str, f: Objective, start: Array, settings: Settings, bits: int | None) -> Found:
    """Run a search, on a grid of 2**bits phases if `bits` is given."""
    if bits is None:
        return SEARCHES[method](f, start, settings)
    settings = dataclasses.replace(settings, levels=2**bits)
    if method == "exhaustive":
        return exhaustive(f, start, settings)
    if method != "elementwise":
        start = SEARCHES[method](f, start, settings)[0]
    return quantized(f, start, settings)
