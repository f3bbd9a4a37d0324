"""Schemes and a metric that only the studies use, each with one thing changed."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib import Frame, Observation, Scenario, Scheme, cfo_from_pairs, get_scheme, solve_blocks
from ris_lib.draws import complex_normal
from ris_lib.schemes.estimators import invert
from ris_lib.schemes.grouped import short_frame
from ris_lib.schemes.printed import has_ridge, ridge_size
from ris_lib.transmission import detection
from ris_lib.transmission.detection import decoded_rate, fitted, pilot_tones

# The average over slots, a guard, and short baselines


def _changed(scheme: str, name: str, **changes: Any) -> Scheme:
    return dataclasses.replace(get_scheme(scheme), name=name, **changes)


def _with_guard(build: Callable[[Scenario], Frame], s: Scenario) -> Frame:
    return dataclasses.replace(build(s), guard=s.taps - 1 if s.receiver == "whole" else 0)


def guarded(name: str) -> Scheme:
    """Return a scheme that pays for the guard that the receiver "whole" really needs."""
    return _changed(name, name, frame=partial(_with_guard, get_scheme(name).frame))


def _averaged_over_slots(seen: Observation, cfo: np.ndarray) -> np.ndarray:
    """Eq. (17): solve the first t slots for the users that have joined, and average over t."""
    frame, users, taps = seen.frame, seen.frame.users, seen.frame.taps
    body = np.arange(frame.subcarriers)
    ridge = ridge_size(seen.noise_power, seen.tap_powers) * has_ridge(users, taps)

    def inverse(block: int) -> np.ndarray:
        matrix = frame.matrix(block, cfo, body)
        first_slot = np.repeat((np.arange(users) - block) % users, taps)  # of each column's user
        total = np.zeros_like(matrix)
        for t in range(1, users + 1):
            joined = first_slot < t
            total[joined, : t * taps] += invert(matrix[: t * taps, joined], ridge[joined])
        return total / (users - first_slot)[:, None]

    return solve_blocks(seen, cfo, inverse, seen.at(body))


AVERAGED = _changed("printed", "printed, averaged", estimate_channel=_averaged_over_slots)
FIXED_BRIEFLY = _changed(
    "fixed", "fixed, short frame", frame=short_frame, estimate_cfo=cfo_from_pairs
)
"""Fixed phases with the short frame of `held`, so that they pay no more airtime than it does."""
NO_RIS_BRIEFLY = _changed(
    "no_ris", "no_ris", frame=partial(short_frame, coefficient=0), estimate_cfo=cfo_from_pairs
)
"""The same with no surface."""


# A decoder that learns each subcarrier's gain from a travelling pilot, for chapters 13 and 14


def _data_blocks(
    one: ris.Realization, starts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the true gains of these blocks, their PSK symbols, and the combiner's output."""
    s = one.scenario
    weights = detection.combiner(detection.comb_responses(one.effective_estimate))
    true = detection.comb_responses(one.effective_channel(starts))
    gains = detection.block_gains(weights, true, one.residual_phase(starts))  # (block, to, from)
    symbols = detection.psk(
        rng.integers(s.psk_order, size=(len(starts), s.subcarriers)), s.psk_order
    )
    noise = np.sqrt(s.noise_power) * complex_normal(rng, *symbols.shape)
    return gains, symbols, (gains @ symbols[..., None])[..., 0] + noise


def _learned_gains(symbols: np.ndarray, received: np.ndarray, s: ris.Scenario) -> np.ndarray:
    """Return each subcarrier's gain, up to a phase for each user. Only the pilots are read."""
    seen = (received * symbols.conj()).reshape(-1, s.taps, s.users)  # (block, own tone, user)
    staying = pilot_tones(s).argmax() // s.users
    visited = np.delete(np.arange(s.taps), staying)
    learned = np.empty((s.taps, s.users), complex)
    learned[staying] = abs(seen[:, staying]).mean(axis=0)
    for step, tone in enumerate(visited):
        visits = seen[step :: len(visited)]  # the blocks in which the other pilot is on this tone
        common_phase = np.exp(1j * np.angle(visits[:, staying]))
        learned[tone] = np.mean(visits[:, tone] / common_phase, axis=0)
    return learned.ravel()


def travelling_rate(one: ris.Realization, rounds: int = 10, samples: int = 8) -> float:
    """Return the spectral efficiency if one of each user's two tracking pilots travels.

    It moves to the user's next subcarrier in every block. The decoder takes each subcarrier's gain
    from the last `rounds` visits, and no longer from the channel estimate, which still combines the
    antennas. The rate is that of `samples` evenly spread blocks, with the pilots in their usual
    places. The blocks of the first `rounds` count as lost, so a frame needs many more than those.
    """
    s, starts, rng = one.scenario, one.data_starts, one.rng()
    past = rounds * (s.taps - 1)
    true, assumed, errors = [], [], []
    for block in past + (2 * np.arange(samples) + 1) * (len(starts) - past) // (2 * samples):
        gains, symbols, received = _data_blocks(one, starts[block - past : block + 1], rng)
        learned = _learned_gains(symbols[:-1], received[:-1], s)
        undo = np.exp(-1j * np.angle(learned))
        pilots = symbols[-1:, pilot_tones(s)]
        gain, error = fitted(received[-1:] * undo, pilots, abs(learned), s)
        true.append(gains[-1] * undo[:, None])
        assumed.append(gain[0])
        errors.append(error[0])
    rate = decoded_rate(s, np.array(true), np.array(assumed), np.array(errors))
    return rate * (1 - past / len(starts)) * one.data_share
