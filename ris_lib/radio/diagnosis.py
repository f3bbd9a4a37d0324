"""What is wrong with a recording, in words that name the likely cause."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..diagnosis.fit import Fit, cut, fit
from ..diagnosis.symptoms import EXCERPT_BLOCKS, is_clipped, is_lopsided, is_uneven, wants_more_taps
from ..files.recordings import open_recording
from ..propagation.channel import tap_powers
from ..scenario import Scenario
from ..schemes import get_scheme
from ..training.frame import Frame
from .search import Detector, pair_lag
from .timing import align, locate, middle, strongest

WEAK = 10.0
"""Below this contrast a wrong frame can pass for a noisy one, so other schemes are tried."""
_CROWDED = "Another signal touches the frame, so its first block is uncertain. Leave a pause."


def other_scheme(samples: Array, scenario: Scenario, tried: Frame, found: Fit) -> str | None:
    """Name a built-in scheme whose frame fits these samples well, and far better than `found`."""
    recording, best = open_recording(samples), (3 * max(found.contrast, 1), "")
    for name in ("anchored", "rotated", "printed", "tdma"):
        (frame,) = get_scheme(name).frames(scenario)
        if frame.key != tried.key:
            detector = Detector(frame)
            near = detector.search(recording, progress=False)[0]
            at, around, _ = locate(detector, recording, near, frame.samples)
            blocks = range(frame.blocks)
            y = cut(strongest(around), frame, at.start, blocks)
            other = fit(frame, y, at.fit.cfo, blocks, steps=1)
            if not is_uneven(other):
                best = max(best, (other.contrast, name))
    return best[1] or None


def is_oversampled(samples: Array) -> bool:
    """Tell whether the signal leaves the edges of the band nearly empty."""
    spectrum = abs(np.fft.fft(samples - samples.mean(axis=1, keepdims=True))) ** 2
    edges = abs(np.fft.fftfreq(samples.shape[1])) > 0.42
    return bool(spectrum[:, edges].mean() < 0.15 * spectrum.mean())


def wrong_frame(samples: Array, scenario: Scenario, frame: Frame, found: Fit) -> str | None:
    """Name another scheme or sample rate, if one explains the samples better."""
    if is_oversampled(samples):
        return "The signal fills only part of the band, so the sample rate is probably too high."
    if name := other_scheme(samples, scenario, frame, found):
        return f"It fits the scheme {name!r} better, so the scheme is probably wrong."
    return None


def _out_of_range(frame: Frame, cfo: Array) -> str | None:
    """Name a CFO that the frame's pairs would take for another."""
    reach = frame.subcarriers / (2 * pair_lag(frame))
    if abs(cfo).max() < max(reach, 0.5) + 0.05:
        return None
    user = int(abs(cfo).argmax())
    return (
        f"User {user + 1}'s CFO of about {cfo[user]:.1f} subcarrier spacings is out of the "
        f"scheme's range of ±{reach:.2g}. Retune it, or raise the sample rate."
    )


def _slip(frame: Frame, samples: Array, start: int, found: Fit) -> str | None:
    """Fit the first blocks and the last ones on their own, and compare them."""
    count = max(2, min(frame.blocks // 4, EXCERPT_BLOCKS))
    ends = (range(count), range(frame.blocks - count, frame.blocks))
    early, late = (align(frame, samples, start, found.cfo, blocks) for blocks in ends)
    better = found.noise_power > min(early.fit.noise_power, late.fit.noise_power)
    if early.start == late.start or not better or abs(early.fit.cfo - late.fit.cfo).max() > 0.5:
        return None
    return (
        f"The timing slips by about {late.start - early.start} sample(s) over the frame, so the "
        "sample rate is probably off, or samples were dropped."
    )


def _beside(samples: Array, frame: Frame, start: int, length: int) -> list[float]:
    """Return the powers just before and just after the frame, where enough was recorded."""
    after = start + length + 2 * frame.taps
    sides = (
        samples[:, max(start - frame.period, 0) : start],
        samples[:, after : after + frame.period],
    )
    return [float(side.var(axis=1).mean()) for side in sides if side.shape[1] >= frame.period // 2]


def _repeats_differ(frame: Frame, found: Fit, cfo: Array) -> bool:
    """Tell whether the blocks that repeat block 0's pattern saw another channel."""
    repeats = np.flatnonzero(frame.pattern_numbers == frame.pattern_numbers[0])
    repeats = repeats[np.array(frame.kinds)[repeats] == 0]
    back = np.exp(-2j * np.pi / frame.subcarriers * np.outer(frame.starts[repeats], cfo))
    channels = found.channels[repeats] * np.repeat(back, frame.taps, axis=1)[..., None]
    channels = channels.reshape(len(repeats), frame.users, frame.taps, -1)[
        :, :, : frame.taps // 2 + 1
    ]
    change = (abs(channels - channels[0]) ** 2).sum(axis=(1, 2, 3)).max()
    noise = 10 * found.noise_power * channels[0].size / frame.taps
    return bool(change > 0.2 * (abs(channels[0]) ** 2).sum() + noise)


def _problems(
    frame: Frame,
    samples: Array,
    start: int,
    length: int,
    found: Fit,
    cfo: Array,
    scenario: Scenario,
) -> Iterator[str]:
    """Yield what speaks against the estimate `cfo`, the most telling first."""
    few, blocks = strongest(samples), middle(frame)
    quick = fit(frame, cut(few, frame, start, blocks), found.cfo, blocks, steps=0)
    beside = _beside(samples, frame, start, length)
    floor = max(*beside, 1e-5 * found.power) if beside and min(beside) > 0 else math.inf
    if not beside:  # the scenario is then all that tells noise from a misfit
        floor = max(10 * scenario.noise_power / tap_powers(scenario).sum(), 1e-5) * found.power
    misfits = (
        is_lopsided(found)
        or wants_more_taps(frame, few, start, blocks, quick)
        or is_uneven(found)
        or found.exceeds(found.noise_power / floor, 2, 1 / frame.blocks)
    )
    powers = found.block_powers
    typical = np.median(powers)
    repeated = frame.pattern_numbers[0] in frame.pattern_numbers[1:]
    if misfits and not repeated and min(beside, default=0) > typical / 2:
        yield _CROWDED
    if misfits and (cause := _slip(frame, few, start, found)):
        yield cause
    if misfits:
        yield (
            "More than noise is left unexplained. The channel is probably longer than taps = "
            f"{frame.taps}, or the users are too far apart in time. A wrong sample rate, a CFO far "
            "out of range, swapped I and Q, or interference can look the same."
        )
    if found.contrast > 3 and (cause := _out_of_range(frame, found.cfo)):
        if abs(found.cfo - cfo).max() > 0.5 or _out_of_range(frame, cfo):
            yield cause
    if typical > 4 * found.noise_power and min(powers[0], powers[-1]) < 1.5 * found.noise_power:
        yield "Its first or last block holds only noise, so the frame is probably cut off."
    if not repeated and max(beside, default=0) > max(typical / 2, 4 * found.noise_power):
        yield _CROWDED
    if repeated and _repeats_differ(frame, found, cfo):
        yield (
            "The repeats of block 0 differ. The channel or the oscillators changed during the "
            "frame, or the surface did not follow the schedule."
        )
    if abs(found.cfo - cfo).max() > 0.5:
        yield "The CFOs disagree with the best fit. A CFO, the scheme or the sample rate is off."
    if found.contrast < 2:
        yield "It barely fits. The signal is very weak, or the scheme, sizes or sample rate wrong."


def diagnose(
    frame: Frame,
    samples: Array,
    start: int,
    length: int,
    found: Fit,
    cfo: Array,
    scenario: Scenario,
) -> str:
    """Return the likeliest thing that is wrong with a frame of `length` samples, or ""."""
    if is_clipped(samples[:, start : start + length]):
        return "It is clipped. Lower the gain."
    problem = next(_problems(frame, samples, start, length, found, cfo, scenario), "")
    if problem or found.contrast < WEAK:
        return wrong_frame(samples, scenario, frame, found) or problem
    return ""
