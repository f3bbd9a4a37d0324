"""The objective (25) of the RIS phases, and the searches that maximize it, such as the PGM."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..scenario import Scenario

# The objective, its gradient (30), and a bound on its maximum


class Objective:
    """f(φ) = Σ log(1 + snr |hφ|²) for `h` with axes (antenna × tone, path).

    Terms are computed in the precision of `h`, and summed in double.
    """

    def __init__(self, h: Array, snr: float) -> None:
        self.h, self.snr = h, snr
        self.paths = int(h.shape[1])

    def field(self, phases: Array) -> Array:
        """Return hφ, the channel that the RIS setting makes."""
        return self.h @ phases.astype(self.h.dtype)

    def value(self, field: Array) -> float:
        """Return f, given hφ."""
        return float(self.values(field))

    def values(self, fields: Array) -> Array:
        """Return f for each row of `fields`."""
        return _sum_of_logs(self.snr * _power(fields))

    def along(self, rest: Array, path: int, options: Array) -> Array:
        """Return f for each of `options` as one path's coefficient, given hφ without that path."""
        own = self.h[:, path]
        cross = 2 * rest.conj() * own
        parts = np.array([_power(rest) + _power(own), cross.real, cross.imag])
        weights = self.snr * np.array([np.ones(len(options)), options.real, -options.imag]).T
        return _sum_of_logs(abs(weights.astype(parts.dtype) @ parts))

    def gradient(self, field: Array) -> Array:
        """Return ∂f/∂φ* for all paths, given hφ."""
        weighted = field * (self.snr / (1 + self.snr * _power(field)))
        return (weighted.conj() @ self.h).conj().astype(complex)

    def upper_bound(self, phases: Array) -> float:
        """Return a value that f cannot exceed at any unit-modulus φ; `phases` only tightens it.

        The logarithm lies below its tangent at any a > 0, which leaves a quadratic form φᴴQφ.
        For any real d, that is at most Σd + (R+1) λ_max(Q − diag d).
        """
        h = self.h.astype(complex, copy=False)
        reached = 1 + self.snr * _power(h @ phases)
        bounds = [np.log1p(self.snr * abs(h).sum(axis=1) ** 2).sum()]
        mean = reached.mean()
        # Fading rows suit one tangent for all, and steady rows their own.
        for a in (reached,) if reached.min() > 0.1 * mean else (np.full_like(reached, mean),):
            form = gram(h * np.sqrt(self.snr / a)[:, None])
            top = project(power_method(form, phases[:, None], 30)[:, 0])
            d = (top.conj() * (form @ top)).real
            quadratic = d.sum() + self.paths * np.linalg.eigvalsh(form - np.diag(d))[-1]
            bounds.append((np.log(a) + 1 / a - 1).sum() + quadratic)
        return float(min(bounds) * (1 + 1e-12) + 1e-15 * len(h))  # room for rounding


def _sum_of_logs(x: Array) -> Array:
    # log1p is several times slower, and needed only when the terms are small.
    logs = np.log(1 + x) if x[..., ::16].sum() > x.size / 16 else np.log1p(x)
    return logs.sum(axis=-1, dtype=float)


def _power(z: Array) -> Array:
    return z.real**2 + z.imag**2


def gram(h: Array) -> Array:
    """Return hᴴh in double precision."""
    return (h.conj().T @ h).astype(complex)


def project(z: Array) -> Array:
    """Move each entry to the nearest point of the unit circle, and 0 to 1: eq. (32)."""
    size = abs(z)
    return np.divide(z, size, out=np.ones_like(z), where=size > 0)


def power_method(form: Array, starts: Array, steps: int) -> Array:
    """Raise φᴴQφ from each column of `starts`. Removing Q's smallest eigenvalue speeds it up."""
    shifted = form - np.linalg.eigvalsh(form)[0] * np.eye(len(form))
    for _ in range(steps):
        starts = project(shifted @ starts)
    return starts


# The searches. Each returns phases, their history, and why it stopped.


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


# Where `best` starts its last climb: at the winner of a race between many starts


_BATCH = 32  # starts that climb together, which bounds the memory


def _batches(starts: Array) -> list[Array]:
    return [starts[first : first + _BATCH] for first in range(0, len(starts), _BATCH)]


def _highest(f: Objective, starts: Array, count: int) -> Array:
    """Return the `count` rows of `starts` with the highest objective, the best first."""
    values = np.concatenate([f.values(f.field(batch.T).T) for batch in _batches(starts)])
    return starts[np.argsort(-values, kind="stable")[:count]]


def _race(f: Objective, starts: Array, stride: float) -> Array:
    """Take 20 shrinking steps from each row of `starts`, the first of `stride` radians.

    The steps have a set length and keep some momentum, so they pass over small local maxima.
    """
    angles, velocity = np.angle(starts), np.zeros(starts.shape)
    for length in np.geomspace(stride, stride / 10, 20):
        phases = np.exp(1j * angles)
        slope = (f.gradient(f.field(phases.T).T) * phases.conj()).imag
        steepness = np.sqrt((slope**2).mean(axis=1, keepdims=True))
        velocity = 0.7 * velocity + length * slope / np.maximum(steepness, 1e-300)
        angles = angles + velocity
    return np.exp(1j * angles)


def promising_start(f: Objective, given: Array) -> Array:
    """Return phases near a high maximum of `f`, and no worse than `given`."""
    # A small surface has a few maxima of very different heights, so it pays to try them all.
    # A large one has countless maxima of nearly one height, and each try costs more.
    powered, blind, runners = (128, 128, 256) if f.paths <= 24 else (24, 0, 4)
    random = np.exp(2j * np.pi * np.random.default_rng(0).random((powered + blind, f.paths)))
    form = gram(f.h)
    strongest = project(np.linalg.eigh(form)[1][:, -4:])
    high_power = power_method(form, np.c_[given, strongest, random[:powered].T], f.paths).T
    starts = _highest(f, np.vstack([given, high_power, random[powered:]]), runners)

    leader, stride = starts[0], 0.3
    if f.upper_bound(leader) <= 1.001 * f.value(f.field(leader)):  # usual with a line of sight
        return leader
    while len(starts) > 1:  # the best quarter goes on to the next round
        starts = np.vstack([_race(f, batch, stride) for batch in _batches(starts)])
        starts, stride = _highest(f, starts, max(len(starts) // 4, 1)), stride / 2
    return _highest(f, np.vstack([leader, starts]), 1)[0]


def loudest_phases(h: Array) -> Array:
    """Return phases that make ‖h φ‖ large: those of its strongest row, improved step by step."""
    steered = h[np.argmax(np.sum(abs(h) ** 2, axis=1))].conj()
    for _ in range(20):  # each step aligns every path with what all of them gave
        phases = np.exp(1j * np.angle(steered))
        steered = ((h @ phases).conj() @ h).conj()
    return phases
