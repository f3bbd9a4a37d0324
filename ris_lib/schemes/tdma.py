"""TDMA (section III): the users take turns, and each sends its sequence twice."""

import numpy as np

from ..arrays import Array
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.shortcuts import ChannelEstimate, Solver, solve_each_block
from ..estimation.solving import invert_orthogonal, solve_jointly
from ..scenario import Scenario
from ..training.frame import Frame
from ..training.patterns import block_count, training_patterns
from ..training.sequences import fill_slots, user_sequences
from .scheme import Scheme


def tdma_frame(s: Scenario) -> Frame:
    """Fig. 3: in every block, user k has slots 2k and 2k + 1. There is no prefix."""
    owner = np.arange(2 * s.users) // 2
    active = np.array(
        [[owner == k] * block_count(s) for k in range(s.users)]
    )  # (user, block, slot)
    pilots = fill_slots(active, user_sequences(s))
    # The last samples of a user's two periods differ only by its CFO: the pair of eq. (13).
    early = (2 * np.arange(s.users) + 1) * s.taps - 1
    pairs = [(k, b, u, u + s.taps) for k, u in enumerate(early) for b in range(block_count(s))]
    listen = np.concatenate([np.arange(u, u + s.taps + 1) for u in early])
    return Frame(pilots, training_patterns(s), s.taps, 0, pairs, listen)


def _is_alone_in(frame: Frame, periods: list[Array]) -> bool:
    """Tell whether each user, and no other, is heard in its period of every block."""
    if not np.isin(periods, frame.clean).all():
        return False
    for delayed in frame.delays.values():  # (time, user, tap), for each kind of block
        is_heard = delayed[frame.rows(periods)].any(axis=(1, 3))  # (period, user)
        if not np.array_equal(is_heard, np.eye(frame.users)):
            return False
    return True


def solve_slots(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Least squares (16) on each user's second period, where it is heard alone."""
    frame, taps = seen.frame, seen.frame.taps
    periods = [(2 * k + 1) * taps + np.arange(taps) for k in range(frame.users)]
    if frame.pilots.shape[2] != 2 * frame.subcarriers or not _is_alone_in(frame, periods):
        return solve_jointly(seen, cfo)  # the frame is not TDMA's

    def inverses(block: int) -> Array:
        found = []
        for k, times in enumerate(periods):
            matrix = frame.matrix(block, cfo, times)[:, k * taps : (k + 1) * taps]  # of (15)
            found.append(invert_orthogonal(matrix))  # as a Zadoff-Chu sequence's shifts are
        return np.array(found)

    return solve_each_block(seen, cfo, inverses, seen.at(periods))


# cfo_from_pairs is eq. (14). Solver finishes with eq. (19), which undoes the patterns.
SCHEMES = (Scheme("tdma", tdma_frame, cfo_from_pairs, Solver(solve_slots)),)
