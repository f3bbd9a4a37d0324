"""Quasi-synchronous users: a trial in which each is late by 0, 1 or 2 samples."""

from functools import cached_property

import numpy as np

import ris_lib as ris
from ris_lib import paper
from ris_lib.arrays import Array
from ris_lib.propagation.channel import tap_powers
from ris_lib.schemes.receiver import run_estimators

MOST_DELAY = 2
"""The spare samples of the paper's prefix."""

_MORE_TAPS = [(0, 0), (0, 0), (0, 0), (0, MOST_DELAY)]


class LateTrial:
    """The trial `one`, with timing offsets of which the receiver is not told.

    Its members are those of a `Realization`. A delay belongs to the channel, so `g` has two more
    taps, and the estimate has zeros there.
    """

    def __init__(self, one: ris.Realization) -> None:
        s, rng = one.scenario, one.rng("timing offsets")
        self.scenario, self.cfo, self.perfect = s, one.cfo, one.perfect

        self.g = np.pad(one.g, _MORE_TAPS)
        for k, delay in enumerate(rng.integers(MOST_DELAY + 1, size=s.users)):
            self.g[k] = np.roll(self.g[k], delay, axis=-1)
        cfo = one.cfo * (s.taps + MOST_DELAY) / s.taps  # `paper.receive` takes N from the taps

        received = []
        for frame in one.frames:
            sent = frame.waveform().reshape(s.users, frame.blocks, frame.period)
            turned = np.exp(2j * np.pi * one.cfo * frame.origin / s.subcarriers)
            g = turned[:, None, None, None] * self.g  # OFDMA's CFO stage starts before time 0
            y = paper.receive(rng, sent, frame.lead, frame.patterns, g, cfo, s.noise_power)
            received.append(y.reshape(s.antennas, -1))
        samples = np.hstack(received)
        found = run_estimators(one.scheme, one.frames, samples, s.noise_power, tap_powers(s))
        self.estimate = ris.Estimate(found.cfo, np.pad(found.g, _MORE_TAPS))

    @cached_property
    def phases(self) -> Array:
        """The coefficients that the base station sets from its estimate."""
        known = self.estimate.g[..., :-MOST_DELAY]
        return ris.choose_phases(known, self.scenario, np.random.default_rng(0))
