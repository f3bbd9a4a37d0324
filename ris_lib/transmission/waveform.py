"""The data as a waveform, sample by sample."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.frame import Frame
from ..model.link import Oscillators, clock_ratio, propagate
from ..scenario import Scenario


def checked(x: Any, s: Scenario) -> Array:
    """Return a waveform as (user, sample), if it has a row for each user."""
    x = checks.finite_array("x", x, ("user", "sample"))
    if len(x) != s.users:
        raise ValueError(f"x must have axes (user, sample) for {s.users} users, got {x.shape}.")
    size = 16 * x.shape[1] * (4 * s.antennas + 2 * s.taps + 4 * s.users)
    checks.fits_memory(f"Sending {x.shape[1]} samples", size)
    return x


def arrived(
    x: Array,
    s: Scenario,
    first_body: int,
    channel_at: Callable[[Array], Array],
    phase: Oscillators,
    clock_cfo: Array,
) -> Array:
    """Return what arrives of `x`, without noise, as (sample, antenna).

    It is cut into blocks of a prefix and N samples, the first of whose bodies starts at the time
    `first_body`. `channel_at(times)` gives each block's channel as (block, user, tap, antenna).
    `clock_cfo` are the CFOs that the users' sample clocks follow, if those are shared.
    """
    period = s.prefix_length + s.subcarriers
    blocks = math.ceil(x.shape[1] / period)
    padded = np.pad(x, [(0, 0), (0, blocks * period - x.shape[1])])
    frame = Frame(  # it has no prefix of its own, since the waveform brings any
        pilots=padded.reshape(s.users, blocks, period),
        patterns=np.ones((1, blocks)),
        taps=s.taps,
        origin=first_body - s.prefix_length,
        clock_ratio=clock_ratio(s),
    )
    channels = channel_at(first_body + period * np.arange(blocks)).astype(complex)
    received = propagate(frame, channels, phase, clock_cfo)
    return received.reshape(-1, s.antennas)[: x.shape[1]]


def ofdm(symbols: Array, s: Scenario) -> Array:
    """Return the users' waveforms (user, sample) for `symbols` (block, subcarrier)."""
    N = s.subcarriers
    is_own = np.arange(N) % s.users == np.arange(s.users)[:, None, None]
    bodies = np.fft.ifft(symbols * is_own, norm="ortho")
    return bodies[..., np.arange(-s.prefix_length, N) % N].reshape(s.users, -1)


def subcarriers(samples: Array, s: Scenario) -> Array:
    """Turn received OFDM blocks (sample, antenna) into (block, subcarrier, antenna)."""
    blocks = samples.reshape(-1, s.prefix_length + s.subcarriers, s.antennas)
    return np.fft.fft(blocks[:, s.prefix_length :], axis=1, norm="ortho")


def noise_that_combines_to(combined: Array, noise: Array, weights: Array, s: Scenario) -> Array:
    """Return `noise` (sample, antenna), with `combined` in place of its part along the `weights`.

    It is as white as before. But data that go sample by sample then meet the same noise as on the
    shortcut, which draws only `combined` (block, subcarrier).
    """
    missing = combined - np.sum(subcarriers(noise, s) * weights, axis=-1)
    bodies = np.fft.ifft(missing[..., None] * weights.conj(), axis=1, norm="ortho")
    return noise + np.pad(bodies, [(0, 0), (s.prefix_length, 0), (0, 0)]).reshape(noise.shape)
