"""How well samples fit a frame, without knowing the channel or the noise power.

A block has more samples than its channel has unknowns, since its prefix and its echo are heard too.
So least squares leaves a residual. If the model is right, that residual is noise alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..estimation.block_model import BlockModel
from ..training.frame import Frame

ROUNDING = 1e-7
"""A residual below this share of the signal's power counts as a perfect fit."""


@dataclass(frozen=True)
class Fit:
    """The best fit of some blocks. Powers are for one sample at one antenna."""

    cfo: Array
    dc: Array  # (antenna,)
    channels: Array  # (block, user × tap, antenna), each at its own block's start
    block_powers: Array  # of the samples, without the DC offset
    noise_power: float
    block_noise: Array  # the same, from each block's residual alone
    spare: float  # degrees of freedom behind `noise_power`
    contrast: float  # energy of one fitted dimension over the noise power; 1 for noise alone
    model: BlockModel
    residual: Array  # (block, sample, antenna)

    @property
    def power(self) -> float:
        """The mean power of the samples."""
        return max(float(self.block_powers.mean()), 1e-300)

    def exceeds(self, ratio: float, factor: float, share: float = 1.0) -> bool:
        """Tell whether a ratio of two noise estimates is above `factor`, and not by chance."""
        return bool(ratio > factor * (1 + 4 / math.sqrt(max(share * self.spare, 1))))


def cut(samples: Array, frame: Frame, start: int, blocks: range) -> Array:
    """Return blocks (block, sample, antenna) of a frame that starts at `start`; 0 outside."""
    times = start + np.arange(blocks.start * frame.period, blocks.stop * frame.period)
    inside = (times >= 0) & (times < samples.shape[1])
    return (samples[:, times * inside] * inside).T.reshape(len(blocks), frame.period, -1)


def excerpt_model(
    frame: Frame, cfo: Array, blocks: range, taps: int, echoes: bool = True
) -> BlockModel:
    """Return the model of some blocks, without the samples that hear the block before them."""
    skipped = min(taps - 1, frame.period) if blocks.start > 0 else 0
    offset = -frame.slips(cfo).round(2) if frame.clock_ratio else None
    return BlockModel(
        frame, cfo, blocks, taps, skip_samples=skipped, echoes=echoes, timing_offset=offset
    )


def dc_offset(model: BlockModel, y: Array) -> Array:
    """Return each antenna's constant offset, from the part of it that no channel can mimic."""
    of_ones = model.residual(np.ones((*y.shape[:2], 1), complex))
    return np.tensordot(of_ones[..., 0].conj(), y, 2) / max(np.vdot(of_ones, of_ones).real, 1e-3)


def fit(
    frame: Frame,
    y: Array,
    cfo: Array,
    blocks: range,
    steps: int = 2,
    more_taps: int = 0,
    echoes: bool = True,
) -> Fit:
    """Fit the channels and a DC offset to the blocks `y`, after `steps` refinements of the CFOs.

    Without `echoes`, only the samples count that cannot hear the surface switch.
    """
    y = y.astype(complex)
    for step in range(steps + 1):
        model = excerpt_model(frame, cfo, blocks, frame.taps + more_taps, echoes)
        dc = dc_offset(model, y)
        x = model.solve(y - dc)
        residual = model.left_by(x, y - dc)
        if step < steps:
            cfo = cfo + model.cfo_step(x, residual)
    block_powers, left = (abs(y - dc) ** 2).mean(axis=(1, 2)), (abs(residual) ** 2).sum(axis=(1, 2))
    power, spare = block_powers.mean(), max(model.spare - 1, 0.5) * y.shape[2]
    floor = max(ROUNDING * power, 1e-300)
    noise, block_noise = max(left.sum() / spare, floor), np.maximum(left * len(y) / spare, floor)
    contrast = (power * y.size - left.sum()) / (model.unknowns * y.shape[2]) / noise
    return Fit(
        cfo, dc, x, block_powers, float(noise), block_noise, spare, float(contrast), model, residual
    )
