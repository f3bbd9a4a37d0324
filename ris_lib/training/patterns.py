"""What the RIS does during the training."""

import itertools
from contextlib import suppress
from functools import lru_cache

import numpy as np

from .. import checks
from ..arrays import Array
from ..scenario import Scenario
from .hadamard import hadamard


def _checked(paths: int) -> int:
    paths = checks.whole("paths", paths)
    checks.fits_memory(f"The patterns for paths={paths}", 48 * paths**2)
    return paths


@lru_cache(maxsize=3)
def dft_patterns(paths: int) -> Array:
    """Return the RIS training patterns Φ[r, b] = exp(−j2πrb / (R+1)), read-only."""
    paths = _checked(paths)
    index = np.arange(paths)
    patterns: Array = np.exp(-2j * np.pi * (np.outer(index, index) % paths) / paths)
    patterns.flags.writeable = False
    return patterns


@lru_cache(maxsize=3)
def hadamard_patterns(paths: int) -> Array:
    """Return patterns of ±1: the first rows of the smallest Hadamard matrix that has enough.

    Its first row, the direct path, and its first column, block 0, are all ones. It is read-only.

    >>> hadamard_patterns(65).shape
    (65, 68)
    """
    orders = itertools.count(_checked(paths))
    matrix = next(m for m in map(hadamard, orders) if m is not None)
    matrix = matrix * matrix[0]
    patterns: Array = (matrix * matrix[:, :1])[:paths].astype(complex)
    patterns.flags.writeable = False
    return patterns


def training_patterns(s: Scenario) -> Array:
    """Return the patterns Φ (path, block) that a scenario asks for."""
    return {"dft": dft_patterns, "hadamard": hadamard_patterns}[s.patterns](s.paths)


def block_count(s: Scenario) -> int:
    """Return the number of patterns: R + 1 for the DFT, and a few more for a Hadamard matrix."""
    return int(training_patterns(s).shape[1])


def pseudo_inverse(patterns: Array) -> Array:
    """Return Φ†. A large surface's SVD is slow, so the normal equations are tried first."""
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.solve(patterns @ patterns.conj().T, patterns).conj().T
        if abs(patterns @ inverse - np.eye(len(patterns))).max() < 1e-11:
            return inverse
    return np.linalg.pinv(patterns, 1e-12)
