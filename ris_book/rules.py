"""What a claim is, and the rules that turn a figure into a verdict."""

from dataclasses import dataclass
from typing import NamedTuple

from .evidence import Measured, decibels

VERDICTS = ("reproduced", "reproduced under a stated reading", "not reproduced")
CLOSE_DB = 3.0
CLOSE_RATE = 0.01
DEFAULT = {"antennas": 20, "elements": 64}
SMALL, LARGE = {"antennas": 20, "elements": 16}, {"antennas": 100, "elements": 64}
STATS = ("median", "mean")


class Reading(NamedTuple):
    """One way to understand a claim, our figure for it, and whether the rule holds."""

    name: str
    figure: str
    holds: bool


@dataclass(frozen=True)
class Claim:
    """A claim in our words, where the paper makes it, and where the book shows it."""

    text: str
    source: str
    rule: str
    link: str
    readings: list[Reading]

    @property
    def verdict(self) -> str:
        """Reproduced if the rule holds under every reading, and not if under none."""
        held = [reading.holds for reading in self.readings]
        return VERDICTS[0 if all(held) else 1 if any(held) else 2]


def above(name: str, x: Measured, limit: float = 0) -> Reading:
    return Reading(name, x.text(), x.low > limit)


def below(name: str, x: Measured, limit: float = CLOSE_DB) -> Reading:
    return Reading(name, x.text(), x.high < limit)


def shortfall(rate: Measured, best: Measured) -> Measured:
    return (best - rate) / best


def rate_loss(name: str, rate: Measured, best: Measured) -> Reading:
    loss = shortfall(rate, best)
    return Reading(name, loss.text("%", 3, 100), loss.high < CLOSE_RATE)


def at_snr(metric: str, stat: str, scheme: str, snr_db: float = 10, **size: int) -> Measured:
    if scheme == "rotated":  # stored at 10 dB only
        return decibels("rotated", metric, stat, scheme, **(size or DEFAULT))
    return decibels("snr", metric, stat, scheme, snr_db=snr_db, **(size or DEFAULT))


def fall_from(metric: str, stat: str, scheme: str, snr_db: float, **size: int) -> Measured:
    """Return how much an error falls over the next 10 dB of SNR."""
    low, high = (at_snr(metric, stat, scheme, x, **size) for x in (snr_db, snr_db + 10))
    return low - high


def gap_to_tdma(metric: str, stat: str, scheme: str = "proposed", **size: int) -> Measured:
    return at_snr(metric, stat, scheme, **size) - at_snr(metric, stat, "tdma", **size)
