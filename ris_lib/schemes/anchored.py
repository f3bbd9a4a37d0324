"""Beyond the paper: short bursts, and a fine CFO estimate from repeats of one RIS pattern.

The repeats presume steady oscillators over the frame. At a very low SNR, they resolve the phase's
ambiguity wrongly in some trials, and those then dominate the mean CFO error.
"""

import dataclasses
import math

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.frame import Frame
from ..model.patterns import fill_slots, queue_places, zadoff_chu
from ..scenario import Scenario
from .estimators import (
    ChannelEstimate,
    Observation,
    Solver,
    block_inverse,
    cfo_from_ramp,
    coarse_cfo,
    pair_statistics,
    repeat_products,
    solve_jointly,
)
from .printed import leader_last
from .scheme import Scheme


def burst_frame(s: Scenario) -> Frame:
    """One period of root 1 from each user, in a slot that changes from block to block.

    A chirp of even length has a null in its spectrum, which makes the matrix singular at some
    CFOs. So for even L the burst is one sample shorter, and starts one sample late.
    """
    late = 1 - s.taps % 2
    burst = np.pad(zadoff_chu(s.taps - late), (late, 0))
    bursts = fill_slots(np.arange(s.users) == queue_places(s), burst[None])
    return leader_last(s, bursts, s.taps - 1 - s.prefix_length)


def with_repeats(frame: Frame) -> Frame:
    """Send block 0 three more times: next, last, and at the geometric mean of the two.

    Each repeat then resolves the phase ambiguity of the following, more distant one.
    """
    last = frame.blocks + 2
    order = list(range(frame.blocks))
    for position in (1, max(2, round(math.sqrt(last))), last):
        order.insert(position, 0)
    return reordered(frame, order)


def reordered(frame: Frame, order: list[int]) -> Frame:
    """Send the blocks in this order, which may repeat some."""
    pairs = [
        (k, new, *times)
        for k, old, *times in frame.pairs
        for new in np.flatnonzero(np.equal(order, old))
    ]
    return dataclasses.replace(
        frame, pilots=frame.pilots[:, order], patterns=frame.patterns[:, order], pairs=pairs
    )


def check_blocks(s: Scenario, field: str) -> None:
    """Refuse a number of blocks that is past the memory limit, by the name of its `field`."""
    blocks = getattr(s, field)
    size = 80 * blocks * (blocks + s.paths + 2 * s.subcarriers * max(s.antennas, s.users))
    checks.fits_memory(f"A frame with {field}={blocks}", size)


def shared_rows(s: Scenario, rows: Array, count: int) -> Frame:
    """Bursts under the patterns for `count` paths, of which path r follows row `rows[r]`."""
    frame = burst_frame(s.replace(elements=count - 1))
    return dataclasses.replace(frame, patterns=frame.patterns[rows])


def anchored_frame(s: Scenario) -> Frame:
    """Bursts, with three repeats of block 0."""
    return with_repeats(burst_frame(s))


def _repeats(frame: Frame) -> Array:
    """Return the blocks that repeat block 0, also those with another gain or phase for a user."""
    blocks = np.flatnonzero(frame.pattern_numbers == frame.pattern_numbers[0])
    first, others = frame.pilots[:, :1], frame.pilots[:, blocks]
    overlap = abs(np.vecdot(first, others)) ** 2  # (user, block)
    most = np.vecdot(first, first).real * np.vecdot(others, others).real
    same_senders = frame.senders[:, blocks] == frame.senders[:, :1]
    return blocks[(same_senders & (overlap >= most * (1 - 1e-9))).all(axis=0)]


def _agreement(seen: Observation, cfo: Array, repeats: Array, regularize: bool) -> Array:
    """Return the inner products of the repeats' channel estimates, (user, repeat, repeat)."""
    frame, samples = seen.frame, seen.at(seen.frame.clean)
    inverses = {
        kind: block_inverse(seen, kind, cfo, frame.clean, regularize).astype(samples.dtype)
        for kind in {frame.kinds[block] for block in repeats}
    }
    channels = np.array([inverses[frame.kinds[block]] @ samples[block] for block in repeats])
    return repeat_products(frame, channels, cfo, repeats)


def _unwrap(seen: Observation, cfo: Array, regularize: bool) -> Array:
    """Flip each estimate that may have wrapped, if the first two repeats then agree better."""
    frame = seen.frame
    correlation, energy, lag = pair_statistics(seen)
    span = frame.subcarriers / lag
    count = np.bincount(frame.pairs[:, 0]) * seen.samples.shape[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.maximum((energy / abs(correlation)) ** 2 - 1, 0) / (2 * count)
    deviation = span / (2 * np.pi) * np.sqrt(variance)
    other = cfo - np.copysign(span, cfo)
    doubtful = np.flatnonzero(abs(other) < 0.51 + 6 * deviation)

    def score(candidate: Array) -> float:
        products = _agreement(seen, candidate, _repeats(frame)[:2], regularize).real
        with np.errstate(invalid="ignore"):
            return float(np.sum(products[:, 0, 1] / (products[:, 0, 0] + products[:, 1, 1])))

    best = score(cfo) if doubtful.size else 0.0
    # One user's wrong guess can hide another's, so several doubts get a second round.
    for user in np.tile(doubtful, min(doubtful.size, 2)):
        flipped = cfo.copy()
        flipped[user] -= np.copysign(span[user], cfo[user])
        if (value := score(flipped)) > best:
            cfo, best = flipped, value
    return cfo


def cfo_from_repeats(seen: Observation, regularize: bool = True) -> Array:
    """Refine the pair estimate until the repeats of block 0 line up, nearest repeat first."""
    if len(_repeats(seen.frame)) < 2:
        checks.warn("The frame never repeats block 0, so its CFOs come from the pairs alone.")
        return coarse_cfo(seen)
    return refine_cfo_from_repeats(seen, _unwrap(seen, coarse_cfo(seen), regularize), regularize)


def refine_cfo_from_repeats(seen: Observation, cfo: Array, regularize: bool = True) -> Array:
    """Return the CFOs nearest to `cfo` under which the repeats give the same channel."""
    frame, repeats = seen.frame, _repeats(seen.frame)
    for _ in range(2):  # the second pass removes what the coarse error leaked between users
        cfo = cfo + cfo_from_ramp(_agreement(seen, cfo, repeats, regularize), frame, repeats)
    return cfo


def solve_regularized(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Least squares, with noise power over tap power as its ridge."""
    return solve_jointly(seen, cfo, regularize=True)


SCHEMES = (Scheme("anchored", anchored_frame, cfo_from_repeats, Solver(solve_regularized)),)
