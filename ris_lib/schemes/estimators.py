"""The estimators that any frame can use: the CFOs from pairs, and the channel by least squares.

A new estimator takes an `Observation`. It goes here, or beside its frame if only that can use it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, dft, mix, unstack
from ..model.frame import Frame


@dataclass(frozen=True, eq=False)
class Observation:
    """All that an estimator is told.

    Parameters
    ----------
    samples : (block, sample, antenna)
        What was received at the times `frame.listen`.
    frame : Frame
        The known pilots and patterns.
    noise_power : float
        The assumed σ².
    tap_powers : (tap,)
        The assumed mean power of each tap, summed over the paths.
    rough_cfo : (user,), optional
        What the search in a recording has found, or with `carry_cfo` the long frame.
    earlier : (user, antenna, path, tap), optional
        The channel estimate from the scheme's `earlier` frame, if it has one.
    """

    samples: Array
    frame: Frame
    noise_power: float
    tap_powers: Array
    rough_cfo: Array | None = None
    earlier: Array | None = None

    def at(self, times: Any) -> Array:
        """Return the samples at `times` of every block; negative times lie in the prefix."""
        rows = self.frame.rows(times)
        if rows.ndim == 1 and rows.size and (np.diff(rows) == 1).all():
            return self.samples[:, rows[0] : rows[-1] + 1]
        return self.samples[:, rows]

    def copied(self) -> "Observation":
        """Return the same with arrays of its own, which a function may then overwrite."""
        arrays: dict[str, Any] = {n: x for n, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **{name: x.copy("K") for name, x in arrays.items()})

    def narrowed(self, frame: Frame) -> "Observation":
        """Return only what `frame` listens to. It must otherwise equal this one's frame."""
        if frame is self.frame:
            return self
        return replace(self, samples=self.at(frame.listen), frame=frame)


# The CFOs from repeated samples, eqs. (13) and (14), and from repeated blocks


def pair_statistics(seen: Observation) -> tuple[Array, Array, Array]:
    """Return each user's summed correlation (13), the energy in it, and its lag."""
    frame = seen.frame
    if frame.pairs is None:
        raise ValueError("The frame has no pairs: give Frame(pairs=) or Scheme(estimate_cfo=).")
    user, block, early, late = frame.pairs.T
    first, second = (seen.samples[block, frame.rows(u)].astype(complex) for u in (early, late))
    member = user == np.arange(frame.users)[:, None]
    energy = (np.vecdot(first, first) + np.vecdot(second, second)).real / 2
    return member @ np.vecdot(first, second), member @ energy, (late - early)[member.argmax(axis=1)]


def cfo_from_pairs(seen: Observation) -> Array:
    """Estimate each CFO from the frame's `pairs`, by eqs. (13) and (14).

    That is ε̂ = N / (2π lag) · ∠ Σ y*(early) y(late), summed over a user's pairs and all antennas.
    It divides by the true lag, and wraps at ±N / (2 lag).

    Returns
    -------
    The CFOs (user,), in subcarrier spacings.
    """
    correlation, _, lag = pair_statistics(seen)
    return np.angle(correlation) * seen.frame.subcarriers / (2 * np.pi * lag)


def cfo_from_ramp(products: Array, frame: Frame, repeats: Array) -> Array:
    """Return the CFO that is left in the channel estimates of blocks with the same pattern.

    `products` (user, repeat, repeat) are their inner products. Each repeat resolves the phase
    ambiguity of the next, more distant one.
    """
    levers = 2 * np.pi * frame.starts[repeats] / frame.subcarriers
    error = np.zeros(len(products))
    for i in range(1, len(repeats)):
        gaps = levers[i] - levers[:i]
        left = (products[:, i, :i] * np.exp(-1j * np.outer(error, gaps))).sum(axis=1)
        error += np.angle(left) / gaps.mean()
    return error


def repeat_products(frame: Frame, channels: Array, cfo: Array, repeats: Array) -> Array:
    """Take the CFOs off the repeats' channels (repeat, user, …), and return those products."""
    channels = channels.reshape(len(repeats), len(cfo), -1)
    aligned = (channels * frame.rotation(-frame.starts[repeats], cfo)[..., None]).swapaxes(0, 1)
    return aligned @ aligned.conj().swapaxes(1, 2)


# Solving every block of a frame quickly. An estimator only says how to invert one.


@dataclass(frozen=True, eq=False)
class PerPattern:
    """A channel estimate just before eq. (19): ḡ as (DFT pattern, user, tap, antenna).

    The DFT keeps error power, so the NMSE needs no inverse transform.
    """

    values: Array


ChannelEstimate = Array | PerPattern
"""g as (user, antenna, path, tap), or its form before eq. (19)."""


def to_paths(estimate: ChannelEstimate) -> Array:
    """Return an estimate as (user, antenna, path, tap), applying eq. (19) if need be."""
    if not isinstance(estimate, PerPattern):
        return estimate
    return unstack(dft(estimate.values, inverse=True))


@dataclass(frozen=True)
class Solver:
    """A channel estimator that returns g when called, and lets the engine stop a step earlier."""

    solve: Callable[[Observation, Array], ChannelEstimate]

    def __call__(self, seen: Observation, cfo: Array) -> Array:
        return to_paths(self.solve(seen, cfo))


def solve_each_block(
    seen: Observation,
    cfo: Array,
    inverse: Callable[[int], Array],
    samples: Array,
    grouped: bool = False,
) -> ChannelEstimate:
    """Apply each block's inverse, undo the rotation since time 0, and average a pattern's repeats.

    Blocks with the same pilots differ only by that, so they share one inverse. Paths
    with the same patterns get equal shares of their sum, with a warning unless they are `grouped`.
    """
    frame, dtype = seen.frame, seen.samples.dtype
    slots = np.arange(frame.blocks) if frame.schedule is None else frame.schedule
    repeats = np.bincount(slots)
    back = (frame.rotation(-frame.starts, cfo) / repeats[slots, None]).astype(dtype)[
        ..., None, None
    ]
    out = np.empty((len(repeats), frame.users, frame.taps, seen.samples.shape[2]), dtype)
    out[repeats > 1] = 0
    inverses = {kind: inverse(kind).astype(dtype, order="C") for kind in set(frame.kinds)}
    product_shape = (*inverses[0].shape[:-1], -1)  # the users may have an axis of their own
    for block, slot in enumerate(slots):
        inverse_here = inverses[frame.kinds[block]]
        if repeats[slot] == 1:  # in place, which saves a tenth of the time
            np.matmul(inverse_here, samples[block], out=out[slot].reshape(product_shape))
            out[slot] *= back[block]
        else:
            out[slot] += (inverse_here @ samples[block]).reshape(out.shape[1:]) * back[block]
    if frame.schedule is None:
        unmixing, rank = frame.unmixing
        if rank < len(frame.patterns) and not grouped:
            checks.warn(f"The patterns tell only {rank} of {len(frame.patterns)} paths apart.")
        return unstack(mix(unmixing, out))
    return PerPattern(out)


# The channel by least squares: eqs. (15) to (19)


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

    Returns
    -------
    The estimate (user, antenna, path, tap). It is turned back to time 0 by `cfo` (user,).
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
        The offsets to assume, in subcarrier spacings.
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


# CFOs that start from an earlier estimate


def coarse_cfo(seen: Observation) -> Array:
    """Return the estimate from the pairs, unless the search in a recording has a better one."""
    return cfo_from_pairs(seen) if seen.rough_cfo is None else seen.rough_cfo


CLEAR_DRIFT = 3.0
"""Standard deviations beyond which a change of a carried CFO is believed."""


def followed_drift(frame: Frame) -> float:
    """Return the largest drift that `follow_cfo` is sure to measure without wrapping."""
    longest_lag = frame.starts[-1] - frame.starts[0] + frame.subcarriers - frame.taps
    return float(frame.subcarriers / (2 * longest_lag))


def follow_cfo(seen: Observation) -> Array:
    """Keep the long frame's CFOs, and add as much of a drift as stands out from the noise.

    Under the right CFO, all blocks show one channel. The rotation from a user's first burst to its
    last is the drift, and how unlike the two are gives its variance.
    """
    frame, cfo, ends = seen.frame, coarse_cfo(seen), np.array([0, seen.frame.blocks - 1])
    samples = seen.at(frame.clean)
    channels = [block_inverse(seen, b, cfo, frame.clean, True) @ samples[b] for b in ends]
    products = repeat_products(frame, np.array(channels), cfo, ends)
    energy, correlation = (products[:, 0, 0] * products[:, 1, 1]).real, products[:, 1, 0]
    variance = (energy / abs(correlation) ** 2 - 1) / (2 * frame.taps * samples.shape[2])
    variance = np.maximum(variance, 0)  # without noise, rounding can make it negative
    angle = np.angle(correlation)
    trusted = np.maximum(1 - CLEAR_DRIFT**2 * variance / np.maximum(angle**2, 1e-300), 0)
    first, last = frame.starts[ends, None] + np.argmax(frame.pilots[:, ends] != 0, axis=2).T
    return cfo + trusted * angle * frame.subcarriers / (2 * np.pi * (last - first))
