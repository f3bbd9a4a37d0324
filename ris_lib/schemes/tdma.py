"""TDMA (section III): the users take turns, and each sends its sequence twice."""

import numpy as np

from ..arrays import Array
from ..estimation.observation import Observation
from ..estimation.pairs import cfo_from_pairs
from ..estimation.shortcuts import ChannelEstimate, Solver, solve_each_block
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


def solve_slots(seen: Observation, cfo: Array) -> ChannelEstimate:
    """Least squares (16) on each user's second period, where it is heard alone."""
    frame, taps = seen.frame, seen.frame.taps
    periods = [(2 * k + 1) * taps + np.arange(taps) for k in range(frame.users)]
    inverses = []
    for k, times in enumerate(periods):
        matrix = frame.matrix(0, cfo, times)[:, k * taps : (k + 1) * taps]  # user k's part of (15)
        # Shifts of a Zadoff-Chu sequence are orthogonal, so the inverse is a correlation.
        inverses.append(matrix.conj().T / taps)
    return solve_each_block(seen, cfo, lambda block: np.array(inverses), seen.at(periods))


# cfo_from_pairs is eq. (14). Solver finishes with eq. (19), which undoes the patterns.
SCHEMES = (Scheme("tdma", tdma_frame, cfo_from_pairs, Solver(solve_slots)),)
