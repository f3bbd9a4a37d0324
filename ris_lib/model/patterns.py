"""The parts from which a frame is built: RIS patterns, pilot sequences, slots and turns to lead."""

import itertools
import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from .. import checks
from ..arrays import Array
from ..scenario import Scenario

# What the RIS does


def _checked(paths: int) -> int:
    paths = checks.whole("paths", paths)
    checks.fits_memory(f"The patterns for paths={paths}", 48 * paths**2)
    return paths


@lru_cache(maxsize=3)
def dft_patterns(paths: int) -> Array:
    """Return the paper's training patterns, Φ[r, b] = exp(−j2πrb / (R+1)).

    Parameters
    ----------
    paths : int
        R + 1: the direct path, and one for each element.

    Returns
    -------
    Reflection coefficients (path, block), read-only. ΦΦᴴ = (R+1) I.
    """
    paths = _checked(paths)
    index = np.arange(paths)
    patterns: Array = np.exp(-2j * np.pi * (np.outer(index, index) % paths) / paths)
    patterns.flags.writeable = False
    return patterns


@lru_cache(maxsize=3)
def hadamard_patterns(paths: int) -> Array:
    """Return patterns of ±1: the first rows of the smallest Hadamard matrix that has enough.

    Parameters
    ----------
    paths : int
        R + 1: the direct path, and one for each element.

    Returns
    -------
    Reflection coefficients Φ (path, block), read-only. Row 0 and block 0 are all ones, and ΦΦᴴ is
    the number of blocks times I.

    Examples
    --------
    >>> hadamard_patterns(65).shape
    (65, 68)
    """
    orders = itertools.count(_checked(paths))
    matrix = next(m for m in map(hadamard, orders) if m is not None)
    matrix = matrix * matrix[0]
    patterns: Array = (matrix * matrix[:, :1])[:paths].astype(complex)
    patterns.flags.writeable = False
    return patterns


def training_patterns(s: Scenario) -> Array:
    """Return the patterns Φ (path, block) that a scenario asks for."""
    return {"dft": dft_patterns, "hadamard": hadamard_patterns}[s.patterns](s.paths)


def block_count(s: Scenario) -> int:
    """Return the number of patterns: R + 1 for the DFT, and a few more for a Hadamard matrix."""
    return int(training_patterns(s).shape[1])


def pseudo_inverse(patterns: Array) -> Array:
    """Return Φ†. A large surface's SVD is slow, so the normal equations are tried first."""
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.solve(patterns @ patterns.conj().T, patterns).conj().T
        if abs(patterns @ inverse - np.eye(len(patterns))).max() < 1e-11:
            return inverse
    return np.linalg.pinv(patterns, 1e-12)


# Hadamard matrices, whose rows of ±1 are orthogonal


def _prime_power(q: int) -> tuple[int, int] | None:
    """Return the prime p and the power m with q = pᵐ, if there are any."""
    prime = next((p for p in range(2, q + 1) if q % p == 0), 0)
    power = round(math.log(q, prime)) if prime else 0
    return (prime, power) if prime and prime**power == q else None


def _square_signs(prime: int, power: int) -> Array:
    """Return χ(a − b) over the finite field of that size: 1 for a square, −1 for none, 0 for 0.

    The field's elements are polynomials in x, held as their digits. We look for a rule for
    x^power under which the powers of x run through all of them. The even powers are the squares.
    """
    digits = np.array(list(itertools.product(range(prime), repeat=power)))
    for rule in digits[digits[:, 0] > 0]:
        signs, element = np.zeros((prime,) * power, int), np.eye(power, dtype=int)[0]
        for exponent in range(len(digits) - 1):
            signs[tuple(element)] = (-1) ** exponent
            element = (np.r_[0, element[:-1]] + element[-1] * rule) % prime  # times x
        if np.count_nonzero(signs) == len(digits) - 1:
            break
    return signs[tuple(np.moveaxis(digits[:, None] - digits, -1, 0) % prime)]


def _paley(field: tuple[int, int], sign: int) -> Array:
    """Return the matrix of χ, with a border: ones on top, and `sign` on the left."""
    bordered = np.pad(_square_signs(*field), (1, 0))
    bordered[0, 1:], bordered[1:, 0] = 1, sign
    return bordered


def hadamard(order: int) -> Array | None:
    """Return a Hadamard matrix of this order, or None if these constructions give none."""
    two = np.array([[1, 1], [1, -1]])
    if order <= 2:
        return two[:order, :order]
    if order % 4:
        return None
    if (half := hadamard(order // 2)) is not None:  # Sylvester
        return np.kron(two, half)
    if field := _prime_power(order - 1):  # Paley's first
        return _paley(field, -1) + np.eye(order, dtype=int)
    if order % 8 == 4 and (field := _prime_power(order // 2 - 1)):  # Paley's second
        diagonal = np.kron(np.eye(order // 2, dtype=int), [[1, -1], [-1, -1]])
        return np.kron(_paley(field, 1), two) + diagonal
    return None


# What the users send


def zadoff_chu(length: int, root: int = 1) -> Array:
    """Return the chirp z(n) = exp(−jπ q n (n + L mod 2) / L), whose cyclic shifts are orthogonal.

    Parameters
    ----------
    length : int
        L, in samples.
    root : int
        q, which must share no factor with L.

    Returns
    -------
    The sequence (sample,), of modulus 1.

    Examples
    --------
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
