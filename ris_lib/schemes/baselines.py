"""The paper's two baselines (section III): TDMA and OFDMA."""

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.frame import Frame
from ..model.patterns import (
    block_count,
    fill_slots,
    leader_pairs,
    queue_places,
    training_patterns,
    user_sequences,
)
from ..scenario import Scenario
from .estimators import (
    ChannelEstimate,
    Observation,
    Solver,
    cfo_from_pairs,
    invert_orthogonal,
    solve_each_block,
    solve_jointly,
)
from .scheme import Scheme

# TDMA: the users take turns, and each sends its sequence twice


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
TDMA = Scheme("tdma", tdma_frame, cfo_from_pairs, Solver(solve_slots))


# OFDMA: each user has its own comb of subcarriers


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
    TDMA,
    Scheme("ofdma", ofdma_frame, cfo_from_pairs, Solver(solve_combs), sync_frame),
    Scheme("ofdma_feedback", ofdma_frame, cfo_from_pairs, Solver(solve_combs), sync_frame, True),
    Scheme("ofdma_uncorrected", ofdma_frame, _no_cfo, Solver(solve_combs)),
)
