"""Finding a frame's first sample exactly: where least squares leaves the smallest residual."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..diagnosis.fit import Fit, cut, dc_offset, excerpt_model, fit
from ..diagnosis.symptoms import EXCERPT_ANTENNAS, EXCERPT_BLOCKS
from ..files.raw_samples import Recording
from ..training.frame import Frame
from .search import Detector


class Aligned(NamedTuple):
    """A start, and the fit there."""

    start: int
    fit: Fit


def _residuals(
    frame: Frame, samples: Array, starts: Array, cfo: Array, blocks: range, echoes: bool = True
) -> tuple[Array, Array, float]:
    """Return each start's residual energy and delay profile, and the residual's dimension."""
    model = excerpt_model(frame, cfo, blocks, frame.taps, echoes)
    y = np.concatenate([cut(samples, frame, start, blocks) for start in starts], axis=2)
    y = y - dc_offset(model, y)
    x = model.solve(y)
    left = (abs(model.left_by(x, y)) ** 2).sum(axis=(0, 1)).reshape(len(starts), -1).sum(axis=1)
    x = x[: max(1, len(x) - 1)]  # the last block lacks its echo, which makes it noisy
    profiles = (abs(x) ** 2).reshape(-1, frame.taps, len(starts), len(samples)).sum(axis=(0, 3))
    return left, profiles.T, model.spare * len(samples)


def _best_start(
    frame: Frame, samples: Array, starts: Array, cfo: Array, blocks: range
) -> tuple[int, float]:
    left = _residuals(frame, samples, starts, cfo, blocks)[0]
    return int(starts[left.argmin()]), float(left.min())


def align(frame: Frame, samples: Array, near: int, cfo: Array, blocks: range) -> Aligned:
    """Refine a rough start and rough CFOs together, on some of the blocks."""
    around = np.arange(-frame.taps - 1, frame.taps + 2)
    start = _best_start(frame, samples, near + around, cfo, blocks)[0]
    found = fit(frame, cut(samples, frame, start, blocks), cfo, blocks, steps=3)
    cfo = found.cfo
    start, least = _best_start(frame, samples, start + around, cfo, blocks)
    # The pairs cannot tell a CFO from one a whole subcarrier away, but the fit can.
    for _ in range(3):
        others = [cfo + sign * unit for unit in np.eye(frame.users) for sign in (-1, 1)]
        tried = [_best_start(frame, samples, start + np.arange(-2, 3), x, blocks) for x in others]
        best = min(range(len(others)), key=lambda i: tried[i][1])
        gain = (least / max(tried[best][1], 1e-300) - 1) * found.spare  # a log-likelihood ratio
        if not gain > (12 if abs(others[best]).max() > 0.55 else 0):
            break
        cfo = fit(frame, cut(samples, frame, tried[best][0], blocks), others[best], blocks).cfo
        start, least = _best_start(frame, samples, tried[best][0] + around, cfo, blocks)
    return Aligned(start, fit(frame, cut(samples, frame, start, blocks), cfo, blocks, steps=1))


def settle(
    frame: Frame, samples: Array, at: Aligned, blocks: range, powers: Array, allowed: range
) -> int:
    """Choose among the starts that fit equally well, as they do if the channel leaves taps empty.

    We take the one whose delay profile is most like the assumed `powers`. Starts outside
    `allowed`, where the recording would end too soon, are taken only if no other fits.
    """
    starts = at.start + np.arange(-frame.taps, frame.taps + 1)
    left, profiles, spare = _residuals(frame, samples, starts, at.fit.cfo, blocks)
    best = left.argmin()
    moved = np.maximum(abs(starts - starts[best]), 1)
    changed = 2 * frame.users * len(blocks) * len(samples) * moved
    chance = 3 * np.sqrt(np.minimum(changed, 2 * spare)) * at.fit.noise_power
    fitting = left <= left.min() + chance
    # If the surface switches under the echoes, their misfit would hide taps that are cut off.
    y = cut(samples, frame, starts[best], blocks)
    cfo = fit(frame, y, at.fit.cfo, blocks, echoes=False).cfo
    without, _, few = _residuals(frame, samples, starts, cfo, blocks, echoes=False)
    without[left > 30 * left.min()] = np.inf
    if few >= 8 and without.min() / few < left.min() / spare / 3:
        fitting = without <= without.min() * (1 + 4 / np.sqrt(few))
    if (whole := fitting & (starts >= allowed.start) & (starts < allowed.stop)).any():
        fitting = whole
    expected = powers / powers.sum() + 0.1 / frame.taps
    expected *= np.linspace(1, 0.7, frame.taps)  # where that is flat, earlier is better
    surprise = profiles @ (1 / expected) / np.maximum(profiles.sum(axis=1), 1e-300)
    best = np.flatnonzero(fitting)[surprise[fitting].argmin()]
    # A filter's pulse rises over several taps, while noise is flat. Take in all of that rise.
    while best > 1 and fitting[best - 1] and profiles[best - 1, 0] > 2 * profiles[best - 2, 0]:
        best -= 1
    return int(starts[best])


def middle(frame: Frame) -> range:
    """Return the blocks of a quick look: those in the middle, which a rough start cannot miss."""
    first = max(0, (frame.blocks - EXCERPT_BLOCKS) // 2)
    return range(first, min(first + EXCERPT_BLOCKS, frame.blocks))


def locate(
    detector: Detector, recording: Recording, near: int, length: int
) -> tuple[Aligned, Array, int]:
    """Return the best alignment near a rough start, the samples around it, and their first's time.

    The alignment counts from that first sample. `length` is that of all the scheme's frames.
    """
    frame = detector.frame
    margin = length + (frame.users + 3) * frame.period + 3 * frame.taps
    first, blocks = max(near - margin, 0), middle(frame)
    samples = recording.piece(first, max(near + length + margin, 1)).astype(complex)
    few = strongest(samples)
    few = few - few.mean(axis=1, keepdims=True)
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
        least = min(map(noise, found))
        # A surface that switches under the echo leaves a little of any strong signal unexplained.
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
    """Return the few antennas that hear most."""
    return samples[np.sort(np.argsort(-samples.var(axis=1))[:EXCERPT_ANTENNAS])]
