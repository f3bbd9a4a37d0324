"""The array type, and the layout in which a whole frame is a few matrix products."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def stack(g: Array) -> Array:
    """Lay `g` out as (path, user, tap, antenna), where each block is one matrix product."""
    return np.ascontiguousarray(g.transpose(2, 0, 3, 1))


def unstack(stacked: Array) -> Array:
    """Undo `stack`, without a copy."""
    return stacked.transpose(1, 3, 0, 2)


def mix(weights: Array, stacked: Array) -> Array:
    """Combine the first axis of `stacked` with `weights` (out, in), in its own precision."""
    flat = np.ascontiguousarray(stacked).reshape(len(stacked), -1)
    if not weights.imag.any():  # patterns of ±1 need only half the multiplications
        flat, weights = flat.view(flat.real.dtype), weights.real
    return (weights.astype(flat.dtype) @ flat).view(stacked.dtype).reshape(-1, *stacked.shape[1:])


def dft(values: Array, axis: int = 0, inverse: bool = False) -> Array:
    """Return the DFT along one axis. For many short ones, SciPy is faster than NumPy."""
    from scipy.fft import fft, ifft

    return (ifft if inverse else fft)(values, axis=axis)


def squared_distance(stacked: Array, reference: Array | None = None) -> Array:
    """Sum |stacked − reference|² over the paths and the taps, into (user, antenna).

    It takes a few paths at a time, so that the work stays in the processor's cache.
    """
    _, users, taps, antennas = stacked.shape
    total, step = np.zeros((users, 2 * antennas)), max(1, 2**17 // stacked[0].size)
    for first in range(0, len(stacked), step):
        paths = slice(first, first + step)
        error = stacked[paths] - (0 if reference is None else reference[paths])
        squares = error.view(error.real.dtype)  # real and imaginary parts, side by side
        squares *= squares
        total += (np.ones(taps, squares.dtype) @ squares).sum(axis=0, dtype=float)
    return total[:, ::2] + total[:, 1::2]


def to_bins(g: Array) -> Array:
    """Return the responses of `g` as (path, bin, user, antenna)."""
    return dft(g.transpose(2, 3, 0, 1), axis=1)


def from_bins(h: Array) -> Array:
    """Undo `to_bins`."""
    return dft(h, axis=1, inverse=True).transpose(2, 3, 0, 1)


def best_rank_one(h: Array) -> tuple[Array, Array]:
    """Return the unit column and the row whose product is nearest to each matrix of `h`.

    The column is the first singular vector. It comes quickest from the small matrix h hᴴ.
    """
    column = np.linalg.eigh(h @ h.conj().swapaxes(-1, -2))[1][..., -1:]
    return column, column.conj().swapaxes(-1, -2) @ h
