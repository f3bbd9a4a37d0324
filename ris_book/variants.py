"""Schemes that add the ingredients of `anchored` one at a time."""

import dataclasses
from collections.abc import Callable
from functools import partial

from ris_lib import Frame, Scenario, Scheme, pilots
from ris_lib.anchored import cfo_from_repeats
from ris_lib.estimators import Solver, solve_jointly, solve_slots

_plain_repeats = partial(cfo_from_repeats, regularize=False)


def _staircase(scenario: Scenario) -> Frame:
    """The frame of `rotated`, with every clean sample kept."""
    return dataclasses.replace(pilots.rotated_frame(scenario), listen=None)


def _repeated(build: Callable[[Scenario], Frame], scenario: Scenario) -> Frame:
    return pilots.with_repeats(build(scenario))


STAIRCASE_REPEATS = Scheme("staircase+repeats", partial(_repeated, _staircase), _plain_repeats)
TDMA_REPEATS = Scheme(
    "tdma+repeats", partial(_repeated, pilots.tdma_frame), _plain_repeats, Solver(solve_slots)
)
VARIANTS = (
    Scheme("staircase", _staircase),
    STAIRCASE_REPEATS,
    Scheme("bursts", pilots.burst_frame),
    Scheme(
        "bursts+regularized",
        pilots.burst_frame,
        estimate_channel=Solver(partial(solve_jointly, regularize=True)),
    ),
    Scheme("bursts+repeats", partial(_repeated, pilots.burst_frame), _plain_repeats),
    TDMA_REPEATS,
)
