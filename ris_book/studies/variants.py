"""Schemes with one thing changed: choices of ours, and baselines."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ris_lib import Frame, Observation, Scenario, Scheme, cfo_from_pairs, get_scheme, least_squares
from ris_lib.estimation.solving import invert, solve_blocks
from ris_lib.schemes.baselines import short_frame
from ris_lib.schemes.ofdma import sync_frame
from ris_lib.schemes.printed import ridge_for
from ris_lib.schemes.tdma import tdma_frame


def _changed(scheme: str, name: str, **changes: object) -> Scheme:
    return dataclasses.replace(get_scheme(scheme), name=name, **changes)


def _with_guard(build: Callable[[Scenario], Frame], s: Scenario) -> Frame:
    return dataclasses.replace(build(s), guard=s.taps - 1 if s.receiver == "whole" else 0)


def guarded(name: str) -> Scheme:
    """Return a scheme that pays for the guard that the receiver "whole" really needs."""
    return _changed(name, name, frame=partial(_with_guard, get_scheme(name).frame))


def _tdma_with_prefix(scenario: Scenario) -> Frame:
    return dataclasses.replace(tdma_frame(scenario), prefix=scenario.prefix_length)


def _sync_with_one_pattern(scenario: Scenario) -> Frame:
    frame = sync_frame(scenario)
    return dataclasses.replace(frame, patterns=np.ones_like(frame.patterns))


def _divided_by_taps(seen: Observation) -> np.ndarray:
    return cfo_from_pairs(seen) * seen.frame.prefix / seen.frame.taps


def _averaged_over_slots(seen: Observation, cfo: np.ndarray, with_ridge: bool) -> np.ndarray:
    """Eq. (17): solve the first t slots for the users that have joined, and average over t."""
    frame, users, taps = seen.frame, seen.frame.users, seen.frame.taps
    body = np.arange(frame.subcarriers)
    ridge = np.full(len(body), with_ridge * ridge_for(seen.noise_power, seen.tap_powers))

    def inverse(block: int) -> np.ndarray:
        matrix = frame.matrix(block, cfo, body)
        first_slot = np.repeat((np.arange(users) - block) % users, taps)  # of each column's user
        total = np.zeros_like(matrix)
        for t in range(1, users + 1):
            joined = first_slot < t
            total[joined, : t * taps] += invert(matrix[: t * taps, joined], ridge[joined])
        return total / (users - first_slot)[:, None]

    return solve_blocks(seen, cfo, inverse, seen.at(body))


AVERAGED, AVERAGED_PLAINLY = (
    _changed("printed", name, estimate_channel=partial(_averaged_over_slots, with_ridge=ridge))
    for name, ridge in (("printed, averaged", True), ("printed, averaged, no ridge", False))
)
PLAIN_INVERSE = _changed(
    "printed", "printed, no ridge", estimate_channel=get_scheme("proposed").estimate_channel
)
DIVIDED_BY_L = _changed("proposed", "divided by L", estimate_cfo=_divided_by_taps)
ROOT_STEPS = (2, 4, 5, 7)
"""At L = 32 these give the roots (1, 5, 9), (1, 9, 17), (1, 11, 21) and (1, 15, 29)."""
OTHER_ROOTS = tuple(
    _changed(name, f"{name}, step {step}", frame=partial(get_scheme(name).frame, root_step=step))
    for name in ("printed", "proposed", "rotated")
    for step in ROOT_STEPS
)
OTHER_BASELINES = (
    _changed("tdma", "tdma, with a prefix", frame=_tdma_with_prefix),
    _changed("ofdma", "ofdma, one pattern", sync=_sync_with_one_pattern),
    _changed("ofdma_feedback", "ofdma_feedback, one pattern", sync=_sync_with_one_pattern),
)
FIXED_BRIEFLY = _changed(
    "fixed", "fixed, short frame", frame=short_frame, estimate_cfo=cfo_from_pairs
)
"""Fixed phases with the short frame of `held`, so that they pay no more airtime than it does."""
NO_RIS_BRIEFLY = _changed(
    "no_ris", "no_ris", frame=partial(short_frame, coefficient=0), estimate_cfo=cfo_from_pairs
)
"""The same with no surface."""
JOINT_OFDMA = _changed("ofdma", "ofdma, joint", estimate_channel=least_squares)
"""OFDMA whose users are solved jointly, as in eq. (16)."""
