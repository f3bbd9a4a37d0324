"""Beyond the paper: simpler ways to train, with the bursts and the repeats of `anchored`."""

import dataclasses
import math
from functools import partial

import numpy as np

from ..estimation.shortcuts import Solver
from ..estimation.solving import solve_groups
from ..scenario import Scenario
from ..training.frame import Frame
from .anchored import burst_frame, cfo_from_repeats, shared_rows, with_repeats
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


_scheme = partial(Scheme, estimate_cfo=cfo_from_repeats, estimate_channel=Solver(solve_groups))
SCHEMES = (
    _scheme("on_off", on_off_frame),
    _scheme("grouped", grouped_frame),
    _scheme("fixed", partial(one_pattern_frame, coefficient=1), holds_pattern=True),
    _scheme("no_ris", partial(one_pattern_frame, coefficient=0), holds_pattern=True),
)
