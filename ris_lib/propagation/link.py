"""From transmitted pilots to received samples: RIS, multipath, oscillators and noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks, draws
from ..arrays import Array
from ..scenario import Scenario
from ..training.frame import Frame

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
    Samples with axes (antenna, sample), from the start of the first block.
    """
    checks.instance("frame", frame, Frame)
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
    times = frame.origin - frame.lead + np.arange(frame.samples)
    received = np.zeros((antennas, frame.samples), complex)
    for k in range(users):
        arriving = np.zeros((antennas, frame.samples + taps), complex)
        for b, block_taps in enumerate(np.tensordot(frame.patterns, g[k], axes=(0, 1))):
            span = slice(b * frame.period, (b + 1) * frame.period + taps - 1)
            arriving[:, span] += [np.convolve(sent[k, b], h) for h in block_taps]
        rotation = np.exp(2j * np.pi * cfo[k] * times / frame.subcarriers)
        received += arriving[:, : frame.samples] * rotation
    if noise_power:
        noise = draws.complex_normal(np.random.default_rng(rng), *received.shape)
        received += math.sqrt(noise_power) * noise
    return received


def leakage(offset: Any, subcarriers: int) -> Array:
    """Return f_s(a) of eq. (2): the gain from a tone to one `offset` spacings below it."""
    n = np.arange(subcarriers)
    return np.exp(2j * np.pi * np.multiply.outer(offset, n) / subcarriers).mean(axis=-1)
