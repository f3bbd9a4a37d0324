"""Beyond the paper: training by direction, with far fewer blocks than elements.

Over the surface, a channel is often a few plane waves. Random patterns then hear all of them at
once. The estimator is told the surface's grid, and nothing else of the geometry.

Its error grows with the number of waves. It fails where a user is so near that its wave is curved,
and with a wrong `angular_columns`, under which a plane wave is no single peak.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Array, mix, stack, unstack
from ..model.channel import grid_shape
from ..model.frame import Frame
from ..scenario import Scenario
from .anchored import burst_frame, cfo_from_repeats, check_blocks, with_repeats
from .estimators import Observation, solve_groups, to_paths
from .scheme import Scheme

# A few plane waves over a surface, from fewer patterns than it has elements
#
# This is sparse Bayesian learning (Wipf and Rao, 2007). Each direction has an unknown power, and
# its amplitudes are Gaussian with that power. Most powers come out as zero.


COARSE_ROUNDS, FINE_ROUNDS = 25, 10
WEAKEST = 1e-3
"""A direction is dropped once it explains less than this share of one pattern's value."""


def plane_waves(directions: Array, grid: tuple[int, int]) -> Array:
    """Return (element, direction), for phase steps (direction, 2) in cycles by row and column."""
    rows, columns = (
        np.exp(-2j * np.pi * np.outer(np.arange(count), steps))
        for count, steps in zip(grid, directions.T, strict=True)
    )
    return (rows[:, None] * columns).reshape(-1, len(directions))


def _learn(a: Array, z: Array, powers: Array, rounds: int) -> tuple[Array, Array, Array]:
    """Fit z = a x + unit noise. Return the columns of `a` that are kept, their powers, and x."""
    kept = np.arange(len(powers))
    for _ in range(rounds):
        covariance = (a * powers) @ a.conj().T + np.eye(len(a))
        weighted = np.linalg.inv(covariance) @ a
        match = weighted.conj().T @ z
        expected = np.sum(a.conj() * weighted, axis=0).real
        # A direction gains power if the samples show more of it than the model expects.
        powers = powers * np.mean(abs(match) ** 2, axis=1) / expected
        alive = powers * expected >= min(WEAKEST, (powers * expected).max())
        a, powers, kept = a[:, alive], powers[alive], kept[alive]
    covariance = (a * powers) @ a.conj().T + np.eye(len(a))
    return kept, powers, powers[:, None] * (a.conj().T @ np.linalg.solve(covariance, z))


def fit_directions(patterns: Array, z: Array, grid: tuple[int, int]) -> Array:
    """Return x (element, column) with z = patterns x + unit noise. Its columns share directions."""
    doubled = 2 * grid[0], 2 * grid[1]  # first, twice as many directions as rows and as columns
    a = np.fft.fft2(patterns.reshape(-1, *grid), doubled).reshape(len(patterns), -1)
    start = np.full(a.shape[1], np.sum(abs(z) ** 2) / z.shape[1] / np.sum(abs(a) ** 2))
    kept, powers, _ = _learn(a, z, start, COARSE_ROUNDS)

    # A real wave lies between them. So each that is left shares its power among nine around it.
    around = (np.indices((3, 3)).reshape(2, -1).T - 1) / 3
    coarse = np.column_stack(np.unravel_index(kept, doubled))
    waves = plane_waves((coarse[:, None] + around).reshape(-1, 2) / doubled, grid)
    kept, _, x = _learn(patterns @ waves, z, np.repeat(powers, 9) / 9, FINE_ROUNDS)
    return waves[:, kept] @ x


# The scheme
#
# Over the surface, a channel is often a few plane waves. Random patterns then hear all of them at
# once. The estimator is told the surface's grid, and nothing else of the geometry.
#
# Its error grows with the number of waves. It fails where a user is so near that its wave is
# curved, and with a wrong `angular_columns`, under which a plane wave is no single peak.


MOST_MISSED = 0.2
"""A fit that misses a larger share of the power under new patterns gets a warning."""


@dataclass(frozen=True, eq=False)
class GridFrame(Frame):
    """A frame for a surface whose elements are numbered row by row, in rows of `columns`."""

    columns: int = 1

    @property
    def grid(self) -> tuple[int, int]:
        """The surface's rows and columns."""
        return (len(self.patterns) - 1) // self.columns, self.columns


def angular_frame(s: Scenario) -> Frame:
    """The bursts and repeats of `anchored`, under random patterns of ±1 that never change."""
    columns, count = s.angular_columns or grid_shape(s.elements)[1], s.angular_blocks - 3
    if s.elements % columns:
        raise ValueError(f"angular_columns must divide elements = {s.elements}, got {columns}.")
    if count < s.users:
        raise ValueError(
            f"angular_blocks must be at least users + 3 = {s.users + 3}, got {s.angular_blocks}."
        )
    check_blocks(s, "angular_blocks")
    bits = np.random.PCG64(0).random_raw((count, s.elements)) >> 63
    patterns = np.vstack([np.ones(count), 1 - 2.0 * bits.T])
    bursts = burst_frame(s.replace(elements=count - 1, patterns="dft"))
    given: dict[str, Any] = {field.name: getattr(bursts, field.name) for field in fields(bursts)}
    return with_repeats(replace(GridFrame(**given, columns=columns), patterns=patterns))


def _with_grid(frame: Frame) -> GridFrame:
    """Refuse a frame that the fit of plane waves would get wrong."""
    if not isinstance(frame, GridFrame) or abs(frame.patterns.imag).max() > 1e-9:
        raise ValueError(
            "The estimator of 'angular' needs the surface's grid, and real patterns such as ±1. "
            "Start from that scheme's frame, and change it with dataclasses.replace."
        )
    return frame


def _by_pattern(frame: Frame, g: Array) -> tuple[Array, Array]:
    """Return the distinct patterns (pattern, element), and ḡ as (user, pattern, tap × antenna)."""
    patterns = frame.patterns[:, np.sort(np.unique(frame.pattern_numbers, return_index=True)[1])]
    z = mix(patterns.T, stack(g)).reshape(patterns.shape[1], len(g), -1)
    return patterns[1:].T.real, z.swapaxes(0, 1).astype(complex)


def _above_noise(z: Array) -> tuple[Array, Array]:
    """Return z, which has unit noise, as a product of a few columns and as many unit rows."""
    u, values, rows = np.linalg.svd(z, full_matrices=False)
    strong = values > np.sqrt(z.shape).sum()  # the largest singular value of noise alone
    strong[0] = True
    return u[:, strong] * values[strong], rows[strong]


def _deviation(z: Array, noise: float) -> float:
    """Return the noise's deviation. With none, the fit would chase its own rounding."""
    return math.sqrt(max(noise, 1e-5 * np.var(z, axis=0).mean(), 1e-100))


def _reflected(patterns: Array, z: Array, grid: tuple[int, int], noise: float) -> Array:
    """Return one user's (element, tap × antenna). The mean over patterns holds the direct path."""
    deviation = _deviation(z, noise)
    columns, rows = _above_noise((z - z.mean(axis=0)) / deviation)
    return deviation * fit_directions(patterns - patterns.mean(axis=0), columns, grid) @ rows


def _tap_noise(frame: Frame, noise_power: float) -> float:
    """Return the noise on a tap of one block's ḡ."""
    return float(noise_power * frame.users / np.sum(abs(frame.pilots[:, 0]) ** 2))


def fit_plane_waves(seen: Observation, g: Array) -> Array:
    """Replace a channel that merely agrees with every block by one of a few directions."""
    frame = _with_grid(seen.frame)
    patterns, by_user = _by_pattern(frame, g)
    paths = []
    for z in by_user:
        reflected = _reflected(patterns, z, frame.grid, _tap_noise(frame, seen.noise_power))
        direct = z.mean(axis=0) - patterns.mean(axis=0) @ reflected
        paths.append(np.vstack([direct, reflected]).astype(g.dtype))
    return unstack(np.stack(paths, axis=1).reshape(stack(g).shape))


def solve_angular(seen: Observation, cfo: Array) -> Array:
    """Solve each block, and then fit the directions."""
    g = to_paths(solve_groups(seen, cfo))
    return fit_plane_waves(seen, g) if np.isfinite(g).all() else g


def lacks_directions(frame: Frame, g: Array, noise_power: float) -> str | None:
    """Fit five sixths of the patterns, and say if that fails to predict the others."""
    frame = _with_grid(frame)
    (patterns, by_user), noise = _by_pattern(frame, g), _tap_noise(frame, noise_power)
    tested = np.arange(len(patterns)) % 6 == 5
    missed = []  # the share of each user's power
    for z in by_user:
        deviation = _deviation(z, noise)
        columns, _ = _above_noise((z - z.mean(axis=0)) / deviation)
        if np.sum(abs(columns) ** 2) < 4 * np.sqrt(z.shape).sum() ** 2:
            continue  # too weak to tell
        known, seen = (x - x[~tested].mean(axis=0) for x in (patterns, columns))
        predicted = known[tested] @ fit_directions(known[~tested], seen[~tested], frame.grid)
        power = max(np.sum(abs(seen[tested]) ** 2), np.mean(abs(seen) ** 2))
        missed.append(np.sum(abs(predicted - seen[tested]) ** 2) / power)
    if not missed or np.mean(missed) <= MOST_MISSED:
        return None
    return (
        f"a few plane waves over {frame.grid[0]} rows of {frame.grid[1]} elements miss "
        f"{min(float(np.mean(missed)), 1):.0%} of the power under patterns that they were not "
        "fitted to. The scattering may be rich, a user very near, or angular_columns wrong. Raise "
        "angular_blocks, or use the scheme 'anchored'"
    )


ANGULAR = Scheme(
    "angular",
    angular_frame,
    cfo_from_repeats,
    solve_angular,
    refine=fit_plane_waves,
    validate=lacks_directions,
)
SCHEMES = (ANGULAR,)
