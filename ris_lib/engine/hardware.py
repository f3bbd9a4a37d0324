"""Calling a user's surface or front end, whose faults must last from the pilots to the data.

Each call of a trial gets the same random numbers. That keeps a fault in place, unless the function
first draws a number for each sample or pattern: the calls have unequal counts of those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from .memo import Memo

WATCHED_DRAWS = 100
"""Enough for any hardware, and few beside a loop over the samples."""


class _Draw(NamedTuple):
    method: str
    shape: tuple[int, ...]
    place: str  # the generator's state before it


class _Watched(np.random.Generator):
    """A generator that gives the usual numbers, and notes its first draws."""

    def __init__(self, bit_generator: Any) -> None:
        super().__init__(bit_generator)
        self._noted: list[_Draw] = []

    def __getattribute__(self, name: str) -> Any:
        method = super().__getattribute__(name)
        if name.startswith("_") or not callable(method) or len(self._noted) >= WATCHED_DRAWS:
            return method

        def noting(*arguments: Any, **named: Any) -> Any:
            place = repr(self.bit_generator.state)
            drawn = method(*arguments, **named)
            self._noted.append(_Draw(name, getattr(drawn, "shape", ()), place))
            return drawn

        return noting


def call_hardware(role: str, function: Callable[..., Any], given: Array, memo: Memo) -> Any:
    """Call the "surface" or the "frontend". In trial 0, warn if one of its faults has moved."""
    rng = memo.draws.rng(role)
    if memo.draws.trial != 0:
        return function(given.copy(), rng)
    watched = _Watched(rng.bit_generator)
    returned = function(given.copy(), watched)
    first_call = memo.hardware_draws.setdefault((id(function), len(given)), watched._noted)
    for then, now in zip(first_call, watched._noted, strict=False):
        if (then.method, then.shape) == (now.method, now.shape) and then.place != now.place:
            each = "pattern" if role == "surface" else "sample"
            checks.warn(
                f"{checks.name_of(function)} calls rng.{now.method} after it has drawn numbers for "
                f"each {each}. So that draw differs between the pilots and the data. If it is a "
                "fault that lasts, such as a dead element or a fixed phase, draw it first."
            )
            break
    return returned
