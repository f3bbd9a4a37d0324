"""The rate of a decoder that trusts its own, imperfect knowledge of the gains.

It picks the Gaussian codeword x with the least Σ |y − assumed x|² / error. The rate that this rule
achieves is its generalized mutual information (Lapidoth and Shamai, 2002).
"""

import math

import numpy as np

from ..arrays import Array
from ..scenario import Scenario
from .tracking import pilot_tones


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
