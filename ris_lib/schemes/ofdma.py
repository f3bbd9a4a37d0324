"""OFDMA (section III): each user has its own comb of subcarriers."""

import numpy as np

from .. import checks
from ..arrays import Array
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.shortcuts import ChannelEstimate, Solver, solve_each_block
from ..estimation.solving import invert_orthogonal, solve_jointly
from ..scenario import Scenario
from ..training.frame import Frame
from ..training.patterns import block_count, training_patterns
from ..training.sequences import fill_slots, leader_pairs, queue_places, user_sequences
from .scheme import Scheme


def ofdma_frame(s: Scenario) -> Frame:
    """The pilots of eq. (3): each user's sequence, shifted onto the tones k, k + K, k + 2K, …"""
    n = np.arange(s.subcarriers)
    shift = np.exp(2j * np.pi * np.outer(np.arange(s.users), n) / s.subcarriers)
    pilots = np.repeat(
        (np.tile(user_sequences(s), s.users) * shift)[:, None], block_count(s), axis=1
    )
    return Frame(pilots, training_patterns(s), s.taps, s.prefix_length, listen=n)


def sync_frame(s: Scenario) -> Frame:
    """The CFO stage before it: two periods from one user for each RIS pattern."""
    pilots = fill_slots(np.repeat(queue_places(s) == 0, 2, axis=2), user_sequences(s))
    pair = (s.taps - 1, 2 * s.taps - 1)
    return Frame(pilots, training_patterns(s), s.taps, 0, leader_pairs(s, *pair), pair)


def _has_combs(frame: Frame) -> bool:
    """Tell whether every body arrives as K periods, with user k's on the comb that starts at k."""
    users, body = frame.users, np.arange(frame.subcarriers)
    if frame.pilots.shape[2] != len(body) or not np.isin(body, frame.clean).all():
        return False
    step = np.exp(2j * np.pi * np.arange(users) / users)[:, None]  # from one period to the next
    for delayed in frame.delays.values():
        periods = delayed[frame.rows(body)].reshape(users, frame.taps, users, frame.taps)
        if abs(periods[1:] - step * periods[:-1]).max(initial=0) > 1e-9 * abs(periods).max():
            return False
    return True


def solve_combs(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Estimator (6), after undoing each user's own CFO. Other users' leakage stays in."""
    frame, users, taps = seen.frame, seen.frame.users, seen.frame.taps
    if not _has_combs(frame):
        checks.warn(
            "OFDMA's estimator (6) needs user k on the subcarriers k, k + K, …, and these pilots "
            "are not. So all users are solved together, which also takes their leakage off. To "
            "compare two sets of pilots, give both estimate_channel=least_squares."
        )
        return solve_jointly(seen, cfo)

    # A user's K periods differ by one phase rotation each, so they are added up first.
    k = np.arange(users)
    back = np.exp(-2j * np.pi / users * np.outer(cfo + k, k)).astype(seen.samples.dtype)
    periods = seen.at(np.arange(frame.subcarriers)).reshape(frame.blocks, users, -1)
    summed = (back @ periods).reshape(frame.blocks, users, taps, -1)

    def inverses(block: int) -> Array:
        first = frame.matrix(block, cfo, np.arange(taps)).reshape(taps, users, taps)
        return np.array([invert_orthogonal(first[:, user]) / users for user in range(users)])

    return solve_each_block(seen, cfo, inverses, summed)


def _no_cfo(seen: Observation) -> Array:
    return np.zeros(seen.frame.users)


SCHEMES = (
    Scheme("ofdma", ofdma_frame, cfo_from_pairs, Solver(solve_combs), sync_frame),
    Scheme("ofdma_feedback", ofdma_frame, cfo_from_pairs, Solver(solve_combs), sync_frame, True),
    Scheme("ofdma_uncorrected", ofdma_frame, _no_cfo, Solver(solve_combs)),
)
