"""What speaks against a recording: a residual above the noise, and a few direct checks.

`make bench` counts the false alarms and the misses of these thresholds.
"""

import math

import numpy as np

from .. import draws
from ..arrays import Array
from ..model.channel import tap_powers
from ..model.frame import Frame
from ..scenario import Scenario
from ..schemes.estimators import invert
from ..schemes.residual import ROUNDING, Fit, cut, fit, fit_frame, is_clipped
from .sample_files import open_recording
from .sync import Detector, locate, pair_lag, strongest

CLEARLY = 2.0
"""A model fits if it leaves at most this many times the noise power. A receive filter colours the
noise, so even a right model can leave more than the quiet beside the frame shows."""

LEAST_CONTRAST = 3.0
"""Under this `Fit.contrast`, a weak user or a weak surface cannot be told from none."""

SWAPPED = "I and Q are swapped, or Q is negated."


def diagnose(
    frame: Frame, samples: Array, start: int, length: int, found: Fit, cfo: Array, s: Scenario
) -> str:
    """Return what is wrong with a frame of `length` samples, or "". The scheme has found `cfo`."""
    is_exact = found.noise_power < 2 * ROUNDING * found.power  # then equal peaks are the repeats'
    if not is_exact and is_clipped(samples[:, start : start + length]):
        return "It is clipped. Lower the gain, or check the datatype."
    y, beside = (
        cut(samples, frame, start, range(frame.blocks)),
        _beside(samples, frame, start, length, 1),
    )

    # What would a right model leave? Without any quiet, only the scenario can tell, and its SNR
    # may be 7 dB off.
    dc, noise = background(frame, samples, start, length, found)
    if not beside:
        on_air = found.power * frame.period / (frame.period - frame.guard)
        noise = min(noise, max(5 * s.noise_power / tap_powers(s).sum(), ROUNDING) * on_air)

    # What does this one leave, of the samples that the receiver relies on?
    used = found
    if s.receiver == "own" and _is_at_every_edge(frame, found, noise):
        other = fit(frame, y, cfo, range(frame.blocks), steps=1, echoes=False)
        if other.spare >= 8 and other.noise_power < found.noise_power:  # fewer show no power
            used = other
    excess = used.noise_power / noise
    fits = not used.exceeds(excess, CLEARLY)

    # A wrong frame explains part of the samples, and its weak fit can look like one in noise.
    if (not fits or found.contrast < 10) and is_swapped(frame, samples, length, found):
        return SWAPPED
    if fits and (cause := _hidden_fault(frame, y, beside, found, used.noise_power)):
        return cause
    differ = _repeats_differ(frame, y - dc, cfo, noise * min(excess, CLEARLY))
    if differ or not fits:
        return (
            f"The model does not fit: it leaves {10 * math.log10(max(excess, differ)):.0f} dB more "
            "than the noise. Check the scheme, the sample rate, the datatype and the schedule, "
            f"that the channel is no longer than taps = {frame.taps}, and that no CFO is out of "
            "range. 'Your own radios' in the book lists more."
        )
    if abs(found.cfo - cfo).max() > 0.5 or found.contrast < CLEARLY:
        return "It barely fits. Check the level, the scheme, the sample rate and the datatype."
    return ""


# The residual against the noise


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


def _is_at_every_edge(frame: Frame, found: Fit, noise: float) -> bool:
    """Tell whether the misfit is spread over the blocks, as if the surface switched under echoes.

    A line of sight can gather in block 0's pattern, so that and the next block may stand out.
    """
    first_pattern = frame.pattern_numbers == frame.pattern_numbers[0]
    kinds, by_block = np.array(frame.kinds), found.block_noise
    typical = np.array([np.median(by_block[kinds == kind]) for kind in kinds])
    excess = (by_block / typical)[~(first_pattern | np.roll(first_pattern, 1))]
    # That misfit fades like a Rayleigh channel, whose power seldom passes 11 times its median.
    by_chance = 3 + 8 / found.residual.shape[2]  # more antennas average it out
    return bool(found.noise_power > noise and excess.max(initial=0) < by_chance)


def _repeats_differ(frame: Frame, y: Array, cfo: Array, noise: float) -> float:
    """Return by how many times the noise the repeats of block 0 differ, or 0 if they agree.

    Each block has a channel of its own in the fit, which hides any slow change. Repeats show it.
    """
    repeats, times = frame.repeats, frame.whole.clean
    if len(repeats) < 2:
        return 0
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
    is_chance = difference <= CLEARLY * of_noise * (1 + 3 / math.sqrt(count))  # three deviations
    return 0 if is_chance else float(difference / of_noise)


# The direct checks


def is_swapped(frame: Frame, samples: Array, length: int, found: Fit) -> bool:
    """Tell whether the conjugate samples fit better by 6 dB, which chance does not give."""
    mirrored, detector = open_recording(strongest(samples).conj()), Detector(frame)
    near = detector.peaks(mirrored, progress=False)[0][0]
    aligned, around, _ = locate(detector, mirrored, near, length)
    # All blocks must fit. The first few also do at a wrong sample rate, if they are repeats.
    other = fit_frame(frame, around, aligned.start, aligned.fit.cfo)
    return other.contrast > 2 * CLEARLY * found.contrast


def _hidden_fault(frame: Frame, y: Array, beside: list[Array], found: Fit, noise: float) -> str:
    """Name a fault that leaves no residual, since each block has a channel of its own."""
    # Without repeats, any run of blocks could be the frame. Only the quiet beside it tells which.
    half_power = np.median(abs(y - found.dc) ** 2, axis=(0, 1)) / 2
    loud = np.maximum(half_power, CLEARLY * np.median(found.block_noise))
    has_repeats = frame.pattern_numbers[0] in frame.pattern_numbers[1:]
    if not has_repeats and any((side.var(axis=1) > loud).any() for side in beside):
        return (
            "Its first block is uncertain, since there is signal right beside the frame. Leave a "
            "pause between copies, and start all antennas together."
        )
    powers = found.block_powers / noise  # noise alone gives 1, and this needs an SNR of 5 dB
    if np.median(powers) > 4 and powers[[0, -1]].min() < 1.5:
        return "Its first or last block holds only noise: the frame is cut off."
    if found.contrast < LEAST_CONTRAST:
        return ""
    if silent := _silent_users(frame, found):
        return f"User {silent[0] + 1} cannot be heard, so its CFO and channel mean nothing."
    if surface_rests(frame, y, found):
        return "The surface did not switch: one channel explains all the blocks."
    reach, user = frame.subcarriers / (2 * pair_lag(frame)), int(abs(found.cfo).argmax())
    if abs(found.cfo[user]) > max(reach, 0.5) + 0.05:  # noise moves an estimate by less
        return (
            f"User {user + 1}'s CFO of about {found.cfo[user]:.1f} subcarrier spacings is out of "
            f"the scheme's range of ±{reach:.2g}. Retune it, or raise the sample rate."
        )
    return ""


def _silent_users(frame: Frame, found: Fit) -> list[int]:
    """Return the users whose taps are no stronger than noise would make them."""
    blocks, period, _ = found.residual.shape
    noise = draws.complex_normal(np.random.default_rng(0), blocks, period, 2).astype(complex)

    def by_user(x: Array) -> Array:
        """The power of each (user, tap), without the last block, which lacks its echo."""
        return np.mean(abs(x[: max(1, blocks - 1)]) ** 2, axis=(0, 2)).reshape(frame.users, -1)

    over_noise = by_user(found.channels) / by_user(found.model.solve(noise)) / found.noise_power
    gains = over_noise.mean(axis=1) - 1
    # A silent user's taps also pick up a trace, some 20 dB down, of a loud one's misfit.
    return np.flatnonzero(gains < np.clip(gains.max() / 100, 0.3, 1)).tolist()


def surface_rests(frame: Frame, y: Array, found: Fit) -> bool:
    """Tell whether one channel for all the blocks `y` explains them as well as one for each."""
    if not frame.pattern_numbers.any():
        return False
    x = found.channels.reshape(len(y), frame.users, -1)
    phases = np.exp(1j * np.angle((x * x[len(y) // 2].conj()).sum(axis=2, keepdims=True)))
    mean = (x / phases)[: max(1, len(y) - 1)].mean(axis=0)  # each user's phase may turn
    left = found.model.left_by((phases * mean).reshape(found.channels.shape), y - found.dc)
    return bool(np.mean(abs(left) ** 2) < 1.3 * found.noise_power)  # colour adds up to a fifth
