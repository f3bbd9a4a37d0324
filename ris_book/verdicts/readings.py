"""A reading of the paper is one simulation, under which a claim is judged."""

from dataclasses import dataclass
from typing import Any

import ris_lib as ris

from .evidence import Measured, measure, under_choice

SMALL: dict[str, Any] = {"antennas": 20, "elements": 16}
LARGE: dict[str, Any] = {"antennas": 100, "elements": 64}


@dataclass(frozen=True)
class Reading:
    """What stands for the paper's method. The tests put a useless one in its place."""

    scheme: str | ris.Scheme = "printed"
    optimizer: str = "pgm"
    choice: str = ""  # a row of the appendix's table, in place of the book's own choices
    live_trials: int = 0  # for figures that no study holds

    def measured(self, metric: str, stat: str, scheme: Any = None, **point: Any) -> Measured:
        """Return a figure of a rival `scheme`, or by default of the paper's method."""
        scheme = scheme or self.scheme
        if self.choice:
            quantity = {"cfo_nmse": "cfo_error", "cir_nmse": "channel_error"}[metric]
            return under_choice(self.choice, quantity, stat, scheme, **point)
        return measure(metric, stat, scheme, self.live_trials, **point)

    def error(self, metric: str, scheme: Any = None, stat: str = "mean", **point: Any) -> Measured:
        """Return an error in dB."""
        return self.measured(metric, stat, scheme, **point).in_db()

    def rate(self, metric: str, scheme: Any = None, **point: Any) -> Measured:
        """Return a mean rate off the mirror direction, where the phases must really be found."""
        return self.measured(metric, "mean", scheme, bs_y_m=0, pgm_tolerance=1e-5, **point)

    def bers(self, scheme: Any = None, metric: str = "ber") -> list[Measured]:
        """Return the BER at an Eb/N0 of 14 and of 18 dB after combining."""
        return [
            self.measured(metric, "mean", scheme, ebn0_db=level, pgm_tolerance=1e-5)
            for level in (-34, -30)
        ]


MAIN = Reading()
"""The book's own: the paper's waveform, with the library's defaults."""
