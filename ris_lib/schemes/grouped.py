"""Beyond the paper: schemes that learn sums of paths, with the bursts and repeats of `anchored`.

The elements are on one at a time, in groups, or all under one pattern, as in the frame of `held`.
"""

import dataclasses
import math
from functools import partial

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.frame import Frame
from ..scenario import Scenario
from .anchored import burst_frame, cfo_from_repeats, shared_rows, with_repeats
from .estimators import ChannelEstimate, Observation, Solver, solve_groups
from .scheme import Scheme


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
