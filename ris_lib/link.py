"""From transmitted pilots to received samples: RIS, multipath, oscillators and noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import checks, draws
from .checks import Array
from .frame import Frame
from .scenario import Scenario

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
            before, after = walk("earlier phase noise", -times.min()), walk("phase noise", times.max())
            # Negative times index from the end.
            angle += np.concatenate([np.zeros((1, s.users)), after, before[::-1]])[times]
        return angle

    return phase


def receive(
    frame: Frame, g: Any, cfo: Any, noise_power: float = 0.0, rng: np.random.Generator | None = None
) -> Array:
    """Send a frame over the waveform link: prefix, linear convolution, CFO and noise.

    A block reflects with its own RIS pattern, and its echo runs on into the next block.

    Parameters
    ----------
    g : (user, antenna, path, tap)
    cfo : (user,)
        ε in subcarrier spacings.
    noise_power : float
        σ², drawn from `rng`.

    Returns
    -------
    Samples with axes (antenna, sample), from the start of the first prefix.
    """
    g = checks.finite_array("g", g, ("user", "antenna", "path", "tap"))
    cfo = checks.finite_array("cfo", cfo, ("user",)).real
    noise_power = checks.real("noise_power", noise_power, 0)
    users, antennas, paths, taps = g.shape
    if (users, len(cfo), paths) != (frame.users, frame.users, len(frame.patterns)):
        raise ValueError(
            f"g and cfo must have the frame's {frame.users} users and {len(frame.patterns)} paths, "
            f"got shapes {g.shape} and {cfo.shape}."
        )
    sent = frame.waveform().reshape(users, frame.blocks, frame.period)
    times = frame.origin - frame.prefix + np.arange(frame.samples)
    received = np.zeros((antennas, frame.samples), complex)
    for k in range(users):
        arriving = np.zeros((antennas, frame.samples + taps), complex)
        for b, block_taps in enumerate(np.tensordot(frame.patterns, g[k], axes=(0, 1))):
            span = slice(b * frame.period, (b + 1) * frame.period + taps - 1)
            arriving[:, span] += [np.convolve(sent[k, b], h) for h in block_taps]
        received += arriving[:, : frame.samples] * np.exp(2j * np.pi * cfo[k] * times / frame.subcarriers)
    if noise_power:
        noise = draws.complex_normal(np.random.default_rng(rng), *received.shape)
        received += math.sqrt(noise_power) * noise
    return received


def kept_samples(frame: Frame, channels: list[Array], phase: Oscillators) -> Array:
    """Return the noise-free samples that the receiver keeps, as (block, sample, antenna).

    They equal those of `receive`, at one matrix product a block. `channels` holds each
    block's ḡ as (user, tap, antenna).
    """
    dtype, antennas = channels[0].dtype, channels[0].shape[-1]
    turn = np.exp(1j * phase(frame.starts[:, None] + frame.listen)).astype(dtype)[..., None]
    delays = {kind: x.astype(dtype) for kind, x in frame.delays.items()}
    out = np.empty((frame.blocks, len(frame.listen), antennas), dtype)
    echoed = len(frame.listen) - len(frame.clean)
    for b, kind in enumerate(frame.kinds):
        matrix = (delays[kind] * turn[b]).reshape(len(frame.listen), -1)
        np.matmul(matrix, channels[b].reshape(-1, antennas), out=out[b])
        for back in range(1, min(b, (frame.taps - 2) // frame.period + 1) + 1) if echoed else ():
            echo = frame.delayed(b - back, frame.listen[:echoed] + back * frame.period)
            echo = (echo * turn[b, :echoed]).astype(dtype).reshape(echoed, -1)
            out[b, :echoed] += echo @ channels[b - back].reshape(-1, antennas)
    return out


def leakage(offset: Any, subcarriers: int) -> Array:
    """Return f_s(a) of eq. (2): the gain from a tone to one `offset` spacings below it."""
    n = np.arange(subcarriers)
    gain: Array = np.exp(2j * np.pi * np.multiply.outer(offset, n) / subcarriers).mean(axis=-1)
    return gain
