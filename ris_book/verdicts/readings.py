"""A reading of the paper is one simulation, under which any claim can be judged."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import ris_lib as ris

from .evidence import Measured, measure

SHORT_SEARCH = {"pgm_tolerance": 1e-5}
TRACKED = {"residual_cfo": True, "tracking": True, **SHORT_SEARCH}
OFF_MIRROR = {"bs_y_m": 0, **SHORT_SEARCH}
SMALL, LARGE = {"antennas": 20, "elements": 16}, {"antennas": 100, "elements": 64}
EBN0_DB = {"geometric": (-34, -30), "random": (-21, -17)}
"""Where BERs are compared: 14 and 18 dB after combining. Random taps add up to 13 dB less."""


@dataclass(frozen=True)
class Reading:
    """What stands for the paper's method, and how its open choices are settled."""

    scheme: str | ris.Scheme = "printed"
    first_tap: str = "geometric"
    ofdma: str = "ofdma"
    large_surface: int = 64
    stat: str = "mean"
    receiver: str = "own"  # of the paper's method; its rivals keep theirs
    optimizer: str = "pgm"
    live_trials: int = 0  # for figures that no study holds
    snr_reference: str = "path"

    @property
    def large(self) -> dict[str, int]:
        """The sizes that count as "large M and R"."""
        return {"antennas": 100, "elements": self.large_surface}

    def measured(self, metric: str, stat: str, scheme: Any = None, **point: Any) -> Measured:
        """Return a figure of a rival `scheme`, or by default of the paper's method."""
        if scheme is None:
            scheme, point = self.scheme, {"receiver": self.receiver, **point}
        point |= {"first_tap": self.first_tap, "snr_reference": self.snr_reference}
        return measure(metric, stat, scheme, self.live_trials, **point)

    def error(self, metric: str, scheme: Any = None, stat: str = "", **point: Any) -> Measured:
        """Return an error in dB."""
        return self.measured(metric, stat or self.stat, scheme, **point).in_db()

    def rate(self, metric: str, scheme: Any = None, **point: Any) -> Measured:
        """Return a mean rate off the mirror direction, where the phases must really be found."""
        return self.measured(metric, "mean", scheme, **OFF_MIRROR, **point)

    def bers(self, scheme: Any = None, metric: str = "ber") -> list[Measured]:
        """Return the BER at both Eb/N0. With a random first tap, no link works without tracking."""
        link = TRACKED if self.first_tap == "random" else SHORT_SEARCH
        levels = EBN0_DB[self.first_tap]
        return [self.measured(metric, "mean", scheme, ebn0_db=x, **link) for x in levels]


MAIN = Reading()
"""The book's own: the paper's waveform, with the library's defaults."""

CHANGES = {
    "an SNR that counts all paths, which makes every estimate poor": {"snr_reference": "total"},
    "joint least squares for this method alone, at 24% more airtime": {"receiver": "whole"},
    "medians in place of means": {"stat": "median"},
    "R = 256": {"large_surface": 256},
    "a random phase of the first tap": {"first_tap": "random"},
    "the circular model": {"scheme": "proposed"},
    "the rotated frame": {"scheme": "rotated"},
}


def changed_readings() -> dict[str, Reading]:
    """Return the main reading under every combination of changes, the fewest first."""
    found = {}
    for count in range(1, len(CHANGES)):
        for names in itertools.combinations(CHANGES, count):
            fields = {field: x for name in names for field, x in CHANGES[name].items()}
            if len(fields) == count and not {"receiver", "scheme"} <= set(fields):
                found[" and ".join(names)] = replace(MAIN, **fields)
    return found
