"""The channel by least squares, for any frame: eqs. (15) to (19)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from .observation import Observation
from .shortcuts import ChannelEstimate, solve_each_block, to_paths

SINGULAR = 1e13
"""A matrix with a larger condition number has no usable inverse in double precision."""


def invert(matrix: Array, ridge: Array | None = None) -> Array:
    """Return the least-squares inverse, with `ridge` added to the normal equations.

    A singular problem gives NaN.
    """
    undefined = np.full(matrix.shape[::-1], np.nan, complex)
    if not np.isfinite(matrix).all():
        return undefined
    inverse: Array
    try:
        if ridge is not None and ridge.any():
            return np.linalg.solve(matrix.conj().T @ matrix + np.diag(ridge), matrix.conj().T)
        if matrix.shape[0] > matrix.shape[1]:
            q, r = np.linalg.qr(matrix)
            inverse = np.linalg.solve(r, q.conj().T)
        else:
            inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return undefined
    return inverse if np.linalg.norm(matrix) * np.linalg.norm(inverse) < SINGULAR else undefined


def invert_orthogonal(matrix: Array) -> Array:
    """Return the same. If the columns are orthogonal and equally long, it is a mere correlation."""
    adjoint = matrix.conj().T
    products = adjoint @ matrix
    energy = products[0, 0].real
    if energy > 0 and abs(products - energy * np.eye(len(products))).max() <= 1e-12 * energy:
        return adjoint / energy
    return invert(matrix)


def tap_ridge(seen: Observation) -> Array:
    """Return the assumed noise power over the assumed power of each (user × tap)."""
    powers = np.maximum(seen.tap_powers, 1e-9 * seen.tap_powers.max())
    return np.tile(seen.noise_power / powers, seen.frame.users)


def block_inverse(
    seen: Observation, block: int, cfo: Array, times: Array, regularize: bool
) -> Array:
    """Return the inverse in eq. (16), regularized by noise over tap power if asked."""
    return invert(seen.frame.matrix(block, cfo, times), tap_ridge(seen) if regularize else None)


def solve_blocks(
    seen: Observation, cfo: Array, inverse: Callable[[int], Array], samples: Array | None = None
) -> Array:
    """Run a linear channel estimator of your own on every block, and do eqs. (18) and (19).

    Parameters
    ----------
    inverse : function of a block's number
        Returns the matrix (user × tap, sample) that takes its samples to its channel, such as an
        inverse of `seen.frame.matrix(block, cfo)`. Blocks with the same pilots share one call.
    samples : (block, sample, antenna), optional
        By default those at the times `frame.clean`.
    """
    samples = seen.at(seen.frame.clean) if samples is None else samples
    sizes = {"user × tap": seen.frame.subcarriers, "sample": samples.shape[-2]}

    def checked(block: int) -> Array:
        return checks.returned("inverse", inverse, inverse(block), sizes, finite=False)

    return to_paths(solve_each_block(seen, cfo, checked, samples))


def solve_jointly(
    seen: Observation, cfo: Array, times: Any = None, regularize: bool = False
) -> ChannelEstimate:
    """Solve each block for all users at once."""
    frame = seen.frame
    times = frame.clean if times is None else np.asarray(times)
    if len(times) < frame.subcarriers and not regularize:
        raise ValueError(
            f"Least squares needs at least users × taps = {frame.subcarriers} samples a block "
            f"without an echo of the previous one, got {len(times)}. Lengthen the prefix or the "
            "block."
        )
    inverse = partial(block_inverse, seen, cfo=cfo, times=times, regularize=regularize)
    return solve_each_block(seen, cfo, inverse, seen.at(times))


def solve_groups(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Solve a frame in which some paths have the same patterns. They share their sum equally."""
    times = seen.frame.clean
    inverse = partial(block_inverse, seen, cfo=cfo, times=times, regularize=True)
    return solve_each_block(seen, cfo, inverse, seen.at(times), grouped=True)


def least_squares(
    seen: Observation, cfo: Any, times: Any = None, regularize: bool = False
) -> Array:
    """Estimate every channel from any frame, given the CFOs: eqs. (16), (18) and (19).

    Parameters
    ----------
    cfo : (user,)
        The offsets to assume.
    times : (sample,), optional
        The samples of each block to use; by default `frame.clean`.
    regularize : bool
        Add the assumed noise power over each tap's assumed power to the normal equations.

    Returns
    -------
    The estimate (user, antenna, path, tap); NaN if a block's system is singular.
    """
    checks.instance("seen", seen, Observation)
    cfo = checks.per_user("cfo", cfo, seen.frame.users)
    return to_paths(solve_jointly(seen, cfo, times, checks.flag("regularize", regularize)))
