"""Which copy of the frame to use, in a recording that may hold several."""

from typing import NamedTuple

from ..arrays import Array
from ..diagnosis.fit import Fit, cut
from ..diagnosis.symptoms import EXCERPT_BLOCKS, has_no_signal, is_real
from ..files.raw_samples import Recording
from ..propagation.channel import tap_powers
from ..scenario import Scenario
from .causes import fitted, surface_rests
from .diagnosis import wrong_frame
from .search import Detector
from .timing import align, locate, settle, strongest


class Copy(NamedTuple):
    """The samples around one copy of the frame, where they and it begin, and its fit."""

    samples: Array
    first: int
    start: int
    fit: Fit


def _copy_near(near: int, detector: Detector, source: Recording, length: int, s: Scenario) -> Copy:
    frame = detector.frame
    aligned, samples, first = locate(detector, source, near, length)
    if is_real(samples):
        raise ValueError(
            "The recording holds real samples: one of I and Q is missing, or they are equal."
        )
    allowed = range(-first, source.length - length - first + 1)
    few = strongest(samples)
    few = few - few.mean(axis=1, keepdims=True)
    blocks, at = range(frame.blocks)[-EXCERPT_BLOCKS:], aligned
    if frame.clock_ratio:  # the first blocks have slipped least
        blocks = range(frame.blocks)[:EXCERPT_BLOCKS]
        at = align(frame, few, aligned.start, aligned.fit.cfo, blocks)
    start = settle(frame, few, at, blocks, tap_powers(s), allowed)
    found = fitted(frame, samples, start, aligned.fit.cfo)
    if has_no_signal(aligned.fit) or start not in allowed:
        cause = wrong_frame(samples, s, frame, aligned.fit)
        if cause or not aligned.fit.exceeds(aligned.fit.contrast, 2):
            unknown = "The signal is missing or weak, or the scheme, sizes or sample rate wrong."
            raise ValueError(f"No frame was found. {cause or unknown}")
        raise ValueError(
            f"The frame seems cut off: it would run from sample {first + start} to "
            f"{first + start + length}, and the recording has {source.length}. If the recording "
            "is whole, the scheme, its sizes or the sample rate are wrong."
        )
    return Copy(samples, first, start, found)


def switched_copy(
    starts: list[int], detector: Detector, source: Recording, length: int, s: Scenario
) -> Copy:
    """Return the first whole copy in which the surface switched, or else the first whole one."""
    resting, errors = None, []
    for near in starts:
        try:
            copy = _copy_near(near, detector, source, length, s)
        except ValueError as error:
            errors.append(error)
            if resting or "cut off" in str(error):
                continue
            break  # the best match is no frame at all
        y = cut(copy.samples, detector.frame, copy.start, range(detector.frame.blocks))
        if not surface_rests(detector.frame, y, copy.fit):
            return copy
        resting = resting or copy
    if resting is None:
        raise errors[0]
    return resting
