"""Solving every block of a frame quickly. An estimator only says how to invert one block."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..arrays import Array, dft, mix, unstack
from .observation import Observation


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
