"""The link, from transmitted pilots to received samples: RIS, multipath, oscillators and noise."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .. import checks, draws
from ..arrays import Array
from ..scenario import Scenario
from .frame import Frame

Oscillators = Callable[[Array], Array]
"""Maps sample times to each user's phase in radians, on a new last axis."""


def oscillators(scenario: Scenario, cfo: Array, seed: int = 0, trial: int = 0) -> Oscillators:
    """Return the users' phases: CFO, drift and Wiener noise, all zero at time 0."""
    s = scenario

    def walk(purpose: str, steps: int) -> Array:
        normal = draws.generator(seed, trial, purpose).standard_normal((max(steps, 0), s.users))
        return normal.cumsum(axis=0) * math.sqrt(2 * np.pi * s.linewidth / s.subcarriers)

    def phase(times: Array) -> Array:
        symbols = times[..., None] / s.subcarriers
        angle: Array = 2 * np.pi * symbols * (cfo + s.cfo_drift * symbols / 2)
        if s.linewidth:
            before = walk("earlier phase noise", -times.min())
            after = walk("phase noise", times.max())
            # Negative times index from the end.
            angle += np.concatenate([np.zeros((1, s.users)), after, before[::-1]])[times]
        return angle

    return phase


def steady(cfo: Array, subcarriers: int) -> Oscillators:
    """Return oscillators with nothing but these CFOs."""
    return lambda times: 2 * np.pi / subcarriers * times[..., None] * cfo


def clock_ratio(s: Scenario) -> float:
    """Return the share by which a sample clock runs fast, for each subcarrier spacing of CFO."""
    return s.bandwidth_hz / (s.subcarriers * s.carrier_hz) if s.clock == "shared" else 0.0


def resampled(samples: Array, first: float, step: float) -> Array:
    """Return the band-limited signal (sample, antenna) at the times first, first + step, ….

    That is its spectrum's inverse transform at those times. Bluestein's chirp z-transform writes
    it as a convolution. SciPy's own would not keep single precision, which is twice as fast.
    """
    from scipy.fft import fft, fftshift, ifft, next_fast_len

    count = len(samples)
    size = 2 * next_fast_len(min(count, count // 2 + 4096))  # zeros keep its ends apart
    spectrum = fftshift(fft(samples.T, size), axes=1)
    spectrum = np.hstack([spectrum, spectrum[:, :1]])  # the band's two edges share one bin
    spectrum[:, [0, -1]] /= 2

    def chirp(x: Array, shift: float = 0) -> Array:
        return np.exp(1j * np.pi * x * (step * x + 2 * shift) / size).astype(spectrum.dtype)

    bins, length = np.arange(-size // 2, size // 2 + 1), next_fast_len(size + count)
    kernel = fft(chirp(np.arange(-size // 2, size // 2 + count)).conj() / size, length)
    summed = ifft(fft(spectrum * chirp(bins, first), length) * kernel, overwrite_x=True)
    return (summed[:, size : size + count] * chirp(np.arange(count))).T


def propagate(frame: Frame, blocks: Array, phase: Oscillators, cfo: Array) -> Array:
    """Return the noise-free samples (block, sample, antenna), for ḡ (block, user, tap, antenna)."""
    _, users, taps, antennas = blocks.shape
    sent = frame.waveform().reshape(users, frame.blocks, frame.period).astype(blocks.dtype)
    # Each row of `delayed` holds the samples that the taps meet at one time: a convolution.
    padded = np.pad(sent, [(0, 0), (0, 0), (taps - 1, taps - 1)])
    delayed = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=2)[..., ::-1]
    times = frame.origin - frame.lead + np.arange(frame.samples)
    rotations = np.exp(1j * phase(times)).astype(blocks.dtype)
    received = np.zeros((frame.samples, antennas), blocks.dtype)
    for k, error in enumerate(frame.clock_ratio * cfo):
        arriving = np.zeros((frame.samples + taps, antennas), blocks.dtype)
        for b, with_echo in enumerate(delayed[k].copy() @ blocks[:, k]):
            arriving[b * frame.period :][: len(with_echo)] += with_echo
        if error:  # by the time t, the user has sent what belongs to the time t (1 + error)
            arriving = resampled(arriving, times[0] * error, 1 + error)
        received += arriving[: frame.samples] * rotations[:, k, None]
    return received.reshape(frame.blocks, frame.period, antennas)


def received_samples(frame: Frame, channels: list[Array], phase: Oscillators, cfo: Array) -> Array:
    """Return the noise-free samples that the receiver keeps, as (block, sample, antenna).

    `channels` holds each block's ḡ as (user, tap, antenna).
    """
    if not frame.clock_ratio:
        return kept_samples(frame, channels, phase)
    every = propagate(frame, np.array(channels), phase, cfo)
    return np.ascontiguousarray(every[:, frame.listen + frame.lead], channels[0].dtype)


def kept_samples(frame: Frame, channels: list[Array], phase: Oscillators) -> Array:
    """The same for ideal sample clocks, at one matrix product a block."""
    dtype, antennas = channels[0].dtype, channels[0].shape[-1]
    angle = phase(frame.starts[:, None] + frame.listen)
    first, within = np.exp(1j * angle[:, 0]).astype(dtype), angle - angle[:, :1]
    # With steady oscillators, blocks with the same pilots differ by one phase for each user.
    is_steady = bool(np.ptp(within, axis=0).max() < 1e-11)

    @lru_cache(maxsize=frame.users + 1)
    def matrix(b: int) -> Array:
        delayed = frame.delays[frame.kinds[b]] * np.exp(1j * within[b])[..., None]
        return delayed.astype(dtype).reshape(len(frame.listen), -1)

    out = np.empty((frame.blocks, len(frame.listen), antennas), dtype)
    echoed = len(frame.listen) - len(frame.clean)  # samples that hear earlier blocks too
    reach = (frame.taps - 2) // frame.period + 1 if echoed else 0
    for b in range(frame.blocks):
        rotated = (channels[b] * first[b, :, None, None]).reshape(-1, antennas)
        np.matmul(matrix(frame.kinds[b] if is_steady else b), rotated, out=out[b])
        for back in range(1, min(b, reach) + 1):
            echo = frame.delayed(b - back, frame.listen[:echoed] + back * frame.period)
            echo = (echo * np.exp(1j * angle[b, :echoed, :, None])).astype(dtype)
            out[b, :echoed] += echo.reshape(echoed, -1) @ channels[b - back].reshape(-1, antennas)
    return out


def receive(
    frame: Frame, g: Any, cfo: Any, noise_power: float = 0.0, rng: np.random.Generator | None = None
) -> Array:
    """Send a frame over the waveform link: prefix, linear convolution, CFO and noise.

    A block reflects with its own RIS pattern, and its echo runs on into the next block. With the
    frame of a scenario that has `clock="shared"`, the sample clocks are off as the CFOs imply.

    Parameters
    ----------
    g : (user, antenna, path, tap)
    cfo : (user,)
        ε in subcarrier spacings.
    noise_power : float
        σ², drawn from `rng`.

    Returns
    -------
    Samples with axes (antenna, sample), from the start of the first block.
    """
    checks.instance("frame", frame, Frame)
    g = checks.finite_array("g", g, ("user", "antenna", "path", "tap"))
    cfo = checks.finite_array("cfo", cfo, ("user",)).real
    noise_power = checks.real("noise_power", noise_power, 0)
    users, antennas, paths, _ = g.shape
    if (users, len(cfo), paths) != (frame.users, frame.users, len(frame.patterns)):
        raise ValueError(
            f"g and cfo must have the frame's {frame.users} users and {len(frame.patterns)} paths, "
            f"got shapes {g.shape} and {cfo.shape}."
        )
    blocks = np.einsum("rb,kmrl->bklm", frame.patterns, g, optimize=True)
    by_block = propagate(frame, blocks, steady(cfo, frame.subcarriers), cfo)
    received = np.ascontiguousarray(by_block.reshape(frame.samples, antennas).T)
    if noise_power:
        noise = draws.complex_normal(np.random.default_rng(rng), *received.shape)
        received += math.sqrt(noise_power) * noise
    return received
