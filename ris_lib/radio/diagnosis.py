"""What is wrong with a recording. A cause is named only if fitting it explains the samples."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..diagnosis.fit import ROUNDING, Fit, cut, fit
from ..diagnosis.symptoms import is_clipped
from ..estimation.solving import invert
from ..propagation.channel import tap_powers
from ..scenario import Scenario
from ..training.frame import Frame
from . import causes
from .search import pair_lag

CLEARLY = 2.0
"""A model fits if it leaves at most this many times the noise power."""


def _named(alternatives: causes.Alternatives, noise: float, misfit: float) -> str:
    """Return the first alternative that takes nearly all of the misfit away, or ""."""
    enough = min(1.5 * noise + 0.05 * misfit, misfit / 1.5)
    return next((words for words, left in alternatives if left < enough), "")


def _beside(samples: Array, frame: Frame, start: int, length: int, blocks: int) -> list[Array]:
    """Return up to so many blocks from either side of the frame, without any zero padding."""
    before, after = start - frame.taps, start + length + 2 * frame.taps
    steps = frame.period * np.arange(blocks)
    firsts = np.r_[before - frame.period - steps, after + steps]
    pieces = (samples[:, max(first, 0) : max(first + frame.period, 0)] for first in firsts)
    return [x for x in pieces if x.shape[1] >= frame.period // 2 and np.mean(x == 0) < 0.2]


def _power(samples: Array) -> float:
    return float(samples.var(axis=1).mean())


def background(
    frame: Frame, samples: Array, start: int, length: int, found: Fit
) -> tuple[Array, float]:
    """Return the DC offset and the noise power: the fit's, unless the quiet shows less noise."""
    if pieces := _beside(samples, frame, start, length, 4):
        least = min(map(_power, pieces))
        quiet = np.hstack([x for x in pieces if _power(x) <= CLEARLY * least])
        if found.noise_power > CLEARLY * (noise := max(_power(quiet), ROUNDING * found.power)):
            return quiet.mean(axis=1), noise
    return found.dc, found.noise_power


def _at_every_edge(frame: Frame, found: Fit, noise: float) -> bool:
    """Tell whether the misfit is spread over the blocks, as if the surface switched under echoes.

    A line of sight can gather in block 0's pattern, so that and the next block may stand out.
    """
    first_pattern = frame.pattern_numbers == frame.pattern_numbers[0]
    kinds, by_block = np.array(frame.kinds), found.block_noise
    typical = np.array([np.median(by_block[kinds == kind]) for kind in kinds])
    excess = (by_block / typical)[~(first_pattern | np.roll(first_pattern, 1))]
    by_chance = 3 + 8 / found.residual.shape[2]  # more antennas average the misfit out
    return bool(found.noise_power > noise and excess.max(initial=0) < by_chance)


def wrong_frame(samples: Array, scenario: Scenario, frame: Frame, found: Fit) -> str | None:
    """Name what would make a frame appear in these samples, if anything does."""
    frame = replace(frame, clock_ratio=0)
    alternatives = causes.of_the_samples(frame, samples[:4], 0, found, scenario)
    return next((x for x, left in alternatives if left < found.noise_power / 4), None)


def _mended(frame: Frame, samples: Array, start: int, found: Fit, noise: float, s: Scenario) -> str:
    """Try `causes.of_the_samples` on the two antennas that fit best and the two that fit worst."""
    by_antenna = np.argsort((abs(found.residual) ** 2).sum(axis=(0, 1)))
    few = samples[np.unique(np.r_[by_antenna[:2], by_antenna[-2:]])]
    again = causes.fitted(frame, few, start, found.cfo)
    return _named(causes.of_the_samples(frame, few, start, again, s), noise, again.noise_power)


def _repeats_differ(
    frame: Frame, y: Array, cfo: Array, noise: float, s: Scenario
) -> tuple[float, str]:
    """Return how many times the noise the repeats of block 0 differ by, and why if that shows."""
    repeats, times = frame.repeats, frame.whole.clean
    if len(repeats) < 2:
        return 0, ""
    ridge = np.full(frame.subcarriers, noise / np.mean(abs(y) ** 2))
    inverse = invert(frame.whole.matrix(0, cfo, times), ridge)
    back = frame.rotation(-frame.starts[repeats], cfo)
    x = (inverse @ y[repeats][:, times + frame.lead]).reshape(*back.shape, frame.taps, -1)
    x *= back[..., None, None]
    tap_noise = noise * (abs(inverse) ** 2).sum(axis=1).reshape(frame.users, -1)
    strong = (abs(x) ** 2).mean(axis=(0, 3)) > 4 * tap_noise  # empty taps would only add noise
    x *= strong[..., None]
    of_noise, count = 2 * tap_noise[strong].sum() * y.shape[2], max(strong.sum() * y.shape[2], 1)
    difference = (abs(x - x[0]) ** 2).sum(axis=(1, 2, 3)).max()
    if difference <= CLEARLY * of_noise * (1 + 3 / math.sqrt(count)):
        return 0, ""
    alternatives = causes.of_the_repeats(frame, repeats, x, s)
    return difference / of_noise, _named(alternatives, of_noise, difference)


def _although_it_fits(frame: Frame, y: Array, beside: list[Array], found: Fit, used: Fit) -> str:
    """Name a fault that a channel of its own for each block can hide."""
    half_power = np.median(abs(y - found.dc) ** 2, axis=(0, 1)) / 2
    loud = np.maximum(half_power, CLEARLY * np.median(found.block_noise))
    repeated = frame.pattern_numbers[0] in frame.pattern_numbers[1:]
    reach, user = frame.subcarriers / (2 * pair_lag(frame)), int(abs(found.cfo).argmax())
    powers = found.block_powers / used.noise_power
    if not repeated and any((side.var(axis=1) > loud).any() for side in beside):
        return (
            "Its first block is uncertain, since there is signal right beside the frame. Leave a "
            "pause between copies, and start all antennas together."
        )
    if np.median(powers) > 4 and powers[[0, -1]].min() < 1.5:
        return "Its first or last block holds only noise: the frame is cut off."
    if found.contrast < 3:  # too weak for the tests below
        return ""
    if silent := causes.silent_users(frame, y, found):
        return f"User {silent[0] + 1} cannot be heard, so its CFO and channel mean nothing."
    if causes.surface_rests(frame, y, found):
        return "The surface did not switch: one channel explains all the blocks."
    if abs(found.cfo[user]) > max(reach, 0.5) + 0.05:
        return (
            f"User {user + 1}'s CFO of about {found.cfo[user]:.1f} subcarrier spacings is out of "
            f"the scheme's range of ±{reach:.2g}. Retune it, or raise the sample rate."
        )
    if not repeated and causes.oscillators_differ(used):
        return "The antennas' oscillators differ. They must share one."
    return ""


def _no_guess(excess: float, frame: Frame) -> str:
    return (
        f"The model does not fit: it leaves {10 * math.log10(excess):.0f} dB more than the noise, "
        "and no cause that was tried explains that. Check that the surface and the users follow "
        f"the schedule, that the channel is no longer than taps = {frame.taps}, that no CFO is out "
        "of range, the sample rate, and that nothing moves or interferes. Users with a crystal of "
        "their own need clock='shared' and receiver='whole'."
    )


def diagnose(
    frame: Frame,
    samples: Array,
    start: int,
    length: int,
    found: Fit,
    cfo: Array,
    scenario: Scenario,
) -> str:
    """Return what is wrong with a frame of `length` samples, or ""."""
    if is_clipped(samples[:, start : start + length]):
        return "It is clipped. Lower the gain."

    # What would a right model leave? Without any quiet, only the scenario can tell.
    s, beside = scenario, _beside(samples, frame, start, length, 1)
    dc, noise = background(frame, samples, start, length, found)
    if not beside:
        on_air = found.power * frame.period / (frame.period - frame.guard)
        noise = min(noise, max(5 * s.noise_power / tap_powers(s).sum(), ROUNDING) * on_air)

    # What does this one leave, of the samples that the receiver relies on?
    y, used = cut(samples, frame, start, range(frame.blocks)), found
    if s.receiver == "own" and _at_every_edge(frame, found, noise):
        other = fit(frame, y, cfo, range(frame.blocks), steps=1, echoes=False)
        used = other if other.spare >= 8 and other.noise_power < found.noise_power else found
    excess = used.noise_power / noise
    differ, why = _repeats_differ(frame, y - dc, cfo, noise * min(excess, CLEARLY), s)

    # If that is more, which alternative explains it?
    if used.exceeds(excess, CLEARLY):
        longer = causes.of_a_longer_channel(frame, samples, start, found.cfo)
        return (
            _mended(frame, samples, start, found, noise, s)
            or why
            or ("" if differ else _named(longer, noise, found.noise_power))
            or _no_guess(max(excess, differ), frame)
        )
    # A weak fit can be a wrong frame's, even if it leaves no more than what looks like noise.
    if found.contrast < 10 and (cause := _mended(frame, samples, start, found, noise, s)):
        return cause
    if cause := _although_it_fits(frame, y, beside, found, used) or why:
        return cause
    if differ:
        return _no_guess(differ, frame)
    if abs(found.cfo - cfo).max() > 0.5 or found.contrast < 2:
        return "It barely fits. Check the level, the scheme, its sizes and the sample rate."
    return ""
