"""The parts from which pilots are built: sequences, slots, and turns to lead."""

import itertools
import math

import numpy as np

from .. import checks
from ..arrays import Array
from ..scenario import Scenario
from .patterns import block_count


def zadoff_chu(length: int, root: int = 1) -> Array:
    """Return exp(−jπ q n (n + L mod 2) / L), whose cyclic shifts are orthogonal.

    >>> zadoff_chu(4).round(3).real
    array([ 1.   ,  0.707, -1.   ,  0.707])
    """
    length, root = checks.whole("length", length), checks.whole("root", root)
    if math.gcd(length, root) != 1:
        raise ValueError(f"root must be coprime to length = {length}, got {root}.")
    checks.fits_memory(f"A sequence with length={length}", 48 * length)
    n = np.arange(length)
    return np.exp(-1j * np.pi * (root * n * (n + length % 2) % (2 * length)) / length)


def user_sequences(s: Scenario, root_step: int = 1) -> Array:
    """One period for each user. The roots are the first K, or every `root_step`-th from 1."""
    roots = (q for q in itertools.count(1) if math.gcd(q, s.taps) == 1)
    chosen = itertools.islice(roots, 0, s.users * root_step, root_step)
    return np.array([zadoff_chu(s.taps, q) for q in chosen])


def fill_slots(active: Array, sequences: Array) -> Array:
    """Put each user's sequence into the slots marked in `active` (user, block, slot)."""
    return (active[..., None] * sequences[:, None, None]).reshape(*active.shape[:2], -1)


def queue_places(s: Scenario) -> Array:
    """Each user's place in each block's queue, (user, block, 1). Place 0 leads."""
    return (np.arange(s.users)[:, None, None] - np.arange(block_count(s))[:, None]) % s.users


def leader_pairs(s: Scenario, early: int, late: int) -> Array:
    """One pair of samples in each block, for the user who leads it."""
    return np.array([(b % s.users, b, early, late) for b in range(block_count(s))])
