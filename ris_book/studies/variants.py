"""Schemes with one thing changed: the average over slots, a guard, and short baselines."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ris_lib import Frame, Observation, Scenario, Scheme, cfo_from_pairs, get_scheme
from ris_lib.estimation.solving import invert, solve_blocks
from ris_lib.schemes.baselines import short_frame
from ris_lib.schemes.printed import has_ridge, ridge_size


def _changed(scheme: str, name: str, **changes: object) -> Scheme:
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
