"""From a recording to the CFOs and the channel."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..diagnosis.fit import Fit, cut, fit
from ..diagnosis.symptoms import has_no_signal, is_real
from ..files.recordings import Recording, open_recording
from ..propagation.channel import tap_powers
from ..scenario import Scenario
from ..schemes import get_scheme
from ..schemes.scheme import Scheme, run_estimators
from ..training.frame import Frame
from .diagnosis import diagnose, wrong_frame
from .search import Detector
from .timing import locate, middle, settle, strongest


@dataclass(frozen=True, eq=False, repr=False)
class RecordingEstimate:
    """What `estimate_recording` found. Print it for a summary.

    Attributes
    ----------
    start : int
        The sample of the recording at which the frame begins.
    cfo, cfo_hz : (user,)
        In subcarrier spacings, and in hertz.
    g : (user, antenna, path, tap)
        In the recording's own scale, at the end of the first prefix.
    snr_db : float
        Measured, for the mean reflected path.
    fit : float
        The share of the power that the model explains: 0 for noise, and 1 without any.
    dc : (antenna,)
        The offset that was removed.
    search : (2, point)
        Possible starts, and their scores.
    warning : str
        What speaks against the result, or "" if nothing does.
    """

    start: int
    cfo: Array
    g: Array
    cfo_hz: Array
    snr_db: float
    fit: float
    dc: Array
    search: Array
    warning: str

    def __repr__(self) -> str:
        return (
            f"The frame starts at sample {self.start}. The SNR is {self.snr_db:.1f} dB a path, and "
            f"the model explains {self.fit:.2%} of the power.\nThe CFOs are "
            f"{', '.join(f'{x:.4f}' for x in self.cfo)} spacings, or "
            f"{', '.join(f'{x:.0f}' for x in self.cfo_hz)} Hz.\n{self.warning}"
        ).strip()


def _tap_powers(frame: Frame, found: Fit) -> Array:
    """Return the measured delay profile, summed over the paths, without the noise in it."""
    once = np.unique(frame.pattern_numbers, return_index=True)[1]  # repeats would count twice
    sent = (abs(frame.waveform()) ** 2).sum() / frame.samples
    gain = (found.block_powers[once].mean() - found.noise_power) / sent
    channels = found.channels[once[once < max(1, frame.blocks - 1)]]  # the last lacks its echo
    profile = (abs(channels) ** 2).reshape(-1, frame.taps, channels.shape[2]).sum(axis=(0, 2))
    return max(gain, 1e-3 * found.noise_power) * profile / profile.sum()


def _opened(recording: Any, scenario: Scenario, length: int) -> Recording:
    source = open_recording(recording)
    if source.sample_rate_hz and abs(source.sample_rate_hz / scenario.bandwidth_hz - 1) > 1e-5:
        raise ValueError(
            f"The recording's sample rate is {source.sample_rate_hz:.10g} Hz, but the scenario's "
            f"bandwidth_hz is {scenario.bandwidth_hz:.10g}. Set that to the rate at which the "
            "pilots were sent, and resample the recording if it has another."
        )
    if source.length < length:
        raise ValueError(
            f"The recording has {source.length} samples and the frame {length}, so the frame is "
            "cut off, or the scheme, its sizes or the sample rate are wrong."
        )
    return source


def estimate_recording(
    recording: Any,
    scheme: str | Scheme,
    scenario: Scenario,
    *,
    earlier: Any = None,
    progress: bool = True,
) -> RecordingEstimate:
    """Find a frame in a recording, and estimate the CFOs and the channel from it.

    It needs neither the scale of the samples nor the noise power. Of several frames it takes the
    clearest. A recording that does not fit gets an error or a warning that names the likely cause.

    Parameters
    ----------
    recording : array (antenna, sample), path, or list of paths
        A SigMF recording with its channels interleaved, or a raw complex64 file as GNU Radio
        writes it. The files of a list are further antennas, which start at the same instant.
    scenario : Scenario
        The one that was sent. Its `bandwidth_hz` is the sample rate, and its `receiver` is used.
    earlier : (user, antenna, path, tap), optional
        For "refresh": an earlier estimate of "rank_one", in any scale.
    progress : bool
        Show a bar once the search has lasted three seconds.
    """
    chosen = get_scheme(scheme)
    frames, length = chosen.frames(scenario), chosen.samples(scenario)
    frame, source, detector = frames[0], _opened(recording, scenario, length), Detector(frames[0])
    near, trace = detector.search(source, progress)
    aligned, samples, first = locate(detector, source, near, length)
    if is_real(samples):
        raise ValueError(
            "The recording holds real samples: one of I and Q is missing, or they are equal."
        )
    allowed = range(-first, source.length - length - first + 1)
    few = strongest(samples)
    few = few - few.mean(axis=1, keepdims=True)
    start = settle(frame, few, aligned, middle(frame), tap_powers(scenario), allowed)
    blocks = range(frame.blocks)
    found = fit(frame, cut(samples, frame, start, blocks), aligned.fit.cfo, blocks, steps=1)
    if has_no_signal(aligned.fit) or start not in allowed:
        cause = wrong_frame(samples, scenario, frame, aligned.fit)
        if cause or not aligned.fit.exceeds(aligned.fit.contrast, 2):
            unknown = "The signal is missing or weak, or the scheme, sizes or sample rate wrong."
            raise ValueError(f"No frame of {chosen.name!r} was found. {cause or unknown}")
        raise ValueError(
            f"The frame seems cut off: it would run from sample {first + start} to "
            f"{first + start + length}, and the recording has {source.length}. If the recording "
            "is whole, the scheme, its sizes or the sample rate are wrong."
        )

    received = samples[:, start : start + length] - found.dc[:, None]
    powers = _tap_powers(frame, found)
    cfo, g = run_estimators(
        chosen,
        frames,
        received,
        found.noise_power,
        powers,
        None,
        found.cfo,
        earlier,
        scenario.receiver,
    )
    if abs(cfo - found.cfo).max() > 0.5:  # in noise, the fit may have chosen the wrong alias
        other = fit(frame, cut(samples, frame, start, blocks), cfo, blocks, steps=1)
        if (other.noise_power / found.noise_power - 1) * found.spare < 15:
            found = other
    by_path = (abs(g) ** 2).sum(axis=(0, 1, 3))
    one_path = powers.sum() * (by_path[1:].mean() or by_path[0]) / by_path.sum()
    warning = diagnose(frame, samples, start, length, found, cfo, scenario)
    if warning:
        warnings.warn(f"The recording is doubtful. {warning}", RuntimeWarning, stacklevel=2)
    return RecordingEstimate(
        start=first + start,
        cfo=cfo,
        g=g,
        cfo_hz=cfo * scenario.bandwidth_hz / scenario.subcarriers,
        snr_db=float(10 * np.log10(one_path / found.noise_power)),
        fit=1 - found.noise_power / found.power,
        dc=found.dc,
        search=trace,
        warning=warning,
    )
