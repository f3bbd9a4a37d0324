"""The data phase: interleaved OFDMA, its rate, and Gray PSK with maximum-ratio combining."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, stack
from ..scenario import Scenario, data_block_count
from .tracking import pilot_tones


def _comb_transform(users: int, taps: int, dtype: Any) -> Array:
    """Return each user's DFT onto its own tones, as (user, own tone, tap)."""
    tones = np.arange(users * taps).reshape(taps, users).T
    return np.exp(-2j * np.pi / tones.size * tones[..., None] * np.arange(taps)).astype(dtype)


def tone_channels(g: Any) -> Array:
    """Return each user's response on its own subcarriers, as (antenna × subcarrier, path).

    Subcarrier (or tone) n belongs to user n mod K. At antenna m, it is row `n * antennas + m`.
    """
    g = checks.finite_array("g", g, ("user", "antenna", "path", "tap"))
    users, antennas, paths, taps = g.shape
    h = np.empty((paths, taps, users, antennas), g.dtype)
    np.matmul(_comb_transform(users, taps, g.dtype), stack(g), out=h.swapaxes(1, 2))
    return h.reshape(paths, -1).T


def comb_responses(channel: Array) -> Array:
    """Return the same for an effective channel (…, user, antenna, tap), as (…, tone, antenna)."""
    *times, users, antennas, taps = channel.shape
    dtype = channel.dtype if times else complex
    responses = _comb_transform(users, taps, dtype) @ channel.swapaxes(-1, -2)
    return responses.swapaxes(-2, -3).reshape(*times, users * taps, antennas)


def rate(scenario: Scenario, gains: Array) -> float:
    """Return eq. (23) in bit/s/Hz: a logarithm for each power gain, over the block length."""
    snr = 1 / (scenario.noise_power * scenario.rate_gap)
    return float(np.log2(1 + snr * gains).sum() / (scenario.subcarriers + scenario.prefix_length))


def combiner(estimated: Array) -> Array:
    """Return unit-norm maximum-ratio weights for responses with axes (tone, antenna)."""
    with np.errstate(invalid="ignore"):
        return estimated.conj() / np.linalg.norm(estimated, axis=1, keepdims=True)


def _leakage(phase: Array) -> tuple[Array, Array]:
    """Return each block's leakage coefficients, and which of them links (to tone, from tone)."""
    tones, users = phase.shape[1:]
    n = np.arange(tones)
    leak = (np.fft.fft(np.exp(1j * phase), axis=1) / tones).reshape(len(phase), -1)
    return leak, (n[:, None] - n) % tones * users + n % users


def combined_powers(weights: Array, true: Array, phase: Array) -> tuple[Array, Array]:
    """Return each tone's useful power and its distortion, for independent unit-power symbols.

    Only the mean gain over the blocks is useful. Its variation and the other tones' leakage
    are distortion. `phase` is as in `combined_symbols`.
    """
    own = (weights * true).sum(axis=1)
    if not phase.any():
        return abs(own) ** 2, np.zeros(len(own))
    leak, index = _leakage(phase)
    useful = abs(own * leak.mean(axis=0)[index.diagonal()]) ** 2
    total = (abs(weights @ true.T) ** 2 * (abs(leak) ** 2).mean(axis=0)[index]).sum(axis=1)
    return useful, np.maximum(total - useful, 0)


def combined_symbols(symbols: Array, weights: Array, true: Array, phase: Array) -> Array:
    """Return the noise-free combiner output, with the axes (block, tone) of `symbols`.

    `true` is (tone, antenna), or has a leading axis if it changes from block to block.
    `phase` (block, sample, user) is what remains of each oscillator's phase.
    Unit-norm weights turn the antennas' white noise into one Gaussian of the same power.
    """
    if not phase.any():
        return symbols * (weights * true).sum(axis=-1)
    leak, index = _leakage(phase)
    cross = np.broadcast_to(weights @ true.swapaxes(-1, -2), (len(leak), *index.shape))
    return np.array([(leak[b, index] * cross[b]) @ symbols[b] for b in range(len(leak))])


def block_gains(weights: Array, true: Array, phase: Array) -> Array:
    """Return the same link as matrices (block, to tone, from tone), in the precision of `true`."""
    leak, index = _leakage(phase)
    cross = weights.astype(true.dtype) @ true.swapaxes(-1, -2)
    return leak.astype(true.dtype).take(index, axis=1) * cross


def block_powers(gains: Array, correction: Array) -> tuple[Array, Array]:
    """Return `combined_powers` from `block_gains`, after a phase `correction` (block, tone)."""
    own = gains.diagonal(axis1=1, axis2=2) * np.exp(-1j * correction)
    leaked = (gains.real**2 + gains.imag**2).mean(axis=0)
    np.fill_diagonal(leaked, 0)
    return abs(own.mean(axis=0)) ** 2, own.var(axis=0) + leaked.sum(axis=1)


def psk(index: Array, order: int) -> Array:
    """Return the constellation points, numbered anticlockwise from 1."""
    return np.exp(2j * np.pi * np.arange(order) / order)[index]


def bit_errors(sent: Array, received: Array, order: int) -> int:
    """Count the wrong bits when `received` is decided for the Gray-labelled points `sent`."""
    # Angles are slow, so only the symbols that have left their own sector get one.
    rotated = received * psk(np.arange(order), order).conj().astype(received.dtype)[sent]
    left = abs(rotated.imag) * math.cos(np.pi / order) >= rotated.real * math.sin(np.pi / order)
    decided = np.rint(np.angle(received[left]) * (order / (2 * np.pi))).astype(int) & (order - 1)
    wrong = sent[left] ^ decided  # Gray coding is linear over XOR
    return int(np.bitwise_count(wrong ^ (wrong >> 1)).sum())


def data_bits(scenario: Scenario) -> int:
    """Return the bits that one trial sends."""
    s, tones = scenario, int((~pilot_tones(scenario)).sum())
    return data_block_count(s) * tones * (s.psk_order.bit_length() - 1)


def data_noise_power(s: Scenario) -> float:
    """Return the noise power in the data: that of the pilots, unless Eb/N0 is given."""
    bits = math.log2(s.psk_order) * np.mean(~pilot_tones(s))  # Eb pays for the pilots too
    return s.noise_power if s.ebn0_db is None else float(10 ** (-s.ebn0_db / 10) / bits)


def psk_ber(ebn0: Any, order: int = 16) -> Array:
    """Return the exact bit error rate of Gray PSK in white noise, at the linear Eb/N0 `ebn0`.

    It weighs the chance of each decision sector, from Owen's T function, by its wrong bits.

    >>> float(psk_ber(1.0, order=2).round(5))  # Q(√2)
    0.07865
    """
    from scipy.special import ndtr, owens_t

    bits = Scenario(psk_order=order).psk_order.bit_length() - 1
    if not (np.asarray(ebn0) >= 0).all():
        raise ValueError(f"ebn0 must be linear and at least 0, got {ebn0!r}.")
    edges = np.pi * (2 * np.arange(order // 2) + 1) / order
    distance = np.sqrt(2 * bits * np.asarray(ebn0, float))[..., None] * np.sin(edges)
    beyond = ndtr(-distance) + 2 * owens_t(distance, 1 / np.tan(edges))  # P(|phase error| > edge)
    sent = np.arange(order)
    wrong = sent ^ (sent + np.arange(order // 2 + 1)[:, None]) % order
    cost = np.bitwise_count(wrong ^ (wrong >> 1)).mean(axis=1)
    return beyond @ np.diff(cost) / bits
