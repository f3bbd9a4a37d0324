"""The paper's method: its waveform as printed, whose prefix copies a block's first samples.

Plain least squares on a block's body fails, since the echo of some taps arrives after it. The
ridge is ours, and so is the second receiver here.
"""

import numpy as np

from ..arrays import Array
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.shortcuts import ChannelEstimate, Solver, solve_each_block
from ..estimation.solving import invert, solve_jointly
from ..scenario import Scenario
from ..training.frame import Frame
from .circular import circular_frame
from .scheme import Scheme


def printed_frame(s: Scenario, root_step: int = 1) -> Frame:
    """The paper's waveform: the staircase (10), behind a copy of its first samples."""
    f = circular_frame(s, root_step)
    return Frame(f.pilots, f.patterns, f.taps, f.prefix, f.pairs, f.listen, prefix_from="start")


def ridge_size(noise_power: float, tap_powers: Array) -> float:
    """Return ζ = σ²L/P. P is the power of all paths together; how the taps share it is not used."""
    noise_share = max(noise_power / tap_powers.sum(), 1e-12)  # rounding is noise too
    return float(noise_share * len(tap_powers))


def has_ridge(users: int, taps: int) -> Array:
    """Mark those of the (user × tap) that get ζ: all but each user's line of sight, in tap 0."""
    return np.tile(np.arange(taps) > 0, users)


def solve_with_ridge(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Eq. (16) with the true matrix of the body's samples, and a ridge on the normal equations."""
    frame, body = seen.frame, seen.frame.body
    ridge = ridge_size(seen.noise_power, seen.tap_powers) * has_ridge(frame.users, frame.taps)

    def inverse(block: int) -> Array:
        return invert(frame.matrix(block, cfo, body), ridge)

    return solve_each_block(seen, cfo, inverse, seen.at(body))


def solve_periodic_slots(seen: Observation, cfo: Array) -> ChannelEstimate:
    """The block-triangular system (15), taking each slot of an active user as periodic.

    That is untrue at the edges of the slots, which leak into the estimate.
    """
    frame, body = seen.frame, np.arange(seen.frame.subcarriers)
    if frame.pilots.shape[2] != len(body) or not np.array_equal(body, frame.body):
        return solve_jointly(seen, cfo)  # the frame does not have K slots
    slot, place = np.divmod(body[:, None], frame.taps)
    wrapped = slot * frame.taps + (place - np.arange(frame.taps)) % frame.taps  # (sample, tap)
    rotation = frame.rotation(body, cfo).T  # (user, sample)

    def inverse(block: int) -> Array:
        columns = frame.pilots[:, block, wrapped] * rotation[..., None]  # (user, sample, tap)
        return invert(np.hstack(list(columns)))

    return solve_each_block(seen, cfo, inverse, seen.at(body))


SCHEMES = (
    Scheme("printed", printed_frame, cfo_from_pairs, Solver(solve_with_ridge)),
    Scheme("printed_slots", printed_frame, cfo_from_pairs, Solver(solve_periodic_slots)),
)
