"""The data's detection: combining, Gray PSK, tracking of the phase, and the rates that result."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, stack
from ..scenario import Scenario, data_block_count

# Interleaved OFDMA with maximum-ratio combining


def _comb_transform(users: int, taps: int, dtype: Any) -> Array:
    """Return each user's DFT onto its own tones, as (user, own tone, tap)."""
    tones = np.arange(users * taps).reshape(taps, users).T
    return np.exp(-2j * np.pi / tones.size * tones[..., None] * np.arange(taps)).astype(dtype)


def tone_channels(g: Any) -> Array:
    """Return each user's response on its own subcarriers, h(n) = Σ g(l) exp(−j2πnl / N).

    Subcarrier (or tone) n belongs to user n mod K.

    Parameters
    ----------
    g : (user, antenna, path, tap)
        The channel, or its estimate.

    Returns
    -------
    The matrix of eq. (25), as (antenna × subcarrier, path). At antenna m, subcarrier n is row
    `n * antennas + m`.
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
    """Return the exact bit error rate of Gray PSK in white noise.

    It weighs the chance of each decision sector, from Owen's T function, by its wrong bits.

    Parameters
    ----------
    ebn0 : float or array
        Eb/N0 at the detector, linear and not in dB.
    order : int
        Points of the constellation.

    Examples
    --------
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


# Following each user's phase through the data blocks


def pilot_tones(s: Scenario) -> Array:
    """Tell for each tone whether it carries a pilot. A user's pilots are spread over its comb."""
    is_pilot = np.zeros((s.taps, s.users), bool)  # row i holds each user's i-th tone
    for i in range(s.tracking_pilots if s.tracking else 0):
        is_pilot[(2 * i + 1) * s.taps // (2 * s.tracking_pilots)] = True
    return is_pilot.ravel()


def _by_user(values: Array, s: Scenario) -> Array:
    """Sum (block, tone) over each user's tones."""
    return values.reshape(len(values), -1, s.users).sum(axis=1)


def _decided(received: Array, phase: Array, pilots: Array, s: Scenario) -> Array:
    """The nearest symbols once the `phase` is taken off, and the pilots on their tones."""
    sector = 2 * np.pi / s.psk_order
    decided = np.exp(1j * sector * np.rint((np.angle(received) - np.tile(phase, s.taps)) / sector))
    decided[:, pilot_tones(s)] = pilots
    return decided


def track(received: Array, pilots: Array, s: Scenario) -> Array:
    """Return the phase error of each (block, user), from the combiner's output (block, tone).

    `pilots` are the known symbols on the pilot tones. They give a first estimate. Then all tones
    are decided, and what is left of their angles refines it.
    """
    phase = np.angle(_by_user(received[:, pilot_tones(s)] * pilots.conj(), s))
    for _ in range(2):
        phase = np.angle(_by_user(received * _decided(received, phase, pilots, s).conj(), s))
    return phase


def tracked_phase(received: Array, sent: Array, s: Scenario) -> Array:
    """Return that for each (block, tone). Of the numbers `sent`, only the pilots' are read."""
    pilots = np.exp(2j * np.pi * sent[:, pilot_tones(s)] / s.psk_order)
    return np.tile(track(received, pilots, s), s.taps)


def fitted(received: Array, pilots: Array, expected: Array, s: Scenario) -> tuple[Array, Array]:
    """Return the gain and the error power that the receiver assumes for each (block, tone).

    `expected` is each tone's gain by the channel estimate. The pilots and the decisions give one
    complex factor on it, and one error power, for each block and user.
    """
    model = expected * _decided(received, track(received, pilots, s), pilots, s)
    factor = _by_user(received * model.conj(), s) / _by_user(abs(model) ** 2, s)
    factor = np.tile(factor, s.taps)
    error = _by_user(abs(received - factor * model) ** 2, s) / s.taps
    return factor * expected, np.tile(error, s.taps)


# The rate of a decoder that trusts its own, imperfect knowledge of the gains
#
# It picks the Gaussian codeword x with the least Σ |y − assumed x|² / error. The rate that this
# rule achieves is its generalized mutual information (Lapidoth and Shamai, 2002).


def decoded_rate(s: Scenario, gains: Array, assumed: Array, error: Array) -> float:
    """Return that rate in bit/s/Hz, with a code for each user, and the pilots left out.

    `gains` (block, to tone, from tone) are the truth. `assumed` and `error` are (block, tone).
    """
    own = gains.diagonal(axis1=1, axis2=2).astype(complex)
    leaked = gains.real**2 + gains.imag**2
    leaked[:, *np.diag_indices(s.subcarriers)] = 0
    others = leaked.sum(axis=2) + s.noise_power
    missed = abs(own - assumed) ** 2 + others  # the mean of |y − assumed x|²
    gap_noise = (s.rate_gap - 1) * missed  # Υ acts as that much more noise
    powers = np.array([abs(assumed) ** 2, abs(own) ** 2 + others + gap_noise, missed + gap_noise])
    nats = 0.0
    for user in range(s.users):
        tones = (np.arange(s.subcarriers) % s.users == user) & ~pilot_tones(s)
        nats += tones.sum() * _nats_a_symbol(*(powers / error)[..., tones])
    return nats / math.log(2) / (s.subcarriers + s.prefix_length)


def _nats_a_symbol(signal: Array, received: Array, missed: Array) -> float:
    """A factor θ on the distances changes no decision, so the best θ counts."""
    from scipy.optimize import minimize_scalar

    def negative_rate(log_theta: float) -> float:
        theta = math.exp(log_theta)
        nats = np.log1p(theta * signal) + theta * (received / (1 + theta * signal) - missed)
        return -float(nats.mean())

    matched = -math.log(missed.mean())
    best = minimize_scalar(
        negative_rate, bounds=(matched - 15, matched + 5), options={"xatol": 1e-3}
    )
    return max(-float(best.fun), 0)
