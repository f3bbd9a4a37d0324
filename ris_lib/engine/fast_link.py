"""The link of `receive`, for only those samples that a receiver keeps."""

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..propagation.link import Oscillators, propagate
from ..training.frame import Frame


def received_samples(frame: Frame, channels: list[Array], phase: Oscillators, cfo: Array) -> Array:
    """Return the noise-free samples that the receiver keeps, as (block, sample, antenna).

    `channels` holds each block's ḡ as (user, tap, antenna).
    """
    if not frame.clock_ratio:
        return kept_samples(frame, channels, phase)
    every = propagate(frame, np.array(channels), phase, cfo)
    return np.ascontiguousarray(every[:, frame.listen + frame.lead], channels[0].dtype)


def kept_samples(frame: Frame, channels: list[Array], phase: Oscillators) -> Array:
    """The same for ideal sample clocks, at one matrix product a block."""
    dtype, antennas = channels[0].dtype, channels[0].shape[-1]
    angle = phase(frame.starts[:, None] + frame.listen)
    first, within = np.exp(1j * angle[:, 0]).astype(dtype), angle - angle[:, :1]
    # With steady oscillators, blocks with the same pilots differ by one phase for each user.
    steady = bool(np.ptp(within, axis=0).max() < 1e-11)

    @lru_cache(maxsize=frame.users + 1)
    def matrix(b: int) -> Array:
        delayed = frame.delays[frame.kinds[b]] * np.exp(1j * within[b])[..., None]
        return delayed.astype(dtype).reshape(len(frame.listen), -1)

    out = np.empty((frame.blocks, len(frame.listen), antennas), dtype)
    echoed = len(frame.listen) - len(frame.clean)  # samples that hear earlier blocks too
    reach = (frame.taps - 2) // frame.period + 1 if echoed else 0
    for b in range(frame.blocks):
        rotated = (channels[b] * first[b, :, None, None]).reshape(-1, antennas)
        np.matmul(matrix(frame.kinds[b] if steady else b), rotated, out=out[b])
        for back in range(1, min(b, reach) + 1):
            echo = frame.delayed(b - back, frame.listen[:echoed] + back * frame.period)
            echo = (echo * np.exp(1j * angle[b, :echoed, :, None])).astype(dtype)
            out[b, :echoed] += echo.reshape(echoed, -1) @ channels[b - back].reshape(-1, antennas)
    return out
