"""Beyond the paper: simpler ways to train, with the bursts and the repeats of `anchored`."""

import dataclasses
import math
from functools import partial

import numpy as np

from .. import checks
from ..arrays import Array
from ..estimation.observation import Observation
from ..estimation.pairs import repeat_products
from ..estimation.shortcuts import ChannelEstimate, Solver
from ..estimation.solving import block_inverse, solve_groups
from ..scenario import Scenario
from ..training.frame import Frame
from .anchored import burst_frame, cfo_from_repeats, coarse_cfo, shared_rows, with_repeats
from .scheme import Scheme

CLEAR_DRIFT = 3.0
"""Standard deviations beyond which a change of a carried CFO is believed."""


def on_off_frame(s: Scenario) -> Frame:
    """All elements are off in block 0, so the CFO needs a direct path. Then one at a time is on."""
    patterns = np.eye(s.paths)
    patterns[0] = 1
    frame = burst_frame(s.replace(patterns="dft"))
    return with_repeats(dataclasses.replace(frame, patterns=patterns))


def grouped_frame(s: Scenario) -> Frame:
    """Each `group_size` neighbouring elements act as one, and only their sum is learned."""
    rows = np.r_[0, 1 + np.arange(s.elements) // s.group_size]
    groups = math.ceil(s.elements / s.group_size)
    return with_repeats(shared_rows(s, rows, max(groups + 1, s.users)))


def short_frame(s: Scenario, coefficient: float = 1) -> Frame:
    """Every element keeps one coefficient. Each user leads one block, for its CFO."""
    frame = burst_frame(s.replace(elements=max(s.users - 1, 1), patterns="dft"))
    pattern = np.r_[1, np.full(s.elements, coefficient)]
    return dataclasses.replace(frame, patterns=np.outer(pattern, np.ones(frame.blocks)))


def one_pattern_frame(s: Scenario, coefficient: float) -> Frame:
    """The same, with the repeats."""
    return with_repeats(short_frame(s, coefficient))


def followed_drift(frame: Frame) -> float:
    """Return the largest drift that `follow_cfo` is sure to measure without wrapping."""
    longest_lag = frame.starts[-1] - frame.starts[0] + frame.subcarriers - frame.taps
    return float(frame.subcarriers / (2 * longest_lag))


def follow_cfo(seen: Observation) -> Array:
    """Keep the long frame's CFOs, and add as much of a drift as stands out from the noise.

    Under the right CFO, all blocks show one channel. The rotation from a user's first burst to its
    last is the drift, and how unlike the two are gives its variance.
    """
    frame, cfo, ends = seen.frame, coarse_cfo(seen), np.array([0, seen.frame.blocks - 1])
    samples = seen.at(frame.clean)
    channels = [block_inverse(seen, b, cfo, frame.clean, True) @ samples[b] for b in ends]
    products = repeat_products(frame, np.array(channels), cfo, ends)
    energy, correlation = (products[:, 0, 0] * products[:, 1, 1]).real, products[:, 1, 0]
    variance = (energy / abs(correlation) ** 2 - 1) / (2 * frame.taps * samples.shape[2])
    variance = np.maximum(variance, 0)  # without noise, rounding can make it negative
    angle = np.angle(correlation)
    trusted = np.maximum(1 - CLEAR_DRIFT**2 * variance / np.maximum(angle**2, 1e-300), 0)
    first, last = frame.starts[ends, None] + np.argmax(frame.pilots[:, ends] != 0, axis=2).T
    return cfo + trusted * angle * frame.subcarriers / (2 * np.pi * (last - first))


def _solve_all_groups(seen: Observation, cfo: Array) -> ChannelEstimate:
    """`solve_groups`, with a warning if an edited frame has too few patterns for its groups."""
    frame, patterns = seen.frame, seen.frame.patterns
    rank = frame.unmixing[1] if frame.schedule is None else len(patterns)
    if rank < len(patterns) and (patterns != patterns[:, :1]).any():  # and the surface switches
        groups = len({(row + 0).tobytes() for row in patterns})  # adding 0 makes −0 a zero
        if rank < groups:
            checks.warn(f"The patterns tell only {rank} of {groups} groups of paths apart.")
    return solve_groups(seen, cfo)


_scheme = partial(Scheme, estimate_cfo=cfo_from_repeats, estimate_channel=Solver(_solve_all_groups))
SCHEMES = (
    _scheme("on_off", on_off_frame),
    _scheme("grouped", grouped_frame),
    _scheme("fixed", partial(one_pattern_frame, coefficient=1), holds_pattern=True),
    _scheme("no_ris", partial(one_pattern_frame, coefficient=0), holds_pattern=True),
)
