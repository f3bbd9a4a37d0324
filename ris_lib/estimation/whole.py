"""Beyond the paper: the receiver "whole", joint least squares over every sample of any frame.

A block has more samples than unknown taps, once its prefix and its echo count. So least squares
leaves a residual, and that is smallest at the true CFOs. The receiver assumes that a block's echo
keeps that block's RIS pattern.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, mix, unstack
from ..propagation.link import propagate, receive, steady
from ..scenario import Scenario
from ..training.frame import Frame
from .block_model import BlockModel
from .observation import Observation
from .pairs import cfo_from_ramp, repeat_products
from .solving import tap_ridge

MOST_STEPS = 10


def estimate(seen: Observation, cfo: Array, known: bool, skip: int) -> tuple[Array, Array]:
    """Return the CFOs and the channel, from all samples and a first guess of the CFOs.

    If the guess is `known` to be right, it is kept. The first `skip` samples are left out.
    """
    frame = seen.frame
    if not np.isfinite(cfo).all():
        shape = (frame.users, seen.samples.shape[2], len(frame.patterns), frame.taps)
        return cfo, np.full(shape, np.nan, seen.samples.dtype)
    if frame.clock_ratio:
        cfo, channels = _solved_with_slip(seen, cfo, known, skip)
    else:
        cfo, channels, _ = _solved(seen, cfo, known, skip_samples=skip)
    return cfo, undo_patterns(frame, channels)


def _solved(
    seen: Observation, cfo: Array, known: bool, **timing: Any
) -> tuple[Array, Array, BlockModel]:
    """Return the CFOs, each block's ḡ at time 0 as (block, user, tap, antenna), and the model."""
    frame, blocks = seen.frame, range(seen.frame.blocks)
    if not known:
        cfo = refined_cfo(seen, cfo, **timing)
    model = BlockModel(frame, cfo, blocks, frame.taps, tap_ridge(seen), **timing)
    channels = model.solve(seen.samples).reshape(frame.blocks, frame.users, frame.taps, -1)
    if not known:
        before, cfo = cfo, _refined_by_repeats(frame, channels, cfo)
        if frame.guard and (cfo != before).any():  # over a guard, even that small change counts
            return _solved(seen, cfo, True, **timing)
    channels *= _back_to_time_0(frame, cfo).astype(channels.dtype)[..., None, None]
    return cfo, channels, model


def _solved_with_slip(seen: Observation, cfo: Array, known: bool, skip: int) -> tuple[Array, Array]:
    """The same, for sample clocks that are off as the CFOs say.

    Each block's matrix gets its users' slips, to 1/16 of a sample. What that misses is
    predicted from the channels found, and taken off the samples for the next round, until they
    hardly change.
    """
    frame = seen.frame
    if not known:  # the first guess may be far off, and the first blocks have hardly slipped
        first = replace(
            frame, pilots=frame.pilots[:, :64], patterns=frame.patterns[:, :64], pairs=None
        )
        cfo = refined_cfo(
            replace(seen, frame=first, samples=seen.samples[:64]), cfo, skip_samples=skip
        )
    ahead = frame.slips(cfo)
    early = math.ceil(max(ahead.max(), 0)) + 1  # cut the blocks so early that all users are late
    if (most := abs(ahead).max()) > frame.period / 8:
        raise ValueError(
            f"With clock='shared', a user's timing drifts by {most:.0f} samples over the frame, "
            "and receiver='whole' follows up to an eighth of a block. Check carrier_hz, or "
            "shorten the frame."
        )
    offset = np.round(16 * (early - ahead)) / 16
    timing = {"skip_samples": skip + early, "timing_offset": offset, "tail": early}
    recut = replace(frame, origin=frame.origin - early)

    def cut_early(y: Array) -> Array:
        return np.roll(y.reshape(frame.samples, -1), early, axis=0).reshape(y.shape)

    samples, results, steps = cut_early(seen.samples), [], []
    for _ in range(MOST_STEPS):
        mended = replace(seen, frame=recut, samples=samples)
        cfo, channels, model = _solved(mended, cfo, known, **timing)
        exact = propagate(frame, channels, steady(cfo, frame.subcarriers), cfo)
        x = channels / _back_to_time_0(recut, cfo)[..., None, None]
        modelled = model.send(x.reshape(frame.blocks, frame.subcarriers, -1))
        samples = (cut_early(seen.samples - exact) + modelled).astype(seen.samples.dtype)
        change = (abs(samples - mended.samples) ** 2).sum(axis=1).mean(axis=1)  # in each block
        if change.max() < 10 * seen.noise_power:
            break
        results.append(samples)
        steps.append(samples - mended.samples)
        samples = _blended(results, steps)
    return cfo, channels


def _blended(results: list[Array], steps: list[Array]) -> Array:
    """Mix the rounds so that their steps cancel (Anderson's method). Alone they can diverge."""
    products = np.array([[np.vdot(a, b) for b in steps] for a in steps], complex)
    weights = np.linalg.lstsq(products, np.ones(len(steps)))[0]
    return mix(weights[None] / weights.sum(), np.array(results))[0]


def undoes_slip(s: Scenario) -> bool:
    """Tell whether the clocks slip, and the receiver accounts for it."""
    return s.clock == "shared" and s.receiver == "whole"


def without_slip(frame: Frame, received: Array, cfo: Array, g: Array, s: Scenario) -> Array:
    """Return the samples (antenna, sample) as ideal clocks would have given them."""
    if not undoes_slip(s) or not np.isfinite(g).all():
        return received
    ideal = receive(replace(frame, clock_ratio=0), g, cfo)
    received = received.astype(complex)
    received[:, : frame.samples] += ideal - receive(frame, g, cfo)
    return received


def refined_cfo(seen: Observation, cfo: Array, **timing: Any) -> Array:
    """Lower the residual by Gauss-Newton steps. They use no ridge, which would bias the CFOs."""
    frame, y = seen.frame, seen.samples
    for _ in range(MOST_STEPS):
        model = BlockModel(frame, cfo, range(frame.blocks), frame.taps, **timing)
        if model.spare < 1:  # any CFO fits
            break
        x = model.solve(y)
        step, deviation = model.gauss_newton(x, model.left_by(x, y))
        cfo = cfo + step
        if (step**2 <= deviation).all():  # the next step, about that square, would drown in noise
            break
    return cfo


def _refined_by_repeats(frame: Frame, channels: Array, cfo: Array) -> Array:
    """Let the blocks that repeat a pattern have the last word: they must show one channel."""
    cfo = cfo.copy()
    for user, sends in enumerate(frame.senders):
        numbers = frame.pattern_numbers[sends]
        repeats = np.flatnonzero(sends)[numbers == np.bincount(numbers).argmax()]
        # Two blocks n apart measure the CFO about as well as the residual of n² blocks does.
        if np.ptp(repeats) >= math.sqrt(frame.blocks):
            products = repeat_products(frame, channels[repeats, user], cfo[[user]], repeats)
            cfo[user] += cfo_from_ramp(products, frame, repeats)[0]
    return cfo


def _back_to_time_0(frame: Frame, cfo: Array) -> Array:
    """Return the factors (block, user) that undo the rotation up to each block's first sample."""
    return frame.rotation(frame.lead - frame.starts, cfo)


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
