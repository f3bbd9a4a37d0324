"""`estimate_recording`: from a recording to the CFOs and the channel."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.channel import tap_powers
from ..model.frame import Frame
from ..scenario import Scenario
from ..schemes import get_scheme
from ..schemes.residual import Fit, cut, fit_frame, has_no_signal, is_real
from ..schemes.scheme import Scheme, run_estimators
from ..schemes.whole import undoes_slip, without_slip
from .faults import CLEARLY, SWAPPED, background, diagnose, is_swapped, surface_rests
from .sample_files import Recording, open_recording
from .sync import UNLIKELY_CFO, Copy, Detector, copy_near
from .transmit import read_settings


@dataclass(frozen=True, eq=False, repr=False)
class RecordingEstimate:
    """What `estimate_recording` found. Print it for a summary.

    Attributes
    ----------
    start : int
        The sample of the recording at which the frame begins.
    cfo : (user,)
        In subcarrier spacings; `cfo_hz` has them in hertz.
    g : (user, antenna, path, tap)
        In the recording's own scale, at the end of the first prefix.
    snr_db : float
        Measured, for the mean cascaded channel.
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


def _opened(recording: Any, datatype: str | None, scenario: Scenario, length: int) -> Recording:
    source = open_recording(recording, datatype)
    if source.sample_rate_hz and abs(source.sample_rate_hz / scenario.bandwidth_hz - 1) > 1e-5:
        raise ValueError(
            f"The recording's sample rate is {source.sample_rate_hz:.10g} Hz, but the scenario's "
            f"bandwidth_hz is {scenario.bandwidth_hz:.10g}. Set that to the rate at which the "
            "pilots were sent, and resample the recording if it has another."
        )
    if source.length < length:
        raise ValueError(
            f"The recording has {source.length} samples and the frame {length}, so the frame is "
            "cut off, or the scheme, its sizes, the sample rate or the datatype are wrong."
        )
    return source


def _switched_copy(
    starts: list[int], detector: Detector, source: Recording, length: int, s: Scenario
) -> tuple[Copy, Fit]:
    """Return the first whole copy in which the surface switched, or else the first whole one."""
    frame, resting, refused = detector.frame, None, None
    for near in starts:
        copy = copy_near(near, detector, source, length, tap_powers(s))
        if dead := np.flatnonzero(~copy.samples.any(axis=1) & copy.samples.any()).tolist():
            raise ValueError(f"Antenna {dead[0] + 1} recorded nothing but zeros. Leave it out.")
        if is_real(copy.samples):
            raise ValueError(
                "The recording holds real samples: one of I and Q is missing, or they are equal."
            )
        if copy.is_whole and not has_no_signal(copy.fit):
            found = fit_frame(frame, copy.samples, copy.start, copy.fit.cfo)
            y = cut(copy.samples, frame, copy.start, range(frame.blocks))
            if len(starts) == 1 or not surface_rests(frame, y, found):
                return copy, found
            resting = resting or (copy, found)
        else:
            refused = refused or copy
            if not resting and not copy.fit.exceeds(copy.fit.contrast, CLEARLY):
                break  # even this match is no frame, so the worse ones are none
    if resting:
        return resting
    assert refused is not None
    raise ValueError(_why_no_frame(refused, frame, source, length))


def _why_no_frame(copy: Copy, frame: Frame, source: Recording, length: int) -> str:
    if is_swapped(frame, copy.samples, length, copy.fit):
        return f"No frame was found. {SWAPPED}"
    if not copy.fit.exceeds(copy.fit.contrast, CLEARLY):
        return (
            "No frame was found. The signal is missing or weak, or the scheme, its sizes, the "
            "sample rate or the datatype are wrong."
        )
    start = copy.first + copy.start
    return (
        f"The frame seems cut off: it would run from sample {start} to {start + length}, and the "
        f"recording has {source.length}. If the recording is whole, the scheme, its sizes, the "
        "sample rate or the datatype are wrong."
    )


def estimate_recording(
    recording: Any,
    scheme: str | os.PathLike[str] | Scheme,
    scenario: Scenario | None = None,
    *,
    datatype: str | None = None,
    earlier: Any = None,
    progress: bool = True,
) -> RecordingEstimate:
    """Find a frame in a recording, and estimate the CFOs and the channel from it.

    The scale, the noise power and a DC offset are taken from the samples. Of several copies of
    the frame, one in which the surface switched is used. A recording that does not fit raises a
    ValueError or gives a warning.

    Parameters
    ----------
    recording : path, list of paths, or (antenna, sample)
        SigMF with its channels interleaved, two-channel WAV or NumPy's `.npy`, and
        otherwise raw samples. The files of a list are antennas that start at the same instant.
    scheme : path, name or Scheme
        The folder that `write_waveforms` wrote, which also gives the scenario. Or the scheme.
    scenario : Scenario, optional
        The one that was sent. Its `bandwidth_hz` is the sample rate, and its `receiver` is used.
        With `clock="shared"`, the receiver "whole" also undoes the sampling frequency offset.
    datatype : str, optional
        Of a raw file, as SigMF names it: "ci16_le" for UHD's default, "ci8" for HackRF, "cu8" for
        RTL-SDR. The default is GNU Radio's "cf32_le". It also corrects a WAV or SigMF header.
    earlier : (user, antenna, path, tap), optional
        For "refresh": an earlier estimate of "rank_one", in any scale.
    progress : bool
        Show a bar once the search has lasted three seconds.
    """
    if scenario is None and not isinstance(scheme, Scheme):
        scheme, scenario = read_settings(scheme)
    if scenario is None or isinstance(scheme, os.PathLike):
        raise ValueError("Give the folder of write_waveforms alone, or a scheme and a scenario.")
    chosen = get_scheme(scheme)
    frames, length = chosen.frames(scenario), chosen.samples(scenario)
    source = _opened(recording, datatype, scenario, length)
    frame, detector = frames[0], Detector(frames[0])
    starts, trace = detector.peaks(source, progress)
    (samples, first, start, *_), found = _switched_copy(starts, detector, source, length, scenario)

    received = samples[:, start : start + length].copy()
    if frame.clock_ratio:  # from here on, a slip that the receiver does not undo is a misfit
        frame = replace(frame, clock_ratio=0)
        found = found if undoes_slip(scenario) else fit_frame(frame, samples, start, found.cfo)
    for _ in range(2 if undoes_slip(scenario) else 1):  # at first, some slip passes for noise
        dc, noise = background(frame, samples, start, length, found)
        powers, y = _tap_powers(frame, found), received - dc[:, None]
        with warnings.catch_warnings(record=True, action="always") as doubts:
            cfo, g = run_estimators(
                chosen, frames, y, noise, powers, None, found.cfo, earlier, scenario.receiver
            )
        if undoes_slip(scenario):
            samples[:, start : start + length] = without_slip(frames[0], received, cfo, g, scenario)
            found = fit_frame(frame, samples, start, cfo)
    if abs(cfo - found.cfo).max() > 0.5:  # in noise, the fit may have chosen the wrong alias
        other = fit_frame(frame, samples, start, cfo)
        if (other.noise_power / found.noise_power - 1) * found.spare < UNLIKELY_CFO:
            found = other
    by_path = (abs(g) ** 2).sum(axis=(0, 1, 3))
    one_path = powers.sum() * (by_path[1:].mean() or by_path[0]) / by_path.sum()
    warning = diagnose(frame, samples, start, length, found, cfo, scenario)
    if warning:
        checks.warn(f"The recording is doubtful. {warning}")
    for doubt in doubts:  # the scheme's own
        checks.warn(str(doubt.message))
        warning = f"{warning} {doubt.message}".strip()
    return RecordingEstimate(
        start=first + start,
        cfo=cfo,
        g=g,
        cfo_hz=cfo * scenario.bandwidth_hz / scenario.subcarriers,
        snr_db=float(10 * np.log10(one_path / noise)),
        fit=1 - found.noise_power / found.power,
        dc=dc,
        search=trace,
        warning=warning,
    )
