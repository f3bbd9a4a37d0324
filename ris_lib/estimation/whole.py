"""Beyond the paper: the receiver "whole", which uses every sample of any frame.

A block has more samples than unknown taps, once its prefix and its echo count. So least squares
leaves a residual, and that is smallest at the true CFOs. The receiver assumes that a block's echo
keeps that block's RIS pattern.
"""

import math

import numpy as np

from ..arrays import Array, mix, unstack
from ..training.frame import Frame
from .block_model import BlockModel
from .observation import Observation
from .pairs import cfo_from_ramp
from .solving import tap_ridge

MOST_STEPS = 10


def estimate(seen: Observation, cfo: Array, known: bool, unheard: int) -> tuple[Array, Array]:
    """Return the CFOs and the channel, from all samples and a first guess of the CFOs.

    If the guess is `known` to be right, it is kept. `unheard` is as in `BlockModel`.
    """
    frame = seen.frame
    if not np.isfinite(cfo).all():
        shape = (frame.users, seen.samples.shape[2], len(frame.patterns), frame.taps)
        return cfo, np.full(shape, np.nan, seen.samples.dtype)
    if not known:
        cfo = refined_cfo(seen, cfo, unheard)
    model = BlockModel(frame, cfo, range(frame.blocks), frame.taps, tap_ridge(seen), unheard)
    channels = model.solve(seen.samples).reshape(frame.blocks, frame.users, frame.taps, -1)
    if not known:
        cfo = lined_up(frame, channels, cfo)
    channels *= _back_to_time_0(frame, cfo).astype(channels.dtype)[..., None, None]
    return cfo, undo_patterns(frame, channels)


def refined_cfo(seen: Observation, cfo: Array, unheard: int) -> Array:
    """Lower the residual by Gauss-Newton steps. They use no ridge, which would bias the CFOs."""
    frame, y = seen.frame, seen.samples
    for _ in range(MOST_STEPS):
        model = BlockModel(frame, cfo, range(frame.blocks), frame.taps, unheard=unheard)
        if model.spare < 1:  # any CFO fits
            break
        x = model.solve(y)
        step, deviation = model.gauss_newton(x, model.left_by(x, y))
        cfo = cfo + step
        if (step**2 <= deviation).all():  # the next step, about that square, would drown in noise
            break
    return cfo


def lined_up(frame: Frame, channels: Array, cfo: Array) -> Array:
    """Let the blocks that repeat a pattern have the last word: they must show one channel."""
    cfo, back = cfo.copy(), _back_to_time_0(frame, cfo)
    for user, sends in enumerate(frame.senders):
        numbers = frame.pattern_numbers[sends]
        repeats = np.flatnonzero(sends)[numbers == np.bincount(numbers).argmax()]
        # Two blocks n apart measure the CFO about as well as the residual of n² blocks does.
        if np.ptp(repeats) >= math.sqrt(frame.blocks):
            aligned = channels[repeats, user].reshape(len(repeats), -1) * back[repeats, user, None]
            cfo[user] += cfo_from_ramp((aligned @ aligned.conj().T)[None], frame, repeats)[0]
    return cfo


def _back_to_time_0(frame: Frame, cfo: Array) -> Array:
    """Return the factors (block, user) that undo the rotation up to each block's first sample."""
    return np.exp(-2j * np.pi / frame.subcarriers * np.outer(frame.starts - frame.lead, cfo))


def undo_patterns(frame: Frame, channels: Array) -> Array:
    """Eq. (19), over the blocks in which each user sends. `channels` start with (block, user)."""
    if frame.senders.all():
        return unstack(mix(frame.unmixing[0], channels))
    by_user = [
        mix(np.linalg.pinv(frame.patterns[:, sends], 1e-12).T, channels[sends, user])
        for user, sends in enumerate(frame.senders)
    ]
    return unstack(np.stack(by_user, axis=1))


def check_frame(frame: Frame) -> None:
    """Refuse a frame in which a block, with its echo, cannot tell its own taps apart."""
    sent = frame.waveform().reshape(frame.users, frame.blocks, frame.period)
    for block in set(frame.kinds):
        senders = sent[frame.senders[:, block], block]
        shifts = [np.pad(x, (l, frame.taps - l)) for x in senders for l in range(frame.taps)]
        if shifts and (len(shifts) > frame.period or np.linalg.matrix_rank(shifts) < len(shifts)):
            raise ValueError(
                f"receiver='whole' solves for each block's channel, but the {frame.period} samples "
                f"of block {block} cannot tell its {len(shifts)} taps apart. Lengthen the block, "
                "give its users different pilots, or use receiver='own'."
            )
