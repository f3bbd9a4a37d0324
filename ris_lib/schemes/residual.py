"""How well samples from outside fit a frame, whatever their channel and their noise power.

A block has more samples than its channel has unknowns, since its prefix and its echo are heard too.
So least squares leaves a residual. If the model is right, that residual is noise alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import draws
from ..arrays import Array
from ..model.frame import Frame
from .whole import BlockModel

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
        """Tell whether a ratio of two noise estimates is four standard deviations above `factor`.

        The estimates may rest on only a `share` of the residual.
        """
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
    # An inverse that is off by 10⁻⁶ leaves far less than `ROUNDING`.
    offset = -frame.slips(cfo).round(2) if frame.clock_ratio else None
    return BlockModel(
        frame,
        cfo,
        blocks,
        taps,
        skip_samples=skipped,
        echoes=echoes,
        timing_offset=offset,
        settled=1e-6,
    )


def fit_frame(frame: Frame, samples: Array, start: int, cfo: Array) -> Fit:
    """Fit all blocks of a frame that starts at `start` of the samples (antenna, sample)."""
    blocks = range(frame.blocks)
    return fit(frame, cut(samples, frame, start, blocks), cfo, blocks, steps=1)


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


# Signs of a fault


EXCERPT_ANTENNAS = 4
"""How many antennas a quick look takes."""


def excerpt_blocks(frame: Frame) -> int:
    """Return how many blocks it takes: up to 12, or enough for 400 spare samples at an antenna."""
    return min(12, frame.blocks, max(frame.users + 1, math.ceil(400 / frame.taps)))


def is_real(samples: Array) -> bool:
    """Tell whether one of the two parts is missing, or is a copy of the other."""
    centred = samples.astype(complex) - samples.mean(axis=1, keepdims=True)
    squares = abs((centred**2).sum(axis=1)).sum()
    return bool(squares > 0.9999 * (abs(centred) ** 2).sum())


def is_clipped(samples: Array) -> bool:
    """Tell whether samples pile up at their largest value, in either part or in magnitude."""
    parts = np.concatenate([samples.real, samples.imag])
    # A datatype of the wrong sign moves the small values to the ends of the range. Even a turning
    # phasor has 13% of its parts within a fifth of the largest.
    sizes = abs(parts - parts.mean(axis=1, keepdims=True))
    if np.mean(sizes <= sizes.max() / 5) < 0.02:
        return True
    for values in (parts, -parts, abs(samples)):
        at_top = values >= values.max() * (1 - 1e-6)
        if not at_top.all() and values.max() > 0:
            below = values[~at_top]  # a converter's next level is hit about as often, if none clips
            if at_top.sum() > 3 * np.sum(below >= below.max() * (1 - 1e-6)) + 2:
                return True
    return False


def has_no_signal(found: Fit) -> bool:
    """Tell whether the fit explains no more than it would of noise."""
    return not found.exceeds(found.contrast, 1.3)  # a receive filter's colour gives it some 20%


def is_uneven(found: Fit) -> bool:
    """Tell whether one block has a far larger residual than the others, as noise would not."""
    ratio = found.block_noise.max() / np.median(found.block_noise)
    return found.exceeds(ratio, 3, 1 / len(found.block_noise))


def is_lopsided(found: Fit) -> bool:
    """Tell whether the residual is spread over a block's samples otherwise than that of noise."""
    noise = draws.complex_normal(np.random.default_rng(0), *found.residual.shape[:2], 16)
    measured, expected = (
        np.array([np.sum(abs(part) ** 2) for part in np.array_split(residual, 6, axis=1)])
        for residual in (found.residual, found.model.residual(noise))
    )
    share = expected / expected.sum()
    ratios = (measured / share)[share > 0.05]
    audible = found.noise_power > 1e-5 * found.power
    return audible and found.exceeds(
        ratios.max() / ratios.min(), 1.4, share[share > 0.05].min() / 2
    )


def wants_more_taps(frame: Frame, samples: Array, start: int, blocks: range, found: Fit) -> bool:
    """Tell whether taps before the first or after the last explain more than they would noise."""
    each_side = max(1, (frame.period - frame.subcarriers) // (4 * frame.users))
    each_side = min(each_side, max(1, frame.taps // 8))
    y = cut(samples, frame, start - each_side, blocks)
    missing = max(0, each_side - start - blocks.start * frame.period)
    y[0, :missing] = found.dc
    longer = fit(frame, y, found.cfo, blocks, steps=0, more_taps=2 * each_side)
    used = 1 - longer.spare / found.spare
    if not 0 < used < 0.8 or found.noise_power < 10 * ROUNDING * found.power:
        return False
    gained = (found.noise_power / longer.noise_power - (1 - used)) / used
    return found.exceeds(gained, 1.5, used * (1 - used))


def misfit(frame: Frame, samples: Array, cfo: Array, noise_share: float) -> str | None:
    """Say why aligned samples do not fit, if so. `noise_share` is σ² over all tap powers."""
    if is_real(samples) and not is_real(frame.pilots.reshape(frame.users, -1)):
        return "they are real, not complex"
    if frame.period < frame.taps + 2 or not np.isfinite(cfo).all():
        return None
    try:
        sent_power = float((abs(frame.waveform()) ** 2).sum() / frame.samples)
    except ValueError:  # a model of equations has no waveform to compare with
        return None
    samples, blocks = samples[:EXCERPT_ANTENNAS], range(excerpt_blocks(frame))
    found = fit(frame, cut(samples, frame, 0, blocks), cfo, blocks)
    expected = noise_share / (noise_share + sent_power)  # of the received power
    if found.spare < 8:
        return None
    if has_no_signal(found) and expected < 0.5:
        return "they look like noise alone, or like another frame"
    if is_clipped(samples):
        return "they look clipped"
    if np.mean(abs(found.dc) ** 2) > max(found.noise_power, 1e-5 * found.power):
        return "they have a DC offset, or start at the wrong sample"
    unexplained = found.noise_power / found.power
    if (
        unexplained > max(10 * expected, 1e-5)
        or is_uneven(found)
        or is_lopsided(found)
        or wants_more_taps(frame, samples, 0, blocks, found)
    ):
        return (
            f"{10 * math.log10(unexplained):.0f} dB of their power is unexplained. They may start "
            "at the wrong sample, or have a CFO out of range, a channel longer than taps or an "
            "SNR far below snr_db"
        )
    return None
