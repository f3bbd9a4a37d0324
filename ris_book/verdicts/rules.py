"""What a rule is. Where a figure has an interval, the rule must hold over all of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import ris_lib as ris

from . import readings
from .evidence import Measured

CLOSE_DB, CLOSE_RATE = 3.0, 0.01
USEFUL_DB = -3.0
"""An estimate with a larger NMSE is hardly better than guessing zero."""
WORKING_BER = 0.02
"""About the most that a strong error-correcting code can repair."""


class Outcome(NamedTuple):
    """Whether a rule is met, and a sentence with the quantity and its value.

    `brief` is the value alone, to compare with that under a change. `beside` is what a
    measure or a receiver of ours says. It never decides the verdict.
    """

    holds: bool
    sentence: str
    brief: str = ""
    beside: str = ""


Test = Callable[[readings.Reading], Outcome]


class Change(NamedTuple):
    """One thing that is changed for a claim, in words. It is a row of our choices, or a test."""

    words: str
    how: str | Test


@dataclass(frozen=True)
class Rule:
    """A claim of the paper in our words, where it stands, and how we judge it."""

    claim: str
    source: str
    wording: str
    link: str
    test: Test
    change: Change | None = None


def rule(
    claim: str, source: str, wording: str, link: str, change: Change | None = None
) -> Callable[[Test], Rule]:
    """Make a `Rule` of the decorated test."""
    return lambda test: Rule(claim, source, wording, link, test, change)


WITH_OFFSETS = Change("timing offsets", "Timing offsets")


def shortfall(rate: Measured, best: Measured) -> Measured:
    """Return the share of the `best` rate that is lost."""
    return (best - rate) / best


def pilot_count(scheme: str | ris.Scheme) -> int:
    """Return a scheme's pilot samples as the paper counts them, without prefixes."""
    return sum(frame.pilots[0].size for frame in ris.get_scheme(scheme).frames(ris.Scenario()))


def is_useful(r: readings.Reading) -> bool:
    """Tell whether the method works at all. A claim about its weaknesses presumes so."""
    return r.error("cir_nmse", stat="median").high < USEFUL_DB
