"""Finding a frame in a recording: roughly by its repeated samples, and then to the sample."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.frame import Frame
from ..schemes.residual import (
    EXCERPT_ANTENNAS,
    Fit,
    cut,
    dc_offset,
    excerpt_blocks,
    excerpt_model,
    fit,
)
from ..schemes.whole import BlockModel
from .sample_files import Recording

# The rough search
#
# Two samples that repeat differ only by a CFO, whatever the channel. So their product keeps one
# angle for each user, and adds up where the frame is. Each product is divided by its own power, so
# that neither the scale nor a loud burst matters.


TRACE_POINTS = 2000
PROGRESS_SECONDS = 3.0

OTHER_COPY = 0.6
"""A peak with this share of the best score may be another copy. Half a frame scores 0.5."""

FAR_WORSE = 30
"""A start that leaves so many times the least residual has cut off a real part of the channel."""

UNLIKELY_CFO = 12
"""The log-likelihood ratio that a CFO beyond ±0.55 must show. Noise gives it once in 10⁵ tries."""


def pair_lag(frame: Frame) -> int:
    """Return how far apart the samples of a pair are. Without pairs, the prefix repeats after N."""
    return frame.subcarriers if frame.pairs is None else int(frame.pairs[0, 3] - frame.pairs[0, 2])


class Detector:
    """Scores each possible start of one frame, in steps of a quarter of the channel's length."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.step = frame, max(1, frame.taps // 4)
        self.cfo_lag = pair_lag(frame)
        templates = {lag: self._template(lag) for lag in (self.cfo_lag, frame.period)}
        self.templates = {lag: x for lag, x in templates.items() if abs(x).max() > 1e-9}
        if self.cfo_lag not in self.templates:
            raise ValueError("The frame cannot be searched for: no part of a block repeats.")
        self.span = frame.samples + frame.period + frame.taps + self.step

    def _template(self, lag: int) -> Array:
        """Return each user's expected product at this lag, over the frame."""
        frame, sent = self.frame, self.frame.waveform()
        pattern = np.repeat(frame.pattern_numbers, frame.period)
        products = sent[:, :-lag].conj() * sent[:, lag:] * (pattern[:-lag] == pattern[lag:])
        spread = [np.convolve(x, np.ones(frame.taps) / frame.taps) for x in products]
        template = self._binned(np.array(spread))
        return template - template.mean(axis=1, keepdims=True)  # so that a steady tone scores 0

    def _binned(self, values: Array) -> Array:
        whole = values.shape[-1] // self.step * self.step
        return values[..., :whole].reshape(*values.shape[:-1], -1, self.step).mean(axis=-1)

    def scores(self, recording: Recording, first: int, stop: int) -> tuple[Array, Array, Array]:
        """Return the starts from `first` to `stop`, their scores, and each user's products."""
        from scipy.signal import oaconvolve

        starts = np.arange(first, stop, self.step)
        y = recording.piece(first, stop + self.span)
        is_live = np.diff(y, prepend=y[:, :1]) != 0  # silence without noise repeats perfectly
        y = (y - y.mean(axis=1, keepdims=True)) * is_live
        y = (y / (abs(y).max() or 1)).astype(np.complex64, copy=False)
        power, before = (y.real**2 + y.imag**2).sum(axis=0), max(-first, 0)
        score = np.zeros(len(starts))
        for lag, template in self.templates.items():
            product = (y[:, :-lag].conj() * y[:, lag:]).sum(axis=0)
            padded = np.zeros(stop + self.span - first, np.complex64)
            weight = 2 / (power[:-lag] + power[lag:] + np.float32(1e-30))
            padded[before : before + len(product)] = product * weight
            kernel = template[:, ::-1].conj().astype(np.complex64)
            sums = oaconvolve(self._binned(padded)[None], kernel, "full", axes=1)
            sums = sums[:, kernel.shape[1] - 1 :][:, : len(starts)]
            score += abs(sums).sum(axis=0)
            if lag == self.cfo_lag:
                of_pairs = sums
        return starts, score * self.step, of_pairs

    def rough_cfo(self, sums: Array) -> Array:
        """Turn one start's sums into CFOs, as eq. (14) does."""
        return np.angle(sums).astype(float) * self.frame.subcarriers / (2 * np.pi * self.cfo_lag)

    def peaks(self, recording: Recording, progress: bool) -> tuple[list[int], Array]:
        """Return the rough start of each copy of the frame, the best first.

        Also return the (start, score) of the best in each of many stretches, for a plot.
        """
        from scipy.signal import find_peaks
        from tqdm import tqdm

        first, size = -self.frame.samples // 2, max(4 * self.span, 2**20 // recording.antennas)
        last = max(recording.length - self.frame.samples // 2, 1)
        stretch = max(1, (last - first) // (self.step * TRACE_POINTS))
        trace, peaks, apart = [], [], max(self.frame.samples // self.step, 1)
        look = {"unit": "sample", "unit_scale": True, "delay": PROGRESS_SECONDS}
        with tqdm(total=last - first, disable=not progress, **look) as bar:
            for begin in range(first, last, size):
                starts, score, _ = self.scores(recording, begin, end := min(begin + size, last))
                for i in range(0, len(score), stretch):
                    best = i + score[i : i + stretch].argmax()
                    trace.append((starts[best], score[best]))
                for i in find_peaks(np.r_[-1, score, -1], distance=apart)[0] - 1:
                    peaks.append((score[i], int(starts[i])))
                bar.update(end - begin)
        peaks.sort(key=lambda peak: -peak[0])
        copies = [start for score, start in peaks if score >= OTHER_COPY * peaks[0][0]]
        return copies, np.array(trace).T

    def candidates(self, recording: Recording, near: int) -> list[tuple[int, Array]]:
        """Return the peaks around `near` that noise could have put first, with their CFOs."""
        from scipy.signal import find_peaks

        frame, reach = self.frame, (self.frame.users + 1) * self.frame.period
        first = max(near - reach, -self.span + 1)
        starts, score, sums = self.scores(recording, first, max(near + reach, 1))
        # Two starts a block apart differ in a block's products. Allow three deviations of those.
        margin = 3 * math.sqrt(frame.period / recording.antennas)
        distance = max(1, frame.taps // self.step)
        peaks = find_peaks(np.r_[0, score, 0], score.max() - margin, distance=distance)[0] - 1
        best = sorted(peaks, key=lambda i: -score[i])[: 2 * frame.users + 2] or [score.argmax()]
        return [(int(starts[i]), self.rough_cfo(sums[:, i])) for i in best]


# The exact start: where least squares leaves the smallest residual


class Aligned(NamedTuple):
    """A start, and the fit there."""

    start: int
    fit: Fit


def _tried(
    model: BlockModel, frame: Frame, samples: Array, starts: Array, blocks: range
) -> tuple[Array, Array, float]:
    """Return each start's residual energy and delay profile, and the residual's dimension."""
    y = np.concatenate([cut(samples, frame, start, blocks) for start in starts], axis=2)
    y = y - dc_offset(model, y)
    x = model.solve(y)
    left = (abs(model.left_by(x, y)) ** 2).sum(axis=(0, 1)).reshape(len(starts), -1).sum(axis=1)
    x = x[: max(1, len(x) - 1)]  # the last block lacks its echo, which makes it noisy
    profiles = (abs(x) ** 2).reshape(-1, frame.taps, len(starts), len(samples)).sum(axis=(0, 3))
    return left, profiles.T, model.spare * len(samples)


def _best_start(
    model: BlockModel, frame: Frame, samples: Array, near: int, reach: int, blocks: range
) -> tuple[int, float]:
    """Return the start within `reach` that leaves the least residual, and that residual."""
    step = max(1, math.isqrt(reach) // 2)  # a coarse grid first, and then every sample
    starts = near + np.arange(-reach, reach + 1, step)
    left = _tried(model, frame, samples, starts, blocks)[0]
    if step > 1:
        starts = starts[left.argmin()] + np.arange(1 - step, step)
        left = _tried(model, frame, samples, starts, blocks)[0]
    return int(starts[left.argmin()]), float(left.min())


def align(frame: Frame, samples: Array, near: int, cfo: Array, blocks: range) -> Aligned:
    """Refine a rough start and rough CFOs together, on some of the blocks."""

    def best_start(cfo: Array, near: int, reach: int) -> tuple[int, float]:
        model = excerpt_model(frame, cfo, blocks, frame.taps)
        return _best_start(model, frame, samples, near, reach, blocks)

    def refined(cfo: Array, start: int) -> tuple[Fit, int, float]:
        found = fit(frame, cut(samples, frame, start, blocks), cfo, blocks)
        return found, *_best_start(found.model, frame, samples, start, frame.taps + 1, blocks)

    found, start, least = refined(cfo, best_start(cfo, near, frame.taps + 1)[0])

    # The pairs cannot tell a CFO from one that turns them by a further cycle, but the fit can.
    # A chirp makes such a CFO look like a delay of a sample or two, so the start may move too.
    cycle = frame.subcarriers / pair_lag(frame)
    for _ in range(3 if cycle < 1.2 else 0):  # with a wider range, no CFO within ±0.5 wraps
        others = [found.cfo + x * user for user in np.eye(frame.users) for x in (-cycle, cycle)]
        tried = [best_start(other, start, 2) for other in others]
        best = min(range(len(others)), key=lambda i: tried[i][1])
        log_likelihood = (least / max(tried[best][1], 1e-300) - 1) * found.spare
        if not log_likelihood > UNLIKELY_CFO * (abs(others[best]).max() > 0.55):
            break
        found, start, least = refined(others[best], tried[best][0])
    return Aligned(
        start, fit(frame, cut(samples, frame, start, blocks), found.cfo, blocks, steps=1)
    )


def settle(
    frame: Frame, samples: Array, at: Aligned, blocks: range, powers: Array, allowed: range
) -> int:
    """Choose among the starts that fit equally well, as they do if the channel leaves taps empty.

    We take the one whose delay profile is most like the assumed `powers`. Starts outside
    `allowed`, where the recording would end too soon, are taken only if no other fits.
    """
    model = excerpt_model(frame, at.fit.cfo, blocks, frame.taps)
    step = max(1, math.isqrt(frame.taps) // 2)
    starts = at.start + step * np.arange(-(frame.taps // step), frame.taps // step + 1)
    if step > 1:  # a coarse grid shows where it pays to try every sample
        left = _tried(model, frame, samples, starts, blocks)[0]
        near = starts[left <= FAR_WORSE * left.min()]
        starts = np.arange(near[0] - step, near[-1] + step + 1)
    left, profiles, spare = _tried(model, frame, samples, starts, blocks)

    # A move by one sample swaps one tap for another, in each block and for each user and antenna.
    # The residual may differ by three deviations of the noise in those.
    best = left.argmin()
    moved = np.maximum(abs(starts - starts[best]), 1)
    changed = 2 * frame.users * len(blocks) * len(samples) * moved
    fitting = left <= left.min() + 3 * np.sqrt(np.minimum(changed, 2 * spare)) * at.fit.noise_power

    # If the surface switches under the echoes, their misfit would hide taps that are cut off.
    # It shows in a residual a third as large without them, from at least 8 samples.
    y = cut(samples, frame, starts[best], blocks)
    no_echoes = fit(frame, y, at.fit.cfo, blocks, echoes=False).model
    without, _, few = _tried(no_echoes, frame, samples, starts, blocks)
    without[left > FAR_WORSE * left.min()] = np.inf
    if few >= 8 and without.min() / few < left.min() / spare / 3:
        fitting = without <= without.min() * (1 + 4 / np.sqrt(few))
    if (whole := fitting & (starts >= allowed.start) & (starts < allowed.stop)).any():
        fitting = whole

    expected = powers / powers.sum() + 0.1 / frame.taps  # no tap is ruled out
    expected *= np.linspace(1, 0.7, frame.taps)  # where that is flat, earlier is better
    surprise = profiles @ (1 / expected) / np.maximum(profiles.sum(axis=1), 1e-300)
    best = np.flatnonzero(fitting)[surprise[fitting].argmin()]
    # A filter's pulse at least doubles from tap to tap, while noise is flat. Take in all its rise.
    while best > 1 and fitting[best - 1] and profiles[best - 1, 0] > 2 * profiles[best - 2, 0]:
        best -= 1
    return int(starts[best])


def locate(
    detector: Detector, recording: Recording, near: int, length: int
) -> tuple[Aligned, Array, int]:
    """Return the best alignment near a rough start, the samples around it, and their first's time.

    The alignment counts from that first sample. `length` is that of all the scheme's frames.
    """
    frame = detector.frame
    margin = length + (frame.users + 3) * frame.period + 3 * frame.taps
    first = max(near - margin, 0)
    samples = recording.piece(first, max(near + length + margin, 1)).astype(complex)
    few = strongest(samples)
    skipped = (frame.blocks - excerpt_blocks(frame)) // 2  # a rough start cannot miss the middle
    blocks = range(skipped, skipped + excerpt_blocks(frame))
    candidates = detector.candidates(recording, near)
    if length > frame.samples and near > 0:  # the edges of a second frame can pass for the first
        starts, score, _ = detector.scores(recording, near - length, near - frame.samples // 2)
        candidates += detector.candidates(recording, int(starts[score.argmax()]))
    found = [align(frame, few, start - first, cfo, blocks) for start, cfo in candidates]

    def noise(x: Aligned) -> float:
        """What was not recorded counts as zeros, which would flatter the fit."""
        recorded = cut(np.ones((1, samples.shape[1])), frame, x.start, blocks).mean()
        return float(x.fit.noise_power / max(recorded, 1e-9))

    def loudest_that_fits(found: list[Aligned]) -> Aligned:
        """Starts that lie whole blocks apart can fit alike. Only one holds all of the power."""
        least = min(map(noise, found))
        # Other blocks have other noise, which differs by a tenth. Past an SNR of 20 dB, a surface
        # that switches under the echo leaves more than the noise, and up to 6 dB more in some.
        fitting = [
            x
            for x in found
            if not x.fit.exceeds(noise(x) / least, 4 if noise(x) < x.fit.power / 100 else 1.1)
        ]
        return max(fitting, key=lambda x: power[max(x.start, 0) : max(x.start + length, 0)].sum())

    power = (abs(samples - samples.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
    best = loudest_that_fits(found)
    if length > frame.samples:  # they can also hide its start, a few rounds of the users later
        later = [best.start + rounds * frame.users * frame.period for rounds in (1, 2, 3)]
        best = loudest_that_fits(
            [best, *(align(frame, few, x, best.fit.cfo, blocks) for x in later)]
        )
    return best, samples, first


def strongest(samples: Array) -> Array:
    """Return the few antennas that hear most, without their DC offsets."""
    few = samples[np.sort(np.argsort(-samples.var(axis=1))[:EXCERPT_ANTENNAS])]
    return few - few.mean(axis=1, keepdims=True)


class Copy(NamedTuple):
    """One copy of the frame in a recording."""

    samples: Array  # (antenna, sample), with what lies around it
    first: int  # where those begin in the recording
    start: int  # where the frame begins in them
    fit: Fit  # of a few blocks and antennas
    is_whole: bool  # the recording holds all of it


def copy_near(
    near: int, detector: Detector, recording: Recording, length: int, powers: Array
) -> Copy:
    """Return the copy at a rough start. `powers` (tap,) is the delay profile that is assumed."""
    frame = detector.frame
    aligned, samples, first = locate(detector, recording, near, length)
    allowed = range(-first, recording.length - length - first + 1)
    few, at = strongest(samples), aligned
    blocks = range(frame.blocks)[-excerpt_blocks(frame) :]  # block 0 may be far the loudest
    if frame.clock_ratio:  # but the first blocks have slipped least
        blocks = range(excerpt_blocks(frame))
        at = align(frame, few, aligned.start, aligned.fit.cfo, blocks)
    start = settle(frame, few, at, blocks, powers, allowed)
    return Copy(samples, first, start, aligned.fit, start in allowed)
