"""The CFO from repeated samples, as in eqs. (13) and (14), and from repeated blocks."""

import numpy as np

from ..arrays import Array
from ..training.frame import Frame
from .observation import Observation


def pair_statistics(seen: Observation) -> tuple[Array, Array, Array]:
    """Return each user's summed correlation (13), the energy in it, and its lag."""
    frame = seen.frame
    if frame.pairs is None:
        raise ValueError("The frame has no pairs: give Frame(pairs=) or Scheme(estimate_cfo=).")
    user, block, early, late = frame.pairs.T
    first, second = (seen.samples[block, frame.rows(u)].astype(complex) for u in (early, late))
    member = user == np.arange(frame.users)[:, None]
    energy = (np.vecdot(first, first) + np.vecdot(second, second)).real / 2
    return member @ np.vecdot(first, second), member @ energy, (late - early)[member.argmax(axis=1)]


def cfo_from_pairs(seen: Observation) -> Array:
    """Estimate each CFO by eq. (14), dividing by the true lag. It wraps at ±N / (2 lag)."""
    correlation, _, lag = pair_statistics(seen)
    return np.angle(correlation) * seen.frame.subcarriers / (2 * np.pi * lag)


def cfo_from_ramp(products: Array, frame: Frame, repeats: Array) -> Array:
    """Return the CFO that is left in the channel estimates of blocks with the same pattern.

    `products` (user, repeat, repeat) are their inner products. Each repeat resolves the phase
    ambiguity of the next, more distant one.
    """
    levers = 2 * np.pi * frame.starts[repeats] / frame.subcarriers
    error = np.zeros(len(products))
    for i in range(1, len(repeats)):
        gaps = levers[i] - levers[:i]
        left = (products[:, i, :i] * np.exp(-1j * np.outer(error, gaps))).sum(axis=1)
        error += np.angle(left) / gaps.mean()
    return error


def repeat_products(frame: Frame, channels: Array, cfo: Array, repeats: Array) -> Array:
    """Take the CFOs off the repeats' channels (repeat, user, …), and return those products."""
    channels = channels.reshape(len(repeats), len(cfo), -1)
    aligned = (channels * frame.rotation(-frame.starts[repeats], cfo)[..., None]).swapaxes(0, 1)
    return aligned @ aligned.conj().swapaxes(1, 2)
