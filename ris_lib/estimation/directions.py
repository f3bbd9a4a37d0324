"""A few plane waves over a surface, from fewer patterns than it has elements.

This is sparse Bayesian learning (Wipf and Rao, 2007). Each direction has an unknown power,
and its amplitudes are Gaussian with that power. Most powers come out as zero.
"""

import numpy as np

from ..arrays import Array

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
