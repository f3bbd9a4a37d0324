"""Following each user's phase through the data blocks."""

import numpy as np

from ..arrays import Array
from ..scenario import Scenario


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
