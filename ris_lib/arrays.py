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
