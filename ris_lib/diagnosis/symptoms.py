"""Signs that samples do not follow the model, and their likely causes."""

import math

import numpy as np

from .. import draws
from ..arrays import Array
from ..training.frame import Frame
from .fit import ROUNDING, Fit, cut, fit

EXCERPT_BLOCKS, EXCERPT_ANTENNAS = 12, 4
"""How much of a frame a quick check looks at."""


def is_real(samples: Array) -> bool:
    """Tell whether one of the two parts is missing, or is a copy of the other."""
    centred = samples.astype(complex) - samples.mean(axis=1, keepdims=True)
    squares = abs((centred**2).sum(axis=1)).sum()
    return bool(squares > 0.9999 * (abs(centred) ** 2).sum())


def is_clipped(samples: Array) -> bool:
    """Tell whether samples pile up at their largest value, in either part or in magnitude."""
    parts = np.concatenate([samples.real, samples.imag])
    for values in (parts, -parts, abs(samples)):
        at_top = values >= values.max() * (1 - 1e-6)
        if not at_top.all() and values.max() > 0:
            below = values[~at_top]
            if at_top.sum() > 3 * np.sum(below >= below.max() * (1 - 1e-6)) + 2:
                return True
    return False


def has_no_signal(found: Fit) -> bool:
    """Tell whether the fit explains no more than it would of noise."""
    return not found.exceeds(found.contrast, 1.3)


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
    samples, blocks = samples[:EXCERPT_ANTENNAS], range(min(frame.blocks, EXCERPT_BLOCKS))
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
