"""Finding a frame roughly, by the samples that repeat within it.

Two samples that repeat differ only by a CFO, whatever the channel. So their product keeps one angle
for each user, and adds up where the frame is. Each product is divided by its own power, so that
neither the scale nor a loud burst matters.
"""

import math

import numpy as np

from ..arrays import Array
from ..files.raw_samples import Recording
from ..training.frame import Frame

TRACE_POINTS = 2000
PROGRESS_SECONDS = 3.0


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
        y = y - y.mean(axis=1, keepdims=True)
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

    def search(self, recording: Recording, progress: bool) -> tuple[int, Array]:
        """Return the best start, and the (start, score) of the best in each of many stretches."""
        starts, trace = self.peaks(recording, progress)
        return starts[0], trace

    def peaks(self, recording: Recording, progress: bool) -> tuple[list[int], Array]:
        """The same, with the start of every other copy of the frame after the best."""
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
        return [start for score, start in peaks if score >= 0.6 * peaks[0][0]], np.array(trace).T

    def candidates(self, recording: Recording, near: int) -> list[tuple[int, Array]]:
        """Return the peaks around `near` that noise could have put first, with their CFOs."""
        from scipy.signal import find_peaks

        frame, reach = self.frame, (self.frame.users + 1) * self.frame.period
        first = max(near - reach, -self.span + 1)
        starts, score, sums = self.scores(recording, first, max(near + reach, 1))
        margin = 3 * math.sqrt(frame.period / recording.antennas)
        distance = max(1, frame.taps // self.step)
        peaks = find_peaks(np.r_[0, score, 0], score.max() - margin, distance=distance)[0] - 1
        best = sorted(peaks, key=lambda i: -score[i])[: 2 * frame.users + 2] or [score.argmax()]
        return [(int(starts[i]), self.rough_cfo(sums[:, i])) for i in best]
