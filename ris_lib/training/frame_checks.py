"""What the arrays of a `Frame` must satisfy."""

from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array


def checked_patterns(given: Any, blocks: int) -> Array:
    """Return the patterns, if each block has one and the direct path is always on."""
    patterns = checks.finite_array("patterns", given, ("path", "block")).astype(complex)
    if patterns.shape[1] != blocks:
        raise ValueError(
            f"patterns must have one column for each of the {blocks} blocks of pilots, "
            f"got shape {patterns.shape}."
        )
    if not np.allclose(direct := patterns[0], 1):
        raise ValueError(f"patterns must have 1 in all of row 0, the direct path, got {direct}.")
    return patterns


def checked_listen(given: Any, times: Array) -> Array:
    """Return the kept times, if they rise and lie among a block's `times`."""
    listen = np.asarray(given)
    if not (listen.size and np.array_equal(listen, np.intersect1d(listen, times))):
        raise ValueError(
            f"listen must be rising times from {times[0]} to {times[-1]}, got {listen}."
        )
    return listen.astype(int)


def checked_pairs(given: Any, users: int, blocks: int) -> Array:
    """Return the pairs, if every user has some, and all of them with one lag."""
    pairs = np.asarray(given)
    if pairs.ndim != 2 or pairs.shape[1] != 4 or pairs.dtype.kind not in "iu":
        got = f"got shape {pairs.shape} of type {pairs.dtype}"
        raise ValueError(f"pairs must be whole-number rows (user, block, early, late), {got}.")
    user, block, early, late = pairs.T
    lags = set(zip(user, late - early, strict=True))
    if set(user) != set(range(users)) or len(lags) != users or (late <= early).any():
        raise ValueError(f"pairs must give each of the users 0 to {users - 1} one positive lag.")
    if block.min() < 0 or block.max() >= blocks:
        got = f"got {block.min()} to {block.max()}"
        raise ValueError(f"pairs must name blocks from 0 to {blocks - 1}, {got}.")
    return pairs
